"""Which tiles are finished, and whether what they wrote is still there."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from nlxr.io.storage.location import Location, concurrently
from nlxr.io.storage.retries import retried
from nlxr.io.writers.checksums import Checksum, checksum_of, size_of
from nlxr.io.writers.flushing import flush
from nlxr.io.writers.helpers import Chore
from nlxr.io.writers.zarr_store import ZarrStore
from nlxr.tiling.windows import Tiling

_NAME = re.compile(r"(\d+)-([0-9a-f]+)(?:-(\d+)-([0-9a-f]{8}))?")
# A check is quick, so a task has many tiles, and a large cluster is not all used.
_FEWEST_CHECKED, _MOST_CHECKED, _MOST_CHECKERS = 8, 512, 256


class Receipt(NamedTuple):
    """An empty file. Its name says it all, so one listing reads every receipt of a job."""

    number: int
    # The checksum of the pixels that the tile read.
    source: str
    # That of the chunks that it wrote. Formats 1 and 2 had none.
    written: Checksum | None

    @classmethod
    def named(cls, name: str) -> "Receipt | None":
        if not (match := _NAME.fullmatch(name)):
            return None
        number, source, size, crc = match.groups()
        return cls(int(number), source, Checksum(int(size), int(crc, 16)) if size else None)

    @property
    def name(self) -> str:
        written = f"-{self.written.size}-{self.written.crc:08x}" if self.written else ""
        return f"{self.number}-{self.source}{written}"


@dataclass(frozen=True)
class Receipts:
    """Chunks cannot serve: those that are all missing data are left out."""

    folder: Location

    def add(self, receipt: Receipt) -> None:
        file = self.folder / receipt.name
        file.write(b"") if file.is_remote else retried(file.local.touch)

    def read(self) -> dict[int, Receipt]:
        return {each.number: each for each in map(Receipt.named, self.folder.names()) if each}


@dataclass(frozen=True)
class Inspector:
    """Takes away the receipt and the chunks of each tile that is not as it was written."""

    receipts: Receipts
    store: ZarrStore
    tiling: Tiling

    def chores(
        self, unchecked: Sequence[Receipt], older: Mapping[int, Receipt], threads: int
    ) -> list[Chore]:
        """An object store only loses whole objects, so there the size of a new tile is enough."""
        remote = self.store.location.is_remote
        cases = [(each.name, remote and each.number not in older) for each in unchecked]
        size = min(
            max(-(-len(cases) // min(threads, _MOST_CHECKERS)), _FEWEST_CHECKED), _MOST_CHECKED
        )
        return [partial(self._check, cases[at : at + size]) for at in range(0, len(cases), size)]

    def _check(self, cases: Sequence[tuple[str, bool]]) -> None:
        if self.store.location.is_remote:
            concurrently(lambda case: self._check_one(*case), cases)
        else:
            for case in cases:
                self._check_one(*case)

    def _check_one(self, name: str, by_size: bool) -> None:
        receipt = Receipt.named(name)
        assert receipt is not None
        root, keys = self.store.location, self.store.keys(self.tiling[receipt.number])
        if by_size and receipt.written:
            sound = sum(size_of(root / key) or 0 for key in keys) == receipt.written.size
        else:
            sound = checksum_of(root, keys) == receipt.written
        if not sound:
            for file in (self.receipts.folder / name, *(root / key for key in keys)):
                file.remove()
        elif self.store.lasting and not root.is_remote:
            for key in keys:
                with suppress(FileNotFoundError):
                    flush((root / key).path)
