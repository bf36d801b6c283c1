"""Start the workers that `scheduler=`, or the [cluster] table of a file, asks for."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from nlxr.errors import NlxrError, require, suggestion
from nlxr.io.storage.retries import cause
from nlxr.jobs.cluster.engines import ClusterError, Engine, Threads
from nlxr.tiling.runners import active_client
from nlxr.toml_file import Table, read_toml, table

_BATCH_KEYS = {"workers", "threads", "memory", "walltime", "queue", "account", "wait", "options"}
_KEYS = {
    "threads": {"workers"},
    "processes": {"workers", "threads"},
    "scheduler": {"address", "wait"},
    "slurm": _BATCH_KEYS,
    "pbs": _BATCH_KEYS,
}
_QUEUE_WAIT = "24:00:00"


def _seconds(duration: str) -> int:
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", duration)
    if not match:
        raise ValueError("write it as hours:minutes:seconds, such as '02:00:00'")
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


class ClusterSettings(Table):
    kind: Literal["threads", "processes", "scheduler", "slurm", "pbs"] = "threads"
    workers: int | None = Field(None, ge=1, le=4096)
    threads: int = Field(1, ge=1, le=1024)
    address: str | None = None
    memory: str | None = None
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    wait: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("walltime", "wait")
    @classmethod
    def _is_duration(cls, duration: str) -> str:
        if not _seconds(duration):
            raise ValueError("it must be longer than zero")
        return duration

    @field_validator("queue", "account")
    @classmethod
    def _is_one_word(cls, name: str) -> str:
        if not re.fullmatch(r"[\w.,@:+/-]+", name):
            raise ValueError("it goes into a job script, so it must be one plain word")
        return name

    @field_validator("memory")
    @classmethod
    def _is_size(cls, memory: str) -> str:
        if not re.fullmatch(r"\d+(\.\d+)? ?[MGT]i?B", memory, re.IGNORECASE):
            raise ValueError("give a size with its unit, such as '16GiB'")
        return memory

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        if extra := sorted(self.model_fields_set - _KEYS[self.kind] - {"kind"}):
            raise ValueError(f"{extra[0]!r} has no meaning with kind = {self.kind!r}: remove it")
        if self.kind == "scheduler" and not self.address:
            raise ValueError("kind = 'scheduler' needs an address, such as 'tcp://host:8786'")
        return self

    @classmethod
    def load(cls, path: Path) -> "ClusterSettings":
        document = read_toml(path)
        if "cluster" not in document:
            raise NlxrError(f"{path} has no [cluster] table: see the examples in cluster/.")
        return table(cls, document, "cluster", path).anchored(path.absolute().parent)

    def anchored(self, folder: Path) -> "ClusterSettings":
        """With a scheduler file's path taken as relative to `folder`."""
        if not self.address or ":" in self.address:
            return self
        return self.model_copy(update={"address": str(folder / Path(self.address).expanduser())})

    @contextmanager
    def start(self) -> Iterator[Engine]:
        if self.kind == "threads":
            yield Threads(self.workers)
            return
        from nlxr.jobs.cluster import distributed

        wait = _seconds(self.wait) if self.wait else None
        if self.kind == "processes":
            started = distributed.local_processes(self.workers, self.threads)
        elif self.kind == "scheduler":
            started = distributed.connected(self.address, wait)
        else:
            started = self._in_batch_queue(wait or _seconds(_QUEUE_WAIT))
        with started as engine:
            yield engine

    def batch_cluster(self) -> Any:
        """A dask-jobqueue cluster that has asked for no workers yet."""
        from nlxr.jobs.cluster.batch import keeping_refusals

        jobqueue = require("dask_jobqueue", "hpc")
        walltime = _seconds(self.walltime)
        # A worker that the queue kills is not replaced; one that retires in time is.
        margin = min(walltime / 4, 300)
        lifetime = ["--lifetime", f"{walltime - 1.5 * margin:.0f}s"]
        lifetime += ["--lifetime-stagger", f"{margin / 2:.0f}s"]
        options = dict(self.options)
        arguments = {
            "cores": self.threads,
            "processes": 1,
            "memory": self.memory or f"{2 * self.threads}GiB",
            "walltime": f"{walltime // 3600:02}:{walltime // 60 % 60:02}:{walltime % 60:02}",
            "queue": self.queue,
            "account": self.account,
            "job_name": "nlxr-worker",
            "worker_extra_args": [*lifetime, *options.pop("worker_extra_args", ())],
            "scheduler_options": {
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
                **options.pop("scheduler_options", {}),
            },
        }
        kind = jobqueue.SLURMCluster if self.kind == "slurm" else jobqueue.PBSCluster
        self._check_options(kind, options)
        try:
            return kind(**{"job_cls": keeping_refusals(kind.job_cls), **arguments, **options})
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise NlxrError(
                f"Cannot set up the {self.kind} cluster ({cause(error)}): correct [cluster]."
            ) from error

    @staticmethod
    def _check_options(kind: Any, options: dict[str, Any]) -> None:
        import inspect

        makers = (*kind.__mro__[:2], *kind.job_cls.__mro__[:2])
        known = {name for maker in makers for name in inspect.signature(maker).parameters}
        if unknown := sorted(set(options) - known):
            hint = suggestion(unknown[0], known)
            raise NlxrError(f"Unknown option {unknown[0]!r} in [cluster.options]. {hint}")

    @contextmanager
    def _in_batch_queue(self, wait: float) -> Iterator[Any]:
        import distributed

        from nlxr.jobs.cluster.batch import Batch

        command = "sbatch" if self.kind == "slurm" else "qsub"
        if not shutil.which(command):
            raise ClusterError(f"There is no {command} here: run this where jobs can be submitted.")
        jobs = self.workers or 1
        with (
            self.batch_cluster() as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            # Unlike scale(), adapt() asks for a new job whenever one ends.
            cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)
            yield Batch(client, self.kind, jobs, self.threads, wait)


def check_workers(workers: Any) -> None:
    if workers is not None and (type(workers) is not int or not 1 <= workers <= 4096):
        raise NlxrError(f"workers={workers!r} is not valid: give a whole number from 1 to 4096.")


@contextmanager
def engine_for(scheduler: Any, workers: int | None) -> Iterator[Engine]:
    """The engine for the `scheduler` and `workers` arguments of `denoise_file`."""
    check_workers(workers)
    if scheduler is None and workers is None:
        scheduler = active_client()
    if scheduler is None or scheduler == "threads":
        yield Threads(workers)
        return
    from nlxr.jobs.cluster import distributed

    if scheduler == "processes":
        with distributed.local_processes(workers) as engine:
            yield engine
    elif workers is not None:
        raise NlxrError("A cluster has its own workers: leave out either workers or scheduler.")
    elif hasattr(scheduler, "submit"):
        yield distributed.Cluster(scheduler)
    elif isinstance(scheduler, str | os.PathLike) and str(scheduler).lower().endswith(".toml"):
        with ClusterSettings.load(Path(scheduler)).start() as started:
            yield started
    elif isinstance(scheduler, str | os.PathLike) or hasattr(scheduler, "scheduler_address"):
        with distributed.connected(scheduler) as engine:
            yield engine
    else:
        raise NlxrError(
            f"scheduler={scheduler!r:.60} is not valid: give an address, a scheduler file, "
            "a Client, 'threads' or 'processes'."
        )
