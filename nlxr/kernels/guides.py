"""Pre-estimation: the positive definite matrices that patches are compared on."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from nlxr.kernels import jit, targets
from nlxr.kernels.hermitian import factorise
from nlxr.kernels.windows import convolve, crop
from nlxr.planes import Layout

LEVEL_RADIUS = 2  # Spelled out in `_lift`.
# Zero and negative powers are compared as if they were this far below their surroundings,
DARKEST = 2.0**-8
# and an empty channel as if it were this far below the others.
EMPTIEST = 2.0**-24
# Keeps singular matrices, which real data has at any number of looks, invertible in float32.
MOST_COHERENT = 1 - 2.0**-10


def shrinkage(looks: float | np.ndarray, layout: Layout) -> np.ndarray:
    """The factor on the off-diagonal elements that gives a matrix of few looks full rank.

    It is gamma in equation 4 of the NL-SAR paper.
    """
    return np.minimum(np.cbrt(looks / layout.channels), MOST_COHERENT).astype(np.float32)


def lift_dark_samples(
    planes: np.ndarray, valid: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Planes with positive powers, and where there is any power nearby to compare with.

    Missing pixels are 0 in `planes`. Both results lose `LEVEL_RADIUS` on every side.
    """
    # Fourth roots keep a bright target from lifting its neighbours.
    terms = np.empty((layout.channels + 1, *valid.shape), planes.dtype)
    roots, terms[-1] = terms[:-1], valid
    np.sqrt(np.sqrt(np.maximum(planes[: layout.channels], 0, out=roots), out=roots), out=roots)
    lifted, usable = crop(planes, LEVEL_RADIUS).copy(), crop(valid, LEVEL_RADIUS).copy()
    _lift(terms, lifted, usable)
    return lifted, usable


@jit.compiled
def _lift(terms: np.ndarray, lifted: np.ndarray, usable: np.ndarray) -> None:
    """`terms` are each channel's fourth roots, and then 1 for each valid pixel."""
    channels, (rows, columns), width = len(terms) - 1, usable.shape, terms.shape[2]
    down, sums = np.empty(width, terms.dtype), np.empty((channels + 1, columns), terms.dtype)
    brightest, count = np.empty(columns, terms.dtype), sums[channels]
    one, darkest, emptiest = np.float32(1), np.float32(DARKEST), np.float32(EMPTIEST)
    for y in range(rows):
        for k in range(channels + 1):
            term, line = terms[k], sums[k]
            a, b, c, d, e = term[y], term[y + 1], term[y + 2], term[y + 3], term[y + 4]
            for x in range(width):
                down[x] = a[x] + ((b[x] + c[x]) + (d[x] + e[x]))
            a, b, c, d, e = down, down[1:], down[2:], down[3:], down[4:]
            for x in range(columns):
                line[x] = a[x] + ((b[x] + c[x]) + (d[x] + e[x]))
        brightest[:] = 0
        for k in range(channels):
            level = sums[k]
            for x in range(columns):
                root = level[x] / max(count[x], one)
                level[x] = (root * root) * (root * root)
                brightest[x] = max(brightest[x], level[x])
        for k in range(channels):
            level, power = sums[k], lifted[k, y]
            for x in range(columns):
                power[x] = max(power[x], darkest * level[x], emptiest * brightest[x])
        there = usable[y]
        for x in range(columns):
            there[x] &= brightest[x] > 0


