"""The shapes of the networks: U-Nets that work on cells of 2, 4 and 8 pixels a side."""

from typing import NamedTuple

from nlxr.kernels.ratios import ANSWERS
from nlxr.noise.speckle import Speckle

UP = 0.5
SEEN, ANSWER, VARIANCE = "features", "answer", "variance"


class Layer(NamedTuple):
    """A convolution of another layer, or of the features."""

    name: str
    outputs: int
    size: int = 3
    stride: float = 1  # Or 2; or `UP`, which makes four cells of each.
    # A rectified layer is also scaled and shifted for the speckle's `conditions`.
    rectified: bool = False
    skip: str | None = None  # The layer that is added to this one.
    source: str = ""  # By default, `_chain` fills in the layer before.

    @property
    def padding(self) -> int:
        return 0 if self.stride == UP else (self.size - int(self.stride)) // 2


CONDITIONS = 5
FEWEST_LOOKS, MOST_LOOKS, MOST_CORRELATED = 0.7, 300, 0.85


def conditions(speckle: Speckle, channels: int) -> list[float]:
    """The correlation at lags 1 and 2, down and across, and whether the channels are a pair."""
    down, across = ((*lags, 0, 0) for lags in (speckle.down, speckle.across))
    return [3 * down[0] - 0.7, 3 * across[0] - 0.7, 3 * down[1], 3 * across[1], channels == 2]


def trained_for(speckle: Speckle) -> bool:
    return (
        FEWEST_LOOKS <= speckle.looks <= MOST_LOOKS and max(speckle.correlation) <= MOST_CORRELATED
    )


def _chain(*layers: Layer) -> tuple[Layer, ...]:
    sources = (SEEN, *(layer.name for layer in layers))
    return tuple(
        each._replace(source=each.source or name)
        for each, name in zip(layers, sources, strict=False)
    )


_ANSWER = Layer(ANSWER, 4 * ANSWERS, 1)

NETWORKS = {
    "large": _chain(
        Layer("enter", 32, 4, 2),
        Layer("fine_1", 48, rectified=True),
        Layer("fine_2", 32, 1, skip="enter"),
        Layer("down", 48, 2, 2),
        Layer("middle_1", 64, rectified=True),
        Layer("middle_2", 48, 1, skip="down"),
        Layer("middle_3", 64, rectified=True),
        Layer("middle_4", 48, 1, skip="middle_2"),
        Layer("deeper", 64, 2, 2),
        Layer("coarse_1", 128, rectified=True),
        Layer("coarse_2", 64, 1, skip="deeper"),
        Layer("rise", 48, 1, UP, skip="middle_4"),
        Layer("middle_5", 64, rectified=True),
        Layer("middle_6", 48, 1, skip="rise"),
        Layer("middle_7", 64, rectified=True),
        Layer("middle_8", 48, 1, skip="middle_6"),
        Layer("up", 32, 1, UP, skip="fine_2"),
        Layer("fine_3", 32, rectified=True),
        Layer("fine_4", 32, 1, skip="up"),
        Layer("fine_5", 32, rectified=True),
        Layer("fine_6", 32, 1, skip="fine_4"),
        _ANSWER,
    ),
    "small": _chain(
        Layer("enter", 16, 4, 2),
        Layer("down", 32, 2, 2),
        Layer("middle_1", 32, rectified=True),
        Layer("middle_2", 32, rectified=True, skip="down"),
        Layer("up", 16, 1, UP, skip="enter"),
        Layer("fine_1", 32, 1, rectified=True),
        Layer("fine_2", 16, 1, skip="up"),
        _ANSWER,
    ),
}


def _gauge(*coarser: Layer, middle: str, fine: str) -> tuple[Layer, ...]:
    return _chain(
        *coarser,
        Layer("gauge_middle", 32, 1, skip=coarser[-1].name if coarser else None, source=middle),
        Layer("gauge_mixed", 32, 1, rectified=True),
        Layer("gauge_up", 32, 1, UP),
        Layer("gauge_fine", 32, 1, skip="gauge_up", source=fine),
        Layer("gauge_last", 32, 1, rectified=True),
        Layer(VARIANCE, 4 * ANSWERS, 1),
    )


# For diagnostics, a second answer: the logarithm of the share of the speckle's variance that is
# left. It reads how active the network is at each size of cell.
GAUGES = {
    "large": _gauge(
        Layer("gauge_coarse", 32, 1, UP, source="coarse_1"), middle="middle_7", fine="fine_5"
    ),
    "small": _gauge(middle="middle_2", fine="fine_1"),
}
