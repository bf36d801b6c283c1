"""The kernels of the later stages against plain float64 loops."""

from itertools import product

import numpy as np
import pytest
from scipy import fft, ndimage

from nlxr.kernels import eigen, segments
from nlxr.kernels.collaborative import group_wiener
from nlxr.kernels.matching import Matching, match
from nlxr.kernels.sliding import slide_wiener
from nlxr.methods.nlsar import refinement
from nlxr.methods.nlsar.lines import Lines
from nlxr.noise.speckle import Speckle
from tests.helpers import ONE, WHITE


def images(shape, size):
    rng = np.random.default_rng(size)
    pilot = rng.normal(size=shape).astype(np.float32)
    variances = rng.uniform(0.3, 2, (size, size)).astype(np.float32)
    return pilot + rng.normal(size=shape).astype(np.float32), pilot, variances


def plain_wiener(noisy, pilot, groups, variances, levels=None):
    size = len(variances)
    window = np.outer(np.kaiser(size, 2), np.kaiser(size, 2))
    sums = np.zeros((2, *noisy.shape))
    for group in groups:
        squares = [np.s_[y : y + size, x : x + size] for y, x in group]
        seen, expected = (
            fft.dctn(np.array([image[square] for square in squares], float), norm="ortho")
            for image in (noisy, pilot)
        )
        noise = variances * (1 if levels is None else np.mean([levels[y, x] for y, x in group]))
        gain = expected**2 / (expected**2 + noise)
        gain[0, 0, 0] = 1
        weight = window / (gain**2 * noise).sum()
        for square, estimate in zip(squares, fft.idctn(gain * seen, norm="ortho"), strict=True):
            sums[0][square] += weight * estimate
            sums[1][square] += weight
    return sums


@pytest.mark.parametrize(
    ("size", "mapped"), [*product(refinement.Refinement.squares, [False]), (8, True)]
)
def test_sliding_wiener_agrees_with_a_plain_loop(size, mapped):
    noisy, pilot, variances = images((size + 6, size + 21), size)
    whole = np.random.default_rng(0).random((7, 22)) > 0.2
    step, top = size // 8, -3
    corners = [[(y, x)] for y, x in np.argwhere(whole) if (top + y) % step == 0]
    levels = np.random.default_rng(1).uniform(0.3, 3, whole.shape) if mapped else None
    expected = step * plain_wiener(noisy, pilot, corners, variances, levels)
    actual = slide_wiener(noisy, pilot, whole, variances, top, levels)
    np.testing.assert_allclose(actual, expected, atol=1e-5)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_eigenvectors_agree_with_lapack(size):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(300, size, 2 * size)).view(complex)
    roots[:50, :, 1:] = 0
    matrices = eigen.times_adjoint(roots, roots)
    np.testing.assert_allclose(matrices, roots @ roots.conj().swapaxes(1, 2), atol=1e-12)
    matrices[50:100] -= size * np.eye(size)
    matrices[100], matrices[101], matrices[102] = 0, np.eye(size), 1 - np.eye(size)
    scale = 10 ** rng.uniform(-38, 38, (300, 1))
    values, vectors = eigen.eigh(matrices * scale[..., None])
    np.testing.assert_allclose(np.sort(values / scale), np.linalg.eigvalsh(matrices), atol=1e-7)
    rebuilt = eigen.times_adjoint(vectors * (values / scale)[:, None], vectors)
    np.testing.assert_allclose(rebuilt, matrices, atol=1e-7)


@pytest.mark.parametrize("matching", refinement.Refinement.matchings)
def test_group_wiener_agrees_with_a_plain_loop(matching):
    noisy, pilot, variances = images((40, 45), matching.size)
    groups = np.random.default_rng(0).integers(0, 41 - matching.size, (9, matching.members, 2))
    for levels in (None, np.random.default_rng(1).uniform(0.3, 3, noisy.shape)):
        inputs = noisy, pilot, groups, variances, levels
        np.testing.assert_allclose(group_wiener(*inputs), plain_wiener(*inputs), atol=1e-6)


