"""Cloud-Optimised GeoTIFF: which bands an output becomes, and how they are described."""

import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.io.access.band_layout import Band, bands_of, layout_tags
from nlxr.io.access.gdal import GdalSource, quiet_without_georeference
from nlxr.io.storage.location import Location, reading
from nlxr.io.storage.options import S3
from nlxr.io.writers import cog, pyramid
from nlxr.io.writers.checksums import CHECKSUMS_ATTRIBUTE
from nlxr.io.writers.chunks import STAGED
from nlxr.io.writers.helpers import Helpers
from nlxr.io.writers.writable import Writable, masked, nodata
from nlxr.io.writers.zarr_store import staged

_MAX_BANDS = 65535


def check_geotiff(output: Writable) -> None:
    count = len(bands_of(_flat(output), output.dims))
    if count > _MAX_BANDS:
        raise NlxrError(f"A GeoTIFF holds {_MAX_BANDS} bands at most, not {count}: write Zarr.")
    if output.place and output.place.lost:
        warnings.warn(
            f"A GeoTIFF cannot place this image, as {output.place.lost}: write Zarr or NetCDF.",
            NlxrWarning,
            stacklevel=2,
        )
    lost = _left_out(output)
    if lost:
        warnings.warn(
            f"A GeoTIFF holds only images, so it leaves out {', '.join(lost)}: "
            "write Zarr or NetCDF to keep them.",
            NlxrWarning,
            stacklevel=2,
        )


def write_geotiff(output: Writable, path: Path, colour: bool = False) -> None:
    """With `colour`, the three bands are red, green and blue."""
    bands = bands_of(_flat(output), output.dims)
    profile = _profile(output, bands)
    profile |= {"photometric": "rgb", "interleave": "pixel"} if colour else {}
    tags = _tiff_tags(output, bands, profile)
    samples = len(bands) if colour else 1
    shape = output.ds.sizes[output.dims[0]], output.ds.sizes[output.dims[1]]
    dtype = np.dtype(profile["dtype"])
    layout = pyramid.Layout(shape, len(bands) // samples, samples, dtype, profile["nodata"])
    own = Helpers(Location(str(path.parent)))
    is_staged = all(STAGED in output.ds.variables[name].encoding for name in output.images)
    helpers = (is_staged and output.helpers) or own
    with helpers.scratch() as folder:
        output = output if is_staged else _at_hand(output, folder / "tiles")
        images = [
            output.ds.variables[band.variable].isel(band.index).transpose(*output.dims)
            for band in bands
            if band.part != "imag"
        ]
        sources = [
            pyramid.Source(tuple(images[at : at + samples]))
            for at in range(0, len(images), samples)
        ]
        cog.write_cog(path, tags, layout, pyramid.compress(sources, layout, helpers, folder))


def _at_hand(output: Writable, folder: Location) -> Writable:
    """`output` with images that can be read in any order, and are computed only once."""
    if not output.is_small:
        return staged(output, folder)
    ds = output.ds.compute()
    ds.update({name: masked(ds.variables[name]) for name in output.images})
    return replace(output, ds=ds)


def _tiff_tags(output: Writable, bands: list[Band], profile: dict[str, Any]) -> dict[int, cog.Tag]:
    import rasterio

    quiet_without_georeference()
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        with memory.open(**profile) as file:
            _describe(file, output, bands)
        return cog.tags_in(bytes(memory.getbuffer()))


def _left_out(output: Writable) -> list[str]:
    return [
        str(name)
        for name, variable in output.ds.data_vars.items()
        if name not in output.images and set(variable.dims) & set(output.dims)
    ]


def _flat(output: Writable) -> xr.Dataset:
    """Coordinates with a value at every pixel, such as latitude, become bands too."""
    ds = output.ds.reset_coords([name for name in output.images if name in output.ds.coords])
    ds = ds.drop_vars(_left_out(output)).copy()
    for name in output.images:
        variable = output.ds.variables[name]
        ds.variables[name].attrs = output.image_attrs(name)
        if variable.dtype.kind in "iu" and nodata(variable) is not None:
            ds.variables[name].attrs["_FillValue"] = nodata(variable)
    return ds


def _profile(output: Writable, bands: list[Band]) -> dict[str, Any]:
    from rasterio.rpc import RPC

    variables = {band.variable: output.ds.variables[band.variable] for band in bands}
    types = [variables[band.variable].dtype for band in bands]
    dtype = np.result_type(
        *(np.finfo(t).dtype if band.part else t for t, band in zip(types, bands, strict=True))
    )
    dtype = np.dtype({"bool": "uint8", "float16": "float32"}.get(dtype.name, dtype.name))
    declared = {nodata(variable) for variable in variables.values()}
    if dtype.kind in "iu" and len(declared) > 1:
        dtype = np.result_type(dtype, np.float32)
    profile = {
        "driver": "GTiff",
        "height": 1,
        "width": 1,
        "count": len(bands),
        "dtype": dtype.name,
        "nodata": math.nan if dtype.kind == "f" else declared.pop(),
        "crs": output.place.crs,
        "photometric": "minisblack",
        "interleave": "band",
        "bigtiff": "NO",
        "endianness": "LITTLE",
    }
    if output.place.gcps:
        profile["crs"] = output.place.crs or {}
        profile["gcps"] = output.place.gcps
    elif output.place.transform:
        profile["transform"] = output.place.transform
    if output.place.rpcs:
        profile["rpcs"] = RPC(**output.place.rpcs)
    return profile


def _describe(file: Any, output: Writable, bands: list[Band]) -> None:
    flat = _flat(output)
    for name in output.images:
        # The bands carry these two, and a reader applies them.
        for key in ("scale_factor", "add_offset"):
            if flat.variables[name].attrs.pop(key, None) is not None:
                blank = np.broadcast_to(np.float32(0), flat[name].shape)
                flat[name] = flat.variables[name].copy(data=blank)
    flat.attrs.pop(CHECKSUMS_ATTRIBUTE, None)
    file.update_tags(**{**_tags(output.ds.attrs), **layout_tags(flat, output.dims)})
    scales, offsets = [], []
    for number, band in enumerate(bands, 1):
        attrs = output.image_attrs(str(band.variable))
        scales.append(attrs.pop("scale_factor", 1.0))
        offsets.append(attrs.pop("add_offset", 0.0))
        file.set_band_description(number, band.description)
        file.update_tags(number, **_tags(attrs))
        if isinstance(attrs.get("units"), str):
            file.set_band_unit(number, attrs["units"])
    if set(scales) != {1} or set(offsets) != {0}:
        file.scales, file.offsets = scales, offsets


def _tags(attrs: Mapping[str, Any]) -> dict[str, str]:
    # GDAL splits a tag at "=" and ":", and rasterio takes "ns" and "bidx" as arguments.
    return {
        key.replace("=", "_").replace(":", "_") + "_" * (key in ("ns", "bidx")): (
            value if isinstance(value, str) else json.dumps(value)
        )
        for key, value in attrs.items()
    }


def read_tag(location: Location, key: str) -> str | None:
    """Through fsspec, if the output is on a store that GDAL cannot reach."""
    import rasterio

    if location.is_http or location.protocol in S3:
        with GdalSource.of(location).dataset() as file:
            return file.tags().get(key)
    opener = location.filesystem if location.is_remote else None
    path = opener._strip_protocol(location.path) if opener else location.path
    quiet_without_georeference()
    with reading(location), rasterio.open(path, opener=opener) as file:
        return file.tags().get(key)
