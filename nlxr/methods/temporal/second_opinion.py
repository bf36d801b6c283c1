"""The texture as the filter for single images sees it. Its errors are not those of the means."""

from dataclasses import dataclass, replace

import numpy as np

from nlxr.methods.base import Area
from nlxr.methods.nlsar import NlSar
from nlxr.methods.nlsar.learned.layers import trained_for
from nlxr.methods.nlsar.stages import Stages
from nlxr.methods.temporal.means import Estimate
from nlxr.methods.temporal.samples import TINY, Samples, around
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout

SHARE = 0.5
VARIANCE_LEFT = 0.7  # Of the texture's, as measured on even ground.
DATES = 4  # The filter is fitted to a mean of this many, and follows each pixel's looks from there.


@dataclass(frozen=True)
class SecondOpinion:
    stages: Stages

    @classmethod
    def of(cls, speckle: Speckle) -> "SecondOpinion | None":
        mean = replace(speckle, looks=DATES * speckle.looks, coherence=())
        if not trained_for(mean):
            return None
        # Each date gets its own power back later.
        return cls(replace(NlSar.model_validate({}).prepare(Layout(), mean), power=None))

    @property
    def halo(self) -> int:
        return self.stages.halo

    def blend(
        self, texture: Estimate, samples: Samples, inside: Area, origin: tuple[int, int]
    ) -> None:
        """Into `texture`, in place, which covers `inside`. `origin` is that of `samples`."""
        state, variance = texture
        variance *= VARIANCE_LEFT
        area, within = around(inside, self.halo)
        corner = origin[0] + inside[0].start, origin[1] + inside[1].start
        for level, powers, looks in zip(state, samples.powers, samples.channel_looks, strict=False):
            powers, looks = powers[area], looks[area]
            margins = [
                (self.halo - span.start, self.halo + span.start + length - size)
                for span, length, size in zip(within, level.shape, looks.shape, strict=True)
            ]
            block = np.pad(np.where(looks > 0, powers, np.nan), margins, constant_values=np.nan)
            if np.isnan(block).all():
                continue
            looks = np.pad(np.where(looks > 0, looks, 1), margins, constant_values=1)
            (other,) = self.stages(block[None], corner, looks[None])
            level += np.where(other > TINY, SHARE * (np.log(np.fmax(other, TINY)) - level), 0)