@pytest.mark.parametrize("matching", refinement.Refinement.matchings)
def test_each_member_is_the_nearest_square_left(matching):
    size, members, radius, step, apart = matching
    rng = np.random.default_rng(2)
    guide = rng.normal(size=(size + 2 * radius + 7,) * 2).astype(np.float32)
    whole = rng.random((2 * radius + 8,) * 2) > 0.1
    groups = match(guide, whole, (5, -2), matching)

    inner = range(radius, len(whole) - radius)
    on_grid = [[y, x] for y, x in product(inner, inner) if (y + 5) % step == 0 == (x - 2) % step]
    assert groups[:, 0].tolist() == [place for place in on_grid if whole[tuple(place)]]
    assert groups.shape[1] == members
    down, across = np.indices((size, size))
    sampled = (down % 2 == 0) & (across % 2 == down // 2 % 2)
    squares = np.lib.stride_tricks.sliding_window_view(guide.astype(float), (size, size))
    rows, columns = np.indices(whole.shape)
    for group in groups:
        distance = ((squares - squares[tuple(group[0])]) ** 2)[..., sampled].sum(axis=-1)
        y, x = group[0]
        distance[~whole | (np.maximum(abs(rows - y), abs(columns - x)) > radius)] = np.inf
        for y, x in group:
            assert distance[y, x] <= distance.min() * 1.001
            distance[np.maximum(abs(rows - y), abs(columns - x)) < apart] = np.inf


def test_a_group_with_too_few_members_is_dropped():
    matching = Matching(10, 16, 19, 3, 3)
    whole = np.zeros((45, 45), bool)
    whole[20:25, 20:25] = True
    assert len(match(np.zeros((54, 54), np.float32), whole, (0, 0), matching)) == 0


def test_darkening_agrees_with_a_plain_loop():
    lines = Lines.fit(ONE, WHITE)
    radius = lines.halo
    ratio = np.random.default_rng(3).exponential(size=(2 * radius + 9, 2 * radius + 140))
    ratio[radius + 3 : radius + 5] *= 0.15
    odds = weighted = 0
    for offsets, significant, _ in lines.shapes:
        shifted = [np.roll(ratio, np.negative(offset), (0, 1)) for offset in offsets]
        mean = np.maximum(np.mean(shifted, axis=0), segments.DARKEST)
        contrast = np.clip((1 / mean - 1) / significant, 0, segments.MOST_CONTRAST)
        odds = odds + contrast**8
        weighted = weighted + contrast**8 * mean
    side = 2 * segments.SUPPORT_RADIUS + 1
    support = ndimage.uniform_filter(np.log2(1 + odds), side) * side**2 / segments.SUPPORT
    excess = np.maximum(odds * np.minimum(support**4, segments.MOST_SUPPORTED) - segments.CHANCE, 0)
    expected = (1 + excess * weighted / np.maximum(odds, 1e-30)) / (1 + excess)
    expected = expected[radius:-radius, radius:-radius]
    assert expected.min() < 0.3
    actual = segments.darkening(ratio.astype(np.float32), lines.shapes, radius)
    np.testing.assert_allclose(actual, expected, rtol=1e-4)


@pytest.mark.parametrize("factor", [0.2, 8])
def test_darkening_with_a_map_agrees_with_shapes_fitted_to_its_looks(factor):
    typical, fitted = (Lines.fit(ONE, Speckle(looks)) for looks in (3, 3 * factor))
    ratio = np.random.default_rng(3).gamma(3 * factor, 1 / (3 * factor), (60, 160)).astype("f4")
    ratio[29:31] *= np.linspace(0.02, 1, 160)
    expected = segments.darkening(ratio, fitted.shapes, fitted.halo)
    assert expected.min() < 0.3
    looks = np.full_like(ratio, factor)
    actual = segments.darkening(ratio * looks, typical.shapes, typical.halo, looks)
    np.testing.assert_allclose(actual, expected, atol=0.02)
