"""Tell solid areas of zeros, which are missing data, from the zeros of a dark surface."""

import numpy as np

from nlxr.kernels.windows import box, slide

# Solid: a square of zeros, or of missing pixels and at least a few zeros, ...
SQUARE = 5
FEW = 3
# ... or a straight line of zeros, ...
LINE = 14
# ... with the straight spikes that stick out of either, as along a ragged border.
SPIKE = LINE - 2

# Where clipping has scattered zeros all around, such shapes arise by chance, and only a square this
# large is solid. That is where, both down and across, so many neighbours within a radius differ.
LARGE_SQUARE, MANY = 12, 48
SCATTER_RADIUS, SCATTERED = 8, 26

REACH = max(SQUARE - 1 + SPIKE, LINE - 1)


def _over(image: np.ndarray, shape: tuple[int, int], combine: np.ufunc) -> np.ndarray:
    return slide(slide(image, shape[0], 0, combine), shape[1], 1, combine)


def _covered(corners: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The pixels of the rectangles whose top left `corners` are marked."""
    return _over(np.pad(corners, [(side - 1,) * 2 for side in shape]), shape, np.logical_or)


def solid_zeros(zero: np.ndarray, missing: np.ndarray) -> np.ndarray | None:
    """Which zeros are solid, or None if none is. Right wherever REACH pixels lie all round."""
    if np.count_nonzero(zero) < FEW:
        return None
    if (zero | missing).all() and _is_wide_rectangle(zero):
        return zero
    corners = {line: _over(zero, line, np.logical_and) for line in ((1, LINE), (LINE, 1))}
    corners[SQUARE, SQUARE] = _squares(zero, missing, SQUARE, FEW)
    found = [_covered(marks, shape) for shape, marks in corners.items() if marks.any()]
    if not found:
        return None
    seeds = np.logical_or.reduce(found) & zero
    down, across = seeds, seeds.copy()
    for grown, within in ((down, zero), (across.T, zero.T)):
        for _ in range(SPIKE):
            before = np.count_nonzero(grown)
            grown[1:] |= grown[:-1] & within[1:]
            grown[:-1] |= grown[1:] & within[:-1]
            if np.count_nonzero(grown) == before:
                break
    solid = down | across
    if (doubtful := solid & _scattered(zero, missing)).any():
        large = _covered(_squares(zero, missing, LARGE_SQUARE, MANY), (LARGE_SQUARE,) * 2)
        solid &= large | ~doubtful
    return solid


def _is_wide_rectangle(marked: np.ndarray) -> bool:
    rows, columns = (np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0))
    around = marked[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return min(around.shape) >= LINE and bool(around.all())


def _squares(zero: np.ndarray, missing: np.ndarray, side: int, fewest: int) -> np.ndarray:
    corners = _over(zero | missing, (side, side), np.logical_and)
    if corners.any():
        corners &= _over(zero.view(np.uint8), (side, side), np.add) >= fewest
    return corners


def _scattered(zero: np.ndarray, missing: np.ndarray) -> np.ndarray:
    changes = np.zeros((3, *zero.shape), np.uint16)
    changes[2] = ~missing
    changes[0, 1:] = (zero[1:] != zero[:-1]) & ~(missing[1:] | missing[:-1])
    changes[1, :, 1:] = (zero[:, 1:] != zero[:, :-1]) & ~(missing[:, 1:] | missing[:, :-1])
    around = np.pad(changes, [(0, 0), *[(SCATTER_RADIUS, SCATTER_RADIUS)] * 2])
    down, across, valid = box(around, SCATTER_RADIUS).astype(np.int32)
    # Beside missing pixels there are fewer neighbours to differ.
    return (np.minimum(down, across) * (2 * SCATTER_RADIUS + 1)) ** 2 >= SCATTERED**2 * valid
