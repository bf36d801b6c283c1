"""Steady the pixels that found few like them.

Such a pixel keeps much of its own speckle, which among smooth neighbours shows as a black speck or
a bright dot. It is averaged with the neighbours that its noise cannot tell it from.
"""

from dataclasses import dataclass

import numpy as np

from nlxr.kernels.pooling import pool
from nlxr.kernels.windows import crop, in_bands
from nlxr.methods.nlsar.inputs import Inputs
from nlxr.methods.nlsar.looks import roughness
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout


@dataclass(frozen=True)
class Pooling:
    layout: Layout
    speckle: Speckle
    need: float = 1.6  # The weight of an equal neighbour, for a pixel that kept all its speckle.
    # An estimate with no more looks than this may be any amount too dark, for white and correlated
    # speckle. The latter fades in clusters, so dark neighbours prove less.
    fading_looks: tuple[float, float] = (0.6, 3.0)

    @property
    def halo(self) -> int:
        return 1

    def __call__(self, inputs: Inputs, estimate: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
        looks = () if inputs.looks is None else (inputs.looks,)
        pooled = in_bands(self._band, self.halo, estimate, inputs.planes, inputs.noise, *looks)[0]
        if inputs.left is not None:
            # Neighbours that averaged many pixels have most of their error in common.
            independent = np.sqrt(np.sqrt(crop(inputs.noise, self.halo)))
            crop(inputs.left, self.halo)[:] *= pooled[-1] ** independent
        return pooled[:-1]

    def _band(
        self,
        estimate: np.ndarray,
        planes: np.ndarray,
        noise: np.ndarray,
        looks: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        channels = self.layout.channels
        given, kept = (sum(each[1:channels], each[0]) for each in (planes, estimate))
        # A pixel far brighter than its estimate makes up more of it than its weight says.
        excess = np.divide(given, kept, out=np.ones_like(kept), where=kept > np.abs(given) / 1e6)
        np.maximum(excess, 1, out=excess)
        variance = np.minimum(excess * noise, 1)
        variance *= 1 / self.speckle.looks
        if looks is not None:
            variance *= roughness(looks)
        need = self.need * np.sqrt(noise) * np.minimum(excess, 8)
        doubt = np.square(np.minimum(variance * self.fading_looks[self.speckle.correlated], 1))
        return [pool(estimate, variance, need, doubt, self.layout)]
