"""What the learned stage sees of a pilot and its input, and the gains that it answers with.

It sees only ratios, in units of the speckle's deviation. Of several channels it sees what they have
in common; of a pair, their difference too.
"""

import functools
import math
import operator

import numpy as np

from nlxr.kernels import jit
from nlxr.kernels.simd import Array, Trace, Vector
from nlxr.kernels.tile import WIDEST_VECTOR

# The features: input over pilot and its logarithm, the pilot's steps to the right and down, the
# speckle's deviation (-1 where missing), and the share of it that the pilot kept.
RATIO, LOG_RATIO, ACROSS, DOWN, DEVIATION, KEPT = range(6)
# For a pair, half the difference of the ratios and of the steps follow.
PAIR_RATIO, PAIR_ACROSS, PAIR_DOWN = range(6, 9)
COMMON_FEATURES, FEATURES = 6, 9
# The network answers for each pixel with a shift of the logarithm, a share of the pixel's own
# ratio, a share of the steps to its neighbours, and a shift of the pair's difference.
ANSWERS = 4
SHIFT, OWN, SMOOTHING = 0.5, 0.5, 0.125

BRIGHTEST, DARKEST = 1e3, 0.03  # Of the input over the pilot.
MOST_DEVIATIONS = 12.0
STEEPEST = 1e4  # Of a pilot over its neighbour.
LARGEST_LOG_GAIN = 6.0
# Where the ratios of three neighbours add up to less than this, there is no speckle to remove.
STILL = 0.004
_TINY = float(np.finfo(np.float32).tiny)


def feature_count(channels: int) -> int:
    return FEATURES if channels == 2 else COMMON_FEATURES


