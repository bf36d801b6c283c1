"""Quegan and Yu's filter for stacks: each date's local mean, times the texture of all dates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from nlxr.errors import NlxrError
from nlxr.kernels.windows import box
from nlxr.methods.base import Area, BlockFilter, Method
from nlxr.methods.local import Side, redundancy
from nlxr.methods.temporal.samples import TINY, summed
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, Planes, rescaled


class Quegan(Method):
    size: Side = Field(7, ge=3, le=99, description="Side of the window in pixels; odd.")

    def prepare(self, layout: Layout, speckle: Speckle, diagnostics: bool = False) -> BlockFilter:
        raise NlxrError(
            "The method 'quegan' is for a stack of dates: choose another for one image."
        )

    def for_dates(self, layout: Layout, speckle: Speckle, diagnostics: bool) -> "SharedTexture":
        shared = redundancy(np.ones((self.size, self.size)), speckle)
        return SharedTexture(self.size // 2, ("enl",) if diagnostics else (), layout, shared)


@dataclass(frozen=True)
class SharedTexture:
    """A matrix keeps the coherences of its own date's window."""

    halo: int
    diagnostics: tuple[str, ...]
    layout: Layout
    redundancy: float

    def __call__(
        self,
        planes: np.ndarray,
        looks: np.ndarray,
        inside: Area,
        origin: tuple[int, int],
        wanted: range,
    ) -> Iterator[Planes]:
        channels = self.layout.channels
        counts = [self._sum(np.sign(date), inside) for date in looks]
        means = [
            self._sum(d, inside) / np.maximum(n, 1) for d, n in zip(planes, counts, strict=True)
        ]
        planes, looks = planes[:, :channels, *inside], looks[..., *inside]
        # A window without power has no texture to tell of.
        usable = [
            np.sign(own) * (mean[:channels] > 0) for own, mean in zip(looks, means, strict=True)
        ]
        dates = np.maximum(summed(usable), 1)
        ratios = zip(usable, planes, means, strict=True)
        texture = summed(u * date / np.maximum(mean[:channels], TINY) for u, date, mean in ratios)
        for date in wanted:
            result = rescaled(means[date], np.maximum(texture / dates, 0), self.layout)
            np.maximum(result[:channels], 0, out=result[:channels])
            if self.diagnostics:
                pixels = np.maximum(counts[date] / self.redundancy, 1)
                enl = looks[date] * dates * pixels / (dates + pixels - 1)
                result = np.concatenate([result, enl.max(axis=0, keepdims=True)])
            yield result

    def _sum(self, planes: np.ndarray, inside: Area) -> np.ndarray:
        return box(np.pad(planes, [(0, 0), *[(self.halo,) * 2] * 2]), self.halo)[:, *inside]
