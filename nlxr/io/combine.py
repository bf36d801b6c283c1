"""Several files as one scene: polarisations become variables, and dates a dimension."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.reading import difference, grid_of, ticks
from nlxr.io.access.decoding import with_nan
from nlxr.io.access.names import UNNAMED, acquisition_time, shared_attributes, stacked
from nlxr.io.extents import blank_like, is_map, lattice_difference, on_one_extent
from nlxr.io.storage.location import Location
from nlxr.planes import MAX_CHANNELS
from nlxr.scene.dimensions import spatial_dims
from nlxr.scene.names import parse

log = logging.getLogger("nlxr")

# The channels of one product may be stamped a moment apart.
SAME_TIME = np.timedelta64(2, "s")
_PARTS = {
    "crs": "a coordinate system",
    "transform": "a map grid",
    "gcps": "ground control points",
    "rpcs": "RPCs",
}


@dataclass(frozen=True)
class _Part:
    location: Location
    dataset: xr.Dataset
    time: np.datetime64 | None


Acquisition = dict[Hashable, xr.Variable]


def _time(location: Location, ds: xr.Dataset) -> np.datetime64 | None:
    named = acquisition_time(location.name)
    # One date of a stack keeps its time of day, which its file's name may lack.
    if (own := ds.coords.get("time")) is not None and own.dtype.kind == "M" and not own.ndim:
        time = own.values[()]
        if named is None or named == time.astype("M8[D]"):
            return None if np.isnat(time) else time
    if named is None:
        return acquisition_time(str(ds.attrs.get("time_coverage_start", "")))
    return named


def _largest(ds: xr.Dataset) -> xr.DataArray:
    return max(ds.data_vars.values(), key=lambda image: image.size)


def _grid_difference(first: xr.Dataset, other: xr.Dataset) -> str | None:
    sizes = [dict(_largest(ds).sizes) for ds in (first, other)]
    if list(sizes[0].items()) != list(sizes[1].items()):
        return f"sizes {sizes[0]} and {sizes[1]}"
    dims = spatial_dims(first, None)
    grids = grid_of(first, dims), grid_of(other, dims)
    # A coregistered complex image often keeps the control points of its own orbit.
    radar = not _has_complex(other.variables)
    for part in ("crs", "transform", *["gcps", "rpcs"] * (radar and not grids[0].transform)):
        if bool(getattr(grids[0], part)) != bool(getattr(grids[1], part)):
            return f"only one has {_PARTS[part]}"
    for dim in sizes[0]:
        ours, theirs = ticks(first, dim), ticks(other, dim)
        if (ours is None) != (theirs is None):
            return f"only one has {dim} coordinates"
        if dim not in dims and ours is not None and not np.array_equal(ours, other[dim]):
            return f"different {dim} coordinates"
    return difference(first, dims, other, dims, radar)


def _rest_of_path(part: _Part) -> str:
    """What the files of one undated acquisition share: the path without the channel's name."""
    channels = "|".join(re.escape(str(name)) for name in part.dataset.data_vars)
    return re.sub(channels, "", str(part.location), flags=re.IGNORECASE)


def _acquisitions(parts: Sequence[_Part], dated: bool) -> list[tuple[_Part, Acquisition]]:
    """The variables of each acquisition, and the first of its files."""
    found: dict[Any, tuple[_Part, Acquisition]] = {}
    names = [name for part in parts for name in part.dataset.data_vars]
    for part in sorted(parts, key=lambda part: part.time or 0) if dated else parts:
        key: Any = _rest_of_path(part) if len(set(names)) < len(names) else None
        if dated:
            near = (time for time in found if abs(time - part.time) <= SAME_TIME)
            key = next(near, part.time)
        variables = found.setdefault(key, (part, {}))[1]
        for name in part.dataset.data_vars:
            if name in variables:
                raise NlxrError(
                    f"{part.location} holds the same {name} as another of the files, going by "
                    "their names and dates: open only one of them."
                )
            variables[name] = part.dataset.variables[name]
    return list(found.values())


def _stamp(part: _Part) -> str:
    return str(part.time)[:19].removesuffix("T00:00:00")


def _has_complex(variables: Mapping[Any, xr.Variable]) -> bool:
    """Whether there is a complex channel, or a part of one. Matrix elements do not count."""
    return any(
        (variable.dtype.kind == "c" or meaning.part) and not meaning.matrix
        for name, variable in variables.items()
        for meaning in [parse(str(name))]
    )


def _as_channels(found: list[tuple[_Part, Acquisition]], dated: bool) -> Acquisition:
    """Complex acquisitions side by side, so that their interferometric phase is kept."""
    labels = [_stamp(part)[:10].replace("-", "") for part, _ in found] if dated else []
    if len(set(labels)) < len(found):
        labels = [str(number + 1) for number in range(len(found))]
    counts = Counter(name for _, variables in found for name in variables)
    channels: Acquisition = {}
    for label, (_, variables) in zip(labels, found, strict=True):
        for name, variable in variables.items():
            stem = "slc" if name == UNNAMED else name
            channels[f"{stem}_{label}" if counts[name] > 1 else name] = variable
    return channels


