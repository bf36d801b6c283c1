"""Which scenes are finished, told from the sizes and times of files, without opening any.

The index only saves time. What counts is each output's own record, which is read whenever the
index is missing, damaged or in doubt.
"""

import json
import os
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import takewhile
from typing import Any, NamedTuple

import pydantic

from nlxr.filtering.options import Options
from nlxr.io.destination import Destination
from nlxr.io.stac.items import from_file
from nlxr.io.storage.claim import UNFINISHED
from nlxr.io.storage.location import Location
from nlxr.io.writers.formats import RECORD_FILE
from nlxr.io.writers.zarr_store import ROOT_METADATA
from nlxr.jobs.request import Request
from nlxr.jobs.state import digest
from nlxr.noise.model import NoiseModel
from nlxr.pipeline.definition import Pipeline
from nlxr.pipeline.history import settings_of
from nlxr.pipeline.scenes import INDEX, SceneFiles, destination_of, files_in, shown, version_of
from nlxr.version import __version__

INDEX_FORMAT = 1


class Entry(NamedTuple):
    """Digests, and names without secrets. A digest is "" where files cannot show a change."""

    named: str
    # The files that were read besides those named, such as a STAC item's assets.
    others: list[str]
    of_others: str
    # What follows the first field in the name of each file that the output is parted into.
    parts: list[str]
    outputs: str


class _Stored(pydantic.BaseModel):
    format: int
    settings: str
    scenes: dict[str, Entry]


class Index:
    def __init__(self, pipeline: Pipeline, settings: str) -> None:
        self._pipeline, self._file = pipeline, pipeline.report_file.beside(INDEX)
        self._entries: dict[str, Entry] = {}
        self._changed = False
        with suppress(Exception):
            stored = _Stored.model_validate_json(self._file.content() or b"")
            if (stored.format, stored.settings) == (INDEX_FORMAT, settings):
                self._entries = stored.scenes
        self._stamp = cache(self._stamp_of)
        self._names_in = cache(lambda folder: sorted((n.lower(), n) for n in folder.entries))

    def knows(self, output: str) -> bool:
        return _key(output) in self._entries

    def named(self, scene: SceneFiles) -> str:
        """A digest of the scene's files and their sidecars, as they were when first asked for."""
        stamps = [self._stamp(name) for name in scene.inputs]
        return digest(stamps) if all(stamps) else ""

    def holds(self, scene: SceneFiles) -> bool:
        """Whether nothing that the scene read or wrote has changed since it was finished."""
        named, entry = self.named(scene), self._entries.get(_key(scene.output))
        if not (entry and named and entry.named == named and entry.of_others and entry.outputs):
            return False
        try:
            same_others = entry.of_others == _stamp_others(self._pipeline, entry.others)
            return same_others and entry.outputs == self._outputs_now(scene, entry)
        except Exception:
            return False

    def doubts(self, scene: SceneFiles) -> bool:
        """Whether the scene's output is gone, or no longer has the size that it was made with."""
        entry = self._entries.get(_key(scene.output))
        if not (entry and entry.outputs):
            return False
        return entry.outputs.partition("-")[0] != self._outputs_now(scene, entry).partition("-")[0]

    def _outputs_now(self, scene: SceneFiles, entry: Entry) -> str:
        names = (_stem(scene) + part for part in entry.parts)
        return _stamp_outputs(destination_of(self._pipeline, name) for name in names)

    def add(self, scene: SceneFiles, entry: Entry) -> None:
        self._changed |= self._entries.get(_key(scene.output)) != entry
        self._entries[_key(scene.output)] = entry

    def confirm(self, scene: SceneFiles, output: Destination) -> None:
        """For a scene whose `output` was found to hold, from the named files alone."""
        entry = self._entries.get(_key(scene.output))
        if entry:
            made = entry.parts, self._outputs_now(scene, entry)
        else:
            made = outputs_made(scene, [output])
        self.add(scene, Entry(self.named(scene), [], _stamp_others(self._pipeline, []), *made))

    def save(self, settings: str, scenes: Sequence[SceneFiles]) -> None:
        """Scenes that have gone are left out."""
        if not self._changed:
            return
        keys = self._entries.keys() & {_key(scene.output) for scene in scenes}
        kept = {key: self._entries[key] for key in sorted(keys)}
        stored = {"format": INDEX_FORMAT, "settings": settings, "scenes": kept}
        with suppress(Exception):
            self._file.write(json.dumps(stored).encode())
            self._changed = False

    def _stamp_of(self, name: str) -> str:
        try:
            named = Location.of(name, self._pipeline.input.storage_options)
            stat = version_of(named)
            found = [(str(named), stat)] if stat else _stats(files_in(named))
            if not found or not _telling(found):
                return ""
            return digest([found, _stats(self._sidecars(named))])
        except Exception:
            # The scene's own job will say what is wrong.
            return ""

    def _sidecars(self, file: Location) -> list[Location]:
        """A header or world file that is new would change what the file means."""
        folder, start = file.parent, f"{file.stem.lower()}."
        names = self._names_in(folder)
        later = (names[at] for at in range(bisect_left(names, (start,)), len(names)))
        found = (name for _, name in takewhile(lambda pair: pair[0].startswith(start), later))
        return [folder / name for name in found if name != file.name and UNFINISHED not in name]


