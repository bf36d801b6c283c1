"""Whatever becomes of the work in progress, a job publishes the right values, and for good."""

import json
import os
import shutil
from pathlib import Path

import pytest

import nlxr
from nlxr import NlxrError, NlxrWarning
from nlxr.io.storage.location import Location
from nlxr.io.verification import verify
from nlxr.io.writers.zarr_store import ZarrStore
from tests.jobs.damage import DAMAGE
from tests.jobs.support import (
    QUICK,
    TILE,
    TILES,
    Interrupted,
    assert_same,
    finished_tiles,
    stop_after,
    work_folder,
)


def run(source, output, **keywords):
    return nlxr.denoise_file(source, output, **{**QUICK, "tile": TILE, "workers": 1, **keywords})


def stopped(source, output, after=10, **keywords):
    with pytest.raises(Interrupted):
        run(source, output, progress=stop_after(after), **keywords)
    return next(work_folder(output).glob("*/tiles"), None)


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_just_the_damaged_tiles_are_filtered_again(source, expected, tmp_path, name):
    store = stopped(source, tmp_path / name)
    array = min(store.glob("*/c/0/4")).parents[1]
    chunks = [f"0/{column}" for column in range(5)] + ["1/0"]
    for chunk, damage in zip(chunks, DAMAGE.values(), strict=True):
        damage(array / chunk)
    # This tile is empty, and should have no chunk.
    shutil.copy(array / "1/2", array / "1/1")
    with pytest.warns(NlxrWarning, match=", 7 had been lost or damaged"):
        assert run(source, tmp_path / name).resumed == 3
    assert_same(tmp_path / name, expected)
    assert not verify(tmp_path / name).faults


@pytest.mark.parametrize("version", [2, 3])
def test_damaged_metadata_cost_nothing(source, expected, tmp_path, version):
    output = tmp_path / "out.zarr"
    store = stopped(source, output, zarr_format=version)

    def damage_labels(done=TILES, total=TILES):
        files = [file for file in store.rglob("*") if file.is_file() and done == total]
        for file in files:
            if file.name[0] in ".z" or file.relative_to(store).parts[0] not in expected.data_vars:
                DAMAGE["zeroed"](file)

    damage_labels()
    assert run(source, output, zarr_format=version, progress=damage_labels).resumed == 10
    assert_same(output, expected)
    assert nlxr.open(output).rio.transform() == expected.rio.transform()


def test_a_damaged_state_is_taken_from_its_copy(source, tmp_path):
    output = tmp_path / "out.nc"
    for after, damage in enumerate(DAMAGE.values(), 2):
        stopped(source, output, after)
        damage(work_folder(output) / "job.json")
        with pytest.raises(NlxrError, match="other settings"):
            run(source, output, size=3)
    assert run(source, output).resumed == 1 + len(DAMAGE)


def test_without_any_state_a_job_says_that_it_starts_again(source, expected, tmp_path):
    stopped(source, output := tmp_path / "out.nc", after=2)
    for file in work_folder(output).rglob("job.json"):
        DAMAGE["zeroed"](file)
    with pytest.warns(NlxrWarning, match="is damaged, so the job starts again"):
        assert run(source, output).resumed == 0
    assert_same(output, expected)


def test_tiles_of_format_2_have_no_checksums_and_are_not_trusted(source, expected, tmp_path):
    store = stopped(source, output := tmp_path / "out.zarr", after=2)
    (store.parent / "job.json").unlink()
    state = work_folder(output) / "job.json"
    state.write_text(json.dumps({**json.loads(state.read_text()), "format": 2}))
    for receipt in store.parent.glob("receipts/*"):
        receipt.rename(receipt.with_name("-".join(receipt.name.split("-")[:2])))
    (store / "VV/c/0/0").unlink()
    with pytest.warns(NlxrWarning, match="cannot be checked .* starts again"):
        assert run(source, output).resumed == 0
    assert_same(output, expected)


def test_what_is_lost_while_a_job_runs_is_redone(source, expected, tmp_path, cluster):
    output, losses = tmp_path / "out.tif", ["*/tiles/*/c/0/0", "*/receipts/19-*"]

    def lose(done, total):
        while done == total and losses:
            next(work_folder(output).glob(losses.pop())).unlink()

    with pytest.warns(NlxrWarning, match=", 2 had been lost"):
        run(source, output, progress=lose, workers=None, scheduler=cluster.address)
    assert_same(output, expected)


def test_a_disk_that_always_damages_a_tile_publishes_nothing(source, tmp_path, monkeypatch):
    put = ZarrStore.put

    def put_badly(self, window, images):
        written = put(self, window, images)
        if "VV/c/0/0" in written:
            DAMAGE["one bit"](self.location.local / "VV/c/0/0")
        return written

    monkeypatch.setattr(ZarrStore, "put", put_badly)
    with pytest.warns(NlxrWarning), pytest.raises(NlxrError, match="each time they are written"):
        run(source, tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr").exists()
    assert finished_tiles(tmp_path / "out.zarr") == set(range(1, TILES))


def test_an_object_store_is_checked_too(source, expected, s3, monkeypatch):
    monkeypatch.setattr("nlxr.io.destination._COPIES_AT_ONCE", 8)
    bucket, options = s3
    output, keywords = f"{bucket}/out.zarr", {"storage_options": options, "tile": 100}
    stopped(source, output, after=2, **keywords)
    work = Location.of(f"{output}.nlxr-unfinished", options)
    (chunk,) = (work / name for name in work.files() if name.endswith("VV/c/0/1"))
    chunk.write(bytes(len(chunk.content())))
    with pytest.warns(NlxrWarning, match=", 1 had been lost"):
        assert run(source, output, **keywords).resumed == 1
    assert_same(output, expected, storage_options=options)
    assert not verify(output, options).faults
    Location.of(f"{output}/VH/c/1/1", options).remove()
    assert verify(output, options).faults == ("VH/c/1/1 is missing",)


@pytest.mark.filterwarnings("ignore:A RAT file has no place")
@pytest.mark.parametrize("by_job", [True, False])
@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.rat", "C3"])
def test_all_is_on_disk_before_it_has_its_name(tmp_path, monkeypatch, name, by_job):
    output, before, after = tmp_path / name, set(), set()

    def note(descriptor):
        (after if output.exists() else before).add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", note)
    matrix = nlxr.simulate((20, 40), modality="polsar").compute()
    format = "polsarpro" if name == "C3" else None
    if by_job:
        run(matrix, output, tile=32, format=format)
    else:
        nlxr.write(matrix, output, format=format)
    assert {path.stat().st_ino for path in [output, *output.rglob("*")]} <= before
    beside = set(tmp_path.iterdir()) - {output}
    assert {Path(path).stat().st_ino for path in [tmp_path, *beside]} <= after
