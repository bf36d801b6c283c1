"""From a sample of one group's pixels, and whatever the user knows, to the group's noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from nlxr.noise.arguments import gaussian_lags
from nlxr.noise.estimation.cells import histogram, normalised, typical_coherence
from nlxr.noise.estimation.contrast import BLOCK
from nlxr.noise.estimation.domain import Claim, law_shape, to_power
from nlxr.noise.estimation.flats import Flats, find_flats
from nlxr.noise.estimation.floor import clipped_pixels, find_floor
from nlxr.noise.estimation.lasting import speckle_over_time
from nlxr.noise.estimation.levels import DISTINCT
from nlxr.noise.estimation.outliers import without_outliers
from nlxr.noise.estimation.sampling import Box, Sample
from nlxr.noise.estimation.varying import Varying, layer_scale
from nlxr.noise.estimation.verdict import UNDER_ONE_LOOK, domain_and_flats, without_fills
from nlxr.noise.group import Evidence, GroupNoise
from nlxr.noise.power import to_power as power_in
from nlxr.noise.speckle import Speckle
from nlxr.noise.variation import MAX_LOOKS, MIN_LOOKS, ChannelNoise, Variation
from nlxr.planes import Layout

# With fewer pixels, looks can be 10% off.
ENOUGH_PIXELS = 900
_ENOUGH_UNCLIPPED = 4000
# Data with more looks than this has been smoothed already.
SMOOTH_ABOVE = 100
SHOWN_BLOCKS = 64
COHERENCE_WINDOWS = PAIRED_WINDOWS = 12


@dataclass(frozen=True)
class Known:
    """What need not be estimated. Maps are (channels, windows, rows, columns), as the sample is."""

    looks: float | None = None
    correlation: tuple[float, float] | None = None
    domain: Claim | None = None
    # It finishes a sentence.
    looks_reason: str = "as given"
    channels: Sequence[str] = ()
    # Numbers of the shape (channels, 1, 1, 1), or a map.
    floor: np.ndarray | None = None
    varying_looks: np.ndarray | None = None
    # Those looks are a product's layer, which is right but for a factor.
    relative: bool = False
    single_look: bool = False
    # Reads some windows of the sample, by their numbers, on another date.
    other_date: Callable[[Sequence[int]], np.ndarray] | None = None


def estimate(
    name: str, sample: Sample, layout: Layout, known: Known
) -> tuple[GroupNoise, list[str]]:
    """The group's noise, and those of its assumptions that deserve a warning."""
    work = _Estimate(name, sample, layout, known)
    work.add_floors()
    work.measure_speckle()
    if known.looks:
        work.take_looks(known.looks)
    elif not work.take_map():
        work.find_looks()
        work.check_amplitude()
    return work.finish(), work.doubts


