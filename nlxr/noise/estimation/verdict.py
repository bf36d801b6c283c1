"""Settle a sample's domain, from what is claimed of it and from its speckle."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from nlxr.noise.estimation.cells import CELL
from nlxr.noise.estimation.contrast import contrast
from nlxr.noise.estimation.decibels import by_sign, plainly_db, plainly_linear
from nlxr.noise.estimation.domain import Claim, Verdict, by_speckle, to_power, without_spikes
from nlxr.noise.estimation.flats import Flats, find_flats
from nlxr.noise.estimation.lookalikes import (
    beyond_amplitude,
    crowds_its_clip,
    has_floor,
    is_clipped_power,
    may_be_clipped_power,
    too_rough_for_amplitude,
)
from nlxr.noise.estimation.spread import Spread, at_limit, in_cells, spread_of
from nlxr.noise.findings import Domain
from nlxr.planes import Layout

# With fewer pixels nothing is estimated, and with fewer than the next no label is doubted.
FEWEST_PIXELS = 64
FEWEST_TO_OVERRULE = 900
# Intensity and amplitude differ less, unless the speckle is very strong.
FEWEST_TO_DOUBT = 3000
_CHANNELS_DIFFER = 1.4

_FLOORED = Verdict("intensity", "they are skewed like power with a floor subtracted")
UNDER_ONE_LOOK = Verdict("amplitude", "it would have less than one look", sure=False)

Search = Callable[[Domain], tuple[np.ndarray, Flats | None]]


def domain_and_flats(
    planes: np.ndarray, layout: Layout, claim: Claim | None, looks: float | None
) -> tuple[Verdict, np.ndarray, Flats | None]:
    """The domain of a sample, its power in some unit, and its flat areas. `looks` is the user's."""
    stored = _measurable(planes, layout)
    search = _search(stored)
    if claim is None and layout.full:
        claim = Claim("intensity", "they form a covariance matrix")
    verdict = _verdict(stored, search, claim, looks)
    return verdict, *search(verdict.domain)


def domain_alone(
    planes: np.ndarray, layout: Layout, claim: Claim | None, looks: float | None
) -> Verdict:
    """The same verdict, without a search for flat areas where it needs none."""
    stored = _measurable(planes, layout)
    return _verdict(stored, _search(stored), claim, looks)


def _search(stored: np.ndarray) -> Search:
    @cache
    def search(domain: Domain) -> tuple[np.ndarray, Flats | None]:
        power = to_power(stored, domain)
        enough = np.isfinite(stored).any(0).sum() >= FEWEST_PIXELS
        return power, find_flats(power) if enough else None

    return search


def _verdict(
    stored: np.ndarray, search: Search, claim: Claim | None, looks: float | None
) -> Verdict:
    if claim and claim.trust == "certain":
        return Verdict(claim.domain, claim.reason)
    spread = spread_of(stored)
    if claim is None:
        return _unaided(stored, spread, search, looks)
    found = _against(claim, stored, spread, search) if spread.pixels >= FEWEST_TO_OVERRULE else None
    if found and found.domain != claim.domain:
        return replace(found, overruled=claim)
    return found if found and not found.sure else Verdict(claim.domain, claim.reason)


def _unaided(
    stored: np.ndarray, spread: Spread, search: Search, looks: float | None = None
) -> Verdict:
    if spread.pixels >= FEWEST_TO_OVERRULE and (reason := plainly_db(spread)):
        return Verdict("db", reason)
    if verdict := by_sign(stored):
        return verdict
    if is_clipped_power(spread) or crowds_its_clip(stored, spread.whole_numbers):
        return _FLOORED
    values, flats, clipped = _positive_part(stored, search)
    if flats is None:
        # Where nothing varies, the domain changes no result.
        harmless = not np.isfinite(stored).any() or np.nanmin(stored) == np.nanmax(stored)
        return Verdict("intensity", "there is no speckle to judge by", bool(harmless))
    verdict = by_speckle(values, flats, looks)
    # Spikes also blur the looks and the correlation, on which the verdict's certainty rests.
    if not verdict.sure and without_spikes(values, flats) is not values:
        values = without_spikes(values, flats, everywhere=True)
        flats = _search(values)("intensity")[1] or flats
        verdict = by_speckle(values, flats, looks)
    doubtful = looks is None and (verdict.domain == "amplitude" or not verdict.sure)
    if doubtful and has_floor(values, flats, spread, clipped=clipped, labelled=False):
        return _FLOORED
    return verdict


