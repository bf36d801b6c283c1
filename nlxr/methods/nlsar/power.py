"""The last stage of every preset: keep the power of each neighbourhood.

A bright pixel accepts darker neighbours more readily than they accept it, so a non-local mean
loses power wherever there are scatterers.
"""

import math
from dataclasses import dataclass

import numpy as np

from nlxr.kernels import balance
from nlxr.methods.nlsar.inputs import Inputs
from nlxr.planes import Layout

# Where the estimate has less than this relative variance, the ground is flat and the lack is mostly
# speckle. As little as `FLAT_SHARE` of it is then given back.
FLAT_VARIANCE, FLAT_SHARE = 0.025, 0.2


@dataclass(frozen=True)
class Power:
    layout: Layout
    cell: int  # The step of a grid fixed to the scene.

    @property
    def halo(self) -> int:
        return 2 * self.cell - 1

    def support(self, start: int, length: int) -> tuple[int, int]:
        """How far before and after a run of the scene's rows or columns its nodes reach."""
        return self.cell + start % self.cell, self.cell + -(start + length) % self.cell

    def restore(self, inputs: Inputs, estimate: np.ndarray, origin: tuple[int, int]) -> None:
        """Scale the channels of `estimate` in place, which changes no phase and no coherence.

        The result holds for the pixels whose `support` is given.
        """
        channels = self.layout.channels
        grid = balance.Grid(self.cell, origin[0] % self.cell, origin[1] % self.cell)
        steep = balance.steepness(channels)
        sums = balance.gather(inputs.planes, estimate[:channels], inputs.noise, grid, steep)
        lack, claim, power = (sums[k::3] for k in (balance.LACK, balance.CLAIM, balance.POWER))
        known = claim > 0
        mean = sums[balance.TOTAL] / np.maximum(sums[balance.PIXELS], 1e-9)
        # The claims exceed those of flat ground by about this many times the relative variance.
        per_variance = steep * (steep + 1) / 2
        uneven = (
            np.divide(
                claim, power * math.prod([mean] * steep), out=np.ones_like(claim), where=known
            )
            - 1
        )
        rough = np.square(uneven / (per_variance * FLAT_VARIANCE))
        rates = np.divide(lack, claim, out=np.zeros_like(lack), where=known)
        rates *= (FLAT_SHARE + rough) / (1 + rough)
        balance.hand_out(estimate, rates, inputs.noise, grid, steep)