class _Estimate:
    """The steps of one estimate. Each builds on what those before it found."""

    def __init__(self, name: str, sample: Sample, layout: Layout, known: Known) -> None:
        self.name, self.sample, self.layout, self.known = name, sample, layout, known
        verdict, self.power, self.flats = domain_and_flats(
            sample.planes, layout, known.domain, known.looks
        )
        self.domain = verdict.domain
        self.notes, self.doubts = verdict.sentences(name)
        # Unlike `power`, this has every channel, in the data's own unit.
        self.linear = power_in(sample.planes[: layout.channels], self.domain)
        self.linear = np.where(np.isinf(self.linear), np.float32("nan"), self.linear)
        names = known.channels or [name] * layout.channels
        self.channels = [ChannelNoise(each) for each in names]
        self.floor = np.zeros((layout.channels, 1, 1, 1), np.float32)
        self.variation = Variation(floor_given=known.floor is not None)
        self.varying: Varying | None = None
        # Those that the floor implies, where clipping leaves no other way to tell.
        self.clipped_looks: float | None = None

    def add_floors(self) -> None:
        if self.known.floor is not None:
            self.floor = np.fmax(self.known.floor, np.float32(0))
            for index, (given, power) in enumerate(zip(self.floor, self.linear, strict=True)):
                seen = given if given.size == 1 else given[np.isfinite(power)]
                ends = (float(seen.min()), float(seen.max())) if seen.size else (0.0, 0.0)
                self._set_floor(index, *ends, "as given")
        elif not self.known.single_look:
            for index, power in enumerate(self.linear):
                # The cross terms of a matrix tell nothing more, and most matrices have no floor.
                if self.layout.full and not (power < 0).any():
                    continue
                if floor := find_floor(power, self.known.looks):
                    self.floor[index] = floor.highest
                    how = "as measured"
                    if floor.clipped_looks:
                        how += ", and the lowest values were clipped"
                        self.clipped_looks = floor.clipped_looks
                    self._set_floor(index, floor.lowest, floor.highest, how)
        if self.floor.any():
            self._leave_out_clipped()
            self.linear = self.linear + self.floor
            self._look_at(self.linear[:: 2 if self.layout.channels > 3 else 1])

    def _leave_out_clipped(self) -> None:
        rest = np.where(list(map(clipped_pixels, self.linear)), np.float32("nan"), self.linear)
        if self.layout.full:
            self.clipped_looks = None
        elif np.isfinite(rest).sum(axis=(1, 2, 3)).min() >= _ENOUGH_UNCLIPPED:
            self.linear, self.clipped_looks = rest, None
        elif self.known.floor is not None and (floor := find_floor(self.linear[-1])):
            self.clipped_looks = floor.clipped_looks

    def _set_floor(self, index: int, lowest: float, highest: float, how: str) -> None:
        self.channels[index] = channel = ChannelNoise(self.channels[index].name, highest, lowest)
        if highest:
            floor = channel.describe_floor()
            self.notes.append(f"{channel.name}: a noise floor of {floor} was subtracted, {how}.")

    def _look_at(self, linear: np.ndarray) -> None:
        power = to_power(without_fills(linear), "intensity")
        if flats := find_flats(power):
            self.power, self.flats = power, flats

    def measure_speckle(self) -> None:
        if self.clipped_looks and self.flats:
            self.trouble = ""
            self._set_looks(self.known.looks or float(f"{self.clipped_looks:.3g}"))
            return
        if self.flats:
            cleaned, self.flats = without_outliers(self.power, self.flats)
            # Elsewhere the looks may be fewer, and what seems an outlier only their tail.
            if cleaned is not self.power and self.known.varying_looks is None:
                gone = np.isnan(cleaned).any(axis=0) & ~np.isnan(self.power).any(axis=0)
                gone &= self.flats.blocks.cover(gone.shape)
                self.linear = np.where(gone, np.float32("nan"), self.linear)
            self.power = cleaned
            # More floor than was taken off lengthens the tail, as fine texture does.
            settled = self.known.looks or self.floor.any()
            if not settled and _is_fine_texture(self.power, self.flats):
                self.flats = self.flats.as_texture()
        flats, floored = self.flats, bool(self.floor.any())
        self.trouble = _trouble(self.sample, flats)
        self._set_looks(self.known.looks or (float(f"{flats.looks:.3g}") if flats else 1.0))
        if flats and flats.looks <= SMOOTH_ABOVE and (floored or not self.known.looks):
            # The elements of a matrix share their looks.
            linear = self.linear[: 1 if self.layout.full else None]
            seen = replace(self.speckle, looks=flats.looks)
            self.varying = Varying.measure(self.sample, linear, flats, seen, floored)

    def _set_looks(self, looks: float) -> None:
        down: tuple[float, ...] = ()
        across: tuple[float, ...] = ()
        if self.known.correlation is not None:
            down, across = map(gaussian_lags, self.known.correlation)
        elif self.flats:
            down, across = self.flats.correlation(self.known.looks)
        self.speckle = Speckle(looks, down, across)

    def _set_levels(self, levels: Sequence[tuple[float, ...]]) -> None:
        for index, each in zip(range(len(self.channels)), cycle(levels)):
            if each != (self.speckle.looks,):
                self.channels[index] = replace(self.channels[index], levels=each)

    def take_looks(self, looks: float) -> None:
        self.variation = replace(self.variation, looks_given=not self.known.single_look)
        aside, flats = "", self.flats
        if self.varying:
            # Where the floor was lower than the one that is added, there are more looks.
            higher = ([n for n in each if n > DISTINCT * looks] for each in self.varying.levels)
            self._set_levels([(looks, *each) for each in higher])
        if flats and not self.trouble and not 2 / 3 < flats.looks / looks < 1.5:
            aside = f", though the flattest areas show {flats.looks:.2g}"
        self.notes.append(f"{self.name}: {_amount(looks)}, {self.known.looks_reason}{aside}.")

    def take_map(self) -> bool:
        """Whether looks were given for each channel or pixel, and can be used."""
        given, relative = self.known.varying_looks, self.known.relative
        if given is None or not all((each > 0).any() for each in given):
            return False
        scale = 0.0
        if self.varying and self.flats:
            layer = np.broadcast_to(given[0], self.linear.shape[1:])
            scale = layer_scale(self.linear[0], layer, self.flats, self.speckle)
            scale *= self._lasting_texture()
        if relative and not scale:
            return False
        looks = [each[each > 0] * (scale if relative else 1) for each in given]
        typical = np.clip([np.median(each) for each in looks], MIN_LOOKS, MAX_LOOKS)
        self.speckle = replace(self.speckle, looks=float(f"{typical.min():.3g}"))
        self._set_levels([(float(f"{each:.3g}"),) for each in typical])
        self.variation = replace(
            self.variation, looks_given=given[0].size == 1, layer_scale=round(scale * relative, 4)
        )
        low, high = np.quantile(np.concatenate(looks), [0.01, 0.99])
        how = f"the product's layer of looks times {scale:.3g}" if relative else "as given"
        self.notes.append(f"{self.name}: {low:.3g} to {high:.3g} looks, {how}.")
        if not (relative or self.trouble) and 0 < scale < 2 / 3:
            self.doubts.append(
                f"{self.name}: flat areas have only {scale:.2g} times the looks that were given, "
                "so their speckle will stay; scale looks= by that, or leave it out."
            )
        return True

    def find_looks(self) -> None:
        if self.varying:
            if self.varying.shown_by:
                channel, pixels = self.varying.shown_by
                self._look_at(np.where(pixels, self.linear[channel, None], np.float32("nan")))
            self._set_looks(self.varying.typical)
            self._lasting_texture()
            self._set_levels(self.varying.levels)
        amount = _amount(self.speckle.looks)
        if self.variation.lasting > 1:
            alone = self.speckle.looks / self.variation.lasting
            self.notes.append(
                f"{self.name}: {amount}, measured between dates; a single date seems to have only "
                f"{alone:.2g}, because of lasting texture."
            )
        elif self.trouble:
            basis = ", going by the smoothest parts" if self.flats else ""
            self.doubts.append(
                f"{self.name}: {self.trouble}, so assumed {amount}{basis}; "
                "set looks=, or reuse a noise model from a similar scene."
            )
        elif self.flats:
            pixels_seen = f"{self.flats.pixels:,} pixels of flat areas"
            self.notes.append(f"{self.name}: {amount}, measured on {pixels_seen}.")
        for each in self.channels[: 1 if self.layout.full else None]:
            if each.levels:
                listed = ", ".join(f"{level:g}" for level in each.levels)
                added = " once its floor is added back" * bool(each.floor)
                self.notes.append(
                    f"{each.name}: different parts or dates have {listed} looks{added}."
                )

    def check_amplitude(self) -> None:
        """Amplitude has at least one look. Intensity with dark gaps can pass for less."""
        claimed = self.known.domain and self.known.domain.domain == "amplitude"
        if (
            self.domain == "amplitude"
            and self.speckle.looks < 0.85
            and not (claimed or self.doubts)
        ):
            self.doubts += UNDER_ONE_LOOK.sentences(self.name)[1]

    def _lasting_texture(self) -> float:
        """Go by the variation over time if there are dates. Returns the factor on the looks."""
        if not (self.known.other_date and self.flats and self.varying) or self.varying.plain:
            return 1.0
        flat = self.flats.inside.sum(axis=(1, 2))
        windows = np.argsort(-flat, kind="stable")[:PAIRED_WINDOWS].tolist()
        other = power_in(self.known.other_date(windows)[0], self.domain)
        other = other + np.broadcast_to(self.floor[0], self.linear.shape[1:])[windows]
        seen = self.speckle
        found = speckle_over_time(self.linear[0, windows], other, seen)
        if found is None:
            return 1.0
        given = self.known.correlation is not None
        self.speckle = replace(seen, looks=found.looks) if given else found
        self.varying = self.varying.without_texture(seen.looks, found.looks)
        self.variation = replace(self.variation, lasting=round(found.looks / seen.looks, 3))
        return self.variation.lasting

    def finish(self) -> GroupNoise:
        speckle, variation = replace(self.speckle, coherence=self._coherence()), self.variation
        how = "as measured" if self.flats else "by assumption"
        how = how if self.known.correlation is None else "as given"
        first, second = speckle.correlation
        kind = f"correlated ({first:.2f} down, {second:.2f} across)" if first or second else "white"
        self.notes.append(f"{self.name}: speckle is {kind}, {how}.")
        evidence = _evidence(self.sample, self.power, self.flats)
        if any(channel.floor or channel.levels for channel in self.channels):
            variation = replace(variation, channels=tuple(self.channels))
        if self.varying and (variation.channels or variation.layer_scale):
            evidence = replace(evidence, spots=self.varying.spots(self.floor))
        assumptions = (*self.doubts, *self.notes)
        return GroupNoise(
            self.name, self.domain, speckle, assumptions, evidence, variation=variation
        )

    def _coherence(self) -> tuple[complex, ...]:
        layout, flats = self.layout, self.flats
        if layout.channels == 1 or not flats:
            return ()
        step = -(-len(self.sample.boxes) // COHERENCE_WINDOWS)
        some = self.linear[:, ::step]
        if layout.full:
            some = np.concatenate([some, self.sample.planes[layout.channels :, ::step]])
            return typical_coherence(some, layout, self.speckle.looks)
        # Channels are compared with the looks seen between pixels, unless texture spoils those.
        looks = flats.looks if flats.flat else self.speckle.looks
        if any(channel.levels for channel in self.channels):
            return ()  # Parts with more looks would pass for coherence.
        return typical_coherence(to_power(some, "intensity"), layout, looks)


def _amount(looks: float) -> str:
    return "1 look" if looks == 1 else f"{looks:g} looks"


def _is_fine_texture(power: np.ndarray, flats: Flats) -> bool:
    """Fine texture can pass for correlated speckle, but it reaches further or has another law."""
    if flats.lingers and not flats.everywhere:
        return True
    axes = flats.correlation()
    if not any(lags[0] > 0.5 for lags in axes if lags):
        return False
    shape, error = law_shape(power, flats)
    # Dark gaps shorten the tail. So does a faint floor, but that adds nothing to the reach.
    gaps = shape < 1.5 - 2 * error and all(len(lags) > 2 for lags in axes)
    return gaps or shape > 2.5 + 2 * error


def _trouble(sample: Sample, flats: Flats | None) -> str:
    """Why the looks cannot be measured; empty if they can."""
    pixels = int(np.isfinite(sample.planes[0]).sum())
    if not pixels:
        return "found no valid pixel to measure"
    if pixels < ENOUGH_PIXELS or min(sample.planes.shape[2:]) < BLOCK // 2:
        return "the area is too small to hold a flat area"
    if flats is None or flats.looks > SMOOTH_ABOVE:
        return "found no flat area with speckle left in it (is it optical, or smoothed already?)"
    return "" if flats.flat else "found no flat area"


def _evidence(sample: Sample, power: np.ndarray, flats: Flats | None) -> Evidence:
    sampled = tuple(dict.fromkeys(sample.boxes))
    if flats is None:
        return Evidence(sample.shape, sampled)
    apart: list[Box] = []
    taken = np.zeros(flats.inside.shape, bool)
    for window, row, column in flats.blocks.places.tolist():
        block = taken[window, row : row + BLOCK, column : column + BLOCK]
        if not block.any():
            block[:] = True
            top, left, rows, columns = sample.boxes[window]
            size = min(BLOCK, rows - row), min(BLOCK, columns - column)
            apart.append((top + row, left + column, *size))
    boxes = tuple(dict.fromkeys(apart))
    shown = boxes[:: -(-len(boxes) // SHOWN_BLOCKS)]
    density, limits = histogram(normalised(power, flats.inside), float(f"{flats.looks:.2g}"))
    return Evidence(sample.shape, sampled, shown, flats.pixels, density, limits)
