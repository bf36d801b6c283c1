"""What each preset is made of."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from nlxr.kernels.matching import Matching
from nlxr.methods.nlsar.learned.stage import BothWays, Learned, corrects_every_plane
from nlxr.methods.nlsar.lines import Lines
from nlxr.methods.nlsar.pooling import Pooling
from nlxr.methods.nlsar.refinement import Refinement
from nlxr.methods.nlsar.second_pass import SecondPass
from nlxr.methods.nlsar.stages import Correction
from nlxr.methods.ranges import Range
from nlxr.noise import weights
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout


@dataclass(frozen=True)
class Preset:
    white: Range
    correlated: Range
    decay: weights.Decay
    # The looks measured on flat simulated speckle, over those of the typical candidate.
    gain: float
    fringe_squares: tuple[tuple[int, int], ...] = ((64, 32), (32, 16), (16, 8))
    corrections: tuple[Callable[[Layout, Speckle], Correction], ...] = ()
    # Larger cells bring less speckle back, and need a wider halo.
    power_cell: int | None = 16
    gauged: bool = False  # Whether a network tells the noise that is left.


PUBLISHED = Preset(
    white=Range(tuple(range(3, 26, 2)), (3, 5, 7, 9, 11), (0, 1, 2)),
    correlated=Range(tuple(range(5, 50, 4)), (3, 7, 11, 15, 19), (0, 1, 2), one_in=4),
    decay=weights.PUBLISHED,
    gain=0.57,
    power_cell=None,
)

# Little speckle is left by then, and no fade.
_LAST_POOLING = partial(Pooling, need=0.6, fading_looks=(0, 0))

# Without a network. One scale and three patch sizes blend as well as the paper's 15, and the time
# saved buys more with a wider window.
PRESETS = {
    "fast": Preset(
        white=Range((5, 9, 13, 19), (7,), (1,), most=22),
        correlated=Range((5, 9, 13, 21), (11,), (1,), most=20),
        decay=weights.PUBLISHED,
        gain=0.73,
        fringe_squares=((32, 16),),
        corrections=(partial(Pooling, need=2.5),),
    ),
    "balanced": Preset(
        white=Range((3, 5, 7, 9, 13, 17, 21, 25, 29), (3, 7, 11), (1,)),
        # As wide as the paper's, but complete near the centre, where it matters.
        correlated=Range((3, 5, 7, 9, 13, 17, 21, 25, 31, 37, 43, 49), (3, 9, 15), (1,), most=34),
        decay=weights.SHARP,
        gain=0.85,
        corrections=(Pooling, Lines.fit),
    ),
    "best": Preset(
        white=Range((3, 5, 9, 13, 17, 21, 25, 31, 39), (3, 7, 13), (1,), most=100),
        correlated=Range((3, 5, 9, 13, 17, 21, 25, 31, 39, 49), (3, 9, 19), (1,), most=80),
        decay=weights.SHARP,
        gain=1.55,
        fringe_squares=((64, 16), (32, 8), (16, 4)),
        corrections=(
            partial(Lines.fit, caution=0.85),
            Refinement,
            SecondPass,
            _LAST_POOLING,
        ),
        power_cell=32,
    ),
}

# A matrix tells more about each neighbour, and takes longer: fewer of them are enough. Nor is a
# second size of group worth its time.
_PLAIN_MATRICES = PRESETS | {
    "fast": replace(
        PRESETS["fast"],
        white=replace(PRESETS["fast"].white, most=16),
        correlated=replace(PRESETS["fast"].correlated, most=16),
    ),
    "best": replace(
        PRESETS["best"],
        white=Range((3, 5, 9, 13, 21, 31), (3, 7, 13), (1,), most=70),
        correlated=Range((3, 5, 9, 13, 21, 31, 43), (3, 9, 19), (1,), most=60),
        corrections=(
            partial(Lines.fit, caution=0.85),
            partial(Refinement, squares=(16,), matchings=(Matching(10, 16, 15, 3, 3),)),
            SecondPass,
            _LAST_POOLING,
        ),
    ),
}

# A network does as well after a few neighbours as after many. A change to these two pilots calls
# for training again.
PILOT = Preset(
    white=Range((5, 13), (7,), (1,), most=12),
    correlated=Range((7, 15), (9,), (1,), most=12),
    decay=weights.PUBLISHED,
    gain=1,
    gauged=True,
)
SPARSE = replace(
    PILOT, white=Range((5, 9), (5,), (1,), most=5), correlated=Range((5, 11), (7,), (1,), most=5)
)
SMALL, LARGE = partial(Learned, name="small"), partial(Learned, name="large")
# The network sees no repeats far apart. Its result is a good enough pilot to need no first guess.
_REPEATS = partial(
    Refinement,
    squares=(8,),
    matchings=(Matching(10, 16, 16, 3, 3),),
    groups_share=0.95,
    tangent_square=1,
    fill_radius=1,
    input_share=0,
    share=0.45,
)

_LEARNED_POWERS = {
    "fast": replace(SPARSE, corrections=(SMALL,)),
    "balanced": replace(PILOT, corrections=(LARGE,)),
    "best": replace(
        PILOT,
        corrections=(
            partial(BothWays.of, name="large"),
            _REPEATS,
        ),
        gain=1.15,
        power_cell=24,
    ),
}
# Phases and coherences come from the pilot alone, so it must be a full one.
_LEARNED_MATRICES = _PLAIN_MATRICES | {
    "balanced": replace(
        PRESETS["balanced"],
        white=Range((3, 7, 13, 19, 27), (3, 7, 11), (1,), most=40),
        correlated=Range((3, 7, 13, 21, 31, 43), (3, 9, 15), (1,), most=26),
        corrections=(LARGE, Pooling),
    )
}
# A pair is cheap to search, and its phase and low coherences need every neighbour.
_LEARNED_PAIRS = _PLAIN_MATRICES | {
    "balanced": replace(PRESETS["balanced"], corrections=(LARGE, Pooling))
}


def preset_for(name: str, layout: Layout, learned: bool) -> Preset:
    if corrects_every_plane(layout):
        return (_LEARNED_POWERS if learned else PRESETS)[name]
    with_network = _LEARNED_PAIRS if layout.channels == 2 else _LEARNED_MATRICES
    return (with_network if learned else _PLAIN_MATRICES)[name]
