"""Where tiles run: on this machine's threads, or on the workers of a Dask cluster."""

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol

import xarray as xr

from nlxr.errors import NlxrError

Task = tuple[Callable[[xr.Dataset], None], xr.Dataset]
"""A function, and the window of the input that it is called with."""

_TASKS_PER_THREAD = 64


class ClusterError(NlxrError):
    """The cluster cannot run tiles, whatever the scene."""


class Engine(Protocol):
    @property
    def threads(self) -> int:
        """How many tiles can run at once."""

    def run(self, tasks: Iterable[Task], finished: Callable[[], None]) -> None:
        """Run the tasks, a bounded number at a time, and call `finished` after each."""


class Threads:
    """Dask's threaded scheduler. The kernels release the GIL."""

    def __init__(self, workers: int | None = None) -> None:
        from dask.system import CPU_COUNT

        self.threads = workers or CPU_COUNT

    def run(self, tasks: Iterable[Task], finished: Callable[[], None]) -> None:
        import dask.threaded

        waiting = iter(tasks)
        callbacks = [(None, None, None, lambda *_: finished(), None)]
        # Leaving the pool waits for the running tiles, so that their work is kept.
        with ThreadPoolExecutor(self.threads, thread_name_prefix="nlxr") as pool:
            while batch := list(itertools.islice(waiting, _TASKS_PER_THREAD * self.threads)):
                # Dask starts independent tasks in the reverse order of their keys, as text.
                # Neighbours must follow each other, to find their input in GDAL's cache.
                keys = (f"tile-{number:07}" for number in reversed(range(len(batch))))
                graph = {key: (partial(do, on),) for key, (do, on) in zip(keys, batch, strict=True)}
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks)
