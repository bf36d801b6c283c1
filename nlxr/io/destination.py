"""Where an output goes. It is built in a folder beside its name and moved there when whole."""

import json
import os
import re
import tempfile
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from nlxr.errors import NlxrError
from nlxr.files import DRAFTS
from nlxr.io.storage.claim import CLAIM, PUBLISHING, STATE_FILE, UNFINISHED, Claim, claimed
from nlxr.io.storage.location import Location, concurrently
from nlxr.io.storage.retries import cause, is_storage_failure, retried
from nlxr.io.writers import checksums
from nlxr.io.writers.dimap import OWN_FILE
from nlxr.io.writers.flushing import flush, flush_all
from nlxr.io.writers.formats import RECORD_ATTRIBUTE, RECORD_FILE, Format, format_for
from nlxr.io.writers.helpers import ASSEMBLY, Helpers
from nlxr.io.writers.writable import Writable
from nlxr.io.writers.zarr_store import ROOT_METADATA, ZarrStore
from nlxr.redaction import redacted

_PREVIOUS = "previous"
_COPIES_AT_ONCE = 256
_LAST = ("config.txt", ".zmetadata", ".zgroup", ".zattrs", "zarr.json", RECORD_FILE)


class OutputExists(NlxrError):
    """The output is there already, and nobody asked to replace it."""


