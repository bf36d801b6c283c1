"""Get files from the operating system's cache onto the disk, where a power cut cannot undo them."""

import errno
import os
from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import IO

from nlxr.io.storage.location import concurrently

_FEW = 8


def flush(path: str | Path) -> None:
    """A file's content, or a folder's names."""
    is_folder = os.path.isdir(path)
    if is_folder and os.name == "nt":
        return
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:
        # One may write to a folder that one may not list.
        if is_folder:
            return
        raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network and FUSE file systems cannot flush at all.
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def flush_all(folder: Path, flushed: Container[str] = ()) -> None:
    """All that is in `folder`, but for the files with these names within it."""
    paths = []
    for parent, _, names in os.walk(folder):
        within = f"{Path(parent).relative_to(folder).as_posix()}/".removeprefix("./")
        paths += [parent, *(os.path.join(parent, n) for n in names if within + n not in flushed)]
    if len(paths) > _FEW:
        # A journal commits those that wait together in one go.
        concurrently(flush, paths)
    else:
        for path in paths:
            flush(path)


def start_flushing(file: IO[bytes], start: int = 0) -> None:
    """Have Linux write from `start` on in the background, so that `flush` finds little to do."""
    file.flush()
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)
