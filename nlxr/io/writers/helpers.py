"""Who shares the work of writing an output: this machine's threads, or a job's workers."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from nlxr.io.storage.location import Location

ASSEMBLY = "assembly-"

Chore = Callable[[], None]
"""It can be pickled, returns nothing, and does no harm if it is done twice."""


def _on_threads(chores: Sequence[Chore]) -> None:
    import dask.threaded

    graph = {("nlxr-chore", number): (chore,) for number, chore in enumerate(chores)}
    dask.threaded.get(graph, list(graph))


@dataclass(frozen=True)
class Helpers:
    # One that they can all reach.
    folder: Location
    spread: Callable[[Sequence[Chore]], None] = _on_threads

    def run(self, chores: Sequence[Chore]) -> None:
        if len(chores) == 1:
            chores[0]()
        elif chores:
            self.spread(chores)

    @contextmanager
    def scratch(self) -> Iterator[Location]:
        folder = self.folder / f"{ASSEMBLY}{uuid.uuid4().hex}"
        folder.make_folder()
        try:
            yield folder
        finally:
            folder.remove()
