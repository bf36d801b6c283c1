"""Feed tiles to dask.distributed, and turn a cluster's failures into sentences."""

import logging
import os
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import cloudpickle
import dask
import distributed

from nlxr.errors import NlxrError, NlxrWarning, suggestion
from nlxr.io.storage.retries import cause, seconds
from nlxr.jobs.cluster.engines import ClusterError, Task
from nlxr.version import __version__

_QUEUED_PER_THREAD = 3
_FETCHERS = 16
_POLL_SECONDS = 0.5
_PATIENCE_BEFORE_WARNING = 30


class Killed(NlxrError):
    """One task has taken down every worker that ran it."""


class Cluster:
    def __init__(self, client: Any, expected_threads: int = 1, wait: float | None = None) -> None:
        self.client, self._expected = client, expected_threads
        self._wait = seconds("worker-timeout") if wait is None else wait
        self._address = getattr(client.scheduler, "address", "its address")
        self._check_versions()

    @property
    def threads(self) -> int:
        return max(self._expected, self._live_threads())

    def run(self, tasks: Iterable[Task], finished: Callable[[], None]) -> None:
        with closing(self._as_they_end(tasks)) as futures:
            for _, future in futures:
                # A tile returns nothing, and fetching that would redo it if its worker has died.
                if future.status not in ("finished", "lost", "pending"):
                    self._fetch(future)
                finished()

    def results(self, calls: Iterable[Callable[[], Any]]) -> Generator[tuple[int, Any]]:
        """The number of each call as it ends, and what it returned, or `Killed`."""
        # A fetch waits for a busy worker, or for the call to be redone if that worker has died.
        fetchers, fetched = ThreadPoolExecutor(_FETCHERS), {}

        def fetch(future: Any, then: Callable[[Any], None]) -> None:
            with suppress(RuntimeError):  # The run has ended meanwhile.
                fetched[future] = fetchers.submit(self._fetch, future)
                fetched[future].add_done_callback(lambda _: then(future))

        try:
            with closing(self._as_they_end(((call,) for call in calls), fetch)) as futures:
                for number, future in futures:
                    error = (result := fetched.pop(future)).exception()
                    yield number, error if isinstance(error, Killed) else result.result()
        finally:
            fetchers.shutdown(wait=False, cancel_futures=True)

    def _as_they_end(
        self, tasks: Iterable[Any], first: Callable[..., None] = lambda future, then: then(future)
    ) -> Generator[tuple[int, Any]]:
        """Each task's number and future, once `first` has passed it on."""
        waiting, guarded = enumerate(tasks), _guard(__version__)
        running: dict[Any, int] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        polled = staffed = time.monotonic()
        threads, warned = self._live_threads(), False
        try:
            while True:
                while len(running) < _QUEUED_PER_THREAD * max(threads, 1):
                    number, task = next(waiting, (0, None))
                    if task is None:
                        break
                    future = self._submit(guarded, task)
                    running[future] = number
                    future.add_done_callback(partial(first, then=ended.put))
                if not running:
                    return
                with suppress(queue.Empty):
                    future = ended.get(timeout=_POLL_SECONDS)
                    if future.status in ("cancelled", "lost") and self.client.status != "running":
                        raise self._lost()
                    yield running.pop(future), future
                if time.monotonic() - polled >= _POLL_SECONDS:
                    threads, polled = self._live_threads(), time.monotonic()
                    staffed = polled if threads else staffed
                    warned = self._mind_absence(polled - staffed, warned)
        finally:
            if running and self.client.status == "running":
                with suppress(Exception):
                    self.client.cancel(list(running))

    def _submit(self, guarded: Callable[..., Any], task: Any) -> Any:
        function, *windows = task
        key = f"nlxr-{'tile' if windows else 'scene'}-{uuid.uuid4().hex}"
        with self._reaching():
            if any(map(dask.is_dask_collection, windows)):
                lazy = dask.delayed(guarded)(
                    cloudpickle.dumps((function,)), *windows, dask_key_name=key
                )
                return self.client.compute(lazy)
            # As bytes, the task is nothing to the scheduler, which therefore needs no nlxr.
            return self.client.submit(guarded, cloudpickle.dumps(task), key=key)

    def _fetch(self, future: Any) -> Any:
        try:
            with self._reaching() if future.status == "finished" else nullcontext():
                return future.result()
        except distributed.KilledWorker as error:
            raise Killed(
                "Workers keep dying on one tile, most likely for lack of memory: give them the "
                "memory that --dry-run reports, then run the same command again."
            ) from error
        except distributed.CancelledError as error:
            raise self._lost() from error
        except ImportError as error:
            if error.name == "nlxr":
                raise ClusterError(str(error)) from None
            raise

    def _mind_absence(self, absent: float, warned: bool) -> bool:
        if absent > self._wait:
            raise ClusterError(
                f"The scheduler at {self._address} has had no workers for {self._wait:g} s: "
                "start some, then run the same command again."
            )
        if absent > _PATIENCE_BEFORE_WARNING and not warned:
            message = f"Waiting for workers to join the scheduler at {self._address}."
            warnings.warn(message, NlxrWarning, stacklevel=2)
            return True
        return warned

    def _live_threads(self) -> int:
        with self._reaching():
            return sum(self.client.nthreads().values())

    def _check_versions(self) -> None:
        """Refuse early. Workers that join later are checked by the tasks they receive."""
        with self._reaching():
            replies = self.client.run(_guard(__version__), None, on_error="return")
        for reply in replies.values():
            if isinstance(reply, ImportError):
                raise ClusterError(str(reply))

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        if self.client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> ClusterError:
        return ClusterError(
            f"Lost the scheduler at {self._address}: start it again, then run the same command; "
            "finished tiles are kept."
        )


def _guard(expected: str) -> Callable[..., Any]:
    """A nested function is pickled whole, so it runs on a worker with any nlxr, or none."""

    def guarded(payload: bytes | None, *arguments: Any) -> Any:
        import importlib
        import pickle
        import socket

        try:
            found = "nlxr " + importlib.import_module("nlxr.version").__version__
        except ImportError:
            found = "no nlxr"
        if found != f"nlxr {expected}":
            raise ImportError(
                f"A worker on {socket.gethostname()} has {found}, but this client has nlxr "
                f"{expected}: install the same version on every worker.",
                name="nlxr",
            )
        if payload is None:
            return None
        function, *bound = pickle.loads(payload)
        return function(*bound, *arguments)

    return guarded


@contextmanager
def connected(scheduler: Any, wait: float | None = None) -> Iterator[Cluster]:
    """A cluster that someone else runs."""
    given: dict[str, Any] = {"address": scheduler}
    if isinstance(scheduler, str | os.PathLike):
        text = os.fspath(scheduler)
        given = {"scheduler_file": text} if os.path.isfile(text) else {"address": text}
        if "address" in given and ":" not in text:
            hint = "" if "." in text else " " + suggestion(text, ["threads", "processes"])
            raise ClusterError(
                f"The scheduler {text!r} is neither an address such as tcp://host:8786 nor a "
                f"scheduler file that exists.{hint}"
            )
    try:
        client = distributed.Client(**given, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(
            f"Cannot reach the scheduler at {scheduler} ({cause(error)}): check the address, and "
            "that `dask scheduler` is running."
        ) from error
    with client:
        yield Cluster(client, wait=wait)


@contextmanager
def local_processes(workers: int | None, threads: int = 1) -> Iterator[Cluster]:
    from dask.system import CPU_COUNT

    workers = workers or max(1, CPU_COUNT // threads)
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield Cluster(client, workers * threads)
