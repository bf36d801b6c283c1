"""Turn any xarray image into the tidy form that the writers share."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.grid import Grid
from nlxr.geo.labelling import attach, without_frame, without_positions
from nlxr.geo.reading import grid_mapping, grid_of
from nlxr.io.storage.location import Location
from nlxr.io.writers.helpers import Helpers
from nlxr.io.writers.plain import with_plain_attrs, with_plain_labels
from nlxr.scene import masks, names
from nlxr.scene.decoding import NODATA_KEYS
from nlxr.scene.labels import as_seconds
from nlxr.tiling.windows import Region, Tiling

WINDOW_BYTES = 64 * 2**20
_SIDE = 1024


@dataclass(frozen=True)
class Writable:
    """A Dataset with plain attributes and no storage encoding, and what writers need of it."""

    ds: xr.Dataset
    dims: tuple[str, str]
    place: Grid
    # The files that it was opened from, where they are known.
    sources: tuple[Location, ...] = ()
    # A job's workers, for a format that can share its work.
    helpers: Helpers | None = None

    @property
    def images(self) -> list[str]:
        """The variables that grow with the scene, and so are written window by window."""
        return [
            str(name)
            for name, variable in self.ds.variables.items()
            if set(self.dims) <= set(variable.dims) and variable.dtype.kind in "biufc"
        ]

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions of the images, with the spatial ones last."""
        found = (str(dim) for name in self.images for dim in self.ds.variables[name].dims)
        others = [dim for dim in dict.fromkeys(found) if dim not in self.dims]
        return {dim: self.ds.sizes[dim] for dim in (*others, *self.dims)}

    @property
    def is_small(self) -> bool:
        """Whether all of it may be in memory at once."""
        return self.nbytes({}) <= WINDOW_BYTES

    def with_attrs(self, attrs: Mapping[str, Any]) -> "Writable":
        return replace(self, ds=self.ds.assign_attrs(attrs))

    def blank_corner(self) -> "Writable":
        """A few pixels of the same structure, made without computing anything."""
        ds = without_frame(self.ds).isel({dim: slice(0, 2) for dim in self.dims})
        for name in self.images:
            variable = ds.variables[name]
            ds[name] = variable.copy(deep=False, data=np.ones(variable.shape, variable.dtype))
        return replace(self, ds=ds)

    def nbytes(self, steps: Mapping[str, int]) -> int:
        """The size of all the images in a window with these sides."""
        variables = [self.ds.variables[name] for name in self.images]
        return sum(
            variable.dtype.itemsize
            * math.prod(
                min(size, steps.get(str(dim), size)) for dim, size in variable.sizes.items()
            )
            for variable in variables
        )

    def natural_tiling(self) -> Tiling:
        """Dask's or the store's chunks if there are any, so that none is needed twice."""
        chunked: dict[str, int] = {}
        for name in self.images:
            variable = self.ds.variables[name]
            sides = {dim: max(chunks) for dim, chunks in variable.chunksizes.items()}
            for dim, side in (sides or variable.encoding.get("preferred_chunks", {})).items():
                chunked[str(dim)] = max(chunked.get(str(dim), 1), side)
        steps = {dim: chunked.get(dim, _SIDE if dim in self.dims else 1) for dim in self.sizes}
        return Tiling(self.sizes, steps)

    def blocks(self) -> Iterator[tuple[Region, dict[str, xr.Variable]]]:
        """Every pixel once, in memory, in windows of bounded size."""
        tiling = self.natural_tiling()
        for window in tiling.merged(WINDOW_BYTES // self.nbytes(tiling.steps)):
            parts = {
                name: self.ds.variables[name].isel(window, missing_dims="ignore")
                for name in self.images
                if owns(window, self.ds.variables[name].dims)
            }
            loaded = xr.Dataset(parts).compute()
            yield window, {name: masked(loaded.variables[name]) for name in parts}

    def image_attrs(self, name: str) -> dict[str, Any]:
        """The attributes of an image as stored: floats mark missing pixels by NaN alone."""
        variable = self.ds.variables[name]
        return {key: value for key, value in variable.attrs.items() if key not in NODATA_KEYS}

    def cf_links(self, name: str) -> dict[str, str]:
        """The attributes that tie a data variable to its coordinates and grid mapping."""
        if name in self.ds.coords:
            return {}
        others = [str(key) for key in self.ds[name].coords if key not in self.ds.dims]
        listed = " ".join(key for key in others if " " not in key)
        links = {"coordinates": listed, "grid_mapping": grid_mapping(self.ds)}
        return {key: value for key, value in links.items() if value}

    def labels(self) -> xr.Dataset:
        """Everything but the images, in memory. The images' links make coordinates of these."""
        return self.ds.drop_vars(self.images).compute()


def as_writable(ds: xr.Dataset, dims: tuple[str, str], place: Grid | None = None) -> Writable:
    """`place` is the grid, if the labels of `ds` do not tell it."""
    sources = tuple(ds.encoding.get("nlxr_sources", ()))
    ds = with_plain_labels(ds, dims)
    if 0 in ds.sizes.values():
        raise NlxrError(f"There is nothing to write: the sizes are {dict(ds.sizes)}.")
    for variable in ds.variables.values():
        # Once in a file, what was computed from a product's mask would pass for that mask.
        if not masks.is_as_stored(variable):
            variable.attrs.pop(masks.VALID, None)
    place = grid_of(ds, dims) if place is None else place
    ds = attach(place, without_positions(ds), dims).drop_encoding()
    ds = with_plain_attrs(ds)
    for name, variable in list(ds.variables.items()):
        meaning, kind = names.parse(str(name)), variable.dtype.kind
        is_part = (meaning.part and kind == "f") or (meaning.matrix and kind == "c")
        # SNAP declares 0 missing in each part, yet a sample with one zero part is valid.
        if is_part and nodata(variable) == 0:
            variable.attrs = {k: v for k, v in variable.attrs.items() if k not in NODATA_KEYS}
        if name in ds.data_vars and set(dims) <= set(variable.dims) and kind == "M":
            ds[name] = as_seconds(variable)
    output = Writable(ds, dims, place, sources)
    if not set(output.images) & set(ds.data_vars):
        raise NlxrError(f"There is nothing to write: no numeric variable has dimensions {dims}.")
    return output


def window_shape(variable: xr.Variable, steps: Mapping[str, int]) -> tuple[int, ...]:
    return tuple(min(size, steps.get(str(dim), size)) for dim, size in variable.sizes.items())


def owns(window: Region, dims: tuple) -> bool:
    """Whether `window` is the one that writes a variable which lacks some of its dimensions."""
    return all(part.start == 0 for dim, part in window.items() if dim not in dims)


def region(window: Region, dims: tuple) -> tuple[slice, ...]:
    return tuple(window.get(dim, slice(None)) for dim in dims)


def nodata(variable: xr.Variable) -> Any:
    """The value that stands for a missing pixel in data that was opened without masking."""
    for key in NODATA_KEYS:
        value = variable.attrs.get(key)
        if isinstance(value, list):
            # One for each band.
            value = value[0]
        if not isinstance(value, int | float) or math.isnan(value):
            continue
        if variable.dtype.kind in "fc":
            return value
        if variable.dtype.kind in "iu":
            limits = np.iinfo(variable.dtype)
            if limits.min <= value <= limits.max and value == int(value):
                return int(value)
    return None


def is_blank(values: np.ndarray, fill: Any) -> bool:
    """Whether every value is `fill`, which may be NaN. With None, none is."""
    if fill is None:
        return False
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    # The first value mostly settles it.
    return all(
        (np.isnan(some) if np.isnan(fill) else some == fill).all()
        for part in parts
        for some in (part[(0,) * part.ndim], part)
    )


def masked(variable: xr.Variable) -> xr.Variable:
    missing = nodata(variable)
    if missing is None or variable.dtype.kind not in "fc":
        return variable
    return variable.where(variable != missing)
