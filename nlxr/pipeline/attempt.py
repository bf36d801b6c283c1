"""One scene's job, in a form that can run on the client or be sent to a worker."""

import math
import os
from dataclasses import dataclass, field, replace
from typing import Any

from nlxr.errors import NlxrError
from nlxr.filtering.options import Options
from nlxr.io.destination import Destination
from nlxr.io.parts import Parts, in_parts
from nlxr.io.storage.location import is_url
from nlxr.io.verification import verify
from nlxr.jobs.changes import ChangeRequest
from nlxr.jobs.job import Job, JobReport
from nlxr.jobs.newest import NewestRequest
from nlxr.jobs.request import Request
from nlxr.pipeline.definition import Pipeline
from nlxr.pipeline.index import others_read, outputs_made
from nlxr.pipeline.report import Outcome
from nlxr.pipeline.scenes import SceneFiles, destination_of
from nlxr.redaction import redacted

_NIGHTLY = (
    " To filter only new dates, give files of one date each, and put {date} in [output] path."
)


def request_for(pipeline: Pipeline, scene: SceneFiles, options: Options) -> Request:
    output = pipeline.output
    keywords: dict[str, Any] = {**pipeline.input.opening(), "tile": output.tile}
    if pipeline.changes:
        return ChangeRequest(pipeline.changes, scene.files, options, **keywords)
    keywords |= {"products": output.products, "products_only": output.products_only}
    if scene.time is None:
        return Request(scene.files, options, **keywords)
    dates = {time: date.files for time, date in scene.dates.items()}
    return NewestRequest(dates, options, **keywords)


@dataclass
class Result:
    """All that a worker sends back."""

    outcome: Outcome
    # For the index.
    others: tuple[list[str], str] = ([], "")
    outputs: tuple[list[str], str] = ([], "")
    # Where one of the outputs lies.
    written: str = ""


@dataclass
class Attempt:
    pipeline: Pipeline
    options: Options
    overwrite: bool
    scene: SceneFiles
    result: Result
    # What the output of a date with a history is to record.
    stamps: dict[str, str] = field(default_factory=dict)
    # Whether an output has changed in size since the pipeline finished it.
    doubted: bool = False
    _job: Job | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        # Each earlier date refers to those before it, and so to the whole stack.
        before = [replace(date, before=[]) for date in self.scene.before]
        return vars(self) | {"scene": replace(self.scene, before=before), "_job": None}

    @property
    def sees_inputs(self) -> bool:
        return all(is_url(name) or os.path.exists(name) for name in self.scene.inputs)

    def job(self) -> Job | None:
        """The job that is due, or None if the output holds."""
        if self._job:
            return self._job
        request = request_for(self.pipeline, self.scene, self.options)
        request.stamps = self.stamps
        self.result.others = others_read(self.pipeline, self.scene, request)
        destination = destination_of(self.pipeline, self.scene.output)
        if self.pipeline.left_fields:
            destination = in_parts(destination, request.source)
        job = Job(request, destination)
        if destination.exists():
            if (reason := self._stale_reason(job)) is None:
                self._end("skipped", destination)
                return None
            if not self.overwrite:
                whole = self.pipeline.history is not None and self.scene.time is None
                raise NlxrError(
                    f"{self.scene.output} {reason}: remove it, or replace such outputs with "
                    "--overwrite (overwrite = true under [output])." + _NIGHTLY * whole
                )
        self._job = job
        return job

    def _stale_reason(self, job: Job) -> str | None:
        if self.doubted and job.destination.record() is None:
            return "has been damaged or replaced since it was made"
        for part in _parts(job.destination) if self.doubted else ():
            if faults := verify(part.target.path, part.target.storage_options).faults:
                return f"has been damaged or edited since it was made ({faults[0]})"
        return job.stale_reason()

    def note(self, report: JobReport) -> None:
        outcome = self.result.outcome
        outcome.tiles, outcome.resumed_tiles = report.tiles, report.resumed
        outcome.summary, outcome.core_hours = [*map(redacted, report.summary)], report.core_hours

    def done(self, job: Job, report: JobReport) -> None:
        self.note(report)
        self._end("done", job.destination)

    def close(self) -> None:
        """Let go of the opened scene."""
        self._job = None

    def _end(self, status: str, destination: Destination) -> None:
        parts = _parts(destination)
        self.result.outcome.end(status)
        self.result.written = parts[0].target.path
        self.result.outputs = outputs_made(self.scene, parts)


def _parts(destination: Destination) -> tuple[Destination, ...]:
    return destination.parts if isinstance(destination, Parts) else (destination,)


def samples_in(request: Request) -> int:
    images = (v for v in request.source.data_vars.values() if set(request.dims) <= set(v.dims))
    return sum(math.prod(image.shape) for image in images)
