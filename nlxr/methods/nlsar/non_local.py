"""The stage that every preset shares: pre-estimate, weigh, estimate and aggregate."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from nlxr.kernels import guides, targets
from nlxr.kernels.scaling import safe_exponent, scaled
from nlxr.kernels.search import Estimate, search
from nlxr.kernels.windows import box, crop, in_bands
from nlxr.methods.nlsar.looks import roughness
from nlxr.methods.ranges import Range, both_ways
from nlxr.noise import weights
from nlxr.noise.speckle import Speckle
from nlxr.noise.spectrum import independent_pixels
from nlxr.planes import Layout


@dataclass(frozen=True)
class NonLocal:
    layout: Layout
    speckle: Speckle
    candidates: Range
    select: bool
    curves: np.ndarray
    looks_per_sample: float  # What one more independent sample in the candidates really adds.

    @classmethod
    def learn(
        cls,
        layout: Layout,
        speckle: Speckle,
        candidates: Range,
        select: bool,
        decay: weights.Decay,
        gain: float,
        gauged: bool = False,
    ) -> "NonLocal":
        """`gain` is how much steadier the final result is than its typical candidate; or, if a
        later stage has `gauged` the noise that it leaves, than that."""
        sets = candidates.scales, candidates.patches, candidates.offsets
        curves = weights.learn_curves(layout, speckle, *sets, decay)
        # The outermost rings seldom count for much.
        rings = candidates.rings[: math.ceil(0.6 * len(candidates.rings))]
        window = [(0, 0), *both_ways(offset for ring in rings for offset in ring)]
        worth = 1 if gauged else independent_pixels(window, speckle) / len(window)
        looks_per_sample = speckle.looks * gain * worth
        return cls(layout, speckle, candidates, select, curves, looks_per_sample)

    @property
    def halo(self) -> int:
        sets = self.candidates
        return sets.radius + max(sets.patches) // 2 + max(sets.scales) + targets.RADIUS

    def __call__(
        self, planes: np.ndarray, valid: np.ndarray, looks: np.ndarray | None = None
    ) -> tuple[Estimate, np.ndarray]:
        """The estimate, and which pixels took part in it; the others keep their own value.

        Missing pixels are 0 in `planes`. The `looks` are relative.
        """
        layout, sets = self.layout, self.candidates
        exponent = safe_exponent(planes)
        margin = targets.RADIUS + max(sets.scales)
        images = (planes, valid) if looks is None else (planes, valid, looks)
        usable, *guide_images = in_bands(partial(self._prepare, exponent), margin, *images)
        estimate = search(
            crop(planes, margin),
            guide_images,
            self.curves,
            layout,
            sets.rings,
            sets.patches,
            self.speckle.looks,
            self.select,
            None if looks is None else crop(looks, margin),
            exponent,
        )
        return estimate, crop(usable, self.halo - margin)

    def _prepare(
        self, exponent: int, planes: np.ndarray, valid: np.ndarray, looks: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Which samples are usable, and a guide for each scale."""
        layout, scales = self.layout, self.candidates.scales
        planes = scaled(planes, exponent)
        lifted, usable = guides.comparable_samples(planes, valid, layout)
        if looks is None:
            compared = guides.pre_estimate(lifted, usable, layout, self.speckle.looks, scales)
        else:
            compared = self._guides_and_spreads(lifted, usable, looks)
        return [crop(usable, max(scales)), *compared]

    def _guides_and_spreads(
        self, lifted: np.ndarray, usable: np.ndarray, looks: np.ndarray
    ) -> list[np.ndarray]:
        layout, scales, radius = self.layout, self.candidates.scales, targets.RADIUS
        nearby: float | np.ndarray = self.speckle.looks
        if layout.full:
            # Neighbours must be shrunk alike, or their coherences would seem to differ.
            nearby *= (2 * radius + 1) ** 2 / box(1 / looks[0], radius).astype(np.float64)
        compared = guides.pre_estimate(lifted, usable, layout, nearby, scales)
        for index, scale in enumerate(scales):
            even = crop(guides.guide_looks(crop(looks, radius), usable, scale), max(scales) - scale)
            spreads = weights.spreads(layout, self.speckle, scale, even)
            compared[index] = np.concatenate([compared[index], spreads])
        return compared

    def describe(
        self, noise: np.ndarray, label: np.ndarray, looks: np.ndarray | None
    ) -> list[np.ndarray]:
        """The looks, and the window, patch and scale of the candidate that counted most."""
        sets = self.candidates
        shape = len(sets.scales), len(sets.windows), len(sets.patches)
        scale, window, patch = np.unravel_index(label.astype(int), shape)
        gained = self.speckle.looks + self.looks_per_sample * (1 / noise - 1)
        return [
            gained if looks is None else gained / roughness(looks),
            np.take(sets.windows, window),
            np.take(sets.patches, patch),
            np.take(sets.scales, scale),
        ]
