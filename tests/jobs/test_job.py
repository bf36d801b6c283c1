import errno
import json
import os
import pickle
import shutil
import threading

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

import nlxr
from nlxr import NlxrError
from nlxr.filtering.options import Options
from nlxr.io.destination import Destination
from nlxr.io.writers.zarr_store import ZarrStore
from nlxr.jobs import tiles
from nlxr.jobs.cluster import engines
from nlxr.jobs.request import Request
from nlxr.methods import METHODS
from tests.jobs.support import (
    PATIENCE,
    QUICK,
    SUFFIXES,
    TILE,
    TILES,
    Interrupted,
    assert_same,
    command,
    finished_tiles,
    stop_after,
    work_folder,
)
from tests.tiling.test_chunks import Locate

every_format = pytest.mark.parametrize("suffix", SUFFIXES)


def run(source, output, **keywords):
    return nlxr.denoise_file(source, output, **{**QUICK, "tile": TILE, **keywords})


def interrupt(source, output, after=6, **keywords):
    with pytest.raises(Interrupted):
        run(source, output, workers=1, progress=stop_after(after), **keywords)
    return finished_tiles(output)


@pytest.fixture
def filtered_tiles(monkeypatch):
    """The numbers of the tiles that have been started."""
    numbers, call = [], tiles.TileFilter.__call__

    def noting(self, number, *rest):
        numbers.append(number)
        call(self, number, *rest)

    monkeypatch.setattr(tiles.TileFilter, "__call__", noting)
    return numbers


@every_format
def test_a_job_equals_the_accessor(source, expected, tmp_path, suffix):
    report = run(source, tmp_path / f"out{suffix}")
    assert (report.tiles, report.resumed, report.noise.looks) == (TILES, 0, 1)
    assert_same(tmp_path / f"out{suffix}", expected)
    found = nlxr.open(tmp_path / f"out{suffix}")
    assert found.attrs["nlxr_noise"] == expected.attrs["nlxr_noise"]
    assert found.rio.transform() == expected.rio.transform()
    assert os.listdir(tmp_path) == [f"out{suffix}"]


@pytest.mark.parametrize(
    ("modality", "options"), [("intensity", {}), ("intensity", {"preset": "best"}), ("insar", {})]
)
def test_the_real_filters_equal_the_accessor(tmp_path, modality, options):
    # Wide enough that the last tiles' halos start inside the scene.
    nlxr.write(nlxr.simulate((64, 300), modality=modality), tmp_path / "in.tif")
    flags = [f"--{name}={value}" for name, value in options.items()]
    command("denoise", tmp_path / "in.tif", tmp_path / "out.zarr", "--tile=83", *flags).ok()
    assert_same(tmp_path / "out.zarr", nlxr.open(tmp_path / "in.tif").nlsar.denoise(**options))


def test_a_filter_is_told_where_in_the_scene_a_tile_lies(tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "locate", f"{Locate.__module__}:Locate")
    run(nlxr.simulate((100, 150)), tmp_path / "out.zarr", method="locate")
    rows, columns = np.indices((100, 150))
    np.testing.assert_array_equal(nlxr.open(tmp_path / "out.zarr")["VV"], rows * 10_000 + columns)


def series():
    dates = [nlxr.simulate((40, 50), seed=seed) for seed in range(3)]
    times = np.array(["2024-01-01", "2024-01-13", "2024-01-25"], "datetime64[ns]")
    ds = xr.concat(dates, "time", coords="minimal", compat="override").assign_coords(time=times)
    return ds.assign(incidence_angle=ds["VV"][0].drop_vars("time").clip(0, 1))


CASES = {
    "dates and an angle": lambda: (series().compute(), {"diagnostics": True}),
    "lazy and transposed": lambda: (series().transpose("x", "time", "y").chunk(x=17), {}),
    "complex channels": lambda: (nlxr.simulate((40, 50), modality="polsar", slc=True), {}),
    "one array": lambda: (nlxr.simulate((1, 70))["VV"].compute(), {}),
    "a mask array": lambda: (nlxr.simulate((40, 50)), {"mask": np.eye(40, 50, dtype=bool)}),
}


@pytest.mark.parametrize("suffix", [".zarr", ".tif"])
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_object_equals_the_accessor(tmp_path, case, suffix):
    obj, options = CASES[case]()
    run(obj, tmp_path / f"out{suffix}", tile=32, **options)
    wanted = obj.nlsar.denoise(**QUICK, **options)
    assert_same(
        tmp_path / f"out{suffix}", xr.Dataset({"VV": wanted}) if case == "one array" else wanted
    )


