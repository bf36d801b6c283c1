"""A stage of `best`: a non-local mean again, with patches compared on the estimate."""

import math
from dataclasses import dataclass

import numpy as np

from nlxr.kernels import guides, similarity
from nlxr.kernels.scaling import safe_exponent, scaled
from nlxr.kernels.search import search
from nlxr.kernels.windows import crop
from nlxr.methods.nlsar.inputs import Inputs
from nlxr.methods.ranges import Range
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout

CANDIDATES = Range((29,), (3,), (0,))
# The mean squared difference of logarithms, for one look and channel, that has no weight left.
TOLERANCE = 0.3
# The new mean's share of the result, for one channel and for more. It falls where it found few like
# pixels.
SHARES, SCARCITY = (0.42, 0.28), 3.0


@dataclass(frozen=True)
class SecondPass:
    layout: Layout
    speckle: Speckle

    @property
    def halo(self) -> int:
        return CANDIDATES.radius + max(CANDIDATES.patches) // 2

    def __call__(self, inputs: Inputs, estimate: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
        planes, usable, looks = inputs.planes, inputs.usable, inputs.looks
        layout, exponent = self.layout, safe_exponent(planes)
        compared = scaled(estimate, exponent)
        powers = compared[: layout.channels]
        np.maximum(powers, guides.EMPTIEST * powers.max(axis=0), out=powers)
        compared[layout.channels :] *= guides.MOST_COHERENT
        guide = guides.as_guide(compared, usable & (powers[0] > 0), layout)
        if looks is not None:
            guide = np.concatenate([guide, 1 / np.sqrt(looks)])
        again = search(
            planes,
            [guide],
            self._curves(),
            layout,
            CANDIDATES.rings,
            CANDIDATES.patches,
            0,  # No looks, no bias reduction: the estimate has seen to that.
            select=False,
            relative_looks=looks,
            exponent=exponent,
        )
        first = crop(estimate, self.halo)
        share = SHARES[layout.channels > 1] / (1 + SCARCITY * again.noise)
        return first + share * (again.planes - first)

    def _curves(self) -> np.ndarray:
        """The weight is (1 - dissimilarity / limit)^3."""
        # For close matrices, the dissimilarity is the squared difference of logarithms / 8 ln 2.
        limit = (
            TOLERANCE * self.layout.channels**2 / math.sqrt(self.speckle.looks) / (8 * math.log(2))
        )
        curve = np.zeros(similarity.CURVE_LENGTH, np.float32)
        # A patch this small comes as the root of its sum.
        curve[similarity.SCORE][2] = 1 / (limit * CANDIDATES.patches[0] ** 2)
        curve[similarity.FADE] = 1, 0
        curve[similarity.WEIGHT] = 1, -3, 3, -1
        curve[similarity.TYPICAL] = limit / 4
        return curve[None, None]
