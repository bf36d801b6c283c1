"""Run small scenes side by side, each as one Dask task from opening to publishing.

Much of a small job is not its tiles, and on the client that part would leave the workers idle.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import dask.threaded

from nlxr.errors import NlxrError
from nlxr.jobs.cluster.engines import Engine, Task, Threads
from nlxr.pipeline.attempt import Attempt, Result, samples_in
from nlxr.pipeline.notes import noting
from nlxr.pipeline.overlap import WhileAnyRuns

if TYPE_CHECKING:
    from nlxr.jobs.cluster.distributed import Cluster

# The most samples that one thread filters alone: a tile's, or a few minutes' work if there are
# enough scenes to keep the other threads busy meanwhile.
_AMONG_FEW, _AMONG_MANY = 2**20, 2**27
_MANY_PER_THREAD, _MANY = 4, 16
_BATCH = 1024

# What a job computes besides its tiles would otherwise go to the cluster, and wait for a thread.
_computing_here = WhileAnyRuns(lambda: dask.config.set(scheduler="synchronous"))

Ended = Callable[[Attempt], None]


def largest_whole(scenes: int, threads: int) -> int:
    return _AMONG_MANY if scenes >= min(_MANY_PER_THREAD * threads, _MANY) else _AMONG_FEW


def side_by_side(attempts: Sequence[Attempt], engine: Engine, largest: int, ended: Ended) -> None:
    """Call `ended` on this thread for each. A scene that needs its tiles spread stays pending."""
    if isinstance(engine, Threads):
        _on_threads(attempts, engine.threads, largest, ended)
        return
    calls = (partial(_whole, attempt, largest) for attempt in attempts)
    with closing(cast("Cluster", engine).results(calls)) as results:
        for number, result in results:
            attempt = attempts[number]
            if isinstance(result, NlxrError):
                attempt.result.outcome.end("failed", result)
            else:
                # The report holds the outcome that was sent out.
                vars(attempt.result.outcome).update(vars(result.outcome))
                attempt.result = replace(result, outcome=attempt.result.outcome)
            ended(attempt)


def _on_threads(attempts: Sequence[Attempt], threads: int, largest: int, ended: Ended) -> None:
    stop, over = threading.Event(), deque[Attempt]()

    def task(attempt: Attempt) -> None:
        _whole(attempt, largest, stop)
        over.append(attempt)

    def collect(*_: Any) -> None:
        while over:
            ended(over.popleft())

    callbacks = [(None, None, None, collect, None)]
    with ExitStack() as ending:
        ending.callback(collect)
        pool = ending.enter_context(ThreadPoolExecutor(threads, thread_name_prefix="nlxr"))
        # Leaving the pool then waits only for the tiles that are running.
        ending.callback(stop.set)
        for start in range(0, len(attempts), _BATCH):
            # Dask starts with the last key, in the order of text.
            backwards = enumerate(reversed(attempts[start : start + _BATCH]))
            graph = {f"scene-{number:04}": (partial(task, each),) for number, each in backwards}
            dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks)


def _whole(attempt: Attempt, largest: int, stop: threading.Event | None = None) -> Result:
    outcome = attempt.result.outcome
    # A worker that cannot see the files may still filter windows of what they point to.
    if not attempt.sees_inputs:
        return attempt.result
    with noting(outcome.warnings, shown=False), _computing_here, outcome.at_stake():
        try:
            if (job := attempt.job()) and samples_in(job.request) <= largest:
                engine = nullcontext(_ThisThread(stop))
                attempt.done(job, job.run(lambda: engine, attempt.overwrite, lambda *_: None))
        finally:
            attempt.close()
    return attempt.result


class _Stopped(BaseException):
    """The run has been interrupted."""


class _ThisThread(Threads):
    def __init__(self, stop: threading.Event | None) -> None:
        self.threads, self._stop = 1, stop

    def run(self, tasks: Iterable[Task], finished: Callable[[], None]) -> None:
        for function, window in tasks:
            if self._stop and self._stop.is_set():
                raise _Stopped
            function(window)
            finished()
