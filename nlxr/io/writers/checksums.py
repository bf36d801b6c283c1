"""Checksums of an output's files, and the list of them that it keeps for `nlxr verify`."""

import json
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from isal.isal_zlib import crc32

from nlxr.errors import NlxrError
from nlxr.io.storage.location import Location
from nlxr.io.storage.retries import retried

# The attribute by which an output tells where its list is, so that a lost list is missed.
CHECKSUMS_ATTRIBUTE = "nlxr_checksums"
AT_THE_END = "at the end of the file"
FORMAT_VERSION = 1
# TIFF and HDF5 ignore what follows their data. These bytes follow the list: its length, and a mark.
_ENDING = struct.Struct("<I14s")
_MARK = b"nlxr checksums"
_READ_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Checksum:
    """Of any number of named files, in any order. One that is absent adds nothing."""

    size: int = 0
    crc: int = 0

    @classmethod
    def of(cls, name: str, parts: Iterable[bytes]) -> "Checksum":
        size, crc = 0, crc32(name.encode(errors="replace"))
        for part in parts:
            size, crc = size + len(part), crc32(part, crc)
        return cls(size, crc)

    def __add__(self, other: "Checksum") -> "Checksum":
        return Checksum(self.size + other.size, (self.crc + other.crc) % 2**32)


# Files, named from some folder, and their checksum. The name "" is that of an output's one file.
Entry = tuple[list[str], Checksum]


def located(root: Location, name: str) -> Location:
    return root / name if name else root


def size_of(file: Location) -> int | None:
    found = retried(lambda: file.version)
    return found[0] if found else None


def checksum_of(root: Location, names: Iterable[str], skip: int = 0) -> Checksum:
    """Of the files as they are stored now, less their last `skip` bytes."""
    total = Checksum()
    for name in names:
        file = located(root, name)
        if (size := size_of(file)) is not None:
            end = size - skip
            spans = ((at, min(_READ_BYTES, end - at)) for at in range(0, end, _READ_BYTES))
            total += Checksum.of(name, (retried(partial(file.read, *span)) for span in spans))
    return total


def encoded(entries: Iterable[Entry]) -> dict[str, Any]:
    return {"format": FORMAT_VERSION, "files": [[names, c.size, c.crc] for names, c in entries]}


def decoded(document: Any, owner: Location) -> list[Entry] | None:
    """None if it is damaged."""
    try:
        if document["format"] <= FORMAT_VERSION:
            entries = [(list(n), Checksum(int(s), int(crc))) for n, s, crc in document["files"]]
            inside = all(is_inside(name) for names, _ in entries for name in names)
            return entries if entries and inside else None
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    raise NlxrError(f"The checksums of {owner} are those of a newer nlxr: upgrade nlxr.")


def is_inside(name: str) -> bool:
    return ".." not in name.replace("\\", "/").split("/") and "\0" not in name


def parsed(text: bytes | str | None) -> Any:
    try:
        return json.loads(text or "")
    except ValueError:
        return None


def append_list(path: Path) -> None:
    text = json.dumps(encoded([([""], checksum_of(Location(str(path)), [""]))])).encode()
    with path.open("ab") as file:
        file.write(text + _ENDING.pack(len(text), _MARK))


def appended_list(file: Location) -> tuple[Any, int]:
    """What `append_list` added, and its length, which is 0 if the file does not end so."""
    length = min(file.size, 4096)
    end = file.read(file.size - length, length)
    if length < _ENDING.size or not end.endswith(_MARK):
        return None, 0
    added = _ENDING.unpack(end[-_ENDING.size :])[0] + _ENDING.size
    return parsed(end[-added : -_ENDING.size]), added
