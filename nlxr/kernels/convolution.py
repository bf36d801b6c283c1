"""One layer of a convolutional network, for some rows of its output.

Each output is one chain of multiply-adds in a fixed order, wherever it lies in a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from nlxr.kernels import jit
from nlxr.kernels.simd import Array, Trace, Variable

# A row is computed in steps of up to this many pixels, so it needs as many to spare at its end.
MOST_PIXELS = 12
_UNROLLED = 4


@dataclass(frozen=True)
class Stencil:
    """What one output pixel reads: in each of `rows` rows, `runs` runs of `length` floats."""

    rows: int
    runs: int
    length: int  # A multiple of 4.
    step: int  # Floats from one pixel's runs to the next one's.
    outputs: int  # A multiple of 16, side by side in memory.
    rectified: bool
    skip: bool  # Whether another layer's output is added, after rectifying.

    @property
    def vectors(self) -> int:
        """Of outputs, summed at once."""
        return 2 if self.outputs % (2 * jit.lanes()) == 0 else 1


def pack(
    weights: Sequence[np.ndarray], biases: Sequence[np.ndarray], stencil: Stencil
) -> np.ndarray:
    """Sets of weights of shape (rows, runs, length, outputs), in the order that they are read."""
    shape = len(weights), -1, stencil.outputs
    table = np.concatenate([np.reshape(biases, shape), np.reshape(weights, shape)], axis=1)
    panels = table.reshape(*table.shape[:2], -1, stencil.vectors * jit.lanes()).swapaxes(1, 2)
    packed = jit.aligned_zeros(*panels.shape)
    packed[:] = panels
    return packed


def convolve_rows(
    stencil: Stencil,
    starts: np.ndarray,
    pixels: int,
    run_pitch: int,
    weights: np.ndarray,
    source: np.ndarray,
    skip: np.ndarray,
    target: np.ndarray,
) -> None:
    """Each line of `starts` is for one output row, and tells where in the flat arrays it begins:
    in `weights`, `skip` and `target`, and then for each of the stencil's rows in `source`."""
    counts = np.array([len(starts), pixels, run_pitch], np.int64)
    jit.run(_convolve, stencil, counts, starts, weights, source, skip, target)


def _convolve(
    trace: Trace,
    stencil: Stencil,
    counts: Array,
    starts: Array,
    weights: Array,
    source: Array,
    skip: Array,
    target: Array,
) -> None:
    width = stencil.vectors * trace.lanes
    # The sums take 12 registers, which is enough to hide the latency of a multiply-add.
    pixels = MOST_PIXELS // stencil.vectors
    places = list(product(range(pixels), range(0, width, trace.lanes)))
    sums = {place: Variable(trace.vector(0)) for place in places}
    terms = stencil.rows * stencil.runs * stencil.length
    columns, run_pitch = counts.integer(1), counts.integer(2)

    def add_run(values: Array, factors: Array) -> None:
        for first in trace.range(0, stencil.length, _UNROLLED):
            these, those = values + first, factors + first * width
            for k, (pixel, lane) in product(range(_UNROLLED), places):
                value, total = these.broadcast(pixel * stencil.step + k), sums[pixel, lane]
                total.set(value.times_plus(those[k * width + lane], total.get()))

    for line in trace.range(0, counts.integer(0)):
        start = starts + line * (3 + stencil.rows)
        for output in trace.range(0, stencil.outputs, width):
            panel = weights + (start.integer(0) + output * (terms + 1))
            added, written = skip + start.integer(1), target + start.integer(2)
            for column in trace.range(0, columns, pixels):
                for (_, lane), total in sums.items():
                    total.set(panel[lane])
                for row in trace.range(0, stencil.rows):
                    values = source + (start.integer(row + 3) + column * stencil.step)
                    for run in trace.range(0, stencil.runs):
                        term = (row * stencil.runs + run) * stencil.length + 1
                        add_run(values + run * run_pitch, panel + term * width)
                for (pixel, lane), total in sums.items():
                    at = (column + pixel) * stencil.outputs + output + lane
                    value = total.get().at_least(0) if stencil.rectified else total.get()
                    written[at] = value + added[at] if stencil.skip else value
