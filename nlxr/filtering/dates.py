"""Which dimension holds the dates of a stack, and which of them are filtered together."""

import json
import math
from collections.abc import Hashable
from dataclasses import asdict, dataclass

import numpy as np

from nlxr.errors import NlxrError
from nlxr.filtering.options import Options
from nlxr.geo.reading import grid_of
from nlxr.scene import names
from nlxr.scene.group import Scene

# A run has up to this many planes in all, but room for `_SHORTEST` dates. More would gain little,
# and would leave memory only for tiles that are mostly halo.
_PLANES, _SHORTEST = 48, 16
_NAMES = ("time", "date", "dates", "datetime", "t")


@dataclass(frozen=True)
class Dates:
    dim: Hashable
    # The dates are cut into runs of this many, each filtered on its own or with its history.
    run: int
    history: int | None
    # With a history, pixels are counted from the map's origin, which lies this far before the
    # stack's first. A date's values then stay the same when later dates widen the stack.
    anchor: tuple[int, int] = (0, 0)

    @property
    def attrs(self) -> dict[str, str]:
        recorded = {key: value for key, value in asdict(self).items() if key != "anchor"}
        return {"nlxr_temporal": json.dumps(recorded, default=str)}


def date_axis(scene: Scene, options: Options) -> Dates | None:
    """None if each date is to be filtered alone."""
    if not options.together:
        return None
    _check_method(options)
    dim = date_dimension(scene, options.temporal)
    size = scene.dataset.sizes[dim]
    planes = max(group.layout.planes for group in scene.groups)
    if options.history is not None:
        _check_order(scene, dim)
        # Only one date is made at a time, which leaves room for twice the planes.
        most = min(max(2 * _PLANES // planes, _SHORTEST), _PLANES) - 1
        return Dates(dim, 1, min(options.history, most), _anchor(scene))
    if size < 2:
        raise NlxrError(
            f"There is only one date along {dim!r}: give at least two, or drop temporal=."
        )
    return Dates(dim, run_length(size, max(_PLANES // planes, _SHORTEST)), None)


def run_length(dates: int, longest: int) -> int:
    """The length that leaves the shortest run, which is the last, the most dates."""
    lengths = range(min(dates, longest), longest // 2, -1)
    return max(lengths, key=lambda n: (dates - 1) % n, default=dates)


def _anchor(scene: Scene) -> tuple[int, int]:
    grid = grid_of(scene.dataset, scene.dims)
    if not (grid.north_up and (t := grid.transform)):
        return 0, 0
    # Corners often lie at whole or half pixels from the origin, so those must not be the cut.
    return math.floor(t.f / t.e + 0.37), math.floor(t.c / t.a + 0.37)


def date_dimension(scene: Scene, given: bool | str = True) -> Hashable:
    """The dimension of that name, or else the one that looks like dates, or the only one."""
    others = list(dict.fromkeys(dim for group in scene.groups for dim in group.others))
    if not others:
        raise NlxrError(
            f"{scene.groups[0].name!r} is one image, with no dimension of dates: give a stack, as "
            "nlxr.open makes of several dates' files, and do not join its dates with channels=."
        )
    if isinstance(given, str):
        found = [names.resolve(given, others, "temporal")]
    else:
        found = [dim for dim in others if _is_time(scene, dim)] or others
    if len(found) > 1:
        raise NlxrError(
            f"The dates may lie along {' or '.join(map(repr, found))}: say which, as in "
            f"temporal={found[0]!r}."
        )
    for group in scene.groups:
        if found[0] not in group.others:
            raise NlxrError(
                f"{group.name!r} has no dates along {found[0]!r}: leave it out with variables=."
            )
    return found[0]


def on_dates(scene: Scene, dates: Dates | None, options: Options) -> list[str]:
    """A sentence on how the dates are filtered, if there are any."""
    if dates and dates.history is not None:
        return [f"Each date along {dates.dim} is filtered with up to {dates.history} before it."]
    if dates:
        return [f"The dates along {dates.dim} are filtered together, {dates.run} at a time."]
    return [
        f"The dates along {dim} are filtered one by one. Together they lose more speckle: "
        "add temporal=True (--temporal)."
        for dim in scene.groups[0].others
        if options.method == "nlsar" and _is_time(scene, dim) and scene.dataset.sizes[dim] > 1
    ]


def _check_method(options: Options) -> None:
    if options.method not in ("nlsar", "quegan"):
        raise NlxrError(
            f"method={options.method!r} filters each date alone: drop temporal= and history=, or "
            "use method='nlsar' or 'quegan'."
        )
    allowed = {"preset", "learned", "size"}
    given = options.estimator().model_dump(exclude=allowed, exclude_defaults=True)
    if given:
        raise NlxrError(
            f"{next(iter(given))}= is for one date at a time: with temporal=, give only a preset."
        )


def _is_time(scene: Scene, dim: Hashable) -> bool:
    labels = scene.dataset.variables.get(dim)
    return str(dim).lower() in _NAMES or (labels is not None and labels.dtype.kind == "M")


def _check_order(scene: Scene, dim: Hashable) -> None:
    labels = scene.dataset.variables.get(dim)
    if labels is not None and labels.dtype.kind == "M" and (np.diff(labels.values) < 0).any():
        raise NlxrError(
            f"history= needs the dates in order, and {dim!r} is not: sort them, as with "
            f"sortby({dim!r})."
        )
