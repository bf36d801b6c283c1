"""The GeoTIFF that nlxr lays out itself, as GDAL and tifffile read it."""

import tracemalloc

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr

import nlxr
from nlxr.io.writers import cog, pyramid, writable

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def small_blocks(monkeypatch):
    """A few hundred pixels then take several pieces and rounds."""
    monkeypatch.setattr(pyramid, "BLOCK", 16)
    monkeypatch.setattr(pyramid, "_PIECE_BYTES", 2 * 64 * 64 * 4)


def plain_half(image):
    half = np.full([-(-side // 2) for side in image.shape], np.nan)
    for row, column in np.ndindex(half.shape):
        four = image[2 * row : 2 * row + 2, 2 * column : 2 * column + 2]
        if valid := [value for value in four.flat if value == value]:
            half[row, column] = sum(valid) / len(valid)
    return half


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("shape", "big"), [((131, 77), False), ((3, 270), True)])
def test_every_level_equals_plain_means(tmp_path, monkeypatch, shape, big):
    if big:
        monkeypatch.setattr(cog, "_CLASSIC_BYTES", 0)
        monkeypatch.setattr(writable, "WINDOW_BYTES", 0)
    random = np.random.default_rng(0)
    bands = random.gamma(1, size=(5, *shape)).astype("f4")
    bands[:, random.random(shape) < 0.2] = np.nan
    bands[:, :40, :50] = np.nan
    dims = ("y", "x")
    ds = xr.Dataset({"a": (("time", *dims), bands[:3]), "b": (dims, bands[3] + 1j * bands[4])})
    nlxr.write(ds.transpose("x", ...), tmp_path / "out.tif")

    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert file.is_bigtiff == big
        pages = list(file.pages)
        offsets = [at for page in reversed(pages) for at in page.dataoffsets if at]
        assert offsets == sorted(offsets)
        assert max(page.offset for page in pages) < offsets[0]
        assert pages[0].databytecounts[:3] == (0, 0, 0)
    content = (tmp_path / "out.tif").read_bytes()
    for at, length in zip(pages[0].dataoffsets, pages[0].databytecounts, strict=True):
        if length:
            assert int.from_bytes(content[at - 4 : at], "little") == length
            assert content[at + length :][:4] == content[: at + length][-4:]
    for level in range(len(pages)):
        with rasterio.open(
            tmp_path / "out.tif", overview_level=level - 1 if level else None
        ) as file:
            np.testing.assert_allclose(file.read(), bands, rtol=1e-6 if level else 0)
        last, bands = bands, np.array([plain_half(band) for band in bands])
    assert 8 < max(last.shape) <= 16


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("dtype", ["?", "i1", "u1", ">i2", "u4", "i8", "f2", ">f4", "f8"])
def test_every_type_comes_back(tmp_path, dtype):
    values = (np.random.default_rng(0).integers(0, 127, (20, 150)) * 2).astype(dtype)
    values[:16, :16] = 0
    nlxr.write(xr.DataArray(values, dims=("y", "x"), name="a"), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as file:
        np.testing.assert_array_equal(file.read(1), values)
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
    if values.dtype.kind != "f":
        with rasterio.open(tmp_path / "out.tif", overview_level=3) as file:
            np.testing.assert_array_equal(file.read(1), values[::16, ::16])


def test_black_pixels_do_not_darken_the_overviews_of_a_picture():
    layout = pyramid.Layout((2, 4), 1, 3, np.dtype("u1"), 0)
    picture = np.array([[255, 0, 0, 0], [253, 0, 0, 0]], "u1")[..., None].repeat(3, 2)
    assert pyramid.halved(picture, layout).tolist() == [[[254] * 3, [0] * 3]]


def test_a_thousand_small_bands_take_little_memory_and_room(tmp_path):
    values = np.random.default_rng(0).random((1000, 24, 24), "f4")
    tracemalloc.start()
    nlxr.write(xr.DataArray(values, dims=("band", "y", "x"), name="a"), tmp_path / "out.tif")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 2**20
    assert (tmp_path / "out.tif").stat().st_size < 1.3 * values.nbytes
    with rasterio.open(tmp_path / "out.tif") as file:
        assert (file.block_shapes[0], file.profile["interleave"]) == ((32, 32), "band")
        np.testing.assert_array_equal(file.read(), values)


def test_a_block_that_is_damaged_on_its_way_is_never_published(tmp_path, monkeypatch):
    write = pyramid._Piece.write

    def write_badly(self, sources):
        write(self, sources)
        with self.file.local.open("r+b") as file:
            file.write(bytes(20))

    monkeypatch.setattr(pyramid._Piece, "write", write_badly)
    with pytest.raises(nlxr.NlxrError, match="damaged in storage"):
        nlxr.write(nlxr.simulate(32), tmp_path / "out.tif")
    assert not list(tmp_path.iterdir())
