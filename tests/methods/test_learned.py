"""The learned stage invents nothing, and can be left out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import nlxr  # noqa: F401 (it registers the accessor)
from nlxr.errors import NlxrError
from nlxr.methods import configure
from nlxr.methods.nlsar.learned import weights
from nlxr.methods.nlsar.learned.layers import NETWORKS
from nlxr.noise.simulate import speckled
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout
from nlxr.simulation.landscape import Cover, Landscape
from nlxr.simulation.scattering import truth_of
from nlxr.simulation.series import simulate_series
from tests.helpers import CORRELATED, ONE, WHITE, filtered, patchwork

both_networks = pytest.mark.parametrize("preset", ["fast", "balanced"])


def flat(speckle, side, layout=ONE):
    return speckled(np.ones((layout.planes, side, side), np.float32), layout, speckle, 11)


def decibels(ratio):
    return 10 * np.log10(ratio)


@both_networks
@pytest.mark.parametrize("speckle", [WHITE, CORRELATED])
def test_pure_speckle_comes_out_flat_with_no_direction_and_no_grid(preset, speckle):
    result = np.log(filtered(flat(speckle, 640), ONE, speckle, preset=preset)[0, 16:-16, 16:-16])
    assert np.mean(np.abs(result) > np.log(2)) < 2e-4

    # Steps of five pixels, in six directions.
    steps = [(0, 5), (5, 0), (3, 4), (4, 3), (3, -4), (4, -3)]
    roughness = [
        np.abs(result - np.roll(result, step, (0, 1)))[5:-5, 5:-5].mean() for step in steps
    ]
    assert max(roughness) < 1.15 * min(roughness)

    # The networks work on cells of up to 8 pixels.
    detail = result - ndimage.uniform_filter(result, 9)
    by_place = detail.reshape(-1, 8, len(detail) // 8, 8).mean(axis=(0, 2))
    assert by_place.std() < 0.1 * result.std()


@both_networks
@pytest.mark.parametrize("layout", [ONE, Layout(2)], ids=str)
@pytest.mark.parametrize("looks", [1, 2.5, 10, 100])
@pytest.mark.parametrize("shape", [WHITE, CORRELATED], ids=["white", "correlated"])
def test_flat_ground_keeps_its_mean_and_reports_its_looks(preset, layout, looks, shape):
    speckle = replace(shape, looks=looks)
    noisy = flat(speckle, 288, layout)
    result = filtered(noisy, layout, speckle, preset=preset, diagnostics=True)[:, 16:-16, 16:-16]
    powers, enl = result[: layout.planes], result[layout.planes]
    np.testing.assert_allclose(
        powers.mean((1, 2)), noisy[:, 16:-16, 16:-16].mean((1, 2)), rtol=0.01
    )
    assert 1 / 1.5 < np.median(enl) * powers.var((1, 2)).mean() < 1.5


@both_networks
def test_fewer_looks_are_reported_at_edges(preset):
    truth = np.where(np.arange(256) // 64 % 2, 4, 1).astype(np.float32) * np.ones((1, 128, 1), "f4")
    enl = filtered(speckled(truth, ONE, WHITE, 3), preset=preset, diagnostics=True)[1]
    assert np.median(enl[:, [63, 64, 127, 128]]) < 0.5 * np.median(enl[:, [32, 96, 160]])


@both_networks
@pytest.mark.parametrize("angle", [0, 0.3, 0.785, 1.2, np.pi / 2, 2.1])
def test_a_deep_line_of_one_pixel_stays(preset, angle):
    rows, columns = np.indices((160, 160)) - 79.7
    distance = np.abs(columns * np.cos(angle) + rows * np.sin(angle))
    truth = np.where(distance < 0.5, 0.01, 1).astype(np.float32)
    result = filtered(speckled(truth[None], ONE, WHITE, 8), preset=preset)[0]
    assert decibels(result[distance > 8].mean() / result[distance < 0.5].mean()) > 6


def test_water_and_roads_stay_dark():
    landscape = Landscape(np.arange(100, 484), np.arange(128, 512), 0)
    cover, truth = landscape.surface()[0], truth_of(landscape, "intensity")
    result = filtered(speckled(truth, ONE, WHITE, 2))
    for kind, bound in ((Cover.WATER, 0.5), (Cover.ROAD, 2)):
        assert (
            abs(decibels(result[0, cover == kind].mean() / truth[0, cover == kind].mean())) < bound
        )


@pytest.mark.parametrize("layout", [ONE, Layout(2), Layout(3, True)], ids=str)
@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_without_the_network_its_weights_are_not_read(preset, layout, monkeypatch):
    monkeypatch.setattr(weights, "shipped", None)
    speckle = Speckle(1.2345)  # For which no network is ready.
    result = filtered(patchwork(layout, (20, 20)), layout, speckle, preset=preset, learned=False)
    assert np.isfinite(result).all()


@pytest.mark.parametrize(
    ("speckle", "parameters"),
    [
        (Speckle(0.3), {}),
        (Speckle(2000), {}),
        (Speckle(1, (0.92, 0.7), (0.3,)), {}),
        (WHITE, {"patches": 5}),
    ],
)
def test_what_the_network_was_not_trained_for_is_filtered_without_it(speckle, parameters):
    noisy = patchwork(ONE, (30, 30), speckle)
    given, plain = (
        filtered(noisy, ONE, speckle, **parameters, learned=each) for each in (None, False)
    )
    np.testing.assert_array_equal(given, plain)
    assert not np.array_equal(filtered(noisy), filtered(noisy, learned=False))


@pytest.mark.parametrize("other", [{"aggregation": "select"}, {"windows": 9}])
def test_the_network_is_refused_with_other_candidates(other):
    with pytest.raises(NlxrError, match="learned=True cannot go"):
        configure("nlsar", {"learned": True, **other})


def test_the_network_makes_a_stack_more_accurate():
    series = simulate_series(96, 4, looks=1, seed=3)
    with_it, without = (
        series.noisy.nlsar.denoise(temporal=True, looks=1, learned=each) for each in (None, False)
    )
    errors = [float(abs(np.log(each.VV / series.truth.VV)).mean()) for each in (with_it, without)]
    assert errors[0] < 0.97 * errors[1]


def test_the_weights_are_small_and_a_damaged_or_newer_file_is_refused(tmp_path, monkeypatch):
    assert sum((weights.FOLDER / f"{name}.npz").stat().st_size for name in NETWORKS) < 2e6
    path, arrays = tmp_path / "small.npz", weights.shipped("small")
    weights.save(path, arrays)
    np.testing.assert_equal(weights.load(path), arrays)
    whole = path.read_bytes()
    for damaged in (b"", whole[:-100], whole[:5000] + bytes(100) + whole[5100:]):
        path.write_bytes(damaged)
        with pytest.raises(NlxrError, match="Cannot read the network"):
            weights.load(path)
    path.write_bytes(whole)
    monkeypatch.setattr(weights, "FORMAT_VERSION", 0)
    with pytest.raises(NlxrError, match="unknown format 1"):
        weights.load(path)