def test_a_tile_is_one_whole_chunk_of_one_date(tmp_path):
    assert run(series(), tmp_path / "out.zarr", tile=32).tiles == 3 * 2 * 2
    array = zarr.open_array(tmp_path / "out.zarr" / "VV")
    assert (array.chunks, array.shards) == ((1, 32, 32), None)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("out.zarr", {}),
        ("out.zarr", {"zarr_format": 2}),
        ("out.tif", {}),
        ("out.nc", {}),
        ("out.rat", {}),
        ("C3", {"format": "polsarpro"}),
    ],
)
@pytest.mark.filterwarnings("ignore:A RAT file has no place for the georeferencing")
def test_the_same_call_does_only_the_missing_tiles(tmp_path, filtered_tiles, name, keywords):
    matrix = nlxr.simulate((60, 90), modality="polsar").compute()
    nlxr.write(matrix, tmp_path / "in.zarr")
    output = tmp_path / name
    done = interrupt(tmp_path / "in.zarr", output, after=2, tile=32, **keywords)
    assert not output.exists()
    with pytest.raises(NlxrError, match="run the command that started it again"):
        nlxr.open(output)
    filtered_tiles.clear()
    assert run(tmp_path / "in.zarr", output, tile=32, **keywords).resumed == len(done) == 2
    assert sorted(filtered_tiles) == sorted(set(range(6)) - done)
    assert_same(output, matrix.nlsar.denoise(**QUICK))
    assert not work_folder(output).exists()


def test_a_tile_of_missing_pixels_counts_as_finished(source, tmp_path, filtered_tiles):
    output = tmp_path / "out.zarr"
    assert 6 in interrupt(source, output, after=10)
    (store,) = work_folder(output).glob("*/tiles")
    assert not (store / "VV/c/1/1").exists()
    with pytest.raises(NlxrError, match="unfinished"):
        nlxr.open(store)
    run(source, output)
    assert filtered_tiles.count(6) == 1


def test_a_job_keeps_its_tiles_when_the_workers_change(tmp_path):
    large = nlxr.simulate((300, 600)).compute()
    with pytest.raises(Interrupted):
        run(large, tmp_path / "out.nc", tile=None, workers=4, progress=stop_after(1))
    report = run(large, tmp_path / "out.nc", tile=None, workers=1)
    assert report.tiles == 4
    assert report.resumed >= 1
    assert_same(tmp_path / "out.nc", large.nlsar.denoise(**QUICK))


@pytest.mark.parametrize(
    "change", [{"looks": 2}, {"size": 5}, {"diagnostics": True}, {"tile": 64}, {"zarr_format": 2}]
)
def test_other_settings_never_mix_with_unfinished_tiles(source, tmp_path, change):
    done = interrupt(source, tmp_path / "out.zarr")
    with pytest.raises(NlxrError, match=r"started with (other settings|another tile size)"):
        run(source, tmp_path / "out.zarr", **change)
    with pytest.raises(NlxrError, match="unfinished job"):
        nlxr.write(nlxr.open(source), tmp_path / "out.zarr")
    assert finished_tiles(tmp_path / "out.zarr") == done
    assert run(source, tmp_path / "out.zarr", overwrite=True, **change).resumed == 0


def test_a_changed_noise_file_is_another_run(scene, source, tmp_path):
    options = {"noise": tmp_path / "noise.json", "looks": None, "correlation": None}
    scene.nlsar.estimate_noise(looks=1).save(options["noise"])
    interrupt(source, tmp_path / "out.zarr", **options)
    scene.nlsar.estimate_noise(looks=2).save(options["noise"])
    with pytest.raises(NlxrError, match="other settings"):
        run(source, tmp_path / "out.zarr", **options)


@pytest.mark.parametrize("as_file", [True, False])
def test_one_changed_pixel_is_another_input(scene, tmp_path, as_file):
    def given(ds):
        nlxr.write(ds, tmp_path / "in.nc", overwrite=True)
        return tmp_path / "in.nc" if as_file else ds

    interrupt(given(scene), tmp_path / "out.zarr")
    changed = scene.copy(deep=True)
    changed["VH"][3, 3] *= 2
    with pytest.raises(NlxrError, match="another input"):
        run(given(changed), tmp_path / "out.zarr")
    assert run(given(changed), tmp_path / "out.zarr", overwrite=True).resumed == 0
    assert_same(tmp_path / "out.zarr", changed.nlsar.denoise(**QUICK))


