"""Run a network down a block, keeping only the rows that later layers still need."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlxr.kernels import convolution, jit, ratios
from nlxr.kernels.convolution import Stencil
from nlxr.methods.nlsar.learned import spans
from nlxr.methods.nlsar.learned.layers import SEEN, UP, Layer
from nlxr.methods.nlsar.learned.spans import COARSEST, Span

_BAND = 1 << 15  # Pixels in one step down the block: few enough to stay in the cache.


class Ring(NamedTuple):
    """The latest rows of a layer."""

    rows: np.ndarray
    left: int  # The scene's place of the first column.
    step: int  # Floats from one column to the next.

    def place(self, rows: np.ndarray) -> np.ndarray:
        return rows % len(self.rows)

    def start(self, rows: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where these rows begin in the flat array."""
        return self.place(rows) * self.rows[0].size + (column - self.left) * self.step


@dataclass(frozen=True)
class Network:
    layers: tuple[Layer, ...]
    # By row, column, input and output, with the tuning for one kind of speckle folded in.
    weights: Mapping[str, np.ndarray]
    biases: Mapping[str, np.ndarray]

    @cached_property
    def halo(self) -> int:
        return spans.reach(self.layers)

    def bands(
        self, see: Callable[[range, range], np.ndarray], rows: range, columns: range
    ) -> Iterator[tuple[np.ndarray, dict[str, Ring]]]:
        """For these pixels of the scene: some rows at a time, and rings that hold their answers.

        `see` makes the features of some rows and columns.
        """
        layers = self.layers
        across = spans.spans(layers, columns.start, columns.stop)
        whole = spans.spans(layers, rows.start, rows.stop)
        height = max(_BAND // len(columns) // COARSEST, 2) * COARSEST
        lead = (rows.start - 2 * self.halo) // COARSEST * COARSEST
        stops = np.append(np.arange(lead, rows.stop, height), rows.stop)
        ends = spans.spans(layers, stops, stops)
        # How far each layer has got after each step.
        done = {name: np.clip(ends[name][1], *whole[name]) for name in whole}
        rings = self._rings(done, np.maximum(stops, rows.start), across)
        runs = [self._runner(each, whole[each.name], across[each.name], rings) for each in layers]
        for step in range(len(stops) - 1):
            if new := range(*done[SEEN][step : step + 2]):
                seen = rings[SEEN]
                seen.rows[seen.place(np.array(new))] = see(new, range(*across[SEEN]))
            for layer, run in zip(layers, runs, strict=True):
                run(*done[layer.name][step : step + 2])
            if stops[step + 1] > rows.start:
                yield np.arange(max(stops[step], rows.start), stops[step + 1]), rings

    def _rings(
        self, done: dict[str, np.ndarray], answered: np.ndarray, across: dict[str, Span]
    ) -> dict[str, Ring]:
        oldest = {name: rows[:-1] for name, rows in done.items()}
        oldest[SEEN] = np.minimum(oldest[SEEN], answered[:-1] - 1)
        for layer in self.layers:
            made = done[layer.name][:-1], done[layer.name][1:]
            for name, (first, _) in spans.reads(layer, made).items():
                oldest[name] = np.minimum(oldest[name], first)

        def shape(name: str) -> tuple[int, int, int]:
            left, right = map(int, across[name])
            return int((done[name][1:] - oldest[name]).max()) + 1, left, right - left

        rows, left, columns = shape(SEEN)
        features = self.weights[self.layers[0].name].shape[2]
        seen = jit.aligned_zeros(rows, features, ratios.pitch_for(columns + 1))
        rings = {SEEN: Ring(seen, left, 1)}
        for layer in self.layers:
            rows, left, columns = shape(layer.name)
            cells = jit.aligned_zeros(rows, columns + 2 * convolution.MOST_PIXELS, layer.outputs)
            rings[layer.name] = Ring(cells, left, layer.outputs)
        return rings

    def _runner(
        self, layer: Layer, down: Span, across: Span, rings: dict[str, Ring]
    ) -> Callable[[int, int], None]:
        """What computes a layer from one row to another."""
        stencil, weights = self._packed(layer)
        source, target = rings[layer.source], rings[layer.name]
        skip, rows = rings[layer.skip or layer.name], np.arange(*map(int, down))
        first = spans.reads(layer, (rows, rows + 1))[layer.source][0]
        left = spans.reads(layer, across)[layer.source][0]
        starts = np.column_stack(
            [
                rows % len(weights) * weights[0].size,
                skip.start(rows, across[0]),
                target.start(rows, across[0]),
                source.start(first[:, None] + np.arange(layer.size), left),
            ]
        )
        pixels, pitch = int(across[1] - across[0]) // len(weights), source.rows.shape[2]
        arrays = weights, source.rows, skip.rows, target.rows

        def run(start: int, stop: int) -> None:
            if stop > start:
                lines = starts[start - rows[0] : stop - rows[0]]
                convolution.convolve_rows(stencil, lines, pixels, pitch, *arrays)

        return run

    def _packed(self, layer: Layer) -> tuple[Stencil, np.ndarray]:
        """One set of weights, or one for even rows and one for odd."""
        weights, sets = self.weights[layer.name], 2 if layer.stride == UP else 1
        size, _, inputs, outputs = weights.shape
        stride = max(int(layer.stride), 1)
        if layer.source == SEEN:
            shape, weights = (size, inputs, size, stride), weights.swapaxes(1, 2)
        else:
            shape = size, 1, size * inputs, stride * inputs
        stencil = Stencil(*shape, outputs // sets, layer.rectified, bool(layer.skip))
        parts = np.split(weights, sets, -1), np.split(self.biases[layer.name], sets)
        return stencil, convolution.pack(*parts, stencil)


def tuned(
    layers: Sequence[Layer], stored: Mapping[str, np.ndarray], told: Sequence[float], features: int
) -> Network:
    """The network for these `conditions`, and for the first so many features."""
    weights, biases = {}, {}
    for layer in layers:
        factors, bias = (stored[f"{layer.name}.{part}"] for part in ("weights", "bias"))
        if layer.rectified:
            tuning = stored[f"{layer.name}.tuning"].astype(np.float64)
            scale, shift = np.split((tuning * told).sum(axis=1), 2)
            factors, bias = factors * (1 + scale), bias * (1 + scale) + shift
        factors = factors[:, :, :features] if layer.source == SEEN else factors
        weights[layer.name] = factors.astype(np.float32)
        biases[layer.name] = bias.astype(np.float32)
    return Network(tuple(layers), weights, biases)
