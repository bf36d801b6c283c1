"""A map of looks, as the stages take it: relative to the looks that they were fitted to.

Every stage is written so that relative looks of exactly 1 change no digit. A block that has no
others can then do without the map, and its values still do not depend on where it was cut.
"""

import functools

import numpy as np

from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout

# Within these bounds, sums weighted by the looks fit in float32.
FEWEST, MOST = 2.0**-10, 2.0**6


def relative(looks: np.ndarray | None, typical: float, layout: Layout) -> np.ndarray | None:
    """A plane for each channel, or one for a full matrix; None if all looks are typical."""
    if looks is None:
        return None
    ratios = looks[: 1 if layout.full else layout.channels].astype(np.float32) / np.float32(typical)
    return None if (ratios == 1).all() else np.clip(ratios, FEWEST, MOST)


def roughness(looks: np.ndarray) -> np.ndarray:
    """The variance of the speckle over the typical one, in the mean of the channels."""
    return functools.reduce(np.add, 1 / looks) / len(looks)


def deviation(
    layout: Layout, speckle: Speckle, estimate: np.ndarray, looks: np.ndarray | None
) -> np.ndarray:
    """Of the speckle in the mean of the channels' ratios. Coherent channels share theirs."""
    shared = np.float32(0 if layout.full else sum(abs(value) ** 2 for value in speckle.coherence))
    if layout.full:
        roots = np.sqrt(np.maximum(estimate[: layout.channels], np.finfo(np.float32).tiny))
        for (i, j), at in layout.pairs.items():
            most = roots[i] * roots[j]
            real, imaginary = np.clip(estimate[at : at + 2], -most, most) / most
            shared = shared + (real * real + imaginary * imaginary)
    variance = (layout.channels + 2 * shared) / np.float32(layout.channels**2 * speckle.looks)
    return np.sqrt(variance if looks is None else variance * roughness(looks))
