"""Share out tiles as tasks. On a cluster a task is a run of tiles, which spares the scheduler, and
lets a worker decode once the blocks of the input that neighbours share.
"""

import uuid
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import cloudpickle
import xarray as xr

from nlxr.io.storage.location import Location
from nlxr.jobs.cluster.engines import Task
from nlxr.jobs.request import Request
from nlxr.jobs.tiles import TileFilter
from nlxr.tiling.windows import Region, Tiling, shifted

_LONGEST_RUN = 32
# With runs of one tile, a scheduler keeps this many threads busy, with time to spare.
_THREADS_FED = 100
# What a task may hold of an input that is in memory, or that Dask computes.
_CARRIED_BYTES = 64 * 2**20


def run_lengths(count: int, threads: int) -> Iterator[int]:
    """Runs shorten toward the end, so that all threads finish together."""
    shortest = max(1, min(threads // _THREADS_FED, count // threads))
    while count:
        length = min(max(count // (2 * threads), shortest), _LONGEST_RUN, count)
        yield length
        count -= length


@dataclass(frozen=True)
class _Run:
    # The TileFilter, pickled and compressed once for all runs: Dask hashes every byte of a task.
    packed: bytes
    # The number and window of each tile, and where its input lies in that of the run.
    tiles: Sequence[tuple[int, Region, Region]]
    # It is there while the run is wanted, from its first start on.
    mark: Location

    def __call__(self, source: xr.Dataset) -> None:
        tile_filter: TileFilter = cloudpickle.loads(zlib.decompress(self.packed))
        done = self._begin(tile_filter) if len(self.tiles) > 1 else ()
        for index, (number, window, within) in enumerate(self.tiles):
            with tile_filter.destination.reporting():
                if index and not self.mark.exists():
                    return
            if number not in done:
                tile_filter(number, window, source.isel(within))

    def _begin(self, tile_filter: TileFilter) -> set[int]:
        """The tiles that are done already, if this run is taken over from a worker that died."""
        tile_filter.check_wanted()
        with tile_filter.destination.reporting():
            if self.mark.exists():
                return set(tile_filter.receipts.read())
            self.mark.parent.make_folder()
            self.mark.write(b"")
        return set()


class Tasks:
    """The tasks for some tiles of a job."""

    def __init__(self, request: Request, tile_filter: TileFilter, tiling: Tiling) -> None:
        self._request, self._filter, self._tiling = request, tile_filter, tiling
        self._halo = tile_filter.plan.halo
        self._marks = tile_filter.receipts.folder.parent / f"runs-{uuid.uuid4().hex}"
        self._lengths = deque[int]()

    def singly(self, numbers: Sequence[int]) -> Iterator[Task]:
        for number in numbers:
            window = self._tiling[number]
            self._lengths.append(1)
            yield partial(self._filter, number, window), self._request.window(window, self._halo)

    def in_runs(self, numbers: Sequence[int], threads: int) -> Iterator[Task]:
        packed, start = zlib.compress(cloudpickle.dumps(self._filter)), 0
        for length in run_lengths(len(numbers), threads):
            for some in self._bounded(numbers[start : start + length]):
                self._lengths.append(len(some))
                yield self._run(packed, some)
            start += length

    def _bounded(self, numbers: Sequence[int]) -> Iterator[Sequence[int]]:
        """A task that brings its pixels along takes only a few neighbours in one row."""
        if not self._request.carries_pixels:
            yield numbers
            return
        across = self._tiling.count(list(self._tiling.steps)[-1])
        most = max(1, _CARRIED_BYTES // self._request.input_bytes(self._tiling.steps, self._halo))
        start = 0
        for at, number in enumerate(numbers):
            if at and (number != numbers[at - 1] + 1 or not number % across or at - start == most):
                yield numbers[start:at]
                start = at
        yield numbers[start:]

    def _run(self, packed: bytes, numbers: Sequence[int]) -> Task:
        windows = [self._tiling[number] for number in numbers]
        needs = [self._request.reach(window, self._halo) for window in windows]
        whole = {
            dim: slice(min(n[dim].start for n in needs), max(n[dim].stop for n in needs))
            for dim in needs[0]
        }
        within = [{dim: shifted(n[dim], -whole[dim].start) for dim in whole} for n in needs]
        tiles = list(zip(numbers, windows, within, strict=True))
        return _Run(packed, tiles, self._marks / str(numbers[0])), self._request.cut(whole)

    def ended(self) -> int:
        """How many tiles a task that has just ended had, supposing that they end in order."""
        return self._lengths.popleft()

    def call_off(self) -> None:
        """Have the runs that are under way stop after their tile."""
        with suppress(Exception):
            self._marks.remove()
