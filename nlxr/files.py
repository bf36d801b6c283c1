"""What every part that reads a user's text or writes a small file needs."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

DRAFTS = ".nlxr-*.draft"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(data: bytes) -> str | None:
    """The UTF-16 or UTF-32 that `data` is in; None for UTF-8 and code pages."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Headers and settings start with an ASCII character, which gives away UTF-16 with no mark.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A hidden name to write a file to, which replaces `path` only on success."""
    draft = path.parent / DRAFTS.replace("*", uuid.uuid4().hex)
    try:
        yield draft
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()