def comparable_samples(
    planes: np.ndarray, valid: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """As `lift_dark_samples`, but point targets are not usable, and `targets.RADIUS` is lost.

    One bright pixel hardly moves the likelihood ratio of a patch, so it would be spread about.
    """
    margin = targets.RADIUS - LEVEL_RADIUS
    lifted, usable = lift_dark_samples(crop(planes, margin), crop(valid, margin), layout)
    return lifted, usable & ~targets.point_targets(planes[: layout.channels].sum(axis=0), valid)


def pre_estimate(
    lifted: np.ndarray,
    usable: np.ndarray,
    layout: Layout,
    looks: float | np.ndarray,
    scales: Sequence[int],
) -> list[np.ndarray]:
    """A guide for each scale, without the largest scale's radius on every side."""
    shrunk = np.empty((layout.planes + 1, *usable.shape), np.float32)
    shrunk[-1] = usable
    np.multiply(lifted[: layout.channels], shrunk[-1], out=shrunk[: layout.channels])
    if layout.full:
        factor = shrunk[-1] * shrinkage(looks, layout)
        np.multiply(lifted[layout.channels :], factor, out=shrunk[layout.channels : -1])
    guides, inside = [], crop(usable, max(scales))
    for scale in scales:
        guide = np.empty((layout.planes + 1, *inside.shape), np.float32)
        _smooth(shrunk, np.array(_taps(scale), np.float32), guide)
        guides.append(_completed(guide, inside, layout))
    return guides


@jit.compiled
def _smooth(planes: np.ndarray, taps: np.ndarray, result: np.ndarray) -> None:
    """The mean under `taps`, given from the centre outwards. The last plane is 1 where a pixel
    counts, and the others are 0 where it does not."""
    (count, rows, columns), width = result.shape, planes.shape[2]
    margin, down = (width - columns) // 2, np.empty(width, np.float32)
    for y in range(rows):
        weights = result[count - 1, y]
        for k in range(count - 1, -1, -1):
            line, centre = result[k, y], planes[k, y + margin]
            for x in range(width):
                down[x] = taps[0] * centre[x]
            for lag in range(1, len(taps)):
                a, b, tap = planes[k, y + margin - lag], planes[k, y + margin + lag], taps[lag]
                for x in range(width):
                    down[x] += (a[x] + b[x]) * tap
            centre = down[margin:]
            for x in range(columns):
                line[x] = taps[0] * centre[x]
            for lag in range(1, len(taps)):
                a, b, tap = down[margin - lag :], down[margin + lag :], taps[lag]
                for x in range(columns):
                    line[x] += (a[x] + b[x]) * tap
            if k < count - 1:
                for x in range(columns):
                    line[x] /= max(weights[x], np.float32(1))


def guide_looks(looks: np.ndarray, usable: np.ndarray, scale: int) -> np.ndarray:
    """The even looks that would give as steady a guide. The result loses `scale` on every side."""
    # An unusable pixel counts for nothing beside a usable one.
    presence = np.where(usable, np.float32(1), np.float32(2.0**-40))
    taps = [tap**2 for tap in _taps(scale)]
    return convolve(presence, taps) / convolve(presence / looks, taps)


def _taps(scale: int) -> list[float]:
    return [math.exp(-math.pi * lag**2 / (scale + 0.5) ** 2) for lag in range(scale + 1)]


def as_guide(matrices: np.ndarray, usable: np.ndarray, layout: Layout) -> np.ndarray:
    """The planes and then the normaliser |2A|^(-1/2D), which is 0 at unusable pixels."""
    guide = np.empty((layout.planes + 1, *usable.shape), np.float32)
    guide[:-1] = matrices
    return _completed(guide, usable, layout)


def _completed(guide: np.ndarray, usable: np.ndarray, layout: Layout) -> np.ndarray:
    channels = layout.channels
    powers, cross = guide[:channels], guide[channels:-1]
    if not usable.all():
        np.copyto(powers, 1, where=~usable)
        np.copyto(cross, 0, where=~usable)
    factors = factorise(guide[:-1], layout)
    if layout.full:
        indefinite = ~(factors > (1 - MOST_COHERENT) / 4 * powers).all(axis=0)
        if indefinite.any():
            np.copyto(cross, 0, where=indefinite)
            np.copyto(factors, powers, where=indefinite)
    guide[-1] = usable / np.sqrt(2 * factors[0])
    if channels > 1:
        # Only ratios go through the power, so that scaling by 4 changes no digit.
        ratios = functools.reduce(np.multiply, (factors[1:] / factors[0]).astype(np.float64))
        guide[-1] *= ratios ** (-0.5 / channels)
    return guide
