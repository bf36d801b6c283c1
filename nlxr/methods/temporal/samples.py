"""An image with the looks of its pixels, and the arithmetic of matrices that the stages share."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from nlxr.kernels.blur import blurred
from nlxr.methods.base import Area
from nlxr.planes import Layout, cross_scales, rescaled

# Estimates stay above this, so that they have a logarithm and can be divided by.
TINY = np.float32(1e-30)


def summed(planes: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.add, planes)


def around(inside: Area, margin: int) -> tuple[Area, Area]:
    """The area within `margin` of `inside`, and the place of `inside` in it."""
    wider, within = [], []
    for span in inside:
        start = max(span.start - margin, 0)
        wider.append(slice(start, span.stop + margin))
        within.append(slice(span.start - start, span.stop - start))
    return (wider[0], wider[1]), (within[0], within[1])


def cut(area: Area, *images: np.ndarray) -> list[np.ndarray]:
    return [np.ascontiguousarray(image[..., *area]) for image in images]


def ramp(values: np.ndarray, start: float, width: float) -> np.ndarray:
    return np.clip((values - start) / width, 0, 1)


def deviance(ratio: np.ndarray) -> np.ndarray:
    """Of one look whose power is `ratio` times the expected; about the square of `ratio - 1`."""
    ratio = np.clip(ratio, 1e-4, 1e6)
    return 2 * (ratio - 1 - np.log(ratio))


@dataclass(frozen=True)
class Samples:
    """Both arrays are 0 where a channel is missing. A full matrix has one plane of looks."""

    layout: Layout
    planes: np.ndarray
    looks: np.ndarray

    def within(self, area: Area) -> "Samples":
        planes, looks = cut(area, self.planes, self.looks)
        return replace(self, planes=planes, looks=looks)

    def over(self, powers: np.ndarray) -> "Samples":
        return replace(self, planes=rescaled(self.planes, 1 / powers, self.layout))

    @property
    def powers(self) -> np.ndarray:
        return self.planes[: self.layout.channels]

    @property
    def channel_looks(self) -> np.ndarray:
        return np.broadcast_to(self.looks, self.powers.shape) if self.layout.full else self.looks

    @functools.cached_property
    def all_looks(self) -> np.ndarray:
        return summed(self.channel_looks)

    def across_channels(self, planes: np.ndarray) -> np.ndarray:
        """The mean of the channels that are there."""
        if len(planes) == 1:
            return planes[0]
        return summed(planes * self._shares)

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        # Exactly 1 where the others are missing, so that a blank channel changes no bit.
        return self.channel_looks / np.maximum(self.all_looks, TINY)

    def blurred(self, planes: np.ndarray, sigma: float) -> np.ndarray:
        kinds = len(self.looks)
        return np.stack([blurred(p, self.looks[k % kinds], sigma) for k, p in enumerate(planes)])

    def typical(self, sigma: float, roots: int) -> np.ndarray:
        """The local power, from the mean of repeated square roots of the positive samples.

        A plain mean would move every edge towards its dark side.
        """
        values = np.maximum(self.powers, 0)
        for _ in range(roots):
            np.sqrt(values, out=values)
        weights = self.looks * (values > 0)
        means = np.stack([blurred(*pair, sigma) for pair in zip(values, weights, strict=True)])
        for _ in range(roots):
            means *= means
        # What the roots take off the mean of speckle, to first order.
        means *= 1 + (1 - 0.5**roots) / 2 / np.maximum(self.looks, 0.5)
        return np.maximum(means, TINY)


def state_of(planes: np.ndarray, layout: Layout) -> np.ndarray:
    """The logarithms of the powers, then the parts of the coherences."""
    powers = np.maximum(planes[: layout.channels], TINY)
    if not layout.full:
        return np.log(powers)
    coherences = planes[layout.channels :] / cross_scales(powers, layout)
    return np.concatenate([np.log(powers), np.clip(coherences, -1, 1)])


def planes_of(state: np.ndarray, layout: Layout) -> np.ndarray:
    powers = np.exp(state[: layout.channels])
    if not layout.full:
        return powers
    return np.concatenate([powers, state[layout.channels :] * cross_scales(powers, layout)])
