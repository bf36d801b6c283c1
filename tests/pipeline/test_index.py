"""A rerun opens no finished scene, yet notices each change, and survives a power cut."""

import json
import os

import fsspec
import pytest

import nlxr
from nlxr.io.destination import Destination
from nlxr.pipeline import attempt
from tests.pipeline.test_pipeline import edit, simulated, statuses

SETTINGS = """
input.patterns = "a.tif"
noise = { looks = 1, correlation = 0 }
filter.method = "boxcar"
output.path = "out/{scene}.tif"
"""
INDEX = "p.report.json.nlxr-index"


@pytest.fixture
def folder(tmp_path):
    nlxr.write(simulated(modality="dualpol"), tmp_path / "a.tif")
    (tmp_path / "p.toml").write_text(SETTINGS)
    return tmp_path


@pytest.fixture
def opened(monkeypatch):
    """Gains an item for each scene or output that is opened."""
    seen = []
    for owner, name in ((attempt, "request_for"), (Destination, "record")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real: seen.append(a) or real(*a))
    return seen


def status(folder, *flags, code=0):
    (found,) = statuses(folder, *flags, code=code).values()
    return found


def assert_skipped_unopened(folder, opened):
    opened.clear()
    assert status(folder) == "skipped"
    assert not opened


@pytest.mark.parametrize(
    ("path", "made"), [("{scene}.zarr", "a.zarr/zarr.json"), ("{scene}_{pol}.tif", "a_VH.tif")]
)
def test_a_rerun_opens_nothing_but_misses_no_lost_output(folder, opened, path, made):
    edit(folder, "{scene}.tif", path)
    assert status(folder) == "done"
    assert_skipped_unopened(folder, opened)
    (folder / "out" / made).unlink()
    assert status(folder, code=1) == "failed"


def test_a_new_sidecar_makes_the_run_look_again(folder, opened):
    assert status(folder) == "done"
    (folder / "a.TFW").write_text("2\n0\n0\n-2\n5\n9\n")
    opened.clear()
    assert status(folder) == "skipped"
    assert opened
    assert_skipped_unopened(folder, opened)


def test_a_file_that_the_named_one_points_to_is_watched(folder, opened):
    (folder / "v.vrt").write_text(
        '<VRTDataset rasterXSize="80" rasterYSize="64"><VRTRasterBand dataType="Float32" band="1">'
        '<SimpleSource><SourceFilename relativeToVRT="1">a.tif</SourceFilename></SimpleSource>'
        "</VRTRasterBand></VRTDataset>"
    )
    edit(folder, '"a.tif"', '"v.vrt"\nnoise.domain = "intensity"')
    edit(folder, "noise = { looks = 1, correlation = 0 }", "noise.looks = 1\nnoise.correlation = 0")
    assert status(folder) == "done"
    assert_skipped_unopened(folder, opened)
    nlxr.write(simulated(5, modality="dualpol"), folder / "a.tif", overwrite=True)
    assert status(folder, code=1) == "failed"


def test_a_damaged_index_or_report_costs_one_look_at_the_outputs(folder, opened):
    assert status(folder) == "done"
    whole, made = (folder / INDEX).read_bytes(), os.stat(folder / "out/a.tif").st_mtime_ns
    later = json.dumps({**json.loads(whole), "format": 2}).encode()
    for damaged in (b"", whole[:-9], bytes(len(whole)), b"[]", whole.replace(b"[]", b"7"), later):
        for name in (INDEX, "p.report.json"):
            (folder / name).write_bytes(damaged)
        assert status(folder) == "skipped"
        assert (folder / INDEX).read_bytes() == whole
    assert_skipped_unopened(folder, opened)
    assert os.stat(folder / "out/a.tif").st_mtime_ns == made


@pytest.mark.parametrize("kept", [0, 0.9])
def test_an_output_that_a_power_cut_has_shortened_is_not_skipped(folder, kept):
    assert status(folder) == "done"
    output = folder / "out/a.tif"
    whole = output.read_bytes()
    output.write_bytes(whole[: int(kept * len(whole))])
    for _ in range(2):
        assert status(folder, code=1) == "failed"
        assert "damaged" in (folder / "p.report.json").read_text()
    assert status(folder, "--overwrite") == "done"
    assert output.read_bytes() == whole


def test_outputs_that_were_only_copied_are_not_verified(folder, opened, monkeypatch):
    assert status(folder) == "done"
    os.utime(folder / "out/a.tif", (1e9, 1e9))
    monkeypatch.delattr(attempt, "verify")
    assert status(folder) == "skipped"
    assert_skipped_unopened(folder, opened)


def test_scenes_on_an_object_store_stay_unopened_until_one_changes(folder, opened, s3):
    bucket, options = s3
    store = fsspec.filesystem("s3", **options)
    for name in "ab":
        store.put_file(folder / "a.tif", f"{bucket}/in/{name}.tif")
    edit(folder, '"a.tif"', f'"{bucket}/in/*.tif"')
    edit(folder, '"out/{scene}.tif"', f'"{bucket}/out/{{scene}}.nc"\ncluster.workers = 2')
    assert statuses(folder) == {"a": "done", "b": "done"}
    opened.clear()
    assert statuses(folder) == {"a": "skipped", "b": "skipped"}
    assert not opened
    nlxr.write(simulated(3), f"{bucket}/in/b.tif", overwrite=True)
    assert statuses(folder, code=1) == {"a": "skipped", "b": "failed"}


def test_dates_with_a_history_and_outputs_among_the_inputs_stay_unopened(folder, opened):
    edit(folder, '"a.tif"', '"*2024*.tif"')
    edit(folder, 'method = "boxcar"', 'method = "quegan"\nfilter.history = 1')
    edit(folder, "out/{scene}", "clean_{date}")
    for day in (1, 2):
        nlxr.write(simulated(day), folder / f"S1_2024010{day}.tif")
    assert [*statuses(folder).values()] == ["done"] * 2
    (folder / INDEX).unlink()
    assert [*statuses(folder).values()] == ["skipped"] * 2
    opened.clear()
    assert [*statuses(folder).values()] == ["skipped"] * 2
    assert not opened
