"""The non-local search: every candidate estimate of every pixel, tile by tile."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from nlxr.kernels import candidates, jit, similarity
from nlxr.kernels.scaling import scaled
from nlxr.kernels.simd import Array, Trace
from nlxr.kernels.tile import WIDEST_VECTOR, Tile
from nlxr.kernels.windows import crop
from nlxr.planes import Layout

Offset = tuple[int, int]


@dataclass(frozen=True)
class Estimate:
    planes: np.ndarray
    noise: np.ndarray  # The candidates' share of the input's variance, were samples independent.
    label: np.ndarray  # The leading candidate, as an index into (guides, rings, patches).


def search(
    samples: np.ndarray,
    guides: Sequence[np.ndarray],
    curves: np.ndarray,
    layout: Layout,
    rings: Sequence[Sequence[Offset]],
    patches: tuple[int, ...],
    looks: float,
    select: bool,
    relative_looks: np.ndarray | None = None,
    exponent: int = 0,
) -> Estimate:
    """Estimate the interior of `samples`, which has the search and patch radii to spare.

    Each ring lists one offset of every opposite pair, pointing down or right. Each guide has the
    shape of `samples` and one more plane, and a row of `curves` for each patch size. Nothing
    may be NaN. `relative_looks` are maps that multiply `looks`, for all channels or for each;
    every guide then ends with a spread for each map. The samples are summed times 2^`exponent`.
    """
    radius = max(max(down, abs(across)) for ring in rings for down, across in ring)
    rows, columns, group = _tuning(layout)
    maps = samples[:0] if relative_looks is None else relative_looks
    tile = Tile(layout, patches, radius, select, rows, columns, len(maps))
    work = _Workspace(tile, rings, group, exponent)
    height, width = (side - 2 * tile.halo for side in samples.shape[1:])
    result = np.empty((layout.planes + 2, height, width), np.float32)
    for (top, bottom), (left, right) in product(
        cuts(height, rows, 1), cuts(width, columns, WIDEST_VECTOR)
    ):
        window = np.s_[:, top : bottom + 2 * tile.halo, left : right + 2 * tile.halo]
        target = result[:, top:bottom, left:right]
        if crop(guides[0][window][layout.planes], tile.halo).any():
            parts = [guide[window] for guide in guides]
            work.estimate(samples[window], maps[window], parts, curves, looks, target)
        else:
            target[:-2], target[-2], target[-1] = crop(samples[window], tile.halo), 1, 0
    return Estimate(result[:-2], result[-2], result[-1])


def _tuning(layout: Layout) -> tuple[int, int, int]:
    """A tile's rows and columns, and the offsets per pass over its sums. No value depends on them.

    Large tiles waste less on their halo; many planes need small ones to stay within about 8 MB
    of cache, which may be all that a core gets on a shared machine.
    """
    if layout.planes <= 2:
        return 128, 128, 4
    if layout.planes <= 9:
        return 64, 128, 4
    return (64, 64, 8) if layout.planes <= 16 else (32, 64, 12)


def cuts(length: int, most: int, multiple: int) -> list[tuple[int, int]]:
    """Nearly equal pieces: a thin last one would be mostly halo."""
    pieces = -(-length // most)
    step = -(-length // (pieces * multiple)) * multiple
    return [(start, min(start + step, length)) for start in range(0, length, step)]


class _Workspace:
    """The memory of one tile, used again for the next."""

    def __init__(
        self, tile: Tile, rings: Sequence[Sequence[Offset]], group: int, exponent: int
    ) -> None:
        self.tile, self.exponent = tile, exponent
        patches, planes = len(tile.patches), tile.layout.planes
        self.guide = jit.aligned_zeros(planes + 1 + tile.maps, tile.height, tile.pitch)
        self.samples = jit.aligned_zeros(tile.samples + bool(tile.maps), tile.height, tile.pitch)
        self.distances = jit.aligned_zeros(group, tile.plane)
        self.strip = jit.aligned_zeros(tile.height, patches + 1, WIDEST_VECTOR)
        self.weights = jit.aligned_zeros(group, patches, tile.plane)
        self.sums = jit.aligned_zeros(tile.rows * tile.columns * patches * tile.moments)
        self.blend = jit.aligned_zeros(tile.rows, candidates.BLEND_HEADER + planes, tile.columns)
        self.rings = len(rings)
        offsets: list[Offset] = []
        passes, neighbours = [], []
        for index, ring in enumerate(rings):
            parts = np.array_split(np.array(ring), -(-len(ring) // group))
            for part in parts:
                passes.append((len(offsets), len(part), index + 1 if part is parts[-1] else 0))
                for slot, (down, across) in enumerate(part):
                    offsets.append((down, across))
                    shift, stored = down * tile.pitch + across, slot * patches * tile.plane
                    # The weight of a pair is stored at its upper pixel, and serves both.
                    neighbours += [(shift, stored), (-shift, stored - shift)]
        self.schedule = [np.array(table, np.int64) for table in (passes, offsets, neighbours)]

    def estimate(
        self,
        samples: np.ndarray,
        maps: np.ndarray,
        guides: list[np.ndarray],
        curves: np.ndarray,
        looks: float,
        target: np.ndarray,
    ) -> None:
        tile, halo = self.tile, self.tile.halo
        planes, patches = tile.layout.planes, len(tile.patches)
        height, width = samples.shape[1:]
        rows, columns = height - 2 * halo, width - 2 * halo
        filled = np.s_[:, :height, tile.left - halo : tile.left - halo + width]
        stored, channels = self.samples[filled], tile.layout.channels
        scaled(samples, self.exponent, out=stored[:planes])
        np.square(stored[:channels], out=stored[planes : planes + channels])
        if tile.maps:
            variances = np.divide(1, maps, out=stored[planes + channels : -1])
            stored[-1] = tile.maps / sum(variances)
        self.blend[:] = 0
        memory = [self.guide, self.samples, self.distances, self.strip]
        memory += [self.weights, self.sums, self.blend]
        for index, guide in enumerate(guides):
            self.guide[filled] = guide
            last = index == len(guides) - 1
            counts = np.array([rows, columns, len(self.schedule[0]), last], np.int64)
            labels = (index * self.rings + np.arange(self.rings)) * patches
            numbers = np.array([looks, *labels], np.float32)
            jit.run(_sweep, tile, counts, *self.schedule, numbers, curves[index], *memory)
        state = self.blend.swapaxes(0, 1)[:, :rows, :columns]
        scaled(state[candidates.BLEND_HEADER :], -self.exponent, out=target[:-2])
        target[-2], target[-1] = state[candidates.NOISE], state[candidates.BEST_LABEL]


def _sweep(
    trace: Trace,
    tile: Tile,
    counts: Array,
    passes: Array,
    offsets: Array,
    neighbours: Array,
    numbers: Array,
    curves: Array,
    guide: Array,
    samples: Array,
    distances: Array,
    strip: Array,
    weights: Array,
    sums: Array,
    blend: Array,
) -> None:
    """All windows and patch sizes of one guide."""
    extent = counts.integer(0), counts.integer(1)
    guide, samples = guide + tile.origin, samples + tile.origin
    distances, weights = distances + tile.origin, weights + tile.origin
    candidates.start(trace, tile, extent, samples, sums)
    for step in trace.range(0, counts.integer(2)):
        first, count, closed_ring = (passes.integer(3 * step + k) for k in range(3))
        pairs = offsets + 2 * first
        similarity.compare(trace, tile, extent, pairs, count, guide, curves, distances)
        for slot in trace.range(0, count):
            offset = pairs.integer(2 * slot), pairs.integer(2 * slot + 1)
            source = distances + slot * tile.plane
            target = weights + slot * (len(tile.patches) * tile.plane)
            similarity.weigh(trace, tile, extent, offset, source, curves, strip, target)
        these = neighbours + 4 * first
        candidates.accumulate(trace, tile, extent, these, 2 * count, samples, weights, sums)
        with trace.when(closed_ring):
            looks, label = numbers.broadcast(0), numbers.broadcast(closed_ring)
            candidates.aggregate(trace, tile, extent, looks, label, samples, sums, blend)
    with trace.when(counts.integer(3)):
        candidates.finish(trace, tile, extent, samples, blend)
