"""Find a pipeline's files, group them into scenes, and name each scene's output."""

import glob
import os
import re
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.io.access.names import acquisition_time
from nlxr.io.combine import SAME_TIME
from nlxr.io.destination import Destination
from nlxr.io.parts import stamps
from nlxr.io.storage.claim import UNFINISHED
from nlxr.io.storage.location import Location, is_url
from nlxr.io.storage.retries import cause, is_storage_failure, retried
from nlxr.io.writers.formats import RECORD_FILE
from nlxr.pipeline.definition import PLACEHOLDER, Pipeline
from nlxr.pipeline.paths import with_slashes

# Ends the name of the index, which lies beside the report.
INDEX = ".nlxr-index"


@dataclass
class SceneFiles:
    name: str
    output: str
    files: list[str] = field(default_factory=list)
    # Why the scene cannot be filtered.
    fault: str | None = None
    # For one date of a stack: its time, what the stack's dates share, and its history.
    time: np.datetime64 | None = None
    stack: tuple[str, ...] = ()
    before: list["SceneFiles"] = field(default_factory=list)

    @property
    def dates(self) -> dict[np.datetime64, "SceneFiles"]:
        """Its history and itself, earliest first."""
        return {date.time: date for date in (*self.before, self) if date.time is not None}

    @property
    def inputs(self) -> list[str]:
        return [file for date in (*self.before, self) for file in date.files]


def find_scenes(pipeline: Pipeline, is_own: Callable[[str], bool]) -> list[SceneFiles]:
    """`is_own` tells of some outputs that the pipeline made them, which spares opening them."""
    scenes: dict[tuple[str, ...], SceneFiles] = {}
    files = _files(pipeline, is_own)
    times = _times(files)
    for file in files:
        key, scene = _scene_of(pipeline, file, times.get(file))
        scenes.setdefault(key, scene).files.append(file)
    outputs = Counter(scene.output for scene in scenes.values() if not scene.fault)
    expected = pipeline.input.files_per_scene
    for scene in scenes.values():
        if outputs[scene.output] > 1:
            remedy = ", or join them with [input] group_by"
            scene.fault = (
                f"{outputs[scene.output]} scenes would all be written to {scene.output}: make "
                "[output] path tell them apart"
                f"{remedy if pipeline.history is None else ' with {date} or {time}'}."
            )
        elif expected and len(scene.files) > expected:
            scene.fault = (
                f"It has {len(scene.files)} files, but files_per_scene is {expected}: "
                "make [input] group_by tell them apart."
            )
    found = list(scenes.values())
    if pipeline.history is None:
        return found
    for scene in found:
        own = {times.get(file) for file in scene.files}
        scene.time = own.pop() if len(own) == 1 else None
    return _in_stacks(found, pipeline.history)


def _times(files: list[str]) -> dict[str, np.datetime64]:
    """The time in each file's name, or else its folder's. One product's files get the same."""
    named = {}
    for file in files:
        location = Location.of(file)
        for name in (location.parent.name, location.name):
            if (moment := acquisition_time(name)) is not None:
                named[file] = moment
    ordered = sorted(named, key=named.__getitem__)
    for earlier, file in pairwise(ordered):
        if named[file] - named[earlier] <= SAME_TIME:
            named[file] = named[earlier]
    return named


def _in_stacks(scenes: list[SceneFiles], history: int) -> list[SceneFiles]:
    """The scenes with their dates in order, each with those before it."""
    dated = [scene for scene in scenes if scene.time is not None and scene.output]
    dated.sort(key=lambda scene: (scene.stack, scene.time))
    for _, members in groupby(dated, lambda scene: scene.stack):
        stack = list(members)
        for number, scene in enumerate(stack):
            scene.before = stack[max(number - history, 0) : number]
        for pair in pairwise(stack):
            for scene in pair if pair[0].time == pair[1].time else ():
                scene.fault = (
                    f"{pair[0].name} and {pair[1].name} are of one date: join them by putting "
                    "{date} in [output] path, or keep their stacks apart with [input] group_by."
                )
    return dated + [scene for scene in scenes if scene.time is None or not scene.output]


def reason_to_wait(pipeline: Pipeline, scene: SceneFiles) -> str | None:
    settings = pipeline.input
    if len(scene.files) < (settings.files_per_scene or 1):
        return f"It has {len(scene.files)} of {settings.files_per_scene} files."
    if settings.min_age:
        files = (Location.of(name, settings.storage_options, resolve=True) for name in scene.files)
        newest = max(map(_modified, files))
        if time.time() - newest < settings.min_age:
            return f"It changed less than {settings.min_age:g} s ago."
    return None


def destination_of(pipeline: Pipeline, path: str) -> Destination:
    output = pipeline.output
    return Destination.of(path, output.format, output.zarr_format, output.storage_options)