def settings_digest(pipeline: Pipeline, model: NoiseModel | None, options: Options) -> str:
    """Another release may read the same files differently, so it looks for itself once."""
    method = options.estimator().model_dump(mode="json")
    search = pipeline.changes and pipeline.changes.model_dump()
    return digest([__version__, settings_of(pipeline, model), method, search])


def others_read(pipeline: Pipeline, scene: SceneFiles, request: Request) -> tuple[list[str], str]:
    """The files that `request` reads besides the scene's own, and their digest."""
    named = [Location.of(name, pipeline.input.storage_options) for name in scene.inputs]
    roots = {each.path for each in named}
    read = dict.fromkeys(Location.of(name).path for name in request.inputs)
    others = [path for path in read if not _is_within(path, roots)]
    needs_secrets = pipeline.input.patch_url or any(shown(name) != name for name in others)
    if needs_secrets or request.files_digest is None or (others and any(map(_is_catalogue, named))):
        return [], ""
    stamp = _stamp_others(pipeline, others)
    # They must be as the request saw them.
    return others, stamp if not others or request.stamp_files() == request.files_digest else ""


def outputs_made(scene: SceneFiles, parts: Sequence[Destination]) -> tuple[list[str], str]:
    return [part.name.removeprefix(_stem(scene)) for part in parts], _stamp_outputs(parts)


def _is_within(path: str, roots: set[str]) -> bool:
    above = os.path.dirname(path)
    return path in roots or (above != path and _is_within(above, roots))


def _is_catalogue(file: Location) -> bool:
    """It links to further files, which the request does not list."""
    document = from_file(file)
    return document is not None and document.fields["type"] in ("Catalog", "Collection")


def _key(output: str) -> str:
    return digest(shown(output))


def _stem(scene: SceneFiles) -> str:
    return scene.output.partition("{")[0]


def _stats(files: Iterable[Location]) -> list[tuple[str, Any]]:
    return [(str(file), version_of(file)) for file in files]


def _telling(stats: Sequence[tuple[str, Any]]) -> bool:
    return all(stat and stat[1] for _, stat in stats)


def _stamp_others(pipeline: Pipeline, names: Iterable[str]) -> str:
    found = _stats(Location.of(name, pipeline.input.storage_options) for name in names)
    return digest(found) if _telling(found) else ""


def _stamp_outputs(parts: Iterable[Destination]) -> str:
    """Sizes, then versions: of each file or a folder's metadata, and of the file of its record."""
    found = []
    for part in parts:
        target, format = part.target, part.format
        if format.fills:
            files = [target / name for name in (*ROOT_METADATA, RECORD_FILE)]
        else:
            files = [target] + [target.beside(f".{RECORD_FILE}")] * (format.read_attribute is None)
        there = [(name, stat) for name, stat in _stats(files) if stat]
        if not there or not _telling(there):
            return ""
        found += [stat for _, stat in there]
    return "-".join(map(digest, zip(*found, strict=True)))
