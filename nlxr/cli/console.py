"""Everything that the commands show. Text is never read as markup, and holds no secret."""

import sys
from collections.abc import Iterable

from nlxr.redaction import redacted


def plain(text: object) -> str:
    """File names and tags can hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in redacted(text))


def say(*lines: object) -> None:
    for line in lines:
        print(plain(line), flush=True)


def complain(kind: str, message: object) -> None:
    print(f"{kind}: {plain(' '.join(str(message).split()))}", file=sys.stderr, flush=True)


def show_rows(rows: Iterable[tuple[str, object]]) -> None:
    listed = list(rows)
    width = max(len(label) for label, _ in listed)
    say(*(f"{label:<{width}}  {value}" for label, value in listed))


def size(count: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} TiB"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)
