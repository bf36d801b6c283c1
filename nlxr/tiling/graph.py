"""The lazy graph: pack each chunk, share halos with `map_overlap`, and apply a block function."""

import math
import pickle
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from nlxr.planes import Planes
from nlxr.scene.group import Group
from nlxr.tiling.blocks import Block, BlockFunction, apply_to_slices
from nlxr.tiling.windows import TILE, Place, padded, split

Chunks = tuple[tuple[int, ...], ...]

# Shorter chunks are joined, or their halos and tasks would cost more than their pixels.
SHORTEST = 128
# Long chunks are cut up, to keep all workers busy, only if there are no more than this many.
FEW_CHUNKS = 64


def working_chunks(chunks: Sequence[int], halo: int, cut: bool) -> tuple[int, ...]:
    """The chunks of one axis to filter by. Only the last may be shorter than the halo."""
    shortest = max(SHORTEST, 2 * halo)
    lengths, pending = [], 0
    for chunk in chunks:
        pending += chunk
        if cut and pending > 2 * max(TILE, shortest):
            pieces = split(pending, max(TILE, 2 * shortest))
            lengths += [piece.stop - piece.start for piece in pieces]
            pending = 0
        elif pending >= shortest:
            lengths.append(pending)
            pending = 0
    return (*lengths, pending) if pending else tuple(lengths)


def chunks_of(group: Group) -> Chunks:
    """The chunks of the group's first chunked variable, along `group.sizes`."""
    variables = (group.source[layer.variable] for layer in group.inputs)
    chunked = next((v.chunksizes for v in variables if v.chunks is not None), {})
    return tuple(
        chunked.get(dim) or tuple(s.stop - s.start for s in split(size, longest))
        for dim, size in group.sizes.items()
        for longest in [TILE if dim in group.dims else 1]
    )


def arranged(variable: xr.Variable, dims: Sequence[Hashable], chunks: Chunks) -> da.Array:
    """`variable` along `dims` in `chunks`, with an axis of one for each dimension it lacks."""
    present = {dim: sizes for dim, sizes in zip(dims, chunks, strict=True) if dim in variable.dims}
    array = da.asarray(variable.chunk(present).transpose(*present).data)
    if len(present) == len(dims):
        return array
    return array[tuple(slice(None) if dim in present else None for dim in dims)]


def map_overlap(function: BlockFunction, groups: Sequence[Group]) -> da.Array:
    """The result, in the chunks of the first lazy group. Each input chunk is computed once."""
    halo, dims = function.halo, list(groups[0].sizes)
    given = chunks_of(next((group for group in groups if group.lazy), groups[0]))
    cut = math.prod(map(len, given)) <= FEW_CHUNKS
    chunks = (
        *(
            _lengths(function.runs(slice(0, sum(n)))) if dim == function.dates else n
            for dim, n in zip(dims, given[:-2], strict=False)
        ),
        *(_at_most(working_chunks(n, halo, cut), function.widest, halo) for n in given[-2:]),
    )
    packed = [_with_history(function, group, chunks) for group in groups]
    recipes = [group.bound({}) for group in groups]
    result = da.map_overlap(
        partial(_apply, function, recipes, [np.cumsum((0, *lengths)) for lengths in chunks]),
        *packed,
        depth={len(dims) - 1: halo, len(dims): halo},
        boundary="none",
        trim=False,
        align_arrays=False,
        allow_rechunk=False,
        chunks=((function.depth,), *chunks),
        meta=np.empty((0,) * (len(dims) + 1), np.float32),
        name=f"nlxr-filter-{tokenize([array.name for array in packed], _identity(function))}",
    )
    return result.rechunk((-1, *given))


def _identity(function: BlockFunction) -> object:
    """Dask would go through a filter's thousands of offsets one by one, for every small job."""
    try:
        return pickle.dumps(function)
    except (AttributeError, TypeError, pickle.PicklingError):
        return function


def _lengths(spans: Sequence[slice]) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in spans)


