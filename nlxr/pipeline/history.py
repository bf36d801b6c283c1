"""Whether a date's output still holds, told from the sizes and times of unopened files."""

from dataclasses import replace
from typing import Any

from nlxr.io.destination import Destination
from nlxr.io.parts import FIELD, common_target, stamps
from nlxr.io.storage.claim import UNFINISHED
from nlxr.io.storage.location import Location
from nlxr.jobs.state import State, digest, noise_identity
from nlxr.noise.model import NoiseModel
from nlxr.pipeline.definition import Pipeline
from nlxr.pipeline.scenes import SceneFiles, destination_of, files_in, reason_to_wait, version_of

# These say which files make a scene, and when and where it is written, but not what it holds.
_NO_EFFECT = {"patterns", "group_by", "files_per_scene", "min_age", "storage_options"}
_NO_EFFECT |= {"patch_url", "path", "tile", "overwrite", "report", "shared"}
_POLARISATIONS = ("VV", "HH", "VH", "HV", "RH", "RV", "LH", "LV")


def settings_of(pipeline: Pipeline, model: NoiseModel | None) -> list[Any]:
    """All that decides what an output holds, besides its files."""
    tables = pipeline.input, pipeline.noise, pipeline.output
    return [
        *(table.model_dump(exclude=_NO_EFFECT, exclude_defaults=True) for table in tables),
        dict(pipeline.filter),
        model and noise_identity(model),
    ]


class Ledger:
    """Each output records a digest of the settings and of the files of every date that it read."""

    def __init__(self, pipeline: Pipeline, model: NoiseModel) -> None:
        self._pipeline, self._settings = pipeline, settings_of(pipeline, model)
        self._known: dict[tuple[str, ...], str] = {}

    def stamps(self, scene: SceneFiles) -> dict[str, str]:
        """By time, for the scene and its history. It is "" where files cannot show a change."""
        return {
            stamps(time)["time"]: self._stamp(*date.files) for time, date in scene.dates.items()
        }

    def _stamp(self, *names: str) -> str:
        if names not in self._known:
            named = (Location.of(name, self._pipeline.input.storage_options) for name in names)
            found = [version_of(file) for each in named for file in files_in(each)]
            telling = all(stat and stat[1] for stat in found)
            self._known[names] = digest([self._settings, found]) if telling else ""
        return self._known[names]

    def late_dates(self, scene: SceneFiles, output: Destination) -> list[str] | None:
        """The dates that the finished output would have used, had they arrived in time.

        Dates that have been deleted since do not count, nor do those that are still arriving.
        None if anything else may have changed.
        """
        state = State.from_json(output.record(), output.name)
        if not (made := state and state.dates):
            return None
        ready = [date for date in scene.before if not reason_to_wait(self._pipeline, date)]
        now = self.stamps(replace(scene, before=ready))
        same = all(stamp and made.get(time, stamp) == stamp for time, stamp in now.items())
        if not same or max(now) not in made:
            return None
        earliest = min(made) if len(made) > (self._pipeline.history or 0) else ""
        return [time for time in now if time not in made and time > earliest]

    def output_of(self, scene: SceneFiles) -> Destination | None:
        """The scene's finished output, or that of one of its polarisations."""
        for name in dict.fromkeys(FIELD.sub(each, scene.output) for each in _POLARISATIONS):
            if (destination := destination_of(self._pipeline, name)).exists():
                # Until its job has ended, one polarisation's file says nothing of the others.
                return None if name != scene.output and self._is_unfinished(scene) else destination
        return None

    def _is_unfinished(self, scene: SceneFiles) -> bool:
        options = self._pipeline.output.storage_options
        return common_target(scene.output, options).beside(UNFINISHED).exists()
