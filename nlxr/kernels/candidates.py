"""Weighted sums over a growing window, and the estimates that they give.

The sums are stored vector by vector, in the order that the loops visit them, and the blend row by
row. With maps of looks, a sample's weight is multiplied by its relative looks, which follow the
sample planes: that is the most likely mean.
"""

import functools
import operator
from collections.abc import Iterator
from itertools import product

import numpy as np

from nlxr.kernels.jit import registers
from nlxr.kernels.simd import Array, Index, Mask, Trace, Variable, Vector
from nlxr.kernels.tile import Tile

# What the blend holds for each pixel, ahead of the weighted sum of the estimates' planes.
TOTAL, OWN, NOISE, BEST_MERIT, BEST_LABEL, BLEND_HEADER = range(6)

# Half the trust is gone when the samples vary 1 + 1 / DISTRUST times as much as speckle would.
DISTRUST = 0.85
# Risk, in units of the input's variance, is the noise left, the bias of mixing unlike samples,
HETEROGENEITY_RISK = 1.0
# and a bias too small for the samples to reveal.
LEAST_RISK = 0.002

_TINY = float(np.finfo(np.float32).tiny)


def _vectors(
    trace: Trace, tile: Tile, extent: tuple[Index, Index]
) -> Iterator[tuple[Index, Index]]:
    """Each vector's place in a plane, and the number of pixels that come before it."""
    for row in trace.range(0, extent[0]):
        for column in trace.range(0, extent[1], trace.lanes):
            yield row * tile.pitch + column, row * tile.columns + column


def _by_looks(tile: Tile, value: Vector, sample: Array) -> Vector:
    return value * sample[tile.samples * tile.plane] if tile.maps else value


def start(
    trace: Trace, tile: Tile, extent: tuple[Index, Index], samples: Array, sums: Array
) -> None:
    """Begin with each pixel alone, at weight 1."""
    for at, pixel in _vectors(trace, tile, extent):
        one = trace.vector(1)
        own = [one, one, *(samples[at + k * tile.plane] for k in range(tile.samples))]
        target = sums + pixel * (len(tile.patches) * tile.moments)
        for place, value in enumerate(own * len(tile.patches)):
            target[place * trace.lanes] = _by_looks(tile, value, samples + at)


def accumulate(
    trace: Trace,
    tile: Tile,
    extent: tuple[Index, Index],
    neighbours: Array,
    count: Index,
    samples: Array,
    weights: Array,
    sums: Array,
) -> None:
    """Add `count` neighbours, each given by where its sample and its weights lie.

    These are the sums in equations 14, 16 and 19 of the NL-SAR paper.
    """
    # A batch goes along a whole row, so that its few planes stay in the first-level cache.
    batches = _batches(len(tile.patches), tile.moments)
    for row, (patches, moments) in ((r, b) for r in trace.range(0, extent[0]) for b in batches):
        pairs = list(product(patches, moments))
        if len(moments) > len(patches):
            pairs.sort(key=operator.itemgetter(1))
        places = {(p, m): (p * tile.moments + m) * trace.lanes for p, m in pairs}
        for column in trace.range(0, extent[1], trace.lanes):
            at = row * tile.pitch + column
            stored = sums + (row * tile.columns + column) * (len(tile.patches) * tile.moments)
            running = {key: Variable(stored[place]) for key, place in places.items()}
            for neighbour in trace.range(0, count):
                sample = samples + (at + neighbours.integer(2 * neighbour))
                weight = weights + (at + neighbours.integer(2 * neighbour + 1))
                for (p, m), total in running.items():
                    w = _by_looks(tile, weight[p * tile.plane], sample)
                    value = sample[(m - 2) * tile.plane] if m >= 2 else weight[p * tile.plane]
                    total.set(w.times_plus(value, total.get()) if m else w + total.get())
            for key, place in places.items():
                stored[place] = running[key].get()


