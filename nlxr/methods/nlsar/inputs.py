"""What a later stage knows of the pixels, beside their estimate."""

from typing import NamedTuple

import numpy as np

from nlxr.kernels.windows import crop


class Inputs(NamedTuple):
    planes: np.ndarray  # Missing pixels are 0.
    # The share of a pixel's variance that the non-local mean left; 0 where it took no part.
    noise: np.ndarray
    looks: np.ndarray | None  # Relative to the typical ones.
    # For diagnostics: `noise`, as the stages so far have left it. They update it in place.
    left: np.ndarray | None = None

    @property
    def usable(self) -> np.ndarray:
        return self.noise > 0

    def cropped(self, margin: int) -> "Inputs":
        return Inputs._make(each if each is None else crop(each, margin) for each in self)
