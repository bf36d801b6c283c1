"""What each preset is made of, for stacks."""

import math
from dataclasses import dataclass, replace

from nlxr.methods.temporal.drift import Drift
from nlxr.methods.temporal.events import Events
from nlxr.methods.temporal.means import Doubt, Mean, Settling, Widening
from nlxr.methods.temporal.template import Template


@dataclass(frozen=True)
class Preset:
    # For each date's ratio to the reference, for its mean over dates, and for its ratio to that.
    drift: Drift
    events: Events
    template: Template
    change: Mean
    # For that filtered ratio.
    widening: Widening
    # For the whole estimate, where an event leaves a date with few kin.
    lonely: Widening
    settling: Settling
    # Up to this many dates, the network gives a second opinion on the texture. It adds less, the
    # more dates there are.
    learned_up_to: float = 16

    def for_dates(self, dates: int) -> "Preset":
        """Few dates leave more to the means in space, and their large tiles leave time for it."""
        times = min(max(20 / dates, 1), 2.2)

        def denser(mean: Mean) -> Mean:
            return replace(mean, pairs=round(mean.pairs * times))

        template = replace(self.template, means=tuple(map(denser, self.template.means)))
        return replace(self, template=template, change=denser(self.change))


_DRIFT = Mean(8, 26, sharp=0.15, smooth=0.7, sigma=1.25, fit=0.1, further=(3.0,))
_MEAN = Mean(6, 22, sharp=1.4, smooth=2.0, sigma=1.5, fit=0.14)
_MEAN_AGAIN = Mean(8, 32, sharp=0.55, smooth=1.75, sigma=0.6, fit=0.22, settled=2.3)

_BALANCED = Preset(
    Drift(_DRIFT, Doubt(evidence=4.0, dark=4.7)),
    Events(),
    Template((_MEAN, _MEAN_AGAIN), Settling(0.35, fit=1.3, sharp=0.4, own=0.45, doubling=24), (8,)),
    Mean(14, 60, sharp=0.7, smooth=1.4, sigma=1.0, fit=0.04, further=(0.7, 1.2, 0.7), settled=3.0),
    Widening(12, 10, 8.0, (0.7, 1.2, 0.7)),
    Widening(12, 16, 2.4),
    Settling(0.3, fit=4.2, sharp=0.85, own=0.1),
)


def _presets(balanced: Preset) -> dict[str, Preset]:
    drift, template, change = balanced.drift, balanced.template, balanced.change
    first, again = template.means
    fast = replace(
        balanced,
        drift=replace(drift, mean=replace(drift.mean, pairs=16)),
        template=replace(template, means=(replace(first, settled=2.4),), squares=()),
        change=replace(change, radius=12, pairs=30),
        learned_up_to=0,
    )
    best = replace(
        balanced,
        drift=replace(drift, mean=replace(drift.mean, radius=9, pairs=100)),
        template=replace(
            template,
            means=(replace(first, pairs=80), replace(again, radius=10, pairs=160, settled=1.5)),
            squares=(8, 16),
        ),
        change=replace(change, radius=15, pairs=300, settled=2.0),
        widening=replace(balanced.widening, radius=16, pairs=60),
        lonely=replace(balanced.lonely, radius=16, pairs=60),
        learned_up_to=math.inf,
    )
    return {"fast": fast, "balanced": balanced, "best": best}


PRESETS = _presets(_BALANCED)
