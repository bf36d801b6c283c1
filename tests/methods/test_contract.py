"""What every method and preset promises, whatever the data."""

import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlxr.errors import NlxrError
from nlxr.methods import METHODS as REGISTERED
from nlxr.methods import configure
from nlxr.noise.simulate import speckled
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, to_matrices
from tests.helpers import CORRELATED, ONE, WHITE, patchwork, with_halo

PAIR, QUAD = Layout(2, True), Layout(3, True)
METHODS = {
    # Quegan's filter needs a stack, and is tested with the others that do.
    **{name: (name, {}) for name in REGISTERED if name not in ("nlsar", "quegan")},
    "select": ("nlsar", {"aggregation": "select"}),
    "fast": ("nlsar", {"preset": "fast"}),
    "balanced": ("nlsar", {}),
    "best": ("nlsar", {"preset": "best"}),
}
ONE_CHANNEL_ONLY = {"epll", "directionlet"}
PAIRS_ONLY = {"goldstein"}
LINEAR = {"boxcar", "disk"}
# These promise unbiased flat areas and whole point targets, which the local filters do not.
FAITHFUL = ["fast", "balanced", "best", "iterative", "shapes", "epll", "directionlet"]


def supported(methods, *layouts):
    pairs = product(methods, layouts)
    cases = [(m, layout) for m, layout in pairs if layout == ONE or m not in ONE_CHANNEL_ONLY]
    cases = [(m, layout) for m, layout in cases if layout == PAIR or m not in PAIRS_ONLY]
    return pytest.mark.parametrize(("method", "layout"), cases, ids=str)


def build(method, layout=ONE, speckle=WHITE, diagnostics=False):
    return configure(*METHODS[method]).prepare(layout, speckle, diagnostics)


def run(block_filter, planes):
    return block_filter(with_halo(planes, block_filter.halo))


def flat(shape, speckle, seed):
    return speckled(np.ones((1, *shape), np.float32), ONE, speckle, seed)


@pytest.mark.parametrize("method", sorted(ONE_CHANNEL_ONLY))
@pytest.mark.parametrize(("layout", "remedy"), [(Layout(2), "joint=False"), (PAIR, "nlsar")])
def test_an_unsupported_modality_is_refused_with_a_remedy(method, layout, remedy):
    with pytest.raises(NlxrError, match=remedy):
        build(method, layout)


def test_a_parameter_of_another_method_is_refused_with_that_method():
    with pytest.raises(NlxrError, match=r"method='nlsar', which takes .* use method='iterative'"):
        configure("nlsar", {"noise_law": "gaussian"}, also=["noise"])


@supported(METHODS, ONE, PAIR)
def test_a_pixel_does_not_depend_on_its_block(method, layout):
    speckle = CORRELATED if layout == ONE else WHITE
    block_filter = pickle.loads(pickle.dumps(build(method, layout, speckle, diagnostics=True)))
    halo = block_filter.halo
    planes = patchwork(layout, (45, 2 * halo + 60), speckle)
    planes[:, 20:30, halo : halo + 25] = np.nan
    planes[:, 5, 3] *= 1e7  # Outside some of the blocks, so that they differ in range.
    block = with_halo(planes, halo)
    untouched = block.copy()
    whole = block_filter(block)
    np.testing.assert_array_equal(block, untouched)
    for top, left, rows, columns in [(7, halo + 9, 31, 37), (44, halo + 30, 1, 1), (0, 1, 9, 20)]:
        part = block[:, top : top + rows + 2 * halo, left : left + columns + 2 * halo]
        expected = whole[:, top : top + rows, left : left + columns]
        np.testing.assert_array_equal(block_filter(part.copy(), (top, left)), expected)


@supported(METHODS, ONE, PAIR)
def test_scaling_the_input_scales_the_output(method, layout):
    block_filter, planes = build(method, layout), patchwork(layout, (50, 60))
    plain = run(block_filter, planes)
    for factor in (1e-8, 1e8, 1e-25, 1e30):
        scaled = run(block_filter, planes * np.float32(factor)) / np.float32(factor)
        error = np.abs(scaled - plain) / plain[: layout.channels].sum(axis=0)
        # Rounding may settle a tie between two candidates, or two squares, the other way.
        assert np.quantile(error, 0.99) < (2e-3 if method == "best" else 1e-4)
        assert method == "select" or error.max() < (0.02 if method == "best" else 0.01)


