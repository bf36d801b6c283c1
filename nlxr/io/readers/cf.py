"""Decode a Zarr or NetCDF Dataset, with its images read through our own arrays."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.grid import WGS84, Grid
from nlxr.geo.labelling import attach
from nlxr.io.access.decoding import decoded
from nlxr.io.access.lazy import MAX_SIDE, Cast, Paired, WindowArray
from nlxr.io.storage.location import Location


def _is_image(variable: xr.Variable) -> bool:
    return variable.ndim >= 2 and variable.dtype.kind in "iufcV"


def check_images(location: Location, raw: xr.Dataset) -> None:
    if not any(_is_image(raw.variables[name]) for name in raw.data_vars):
        raise NlxrError(f"{location} holds no image: give a SAR product.")
    if max(raw.sizes.values()) > MAX_SIDE:
        raise NlxrError(
            f"{location} declares {max(raw.sizes.values())} samples along one dimension, but an "
            f"image has at most {MAX_SIDE:,}: correct or replace it."
        )


def _number(value: Any) -> Any:
    return None if value is None else np.ravel(value)[0].item()


def _image(variable: xr.Variable, array: WindowArray) -> xr.Variable:
    attrs = dict(variable.attrs)
    if "since" in str(attrs.get("units", "")) or attrs.get("dtype") == "bool":
        return array.variable(variable.dims, attrs)
    fills = [attrs.pop(key) for key in ("_FillValue", "missing_value") if key in attrs]
    nodata = _number(fills[0]) if fills and np.asarray(fills[0]).dtype.kind in "iufc" else None
    scale, offset = _number(attrs.pop("scale_factor", 1)), _number(attrs.pop("add_offset", 0))
    if str(attrs.pop("_Unsigned", "")).lower() == "true" and array.dtype.kind == "i":
        array = Cast(array.variable(variable.dims), f"u{array.dtype.itemsize}")
        nodata = None if nodata is None else nodata % 256**array.dtype.itemsize
    image = decoded(array.variable(variable.dims, attrs), nodata=nodata, scale=scale, offset=offset)
    if chunks := variable.encoding.get("preferred_chunks"):
        image.encoding["preferred_chunks"] = chunks
    return image


def decode(
    location: Location, raw: xr.Dataset, array_of: Callable[[str, xr.Variable], WindowArray]
) -> xr.Dataset:
    """`raw` decoded. What is not an image is loaded, so the result needs no open file."""
    variables, undecoded = {}, {}
    for name, variable in raw.variables.items():
        if _is_image(variable):
            variables[name] = _image(variable, array_of(str(name), variable))
            if "since" not in str(variable.attrs.get("units", "")):
                undecoded[name] = variables[name].attrs.pop("_FillValue", None)
        else:
            variables[name] = xr.Variable(variable.dims, variable.values, variable.attrs)
        if variables[name].attrs.get("grid_mapping") not in raw.variables:
            variables[name].attrs.pop("grid_mapping", None)
    attrs = {key: value for key, value in raw.attrs.items() if key != "nlxr_checksums"}
    ds = xr.decode_cf(
        xr.Dataset(variables, attrs=attrs), decode_coords="all", decode_timedelta=False
    )
    for name, fill in undecoded.items():
        ds.variables[name].encoding.pop("dtype", None)
        if fill is not None:
            ds.variables[name].attrs["_FillValue"] = fill
    joined = _rejoined({name: ds.variables[name] for name in ds.data_vars})
    return _georeferenced(xr.Dataset(joined, ds.coords, ds.attrs))


def _rejoined(variables: dict[Hashable, xr.Variable]) -> dict[Hashable, xr.Variable]:
    """Make one again of each complex image that nlxr stored as two real ones."""
    marks = ("nlxr_variable", "nlxr_part")
    parts = {tuple(map(part.attrs.get, marks)): part for part in variables.values()}
    result = {}
    for name, variable in variables.items():
        whole = variable.attrs.get("nlxr_variable")
        if whole and (real := parts.get((whole, "real"))) is not None and (whole, "imag") in parts:
            attrs = {key: value for key, value in real.attrs.items() if key not in marks}
            result[whole] = Paired(real, parts[whole, "imag"]).variable(real.dims, attrs)
            result[whole].encoding = {k: v for k, v in real.encoding.items() if k != "_FillValue"}
        else:
            result[name] = variable
    return result


def _georeferenced(ds: xr.Dataset) -> xr.Dataset:
    """Link the images to a CRS that the file holds but does not point to."""
    images = [ds.variables[name] for name in ds.data_vars if _is_image(ds.variables[name])]
    if not images or any("grid_mapping" in image.encoding for image in images):
        import rioxarray  # noqa: F401

        for image in images:
            image.attrs.pop("_CRS", None)
        return ds
    for name, variable in ds.variables.items():
        if variable.ndim == 0 and {"crs_wkt", "spatial_ref", "gcps", "rpcs"} & set(variable.attrs):
            for image in images:
                image.encoding["grid_mapping"] = name
            return _georeferenced(ds.set_coords(name))
    if place := _described_in_attributes(ds, images[0]):
        return attach(place, ds, (str(images[0].dims[-2]), str(images[0].dims[-1])))
    axes = {str(ds[dim].attrs.get("units")): str(dim) for dim in ds.dims if dim in ds.coords}
    if "degrees_north" in axes and "degrees_east" in axes:
        return attach(Grid(WGS84), ds, (axes["degrees_north"], axes["degrees_east"]))
    return ds


def _described_in_attributes(ds: xr.Dataset, image: xr.Variable) -> Grid | None:
    """By the GeoZarr conventions, or as GDAL's Zarr driver does it."""
    from affine import Affine

    attrs = {**ds.attrs, **image.attrs}
    crs = attrs.get("proj:code") or attrs.get("proj:wkt2")
    if isinstance(attrs.get("_CRS"), dict):
        crs = crs or attrs["_CRS"].get("wkt")
    transform = attrs.get("spatial:transform")
    return Grid(crs, None if transform is None else Affine(*transform[:6])) if crs else None