def _as_series(found: list[tuple[_Part, Acquisition]], dim: str) -> Acquisition:
    names = list(dict.fromkeys(name for _, variables in found for name in variables))
    for part, variables in found:
        for name in (name for name in names if name not in variables):
            meaning = parse(str(name))
            if dim != "time" or meaning.matrix or meaning.part or not meaning.polarisation:
                raise NlxrError(
                    f"No file holds {name} to go with {part.location}: add it, or open only "
                    "the files that make complete sets."
                )
            log.info("No file holds %s on %s, so it is missing there.", name, _stamp(part))
    series = {}
    for name in names:
        layers = [variables[name] for _, variables in found if name in variables]
        if len(layers) < len(found):
            blank = blank_like(with_nan(layers[0]))
            layers = [with_nan(each[name]) if name in each else blank for _, each in found]
        if len({str(layer.attrs.get("units", "")).lower() for layer in layers}) > 1:
            raise NlxrError(
                f"The files hold {name} in different units: open those of one unit together."
            )
        if len({layer.dtype.kind == "c" for layer in layers}) > 1:
            raise NlxrError(
                f"Some files hold {name} as complex samples and others as real ones: "
                "open those of one kind together."
            )
        series[name] = stacked(layers, dim)
    return series


def _check(parts: Sequence[_Part], compare: Callable[[xr.Dataset, xr.Dataset], str | None]) -> None:
    for part in parts[1:]:
        if cause := compare(parts[0].dataset, part.dataset):
            raise NlxrError(
                f"{parts[0].location} and {part.location} are not on one grid ({cause}): open "
                "them separately, or align them: maps with `gdalwarp -t_srs CRS -tr X Y -tap` or "
                "rioxarray's reproject_match, and radar images by coregistration."
            )


def _extended(parts: list[_Part]) -> list[_Part]:
    """The dates of a map may cover different parts of it."""
    datasets = [part.dataset for part in parts]
    if np.ptp(np.array([part.time for part in parts])) <= SAME_TIME:
        return parts
    if not any(_grid_difference(datasets[0], ds) for ds in datasets[1:]):
        return parts
    if not all(maps := [is_map(ds) for ds in datasets]):
        if any(maps):
            # Name the odd one out, and not two maps that only differ in extent.
            _check([parts[maps.index(True)], parts[maps.index(False)]], _grid_difference)
        return parts
    _check(parts, lattice_difference)
    padded = zip(parts, on_one_extent(datasets), strict=True)
    return [replace(part, dataset=ds) for part, ds in padded]


def side_by_side(sources: Sequence[tuple[Location, xr.Dataset]]) -> xr.Dataset:
    """The layers of one product, whatever dates their names hold. Like layers lie along `file`."""
    parts = [_Part(location, ds, None) for location, ds in sources]
    _check(parts, _grid_difference)
    found = [(part, dict(part.dataset.data_vars.variables)) for part in parts]
    variables = {name: layer for _, layers in found for name, layer in layers.items()}
    coords = dict(parts[0].dataset.coords.variables)
    if len(variables) == 1:
        variables = _as_series(found, "file")
        coords["file"] = xr.Variable("file", _file_labels(parts))
    elif len(variables) < len(parts):
        raise NlxrError(f"Two of the files beside {parts[0].location} hold the same: drop one.")
    return xr.Dataset(variables, coords, shared_attributes([part.dataset.attrs for part in parts]))


def _file_labels(parts: Sequence[_Part]) -> list[str]:
    labels = [part.location.name for part in parts]
    return labels if len(set(labels)) == len(labels) else [str(part.location) for part in parts]


def combine(sources: Sequence[tuple[Location, xr.Dataset]]) -> xr.Dataset:
    parts = [_Part(location, ds, _time(location, ds)) for location, ds in sources]
    by_folder = [acquisition_time(part.location.parent.name) for part in parts]
    if all(part.time is None for part in parts) and len(set(by_folder)) > 1:
        parts = [replace(part, time=time) for part, time in zip(parts, by_folder, strict=True)]
    dated = all(part.time is not None for part in parts)
    parts = _extended(parts) if dated else parts
    _check(parts, _grid_difference)
    first = parts[0]
    found = _acquisitions(parts, dated)
    coords = dict(first.dataset.coords.variables)
    names = [name for _, variables in found for name in variables]
    coherent = all(_has_complex(each) for _, each in found)
    limit = 2 if dated else MAX_CHANNELS
    if len(found) == 1:
        variables = found[0][1]
    elif coherent and (len(found) <= limit or len(set(names)) == len(names)):
        variables = _as_channels(found, dated)
    else:
        dim = "time" if dated and "time" not in first.dataset.dims else "file"
        variables = _as_series(found, dim)
        firsts = [part for part, _ in found]
        labels = [part.time for part in firsts] if dim == "time" else _file_labels(firsts)
        coords[dim] = xr.Variable(dim, np.array(labels))
    return xr.Dataset(variables, coords, shared_attributes([part.dataset.attrs for part in parts]))


def stack_dates(dates: Mapping[np.datetime64, xr.Dataset]) -> xr.Dataset:
    """Opened scenes along `time`, in the order given, even if there is one or they are complex."""
    parts = [_Part(Location.of(ds.encoding["source"]), ds, time) for time, ds in dates.items()]
    for part in parts:
        if "time" in part.dataset.dims:
            raise NlxrError(
                f"{part.location} is named for one date but holds several: take the date out of "
                "its name, or write a file for each date with nlxr convert."
            )
    parts = _extended(parts)
    _check(parts, _grid_difference)
    found = [(p, {name: p.dataset.variables[name] for name in p.dataset.data_vars}) for p in parts]
    coords = {**parts[0].dataset.coords.variables, "time": ("time", np.array(list(dates)))}
    attrs = shared_attributes([part.dataset.attrs for part in parts])
    return xr.Dataset(_as_series(found, "time"), coords, attrs)
