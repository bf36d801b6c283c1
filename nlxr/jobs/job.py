"""Filter a scene from file to file, tile by tile, carrying on where a run stopped."""

import re
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.filtering.plan import Plan
from nlxr.io.access.additions import derived, is_regrouped
from nlxr.io.destination import Destination
from nlxr.io.storage.claim import STATE_FILE, Claim
from nlxr.io.storage.location import Location
from nlxr.io.storage.retries import retried
from nlxr.io.verification import verify
from nlxr.io.writers.checksums import Checksum
from nlxr.io.writers.formats import RECORD_ATTRIBUTE
from nlxr.io.writers.writable import Writable
from nlxr.io.writers.zarr_store import Metadata, ZarrStore
from nlxr.jobs import tiles
from nlxr.jobs.cluster.engines import Engine, Threads
from nlxr.jobs.cost import measure
from nlxr.jobs.progress import Progress
from nlxr.jobs.receipts import Receipt, Receipts
from nlxr.jobs.request import Request
from nlxr.jobs.state import State, digest
from nlxr.jobs.workshop import Workshop
from nlxr.noise.laws import LawModel
from nlxr.noise.model import NoiseModel
from nlxr.version import __version__

_FINGERPRINT = re.compile("[0-9a-f]{24}")


@dataclass(frozen=True, kw_only=True)
class JobReport:
    """What a job did or, after a dry run, would do."""

    output: str
    tiles: int
    tile_shape: tuple[int, int]
    # Tiles that an earlier run had finished.
    resumed: int
    # Before compression.
    output_bytes: int
    seconds: float
    noise: NoiseModel | LawModel = field(repr=False)
    # Sentences on what was recognised and assumed.
    summary: tuple[str, ...] = field(repr=False)
    # Estimates, which only a dry run makes. A worker needs `process_bytes`, and `thread_bytes`
    # for each of its threads.
    core_hours: float | None = None
    process_bytes: int | None = None
    thread_bytes: int | None = None