def _files(pipeline: Pipeline, is_own: Callable[[str], bool]) -> list[str]:
    found = {file for pattern in pipeline.input.patterns for file in _matches(pipeline, pattern)}
    own = {
        os.path.normpath(pipeline.resolve(n))
        for n in (pipeline.shared or ".", pipeline.report, str(pipeline.path))
    }
    outputs = _like_outputs(pipeline)
    # An output that lies among the inputs must not be filtered again the next night.
    files = [
        file
        for file in sorted(found - own)
        if UNFINISHED not in file
        and not file.endswith((RECORD_FILE, INDEX))
        and not (
            outputs.fullmatch(file) and (is_own(file) or destination_of(pipeline, file).record())
        )
    ]
    if not files:
        patterns = ", ".join(map(shown, pipeline.input.patterns))
        warnings.warn(f"No file matches {patterns}.", NlxrWarning, stacklevel=2)
    return files


def _matches(pipeline: Pipeline, pattern: str) -> list[str]:
    if is_url(pattern):
        if (location := Location.of(pattern, pipeline.input.storage_options)).is_http:
            return [pattern]
        fs = location.filesystem
        try:
            return [fs.unstrip_protocol(name) for name in retried(lambda: fs.glob(pattern))]
        except Exception as error:
            if not is_storage_failure(error):
                raise
            raise NlxrError(
                f"Cannot list {pattern} ({cause(error)}): check the URL and the credentials."
            ) from error
    folder, expanded = pipeline.path.parent, os.path.expanduser(pattern)
    if "\\" in pattern and not glob.glob(expanded, root_dir=folder, recursive=True):
        expanded = os.path.expanduser(with_slashes(pattern))
    fixed = folder / os.path.dirname(re.split(r"[*?[]", expanded)[0])
    # An empty folder is a quiet night. A missing one is a typo, or a disk that is not mounted.
    if not fixed.is_dir() or not os.access(fixed, os.R_OK | os.X_OK):
        raise NlxrError(
            f"{pipeline.path}, [input]: there is no readable folder {fixed}: correct the pattern "
            f"{pattern!r}, which is relative to the pipeline file."
        )
    names = glob.glob(expanded, root_dir=folder, recursive=True)
    return [os.path.normpath(folder / name) for name in names]


def _like_outputs(pipeline: Pipeline) -> re.Pattern[str]:
    template = pipeline.resolve(PLACEHOLDER.sub("\0", pipeline.output.path))
    template = template if is_url(template) else os.path.normpath(template)
    return re.compile(".*".join(map(re.escape, template.split("\0"))))


def _scene_of(
    pipeline: Pipeline, file: str, moment: np.datetime64 | None
) -> tuple[tuple[str, ...], SceneFiles]:
    path = shown(file).replace(os.sep, "/")
    name, expression = path.rpartition("/")[2], pipeline.input.group_by
    key: tuple[str, ...] = (file,)
    # A date has a scene of its own unless it depends on later ones.
    whole = pipeline.joins_dates and pipeline.history is None
    if expression is None and moment is not None and (whole or pipeline.names_dates):
        key, fields = (), {"scene": pipeline.path.stem}
    elif expression is None:
        fields = {
            "scene": name if os.path.isdir(file) and "." not in name[-6:] else Path(name).stem
        }
    else:
        relative = path.removeprefix(pipeline.path.parent.as_posix() + "/")
        match = re.search(expression, relative if "/" in expression else name)
        if match is None:
            remedy = "widen it, or narrow the patterns"
            remedy = "write it with / between folders" if "\\\\" in expression else remedy
            fault = f"[input] group_by does not match {shown(file)}: {remedy}."
            return key, SceneFiles(name, "", fault=fault)
        key = match.groups("")
        fields = {"scene": "_".join(filter(None, key)), **match.groupdict("")}
    title, stack = fields["scene"], key[:0]
    if moment is not None and pipeline.names_dates and not whole:
        fields = stamps(moment) | fields
        title = "_".join([*filter(None, key), stamps(moment)["time"]])
        stack, key = key, (*key, str(moment))
    used = [fields.get(name, name) for name in PLACEHOLDER.findall(pipeline.output.path)]
    if any(not part.strip(".") for text in used for part in text.split("/")):
        fault = f"{shown(file)} gives no usable name for its output: rename it, or change group_by."
        return key, SceneFiles(name, "", fault=fault)
    # The template is anchored first, so that no file's name can turn it into "~" or a URL.
    template = pipeline.output.path
    template = template if is_url(template) else os.path.expanduser(template)
    # The other fields are left to the job, which fills them in for each part of its output.
    output = PLACEHOLDER.sub(lambda found: fields.get(found[1], found[0]), template)
    output = output if is_url(template) else os.path.normpath(pipeline.path.parent / output)
    return key, SceneFiles(title, output, stack=stack)


def shown(file: str) -> str:
    """A file's name for reports and messages, which must not hold a signed URL's token."""
    return str(Location(file))


def files_in(location: Location) -> list[Location]:
    return [location / name for name in location.files()] if location.is_folder() else [location]


def version_of(file: Location) -> tuple[int, str] | None:
    """Its size and a mark of its version, asked for afresh. A store may refuse a folder's name."""
    return retried(lambda: replace(file).version)


def _modified(location: Location) -> float:
    files = files_in(location)
    if not location.is_remote:
        return max(os.path.getmtime(file.path) for file in (location, *files))
    if location.is_http:
        return 0
    return max(retried(partial(file.filesystem.modified, file.path)).timestamp() for file in files)