@dataclass(frozen=True)
class Destination:
    name: str
    target: Location
    format: Format
    zarr_format: Literal[2, 3]

    @classmethod
    def of(
        cls,
        path: str | os.PathLike[str],
        format: str | None = None,
        zarr_format: int = 3,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Destination":
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise NlxrError(f"The output must be a path or a URL, not {path!r:.60}.")
        name = os.fspath(path)
        if name.lower().startswith(("http://", "https://")):
            raise NlxrError(f"Cannot write to {name}: http is read-only; use a path or s3://.")
        if zarr_format not in (2, 3):
            raise NlxrError(f"zarr_format={zarr_format!r} is not valid: it is 2 or 3.")
        chosen = format_for(name, format)
        version: Literal[2, 3] = 2 if zarr_format == 2 and chosen.name == "zarr" else 3
        target = Location.of(name, storage_options, resolve=True)
        if chosen.folder_suffix and target.suffix not in chosen.suffixes:
            raise NlxrError(
                f"SNAP would not open {name} as BEAM-DIMAP: end its name in {chosen.suffixes[0]}."
            )
        return (WithFolder if chosen.folder_suffix else cls)(name, target, chosen, version)

    @property
    def work(self) -> Location:
        return self.target.beside(UNFINISHED)

    @property
    def shown(self) -> str:
        """The name, for reports and files: without any password or token."""
        return redacted(self.name)

    def store(self, folder: Location, output: Writable, steps: Mapping[str, int]) -> ZarrStore:
        """For formats other than Zarr it only stages the pixels."""
        version = None if self.format.write else self.zarr_format
        return ZarrStore.of(folder / "tiles", output, steps, version)

    def protect(self, inputs: Iterable[str]) -> None:
        """Refuse an output that would replace or change an input."""
        for name in inputs:
            source = self._input(name)
            inside_store = source.holds(self.target) and any(
                (source / key).exists() for key in ROOT_METADATA
            )
            if self.target.holds(source) or self.work.holds(source) or inside_store:
                raise NlxrError(
                    f"Writing {self.name} would change the input {name}: choose another output."
                )

    def protect_forgotten(self, inputs: Sequence[str]) -> None:
        """Refuse to take a scene's last file for the output, as in `nlxr denoise *.tif`."""
        self.protect(inputs)
        family = _family(self.target)
        siblings = (_family(self._input(name)) for name in inputs)
        if family in siblings:
            with self.reporting():
                if self.exists() and self.record() is None:
                    raise NlxrError(
                        f"{self.name} exists and is named like the inputs, so it is never "
                        "replaced: end the command with a name for the output, or delete it first."
                    )

    def _input(self, name: str) -> Location:
        return Location.of(name, self.target.storage_options, resolve=True)

    def exists(self) -> bool:
        """Whether there is something at the name, other than a move that was cut short."""
        if not self.target.exists() or self.was_publishing():
            return False
        return not (self.format.fills and self.target.is_folder() and not self.target.names())

    def was_publishing(self) -> bool:
        """Whether a job died while moving its result into place, which it may now do again."""
        resumable = self.target.is_remote or (self.work / STATE_FILE).exists()
        return resumable and (self.work / PUBLISHING).exists()

    def check_free(self, overwrite: bool) -> None:
        if not self.exists():
            return
        if self.target.is_folder() and not (self.format.fills and self.format.fills(self.target)):
            raise NlxrError(
                f"{self.name} is a folder that holds more than a {self.format.name} output, so "
                "it is never replaced: choose another name."
            )
        if not overwrite:
            raise OutputExists(
                f"{self.name} exists: choose another name, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )

    @contextmanager
    def held(self, overwrite: bool) -> Iterator[Claim]:
        """Claim the output, if it is free."""
        with claimed(self.work, self.name) as claim:
            previous = self.work / _PREVIOUS
            if not self.target.is_remote and previous.exists() and not self.target.exists():
                previous.local.rename(self.target.local)
            self.check_free(overwrite)
            yield claim

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Report any failure of storage in one sentence."""
        try:
            yield
        except NlxrError:
            raise
        except Exception as error:
            if not is_storage_failure(error):
                raise
            raise self.failure(error) from error

    def failure(self, error: BaseException) -> NlxrError:
        return NlxrError(
            f"Cannot write {self.name} ({cause(error)}): check its free space and permissions, "
            "then run the same command again."
        )

    def clear(self, published: bool = False) -> None:
        """Empty the work folder. The state goes first, so that no one trusts what is left."""
        (self.work / STATE_FILE).remove()
        # Until an upload is whole, its mark is all that tells it from a stranger's folder.
        keep = {CLAIM, PUBLISHING} if self.target.is_remote and not published else {CLAIM}
        for name in set(self.work.names()) - keep:
            (self.work / name).remove()

    def tidy(self) -> None:
        """Remove the half-built files of a job that was killed."""
        for name in self.work.names():
            if name.startswith(ASSEMBLY):
                (self.work / name).remove()

    def assemble(self, output: Writable, claim: Claim) -> None:
        """Write a format other than Zarr, and move it into place."""
        assert self.format.write is not None
        record = output.ds.attrs.get(RECORD_ATTRIBUTE)
        if self.format.read_attribute:
            output = output.with_attrs({checksums.CHECKSUMS_ATTRIBUTE: checksums.AT_THE_END})
        with self.assembling(claim, record) as built:
            self.format.write(output, built)

    @contextmanager
    def assembling(self, claim: Claim, record: str | None = None) -> Iterator[Path]:
        """A local path to write to, which takes the output's place only on success."""
        scratch = None if self.target.is_remote else self.work.local
        with tempfile.TemporaryDirectory(prefix=ASSEMBLY, dir=scratch) as folder:
            built = Path(folder) / (self.target.name if self.format.folder_suffix else "output")
            yield built
            beside = self.format.read_attribute is None and not self.format.fills
            if self.format.read_attribute:
                checksums.append_list(built)
            elif record:
                record = json.dumps({**json.loads(record), "checksums": self._listed(built)})
                if self.format.fills:
                    (built / RECORD_FILE).write_text(record)
            if not self.target.is_remote:
                flush_all(Path(folder))
            self.publish(Location(str(built)), claim)
        if beside:
            self.record_file.remove()
            if record:
                self.record_file.write(record.encode(), flush=True)
            if record and not self.target.is_remote:
                flush(self.target.parent.path)

    def _listed(self, built: Path) -> dict[str, Any]:
        root = built.parent if self.format.folder_suffix else built
        files = (file for file in sorted(root.rglob("*")) if file.is_file())
        names = [file.relative_to(root).as_posix() for file in files] if root.is_dir() else [""]
        return checksums.encoded(
            ([name], checksums.checksum_of(Location(str(root)), [name])) for name in names
        )

    def publish_store(
        self,
        store: ZarrStore,
        claim: Claim,
        flushed: Container[str] = (),
        helpers: Helpers | None = None,
    ) -> None:
        """Make a finished store the output. The chunks named in `flushed` are on disk already."""
        if not self.target.is_remote:
            for draft in store.location.local.rglob(DRAFTS):
                # A killed worker was writing it.
                draft.unlink(missing_ok=True)
            flush_all(store.location.local, flushed)
        self.publish(store.location, claim, helpers)

    def publish(self, built: Location, claim: Claim, helpers: Helpers | None = None) -> None:
        """On a disk, `built` must have been flushed."""
        claim.check()
        (self.work / PUBLISHING).write(b"")
        if self.target.is_remote:
            self._upload(built, helpers)
            return
        try:
            self._rename(built.local)
        except BaseException:
            (self.work / PUBLISHING).remove()
            raise
        # Only then may the tiles and the previous output go.
        flush(self.target.parent.path)

    def _rename(self, built: Path) -> None:
        target, previous = self.target.local, self.work / _PREVIOUS
        if target.exists() and built.is_dir():
            previous.remove()
            target.rename(previous.local)
        try:
            built.replace(target)
        except BaseException:
            if previous.exists() and not target.exists():
                previous.local.rename(target)
            raise
        if ".tif" in self.format.suffixes:
            # GDAL would lay the old file's statistics, overviews and mask over the new one.
            for suffix in (".aux.xml", ".ovr", ".msk"):
                self.target.beside(suffix).local.unlink(missing_ok=True)

    def _upload(self, built: Location, helpers: Helpers | None = None) -> None:
        """An object store cannot rename, so the files that make a folder readable go last."""
        if not built.is_folder():
            built.copy_file(self.target)
            return
        files = built.files()
        last = [name for name in _LAST if name in files]
        for name in reversed(_LAST):
            (self.target / name).remove_file()
        self.target.remove()
        rest = sorted(set(files) - set(last))
        batches = (rest[at : at + _COPIES_AT_ONCE] for at in range(0, len(rest), _COPIES_AT_ONCE))
        if helpers:
            helpers.run([partial(_copy, built, self.target, names) for names in batches])
        else:
            _copy(built, self.target, rest)
        for name in last:
            (built / name).copy_file(self.target / name)

    def record(self) -> str | None:
        """What the job that made the finished output recorded about itself."""
        if self.format.read_attribute is None:
            stored = checksums.parsed(self.record_file.content())
            if not isinstance(stored, dict):
                return None
            return json.dumps({key: value for key, value in stored.items() if key != "checksums"})
        try:
            return retried(partial(self.format.read_attribute, self.target, RECORD_ATTRIBUTE))
        except (OSError, ValueError):
            return None

    @property
    def record_file(self) -> Location:
        """For a format without attributes."""
        folder = self.format.fills is not None
        return self.target / RECORD_FILE if folder else self.target.beside(f".{RECORD_FILE}")


class WithFolder(Destination):
    """A document, and the folder beside it that holds its pixels. The document goes last."""

    def _folder_of(self, document: Location) -> Location:
        return document.parent / f"{document.stem}{self.format.folder_suffix}"

    @property
    def folder(self) -> Location:
        return self._folder_of(self.target)

    def protect(self, inputs: Iterable[str]) -> None:
        inputs = list(inputs)
        super().protect(inputs)
        Destination.protect(replace(self, target=self.folder), inputs)

    def exists(self) -> bool:
        return not self.was_publishing() and (self.target.exists() or self.folder.exists())

    def check_free(self, overwrite: bool) -> None:
        folder = self.folder
        if folder.exists() and not (
            folder.is_folder() and all(map(OWN_FILE.fullmatch, folder.names()))
        ):
            raise NlxrError(
                f"{folder} holds more than the bands of {self.name}, so it is never replaced: "
                "choose another name."
            )
        super().check_free(overwrite)

    def _rename(self, built: Path) -> None:
        aside = built.parent / _PREVIOUS
        aside.mkdir()
        document, folder = self.target.local, self.folder.local
        moves = [(old, aside / old.name) for old in (document, folder) if old.exists()]
        moves += [(built.with_name(new.name), new) for new in (folder, document)]
        with ExitStack() as undo:
            for source, target in moves:
                source.rename(target)
                undo.callback(target.rename, source)
            undo.pop_all()

    def _upload(self, built: Location, helpers: Helpers | None = None) -> None:
        self.target.remove_file()
        Destination._upload(replace(self, target=self.folder), self._folder_of(built))
        built.copy_file(self.target)


def _copy(source: Location, target: Location, names: Iterable[str]) -> None:
    concurrently(lambda name: (source / name).copy_file(target / name), names)


def _family(location: Location) -> tuple[str, str]:
    """The folder, and the name less what tells polarisations, dates and elements apart."""
    varying = r"(?<![a-z])([hv]{2}|[hv]{4}|real|imag)(?![a-z])|(?<=s1)[a-d]|\d+"
    return location.parent.path, re.sub(varying, "#", location.name.lower())
