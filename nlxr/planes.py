"""The one form that every modality takes inside nlxr: real planes of a Hermitian matrix.

Planes are float32 linear power with shape (planes, rows, columns). The diagonal comes first.
A full matrix follows it with the real and imaginary part of each element (i, j), i < j, row by
row. A missing pixel is NaN in every plane.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from nlxr.errors import NlxrError

MAX_CHANNELS = 6

Planes = NDArray[np.float32]


@dataclass(frozen=True)
class Layout:
    """How many channels there are, and whether their cross products are known."""

    channels: int = 1
    full: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise NlxrError(
                f"1 to {MAX_CHANNELS} channels can be filtered together, not {self.channels}: "
                "select fewer, or filter them in separate groups."
            )
        if self.channels == 1:
            object.__setattr__(self, "full", False)

    @property
    def planes(self) -> int:
        return self.channels**2 if self.full else self.channels

    @property
    def pairs(self) -> dict[tuple[int, int], int]:
        """The plane of the real part of each upper element; the imaginary part is the next."""
        upper = combinations(range(self.channels), 2) if self.full else ()
        return {pair: self.channels + 2 * index for index, pair in enumerate(upper)}


def from_matrices(matrices: np.ndarray, layout: Layout) -> Planes:
    """Planes of Hermitian matrices with shape (..., D, D)."""
    planes = np.empty((layout.planes, *matrices.shape[:-2]), np.float32)
    for i in range(layout.channels):
        planes[i] = matrices[..., i, i].real
    for (i, j), plane in layout.pairs.items():
        planes[plane], planes[plane + 1] = matrices[..., i, j].real, matrices[..., i, j].imag
    return planes


def to_matrices(planes: np.ndarray, layout: Layout) -> np.ndarray:
    """Complex matrices with shape (..., D, D), in the precision of `planes`."""
    size = layout.channels
    matrices = np.zeros((*planes.shape[1:], size, size), np.result_type(planes, np.complex64))
    for i in range(size):
        matrices[..., i, i] = planes[i]
    for (i, j), plane in layout.pairs.items():
        matrices[..., i, j] = planes[plane] + 1j * planes[plane + 1]
        matrices[..., j, i] = matrices[..., i, j].conj()
    return matrices


def rescaled(
    planes: np.ndarray, gains: np.ndarray, layout: Layout, out: np.ndarray | None = None
) -> np.ndarray:
    """The planes with the same coherences, and each power times its own gain or the only one."""
    if layout.full and len(gains) > 1:
        gains = np.concatenate([gains, cross_scales(gains, layout)])
    return np.multiply(planes, gains, out=out)


def cross_scales(powers: np.ndarray, layout: Layout) -> np.ndarray:
    """For each plane of cross terms, the geometric mean of its two powers."""
    roots = np.sqrt(powers)
    return np.repeat([roots[i] * roots[j] for i, j in layout.pairs], 2, axis=0)