def test_overwrite_resumes_and_keeps_the_old_output_meanwhile(scene, source, expected, tmp_path):
    nlxr.write(scene, tmp_path / "out.zarr")
    done = interrupt(source, tmp_path / "out.zarr", overwrite=True)
    assert_same(tmp_path / "out.zarr", scene)
    assert run(source, tmp_path / "out.zarr", overwrite=True).resumed == len(done)
    assert_same(tmp_path / "out.zarr", expected)


@every_format
@pytest.mark.parametrize("step", ["_rename", "clear"])
def test_a_death_at_the_very_end_loses_no_tile(source, expected, tmp_path, suffix, step):
    def die_at_the_end(done, total):
        if done == total:
            patch.setattr(Destination, step, lambda *_, **__: stop_after(0)(0, 0))

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Interrupted):
        run(source, tmp_path / f"out{suffix}", progress=die_at_the_end)
    assert run(source, tmp_path / f"out{suffix}").resumed == TILES
    assert_same(tmp_path / f"out{suffix}", expected)
    assert os.listdir(tmp_path) == [f"out{suffix}"]


def test_state_of_a_newer_format_is_refused(source, tmp_path):
    interrupt(source, tmp_path / "out.zarr")
    state = work_folder(tmp_path / "out.zarr") / "job.json"
    state.write_text(json.dumps({**json.loads(state.read_text()), "format": 1000}))
    with pytest.raises(NlxrError, match="upgrade nlxr"):
        run(source, tmp_path / "out.zarr")


def test_a_second_job_is_turned_away(source, expected, tmp_path):
    refusals = []

    def second_job(done, total):
        if done == 5:
            with pytest.raises(NlxrError, match=f"process {os.getpid()} .* is writing") as refusal:
                run(source, tmp_path / "out.zarr", size=3, overwrite=True)
            refusals.append(refusal)

    run(source, tmp_path / "out.zarr", progress=second_job)
    assert refusals
    assert_same(tmp_path / "out.zarr", expected)


