"""Get every tile of a job into its store: filter, check what was stored, and redo what is bad."""

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.io.storage.claim import Claim
from nlxr.io.writers.helpers import Chore, Helpers
from nlxr.jobs.cluster.engines import Engine, Threads
from nlxr.jobs.progress import Progress
from nlxr.jobs.receipts import Inspector, Receipt
from nlxr.jobs.request import Request
from nlxr.jobs.tasks import Tasks
from nlxr.jobs.tiles import TileFilter
from nlxr.tiling.windows import Tiling

_ROUNDS = 3
_CLAIM_SECONDS = 10


class Workshop:
    def __init__(
        self,
        request: Request,
        tile_filter: TileFilter,
        tiling: Tiling,
        engine: Engine,
        claim: Claim,
    ) -> None:
        self._request, self._filter, self._tiling = request, tile_filter, tiling
        self._engine, self._claim = engine, claim
        self._receipts, self._destination = tile_filter.receipts, tile_filter.destination
        self._checked = time.monotonic()
        self.helpers = Helpers(self._destination.work, self._spread)

    def complete(self, progress: Progress) -> tuple[list[Receipt], int]:
        """The receipts of all tiles, in order, and how many of them an earlier run left.

        Tiles are checked last, not when a job resumes, which also finds what is lost meanwhile.
        """
        count = len(self._tiling)
        inspector = Inspector(self._receipts, self._filter.store, self._tiling)
        older = done = self._done()
        for round_ in range(_ROUNDS):
            sound = done if round_ else {}
            self._do([number for number in range(count) if number not in done], progress)
            unchecked = [each for number, each in self._done().items() if number not in sound]
            self.helpers.run(inspector.chores(sorted(unchecked), older, self._engine.threads))
            checked = {*unchecked, *sound.values()}
            done = {number: each for number, each in self._done().items() if each in checked}
            older = {number: each for number, each in older.items() if number in done}
            if len(done) == count:
                return [done[number] for number in range(count)], len(older)
            if not round_:
                message = (
                    f"Of the tiles of {self._destination.name}, {count - len(done):,} had been "
                    "lost or damaged since they were written, so they are filtered again."
                )
                warnings.warn(message, NlxrWarning, stacklevel=2)
        raise NlxrError(
            f"{count - len(done)} tiles of {self._destination.name} are lost or damaged each time "
            "they are written: check its disk, and that all workers share it, then run the same "
            "command again."
        )

    def _done(self) -> dict[int, Receipt]:
        count = len(self._tiling)
        return {number: each for number, each in self._receipts.read().items() if number < count}

    def _do(self, numbers: Sequence[int], progress: Progress) -> None:
        total, local = len(self._tiling), isinstance(self._engine, Threads)
        count, tasks = total - len(numbers), Tasks(self._request, self._filter, self._tiling)

        def finished() -> None:
            nonlocal count
            for _ in range(tasks.ended()):
                count += 1
                progress(count, total)

        try:
            progress(count, total)
            threads = self._engine.threads
            self._run(tasks.singly(numbers) if local else tasks.in_runs(numbers, threads), finished)
        except BaseException:
            with suppress(Exception):
                tasks.call_off()
                self._claim.check()
                if local and not self._receipts.read():
                    self._destination.clear()
            raise

    def _spread(self, chores: Sequence[Chore]) -> None:
        self._run(((partial(_chore, chore), None) for chore in chores), lambda: None)

    def _run(self, tasks: Iterable[Any], finished: Callable[[], None]) -> None:
        def ended() -> None:
            finished()
            if time.monotonic() - self._checked > _CLAIM_SECONDS:
                self._claim.check()
                self._checked = time.monotonic()

        self._engine.run(tasks, ended)


def _chore(chore: Chore, _: None) -> None:
    chore()
