"""Into how many blocks to cut a scene that is in memory. Every cut pays for two halos."""

import numpy as np

from nlxr.tiling.windows import TILE

# What each doubling of the busy threads may cost, and what evening out their shares may.
_PER_DOUBLING, _FOR_BALANCE = 1.14, 1.05
# Later stages see less of the halo. Each block also has a fixed cost, here as a margin.
_HALO_FILTERED, _FIXED_MARGIN = 0.75, 4
_SHORTEST = 128
# The working memory of all threads together, and that of a block for each pixel of each plane.
_MEMORY, _BYTES = 3 * 2**30, 48
# In a block with this many halos to a side, a larger one would save little.
_HALOS = 24


def most_pixels(halo: int, depth: int, threads: int) -> int:
    """The largest block, with its halo: a tile, or more if that pays and memory allows."""
    affordable = _MEMORY // (threads * _BYTES * (depth + 1))
    return max((TILE + 2 * halo) ** 2, min((_HALOS * halo) ** 2, affordable))


def block_shape(
    shape: tuple[int, int], slices: int, halo: int, threads: int, pixels: int, longest: int
) -> tuple[int, int]:
    """The sides that end the work soonest, among those that add little to it.

    A block has at most `pixels` with its halo, and no side over `longest` without it.
    """
    sides = (
        np.unique(-(-size // np.arange(1, -(-size // min(_SHORTEST, longest)) + 1)))
        for size in shape
    )
    rows, columns = (each.ravel() for each in np.meshgrid(*sides, indexing="ij"))
    fits = (rows + 2 * halo) * (columns + 2 * halo) <= pixels
    fits &= np.maximum(rows, columns) <= longest
    margins = 2 * (_HALO_FILTERED * halo + _FIXED_MARGIN)
    count = slices * -(-shape[0] // rows) * -(-shape[1] // columns)
    each = (rows + margins) * (columns + margins)
    work, wait = count * each, -(-count // threads) * each
    worthwhile = work[-1] * _PER_DOUBLING ** np.log2(np.minimum(count, threads))
    fits &= work <= np.maximum(worthwhile, _FOR_BALANCE * work[fits].min())
    best = np.where(fits, wait * work, np.inf).argmin()
    return int(rows[best]), int(columns[best])
