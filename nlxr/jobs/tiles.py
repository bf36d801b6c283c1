"""One tile of a job: how large it is, and the task that reads, filters and writes it."""

import math
import sys
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import xarray as xr

from nlxr.errors import NlxrError
from nlxr.filtering.plan import Plan
from nlxr.io.destination import Destination
from nlxr.io.storage.retries import cause, is_storage_failure, retried
from nlxr.io.writers.checksums import Checksum
from nlxr.io.writers.writable import masked, owns
from nlxr.io.writers.zarr_store import ZarrStore
from nlxr.jobs.receipts import Receipt, Receipts
from nlxr.jobs.state import pixel_digest
from nlxr.products.adding import with_products
from nlxr.tiling.windows import TILE, Region, shifted

_SHORTEST = 128
_TILE_BYTES = 64 * 2**20
# With this many tiles for each thread, the wait for the last one no longer matters.
_PLENTY = 8

_warm: set[str] = set()
_warming = threading.Lock()


class InputChanged(NlxrError):
    """The input no longer has the pixels that a finished tile was made from."""


def tile_shape(
    shape: tuple[int, int],
    slices: int,
    halo: int,
    pixel_bytes: int,
    threads: int,
    striped: bool,
    widest: int = sys.maxsize,
) -> tuple[int, int]:
    """The largest tiles that fit in memory, or smaller ones if they would end the job sooner."""
    side = TILE if TILE**2 * pixel_bytes <= _TILE_BYTES else TILE // 2
    # A file stored row by row is decoded at its full width for every tile.
    wide = side * max(1, min(4, _TILE_BYTES // (side**2 * pixel_bytes))) if striped else side
    side, wide = min(side, widest), min(wide, widest)
    fewest = math.ceil(shape[0] / side), math.ceil(shape[1] / wide)
    if slices * fewest[0] * fewest[1] >= _PLENTY * threads:
        return min(side, shape[0]), min(wide, shape[1])

    def sides(size: int, longest: int) -> set[int]:
        counts = range(math.ceil(size / longest), max(1, size // _SHORTEST) + 1)
        return {min(size, math.ceil(size / count / 16) * 16) for count in counts}

    def duration(tile: tuple[int, int]) -> tuple[int, tuple[int, int]]:
        count = slices * math.ceil(shape[0] / tile[0]) * math.ceil(shape[1] / tile[1])
        return math.ceil(count / threads) * (tile[0] + 2 * halo) * (tile[1] + 2 * halo), tile

    tiles = ((rows, columns) for rows in sides(shape[0], side) for columns in sides(shape[1], wide))
    return min(tiles, key=duration)


def read(source: xr.Dataset) -> xr.Dataset:
    try:
        return retried(lambda: source.compute(scheduler="synchronous"))
    except Exception as error:
        if isinstance(error, NlxrError) or not is_storage_failure(error):
            raise
        raise NlxrError(
            f"Cannot read the input ({cause(error)}): check it, then run the same command again."
        ) from error


def checksum(source: xr.Dataset, dims: tuple) -> str:
    return pixel_digest(item for item in source.variables.items() if set(dims) <= {*item[1].dims})


def verify(expected: str, dims: tuple[str, str], source: xr.Dataset) -> None:
    if checksum(read(source), dims) != expected:
        raise InputChanged("The input has changed.")


@dataclass(frozen=True)
class TileFilter:
    """What all the tiles of a job share. It holds no pixels and nothing open."""

    plan: Plan
    products: tuple[str, ...]
    destination: Destination
    store: ZarrStore
    receipts: Receipts
    # Set on a cluster: names the kernels that each worker process is to compile once.
    kernels: str | None

    def __call__(self, number: int, window: Region, source: xr.Dataset) -> None:
        """`source` is the window and its halo, not yet read."""
        self.check_wanted()
        source = read(source)
        if self.kernels:
            self._warm_up(self.kernels, source)
        variables = filtered(self.plan, self.products, window, source)
        images = {
            name: masked(variables[name])
            for name in self.store.arrays
            if owns(window, variables[name].dims)
        }
        self.check_wanted()
        with self.destination.reporting():
            written = sum(retried(lambda: self.store.put(window, images)).values(), Checksum())
            self.receipts.add(Receipt(number, checksum(source, self.plan.dims), written))

    def check_wanted(self) -> None:
        """Without this, a worker on another disk would write its tile where no one looks."""
        folder = self.receipts.folder
        if not folder.is_remote and not folder.exists():
            raise NlxrError(
                f"A worker cannot see {self.destination.work}: write to a file system that "
                "all workers share, or to an object store."
            )

    def _warm_up(self, kernels: str, source: xr.Dataset) -> None:
        with _warming:
            if kernels not in _warm:
                warm_up(self.plan, source)
                _warm.add(kernels)


def warm_up(plan: Plan, source: xr.Dataset) -> None:
    """Compile or load the kernels, on a few pixels."""
    few = source.isel({dim: slice(0, 8) for dim in plan.dims})
    rows, columns = (slice(0, few.sizes[dim]) for dim in plan.dims)
    plan.filter_window(few, rows, columns, {})


def filtered(
    plan: Plan, products: tuple[str, ...], tile: Region, source: xr.Dataset
) -> Mapping[Hashable, xr.Variable]:
    """The variables of one tile, from that tile of the input with its halo."""
    tile = {dim: shifted(span, plan.origin.get(dim, 0)) for dim, span in tile.items()}
    margins = dict.fromkeys(plan.dims, plan.halo)
    dates = None
    if plan.dates:
        margins[plan.dates.dim], dates = plan.dates.history or 0, tile[str(plan.dates.dim)]
    corner: dict[Hashable, int] = {
        dim: max(span.start - margins.get(dim, 0), 0) for dim, span in tile.items()
    }
    rows, columns = (tile[str(dim)] for dim in plan.dims)
    window, images = plan.filter_window(source, rows, columns, corner, dates)
    if products:
        return with_products(plan.labelled(window, images), products, plan.dims).variables
    return {**window.variables, **images}
