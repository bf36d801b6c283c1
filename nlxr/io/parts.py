"""One output for each date or polarisation, under a name with fields such as `{date}`."""

import os
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.io.destination import Destination
from nlxr.io.storage.claim import PUBLISHING, Claim
from nlxr.io.storage.location import Location
from nlxr.io.writers.formats import Format
from nlxr.io.writers.writable import Writable
from nlxr.scene.dimensions import Dims, spatial_dims
from nlxr.scene.layers import Layer, labelled_layers
from nlxr.scene.names import in_channel_order

_DATE = re.compile(r"\{(date|time)\}")
_POLARISATION = re.compile(r"\{pol(?:ari[sz]ation)?\}")
FIELD = re.compile(f"{_DATE.pattern}|{_POLARISATION.pattern}")

# Takes one date, or one polarisation, from an output.
Cut = Callable[[Writable], Writable]


def stamps(time: np.datetime64) -> dict[str, str]:
    """What each field stands for, such as 20240123 and 20240123T084748."""
    text = re.sub("[-:]", "", str(np.datetime_as_string(time, "s")))
    return {"date": text[:8], "time": text}


@dataclass(frozen=True)
class Parts(Destination):
    """All parts are made together, in one work folder. Its own `target` is never written."""

    parts: tuple[Destination, ...]
    cuts: tuple[tuple[Cut, ...], ...]

    def protect(self, inputs: Iterable[str]) -> None:
        # Each of a thousand outputs need not be held against each of a thousand inputs.
        sources = {name: self._input(name) for name in inputs}
        folders = [name for name, source in sources.items() if source.is_folder()]
        files = {source.path: name for name, source in sources.items()}
        for part in self.parts:
            clash = [files[part.target.path]] if part.target.path in files else []
            part.protect(sources if self.format.fills else [*folders, *clash])

    def exists(self) -> bool:
        return not self.was_publishing() and any(part.exists() for part in self.parts)

    def check_free(self, overwrite: bool) -> None:
        for part in self.parts:
            part.check_free(overwrite or self.was_publishing())

    def record(self) -> str | None:
        records = {part.record() if part.exists() else None for part in self.parts}
        return records.pop() if len(records) == 1 else None

    def assemble(self, output: Writable, claim: Claim) -> None:
        claim.check()
        (self.work / PUBLISHING).write(b"")
        for part, cuts in zip(self.parts, self.cuts, strict=True):
            with part.held(overwrite=True) as own:
                part.clear()
                part.assemble(_cut(output, cuts), own)
                part.clear(published=True)


def in_parts(destination: Destination, ds: xr.Dataset) -> Destination:
    """`destination`, or if its name has fields, one output for each value that `ds` gives them."""
    name, options = destination.name, destination.target.storage_options
    if not (field := FIELD.search(name)):
        return destination
    if destination.format.write is None:
        raise NlxrError(
            f"One Zarr store holds all dates and polarisations, so {name} needs no {field[0]}: "
            "drop it, or write a .tif for each."
        )
    named: list[tuple[str, tuple[Cut, ...]]] = [(name, ())]
    if _DATE.search(name):
        dim, times = _dates(ds, name)
        named = [
            (_DATE.sub(partial(_filled, time), name), (partial(_one_date, dim, date),))
            for date, time in enumerate(times)
        ]
        if twice := [each for each, count in Counter(n for n, _ in named).items() if count > 1]:
            raise NlxrError(
                f"Two dates would be written to {twice[0]}: tell them apart with {{time}}."
            )
    if _POLARISATION.search(name):
        found = _polarisations(ds, name)
        named = [
            (
                _POLARISATION.sub(one.upper(), each),
                (*cuts, partial(_one_polarisation, one, one == found[0])),
            )
            for each, cuts in named
            for one in found
        ]
    parts = tuple(Destination.of(each, destination.format.name, 3, options) for each, _ in named)
    cuts = tuple(cuts for _, cuts in named)
    format = replace(destination.format, check=partial(_check, destination.format, cuts))
    return Parts(name, common_target(name, options), format, 3, parts, cuts)


def common_target(name: str, storage_options: Mapping[str, Any] | None) -> Location:
    """What the parts' work folder is named for. It lies above any folder that a field names."""
    start = field.start() if (field := FIELD.search(name)) else len(name)
    flat = name[start:].replace("/", "_").replace(os.sep, "_")
    return Location.of(name[:start] + flat, storage_options, resolve=True)