class Job:
    def __init__(self, request: Request, destination: Destination) -> None:
        destination.protect(request.inputs)
        self.request, self.destination = request, destination
        self._scene = request.scene_digest()
        self._parameters = digest(
            [request.parameters_digest(), destination.format.name, destination.zarr_format]
        )
        self._started = time.monotonic()

    def run(
        self,
        start_engine: Callable[[], AbstractContextManager[Engine]],
        overwrite: bool,
        progress: Progress,
    ) -> JobReport:
        destination = self.destination
        with destination.reporting(), destination.held(overwrite) as claim, ExitStack() as workers:
            earlier = self._earlier()
            if earlier and not overwrite and (difference := self._difference(earlier)):
                raise self._another_run(difference)
            engine = workers.enter_context(start_engine())
            plan = self._plan(earlier)
            output = self.request.template(plan)
            destination.format.check(output)
            if earlier and self._was_published(earlier):
                destination.clear(published=True)
                return self._report(plan, output, earlier, len(self.request.tiling(earlier.steps)))
            state = self._resumed(earlier, plan, engine, overwrite)
            if state is None:
                state = self._fresh(plan, output, engine.threads)
                self._warn_of_new_start(earlier)
            store = self._store(state, output)
            metadata = Metadata(store, output, state.nlxr_resume) if store.lasting else None
            if metadata:
                retried(metadata.write)
            tile_filter = self._tile_filter(state, plan, store, engine)
            tiling = self.request.tiling(state.steps)
            workshop = Workshop(self.request, tile_filter, tiling, engine, claim)
            receipts, resumed = workshop.complete(progress)
            if destination.format.shares_work or (metadata and destination.target.is_remote):
                output = replace(output, helpers=workshop.helpers)
            else:
                workers.close()
            self._finish(state, output, store, metadata, receipts, claim)
        return self._report(plan, output, state, resumed)

    def estimate(self, threads: int, overwrite: bool) -> JobReport:
        """Write nothing, but survey the input and time one tile."""
        with self.destination.reporting():
            self.destination.check_free(overwrite)
            earlier = self._earlier()
        difference = earlier and self._difference(earlier)
        if difference and not overwrite:
            raise self._another_run(difference)
        plan = self._plan(earlier)
        output = self.request.template(plan)
        self.destination.format.check(output)
        if earlier and self._can_carry_on(earlier):
            state = earlier
        else:
            state = self._state(plan, output, threads)
            self._warn_of_new_start(earlier)
        done = len(self._receipts(state).read()) if state is earlier else 0
        report = self._report(plan, output, state, done)
        cost = measure(self.request, plan, output, state.steps, self.destination.format)
        # The first plan also paid for loading libraries and kernels.
        start = time.process_time()
        self.request.template(self.request.plan())
        seconds = time.process_time() - start + cost.tiles_seconds * (1 - done / report.tiles)
        return replace(
            report,
            core_hours=seconds / 3600,
            process_bytes=cost.process_bytes,
            thread_bytes=cost.thread_bytes,
        )

    def stale_reason(self) -> str | None:
        """Why the finished output is not what this job would make; None if it is."""
        made = State.from_json(self.destination.record(), self.destination.name)
        if made is None:
            return "was not made by an nlxr job"
        if made.parameters != self._parameters:
            return "was made with other settings"
        if made.scene == self._scene:
            same = self._has_same_files(made) or self._has_pixels(made)
        elif made.is_of_earlier_release and is_regrouped(self.request.source):
            same = self._has_same_files(made)
        else:
            # Only the pixels tell new labels from another group of the same files.
            same = self._may_be_relabelled(made) and self._has_pixels(made)
        return None if same else "was made from another input"

    def _may_be_relabelled(self, state: State) -> bool:
        """Whether an earlier release read these very files, which may now open with new labels."""
        same_dims = set(state.steps) <= set(self.request.source.dims)
        return state.is_of_earlier_release and same_dims and self._has_same_files(state)

    def _has_pixels(self, made: State) -> bool:
        windows = (self.request.window(tile, made.halo) for tile in self.request.tiling(made.steps))
        if made.is_of_earlier_release:
            windows = (window.drop_vars(derived(window)) for window in windows)
        checksums = [tiles.checksum(tiles.read(window), self.request.dims) for window in windows]
        return digest(checksums) == made.pixels

    def _has_same_files(self, state: State) -> bool:
        return state.files is not None and state.files == self.request.files_digest

    def _folder(self, state: State) -> Location:
        return self.destination.work / state.fingerprint

    def _receipts(self, state: State) -> Receipts:
        return Receipts(self._folder(state) / "receipts")

    def _earlier(self) -> State | None:
        """The state of an unfinished run that has tiles worth keeping."""
        work = self.destination.work
        names = work.names()
        # Each folder of tiles has a copy of its state, in case the first is damaged.
        folders = [work / name for name in names if _FINGERPRINT.fullmatch(name)]
        for folder in [work] * (STATE_FILE in names) + folders:
            state = State.from_json((folder / STATE_FILE).content(), str(work))
            if state and self._receipts(state).read():
                return state
        if any(Receipts(folder / "receipts").read() for folder in folders):
            message = f"The record of the work in {work} is damaged, so the job starts again."
            warnings.warn(message, NlxrWarning, stacklevel=2)
        return None

    def _difference(self, earlier: State) -> str | None:
        """What tells the request of an unfinished run from this one."""
        if earlier.scene != self._scene and not self._may_be_relabelled(earlier):
            return "another input"
        if earlier.parameters != self._parameters:
            return "other settings"
        if earlier.is_of_earlier_release:
            return None
        if earlier.version != __version__:
            return f"nlxr {earlier.version}"
        if earlier.is_superseded:
            return None
        tile, sizes = self.request.tile, self.request.source.sizes
        if tile and any(earlier.steps[dim] != min(tile, sizes[dim]) for dim in self.request.dims):
            return "another tile size"
        return None

    def _can_carry_on(self, earlier: State) -> bool:
        """Another release may filter differently, which would show as seams between tiles."""
        same = earlier.version == __version__ and not earlier.is_superseded
        return same and not self._difference(earlier)

    def _warn_of_new_start(self, earlier: State | None) -> None:
        if earlier and earlier.is_superseded:
            message = (
                f"nlxr {earlier.version} left {self.destination.name} unfinished, and its tiles "
                "cannot be checked and may differ from new ones, so the job starts again."
            )
            warnings.warn(message, NlxrWarning, stacklevel=2)

    def _another_run(self, difference: str) -> NlxrError:
        return NlxrError(
            f"{self.destination.name} has unfinished work that was started with {difference}: "
            "repeat that command to finish it, or start again with --overwrite "
            "(overwrite=True in Python)."
        )

    def _plan(self, earlier: State | None) -> Plan:
        plan = self.request.plan()
        unchanged = earlier and self._can_carry_on(earlier) and self._has_same_files(earlier)
        if earlier and unchanged and plan.noise.to_json(evidence=False) != earlier.noise:
            # On another machine, the noise estimate may round differently.
            return self.request.plan(plan.noise.from_json(earlier.noise))
        return plan

    def _was_published(self, earlier: State) -> bool:
        if self._difference(earlier) or not self.destination.was_publishing():
            return False
        target = self.destination.target
        if not target.exists() or self.stale_reason():
            return False
        return not verify(target.path, target.storage_options).faults

    def _resumed(
        self, earlier: State | None, plan: Plan, engine: Engine, overwrite: bool
    ) -> State | None:
        if not earlier or not self._can_carry_on(earlier) or earlier.halo != plan.halo:
            return None
        if not self._has_same_files(earlier):
            # A file that was only copied again, or mended, still has the same pixels.
            try:
                self._check_input(earlier, plan, engine)
            except tiles.InputChanged:
                if overwrite:
                    return None
                raise self._another_run("another input") from None
        self.destination.tidy()
        return self._save(replace(earlier, files=self.request.files_digest))

    def _check_input(self, earlier: State, plan: Plan, engine: Engine) -> None:
        if plan.noise.to_json(evidence=False) != earlier.noise:
            raise tiles.InputChanged
        request, tiling = self.request, self.request.tiling(earlier.steps)
        tasks = (
            (partial(tiles.verify, source, request.dims), request.window(tiling[n], earlier.halo))
            for n, source, _ in self._receipts(earlier).read().values()
        )
        engine.run(tasks, lambda: None)

    def _state(self, plan: Plan, output: Writable, threads: int) -> State:
        return State(
            scene=self._scene,
            parameters=self._parameters,
            files=self.request.files_digest,
            steps=self.request.steps(plan, output, threads),
            halo=plan.halo,
            version=__version__,
            noise=plan.noise.to_json(evidence=False),
            dates=self.request.stamps,
            nlxr_resume=(
                f"{self.destination.shown} is unfinished: run the command that started it again, "
                "which does only the missing tiles."
            ),
        )

    def _fresh(self, plan: Plan, output: Writable, threads: int) -> State:
        state = self._state(plan, output, threads)
        self.destination.clear()
        self._receipts(state).folder.make_folder()
        return self._save(state)

    def _save(self, state: State) -> State:
        for folder in (self._folder(state), self.destination.work):
            (folder / STATE_FILE).write(state.to_json().encode())
        return state

    def _store(self, state: State, output: Writable) -> ZarrStore:
        # A tile may hold many dates, which are mostly read one at a time.
        chunks = {dim: step if dim in self.request.dims else 1 for dim, step in state.steps.items()}
        return self.destination.store(self._folder(state), output, chunks)

    def _tile_filter(
        self, state: State, plan: Plan, store: ZarrStore, engine: Engine
    ) -> tiles.TileFilter:
        kernels = digest([self._parameters, [each.group.layout for each in plan.filters]])
        return tiles.TileFilter(
            plan=replace(plan, extras={}),
            products=self.request.products,
            destination=self.destination,
            store=store,
            receipts=self._receipts(state),
            kernels=None if isinstance(engine, Threads) else kernels,
        )

    def _finish(
        self,
        state: State,
        output: Writable,
        store: ZarrStore,
        metadata: Metadata | None,
        receipts: Sequence[Receipt],
        claim: Claim,
    ) -> None:
        destination = self.destination
        if state.files and self.request.stamp_files() != state.files:
            raise NlxrError(
                f"The input of {destination.name} changed while it was being read: run the same "
                "command again once it is complete."
            )
        pixels = digest([receipt.source for receipt in receipts])
        record = {
            RECORD_ATTRIBUTE: replace(state, noise="", nlxr_resume="", pixels=pixels).to_json()
        }
        if metadata:
            keys = list(map(store.keys, self.request.tiling(state.steps)))
            sums = (receipt.written or Checksum() for receipt in receipts)
            retried(partial(metadata.finish, record, list(zip(keys, sums, strict=True))))
            flushed = {key for some in keys for key in some}
            destination.publish_store(store, claim, flushed, output.helpers)
        else:
            retried(lambda: destination.assemble(store.read_into(output).with_attrs(record), claim))
        destination.clear(published=True)

    def _report(self, plan: Plan, output: Writable, state: State, resumed: int) -> JobReport:
        rows, columns = (state.steps[dim] for dim in self.request.dims)
        return JobReport(
            output=self.destination.shown,
            tiles=len(self.request.tiling(state.steps)),
            tile_shape=(rows, columns),
            resumed=resumed,
            output_bytes=output.nbytes({}),
            seconds=time.monotonic() - self._started,
            noise=plan.noise,
            summary=plan.summary(),
        )
