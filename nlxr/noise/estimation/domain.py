"""Tell intensity from amplitude by the law of their speckle, and convert a sample to power."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from nlxr.noise.estimation.cells import CELL, cells, normalised
from nlxr.noise.estimation.flats import TEXTURED_ABOVE, Flats
from nlxr.noise.estimation.spread import at_limit, in_cells
from nlxr.noise.findings import Domain

# From an argument or the kind of data; from nlxr's own output, which has no speckle left to tell
# intensity from amplitude by; from a name or a unit; from the type, or units of "1".
Trust = Literal["certain", "recorded", "stated", "hinted"]

# No backscatter is further than this from 0 dB.
DB_LIMIT = 150
# Single-look amplitude, the roughest there is, passes for intensity of 3 looks.
TOO_STRONG = 2.5
_TAILS = np.array([0.025, 0.05, 0.1])
_WEAK_FROM = 5  # looks
# In median deviations of the logarithm: six standard ones.
_SPIKE = 9


@dataclass(frozen=True)
class Claim:
    """The domain that an argument, a label or the type gives. The reason finishes a sentence."""

    domain: Domain
    reason: str = "as given"
    trust: Trust = "certain"


@dataclass(frozen=True)
class Verdict:
    domain: Domain
    reason: str
    sure: bool = True
    overruled: Claim | None = None

    def sentences(self, name: str) -> tuple[list[str], list[str]]:
        """What to note, and what to warn of."""
        domain = spelled(self.domain)
        if not self.sure:
            return [], [
                f"{name}: assumed that values are {domain}, but this is unclear ({self.reason}); "
                "set domain= to 'intensity', 'amplitude' or 'db'."
            ]
        if not self.overruled:
            return [f"{name}: values are {domain} ({self.reason})."], []
        sentence = (
            f"{name}: values are {domain} ({self.reason}), not {spelled(self.overruled.domain)}, "
            f"although {self.overruled.reason}"
        )
        if self.overruled.trust == "hinted":
            return [f"{sentence}."], []
        return [], [f"{sentence}; set domain= to say what they are."]


def spelled(domain: Domain) -> str:
    return "dB" if domain == "db" else domain


def to_power(stored: np.ndarray, domain: Domain) -> np.ndarray:
    """Linear power in a unit near its own median, so that float32 holds any scale."""
    values = stored.astype(np.float64)
    if domain == "db":
        values = np.exp(np.clip(values, -600, 600) * (np.log(10) / 10))
    elif domain == "amplitude":
        values = values * values
    positive = values[0][values[0] > 0]
    unit = np.median(positive[:: positive.size // 1000 + 1]) if positive.size else 1.0
    return np.clip(values / unit, -1e30, 1e30).astype(np.float32)


def by_speckle(stored: np.ndarray, flats: Flats, looks: float | None, errors: float = 3) -> Verdict:
    """Decide from flat areas found by reading `stored` as intensity.

    `looks` is the user's. To be sure, the other domain must be `errors` standard errors away.
    """
    if flats.looks < TOO_STRONG:
        return Verdict("intensity", "the speckle is too strong for amplitude")
    shape, error = speckle_shape(stored, flats)
    reason = (
        f"in flat areas, the skewness is {shape:.1f} times the coefficient of variation, where "
        "intensity has 2 and amplitude 1 to 1.3"
    )

    # In dB the shape is minus the level in nepers, and even a thousand looks spread by 0.1.
    level = np.nanmean(stored[:, flats.inside], dtype=float)
    left = shape < -error and shape < 2 * error - level / 10 and level / flats.looks**0.5 > 0.1
    if left and np.quantile(stored[stored > 0], 0.99) < DB_LIMIT:
        return Verdict("db", "the speckle is skewed to the left", shape < 1 - 4 * error)

    # The shape is 2 for intensity. For amplitude it falls from 1.3 at one look towards 1, and
    # below that once a floor has been subtracted.
    amplitude = 1 + 0.9 / flats.looks
    boundary = (amplitude + 2) / 2 + 0.04
    domain: Domain = "amplitude" if shape < boundary else "intensity"
    if error > 0.4 and shape > 2 - 3 * error:
        domain = "intensity"  # the evidence is too thin to leave the default
    clear = abs(shape - (2 if domain == "amplitude" else amplitude)) > errors * error
    # Around 3 looks the two laws are closest, and faint texture pushes amplitude across.
    margin = 0.12 if flats.looks < 3.2 else 0.05
    clear = clear and not boundary - 0.05 < shape < boundary + margin and shape > -4
    # Texture between neighbouring pixels can make amplitude pass for intensity.
    clear = clear and (flats.flat or domain == "amplitude")
    if looks is None or flats.looks > 8 * looks:
        return Verdict(domain, reason, clear)

    # Amplitude read as intensity shows three to four times its looks; texture only lowers them.
    implied: Domain = "amplitude" if flats.looks > 2 * looks else "intensity"
    if domain != implied and clear and abs(shape - boundary) > 0.25:
        return Verdict(domain, f"{reason}, which does not fit looks={looks:g}", sure=False)
    return Verdict(implied, "the speckle is as strong as the looks imply")


def law_shape(stored: np.ndarray, flats: Flats) -> tuple[float, float]:
    """Skewness over coefficient of variation, and its standard error.

    It is nearly 3 + skewness / deviation of the logarithm. That is read from quantiles, which
    ignore bright targets and the near-zero values left by noise subtraction.
    """
    ratios = normalised(stored, flats.inside)
    ratios = ratios[np.isfinite(ratios)]
    if not ratios.size:
        return 2.0, np.inf
    # Quantiles must stay clear of saturated values, which costs precision.
    cut = saturated_share(stored, flats)
    tails = np.clip(1.3 * cut + 0.01, _TAILS, 0.3)
    deviation, skewness = _by_quantiles(np.log(np.maximum(ratios, 1e-3)), tails)
    if not deviation > 0:
        return 2.0, np.inf
    # Texture widens the law of the logarithm without skewing it.
    dilution = (1 + np.clip(flats.texture, 0, TEXTURED_ABOVE)) ** 2
    axes = flats.correlation()
    # Dividing by the mean of few independent samples takes away part of the skewness.
    samples = max(CELL**2 / float(np.prod([1 + 2 * sum(lags) for lags in axes])), 6)
    error = np.sqrt((14 + 200 * cut) * redundancy(flats) / ratios.size) / deviation
    shape = (3 + dilution * skewness / deviation) * (samples - 1) / (samples - 2)
    return float(shape), float(error)


def speckle_shape(stored: np.ndarray, flats: Flats) -> tuple[float, float]:
    """`law_shape`, or a lower value seen between neighbours, as texture only ever raises it."""
    stored = without_spikes(stored, flats)
    shape, error = law_shape(stored, flats)
    if saturated_share(stored, flats) > 0.005:
        return shape, error
    near, doubt = _shape_between_neighbours(stored, flats)
    # It rests on more pixels, but where flat areas are scarce those are textured.
    surer = 2 * doubt < error and near < shape + 2.5 * error
    return (near, doubt) if near + 2 * doubt < shape or surer else (shape, error)


def without_spikes(stored: np.ndarray, flats: Flats, everywhere: bool = False) -> np.ndarray:
    """Beside weak speckle, a few ships or dropouts would decide the skewness."""
    if flats.looks < _WEAK_FROM:
        return stored
    cut = in_cells(np.where((flats.inside | everywhere) & (stored > 0), stored, np.nan))
    some = np.isfinite(cut).any(axis=(-2, -1))
    logs = np.log(cut[some].reshape(-1, CELL * CELL))
    middle = np.isfinite(logs).sum(axis=1, keepdims=True) // 2
    apart = np.abs(logs - np.take_along_axis(np.sort(logs), middle, 1))
    known = apart[np.isfinite(apart)]
    if not known.size:
        return stored
    far = apart > _SPIKE * np.median(known[:: known.size // 4000 + 1])
    if far.sum() < 5e-4 * known.size:
        return stored
    spikes = np.zeros(cut.shape, bool)
    spikes[some] = far.reshape(-1, CELL, CELL)
    spikes = spikes.swapaxes(-3, -2).reshape(*stored.shape[:2], cut.shape[2] * CELL, -1)
    return np.where(spikes[..., : stored.shape[2], : stored.shape[3]], np.nan, stored)


def _shape_between_neighbours(stored: np.ndarray, flats: Flats) -> tuple[float, float]:
    """From each logarithm less the mean of four beyond the speckle's reach."""
    axes = flats.correlation()
    down, across = (1 + sum(rho > 0.15 for rho in lags) for lags in axes)
    if min(stored.shape[2:]) < 2 * max(down, across) + CELL:
        return 2.0, np.inf
    x = np.log(np.where(stored > 0, stored, np.nan))
    above, below = x[..., : -2 * down, across:-across], x[..., 2 * down :, across:-across]
    left, right = x[..., down:-down, : -2 * across], x[..., down:-down, 2 * across :]
    detail = x[..., down:-down, across:-across] - (above + below + left + right) / 4
    cut = cells(detail).reshape(-1, CELL * CELL)
    if not len(cut):
        return 2.0, np.inf
    roughness = np.nanmean(np.abs(cut), 1)
    values = cut[roughness <= 1.25 * np.quantile(roughness, 0.2)]
    values = values[np.isfinite(values)]
    deviation, skewness = _by_quantiles(values, _TAILS)
    if not deviation > 0:
        return 2.0, np.inf
    # The four add 1/4 to the variance, and take 1/16 from the third cumulant.
    gain = 1.25**2 / (15 / 16) / deviation
    return 3 + gain * skewness, gain * (14 * redundancy(flats) / values.size) ** 0.5


def saturated_share(stored: np.ndarray, flats: Flats) -> float:
    return max(float(at_limit(channel[flats.inside], lowest=False).mean()) for channel in stored)


def _by_quantiles(values: np.ndarray, tails: np.ndarray) -> tuple[float, float]:
    """Deviation and skewness from three pairs of quantiles, after Cornish and Fisher."""
    z = np.array([NormalDist().inv_cdf(1 - tail) for tail in tails])
    quantiles = np.quantile(values, [*tails, *(1 - tails), 0.5])
    low, high, median = quantiles[:3], quantiles[3:6], quantiles[6]
    deviation = float(np.mean((high - low) / (2 * z)))
    third = float(np.mean(3 * (high + low - 2 * median) / z**2))
    return deviation, third / deviation if deviation > 0 else 0.0


def redundancy(flats: Flats) -> float:
    """How many pixels tell as much about skewness as one independent sample."""
    return float(np.prod([1 + 2 * sum(rho**3 for rho in lags) for lags in flats.correlation()]))
