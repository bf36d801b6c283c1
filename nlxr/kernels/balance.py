"""Give the power that an estimate lacks back to the pixels nearby, most to the brightest.

Nodes lie at the corners of a grid of cells. Each gathers the lack of its four cells, and hands it
out again with the same bilinear weights, so that the total is kept exactly.
"""

from typing import NamedTuple

import numpy as np

from nlxr.kernels import jit

# What the nodes sum: the pixels, their total power, and then for each channel the lack, the
# pixels' claims to it, and their power.
PIXELS, TOTAL, LACK, CLAIM, POWER = range(5)
# A pixel's power changes by no more than these factors.
LARGEST_FALL, LARGEST_RISE = 4.0, 16.0


class Grid(NamedTuple):
    """An image begins `top` and `left` pixels into a cell."""

    cell: int
    top: int
    left: int


def steepness(channels: int) -> int:
    """A pixel's claim for a unit of its power is its total power, raised to this.

    It is steep, so that what a scatterer lost goes back to it and forms no halo. One claim for all
    channels keeps the speckle of each out of their ratios. With one channel, a steeper one would
    turn the peaks of the speckle into dots.
    """
    return 2 if channels == 1 else 3


@jit.compiled
def _favours(kept: np.ndarray, noise: np.ndarray, row: int, steep: int, out: np.ndarray) -> None:
    """For one row: whether each pixel takes part, its total power, and its claim for a unit."""
    present, total, favour = out[0], out[1], out[2]
    line = noise[row]
    for x in range(len(total)):
        present[x], total[x] = 1.0 if line[x] > 0 else 0.0, 0.0
    for channel in range(len(kept)):
        power = kept[channel, row]
        for x in range(len(total)):
            total[x] += max(power[x], 0.0) * present[x]
    for x in range(len(total)):
        favour[x] = total[x] * total[x] * (total[x] if steep == 3 else 1.0)


@jit.compiled
def gather(
    given: np.ndarray, kept: np.ndarray, noise: np.ndarray, grid: Grid, steep: int
) -> np.ndarray:
    """The sums of each node. Pixels with no `noise` take no part."""
    (channels, rows, columns), (cell, top, left) = kept.shape, grid
    down, across = (top + rows - 1) // cell + 2, (left + columns - 1) // cell + 2
    kinds, shared = LACK + 3 * channels, np.empty((3, columns))
    sums, lines = np.zeros((kinds, down, across)), np.zeros((2, kinds, columns))
    terms = np.empty((3, columns))
    for node in range(down):
        for row in range(max(node * cell - top, 0), min((node + 1) * cell - top, rows)):
            onward = ((top + row) % cell + 0.5) / cell
            _favours(kept, noise, row, steep, shared)
            _share(shared[:LACK], onward, lines, PIXELS)
            present, favour = shared[0], shared[2]
            lack, claim, own = terms[0], terms[1], terms[2]
            for channel in range(channels):
                before, after = given[channel, row], kept[channel, row]
                for x in range(columns):
                    lack[x] = before[x]
                for x in range(columns):
                    lack[x] = (lack[x] - after[x]) * present[x]
                    own[x] = max(after[x], 0.0) * present[x]
                    claim[x] = own[x] * favour[x]
                _share(terms, onward, lines, LACK + 3 * channel)
        for kind in range(kinds):
            line, target = lines[0, kind], sums[kind, node]
            for column in range(across - 1):
                start, here, there = column * cell - left, 0.0, 0.0
                for x in range(max(start, 0), min(start + cell, columns)):
                    onward = (x - start + 0.5) * (1 / cell)
                    here, there = here + (1 - onward) * line[x], there + onward * line[x]
                target[column] += here
                target[column + 1] += there
            for x in range(columns):
                line[x], lines[1, kind, x] = lines[1, kind, x], 0.0
    return sums


@jit.compiled
def _share(terms: np.ndarray, onward: float, lines: np.ndarray, first: int) -> None:
    for k in range(len(terms)):
        term, above, below = terms[k], lines[0, first + k], lines[1, first + k]
        for x in range(len(term)):
            above[x] += (1 - onward) * term[x]
            below[x] += onward * term[x]


@jit.compiled
def hand_out(
    planes: np.ndarray, rates: np.ndarray, noise: np.ndarray, grid: Grid, steep: int
) -> None:
    """Scale the channels in place, if each node pays its `rates` for a unit of claim."""
    (channels, _, _), (rows, columns), (cell, top, left) = rates.shape, noise.shape, grid
    lines, shared = np.empty((2, channels, columns)), np.empty((3, columns))
    factors, favour = np.empty((channels, columns), np.float32), shared[2]
    nodes, onwards = (left + np.arange(columns)) // cell, (left + np.arange(columns)) % cell + 0.5
    onwards /= cell
    for row in range(rows):
        node, onward = (top + row) // cell, ((top + row) % cell + 0.5) / cell
        for step in range(2 if row == 0 or (top + row) % cell == 0 else 0):
            for channel in range(channels):
                line, rate = lines[step, channel], rates[channel, node + step]
                for x in range(columns):
                    line[x] = (1 - onwards[x]) * rate[nodes[x]] + onwards[x] * rate[nodes[x] + 1]
        _favours(planes[:channels], noise, row, steep, shared)
        for channel in range(channels):
            above, below, gains = lines[0, channel], lines[1, channel], factors[channel]
            for x in range(columns):
                gain = 1 + favour[x] * ((1 - onward) * above[x] + onward * below[x])
                gains[x] = min(max(gain, 1 / LARGEST_FALL), LARGEST_RISE)
            power = planes[channel, row]
            for x in range(columns):
                power[x] *= gains[x]
        plane = channels
        for i in range(channels if len(planes) > channels else 0):
            for j in range(i + 1, channels):
                real, imaginary, one, other = (
                    planes[plane, row],
                    planes[plane + 1, row],
                    factors[i],
                    factors[j],
                )
                for x in range(columns):
                    both = np.sqrt(one[x] * other[x])
                    real[x], imaginary[x] = real[x] * both, imaginary[x] * both
                plane += 2
