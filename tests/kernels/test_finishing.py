"""Pooling and the return of power, against plain float64 loops."""

from itertools import product

import numpy as np
import pytest

from nlxr.kernels import balance, pooling
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, rescaled
from tests.helpers import ONE, patchwork


@pytest.mark.parametrize("layout", [ONE, Layout(2, True)])
def test_pooling_agrees_with_a_plain_loop(layout):
    estimate, rng = patchwork(layout, (9, 21), Speckle(3)), np.random.default_rng(0)
    variance, need, doubt = rng.uniform(0, [[[0.5]], [[2]], [[1]]], (3, 9, 21)).astype(np.float32)
    variance[rng.random(variance.shape) < 0.1] = 0
    expected = np.empty((layout.planes + 1, 7, 19))
    for y, x in product(range(1, 8), range(1, 20)):
        total, weights = estimate[:, y, x].astype(float), [1]
        for v, u in product((y - 1, y, y + 1), (x - 1, x, x + 1)):
            if (v, u) == (y, x) or not variance[y, x] * variance[v, u]:
                continue
            a, b = estimate[: layout.channels, [y, v], [x, u]].T.astype(float)
            unlike = np.log2((a + b) ** 2 / (4 * a * b)).sum() / (variance[y, x] + variance[v, u])
            weight = need[y, x] * max(1 - pooling.STRICTNESS * unlike, 0) ** 8
            lean = min(np.mean(2 * a / (a + b)), 1)
            weight *= doubt[y, x] * lean + (1 - doubt[y, x]) * lean**5
            weight *= pooling.DIAGONAL if v != y and u != x else 1
            total, weights = total + weight * estimate[:, v, u], [*weights, weight]
        expected[:, y - 1, x - 1] = (
            *total / sum(weights),
            sum(np.square(weights)) / sum(weights) ** 2,
        )
    actual = pooling.pool(estimate, variance, need, doubt, layout)
    np.testing.assert_allclose(actual, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("grid", [balance.Grid(16, 0, 0), balance.Grid(8, 3, 7)])
@pytest.mark.parametrize("layout", [ONE, Layout(2, True)])
def test_the_nodes_agree_with_plain_sums_and_hand_out_all_that_they_gather(grid, layout):
    rng, channels = np.random.default_rng(1), layout.channels
    given, planes = rng.uniform(0.5, 1, (2, layout.planes, 37, 50)).astype(np.float32)
    given, kept, present = 1.2 * given[:channels], planes[:channels], rng.random((37, 50)) > 0.1
    noise, steep = present * np.float32(0.3), balance.steepness(channels)
    total = present * kept.sum(axis=0, dtype=float)

    sums = balance.gather(given, kept, noise, grid, steep)
    down, across = (
        np.maximum(1 - abs((np.arange(pixels) + start + 0.5) / grid.cell - np.c_[:nodes]), 0)
        for pixels, start, nodes in zip(total.shape, grid[1:], sums.shape[1:], strict=True)
    )
    terms = [present, total]
    for before, after in zip(given, kept, strict=True):
        terms += [(before - after) * present, after * total**steep, after * present]
    np.testing.assert_allclose(sums, down @ np.array(terms) @ across.T, rtol=1e-5, atol=1e-6)

    rates, result = sums[balance.LACK :: 3] / sums[balance.CLAIM :: 3], planes.copy()
    balance.hand_out(result, rates, noise, grid, steep)
    gains = 1 + total**steep * (down.T @ rates @ across)
    np.testing.assert_allclose(result, rescaled(planes, gains, layout), rtol=1e-6)
    sums = [each[:channels, present].sum(axis=1) for each in (result, given)]
    np.testing.assert_allclose(*sums, rtol=1e-5)
