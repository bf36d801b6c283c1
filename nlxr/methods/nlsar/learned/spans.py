"""Which cells of each layer a part of the result depends on.

The cells lie on a grid that is fixed to the scene, so a value does not depend on its block.
"""

from collections.abc import Sequence

import numpy as np

from nlxr.methods.nlsar.learned.layers import SEEN, UP, Layer

# The first and the end of runs of rows or columns.
Span = tuple[np.ndarray, np.ndarray]
COARSEST = 8


def spans(
    layers: Sequence[Layer], start: np.ndarray | int, stop: np.ndarray | int
) -> dict[str, Span]:
    """For the pixels from `start` to `stop`: each layer's cells, and the pixels of the features."""
    start, stop = np.asarray(start), np.asarray(stop)
    found = {SEEN: (start - 1, stop)}
    for layer in reversed(layers):
        # Where no layer reads this one, it is an answer.
        first, end = found.get(layer.name, (start // 2, (stop + 1) // 2))
        if layer.stride == UP:
            first, end = first // 2 * 2, (end + 1) // 2 * 2
        found[layer.name] = first, end
        for name, (low, high) in reads(layer, (first, end)).items():
            known = found.get(name, (low, high))
            found[name] = np.minimum(known[0], low), np.maximum(known[1], high)
    return found


def reads(layer: Layer, span: Span) -> dict[str, Span]:
    """What a layer needs of others to make these cells."""
    first, end = span
    if layer.stride == UP:
        source = first // 2, (end + 1) // 2
    else:
        stride = int(layer.stride)
        source = first * stride - layer.padding, (end - 1) * stride - layer.padding + layer.size
    return ({layer.skip: span} if layer.skip else {}) | {layer.source: source}


def reach(layers: Sequence[Layer]) -> int:
    """The furthest pixel that any result depends on. A feature looks one pixel further ahead."""
    pixels = np.arange(COARSEST)
    first, end = spans(layers, pixels, pixels + 1)[SEEN]
    return int(max((pixels - first).max(), (end - pixels).max()))
