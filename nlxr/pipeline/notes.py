"""Tell which scene a warning is about, while several are filtered in one process."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from nlxr.errors import NlxrWarning
from nlxr.pipeline.overlap import WhileAnyRuns
from nlxr.redaction import redacted

# By thread: its scene's warnings, and whether they are also shown.
_scenes: dict[int, tuple[list[str], bool]] = {}


@contextmanager
def _listening() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", NlxrWarning)
        warnings.showwarning = partial(_note, warnings.showwarning)
        yield


_listener = WhileAnyRuns(_listening)


@contextmanager
def noting(notes: list[str], shown: bool = True) -> Iterator[None]:
    """Keep each of nlxr's warnings on this thread in `notes`."""
    with _listener:
        _scenes[threading.get_ident()] = notes, shown
        try:
            yield
        finally:
            del _scenes[threading.get_ident()]


def _note(show: Callable[..., None], message: object, category: type[Warning], *rest: Any) -> None:
    scenes = dict(_scenes)
    # A scene that is alone also owns the warnings of the threads that help it.
    alone = next(iter(scenes.values())) if len(scenes) == 1 else None
    scene = scenes.get(threading.get_ident(), alone)
    if scene and issubclass(category, NlxrWarning):
        notes, shown = scene
        if (text := redacted(message)) not in notes:
            notes.append(text)
        if not shown:
            return
    show(message, category, *rest)