@supported(METHODS, ONE, Layout(2), PAIR, QUAD)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32 - 1))
def test_awkward_pixels_give_valid_matrices(method, layout, seed):
    rng = np.random.default_rng(seed)
    planes = patchwork(layout, (24, 40), seed=seed)
    planes *= (10 ** rng.uniform(-6, 9, (1, 3, 5))).repeat(8, 1).repeat(8, 2).astype(np.float32)
    chance = rng.random(planes.shape[1:])
    planes[:, chance < 0.05] = 0
    planes[:, :9, :9] = 0
    planes[rng.integers(layout.channels), 12:, 25:] = 0
    planes[0, chance > 0.97] *= -0.1
    missing = rng.random(chance.shape) < rng.choice([0, 0.1, 0.9])
    planes[:, missing] = np.nan
    result = run(build(method, layout), planes)
    np.testing.assert_array_equal(np.isfinite(result), np.broadcast_to(~missing, result.shape))
    if method not in LINEAR:
        values = np.linalg.eigvalsh(to_matrices(result[:, ~missing].astype(float), layout))
        assert (values[:, 0] >= -1e-6 * values[:, -1]).all()


@pytest.mark.parametrize("method", [m for m in METHODS if m not in PAIRS_ONLY])
@pytest.mark.parametrize("value", [0, 3.5, np.nan])
@pytest.mark.parametrize("shape", [(1, 1), (5, 70)])
def test_a_constant_stays_constant(method, value, shape):
    planes = np.full((1, *shape), value, np.float32)
    np.testing.assert_allclose(run(build(method), planes), planes, rtol=0.01)


@pytest.mark.parametrize("method", FAITHFUL)
@pytest.mark.parametrize("speckle", [WHITE, CORRELATED, Speckle(4.4)])
def test_flat_areas_keep_their_mean_and_report_their_looks(method, speckle):
    planes = flat((300, 300), speckle, 1)
    block_filter = build(method, ONE, speckle, diagnostics=True)
    result, *maps = run(block_filter, planes)
    assert result.mean() == pytest.approx(planes.mean(), rel=0.01)
    if method not in ONE_CHANNEL_ONLY:
        looks = maps[block_filter.diagnostics.index("enl")]
        assert 1 / 1.5 < np.median(looks) * result[20:-20, 20:-20].var() < 1.5


@pytest.mark.parametrize("method", [m for m in FAITHFUL if m not in ONE_CHANNEL_ONLY])
def test_flat_polarimetric_areas_keep_their_matrix(method):
    truth = np.array([2, 1, 0.1, 0.7, 0.4, 0, 0, 0, 0], np.float32)[:, None, None]
    planes = speckled(np.tile(truth, (1, 160, 160)), QUAD, WHITE, 2)
    speckle = Speckle(1, coherence=(0.57, 0, 0))
    result = run(build(method, QUAD, speckle), planes)
    np.testing.assert_allclose(result.mean((1, 2))[:3], planes.mean((1, 2))[:3], rtol=0.01)
    np.testing.assert_allclose(result.mean((1, 2))[3:], planes.mean((1, 2))[3:], atol=0.01)


@pytest.mark.parametrize("method", FAITHFUL)
def test_no_bias_beside_holes_and_edges(method):
    planes = flat((400, 400), WHITE, 3)
    rows, columns = np.indices(planes.shape[1:])
    planes[:, (columns + rows // 3) % 40 < 12] = np.nan
    result = run(build(method), planes)[0]
    shore = np.isin((columns + rows // 3) % 40, (12, 13, 38, 39)) | (rows % 399 == 0)
    assert np.nanmean(result[shore]) == pytest.approx(np.nanmean(planes), rel=0.01)
    assert np.nanstd(result[shore]) < 0.2


@pytest.mark.parametrize("method", ["select", *FAITHFUL])
@pytest.mark.parametrize("speckle", [WHITE, CORRELATED])
@pytest.mark.parametrize("decibels", [30, 60])
def test_a_point_target_keeps_its_power_and_leaves_no_ring(method, speckle, decibels):
    background = flat((120, 120), speckle, 4)
    planes = background.copy()
    planes[0, 15::30, 15::30] = 10 ** (decibels / 10)
    block_filter = build(method, ONE, speckle)
    result, without = run(block_filter, planes)[0], run(block_filter, background)[0]
    np.testing.assert_allclose(result[15::30, 15::30], 10 ** (decibels / 10), rtol=0.05)
    distance = np.abs(np.indices(result.shape) % 30 - 15).max(axis=0)
    for radius in range(1, 12):
        ring = distance == radius
        assert result[ring].mean() == pytest.approx(without[ring].mean(), rel=0.03)
        assert result[ring].std() < max(1.4 * without[ring].std(), 0.07)
