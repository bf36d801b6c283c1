"""Make up what an interferogram lacks of a covariance, and give its phase and coherence."""

from dataclasses import dataclass, replace

import numpy as np

from nlxr.errors import NlxrError
from nlxr.kernels.windows import box, crop
from nlxr.methods.base import Method
from nlxr.noise.resultant import COHERENCES, Weight, statistics
from nlxr.noise.speckle import Speckle
from nlxr.planes import Planes
from nlxr.scene.group import FLOOR, LOOKS, Group

# Without coherence, the cross term's root mean square is this many times the mean power.
_SPREAD = {"none": 1.0, "first": 2**0.5, "both": 1.0, "magnitude": 4 / np.pi}
# A phase alone is filtered as if it had this many looks at least, and a lower coherence. Its
# noise is the same, and a clean phase is not smoothed away for want of its true looks.
_FEWEST_LOOKS = 4.0
# One power stands for both, so they share their speckle as if this coherent. Taken for two
# independent images, they would show thin lines that are not there.
_TWINS = 0.9
_RADIUS = 3
# Without coherence the magnitudes are lower by this share, or noise would pass for fringes.
_CAUTION = 0.3


@dataclass(frozen=True)
class Completion:
    """Where a power or the magnitude is lacking, an average gives the resultant of the phases."""

    # What the filter is told, and the resultant at each of `COHERENCES`. None if nothing lacks.
    speckle: Speckle | None = None
    resultants: np.ndarray | None = None
    # The powers are raised this much while they are filtered. The cross term then has the noise
    # that the filter expects of one look, and so noise does not pass for fringes.
    spread: float = 1.0
    magnitudes: "_Magnitudes | None" = None
    # The true looks over those that the filter is told.
    looks_ratio: float = 1.0

    @classmethod
    def prepare(cls, group: Group, method: Method, speckle: Speckle) -> "Completion | None":
        if (form := group.interferogram) is None:
            return None
        looks, weight = speckle.looks, form.weight
        if form.is_whole(looks):
            return cls()
        if group.side(FLOOR) or group.side(LOOKS):
            raise NlxrError(
                f"{group.name!r} lacks an amplitude or its own magnitude, so no noise floor or map "
                "of looks can be used: drop noise_floor=, and give looks= as one number."
            )
        if weight in ("first", "magnitude"):
            speckle = replace(speckle, coherence=(_TWINS,))
        told = max(looks, _FEWEST_LOOKS) if weight == "none" else looks
        # A boxcar, and Goldstein's filter, are defined on the interferogram as it is.
        if told <= 1 or method.for_one_channel().linear:
            # Such planes have the rank of one look, however many went into the phase.
            resultants = statistics(looks, weight)[0]
            return cls(replace(speckle, looks=1.0), resultants, _SPREAD[weight], None, looks)
        magnitudes = _Magnitudes.of(told, weight, 2 if speckle.correlated else 1)
        # The coherences at which the phases scatter alike, for the true looks and for those told.
        found = np.interp(statistics(looks, "none")[0], magnitudes.resultants, magnitudes.means)
        return cls(replace(speckle, looks=told), found, 1.0, magnitudes, looks / told)

    @property
    def halo(self) -> int:
        return self.magnitudes.halo if self.magnitudes else 0

    def before(self, power: Planes) -> Planes:
        """The planes to filter, without the halo."""
        if self.magnitudes:
            return self.magnitudes(power)
        power[:2] *= np.float32(self.spread)
        return power

    def after(self, result: Planes, diagnostics: tuple[str, ...]) -> Planes:
        """`result` corrected, then the phase and the coherence."""
        result[:2] /= np.float32(self.spread)
        if "enl" in diagnostics:
            result[4 + diagnostics.index("enl")] *= np.float32(self.looks_ratio)
        first, second, real, imag = result[:4].astype(np.float64)
        size, most = _length(real, imag), np.sqrt(np.maximum(first * second, 0))
        coherence = np.minimum(_ratio(size, most), 1)
        if self.resultants is not None:
            coherence = np.interp(coherence, self.resultants, COHERENCES)
            result[2:4] *= _ratio(coherence * most, size)
        return np.concatenate([result, [np.arctan2(imag, real), coherence]], dtype=np.float32)


@dataclass(frozen=True)
class _Magnitudes:
    """Gives each pixel the sample coherence that goes with the scatter of the phases around it.

    The filter then knows how far to trust a phase. Where the coherence is low, and the scatter
    tells little of it, the magnitude hardly depends on it: the filter's mean then decides.
    """

    # At each of `COHERENCES`: the resultant of the bare phases, the sample coherence to give, and
    # what a mean of the planes then shows.
    resultants: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    lag: int
    has_powers: bool

    @classmethod
    def of(cls, looks: float, weight: Weight, lag: int) -> "_Magnitudes":
        has_powers = weight != "magnitude"
        weighted = statistics(looks, weight if has_powers else "none")[0]
        shares = np.minimum(COHERENCES[1:] / weighted[1:], 1)
        shares = np.r_[shares[0], shares] * (1 - _CAUTION * (1 - COHERENCES) ** 2)
        return cls(statistics(looks, "none")[0], shares, shares * weighted, lag, has_powers)

    @property
    def halo(self) -> int:
        return _RADIUS + self.lag

    def __call__(self, power: Planes) -> Planes:
        real, imag = np.nan_to_num(power[2:4].astype(np.float64))
        size = _length(real, imag)
        cosine, sine = _ratio(real, size), _ratio(imag, size)
        resultant = self._resultant(cosine, sine, (size > 0).astype(np.float64))
        share = np.interp(resultant, self.resultants, self.shares)
        planes = crop(power, self.halo).copy()
        if not self.has_powers:
            # The lower the coherence, the more the magnitude varies beyond the power's speckle.
            near = (crop(box(each, 1), self.halo - 1) for each in (size, np.sign(size)))
            own = np.interp(resultant, self.resultants, COHERENCES)
            level = _ratio((own * planes[0] + (1 - own) * _ratio(*near)), share)
            planes[2:4] *= _ratio(level, planes[0])
            planes[:2] = np.where(planes[0] > 0, level, planes[0])
        planes[2:4] *= share
        return planes

    def _resultant(self, cosine: np.ndarray, sine: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Fringes turn the product of two pixels a step apart, but do not shorten its mean."""
        lag, (rows, columns) = self.lag, valid.shape
        c, s, here = (crop(each, lag) for each in (cosine, sine, valid))
        aligned, pairs = 0.0, 0.0
        for down, across in ((lag, 0), (0, lag)):
            step = np.s_[lag + down : rows - lag + down, lag + across : columns - lag + across]
            real = box(c * cosine[step] + s * sine[step], _RADIUS)
            imag = box(s * cosine[step] - c * sine[step], _RADIUS)
            count = box(here * valid[step], _RADIUS)
            # Less each product's part with itself, which even random phases have.
            aligned = aligned + real * real + imag * imag - count
            pairs = pairs + count * (count - 1)
        return np.sqrt(np.sqrt(np.maximum(_ratio(np.asarray(aligned), np.asarray(pairs)), 0)))


def _length(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    return np.sqrt(real * real + imag * imag)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """0 where `bottom` is, and NaN where `top` is."""
    return np.divide(top, bottom, out=0.0 * top, where=bottom > 0)
