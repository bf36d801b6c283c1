"""Looks that vary by place, date and channel."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import nlxr
from nlxr import NlxrError, NlxrWarning, NoiseModel
from tests.noise.scenes import enl, image, speckle

FAST = {"preset": "fast"}
SHAPE = (200, 240)
ROWS, COLUMNS = np.indices(SHAPE)
CORNER = (ROWS < 72) & (COLUMNS < 72)
MAPS = {
    "a smoother corner": np.where(CORNER, 12.0, 4),
    "a rougher corner": np.where(CORNER, 4.0, 12),
    "sub-swaths": np.choose(COLUMNS // 80, [4.0, 5, 6.5]),
    "a slanted seam": np.where(ROWS + COLUMNS < 220, 1.0, 8),
}


def assert_each_part_is_smoothed(result, noisy, looks, correlated=False):
    for value in np.unique(looks):
        alone = image(noisy).nlsar.denoise(looks=value, correlation=0.4 * correlated, **FAST)
        # Filtered alone, a part would not see its neighbours either.
        inside = ndimage.binary_erosion(looks == value, np.ones((1,) * (looks.ndim - 2) + (9, 9)))
        assert enl(np.asarray(result)[inside]) > 0.4 * enl(alone.values[inside]), value


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("name", MAPS)
def test_looks_that_vary_by_place_are_found(name, correlated):
    noisy = speckle(SHAPE, MAPS[name], correlated)
    noise = image(noisy).nlsar.estimate_noise()
    levels = noise.groups[0].variation.channels[0].levels
    assert levels[0] == pytest.approx(MAPS[name].min(), rel=0.1)
    assert levels[-1] == pytest.approx(MAPS[name].max(), rel=0.15)
    result = image(noisy).nlsar.denoise(noise=noise, **FAST)
    assert_each_part_is_smoothed(result, noisy, MAPS[name], correlated)


def test_a_smoother_part_keeps_the_detail_that_its_looks_allow():
    stripes = np.where((COLUMNS // 3 % 8 == 0) & (COLUMNS > 120), 1.5, 1)
    looks = np.where(ROWS < 100, 2, 32)
    noisy = image(stripes.astype(np.float32) * speckle(SHAPE, looks))
    found, fewest = (noisy.nlsar.denoise(looks=n, **FAST).values for n in (None, 2))
    assert np.std((found / stripes)[130:, 120:]) < 0.7 * np.std((fewest / stripes)[130:, 120:])


def test_looks_that_the_sample_missed_are_followed_whatever_the_chunks():
    looks = np.where(COLUMNS < 110, 3.0, 9)
    noisy, noise = speckle(SHAPE, looks), image(speckle(SHAPE, 9, seed=1)).nlsar.estimate_noise()
    result = image(noisy).nlsar.denoise(noise=noise, **FAST)
    assert_each_part_is_smoothed(result, noisy, looks)
    tall = image(np.tile(noisy, (2, 2))[3:, 5:])
    lazy = tall.chunk(y=203, x=181).nlsar.denoise(noise=noise, **FAST)
    np.testing.assert_array_equal(lazy, tall.nlsar.denoise(noise=noise, **FAST))


def test_dates_and_channels_have_their_own_looks():
    looks = np.broadcast_to(np.array([4.0, 4, 12])[:, None, None], (3, 128, 128))
    noisy = speckle(looks.shape, looks)
    noise = image(noisy).nlsar.estimate_noise()
    assert noise.looks == pytest.approx(4, rel=0.05)
    assert "varying from" in repr(noise)
    assert NoiseModel.from_json(noise.to_json()).groups == noise.groups
    assert "Looks by date" in [axes.get_title() for axes in noise.plot().axes]
    for given in (None, [4, 4, 12], xr.DataArray([4, 4, 12], dims="time")):
        assert_each_part_is_smoothed(image(noisy).nlsar.denoise(looks=given, **FAST), noisy, looks)

    pair = xr.Dataset({"VV": image(noisy[2]), "VH": image(noisy[0])})
    for given in (None, {"VV": 12, "VH": 4}, [12, 4]):
        channels = pair.nlsar.estimate_noise(looks=given).groups[0].variation.channels
        assert channels[0].levels == pytest.approx([12], rel=0.1)
        result = pair.nlsar.denoise(looks=given, **FAST)
        assert_each_part_is_smoothed([result.VH, result.VH, result.VV], noisy, looks)


def terrain():
    relief = ndimage.gaussian_filter(np.random.default_rng(3).standard_normal(SHAPE), 4)
    return np.float32(3) * 2 ** np.digitize(relief / relief.std(), [-0.5, 0.5]).astype(np.float32)


@pytest.mark.parametrize("layer", ["numberOfLooks", "number_of_looks"])
def test_a_products_layer_is_scaled_to_the_measured_level(layer, tmp_path):
    looks = terrain()
    data = xr.Dataset({"VV": image(speckle(SHAPE, looks)), layer: (("y", "x"), 3.7 * looks)})
    noise = data.nlsar.estimate_noise()
    assert noise.groups[0].variation.layer_scale == pytest.approx(1 / 3.7, rel=0.06)
    result = data.nlsar.denoise(**FAST)
    assert enl(result.VV) > 0.7 * enl(data.VV.nlsar.denoise(looks=looks, **FAST))
    xr.testing.assert_identical(result[layer], data[layer])
    for options in ({"looks": layer}, {"looks": data[layer]}, {"noise": noise}):
        np.testing.assert_array_equal(data.nlsar.denoise(**options, **FAST).VV, result.VV)
    nlxr.denoise_file(data, tmp_path / "out.zarr", tile=128, **FAST)
    np.testing.assert_array_equal(nlxr.open(tmp_path / "out.zarr").VV, result.VV)


def test_a_map_with_far_too_many_looks_is_doubted():
    with pytest.warns(NlxrWarning, match="only 0.3"):
        image(speckle(SHAPE, terrain())).nlsar.estimate_noise(looks=3 * terrain())


def test_a_map_with_holes_leaves_no_holes():
    looks = terrain()
    noisy = image(speckle(SHAPE, looks))
    looks[50:60], looks[100:110] = np.nan, 0
    assert np.isfinite(noisy.nlsar.denoise(looks=looks, **FAST)).all()


@pytest.mark.parametrize("kind", ["lognormal", "scatterers"])
@pytest.mark.parametrize("looks", [1, 4.5, 12])
def test_a_town_is_not_taken_for_rough_speckle(kind, looks):
    rng = np.random.default_rng(1)
    town = (
        rng.lognormal(0, 0.7, SHAPE) if kind == "lognormal" else 1 + 30 * (rng.random(SHAPE) < 0.03)
    )
    noisy = image((np.where(COLUMNS < 120, town, 1) * speckle(SHAPE, looks)).astype(np.float32))
    noise = noisy.nlsar.estimate_noise()
    assert noise.looks == pytest.approx(looks, rel=0.06)
    told = noisy.nlsar.denoise(looks=noise.looks, **FAST)
    found = noisy.nlsar.denoise(noise=noise, **FAST)
    assert (~np.isclose(found, told, rtol=0.01)).mean() < 0.05


GRAINS = {
    "rows": 1 + 0.7 * np.sin(COLUMNS * 1.2),
    "slanted rows": 1 + 0.7 * np.sin((ROWS + COLUMNS) * 0.9),
    "gaps": np.where(speckle(SHAPE, 1, True, seed=5) < 0.15, 0.1, 1),
}


@pytest.mark.parametrize("kind", GRAINS)
@pytest.mark.parametrize("looks", [4, 12])
def test_fine_texture_with_no_long_tail_is_not_taken_for_rough_speckle(kind, looks):
    truth = np.where(COLUMNS < 120, GRAINS[kind], 1).astype(np.float32)
    noisy = image(truth * speckle(SHAPE, looks, True))
    measured = noisy.nlsar.estimate_noise().looks
    assert measured == pytest.approx(looks, rel=0.06)
    found, told = (noisy.nlsar.denoise(looks=n, **FAST).values for n in (None, measured))
    assert np.abs(found / truth - 1).mean() < 1.15 * np.abs(told / truth - 1).mean()


@pytest.mark.parametrize("correlated", [False, True])
def test_variation_over_time_tells_speckle_from_lasting_texture(correlated):
    texture = speckle((128, 128), 8, correlated, seed=1)
    drift = np.linspace(1, 3, 6, dtype=np.float32)[:, None, None]
    noise = image(drift * texture * speckle((6, 128, 128), 5, correlated)).nlsar.estimate_noise()
    assert noise.looks == pytest.approx(5, rel=0.08)
    assert noise.correlation == pytest.approx([0.4 * correlated] * 2, abs=0.06)


def test_speckle_that_repeats_is_not_taken_for_texture():
    shared = speckle((128, 128), 2, seed=1)
    stack = (shared + speckle((4, 128, 128), 2)) / 2
    assert image(stack).nlsar.estimate_noise().looks == pytest.approx(4, rel=0.05)


SPOILERS = {
    "scattered holes": lambda x, u: np.where(u < 0.6, np.nan, x),
    "blots": lambda x, u: np.where(ndimage.gaussian_filter(u, 4) > 0.5, np.nan, x),
    "stripes": lambda x, u: np.where(np.arange(230) % 20 < 8, np.nan, x),
    "ships": lambda x, u: np.where(u < 0.01, 100 * x, x),
    "dropouts": lambda x, u: np.where(u < 0.01, 1e-4, x),
}


@pytest.mark.parametrize("name", SPOILERS)
@pytest.mark.parametrize(("looks", "correlated"), [(1, False), (4, True), (12, False)])
def test_the_looks_of_a_flat_image_are_steady(looks, correlated, name):
    for seed in range(3):
        chance = np.random.default_rng(seed + 50).random((200, 230))
        spoilt = SPOILERS[name](speckle((200, 230), looks, correlated, seed), chance)
        assert image(spoilt).nlsar.estimate_noise().looks == pytest.approx(looks, rel=0.05)


@pytest.mark.parametrize(
    ("given", "words"),
    [({"VV": 4}, "leaves out a channel"), ([4, 0], "from 0.1"), ([4, -1], "^looks=")],
)
def test_looks_that_cannot_be_used_are_refused(given, words):
    pair = xr.Dataset({name: image(speckle((40, 50), 4)) for name in ("VV", "VH")})
    with pytest.raises(NlxrError, match=words):
        pair.nlsar.denoise(looks=given)


def test_texture_all_over_is_not_taken_for_correlated_speckle():
    rng = np.random.default_rng(0)
    fields = [ndimage.gaussian_filter(rng.standard_normal((256, 256)), n) for n in (0.7, 1.3, 20)]
    fine, coarse, strength = (field / field.std() for field in fields)
    truth = np.exp((0.4 + 0.05 * strength) * (fine + coarse))
    with pytest.warns(NlxrWarning, match="no flat area"):
        noise = image(truth * speckle(truth.shape, 4)).nlsar.estimate_noise()
    assert noise.correlation == (0, 0)
    assert 2.5 < noise.looks < 4


def test_a_date_with_next_to_no_speckle_gives_a_model():
    relief = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((100, 100)), 3)
    calm = 1 + 0.01 * speckle(relief.shape, 4, seed=1) * np.exp(relief / relief.std())
    dates = image(np.stack([speckle(relief.shape, 4), calm]))
    noise = dates.nlsar.estimate_noise(domain="intensity")
    assert NoiseModel.from_json(noise.to_json()).looks == noise.looks
