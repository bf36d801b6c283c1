"""A product's files as one scene: each layer under its own name, side layers beside the images."""

import re
import warnings
from collections.abc import Callable, Container, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.geo.reading import difference, grid_of, shape_of
from nlxr.io.access.additions import as_regrouped
from nlxr.io.access.decoding import decoded
from nlxr.io.access.layer_names import LayerName, layer_names, likeness, own_words
from nlxr.io.access.lazy import Paired
from nlxr.io.access.names import UNNAMED, acquisition_time, stacked
from nlxr.io.combine import SAME_TIME, combine
from nlxr.io.conventions import with_masks, with_units
from nlxr.io.extents import is_map, lattice_difference
from nlxr.io.mosaics import regridded, rejoined
from nlxr.io.storage.location import Location
from nlxr.scene import names
from nlxr.scene.dimensions import spatial_dims

_SERIES = ("time", "file")


@dataclass(frozen=True)
class _File:
    location: Location
    dataset: xr.Dataset
    layer: LayerName

    @property
    def name(self) -> str:
        return "+".join(map(str, self.dataset.data_vars))

    @property
    def date(self) -> np.datetime64 | None:
        """None for what holds on any date. OPERA's static layers carry their first valid day."""
        if "STATIC" in self.location.name:
            return None
        named = acquisition_time(self.location.name)
        return acquisition_time(self.location.parent.name) if named is None else named

    @property
    def is_side(self) -> bool:
        if len(self.dataset.data_vars) > 1:
            return "STATIC" in self.location.name
        return self.layer.kind == "side" and not _is_channel(self.name)

    def called(self, name: str) -> "_File":
        if len(self.dataset.data_vars) > 1 or not name or name in self.dataset.coords:
            return self
        return replace(self, dataset=self.dataset.rename_vars({self.name: name}))


def assemble(
    parts: Sequence[tuple[Location, xr.Dataset]], named: Container[Location], tidied: bool
) -> xr.Dataset:
    """One scene. The user `named` some of the files; `tidied` says that previews were left out.

    Files keep the names that each has when opened alone, as long as those tell them apart.
    """
    parts = rejoined([(location, with_masks(location, ds)) for location, ds in parts])
    layers = layer_names([location.stem for location, _ in parts], [_two(ds) for _, ds in parts])
    files = [_File(*part, layer) for part, layer in zip(parts, layers, strict=True)]
    if len(files) == 1 and not tidied:
        return _combined(files)
    confused = _confused(files, lambda file: file.layer.content)
    # HyP3's look vectors are no left-circular channel.
    confused |= {file.name for file in files if file.layer.short.startswith("lv_")}
    if not (tidied or confused):
        with suppress(NlxrError):
            return _combined(files)
    files = _renamed(files, confused)
    images = [file for file in files if not file.is_side] or files
    ds = _combined(images)
    sides: dict[str, list[_File]] = {}
    # A date's own layer has the first right to a name.
    for file in sorted(files, key=lambda file: file.date is None):
        if file.is_side and images is not files:
            sides.setdefault(f"{file.name} {file.date is None}", []).append(file)
    for same in sides.values():
        try:
            ds = _with_side(ds, images, same)
        except NlxrError as error:
            if same[0].location in named:
                raise
            warnings.warn(f"{same[0].name} is left out. {error}", NlxrWarning, stacklevel=3)
    return as_regrouped(ds)


def _combined(files: Sequence[_File]) -> xr.Dataset:
    parts = with_units([(file.location, file.dataset) for file in files])
    return parts[0][1] if len(parts) == 1 else combine(parts)


def _is_channel(name: str) -> bool:
    meaning = names.parse(name)
    return bool(meaning.polarisation or meaning.matrix) and not meaning.stem


def _two(ds: xr.Dataset) -> bool:
    return ds.sizes.get("band") == 2 or any(image.dtype.kind == "c" for image in ds.values())


def _confused(files: Sequence[_File], content: Callable[[_File], str]) -> set[str]:
    """The names that different layers of one date have."""
    contents: dict[tuple[str, np.datetime64 | None], set[str]] = {}
    for file in files:
        if len(file.dataset.data_vars) == 1:
            contents.setdefault((file.name, file.date), set()).add(content(file))
    return {name for (name, _), found in contents.items() if len(found) > 1}


def _renamed(files: Sequence[_File], confused: set[str]) -> list[_File]:
    files = [
        _one_band(file).called(file.layer.short) if file.name in {UNNAMED, *confused} else file
        for file in files
    ]
    confused = _confused(files, lambda file: file.layer.long) - {UNNAMED}
    files = [
        file.called(file.layer.long) if file.name in confused and file.layer.content else file
        for file in files
    ]
    images = [file for file in files if file.layer.kind in ("channel", "image")]
    return [_as_side(file, images) if file.name == UNNAMED and images else file for file in files]


