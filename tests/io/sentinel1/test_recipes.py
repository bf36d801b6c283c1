"""The code of the page and the tutorial on Sentinel-1, run on real annotation."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import Geod

import nlxr
from tests import ROOT
from tests.io.files import raster
from tests.io.sentinel1.products import with_pixels
from tests.io.sentinel1.test_real_products import theirs
from tests.test_docs import EXAMPLE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:sarsen", "ignore:Dataset has no")
(OPENING,) = EXAMPLE.findall((ROOT / "docs/sentinel1.md").read_text("utf-8"))
RECIPE, _ = EXAMPLE.findall((ROOT / "docs/tutorials/sentinel1-to-map.md").read_text("utf-8"))
STEP = 5e-5  # of the DEM, in degrees


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def speckle(shape, dtype):
    rng = np.random.default_rng(0)
    if dtype == "u2":
        return (150 * np.sqrt(rng.gamma(4.4, 1 / 4.4, shape))).astype(dtype)
    return (50 * rng.normal(size=(*shape, 2))).round().view(complex)[..., 0].astype(dtype)


def test_an_area_in_decibels(data, tmp_path):
    real = next(data.glob("s1-safe/*GRDH*"))
    area = nlxr.open(real, bbox=(12.48, 41.98, 12.52, 42.02))
    patches = {
        (int(area.nlxr_row[0, 0]), int(area.nlxr_column[0, 0])): speckle(area.VV.shape, "u2")
    }
    with_pixels(real, tmp_path / "S1.SAFE", "vv", patches)
    exec(OPENING, scope := {"nlxr": nlxr})
    assert float(scope["decibels"].mean()) == pytest.approx(-11.7, abs=0.5)


@pytest.mark.parametrize(("kind", "swath", "dtype"), [("GRDH", "IW", "u2"), ("SLC", "IW1", "c8")])
def test_a_target_lands_in_its_place(data, tmp_path, kind, swath, dtype):
    real = next(data.glob(f"s1-safe/*{kind}*"))
    point = theirs(real, f"{swath}/VV/gcp").isel(azimuth_time=4, slant_range_time=9)
    longitude, latitude = float(point.longitude), float(point.latitude)
    row, column = int(point.line), int(point.pixel)
    if kind == "SLC":
        # The point lies on the first line of a burst, which the burst before holds too.
        stored = theirs(real, f"{swath}/VV").azimuth_time.values
        row = np.abs(stored[:row] - stored[row]).argmin()
    pixels = speckle((160, 600), dtype)
    pixels[79:82, 299:302] = 9000
    patches = {(row - 80, column - 300): pixels}
    if kind == "SLC":
        patches[int(point.line), column - 300] = speckle((160, 600), dtype)
    with_pixels(real, tmp_path / "S1.SAFE", f"{swath.lower()}-{kind[:3].lower()}-vv", patches)
    grid = Affine(STEP, 0, longitude - 57.3 * STEP, 0, -STEP, latitude + 71.6 * STEP)
    raster("dem.tif", np.full((130, 140), point.height, "f4"), crs="EPSG:4326", transform=grid)

    area = (longitude - 0.004, latitude - 0.004, longitude + 0.005, latitude + 0.004)
    nlxr.denoise_file(
        "S1.SAFE", "beta0.tif", group=swath, radiometry="beta0", bbox=area, preset="fast"
    )
    choices = '"S1A_IW_GRDH_sample.SAFE", "IW/VV"'
    assert choices in RECIPE
    exec(RECIPE.replace(choices, f'"S1.SAFE", "{swath}/VV"'), {})

    with rasterio.open("gamma0.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert file.transform.almost_equals(grid)
    image = nlxr.open("gamma0.tif").gamma0_VV.compute()
    assert image.units == "m2 m-2"
    bright = image.where(image > image.max() / 20, 0)
    found = [float((bright * bright[axis]).sum() / bright.sum()) for axis in "xy"]
    assert Geod(ellps="WGS84").inv(longitude, latitude, *found)[2] < 3
    # On level ground, flattening multiplies beta0 by the tangent of the incidence.
    level = nlxr.open("beta0.tif").VV.compute().median() * np.tan(np.radians(point.incidenceAngle))
    assert float(image.median()) == pytest.approx(float(level), rel=0.1)