def pitch_for(columns: int) -> int:
    """An odd number of cache lines, with room for the lanes beyond the last column."""
    return (columns // WIDEST_VECTOR + 3 | 1) * WIDEST_VECTOR


def features(
    powers: np.ndarray, pilot: np.ndarray, kept: np.ndarray, deviation: np.ndarray | float
) -> np.ndarray:
    """Of shape (rows - 1, features, pitch), for all but the last row and column.

    `kept` is the share of the variance that the pilot kept. A pixel counts as missing unless that
    and its pilot are positive, so point targets are not seen and change nothing around them.
    """
    channels, rows, columns = pilot.shape
    pitch = pitch_for(columns)
    source = np.empty((rows, 2 * channels + 2, pitch), np.float32)
    source[..., columns:] = 1
    planes = source.swapaxes(0, 1)[..., :columns]
    planes[:channels], planes[channels:-2], planes[-2], planes[-1] = powers, pilot, kept, deviation
    result = np.empty((rows - 1, feature_count(channels), pitch), np.float32)
    jit.run(_features, channels, np.array([rows - 1, pitch], np.int64), source, result)
    return result


def _features(trace: Trace, channels: int, counts: Array, source: Array, result: Array) -> None:
    pitch = counts.integer(1)
    line = pitch * (2 * channels + 2)

    def pilots(pixel: Array) -> tuple[list[Vector], Vector]:
        values = [pixel[pitch * (channels + k)] for k in range(channels)]
        least = functools.reduce(Vector.at_most, values, pixel[pitch * 2 * channels])
        return values, (least > _TINY).choose(1, 0)

    def mean(values: list[Vector]) -> Vector:
        return functools.reduce(operator.add, values) * (1 / channels) if values[1:] else values[0]

    def softened(step: Vector) -> Vector:
        return step / trace.call("sqrt", abs(step).times_plus(0.25, 1))

    for row in trace.range(0, counts.integer(0)):
        for column in trace.range(0, pitch - WIDEST_VECTOR, trace.lanes):
            pixel = source + (row * line + column)
            own, there = pilots(pixel)
            kept, deviation = (pixel[pitch * (2 * channels + k)] for k in (0, 1))
            inverse, unit = [1 / each.at_least(_TINY) for each in own], there / deviation
            ratios = [
                (pixel[pitch * k] * inverse[k]).at_least(-1).at_most(BRIGHTEST)
                for k in range(channels)
            ]
            ratio = mean(ratios)
            logarithm = (ratio.at_least(0).times_plus(1 - DARKEST, DARKEST)).log2() * math.log(2)
            found = {
                RATIO: ((ratio - 1) * unit).at_least(-MOST_DEVIATIONS).at_most(MOST_DEVIATIONS),
                LOG_RATIO: softened(logarithm * unit),
                DEVIATION: (there > 0).choose(deviation, -1),
                KEPT: trace.call("sqrt", kept).times_plus(2, -0.5) * there,
            }
            if channels == 2:
                half = (ratios[0] - ratios[1]) * 0.5 * unit
                found[PAIR_RATIO] = half.at_least(-MOST_DEVIATIONS).at_most(MOST_DEVIATIONS)
            for common, pair, offset in ((ACROSS, PAIR_ACROSS, 1), (DOWN, PAIR_DOWN, line)):
                others, both = pilots(pixel + offset)
                steps = [
                    (other / each.at_least(_TINY)).at_least(1 / STEEPEST).at_most(STEEPEST).log2()
                    for other, each in zip(others, own, strict=True)
                ]
                scale = unit * both * (2 * math.log(2))
                found[common] = softened(mean(steps) * scale)
                if channels == 2:
                    found[pair] = softened((steps[0] - steps[1]) * 0.5 * scale)
            for index, value in found.items():
                result[(row * len(found) + index) * pitch + column] = value


@jit.compiled
def gains(
    answers: np.ndarray,
    seen: np.ndarray,
    rows: np.ndarray,
    columns: tuple[int, int],
    result: np.ndarray,
) -> None:
    """Fill `result` with the factor on the pilot: for all channels, or for each of a pair.

    Each line of `rows` tells where a row of the result lies: in `answers`, in its cells, and in the
    features `seen`; and where the row above lies in those. `columns` are its first in both.
    """
    width, paired = result.shape[2], len(result) == 2
    spread = np.empty((ANSWERS, width), np.float32)
    common, half = np.empty(width, np.float32), np.zeros(width, np.float32)
    for y in range(len(rows)):
        cells = answers[rows[y, 0]].reshape(-1)[2 * ANSWERS * rows[y, 1] :]
        for x in range(width):
            column = np.uint64(columns[0] + x)
            at = (column >> 1) * np.uint64(4 * ANSWERS) + (column & 1) * np.uint64(ANSWERS)
            for k in range(ANSWERS):
                spread[k, x] = cells[np.uint64(at) + np.uint64(k)]
        here, above, left = seen[rows[y, 2]], seen[rows[y, 3]], columns[1]
        _change(spread, 0, here, above, left, (LOG_RATIO, ACROSS, DOWN), common)
        if paired:
            _change(spread, 3, here, above, left, (PAIR_RATIO, PAIR_ACROSS, PAIR_DOWN), half)
        for channel in range(len(result)):
            _exponentials(common, half, np.float32(1 - 2 * channel), result[channel, y])


@jit.compiled
def _change(
    answers: np.ndarray,
    shift: int,
    here: np.ndarray,
    above: np.ndarray,
    left: int,
    which: tuple[int, int, int],
    result: np.ndarray,
) -> None:
    shifts, own, smoothing = answers[shift], answers[1], answers[2]
    ratio, deviation = here[which[0], left:], here[DEVIATION, left:]
    east, west = here[which[1], left:], here[which[1], left - 1 :]
    south, north = here[which[2], left:], above[which[2], left:]
    centre, beside, over = here[RATIO, left:], here[RATIO, left - 1 :], above[RATIO, left:]
    for x in range(len(result)):
        steps = (east[x] - west[x]) + (south[x] - north[x])
        total = np.float32(SHIFT) * shifts[x] + np.float32(OWN) * own[x] * ratio[x]
        total += np.float32(SMOOTHING) * smoothing[x] * steps
        stir = abs(centre[x]) + abs(beside[x]) + abs(over[x])
        fade = min(stir * np.float32(1 / STILL), np.float32(1))
        result[x] = total * max(deviation[x], np.float32(0)) * fade


@jit.compiled
def _exponentials(common: np.ndarray, half: np.ndarray, sign: float, result: np.ndarray) -> None:
    """By Taylor's series and squaring, which vectorise and round alike in every lane."""
    one, bound = np.float32(1), np.float32(LARGEST_LOG_GAIN)
    for x in range(len(result)):
        t = min(max(common[x] + sign * half[x], -bound), bound) * np.float32(1 / 16)
        value = np.float32(1 / 6) + t * (np.float32(1 / 24) + t * np.float32(1 / 120))
        value = one + t * (one + t * (np.float32(1 / 2) + t * value))
        value = (value * value) * (value * value)
        result[x] = (value * value) * (value * value)
