"""What a job will cost, from a survey of where it has data and from doing one tile of it here."""

import math
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from nlxr.filtering.plan import Plan
from nlxr.io.access.gdal import BLOCK_CACHE_BYTES
from nlxr.io.storage.location import Location
from nlxr.io.storage.retries import retried
from nlxr.io.writers.chunks import Chunks
from nlxr.io.writers.formats import Format
from nlxr.io.writers.writable import Writable
from nlxr.io.writers.zarr_store import ZarrStore
from nlxr.jobs import tiles
from nlxr.jobs.request import Request
from nlxr.noise.estimation.sampling import evenly_spread
from nlxr.scene.group import Group
from nlxr.tiling.blocks import read_power
from nlxr.tiling.windows import TILE, Region, Window

# A square this wide costs the same whether one of its pixels is valid or all.
_CELL = 16
# The survey ends when the first probes all find data, or so many in all do, or it has gone on long.
_FIRST_PROBES, _HITS, _MOST_PROBES, _SURVEY_SECONDS = 16, 40, 2000, 20
_CANDIDATES = 6
# Tracing allocations slows Python, which shows only in a tile that is quicker than this.
_QUICK_SECONDS = 1.5
# All the work of writing and checking a format, over that of storing a tile's chunks.
_WRITING = {"zarr": 1.5, "geotiff": 8.0, "netcdf": 4.0}
_WRITING_OTHERS = 8.0
# And that of decoding the input, which the trial finds in GDAL's cache.
_DECODING = 2.0
# What compressing a GeoTIFF, or assembling another format, holds at most.
_ASSEMBLY_BYTES = 160 * 2**20


@dataclass(frozen=True)
class Cost:
    tiles_seconds: float
    process_bytes: int
    thread_bytes: int


class _Probe(NamedTuple):
    group: Group
    window: Window


class _Trial(NamedTuple):
    seconds: float
    # Its input and its result, which a larger tile would have more of.
    held_bytes: int


def measure(
    request: Request, plan: Plan, output: Writable, steps: Mapping[str, int], format: Format
) -> Cost:
    import psutil
    from numba.core import event

    plan = replace(plan, extras={})
    sides = [min(steps[dim], TILE) for dim in request.dims]
    hits, misses = _survey([each.group.bound(request.source.variables) for each in plan.filters])
    filled, fullest = _extreme(hits or misses[:1], sides, wanted=1)
    window = _region(request, steps, fullest)
    writing = _WRITING.get(format.name, _WRITING_OTHERS) + _DECODING * request.is_read_by_gdal
    trial = partial(_trial, request, plan, output, writing)
    # A few pixels load the kernels.
    trial(_region(request, steps, (hits or misses)[0]))
    process = psutil.Process().memory_info().rss
    with event.install_recorder("numba:compile") as compiling:
        full, peak = _traced(partial(trial, window))
    if full.seconds < _QUICK_SECONDS or compiling.buffer:
        full = trial(window)

    # An empty tile still has to be read. Data cost what they add to that.
    empty = 0.0 if hits else full.seconds
    if hits and misses:
        least, emptiest = _extreme(misses, sides, wanted=0)
        empty = 0.0 if least else trial(_region(request, steps, emptiest)).seconds
    share = len(hits) / (len(hits) + len(misses))
    seconds = empty + (share * max(full.seconds - empty, 0) / filled if filled else 0)
    others = (dim for dim in steps if dim not in request.dims)
    slices = math.prod(request.source.sizes[dim] / steps[dim] for dim in others)

    # A larger tile is held whole, and filtered piece by piece.
    pieces = math.prod(steps[dim] for dim in request.dims) / math.prod(sides)
    thread = peak + int((pieces - 1) * 2 * full.held_bytes)
    if format.write:
        thread = max(thread, min(4 * output.nbytes({}), _ASSEMBLY_BYTES))
    if request.is_read_by_gdal:
        # The survey and the estimate of the noise have filled part of its cache.
        process += min(BLOCK_CACHE_BYTES, request.source.nbytes) // 2
    return Cost(seconds * slices * math.prod(plan.shape) / math.prod(sides), process, thread)