def test_a_truncated_input_costs_no_finished_tile(scene, tmp_path, filtered_tiles):
    path, output = tmp_path / "in.tif", tmp_path / "out.tif"
    scene["VV"].rio.to_raster(path, tiled=True, blockxsize=16, blockysize=16)
    whole = path.read_bytes()
    wanted = nlxr.open(path).nlsar.denoise(**QUICK).compute()

    def truncate(done, total):
        if done == 2:
            os.truncate(path, len(whole) * 2 // 3)

    with pytest.raises(NlxrError, match=r"in\.tif .*(truncated|changed)"):
        run(path, output, workers=1, progress=truncate)
    done = finished_tiles(output)
    with pytest.raises(NlxrError, match="truncated"):
        run(path, output, workers=1)
    assert not output.exists()
    path.write_bytes(whole)
    filtered_tiles.clear()
    run(path, output)
    assert len(done) >= 2
    assert not done & set(filtered_tiles)
    assert_same(output, wanted)


def test_an_input_that_changes_under_a_job_is_noticed(scene, tmp_path):
    nlxr.write(scene, tmp_path / "in.nc")

    def replace_input(done, total):
        if done == total:
            nlxr.write((scene * 2).assign_attrs(scene.attrs), tmp_path / "in.nc", overwrite=True)

    with pytest.raises(NlxrError, match="changed while"):
        run(tmp_path / "in.nc", tmp_path / "out.zarr", progress=replace_input)
    assert not (tmp_path / "out.zarr").exists()


def flaky(function, code, failures):
    """`function`, but raising on the calls whose numbers are in `failures`."""
    calls = iter(range(10**6))

    def wrapper(*arguments, **keywords):
        if next(calls) in failures:
            raise OSError(code, os.strerror(code))
        return function(*arguments, **keywords)

    return wrapper


def test_passing_failures_are_retried(source, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(ZarrStore, "put", flaky(ZarrStore.put, errno.EIO, {1, 2, 3, 9}))

    def shaky_network(done, total):
        if done == 0:
            monkeypatch.setattr(rasterio, "open", flaky(rasterio.open, errno.ECONNRESET, {2, 3, 8}))

    run(source, tmp_path / "out.zarr", workers=1, progress=shaky_network)
    assert_same(tmp_path / "out.zarr", expected)


@pytest.mark.parametrize(("code", "failures"), [(errno.ENOSPC, {7}), (errno.EIO, range(7, 99))])
def test_a_lasting_failure_keeps_the_finished_tiles(source, expected, tmp_path, code, failures):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ZarrStore, "put", flaky(ZarrStore.put, code, failures))
        with pytest.raises(NlxrError, match=f"Cannot write .*{os.strerror(code)}.*same command"):
            run(source, tmp_path / "out.zarr", workers=1)
    assert run(source, tmp_path / "out.zarr").resumed == 7
    assert_same(tmp_path / "out.zarr", expected)


def test_a_job_never_writes_over_or_into_its_input(source, tmp_path):
    shutil.copy(source, tmp_path / "in.tif")
    nlxr.write(nlxr.open(source), tmp_path / "in.zarr")
    for given_input, output in [("in.tif", "in.tif"), ("in.zarr", "in.zarr/out.tif")]:
        with pytest.raises(NlxrError, match="would change the input"):
            run(tmp_path / given_input, tmp_path / output, overwrite=True)


def test_a_format_that_cannot_hold_the_result_is_refused_first(tmp_path, filtered_tiles):
    with pytest.raises(NlxrError):
        run(series(), tmp_path / "out", format="polsarpro")
    assert not filtered_tiles
    assert not os.listdir(tmp_path)


def test_a_task_carries_a_path_and_no_pixels(tmp_path):
    nlxr.write(nlxr.simulate(600), tmp_path / "in.nc")
    request = Request(tmp_path / "in.nc", Options.parse(QUICK))
    sent = pickle.dumps(request.window({"y": slice(0, 512), "x": slice(0, 512)}, 20))
    assert len(sent) < 50_000
    wanted = nlxr.open(tmp_path / "in.nc")["VV"][:532, :532]
    np.testing.assert_array_equal(pickle.loads(sent)["VV"], wanted)


def test_threads_take_tasks_in_bounded_batches_and_run_together():
    made, finished, ahead = [], [], []
    together = threading.Barrier(2, timeout=PATIENCE)

    def tasks():
        for number in range(1000):
            made.append(number)
            ahead.append(len(made) - len(finished))
            yield (lambda _: together.wait()), None

    engines.Threads(2).run(tasks(), lambda: finished.append(1))
    assert len(finished) == 1000
    assert max(ahead) <= 128


def test_threads_take_tasks_in_order():
    seen = []
    engines.Threads(1).run(((seen.append, number) for number in range(70)), lambda: None)
    assert seen == list(range(70))


@given(
    st.tuples(st.integers(1, 30_000), st.integers(1, 30_000)),
    st.sampled_from([4, 8, 36, 144]),
    st.sampled_from([1, 2, 16, 500]),
    st.booleans(),
)
def test_tiles_fit_in_memory_and_keep_two_cores_busy(shape, pixel_bytes, threads, striped):
    rows, columns = tiles.tile_shape(shape, 1, 40, pixel_bytes, threads, striped)
    assert min(128, shape[0]) <= rows <= shape[0]
    assert min(128, shape[1]) <= columns <= shape[1]
    assert rows * columns * pixel_bytes <= 64 * 2**20
    if threads > 1 and max(shape) >= 256:
        assert (rows, columns) != shape


@pytest.mark.parametrize(("tiled", "shape"), [(True, (1024, 1024)), (False, (1024, 4096))])
def test_a_file_stored_row_by_row_gets_wide_tiles(tmp_path, tiled, shape):
    size = {"height": 17_000, "width": 25_000, "count": 1, "dtype": "uint16"}
    layout = {"tiled": tiled, "compress": "deflate", "sparse_ok": True}
    grid = rasterio.transform.from_origin(0, 0, 10, 10)
    rasterio.open(tmp_path / "in.tif", "w", "GTiff", transform=grid, **size, **layout).close()
    noise = nlxr.simulate(64).nlsar.estimate_noise(looks=1, correlation=0, domain="intensity")
    request = Request(tmp_path / "in.tif", Options.parse({"method": "boxcar", "noise": noise}))
    plan = request.plan()
    assert tuple(request.steps(plan, request.template(plan), threads=2).values()) == shape