def _at_most(chunks: Sequence[int], longest: int, halo: int) -> tuple[int, ...]:
    """Cut up the long chunks, but into no pieces that are shorter than the halo."""
    counts = (min(-(-chunk // longest), max(chunk // max(halo, 1), 1)) for chunk in chunks)
    pieces = (split(chunk, -(-chunk // count)) for chunk, count in zip(chunks, counts, strict=True))
    return tuple(length for spans in pieces for length in _lengths(spans))


def _with_history(function: BlockFunction, group: Group, chunks: Chunks) -> da.Array:
    """The packed group, with each run of dates led by its history."""
    if not function.history:
        return _packed(group, chunks, function.halo)
    axis = group.others.index(function.dates)
    whole = slice(0, sum(chunks[axis]))
    # In chunks as long as the history, each run is put together from two at most.
    joined = _lengths(split(whole.stop, function.history + chunks[axis][0]))
    packed = _packed(group, (*chunks[:axis], joined, *chunks[axis + 1 :]), function.halo)
    before = (slice(None),) * (axis + 1)
    runs = (packed[*before, *function.seen((run,))] for run in function.runs(whole))
    return da.concatenate([run.rechunk({axis + 1: -1}) for run in runs], axis + 1)


def _packed(group: Group, chunks: Chunks, halo: int) -> da.Array:
    arrays = [
        arranged(layer.select(group.source[layer.variable]), list(group.sizes), chunks)
        for layer in group.inputs
    ]
    recipe, spatial = group.bound({}), chunks[-2:]
    return da.map_blocks(
        partial(_pack, recipe, [len(lengths) - 1 for lengths in spatial], halo),
        *arrays,
        new_axis=0,
        chunks=((group.depth,), *chunks[:-2], *((*n[:-1], max(n[-1], halo)) for n in spatial)),
        meta=np.empty((0,) * (len(chunks) + 1), np.float32),
        name=f"nlxr-pack-{tokenize(recipe, halo, [array.name for array in arrays])}",
    )


def _pack(
    group: Group, last: Sequence[int], halo: int, *arrays: np.ndarray, block_id: Any
) -> Planes:
    # Dask would rechunk around a last chunk thinner than the halo; missing pixels widen it.
    margins = [
        (0, max(halo - size, 0) if index == final else 0)
        for size, index, final in zip(arrays[0].shape[-2:], block_id[-2:], last, strict=True)
    ]
    return padded(group.pack(arrays), margins)


def _apply(
    function: BlockFunction,
    groups: Sequence[Group],
    cuts: Sequence[np.ndarray],
    *chunks: Planes,
    block_id: Any = None,
) -> Planes:
    """Apply `function` to each slice of a chunk that came with its neighbours' edges."""
    halo = function.halo
    *others, rows, columns = (
        slice(*axis[index : index + 2].tolist())
        for axis, index in zip(cuts, block_id[1:], strict=True)
    )
    margins = []
    for span, size in zip((rows, columns), chunks[0].shape[-2:], strict=True):
        before = halo if span.start == 0 else 0
        margins.append((before, span.stop - span.start + 2 * halo - before - size))
    origin = rows.start, columns.start

    def blocks(place: Place, within: Place) -> list[Block]:
        within = tuple(slice(None) if isinstance(at, slice) else at for at in within)
        return [
            Block.unpacked(group, padded(chunk[:, *within], margins), origin, place)
            for group, chunk in zip(groups, chunks, strict=True)
        ]

    return apply_to_slices(function, dict(zip(groups[0].others, others, strict=True)), blocks)


def gather_lazily(
    gather: Callable[..., np.ndarray],
    results: Sequence[da.Array],
    carried: Sequence[xr.Variable],
    shape: tuple[int, ...],
    dtype: type,
) -> da.Array:
    """Apply `gather` chunk by chunk. It drops the results' planes and adds axes of `shape`."""
    chunks = results[0].chunks[1:]
    image = tuple(f"image{axis}" for axis in range(len(chunks)))
    bands = {f"band{axis}": size for axis, size in enumerate(shape)}
    arguments: list[Any] = []
    for number, result in enumerate(results):
        arguments += [result.rechunk((-1, *chunks)), (f"planes{number}", *image)]
    for variable in carried:
        arguments += [arranged(variable, variable.dims, chunks), image]
    return da.blockwise(
        partial(_unnested, gather),
        (*bands, *image),
        *arguments,
        new_axes=bands,
        align_arrays=False,
        meta=np.empty((0,) * (len(bands) + len(image)), dtype),
        token="nlxr-output",
    )


def _unnested(gather: Callable[..., np.ndarray], *blocks: Any) -> np.ndarray:
    # The dropped axis arrives as a list of its one chunk, which spares a concatenated copy.
    return gather(*(block[0] if isinstance(block, list) else block for block in blocks))
