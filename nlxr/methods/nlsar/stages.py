"""The stages of one preset, from a block to a block."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nlxr.kernels.hermitian import make_positive
from nlxr.kernels.windows import crop
from nlxr.methods.nlsar.fringes import Fringes
from nlxr.methods.nlsar.inputs import Inputs
from nlxr.methods.nlsar.looks import relative
from nlxr.methods.nlsar.non_local import NonLocal
from nlxr.methods.nlsar.power import Power
from nlxr.planes import Planes


class Correction(Protocol):
    """A stage that improves an estimate by looking at the input again."""

    @property
    def halo(self) -> int: ...

    def __call__(
        self, inputs: Inputs, estimate: np.ndarray, origin: tuple[int, int], /
    ) -> np.ndarray:
        """The new estimate without the halo, whose first pixel lies at `origin` in the scene.
        Pixels that are not usable keep their value."""


@dataclass(frozen=True)
class Stages:
    fringes: Fringes | None
    non_local: NonLocal
    corrections: tuple[Correction, ...]
    power: Power | None
    diagnostics: tuple[str, ...]

    @property
    def halo(self) -> int:
        return self._reach + (self.power.halo if self.power else 0)

    @property
    def _reach(self) -> int:
        """The halo of the stages before power is restored."""
        first = self.non_local.halo + (self.fringes.halo if self.fringes else 0)
        return first + sum(stage.halo for stage in self.corrections)

    def __call__(
        self, block: Planes, origin: tuple[int, int] = (0, 0), looks: np.ndarray | None = None
    ) -> Planes:
        """`looks`, of shape (channels, rows, columns), are those of the block's pixels where they
        differ from the speckle's own. They must be positive, even at missing pixels."""
        layout, valid = self.non_local.layout, ~np.isnan(block[0])
        (above, below), (before, after) = self._extra(valid, origin)
        outer, (height, width) = self.halo - self._reach, valid.shape
        seen = np.s_[
            ..., outer - above : height - outer + below, outer - before : width - outer + after
        ]
        corner = origin[0] - above, origin[1] - before
        if looks is not None:
            looks = relative(looks[seen], self.non_local.speckle.looks, layout)
        result, inputs, maps = self._estimate(block[seen], valid[seen], looks, corner)
        if self.power:
            self.power.restore(inputs, result, corner)

        wanted = np.s_[:, above : result.shape[1] - below, before : result.shape[2] - after]
        make_positive(result, layout)
        result = result[wanted]
        if maps:
            result = np.concatenate([result, np.array(maps)[wanted]], dtype=np.float32)
        np.copyto(result, np.nan, where=~crop(valid, self.halo))
        return result

    def _extra(self, valid: np.ndarray, origin: tuple[int, int]) -> list[tuple[int, int]]:
        """The rows, then the columns, to estimate on either side of the result. Beyond the
        scene's edge and the cells in use there is no need to."""
        if not self.power:
            return [(0, 0), (0, 0)]
        extra = []
        for axis, start in enumerate(origin):
            filled = np.asarray(valid.any(axis=1 - axis))
            before, after = self.power.support(start, len(filled) - 2 * self.halo)
            there = (max(self.halo - int(run.argmax()), 0) for run in (filled, filled[::-1]))
            extra.append((min(before, next(there)), min(after, next(there))))
        return extra

    def _estimate(
        self, block: Planes, valid: np.ndarray, looks: np.ndarray | None, origin: tuple[int, int]
    ) -> tuple[np.ndarray, Inputs, list[np.ndarray]]:
        """The planes, their inputs and the diagnostics, all without `_reach`."""
        planes, margin = np.where(valid, block, np.float32(0)), self._reach
        if self.fringes:
            margin -= self.fringes.halo
            phase = self.fringes.find(
                planes, valid, looks, (origin[0] - margin, origin[1] - margin)
            )
            planes, valid = crop(planes, self.fringes.halo), crop(valid, self.fringes.halo)
            looks = None if looks is None else crop(looks, self.fringes.halo)
            self.fringes.turn(planes, phase, -1)
            phase = crop(phase, margin)
        estimate, usable = self.non_local(planes, valid, looks)
        lost = self.non_local.halo
        looks = None if looks is None else crop(looks, lost)
        left = estimate.noise if self.diagnostics else None
        inputs = Inputs(crop(planes, lost), estimate.noise * usable, looks, left)
        result, margin = estimate.planes, margin - lost
        label = crop(estimate.label, margin)
        for stage in self.corrections:
            margin -= stage.halo
            result = stage(inputs, result, (origin[0] - margin, origin[1] - margin))
            inputs = inputs.cropped(stage.halo)
        if self.fringes:
            self.fringes.turn(result, phase, 1)
        if inputs.left is None:
            return result, inputs, []
        return result, inputs, self.non_local.describe(inputs.left, label, inputs.looks)