def _survey(groups: list[Group]) -> tuple[list[_Probe], list[_Probe]]:
    """Small squares, spread evenly over all images: those with data, and those without."""
    hits, misses = list[_Probe](), list[_Probe]()
    deadline = time.monotonic() + _SURVEY_SECONDS
    for probe in _probes(groups):
        (hits if _filled(probe) else misses).append(probe)
        enough = len(hits) >= (_HITS if misses else _FIRST_PROBES)
        if enough or (len(hits) + len(misses) >= _FIRST_PROBES and time.monotonic() > deadline):
            break
    return hits, misses


def _probes(groups: list[Group]) -> Iterator[_Probe]:
    images = [(group, place) for group in groups for place in group.slices]
    shape = groups[0].shape
    rows, columns = (-(-size // _CELL) for size in shape)
    for image, *cell in evenly_spread((len(images), rows, columns), _MOST_PROBES):
        group, place = images[image]
        spans = (slice(at * _CELL, (at + 1) * _CELL) for at in cell)
        yield _Probe(group, Window.of(place, next(spans), next(spans), shape))


def _filled(probe: _Probe) -> float:
    """The share of a window's cells that have a valid pixel."""
    (planes,) = retried(lambda: read_power(probe.group, [probe.window]))
    valid = ~np.isnan(planes).all(axis=0)
    for axis, size in enumerate(valid.shape):
        valid = np.logical_or.reduceat(valid, range(0, size, _CELL), axis)
    return float(valid.mean())


def _extreme(probes: list[_Probe], sides: list[int], wanted: float) -> tuple[float, _Probe]:
    """Of the tiles around the first probes, the one whose filled share is nearest to `wanted`."""
    found: dict[str, tuple[float, _Probe]] = {}
    for group, (place, *spans) in probes:
        starts = (
            min(span.start // side * side, size - side)
            for span, side, size in zip(spans, sides, group.shape, strict=True)
        )
        rows, columns = (slice(at, at + side) for at, side in zip(starts, sides, strict=True))
        tile = _Probe(group, Window(place, rows, columns))
        if str(tile.window) not in found:
            found[str(tile.window)] = (filled := _filled(tile)), tile
            if filled == wanted or len(found) == _CANDIDATES:
                break
    return min(found.values(), key=lambda each: abs(each[0] - wanted))


def _region(request: Request, steps: Mapping[str, int], tile: _Probe) -> Region:
    place, *spans = tile.window
    positions = dict(zip(map(str, tile.group.others), cast(tuple[int, ...], place), strict=True))
    if (dates := request.dates) and dates.history:
        # The first dates have less history than is typical.
        dim = str(dates.dim)
        positions[dim] = max(positions[dim], min(dates.history, request.source.sizes[dim] - 1))
    region = dict(zip(request.dims, spans, strict=True))
    for dim in steps.keys() - region.keys():
        start = positions[dim] // steps[dim] * steps[dim]
        region[dim] = slice(start, min(start + steps[dim], request.source.sizes[dim]))
    return region


def _trial(
    request: Request, plan: Plan, output: Writable, writing: float, window: Region
) -> _Trial:
    """Do what a task does, but store the tile in a temporary folder."""
    start = time.process_time()
    source = tiles.read(request.window(window, plan.halo))
    variables = tiles.filtered(plan, request.products, window, source)
    tiles.checksum(source, request.dims)
    images = {name: variables[name] for name in output.images}
    seconds = time.process_time() - start
    specks = {name: image[(slice(1),) * image.ndim] for name, image in images.items()}
    steps = dict.fromkeys(window.keys() - request.dims, 1)
    with suppress(OSError), tempfile.TemporaryDirectory() as folder:
        first, fixed, whole = (_storing(each, steps, folder) for each in (specks, specks, images))
        # Only what grows with the pixels is more in another format.
        seconds += first + writing * max(whole - fixed, 0)
    return _Trial(seconds, source.nbytes + sum(image.nbytes for image in images.values()))


def _storing(images: Mapping[str, xr.Variable], steps: Mapping[str, int], folder: str) -> float:
    start = time.process_time()
    arrays = {name: Chunks.of(str(n), images[name], steps, 3) for n, name in enumerate(images)}
    ZarrStore(Location(folder), arrays, lasting=False).put({}, images)
    return time.process_time() - start


def _traced(action: Callable[[], _Trial]) -> tuple[_Trial, int]:
    """Its result, and the most memory that it took."""
    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        return action(), tracemalloc.get_traced_memory()[1] - before
    finally:
        if not tracing:
            tracemalloc.stop()
