"""What an unfinished job keeps beside its output, so that the same command can carry on."""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.noise.model import NoiseModel
from nlxr.version import __version__

# Format 2 added `dates`. With 3, receipts have the checksums of the chunks that were written.
FORMAT_VERSION = 3
_FIRST_NOISE_KEYS = ("name", "domain", "looks", "down", "across", "coherence")


def digest(value: Any) -> str:
    text = json.dumps(value, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def noise_identity(model: NoiseModel) -> str:
    """A model as text that stays the same when its file format grows, as finished jobs need.

    It is format 1, with those keys of later formats that have a value.
    """
    document = json.loads(model.to_json(evidence=False))
    groups = [
        {key: group[key] for key in _FIRST_NOISE_KEYS}
        | {key: value for key, value in group.items() if value}
        for group in document["groups"]
    ]
    first = {"format": document["format"], "version": 1, "groups": groups}
    return json.dumps(first | {k: v for k, v in document.items() if v and k not in first})


def pixel_digest(variables: Iterable[tuple[Any, xr.Variable]]) -> str:
    """A checksum of numeric values in memory."""
    total = hashlib.sha1(usedforsecurity=False)
    for name, variable in sorted(variables, key=lambda item: str(item[0])):
        if variable.dtype.kind in "biufcmM":
            total.update(f"{name}{variable.shape}{variable.dtype}".encode())
            total.update(np.ascontiguousarray(variable.values).reshape(-1).view(np.uint8).data)
    return total.hexdigest()[:24]


@dataclass(frozen=True)
class State:
    """Identifies a run. Finished outputs carry it too, without the noise model."""

    # Digests of the input's structure and labels, and of everything that was asked for.
    scene: str
    parameters: str
    # A digest of the input files' sizes and times; None if there are no files to ask.
    files: str | None
    # The tiles' sides, and how far beyond a tile its checksum of input pixels reaches.
    steps: dict[str, int]
    halo: int
    version: str
    noise: str = ""
    # A digest of all the tiles' checksums, once every tile is done.
    pixels: str = ""
    # For one date of a stack: a digest of the files and settings of each date that it read.
    dates: dict[str, str] = field(default_factory=dict)
    nlxr_resume: str = field(default="", compare=False)
    format: int = FORMAT_VERSION

    @property
    def fingerprint(self) -> str:
        """Names the folder of tiles, so not even a straggler of another run can write there."""
        return digest([self.scene, self.parameters, self.steps, self.version, self.noise])

    @property
    def is_of_earlier_release(self) -> bool:
        return _release(self.version) < _release(__version__)

    @property
    def is_superseded(self) -> bool:
        """Whether its tiles may differ from those made now, or cannot be checked."""
        return self.is_of_earlier_release or self.format < FORMAT_VERSION

    def to_json(self) -> str:
        filled = {key: value for key, value in asdict(self).items() if value not in ("", {})}
        return json.dumps({"format": self.format, **filled})

    @classmethod
    def from_json(cls, text: str | bytes | None, owner: str) -> "State | None":
        """None for anything but a job's state."""
        try:
            stored = dict(json.loads(text or "{}"))
            newer = stored["format"] > FORMAT_VERSION
            state = None if newer else cls(**stored)
        except (KeyError, TypeError, ValueError):
            return None
        if newer:
            raise NlxrError(
                f"{owner} was made by a newer nlxr: upgrade nlxr to carry on with it, or delete it."
            )
        return state


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
