"""The second stage of `best`: Wiener filters that know the speckle's spectrum, led by a pilot."""

import math
from dataclasses import dataclass

import numpy as np

from nlxr.kernels.collaborative import group_wiener
from nlxr.kernels.cosine import cosines, taper
from nlxr.kernels.matching import Matching, match
from nlxr.kernels.sliding import slide_wiener, square_counts
from nlxr.kernels.windows import box, crop, slide
from nlxr.methods.nlsar import logarithm
from nlxr.methods.nlsar.inputs import Inputs
from nlxr.methods.nlsar.looks import roughness
from nlxr.noise.speckle import Speckle
from nlxr.noise.spectrum import speckle_variances
from nlxr.planes import Layout

# A tangent at a noisy estimate is too low by about this times that estimate's variance.
TANGENT_BIAS = 1.5
# A pixel gets half of the pilot back once its logarithm has moved this far from it. A rise is
# trusted less, as it is what fills a dark line.
LARGEST_FALL, LARGEST_RISE = 1.1, 0.7

_NEGLIGIBLE = np.float32(1e-6)


@dataclass(frozen=True)
class Refinement:
    layout: Layout
    speckle: Speckle
    squares: tuple[int, ...] = (8, 16, 32)
    matchings: tuple[Matching, ...] = (Matching(10, 16, 19, 3, 3), Matching(16, 16, 23, 4, 5))
    groups_share: float = 0.8
    # The pilot has lost some of the signal's energy, which this factor gives back.
    lost_energy: float = 1.25
    # The side of the squares of a first guess, for a pilot that follows its own pixel too closely
    # to be the point of an unbiased tangent; or 1 for none.
    tangent_square: int = 16
    # Holes and the image's edge are filled this far in, so that squares can reach across them.
    fill_radius: int = 4
    # Squares are matched on the pilot and this much of the input, which has detail the pilot lacks.
    # Beside a very smooth pilot it would favour dark squares.
    input_share: float = 0.25
    share: float = 1  # Of the result; the rest is the pilot.

    @property
    def _reach(self) -> int:
        return max([*self.squares, *(each.size + 2 * each.radius for each in self.matchings)]) - 1

    @property
    def halo(self) -> int:
        return self.fill_radius + self.tangent_square - 1 + self._reach

    def __call__(self, inputs: Inputs, pilot: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
        planes, usable, looks = inputs.planes, inputs.usable, inputs.looks
        layout, outer = self.layout, self.halo - self._reach
        usable = usable & (pilot[: layout.channels].max(axis=0) > 0)
        noisy, clean, known = self._coordinates(planes, pilot, usable)
        rough = None if looks is None else crop(roughness(looks), self.fill_radius)

        if lost := self.tangent_square - 1:
            top = origin[0] - self.halo + self.fill_radius
            smooth, variance = self._first_guess(noisy, clean, known, rough, top)
            noisy, clean, known = (crop(each, lost) for each in (noisy, clean, known))
            here = crop(usable, outer)
            guess = self._planes(smooth[:, here], crop(pilot, outer)[:, here])
            noisy[:, here] = logarithm.linearise(crop(planes, outer)[:, here], guess, layout)[0]
            noisy[0] += TANGENT_BIAS / math.sqrt(layout.channels) * variance

        refined = self._filter(noisy, clean, known, rough, origin)
        refined += (1 - self.share) * (crop(clean, self._reach) - refined)
        result, here = crop(pilot, self.halo).copy(), crop(usable, self.halo)
        result[:, here] = self._planes(refined[:, here], result[:, here])
        if looks is not None and len(looks) > 1:
            # The channels were filtered mixed, which blurs one that has more looks than the rest.
            own = crop(looks, self.halo)
            back = np.maximum(1 - 1 / np.sqrt(own * roughness(own)), 0)
            result += back * (crop(pilot, self.halo) - result)
        return result

    def _coordinates(
        self, planes: np.ndarray, pilot: np.ndarray, usable: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The logarithms of the input and the pilot, and where they are known or filled in."""
        both = np.zeros((2, *planes.shape), np.float32)
        both[:, :, usable] = logarithm.linearise(planes[:, usable], pilot[:, usable], self.layout)
        count = box(usable.astype(np.float32), self.fill_radius)
        filling = box(both[1], self.fill_radius) / np.maximum(count, 1)
        both = crop(both, self.fill_radius)
        np.copyto(both, filling, where=~crop(usable, self.fill_radius))
        return both[0], both[1], count > 0

    def _first_guess(
        self,
        noisy: np.ndarray,
        clean: np.ndarray,
        known: np.ndarray,
        rough: np.ndarray | None,
        top: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A quick estimate, and its variance summed over the planes."""
        size = self.tangent_square
        whole, noise = _whole(known, size), self._noise(size)
        levels = _levels(rough, size, 0)
        smooth = crop(clean, size - 1).copy()
        variance = np.zeros(smooth.shape[1:], np.float32)
        coverage = _coverage(square_counts(whole, size, top), size) * np.float32(
            self.lost_energy / size**2
        )
        for plane, one, guide in zip(smooth, noisy, clean, strict=True):
            sums = crop(slide_wiener(one, guide, whole, noise, top, levels), size - 1)
            plane[:] = _mean(sums, plane)
            variance += coverage / (sums[1] + _NEGLIGIBLE)
        return smooth, variance

    def _filter(
        self,
        noisy: np.ndarray,
        clean: np.ndarray,
        known: np.ndarray,
        rough: np.ndarray | None,
        origin: tuple[int, int],
    ) -> np.ndarray:
        """Blend squares and groups, each by the inverse of the noise that it leaves."""
        reach = self._reach
        matched = clean[0] + self.input_share * np.clip(noisy[0] - clean[0], -1, 1)
        corner = origin[0] - reach, origin[1] - reach
        groups = {m.size: match(matched, _whole(known, m.size), corner, m) for m in self.matchings}
        wholes = {size: _whole(crop(known, reach - size + 1), size) for size in self.squares}
        lost = self.tangent_square - 1
        of_squares = {size: _levels(rough, size, lost + reach - size + 1) for size in wholes}
        of_groups = {size: _levels(rough, size, lost) for size in groups}
        refined = crop(clean, reach).copy()
        for plane, one, guide in zip(refined, noisy, clean, strict=True):
            alone, together = np.zeros((2, 2, *plane.shape), np.float32)
            for size, whole in wholes.items():
                near = crop(one, reach - size + 1), crop(guide, reach - size + 1)
                top = origin[0] - size + 1
                sums = slide_wiener(*near, whole, self._noise(size), top, of_squares[size])
                alone += crop(sums, size - 1)
            for size, members in groups.items():
                sums = group_wiener(one, guide, members, self._noise(size), of_groups[size])
                together += crop(sums, reach)
            plane[:] = _mean(alone, plane)
            plane += self.groups_share * (_mean(together, plane) - plane)
        return refined

    def _planes(self, coordinates: np.ndarray, pilot: np.ndarray) -> np.ndarray:
        """Leave the logarithm, and give back the scatterers and thin lines that were shrunk."""
        planes, channels = logarithm.exponential(coordinates, self.layout), self.layout.channels
        change = sum(planes[:channels]) / sum(np.maximum(pilot[:channels], 0))
        move = np.log(np.clip(change, 1e-9, 1e9))
        move = np.maximum(move / LARGEST_RISE, -move / LARGEST_FALL)
        odds = np.square(np.square(move))
        return planes + odds / (1 + odds) * (pilot - planes)

    def _noise(self, size: int) -> np.ndarray:
        return speckle_variances(cosines(size), self.speckle) / np.float32(self.lost_energy)


def _whole(known: np.ndarray, size: int) -> np.ndarray:
    """Which squares, by their top left pixel, are known throughout."""
    return slide(slide(known, size, 0, np.logical_and), size, 1, np.logical_and)


def _levels(rough: np.ndarray | None, size: int, margin: int) -> np.ndarray | None:
    """The mean roughness of each square within `margin`, by its top left pixel."""
    return None if rough is None else slide(slide(crop(rough, margin), size, 0), size, 1) / size**2


def _coverage(counts: np.ndarray, size: int) -> np.ndarray:
    """About the sum of the tapers of the squares over each pixel that all could reach."""
    count = slide(slide(counts, size, 0), size, 1)
    return count * np.float32(taper(size).mean() ** 2)


def _mean(sums: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return (sums[0] + _NEGLIGIBLE * otherwise) / (sums[1] + _NEGLIGIBLE)
