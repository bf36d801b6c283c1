"""Read a bounded sample of a scene. Its positions depend on shape and valid area, not chunks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from nlxr.planes import Planes

WINDOW = 128
# The sample holds this many windows. Where data is scarce, up to MAX_PROBES are read to find it.
WINDOWS = 36
MAX_PROBES = 540

Box = tuple[int, int, int, int]
# Slice, row and column in the grid of windows.
Cell = tuple[int, int, int]
Reader = Callable[[list[tuple[Any, slice, slice]]], Sequence[Planes]]


@dataclass(frozen=True)
class Sample:
    """Windows of a scene: (planes, windows, rows, columns) as stored, NaN where missing."""

    planes: np.ndarray
    boxes: tuple[Box, ...]
    shape: tuple[int, int]
    # For each window, the number of its date or other slice.
    dates: tuple[int, ...]


def sample(read_many: Reader, slices: Sequence[Any], shape: tuple[int, int], area: Box) -> Sample:
    """Sample `area` of an image of `shape`, over all of its `slices`."""
    top, left, rows, columns = area
    grid = (len(slices), -(-rows // WINDOW), -(-columns // WINDOW))

    def box(cell: Cell) -> Box:
        row, column = cell[1] * WINDOW, cell[2] * WINDOW
        return top + row, left + column, min(WINDOW, rows - row), min(WINDOW, columns - column)

    def request(cell: Cell) -> tuple[Any, slice, slice]:
        row, column, height, width = box(cell)
        return slices[cell[0]], slice(row, row + height), slice(column, column + width)

    size = (min(WINDOW, rows), min(WINDOW, columns))
    valid: dict[Cell, int] = {}
    kept: dict[Cell, Planes] = {}
    probes = evenly_spread(grid, 4 * MAX_PROBES)
    while len(valid) < MAX_PROBES and sum(map(valid.__getitem__, kept)) < _enough(size):
        # Data lies beside data, but half the probes keep looking elsewhere.
        beside = [near for cell in kept for near in _neighbours(cell, grid) if near not in valid]
        batch = list(dict.fromkeys(beside))[: WINDOWS // 2]
        taken = {*valid, *batch}
        batch += islice((cell for cell in probes if cell not in taken), WINDOWS - len(batch))
        if not batch:
            break
        for cell, planes in zip(batch, read_many([request(cell) for cell in batch]), strict=True):
            valid[cell], kept[cell] = int(np.count_nonzero(~np.isnan(planes[0]))), planes
        fullest = sorted(kept, key=lambda cell: -valid[cell])[:WINDOWS]
        kept = {cell: kept[cell] for cell in fullest if valid[cell] or cell == fullest[0]}

    order = sorted(kept)
    stack = stacked([kept[cell] for cell in order], size)
    return Sample(stack, tuple(map(box, order)), shape, tuple(cell[0] for cell in order))


def stacked(windows: Sequence[Planes], size: Sequence[int]) -> np.ndarray:
    """(planes, windows, rows, columns), with missing pixels where a window is smaller."""
    stack = np.full((len(windows[0]), len(windows), *size), np.nan, np.float32)
    for index, planes in enumerate(windows):
        stack[:, index, : planes.shape[1], : planes.shape[2]] = planes
    return stack


def _enough(size: tuple[int, int]) -> int:
    return WINDOWS * size[0] * size[1] // 2


def evenly_spread(grid: Cell, most: int) -> Iterator[Cell]:
    """Up to `most` cells, in an order whose every beginning covers the grid evenly."""
    # Steps by the powers of the plastic number fill a plane evenly; the golden ratio, a line.
    steps = (0.6180339887498949, 0.7548776662466927, 0.5698402909980532)
    points = (0.5 + np.arange(most)[:, None] * steps) % 1
    cells = dict.fromkeys((s, r, c) for s, r, c in (points * grid).astype(int).tolist())
    yield from cells
    if np.prod(grid) <= most:
        every = product(range(grid[0]), range(grid[1]), range(grid[2]))
        yield from (cell for cell in every if cell not in cells)


def _neighbours(cell: Cell, grid: Cell) -> Iterator[Cell]:
    index, row, column = cell
    for r, c in ((row - 1, column), (row, column - 1), (row, column + 1), (row + 1, column)):
        if 0 <= r < grid[1] and 0 <= c < grid[2]:
            yield index, r, c
