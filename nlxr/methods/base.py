"""What every estimator provides to the rest of nlxr."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Literal, Protocol, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from nlxr.noise.laws import gaussian_sigma
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, Planes

# NL-SAR's presets are named here, so that signatures and help need not import its kernels.
PresetName = Literal["fast", "balanced", "best"]
# Rows and columns.
Area = tuple[slice, slice]


class BlockFilter(Protocol):
    """A small, picklable, thread-safe function from a block to a block."""

    @property
    def halo(self) -> int:
        """How far, in pixels, an output pixel can see."""

    @property
    def diagnostics(self) -> tuple[str, ...]:
        """The names of the maps that follow the filtered planes; empty unless asked for."""

    def __call__(self, block: Planes, origin: tuple[int, int] = (0, 0)) -> Planes:
        """Filter the interior of `block`, which has `halo` more pixels on every side.

        Beyond the image's edge the block is NaN, like any missing pixel. The result has the
        filtered planes, then the diagnostics, without the halo; `origin` is the row and column
        of its first pixel in the scene. Each value depends only on its place in the scene and on
        the pixels within `halo` of it, bit for bit. `block` is left unchanged.
        """


class SeriesFilter(Protocol):
    """Like a `BlockFilter`, for the dates of a stack."""

    @property
    def halo(self) -> int: ...

    @property
    def diagnostics(self) -> tuple[str, ...]: ...

    def __call__(
        self,
        planes: np.ndarray,
        looks: np.ndarray,
        inside: Area,
        origin: tuple[int, int],
        wanted: range,
    ) -> Iterator[Planes]:
        """The pixels `inside` of each `wanted` date: its planes, then its diagnostics.

        Both arrays are (dates, planes, rows, columns), and 0 where a channel is missing. A full
        matrix has one plane of looks. All beyond them counts as missing, and `origin` is the place
        of their first pixel in the scene. The values of missing pixels mean nothing.
        """


class Method(BaseModel):
    """The validated parameters of one estimator."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    # Whether its block filter takes `looks`, a map of each channel's on the pixels of the block.
    takes_looks: ClassVar[bool] = False
    # Whether its result is the same whatever the noise, so that a floor means nothing to it.
    linear: ClassVar[bool] = False

    @abstractmethod
    def prepare(self, layout: Layout, speckle: Speckle, diagnostics: bool = False) -> BlockFilter:
        """Fit the estimator to a kind of data and its noise. Needs no pixels."""

    def for_one_channel(self) -> "Method":
        """What filters the pixels of a channel where the others are missing."""
        return self

    def for_made_up_planes(self) -> "Method":
        """What filters an interferogram whose missing parts were filled in."""
        return self


class MethodWithLaws(Method):
    """An estimator that also removes other noise than speckle, from one real channel.

    Under such a law the block holds the image's own values, of any sign, `speckle` is None,
    and the scene has filled in the `law_parameters` before it calls `prepare`.
    """

    noise_law: Literal["speckle", "gaussian"] = "speckle"
    sigma: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="Of Gaussian noise; measured if left out."
    )

    @model_validator(mode="after")
    def _sigma_is_gaussian(self) -> Self:
        if self.sigma is not None and self.noise_law != "gaussian":
            raise ValueError(
                "sigma= describes Gaussian noise: add noise_law='gaussian', or drop it"
            )
        return self

    @abstractmethod
    def prepare(
        self, layout: Layout, speckle: Speckle | None, diagnostics: bool = False
    ) -> BlockFilter: ...

    def law_parameters(self) -> dict[str, float | None]:
        """The parameters that depend on the image's noise; None where they are left out."""
        return {"sigma": self.sigma}

    def measure(self, windows: np.ndarray) -> dict[str, float] | None:
        """The `law_parameters` of a sample (windows, rows, columns); None if it shows no noise."""
        sigma = gaussian_sigma(windows)
        return {"sigma": sigma} if sigma else None