def _as_side(file: _File, images: Sequence[_File]) -> _File:
    """A file that names nothing known is a side layer, if it shares a date with named images."""
    like = max(images, key=lambda image: likeness(str(file.location), str(image.location)))
    name = own_words(file.location.stem, like.location.stem)
    if file.date not in (None, like.date) or file.layer.kind != "unknown" or not name:
        return file
    return replace(file.called(name), layer=LayerName(name, name, "side"))


def _one_band(file: _File) -> _File:
    """A channel that comes with a second band: its imaginary part, or Sentinel Hub's data mask."""
    ds, is_raw = file.dataset, file.location.stem.endswith("(Raw)")
    if ds.sizes.get("band") != 2 or len(ds.data_vars) > 1:
        return file
    bands = ds.variables[file.name]
    term = names.parse(file.layer.short).element
    if is_raw:
        image = decoded(bands[0], nodata=bands.attrs.get("_FillValue"), valid=bands[1])
        image.attrs.pop("_FillValue", None)
    elif file.layer.kind == "channel" and (bands.dtype.kind == "i" or len(set(term or "")) > 1):
        image = Paired(bands[0], bands[1]).variable(attrs=bands.attrs)
    else:
        return file
    return replace(file, dataset=ds.drop_dims("band").assign({file.name: image}))


def _with_side(ds: xr.Dataset, images: Sequence[_File], files: Sequence[_File]) -> xr.Dataset:
    """`ds` with one side layer, from one file or from one for each acquisition."""
    dim = next((dim for dim in _SERIES if dim in ds.dims), None)
    dates = {image.date for image in images}
    if files[0].date is None and (len(files) == 1 or None not in dates):
        near = max(files, key=lambda file: likeness(str(file.location), str(images[0].location)))
        layers = _placed(ds, near.dataset, near.location)
        return ds.assign({f"static_{k}" if k in ds else k: layer for k, layer in layers.items()})
    name = files[0].name
    if dim is None:
        for number, file in enumerate(files, 1):
            if None not in dates and not any(_same_day(file.date, date) for date in dates):
                raise NlxrError(f"No image goes with {file.location}: add it, or leave that out.")
            label = re.sub(r"\D", "", str(file.date))[:8] or number
            if sum(_same_day(file.date, other.date) for other in files) > 1:
                label = own_words(file.location.stem, files[number % len(files)].location.stem)
                label = number if not label or f"{name}_{label}" in ds else label
            (layer,) = _placed(ds, file.dataset, file.location).values()
            ds = ds.assign(
                {name if len(files) == 1 and name not in ds else f"{name}_{label}": layer}
            )
        return ds
    matched = [_companion(label, images, files) for label in ds[dim].values]
    if len({file.location for file in matched if file}) < len(matched) or name in ds:
        raise NlxrError(
            f"Only some acquisitions have a file like {files[0].location}: add the others, or "
            "leave these out."
        )
    series = [_placed(ds, file.dataset, file.location)[name] for file in matched if file]
    return ds.assign({name: stacked(series, dim)})


def _same_day(date: np.datetime64 | None, other: np.datetime64 | None) -> bool:
    return str(date)[:10] == str(other)[:10]


def _companion(label: object, images: Sequence[_File], files: Sequence[_File]) -> _File | None:
    """The one of `files` that goes with the acquisition of this date or file name."""
    if isinstance(label, np.datetime64):
        exact = [f for f in files if f.date is not None and abs(f.date - label) <= SAME_TIME]
        return next(iter(exact or [f for f in files if _same_day(f.date, label)]), None)
    paths = [str(f.location) for f in images if label in (f.location.name, str(f.location))]
    return max(files, key=lambda f: likeness(str(f.location), paths[0])) if paths else None


def _placed(ds: xr.Dataset, side: xr.Dataset, location: Location) -> dict[Hashable, xr.Variable]:
    """The layers of `side` on the grid of `ds`. A map may have another extent."""
    dims, own = spatial_dims(ds, None), spatial_dims(side, None)
    layers = dict(side.data_vars.variables)
    cause = difference(ds, dims, side, own) if own == dims else f"the dimensions {dims} and {own}"
    if cause is None:
        return layers
    if not (is_map(ds) and is_map(side)) or lattice_difference(ds, side) or not _meet(ds, side):
        raise NlxrError(
            f"{location} and the images are not on one grid ({cause}): open them separately, or "
            "resample them to one grid."
        )
    grids, shape = (grid_of(side, dims), grid_of(ds, dims)), shape_of(ds, dims)
    return {name: regridded(layer, *grids, shape) for name, layer in layers.items()}


def _meet(ds: xr.Dataset, other: xr.Dataset) -> bool:
    axes = ((ds[dim].values, other[dim].values) for dim in spatial_dims(ds, None))
    return all(max(a.min(), b.min()) <= min(a.max(), b.max()) for a, b in axes)