def _cut(output: Writable, cuts: Iterable[Cut]) -> Writable:
    for cut in cuts:
        output = cut(output)
    return output


def _check(format: Format, cuts: Sequence[tuple[Cut, ...]], output: Writable) -> None:
    # Dates are alike, and the first has all of the at most four polarisations.
    for each in cuts[:4]:
        format.check(_cut(output, each))


def _filled(time: np.datetime64, field: re.Match[str]) -> str:
    return stamps(time)[field[1]]


def _dates(ds: xr.Dataset, name: str) -> tuple[str, np.ndarray]:
    found = [
        coord
        for key, coord in ds.coords.items()
        if coord.dtype.kind == "M" and coord.dims in ((key,), ())
    ]
    found = [coord for coord in found if coord.name not in spatial_dims(ds, None)]
    found = [coord for coord in found if coord.ndim] or found
    if len(found) != 1 or np.isnat(found[0].values).any():
        raise NlxrError(
            f"{name} asks for an output for each date, but the data have no one coordinate of "
            "dates: give several files with dates in their names, or name one output."
        )
    return str(found[0].name), found[0].values.reshape(-1)


def _one_date(dim: str, date: int, output: Writable) -> Writable:
    if dim not in output.ds.coords:
        raise NlxrError(f"The result has no dates along {dim!r} to write apart: name one output.")
    return replace(output, ds=output.ds.isel({dim: date}, missing_dims="ignore"))


def _by_polarisation(ds: xr.Dataset, dims: Dims) -> dict[str, list[Layer]]:
    found: dict[str, list[Layer]] = {}
    for one in labelled_layers(ds, dims, (), (), None):
        meaning = one.meaning
        if meaning.matrix == "terms" and meaning.element and len({*meaning.element}) == 1:
            found.setdefault(meaning.element[0], []).append(one.layer)
        elif meaning.matrix:
            raise NlxrError(
                f"{one.label!r} is an element of a matrix, which has no file for each "
                "polarisation: name one output, or filter complex channels with joint=False "
                "(--no-joint)."
            )
        else:
            found.setdefault(meaning.polarisation or "", []).append(one.layer)
    return found


def _polarisations(ds: xr.Dataset, name: str) -> list[str]:
    if found := in_channel_order(filter(None, _by_polarisation(ds, spatial_dims(ds, None)))):
        return found
    raise NlxrError(
        f"{name} asks for an output for each polarisation, but no variable or band is named for "
        "one: name them like VV, or name one output."
    )


def _one_polarisation(polarisation: str, first: bool, output: Writable) -> Writable:
    """Images of no polarisation, like a mask, go with the first, and so are written once."""
    ds, found = output.ds, _by_polarisation(output.ds, output.dims)
    if not (own := found.pop(polarisation, [])):
        raise NlxrError(
            f"The result has no image of {polarisation.upper()} to write apart: leave it out of "
            "the input, or name one output."
        )
    if first:
        own += found.pop("", [])
    others = [layer for layers in found.values() for layer in layers]
    ds = ds.drop_vars({layer.variable for layer in others} - {layer.variable for layer in own})
    bands = {at for layer in others for at in layer.index} - {a for x in own for a in x.index}
    for dim in {dim for dim, _ in bands}:
        kept = [at for at in range(ds.sizes[dim]) if (dim, at) not in bands]
        ds = ds.isel({dim: kept})
        for variable in ds.data_vars.values():
            titles = variable.attrs.get("long_name")
            if dim in variable.dims and isinstance(titles, list):
                variable.attrs["long_name"] = [titles[at] for at in kept]
        if len(kept) == 1:
            ds = _without_band(ds, dim, polarisation.upper())
    return replace(output, ds=ds)


def _without_band(ds: xr.Dataset, dim: Hashable, polarisation: str) -> xr.Dataset:
    """The one band as a variable, so that the files of all polarisations open as one scene."""
    images = [name for name, image in ds.data_vars.items() if dim in image.dims and image.ndim > 2]
    labels = [name for name, label in ds.variables.items() if label.dims == (dim,)]
    ds = ds.drop_vars(labels).isel({dim: 0})
    for name in images:
        if isinstance(titles := ds[name].attrs.get("long_name"), list):
            ds.variables[name].attrs["long_name"] = titles[0]
    alone = len(images) == 1 and polarisation not in ds.variables
    return ds.rename({name: polarisation if alone else f"{name}_{polarisation}" for name in images})