def _against(claim: Claim, stored: np.ndarray, spread: Spread, search: Search) -> Verdict | None:
    """What the speckle shows, if that leaves no room for the claim."""
    if claim.domain == "db":
        return _unaided(stored, spread, search) if plainly_linear(spread) else None
    if reason := plainly_db(spread):
        return Verdict("db", reason)
    signed = spread.negative > 0.05
    if signed.mean() > 0.05:
        skewness, error = spread.skewness(signed)
        right = skewness > 2 * error
        return (
            Verdict("intensity", "some are negative, but they are skewed to the right like power")
            if right
            else None
        )
    if is_clipped_power(spread) or crowds_its_clip(stored, spread.whole_numbers):
        return _FLOORED
    if claim.trust == "recorded" or _agrees(claim.domain, spread):
        return None
    values, flats, clipped = _positive_part(stored, search)
    if flats is None or (flats.looks > 1.5 and spread.pixels < FEWEST_TO_DOUBT):
        return None
    verdict = by_speckle(values, flats, None, errors=3 if claim.trust == "hinted" else 4)
    if verdict.domain == "intensity":
        if clipped and flats.looks > 2.2:
            return None  # clipping skews what is left of amplitude
        fits = claim.domain == "intensity" or not beyond_amplitude(values, flats, spread)
        if fits and claim.domain == "amplitude" and too_rough_for_amplitude(values, flats):
            return UNDER_ONE_LOOK
        return None if fits else replace(verdict, sure=True)
    if claim.domain == "amplitude" or verdict.domain == "db" or not verdict.sure:
        return None
    cut = clipped or spread.saturated or bool(spread.negative.any())
    cut = cut or may_be_clipped_power(stored, spread)
    floor = has_floor(values, flats, spread, clipped=cut, labelled=True)
    return None if floor else verdict


def _agrees(domain: Domain, spread: Spread) -> bool:
    """A quick look, which spares most labelled scenes a second search for flat areas."""
    calm = spread.calmest()
    variation, (skewness, _) = np.median(spread.variation[calm]), spread.skewness(calm)
    if domain == "intensity":
        return bool(variation > 0.7 or skewness > 1.7 * variation)
    return bool(variation < 0.65 and skewness < 1.3 * variation and not spread.saturated)


def _positive_part(stored: np.ndarray, search: Search) -> tuple[np.ndarray, Flats | None, float]:
    """The values without those clipped from below, their flat areas, and the share there."""
    low = np.stack([at_limit(channel, lowest=True) for channel in stored]) | (stored < 0)
    if np.count_nonzero(low) < 1e-3 * np.isfinite(stored).sum():
        flats = search("intensity")[1]
    else:
        stored = np.where(low, np.nan, stored)
        flats = _search(stored)("intensity")[1]
    if flats and (best := _smoothest_channel(stored, flats)) is not None:
        stored, low = stored[best, None], low[best, None]
        flats = _search(stored)("intensity")[1]
    clipped = float(low[:, flats.blocks.cover(low.shape[1:])].mean()) if flats else 0.0
    return stored, flats, clipped if clipped > 2e-4 else 0.0


def _smoothest_channel(stored: np.ndarray, flats: Flats) -> int | None:
    """None if they are alike. Channels with different looks have no one law to be judged by."""
    if len(stored) == 1:
        return None
    fullest = np.argsort(-flats.inside.sum(axis=(1, 2)), kind="stable")[:4]
    values = np.where(flats.inside[fullest], stored[:, fullest], np.nan).astype(np.float64)
    each, counted = contrast(values[..., 4:], values[..., :-4])
    levels = each.sum(axis=(1, 2, 3)) / np.maximum(counted.sum(axis=(1, 2, 3)), 1)
    return int(levels.argmin()) if levels.max() > _CHANNELS_DIFFER * levels.min() > 0 else None


def _measurable(planes: np.ndarray, layout: Layout) -> np.ndarray:
    # Three channels measure looks as well as six, at half the cost.
    stored = planes[: layout.channels : 2 if layout.channels > 3 else 1]
    return without_fills(_without_saturation(stored))


def _without_saturation(stored: np.ndarray) -> np.ndarray:
    """Blank out the cells that are cut off at the top, whose speckle seems weaker than it is."""
    top = np.stack([at_limit(channel, lowest=False) for channel in stored]).max(0)
    if not top.any():
        return stored
    cut = np.nansum(in_cells(top.astype(np.float32)), axis=(-2, -1)) > 4
    spoilt = cut.repeat(CELL, -2).repeat(CELL, -1)[:, : top.shape[1], : top.shape[2]]
    left = np.isfinite(stored[0]) & ~spoilt
    return np.where(spoilt, np.nan, stored) if left.sum() >= 2 * FEWEST_TO_OVERRULE else stored


def without_fills(stored: np.ndarray) -> np.ndarray:
    """Blank out runs of one value, such as a floor in dB or saturation: they are not speckle."""
    blank = np.zeros(stored.shape, bool)
    for values, marks in ((stored, blank), (stored.swapaxes(2, 3), blank.swapaxes(2, 3))):
        same = values[..., 1:] == values[..., :-1]
        for step in (1, 2, 4):
            same = same[..., step:] & same[..., :-step]
        for shift in range(9 if same.any() else 0):
            marks[..., shift : shift + same.shape[-1]] |= same
    return np.where(blank | ~np.isfinite(stored), np.nan, stored)
