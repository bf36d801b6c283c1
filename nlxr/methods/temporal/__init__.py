"""Filter the dates of a stack together.

Each date's drift from a common reference is estimated and divided out. The dates that are then
like it are averaged, which gives its texture. What it has beyond that texture is its own change,
and is filtered in space.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlxr.kernels.blur import blurred
from nlxr.kernels.hermitian import make_positive
from nlxr.kernels.pairs import kin_sums
from nlxr.methods.base import Area, PresetName
from nlxr.methods.temporal import events, kinship, power, reference
from nlxr.methods.temporal.drift import trend
from nlxr.methods.temporal.kinship import Kinship
from nlxr.methods.temporal.presets import PRESETS, Preset
from nlxr.methods.temporal.samples import TINY, Samples, around, cut, planes_of
from nlxr.methods.temporal.second_opinion import SecondOpinion
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, Planes, rescaled

# Dates whose drifts differ by this many nepers, or coherences by this much, share nothing.
APART, COHERENCES_APART = 1.6, 0.8
# The share of that distance between a date with an event and one without.
EVENT_APART = 0.8
# Nor do dates whose surprises differ by this much; by less, if their textures are unlike.
SURPRISES_APART = 6.5
# A date is wholly on its own where it brings this share of its mean's looks.
LONELY = 0.55


class Levelled(NamedTuple):
    """The dates with their drifts divided out, each array along (dates, planes, rows, columns)."""

    values: np.ndarray
    looks: np.ndarray
    drifts: np.ndarray
    # The planes of `events.Marks`.
    marks: np.ndarray


class Guides(NamedTuple):
    """What is known of one date before its change is filtered."""

    # The part of its drift that is not in the texture, and the share that is.
    drift: np.ndarray
    detail: np.ndarray
    trend: np.ndarray
    # From 0 to 1: the texture has the date's own detail, and little from other dates.
    lonely: np.ndarray
    texture: np.ndarray
    noise: np.ndarray

    def within(self, area: Area) -> "Guides":
        return Guides(*cut(area, *self))


@dataclass(frozen=True)
class Temporal:
    layout: Layout
    speckle: Speckle
    preset: Preset
    diagnostics: tuple[str, ...]
    second_opinion: SecondOpinion | None

    @classmethod
    def prepare(
        cls,
        preset: PresetName,
        dates: int,
        layout: Layout,
        speckle: Speckle,
        diagnostics: bool = False,
        learned: bool = True,
    ) -> "Temporal":
        """`dates` is the most that a block has."""
        stages = PRESETS[preset].for_dates(dates)
        second = SecondOpinion.of(speckle) if learned and dates <= stages.learned_up_to else None
        return cls(layout, speckle, stages, ("enl",) if diagnostics else (), second)

    @property
    def halo(self) -> int:
        levelling = reference.HALO + self.preset.drift.halo + events.HALO
        return max(levelling, kinship.HALO) + self._mean_halo

    @property
    def _mean_halo(self) -> int:
        second = self.second_opinion.halo if self.second_opinion else 0
        return max(self.preset.template.halo, second) + self._change_halo

    @property
    def _change_halo(self) -> int:
        return self.preset.change.halo + self._widening_halo

    @property
    def _widening_halo(self) -> int:
        preset = self.preset
        return max(preset.widening.radius, preset.lonely.radius) + preset.settling.halo + power.HALO

    @property
    def _redundancy(self) -> float:
        """How many pixels of a wide window are worth one independent sample."""
        return math.prod(1 + 2 * sum(lags) for lags in (self.speckle.down, self.speckle.across))

    def __call__(
        self,
        planes: np.ndarray,
        looks: np.ndarray,
        inside: Area,
        origin: tuple[int, int],
        wanted: range,
    ) -> Iterator[Planes]:
        layout, channels = self.layout, self.layout.channels
        dates = [Samples(layout, *date) for date in zip(planes, looks, strict=True)]
        kin = Kinship.of(dates, wanted, origin)
        area, inside = around(inside, self._mean_halo)
        usual = self._usual(planes, looks)
        levelled, fields = self._levelled(dates, usual, area), trend(dates, usual)[area]
        corner = kin.corner[0] + area[0].start, kin.corner[1] + area[1].start
        pixels = kin.at_pixels(corner, levelled.values.shape[2:])
        near, within = around(inside, self._change_halo)
        for index in wanted:
            own, drift, (*_, detail) = (each[index] for each in levelled[1:])
            sums = kin_sums(index, *levelled, self._scales, kin.weights[index], corner)
            values, mean_looks = self._mean(sums, own, pixels)
            # The drift's detail goes into the texture; the rest is estimated again, more widely.
            sharp = detail * drift[:channels]
            mean = Samples(layout, rescaled(values, np.exp(sharp), layout), mean_looks)
            top, left = origin[0] + area[0].start, origin[1] + area[1].start
            texture = self.preset.template(
                mean, pixels.lasting, near, self.speckle, self._redundancy, top
            )
            if self.second_opinion:
                self.second_opinion.blend(texture, mean, near, (top, left))
            rest = np.concatenate([drift[:channels] - sharp, drift[channels:]])
            share = mean.across_channels(own / np.maximum(mean_looks, TINY))
            lonely = detail * np.square(np.minimum(share / LONELY, 1))
            guides = Guides._make([*cut(near, rest, detail, fields, lonely), *texture])
            yield self._with_change(dates[index].within(area).within(near), guides, within)

    def _usual(self, planes: np.ndarray, looks: np.ndarray) -> np.ndarray:
        return np.stack(
            [
                reference.reference(
                    planes[:, channel],
                    looks[:, channel % looks.shape[1]],
                    self.speckle.looks,
                    self._redundancy,
                )
                for channel in range(self.layout.channels)
            ]
        )

    def _levelled(self, dates: Sequence[Samples], usual: np.ndarray, area: Area) -> Levelled:
        first = dates[0].within(area)
        planes, *shape = first.planes.shape
        depths = planes, len(first.looks), planes, len(events.Marks._fields)
        result = Levelled(*(np.empty((len(dates), n, *shape), np.float32) for n in depths))
        for index, (ratio, drift) in enumerate(self.preset.drift(dates, usual, self._redundancy)):
            marks = np.stack(self.preset.events(ratio, drift, self._redundancy))[:, *area]
            date, drift = dates[index].within(area), drift[:, *area]
            values = date.over(np.exp(drift[: self.layout.channels])).planes
            for array, part in zip(result, (values, date.looks, drift, marks), strict=True):
                array[index] = part
        return result

    @property
    def _scales(self) -> np.ndarray:
        """For each plane of the drift, then for the marks `event` and `surprise`."""
        channels, crosses = self.layout.channels, self.layout.planes - self.layout.channels
        powers = [1 / (channels if self.layout.full else 1) / APART**2] * channels
        coherences = [1 / (channels - 1 or 1) / COHERENCES_APART**2] * crosses
        return np.array([*powers, *coherences, EVENT_APART, 1 / SURPRISES_APART**2], np.float32)

    def _mean(
        self, sums: np.ndarray, own: np.ndarray, pixels: kinship.Repetition
    ) -> tuple[np.ndarray, np.ndarray]:
        """A date's mean over its kin, and the looks that it really has."""
        totals, weights, squares = np.split(sums, np.cumsum([self.layout.planes, len(own)]))
        weights = np.maximum(weights, 1e-12)
        valid, own = own > 0, np.maximum(own, 1e-6)
        count = np.maximum(weights / np.maximum(squares, 1e-12) * weights / own, 1)
        return valid * totals / weights, valid * own / pixels.variance_of_mean(count)

    def _with_change(self, date: Samples, guides: Guides, inside: Area) -> Planes:
        """The texture, times the filtered ratio of the date to it."""
        layout, channels, preset = self.layout, self.layout.channels, self.preset
        ratio = self._ratio(date, guides)
        first = preset.change(ratio, guides.drift, self._redundancy, *self._further(date, guides))
        area, inside = around(inside, self._widening_halo)
        date, ratio, guides = date.within(area), ratio.within(area), guides.within(area)
        state, variance = cut(area, *first)
        pilot = date.across_channels((guides.texture + guides.drift)[:channels])
        ground, state = (
            blurred(pilot, date.all_looks, power.SIGMA),
            self._widened(date, guides, state),
        )

        area, inside = around(inside, preset.settling.halo + power.HALO)
        date, ratio, guides = date.within(area), ratio.within(area), guides.within(area)
        state, variance, ground = cut(area, state, variance, ground)
        # Where the texture has the date's edges, they are settled already.
        state += (1 - guides.detail) * (preset.settling(ratio, state) - state) + guides.texture
        power.restore(date, state[:channels], ground)
        result = planes_of(state, layout)
        if layout.full:
            make_positive(result, layout)
        if self.diagnostics:
            enl = 1 / np.maximum(self._redundancy * (variance + guides.noise), TINY)
            enl = np.maximum(enl, date.across_channels(date.channel_looks))
            result = np.concatenate([result, [enl]])
        return result[:, *inside]

    def _ratio(self, date: Samples, guides: Guides) -> Samples:
        drift, texture = guides.drift, guides.texture
        ratio = date.over(np.exp(texture[: self.layout.channels]))
        for (i, j), index in self.layout.pairs.items():
            # Of the cross terms, only what the texture's coherence does not explain is averaged.
            balance = np.exp((drift[j] - drift[i]) / 2)
            both = (ratio.planes[i] * balance + ratio.planes[j] / balance) / 2
            ratio.planes[index : index + 2] -= texture[index : index + 2] * both
        return ratio

    def _further(self, date: Samples, guides: Guides) -> tuple[np.ndarray, ...]:
        level = date.across_channels(guides.texture[: self.layout.channels])
        return level, guides.detail, guides.trend

    def _widened(self, date: Samples, guides: Guides, change: np.ndarray) -> np.ndarray:
        state = self.preset.widening(date, change, self._redundancy, *self._further(date, guides))
        if guides.lonely.any():
            whole = self.preset.lonely(date, change + guides.texture, self._redundancy)
            state += guides.lonely * (whole - guides.texture - state)
        return state
