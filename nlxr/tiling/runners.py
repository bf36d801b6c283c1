"""The three ways to run a block function: lazily, into memory, or for one window.

Each gives (planes, other dimensions..., rows, columns), with the same values bit for bit.
"""

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, cast

import numpy as np

from nlxr.planes import Planes
from nlxr.scene.group import Group
from nlxr.tiling.blocks import Block, BlockFunction, apply_to_slices, places, read_blocks
from nlxr.tiling.cutting import block_shape, most_pixels
from nlxr.tiling.windows import TILE, Place, Window, shifted, split


def run(function: BlockFunction, *groups: Group, threads: bool = True) -> Any:
    """Lazily if any group is lazy. Otherwise at once, on all cores or on the calling thread."""
    taken = [group.taking(function.sides) for group in groups]
    if any(group.lazy for group in groups):
        from nlxr.tiling.graph import map_overlap

        return map_overlap(function, taken)
    import dask.system
    import dask.threaded

    workers = (dask.config.get("num_workers", None) or dask.system.CPU_COUNT) if threads else 1
    tiles = _tiles(groups[0], function, workers)
    uncut = replace(function, longest=sys.maxsize)
    result = np.empty((function.depth, *groups[0].sizes.values()), np.float32)

    def fill(window: Window) -> None:
        planes = uncut(*_read(function, taken, window))
        result[:, *window.place, window.rows, window.columns] = planes

    if not threads:
        for window in tiles:
            fill(window)
        return result
    tasks = {("nlxr-tile", index): (partial(fill, tile),) for index, tile in enumerate(tiles)}
    # Always on threads: they share `result`, which a cluster's workers could not.
    dask.threaded.get(tasks, list(tasks))
    return result


def run_window(
    function: BlockFunction,
    group: Group,
    rows: slice,
    columns: slice,
    corner: Mapping[Hashable, int],
    dates: slice | None = None,
) -> Planes:
    """One window of every slice, on the calling thread. See `read_blocks` for `corner`.

    Of a function with a date axis, only these `dates` may be asked for, in whole runs.
    """
    taken = [group.taking(function.sides)]
    spans = {dim: shifted(span, corner.get(dim, 0)) for dim, span in _whole(group).items()}

    if dates:
        spans[function.dates] = dates

    def blocks(place: Place, _: Place) -> list[Block]:
        return _read(function, taken, Window(place, rows, columns), corner)

    return apply_to_slices(function, spans, blocks)


def run_slice(function: BlockFunction, group: Group, window: Window) -> Planes:
    """(planes, rows, columns) of one slice, whose place is whole numbers even along the dates."""
    place, date = list(window.place), 0
    for axis, dim in enumerate(group.others):
        if dim == function.dates:
            runs = function.runs(slice(0, group.sizes[dim]))
            run, date = divmod(cast(int, place[axis]), runs[0].stop)
            place[axis] = runs[run]
    taken = [group.taking(function.sides)]
    planes = function(*_read(function, taken, window._replace(place=tuple(place))))
    return planes[:, date] if planes.ndim == 4 else planes


def _whole(group: Group) -> dict[Hashable, slice]:
    return {dim: slice(0, group.sizes[dim]) for dim in group.others}


def _read(
    function: BlockFunction,
    groups: Sequence[Group],
    window: Window,
    corner: Mapping[Hashable, int] | None = None,
) -> list[Block]:
    seen = [window._replace(place=function.seen(window.place))]
    blocks = (read_blocks(g, seen, function.halo, corner, scheduler="synchronous") for g in groups)
    return [replace(block, place=window.place) for (block,) in blocks]


def _tiles(group: Group, function: BlockFunction, workers: int) -> list[Window]:
    slices, halo = places(_whole(group), function), function.halo
    if not slices or 0 in group.shape:
        return []
    if function.dates is None and function.longest == TILE:
        limits = most_pixels(halo, function.depth, workers), sys.maxsize
    else:
        # It knows its own memory best.
        limits = sys.maxsize, function.longest
    sides = block_shape(group.shape, len(slices), halo, workers, *limits)
    down, across = map(split, group.shape, sides)
    return [Window(*each) for each in product(slices, down, across)]


def active_client() -> Any:
    """The default Client, if there is one. There is none unless distributed is imported."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None
