"""Workers in a batch queue. Dask replaces those that have joined and left; here the others are
minded: jobs that the queue refuses, and jobs that end before their worker has joined."""

import asyncio
import time
from typing import Any

from distributed.deploy.spec import ProcessInterface

from nlxr.jobs.cluster.distributed import Cluster
from nlxr.jobs.cluster.engines import ClusterError

_TRIES = 3
# The pause between two questions to the queue's controller doubles, up to this.
_LONGEST_PAUSE = 60.0
_ENDED = {
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY",
    "PREEMPTED", "TIMEOUT",
}  # fmt: skip


def keeping_refusals(job: type) -> type:
    """dask-jobqueue would only log why a job was not accepted, and then wait for it."""

    class Job(job):
        refusal: str | None = None

        async def start(self) -> None:
            try:
                await super().start()
            except (OSError, RuntimeError, ValueError) as error:
                self.refusal = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")
                await ProcessInterface.start(self)

        async def close(self) -> None:
            await super().close()
            # Otherwise the cluster fails to close while anything still refers to this job.
            await ProcessInterface.close(self)

    return Job


class Batch(Cluster):
    def __init__(self, client: Any, kind: str, jobs: int, threads: int, wait: float) -> None:
        self._kind, self._jobs = kind, jobs
        self._joined: set[str] = set()
        self._failures, self._pause, self._due = 0, 0.5, 0.0
        super().__init__(client, jobs * threads, wait)

    def _live_threads(self) -> int:
        with self._reaching():
            self.client.cluster.sync(self._mind_jobs, self.client.cluster)
        return super()._live_threads()

    async def _mind_jobs(self, cluster: Any) -> None:
        present = {worker.name for worker in cluster.scheduler.workers.values()}
        if present - self._joined:
            self._joined |= present
            self._failures = 0
        awaited = {name: job for name, job in cluster.workers.items() if name not in self._joined}
        if not awaited or time.monotonic() < self._due:
            return
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        self._due = time.monotonic() + self._pause
        states = await self._states([job.job_id for job in awaited.values() if job.job_id])
        for name, job in awaited.items():
            if not job.refusal and states.get(job.job_id) not in _ENDED:
                continue
            # That leaves the cluster one job short, so it submits another.
            await cluster.scale_down([name])
            self._failures += 1
            if self._failures == 1:
                self._pause, self._due = 0.5, 0.0
            # Beyond a user's limit the queue refuses some jobs, while others wait their turn.
            hopeful = present or any(each not in _ENDED for each in states.values())
            if self._failures >= _TRIES * self._jobs and not hopeful:
                raise self._hopeless(job, states)

    async def _states(self, jobs: list[str]) -> dict[str, str]:
        """Slurm remembers a job for some minutes after its end. What it does not tell is ""."""
        states = dict.fromkeys(jobs, "")
        if self._kind != "slurm" or not jobs:
            return states
        flags = "--noheader", "--states=all", "--format=%i %T", f"--jobs={','.join(jobs)}"
        try:
            asked = await asyncio.create_subprocess_exec(
                "squeue", *flags, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.DEVNULL
            )
        except OSError:
            return states
        lines = (await asked.communicate())[0].decode(errors="replace").splitlines()
        return states | {job: state for job, _, state in (line.partition(" ") for line in lines)}

    def _hopeless(self, job: Any, states: dict[str, str]) -> ClusterError:
        if job.refusal:
            return ClusterError(
                f"The {self._kind} queue refuses the workers' jobs ({job.refusal:.300}): correct "
                "[cluster], then run the same command again."
            )
        return ClusterError(
            f"The workers' jobs end before they join (job {job.job_id}: {states[job.job_id]}): "
            "see that job's log, and check the interface and prologue in [cluster.options]."
        )
