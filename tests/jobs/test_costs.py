"""What a job costs, and what a dry run says that it will. The clock counts filtered pixels."""

import os

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import nlxr
from nlxr.filtering import blocks
from nlxr.filtering.options import Options
from nlxr.jobs.request import Request
from nlxr.jobs.tasks import run_lengths
from tests.jobs.support import QUICK, TILE, assert_same

ROWS, COLUMNS = np.indices((512, 768))
FOOTPRINTS = {
    "full": ROWS >= 0,
    "a swath at the edge": COLUMNS > 560,
    "a slanting swath": abs(COLUMNS - ROWS - 100) < 200,
    "an island": (abs(ROWS - 100) < 45) & (abs(COLUMNS - 650) < 45),
    "scattered gaps": (ROWS + COLUMNS) % 3 == 0,
}


@pytest.fixture
def filtered(monkeypatch):
    """The number of pixels in each call of the method."""
    counts, apply = [], blocks._apply

    def counting(*arguments):
        result = apply(*arguments)
        counts.append(result[0].size)
        return result

    monkeypatch.setattr(blocks, "_apply", counting)
    monkeypatch.setattr("nlxr.jobs.cost.time.process_time", lambda: sum(counts))
    return counts


def image(valid, missing=np.nan):
    values = np.random.default_rng(0).exponential(size=valid.shape).astype("f4")
    dims = ("time", "y", "x")[-valid.ndim :]
    return xr.DataArray(np.where(valid, values, missing), dims=dims, name="VV")


def run(source, output, **keywords):
    return nlxr.denoise_file(source, output, **QUICK, domain="intensity", workers=1, **keywords)


@pytest.mark.parametrize("footprint", [*FOOTPRINTS, "one date in four"])
def test_a_dry_run_counts_the_data_wherever_they_lie(tmp_path, filtered, footprint):
    dates = np.broadcast_to(np.arange(4)[:, None, None] == 2, (4, 256, 256))
    scene = image(FOOTPRINTS.get(footprint, dates))
    told = run(scene, tmp_path / "out.zarr", tile=128, dry_run=True)
    assert not os.listdir(tmp_path)
    filtered.clear()
    assert run(scene, tmp_path / "out.zarr", tile=128).tiles == told.tiles
    assert 1 / 1.5 < told.core_hours * 3600 / sum(filtered) < 1.5


def test_a_dry_run_scales_with_the_scene(tmp_path, filtered):
    patch = image(FOOTPRINTS["full"][:, :512]).chunk().data
    scene = xr.DataArray(np.tile(patch, (40, 20)), dims=("y", "x"), name="VV")
    report = run(scene, tmp_path / "out.zarr", dry_run=True)
    assert (report.tiles, report.tile_shape) == (200, (1024, 1024))
    assert report.output_bytes == scene.nbytes
    assert report.core_hours * 3600 == pytest.approx(scene.size)
    assert 8 * 2**20 < report.thread_bytes < 2**27


@pytest.mark.parametrize(("name", "missing"), [("a.zarr", 0), ("a.tif", np.nan), ("a.nc", np.nan)])
def test_empty_tiles_are_neither_filtered_nor_stored(tmp_path, filtered, name, missing):
    valid = np.zeros((1030, 1030), bool)
    valid[600:700, 100:300] = True
    run(image(valid, missing), output := tmp_path / name, tile=512)
    assert filtered == [100 * 200]
    np.testing.assert_array_equal(nlxr.open(output, chunks=None).VV.notnull(), valid)
    if name == "a.zarr":
        assert list(output.glob("VV/c/*/*")) == [output / "VV/c/1/0"]
    elif name == "a.nc":
        with h5py.File(output) as file:
            assert file["VV"].id.get_num_chunks() == 1
    else:
        with rasterio.open(output) as file:
            places = (f"BLOCK_SIZE_{column}_{row}" for row, column in np.ndindex(3, 3))
            assert [at for at in places if file.get_tag_item(at, "TIFF", 1)] == ["BLOCK_SIZE_0_1"]


@given(st.integers(0, 200_000), st.integers(1, 4096))
def test_runs_cover_all_tiles_and_leave_no_thread_without_work(count, threads):
    lengths = list(run_lengths(count, threads))
    assert sum(lengths) == count
    assert lengths == sorted(lengths, reverse=True)
    assert len(lengths) >= min(count, threads)
    assert max(lengths, default=0) <= 32


def test_a_large_cluster_gets_long_runs_and_a_small_one_ends_on_single_tiles():
    assert len(list(run_lengths(100_000, 2000))) < 100_000 / 16
    assert list(run_lengths(425, 2))[-4:] == [1, 1, 1, 1]


def test_runs_that_cross_rows_and_dates_of_an_area(tmp_path, cluster):
    times = np.datetime64("2024-01-01", "ns") + np.arange(5) * np.timedelta64(12, "D")
    nlxr.write(image(np.ones((5, 90, 100), bool)).assign_coords(time=times), tmp_path / "in.nc")
    options = {**QUICK, "method": "quegan", "temporal": True, "history": 2, "domain": "intensity"}
    area = {"y": slice(9, 80), "x": slice(20, 100)}
    assert not Request(tmp_path / "in.nc", Options.parse(options)).carries_pixels
    keywords = {"tile": TILE, "window": area, "scheduler": cluster.address}
    nlxr.denoise_file(tmp_path / "in.nc", tmp_path / "out.zarr", **keywords, **options)
    wanted = nlxr.open(tmp_path / "in.nc").nlsar.denoise(**options).isel(area)
    assert_same(tmp_path / "out.zarr", wanted)
