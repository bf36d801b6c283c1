"""Run a pipeline: sort out the scenes that need work, and hand them to the workers."""

import os
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.io.storage.location import Location, is_url
from nlxr.jobs.cluster.engines import ClusterError, Engine, Threads
from nlxr.jobs.progress import reporter
from nlxr.noise.model import NoiseModel
from nlxr.pipeline import shared_noise
from nlxr.pipeline.attempt import Attempt, Result
from nlxr.pipeline.definition import Pipeline
from nlxr.pipeline.dispatch import largest_whole, side_by_side
from nlxr.pipeline.history import Ledger
from nlxr.pipeline.index import Entry, Index, settings_digest
from nlxr.pipeline.notes import noting
from nlxr.pipeline.report import Outcome, Report
from nlxr.pipeline.scenes import SceneFiles, find_scenes, reason_to_wait, shown

SCENES_FAILED, UNUSABLE, CLUSTER_FAILED = 1, 2, 3
# The report grows with the scenes, so between two saves passes this many times what one takes.
_SPACING = 50

StartEngine = Callable[[], AbstractContextManager[Engine]]


class Run:
    def __init__(
        self,
        pipeline: Pipeline,
        start_engine: StartEngine | None = None,
        *,
        overwrite: bool = False,
        dry_run: bool = False,
        progress: bool = False,
        announce: Callable[[Outcome], None] = lambda outcome: None,
    ) -> None:
        self._pipeline, self._report = pipeline, Report(pipeline)
        self._start_engine = start_engine or pipeline.cluster.start
        self._overwrite = overwrite or pipeline.output.overwrite
        self._dry_run, self._progress, self._announce = dry_run, progress, announce
        self._scenes: list[SceneFiles] = []
        self._index: Index | None = None
        self._next_save = 0.0

    def execute(self) -> Report:
        report = self._report
        try:
            self._save()
            self._use(shared_noise.load(self._pipeline))
            self._index = Index(self._pipeline, self._settings)
            if due := self._sort_out(self._index):
                self._filter(due)
            failed = any(outcome.status == "failed" for outcome in report.outcomes)
            report.exit_code = SCENES_FAILED if failed else 0
        except NlxrError as error:
            report.error = str(error)
            report.exit_code = CLUSTER_FAILED if isinstance(error, ClusterError) else UNUSABLE
        except BaseException:
            report.error = "The run was stopped."
            self._save()
            raise
        self._save(finished=True)
        return report

    def _use(self, model: NoiseModel | None) -> None:
        self._model, self._options = model, self._pipeline.options(model)
        self._ledger = model and Ledger(self._pipeline, model)
        self._settings = settings_digest(self._pipeline, model, self._options)

    def _sort_out(self, index: Index) -> list[Attempt]:
        """Settle what can be on the client, so that a quiet night starts no cluster."""
        scenes = self._scenes = find_scenes(self._pipeline, index.knows)
        outcomes = [Outcome(s.name, [*map(shown, s.inputs)], shown(s.output)) for s in scenes]
        self._report.outcomes, due = outcomes, list[Attempt]()
        for scene, outcome, holds in zip(scenes, outcomes, self._holding(index), strict=True):
            if holds:
                outcome.status, outcome.seconds = "skipped", 0.0
                self._announce(outcome)
                continue
            attempt = None
            with noting(outcome.warnings), outcome.at_stake():
                attempt = self._attempt(scene, outcome, index)
                # Once there is work, the workers examine the other outputs, and do so sooner.
                job = attempt.job() if attempt and (self._dry_run or not due) else None
                if attempt and job and self._dry_run:
                    attempt.note(job.estimate(Threads().threads, self._overwrite))
            if attempt is None:
                self._announce(outcome)
            elif outcome.status == "pending" and not self._dry_run:
                due.append(attempt)
            else:
                self._ended(attempt)
        return due

    def _holding(self, index: Index) -> Iterable[bool]:
        pipeline = self._pipeline
        if not any(map(is_url, (*pipeline.input.patterns, pipeline.output.path))):
            return [*map(index.holds, self._scenes)]
        with ThreadPoolExecutor(16) as pool:
            return [*pool.map(index.holds, self._scenes)]

    def _attempt(self, scene: SceneFiles, outcome: Outcome, index: Index) -> Attempt | None:
        """None if the scene has ended without being opened."""
        if scene.fault:
            raise NlxrError(scene.fault)
        doubted = index.doubts(scene)
        if not doubted and self._stays(scene, outcome, index):
            return None
        for date in (scene, *scene.before):
            follows = "" if date is scene else f"It follows {date.name}. "
            if date.fault:
                raise NlxrError(follows + date.fault)
            if reason := reason_to_wait(self._pipeline, date):
                remedy = " If that date will never be complete, move its files away." * bool(
                    follows
                )
                outcome.end("waiting", follows + reason + remedy)
                return None
        if self._pipeline.shared and self._model is None:
            self._use(shared_noise.make(self._pipeline, scene, self._scenes, not self._dry_run))
        stamps = self._ledger.stamps(scene) if self._ledger else {}
        result = Result(outcome)
        return Attempt(
            self._pipeline, self._options, self._overwrite, scene, result, stamps, doubted
        )

    def _stays(self, scene: SceneFiles, outcome: Outcome, index: Index) -> bool:
        """Whether the finished output of a date with a history is to stay, without reading any."""
        if scene.time is None or not self._ledger or not (made := self._ledger.output_of(scene)):
            return False
        late = self._ledger.late_dates(scene, made)
        if late is None or (late and self._overwrite):
            return False
        outcome.end("skipped")
        if late:
            outcome.message = (
                f"It was made before {' and '.join(late)} arrived, and stays as it is: "
                "--overwrite redoes it."
            )
        elif not any(reason_to_wait(self._pipeline, date) for date in scene.before):
            index.confirm(scene, made)
        return True

    def _filter(self, due: list[Attempt]) -> None:
        with ExitStack() as cluster:
            try:
                engine = cluster.enter_context(self._start_engine())
            except NlxrError as error:
                raise ClusterError(str(error)) from error
            if len(due) > 1 and (engine.threads > 1 or not isinstance(engine, Threads)):
                assert self._index
                # The others are likely to be skipped.
                new = sum(not self._index.knows(each.scene.output) for each in due)
                largest = largest_whole(len(due) if self._overwrite else new, engine.threads)
                side_by_side(due, engine, largest, self._returned)
            for attempt in due:
                if attempt.result.outcome.status == "pending":
                    self._in_tiles(attempt, engine)

    def _in_tiles(self, attempt: Attempt, engine: Engine) -> None:
        outcome = attempt.result.outcome
        with noting(outcome.warnings), outcome.at_stake():
            if job := attempt.job():
                with reporter(self._progress) as progress:
                    report = job.run(lambda: nullcontext(engine), self._overwrite, progress)
                attempt.done(job, report)
        self._ended(attempt)

    def _returned(self, attempt: Attempt) -> None:
        result = attempt.result
        if result.outcome.status == "waiting":
            # A worker that is retiring may still have held the claim, so it gets a second try.
            result.outcome.end("pending")
            attempt.close()
        if result.outcome.status == "pending":
            return
        if result.written and not _is_visible(Location(result.written)):
            result.outcome.end("pending")
            raise ClusterError(
                f"A worker wrote {result.written} where this machine cannot see it: write to a "
                "file system that all workers share, or to an object store."
            )
        with noting(result.outcome.warnings):
            for text in result.outcome.warnings:
                warnings.warn(text, NlxrWarning, stacklevel=1)
        self._ended(attempt)

    def _ended(self, attempt: Attempt) -> None:
        assert self._index
        scene, result = attempt.scene, attempt.result
        attempt.close()
        if result.written:
            self._index.add(scene, Entry(self._index.named(scene), *result.others, *result.outputs))
        self._announce(result.outcome)
        if time.monotonic() >= self._next_save:
            self._save()

    def _save(self, finished: bool = False) -> None:
        if self._dry_run:
            return
        report, start = self._report, time.monotonic()
        if self._index:
            self._index.save(self._settings, self._scenes)
        try:
            report.save(finished)
        except NlxrError as error:
            if finished:
                report.error = report.error or str(error)
                report.exit_code = report.exit_code or UNUSABLE
        end = time.monotonic()
        self._next_save = end + _SPACING * (end - start) * bool(report.outcomes)


def _is_visible(output: Location) -> bool:
    if output.is_remote or output.exists():
        return True
    # A network file system may remember that the name was not there, until its folder is read.
    with suppress(OSError):
        return output.name in os.listdir(output.parent.path)
    return False