def _batches(patches: int, moments: int) -> list[tuple[range, range]]:
    """Sums that stay in registers while all the neighbours pass, chosen for the fewest loads."""

    def pieces(length: int, count: int) -> list[range]:
        return [range(k * length // count, (k + 1) * length // count) for k in range(count)]

    def fits(batch: tuple[range, range]) -> bool:
        shorter, longer = sorted(map(len, batch))
        return shorter * longer + shorter + 1 <= registers()

    splits = (
        list(product(pieces(patches, a), pieces(moments, b)))
        for a, b in product(range(1, patches + 1), range(1, moments + 1))
    )
    return min(
        (split for split in splits if all(map(fits, split))),
        key=lambda split: sum(len(p) + len(m) + 2 for p, m in split),
    )


def aggregate(
    trace: Trace,
    tile: Tile,
    extent: tuple[Index, Index],
    looks: Vector,
    first_label: Vector,
    samples: Array,
    sums: Array,
    blend: Array,
) -> None:
    """Reduce the bias of this window's estimate for each patch size, and add it to the blend.

    The estimate is equation 15 of the NL-SAR paper, with `own` for its alpha, and `noise` is one
    over equation 20.
    """
    lanes, planes = trace.lanes, tile.layout.planes

    def updated(earlier: Vector, addition: Vector, factor: Vector | float, leads: Mask) -> Vector:
        if tile.select:
            return leads.choose(addition * factor, earlier)
        return addition.times_plus(factor, earlier)

    for at, pixel in _vectors(trace, tile, extent):
        state = _state(tile, blend, pixel)
        header = [state[k * tile.columns] for k in range(BLEND_HEADER)]
        stored = sums + pixel * (len(tile.patches) * tile.moments)
        shares = []
        for patch, size in enumerate(tile.patches):
            moments = stored + patch * tile.moments * lanes
            trust = _trust(tile, moments, looks)
            share, own = trust / moments[0], 1 - trust
            # As a share of the variance of the pixel's own value.
            twice = _by_looks(tile, trace.vector(2), samples + at)
            squared = _by_looks(tile, moments[lanes], samples + at)
            noise = (share * share).times_plus(squared, own * share.times_plus(twice, own))
            if tile.select:
                merit, vote = 1 / noise, trace.vector(1)
            else:
                # Larger patches judge likeness more surely than the noise they leave shows.
                confidence = size / (noise + own.times_plus(HETEROGENEITY_RISK, LEAST_RISK))
                merit = vote = confidence * confidence
            leads = merit > header[BEST_MERIT]
            header[BEST_MERIT] = leads.choose(merit, header[BEST_MERIT])
            header[BEST_LABEL] = leads.choose(first_label + patch, header[BEST_LABEL])
            for k, value in ((TOTAL, 1.0), (OWN, own), (NOISE, noise)):
                header[k] = updated(header[k], vote, value, leads)
            shares.append((vote * share, leads))
        for k, value in enumerate(header):
            state[k * tile.columns] = value
        for plane in range(planes):
            total = state[(BLEND_HEADER + plane) * tile.columns]
            for patch, (share, leads) in enumerate(shares):
                weighted_sum = stored[(patch * tile.moments + 2 + plane) * lanes]
                total = updated(total, share, weighted_sum, leads)
            state[(BLEND_HEADER + plane) * tile.columns] = total


def finish(
    trace: Trace, tile: Tile, extent: tuple[Index, Index], samples: Array, blend: Array
) -> None:
    """Turn the blend's sums of the noise and of the planes into means."""
    for at, pixel in _vectors(trace, tile, extent):
        state = _state(tile, blend, pixel)
        total, own = state[TOTAL * tile.columns], state[OWN * tile.columns]
        state[NOISE * tile.columns] = state[NOISE * tile.columns] / total
        for plane in trace.range(0, tile.layout.planes):
            place = (plane + BLEND_HEADER) * tile.columns
            state[place] = (own * samples[at + plane * tile.plane] + state[place]) / total


def _state(tile: Tile, blend: Array, pixel: Index) -> Array:
    column = pixel & (tile.columns - 1)
    return blend + ((pixel - column) * (BLEND_HEADER + tile.layout.planes) + column)


def _trust(tile: Tile, moments: Array, looks: Vector) -> Vector:
    """The share of the estimate that is the weighted mean; the rest is the pixel's own value.

    With `tile.select` it is 1 - alpha, by equations 16 and 17 of the NL-SAR paper.
    """
    lanes, ratios = moments.trace.lanes, []
    for channel in range(tile.layout.channels):
        powers = moments[(2 + channel) * lanes]
        squares = moments[(2 + tile.layout.planes + channel) * lanes]
        # The samples' variance, over what speckle alone would give them.
        ratio = (squares * moments[0] / (powers * powers).at_least(_TINY) - 1) * looks
        if tile.maps:
            ratio *= moments[0] / moments[(tile.moments - tile.maps + channel % tile.maps) * lanes]
        ratios.append(ratio)
    worst = functools.reduce(Vector.at_least, ratios)
    if tile.select:
        return 1 / worst.at_least(1)
    # The worst of several noisy ratios is too high, so it is tempered by their mean.
    mean = functools.reduce(operator.add, ratios) * (1 / len(ratios))
    ratio = worst if len(ratios) == 1 else (mean * 2 + worst) * (1 / 3)
    excess = (ratio - 1).at_least(0) * DISTRUST
    return 1 / excess.times_plus(excess, 1)
