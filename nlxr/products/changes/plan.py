"""Everything that is decided before a stack is searched, and the maps that come of it."""

import logging
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.filtering.dates import Dates, date_dimension
from nlxr.filtering.estimation import estimate_noise
from nlxr.filtering.examination import as_applied, settled
from nlxr.filtering.options import Options
from nlxr.filtering.plan import Plan
from nlxr.noise.model import NoiseModel
from nlxr.products.changes.blocks import GroupChanges
from nlxr.products.changes.search import Search
from nlxr.scene import labels
from nlxr.scene.group import Group, Scene

logger = logging.getLogger("nlxr")

_MAPS = {
    "changed": {"long_name": "differs from the dates since the last change"},
    "change_db": {"long_name": "power relative to the dates since the last change", "units": "dB"},
    "first_change": {"long_name": "first date of change"},
    "last_change": {"long_name": "last date of change"},
    "change_count": {"long_name": "number of changes"},
}


@dataclass(frozen=True, kw_only=True)
class ChangePlan(Plan):
    """A plan whose result is the maps of change, and none of the input's images."""

    # The positions of the dates, earliest first.
    order: tuple[int, ...]
    # What `first_change` and `last_change` hold for no change, and then for each date in order.
    ticks: xr.Variable

    def _images(
        self, dataset: xr.Dataset, groups: Sequence[Group], results: Sequence[Any]
    ) -> dict[Hashable, xr.Variable]:
        images: dict[Hashable, xr.Variable] = {}
        for group, planes in zip(groups, results, strict=True):
            like = dataset.variables[group.like]
            suffix = "_" + group.name.replace("/", "_").replace("+", "_") if len(groups) > 1 else ""
            changed, decibels = (xr.Variable(tuple(group.sizes), plane) for plane in planes)
            maps = (changed > 0, decibels, *self._summaries(changed > 0))
            for (name, attrs), image in zip(_MAPS.items(), maps, strict=True):
                image = image.transpose(*(dim for dim in like.dims if dim in image.dims))
                image.attrs |= labels.georeferencing(like) | attrs | {"nlxr_diagnostic": "product"}
                images[name + suffix] = image
        return images

    def _summaries(self, changed: xr.Variable) -> list[xr.Variable]:
        """The first and the last date of change, and the count."""
        assert self.dates is not None
        dim, end = self.dates.dim, np.int16(len(self.order) + 1)
        rank = xr.Variable([dim], np.argsort(self.order).astype(np.int16) + 1)
        first, last = (end - (changed * (end - rank)).max([dim])) % end, (changed * rank).max([dim])
        look_up = partial(xr.apply_ufunc, dask="parallelized", output_dtypes=[self.ticks.dtype])
        dates = [look_up(partial(np.take, self.ticks.values), each) for each in (first, last)]
        for each in dates:
            each.attrs = dict(self.ticks.attrs)
        return [*dates, changed.sum([dim], dtype=np.int16)]

    def labelled(self, dataset: xr.Dataset, images: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
        spanned = {dim for image in images.values() for dim in image.dims}
        bare = dataset.drop_vars([name for name in dataset.data_vars if dataset[name].ndim])
        result = bare.drop_dims(set(bare.dims) - spanned).assign(images)
        result.attrs = labels.surviving(dataset.attrs) | dict(self.attrs)
        return result


def all_dates(scene: Scene, options: Options) -> Dates:
    dim = date_dimension(scene, options.temporal)
    if (size := scene.dataset.sizes[dim]) < 2:
        raise NlxrError(f"There is only one date along {dim!r}: a change needs at least two.")
    return Dates(dim, size, None)


def plan_changes(scene: Scene, options: Options, search: Search) -> ChangePlan:
    holders = scene.dataset, scene.dataset.variables[scene.groups[0].like]
    if any("nlxr_method" in holder.attrs for holder in holders):
        raise NlxrError(
            "These data have been filtered, so no rate of false alarms would hold for them: "
            "look for changes in the unfiltered stack."
        )
    dates = all_dates(scene, options)
    times = scene.dataset[dates.dim].values
    order = np.argsort(times, kind="stable") if times.dtype.kind == "M" else np.arange(dates.run)
    ticks = np.array([-1, *order], np.int16)
    if times.dtype.kind == "M":
        ticks = np.array([np.datetime64("NaT"), *times[order]], "M8[ns]")
    positions = tuple(order.tolist())

    model = options.noise_model() or estimate_noise(scene, options)
    scene = settled(scene, model, options)
    noises = [as_applied(model.for_group(group.name), group) for group in scene.groups]
    searches: Any = tuple(
        GroupChanges.prepare(group, dates.dim, positions, noise, search.false_alarm)
        for group, noise in zip(scene.groups, noises, strict=True)
    )
    model = NoiseModel(tuple(noises))
    recognised = tuple(line for line in scene.describe() if not line.startswith("Left unchanged"))
    for sentence in recognised:
        logger.info("%s", sentence)
    return ChangePlan(
        dims=scene.dims,
        shape=scene.shape,
        noise=model,
        attrs=labels.provenance("changes", search, model),
        filters=searches,
        outputs=(),
        consumed=tuple(scene.dataset.data_vars),
        recognised=recognised,
        extras=scene.extras,
        dates=dates,
        order=positions,
        ticks=xr.Variable("tick", ticks),
    )
