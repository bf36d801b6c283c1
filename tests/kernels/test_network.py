"""The learned stage's kernels, against plain float64 arithmetic on whole images."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage

from nlxr.kernels import ratios
from nlxr.kernels.hermitian import factorise
from nlxr.methods.nlsar.inputs import Inputs
from nlxr.methods.nlsar.learned import weights
from nlxr.methods.nlsar.learned.layers import (
    ANSWER,
    GAUGES,
    NETWORKS,
    SEEN,
    UP,
    VARIANCE,
    conditions,
)
from nlxr.methods.nlsar.learned.stage import Learned
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, to_matrices
from tests.helpers import patchwork

SPECKLE = Speckle(2, (0.4, 0.03), (0.2,))


def plain_features(powers, pilot, kept, deviation):
    there = (kept > 0) & (pilot > 0).all(axis=0)
    pilot = np.where(there, pilot, 1).astype(float)
    each = np.clip(powers / pilot, -1, ratios.BRIGHTEST)
    ratio, unit, most = each.mean(axis=0), there / deviation, ratios.MOST_DEVIATIONS

    def soft(value):
        return value / np.sqrt(1 + np.abs(value) / 4)

    steps = [
        2 * np.log(np.roll(pilot, -1, axis) / pilot) * unit * np.roll(there, -1, axis)
        for axis in (-1, -2)
    ]
    found = [
        np.clip((ratio - 1) * unit, -most, most),
        soft(np.log(ratios.DARKEST + (1 - ratios.DARKEST) * np.maximum(ratio, 0)) * unit),
        *(soft(step.mean(axis=0)) for step in steps),
        np.where(there, deviation, -1),
        (2 * np.sqrt(kept) - 0.5) * there,
    ]
    if len(pilot) == 2:
        found.append(np.clip((each[0] - each[1]) / 2 * unit, -most, most))
        found += [soft((step[0] - step[1]) / 2) for step in steps]
    return np.stack(found, axis=-1)


def four_of_each(cells):
    rows, columns, _ = cells.shape
    return cells.reshape(rows, columns, 2, 2, -1).swapaxes(1, 2).reshape(2 * rows, 2 * columns, -1)


def plain_network(name, seen, told):
    """Beyond the image all is NaN, so a result that looks further than the halo shows."""
    stored, made = weights.shipped(name), {SEEN: seen}
    for layer in NETWORKS[name] + GAUGES[name]:
        edge, stride = (layer.padding,) * 2, max(int(layer.stride), 1)
        source = np.pad(made[layer.source], (edge, edge, (0, 0)), constant_values=np.nan)
        factors = stored[f"{layer.name}.weights"][:, :, : source.shape[2]].astype(float)
        rows, columns = (side - layer.size + 1 for side in source.shape[:2])
        cells = stored[f"{layer.name}.bias"] + sum(
            source[y : y + rows : stride, x : x + columns : stride] @ factors[y, x]
            for y, x in product(range(layer.size), repeat=2)
        )
        if layer.stride == UP:
            cells = four_of_each(cells)
        if layer.rectified:
            scale, shift = np.split(stored[f"{layer.name}.tuning"] @ told, 2)
            cells = np.maximum(cells * (1 + scale) + shift, 0)
        made[layer.name] = cells + made[layer.skip] if layer.skip else cells
    return four_of_each(made[ANSWER]), four_of_each(made[VARIANCE])[..., 0]


def plain_gains(seen, answers):
    seen, (shift, own, smoothing, apart) = np.moveaxis(seen, 2, 0), np.moveaxis(answers, 2, 0)
    stir = np.abs(seen[ratios.RATIO])
    fade = np.minimum((stir + np.roll(stir, 1, 0) + np.roll(stir, 1, 1)) / ratios.STILL, 1)

    def change(shift, ratio, across, down):
        steps = across - np.roll(across, 1, 1) + down - np.roll(down, 1, 0)
        total = (
            ratios.SHIFT * shift + ratios.OWN * own * ratio + ratios.SMOOTHING * smoothing * steps
        )
        return total * np.maximum(seen[ratios.DEVIATION], 0) * fade

    common = change(shift, *seen[1:4])
    half = change(apart, *seen[6:]) if len(seen) > 6 else None
    logs, most = (
        [common] if half is None else [common + half, common - half],
        ratios.LARGEST_LOG_GAIN,
    )
    return np.exp(np.clip(logs, -most, most))


@pytest.mark.parametrize(("name", "channels"), [("small", 1), ("large", 1), ("large", 2)])
def test_the_stage_agrees_with_a_plain_network(name, channels):
    layout, rng, shape = Layout(channels), np.random.default_rng(0), (136, 112)
    powers, pilot = patchwork(layout, shape, SPECKLE), patchwork(layout, shape, Speckle(30), seed=0)
    kept = rng.uniform(0.02, 0.3, shape).astype(np.float32) * (rng.random(shape) > 0.03)
    looks = rng.uniform(0.5, 2, (channels, *shape)).astype(np.float32)
    powers[:, 60:64, 50:56] = pilot[:, 60:64, 50:56]
    powers[0, 70, 60:63] = -1, 0, 1e6
    stage, left = Learned(layout, SPECKLE, name), kept.copy()
    halo = stage.halo
    result = stage(Inputs(powers, kept, looks, left), pilot, (halo - 16, halo + 24))

    nearby = ndimage.uniform_filter(looks.astype(float), (1, 5, 5))
    deviation = np.sqrt((1 / nearby).mean(axis=0) / (SPECKLE.looks * channels))
    seen = plain_features(pilot + looks / nearby * (powers - pilot), pilot, kept, deviation)
    seen[-1], seen[:, -1] = np.nan, np.nan
    answers, variance = plain_network(name, seen, conditions(SPECKLE, channels))
    inner = np.s_[..., halo:-halo, halo:-halo]
    expected = (pilot * plain_gains(seen, answers))[inner]
    np.testing.assert_allclose(result, expected, rtol=1e-3, equal_nan=False)
    assert np.abs(result / pilot[inner] - 1).mean() > 0.01
    expected = np.where(kept > 0, np.exp(stage.stretch * np.minimum(variance, 0)), 0)[inner]
    np.testing.assert_allclose(left[inner], expected, rtol=5e-3, equal_nan=False)


@pytest.mark.parametrize("channels", [2, 3, 6])
def test_the_pivots_are_those_of_choleskys_factor(channels):
    layout = Layout(channels, True)
    planes = patchwork(layout, (3, 150), Speckle(12))
    roots = np.linalg.cholesky(to_matrices(planes.astype(float), layout))
    expected = np.einsum("yxii->iyx", roots).real ** 2
    np.testing.assert_allclose(factorise(planes, layout), expected, rtol=1e-3)
