"""What is known about a scene's speckle, in a form that can be kept and reused."""

import os
from dataclasses import dataclass
from typing import Any

from nlxr.errors import NlxrError
from nlxr.noise import json_format
from nlxr.noise.group import Domain, GroupNoise


@dataclass(frozen=True, repr=False)
class NoiseModel:
    """The domain, looks, correlation and noise floor of each group of channels in a scene.

    Get one from `ds.nlsar.estimate_noise()` or `NoiseModel.load(path)`, and pass it to
    `denoise(noise=...)`. Only its floor depends on the data's scale.
    """

    groups: tuple[GroupNoise, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "groups", tuple(self.groups))
        if not self.groups:
            raise NlxrError(
                "A noise model needs at least one group: make one with estimate_noise()."
            )

    @property
    def looks(self) -> float:
        """The equivalent number of looks of the first group."""
        return self.groups[0].looks

    @property
    def correlation(self) -> tuple[float, float]:
        """The first group's intensity correlation between neighbours, down and across."""
        return self.groups[0].correlation

    @property
    def domain(self) -> Domain:
        """How the first group's values are stored."""
        return self.groups[0].domain

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Sentences that say what was measured, given or assumed."""
        return tuple(sentence for group in self.groups for sentence in group.assumptions)

    def for_group(self, name: str) -> GroupNoise:
        """The noise of the group called `name`. A model with one group serves any name."""
        if len(self.groups) == 1:
            return self.groups[0]
        for spelling in (str, str.casefold):
            for group in self.groups:
                if spelling(group.name) == spelling(name):
                    return group
        # Models made by 0.1 have each channel of a SNAP stack's secondary date on its own.
        alone = [group for group in self.groups if group.name in name.split("+")]
        if len(alone) == len(name.split("+")) and ("_slv" in name or "_sec" in name):
            return alone[0]
        known = ", ".join(repr(group.name) for group in self.groups)
        raise NlxrError(
            f"The noise model describes {known} but not {name!r}: estimate it on data with the "
            "same channels, grouped the same way."
        )

    def plot(self, *, figure: Any = None) -> Any:
        """Show where the noise was measured and how well the model fits, as a matplotlib Figure."""
        from nlxr.noise.picture import draw_noise

        return draw_noise(self.groups, figure)

    def __repr__(self) -> str:
        lines = [f"{group.name}: {group.describe()}" for group in self.groups]
        if len(lines) == 1:
            return f"<NoiseModel {lines[0]}>"
        return "\n  ".join(["<NoiseModel", *lines]) + ">"

    def to_json(self, *, evidence: bool = True) -> str:
        """The model as JSON. Without `evidence`, it has only the values that filtering uses."""
        return json_format.encode(self.groups, evidence)

    @classmethod
    def from_json(cls, text: str | bytes) -> "NoiseModel":
        """The model that `to_json` wrote, or that an output holds in `nlxr_noise`."""
        return cls(json_format.decode(text, "The text"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON. A file already at `path` is replaced whole or not at all."""
        json_format.write(self.groups, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "NoiseModel":
        """The model that `save` or `nlxr noise` wrote."""
        return cls(json_format.read(path))
