"""NL-SAR: non-local estimates for many windows, patches and scales, aggregated pixel by pixel."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from nlxr.methods.base import Method, PresetName
from nlxr.methods.nlsar.fringes import Fringes
from nlxr.methods.nlsar.learned.layers import trained_for
from nlxr.methods.nlsar.non_local import NonLocal
from nlxr.methods.nlsar.power import Power
from nlxr.methods.nlsar.presets import PUBLISHED, Preset, preset_for
from nlxr.methods.nlsar.stages import Stages
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout

WindowSide = Annotated[int, Field(ge=3, le=65, strict=True)]
PatchSide = Annotated[int, Field(ge=1, le=25, strict=True)]
Scale = Annotated[int, Field(ge=0, le=5, strict=True)]


class NlSar(Method):
    takes_looks = True

    preset: PresetName = "balanced"
    aggregation: Literal["risk", "select"] = "risk"
    windows: tuple[WindowSide, ...] | None = Field(None, min_length=1, max_length=32)
    patches: tuple[PatchSide, ...] | None = Field(None, min_length=1, max_length=7)
    scales: tuple[Scale, ...] | None = Field(None, min_length=1, max_length=6)
    fringes: bool | None = None
    learned: bool | None = None

    @field_validator("windows", "patches", "scales", mode="before")
    @classmethod
    def _one_or_many(cls, sizes: Any) -> Any:
        return sizes if sizes is None else np.ravel(sizes).tolist()

    @field_validator("windows", "patches", "scales")
    @classmethod
    def _in_order(cls, sizes: tuple[int, ...] | None) -> tuple[int, ...] | None:
        return sizes and tuple(sorted(set(sizes)))

    @field_validator("windows", "patches")
    @classmethod
    def _odd(cls, sizes: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if any(size % 2 == 0 for size in sizes or ()):
            raise ValueError("each size needs a centre, so it must be odd")
        return sizes

    @model_validator(mode="after")
    def _published_has_no_presets(self) -> Self:
        if self.aggregation == "select" and self.preset != "balanced":
            raise ValueError(
                f"aggregation='select' is the published rule and has no preset={self.preset!r}: "
                "leave one of them out"
            )
        if self.learned and self._own_candidates:
            raise ValueError(
                "the networks are trained on the presets' candidates, so learned=True cannot go "
                "with aggregation='select', windows, patches or scales: leave one of them out"
            )
        return self

    @property
    def _own_candidates(self) -> bool:
        return self.aggregation == "select" or any((self.windows, self.patches, self.scales))

    def for_made_up_planes(self) -> "NlSar":
        """Their noise is not that of any radar that the networks know."""
        return self.model_copy(update={"learned": False})

    def _preset_for(self, layout: Layout, speckle: Speckle) -> Preset:
        if self.aggregation == "select":
            return PUBLISHED
        wanted = self.learned is not False and not self._own_candidates
        return preset_for(self.preset, layout, wanted and trained_for(speckle))

    def prepare(self, layout: Layout, speckle: Speckle, diagnostics: bool = False) -> Stages:
        select = self.aggregation == "select"
        preset = self._preset_for(layout, speckle)
        given = self.model_dump(include={"windows", "patches", "scales"}, exclude_none=True)
        candidates = replace(preset.correlated if speckle.correlated else preset.white, **given)
        paired = layout.full and layout.channels % 2 == 0
        follow = paired and (not select if self.fringes is None else self.fringes)
        return Stages(
            Fringes(layout, speckle, preset.fringe_squares) if follow else None,
            NonLocal.learn(
                layout, speckle, candidates, select, preset.decay, preset.gain, preset.gauged
            ),
            tuple(stage(layout, speckle) for stage in preset.corrections),
            Power(layout, preset.power_cell) if preset.power_cell else None,
            ("enl", "window", "patch", "scale") if diagnostics else (),
        )
