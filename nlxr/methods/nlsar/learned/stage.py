"""Correct a pilot with a network that sees how the input departs from it."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from nlxr.kernels import ratios
from nlxr.kernels.windows import box, crop
from nlxr.methods.nlsar.inputs import Inputs
from nlxr.methods.nlsar.learned import spans, weights
from nlxr.methods.nlsar.learned.layers import ANSWER, GAUGES, NETWORKS, SEEN, VARIANCE, conditions
from nlxr.methods.nlsar.learned.network import Network, Ring, tuned
from nlxr.methods.nlsar.looks import deviation
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, rescaled

# A gauge can never be sure that ground is flat, and so tells too much noise there. Stretching its
# logarithm by this much, at few looks of white speckle, mends that and changes little at edges.
_STRETCH = {"small": 0.025, "large": 0.085}
# The networks expect looks that are even over this distance.
EVEN_RADIUS = 2


@dataclass(frozen=True)
class Learned:
    """A matrix keeps its coherences: a pair gets a gain for each channel, and more share one."""

    layout: Layout
    speckle: Speckle
    name: str

    @functools.cached_property
    def halo(self) -> int:
        return spans.reach(NETWORKS[self.name]) + EVEN_RADIUS

    @property
    def stretch(self) -> float:
        share = (0.55 if self.speckle.correlated else 1) / (1 + self.speckle.looks / 25)
        return 1 + _STRETCH[self.name] * share

    def __call__(self, inputs: Inputs, pilot: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
        layout, halo, channels = self.layout, self.halo, self.layout.channels
        before, inner = crop(pilot, halo), inputs.cropped(halo)
        result: np.ndarray = np.empty(before.shape, np.float32)
        (top, left), (height, width) = origin, result.shape[1:]

        def see(rows: range, columns: range) -> np.ndarray:
            y, x = rows.start - top + halo, columns.start - left + halo
            part = np.s_[..., y : y + len(rows) + 1, x : x + len(columns) + 1]
            powers, estimate, looks = inputs.planes[:channels][part], pilot[:channels][part], None
            if inputs.looks is not None:
                down, across = (
                    slice(s.start - EVEN_RADIUS, s.stop + EVEN_RADIUS) for s in part[1:]
                )
                powers, looks = evened(powers, estimate, inputs.looks[:, down, across])
            spread = deviation(layout, self.speckle, pilot[part], looks)
            return ratios.features(powers, estimate, inputs.noise[part], spread)

        # What the network leaves as it is has the pilot's looks.
        variances = inner.left if corrects_every_plane(layout) else None
        network = _network(self.name, self.speckle, channels, variances is not None)
        for rows, rings in network.bands(see, range(top, top + height), range(left, left + width)):
            band = np.s_[..., rows[0] - top : rows[-1] + 1 - top, :]
            gains = np.empty((2 if channels == 2 else 1, len(rows), width), np.float32)
            answers, seen = rings[ANSWER], rings[SEEN]
            places = answers.place(rows // 2), rows % 2, seen.place(rows), seen.place(rows - 1)
            first = left - 2 * answers.left, left - seen.left
            ratios.gains(answers.rows, seen.rows, np.column_stack(places), first, gains)
            unusable = inner.noise[band] <= 0
            np.copyto(gains, 1, where=unusable)
            rescaled(before[band], gains, layout, out=result[band])
            if variances is not None:
                found = _variances(rings[VARIANCE], rows, np.arange(left, left + width))
                np.copyto(variances[band], np.exp(self.stretch * found), where=~unusable)
        return result


@dataclass(frozen=True)
class BothWays:
    """The mean of a network's answers for the scene and its mirror image, whose errors differ."""

    stage: Learned

    @classmethod
    def of(cls, layout: Layout, speckle: Speckle, name: str) -> "BothWays":
        return cls(Learned(layout, speckle, name))

    @property
    def halo(self) -> int:
        return self.stage.halo

    def __call__(self, inputs: Inputs, pilot: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
        result, speckle = self.stage(inputs, pilot, origin), self.stage.speckle
        stage = replace(
            self.stage, speckle=replace(speckle, down=speckle.across, across=speckle.down)
        )
        looks = None if inputs.looks is None else _mirrored(inputs.looks)
        others = Inputs(_mirrored(inputs.planes), _mirrored(inputs.noise), looks)
        # The shift moves the cells of every size off those of the first answer.
        corner = [
            3 - start - length for start, length in zip(origin, result.shape[1:], strict=True)
        ]
        result += _mirrored(stage(others, _mirrored(pilot), (corner[1], corner[0])))
        result *= 0.5
        return result


def evened(
    powers: np.ndarray, pilot: np.ndarray, looks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Powers that count by their looks in a plain mean, and the mean looks nearby. The `looks`
    have `EVEN_RADIUS` more pixels on every side."""
    mean = box(looks, EVEN_RADIUS) / (2 * EVEN_RADIUS + 1) ** 2
    return powers + (crop(looks, EVEN_RADIUS) / mean - 1) * (powers - pilot), mean


def corrects_every_plane(layout: Layout) -> bool:
    return layout.planes <= 2


def _mirrored(planes: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(planes[..., ::-1, ::-1].swapaxes(-1, -2))


def _variances(ring: Ring, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The logarithm of their share of the input's."""
    cells = ring.rows[ring.place(rows // 2)[:, None], columns // 2 - ring.left]
    pixel = (rows[:, None] % 2 * 2 + columns % 2) * ratios.ANSWERS
    return np.minimum(np.take_along_axis(cells, pixel[..., None], -1)[..., 0], 0)


@functools.lru_cache(maxsize=16)
def _network(name: str, speckle: Speckle, channels: int, variance: bool) -> Network:
    layers = NETWORKS[name] + (GAUGES[name] if variance else ())
    told, features = conditions(speckle, channels), ratios.feature_count(channels)
    return tuned(layers, weights.shipped(name), told, features)
