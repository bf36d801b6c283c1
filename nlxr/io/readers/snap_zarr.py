"""SNAP's Zarr (`.znap`), as a folder or a zip archive."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.grid import Grid
from nlxr.geo.labelling import attach
from nlxr.io.access.decoding import decoded
from nlxr.io.access.geocoding import from_tie_points
from nlxr.io.access.lazy import Slices, WindowArray, check_size
from nlxr.io.readers import Opened
from nlxr.io.readers.snap import map_grid, one_swath
from nlxr.io.readers.zarr_store import store_to_read
from nlxr.io.storage.location import Location, reading

_ORDER = "original_raster_data_node_order"


def recognises(location: Location) -> bool:
    if location.head.startswith(b"PK") and not location.is_remote:
        with reading(location), zipfile.ZipFile(location.path) as archive:
            if ".zattrs" not in archive.namelist():
                return False
            with archive.open(".zattrs") as file:
                return b'"znap_format"' in file.read(1 << 20)
    return not location.is_file and b'"znap_format"' in (location / ".zattrs").head


@contextmanager
def _root(location: Location, zipped: bool) -> Iterator[Any]:
    import zarr.storage

    with reading(location):
        store = zarr.storage.ZipStore(location.path) if zipped else store_to_read(location)
        root = zarr.open_group(store, mode="r", zarr_format=2, use_consolidated=False)
        try:
            yield root
        finally:
            store.close()


class _Band(WindowArray):
    def __init__(self, location: Location, array: Any) -> None:
        super().__init__(array.shape, array.dtype)
        self.location, self.zipped, self.name = location, location.is_file, array.path

    def read(self, window: Slices) -> np.ndarray:
        with _root(self.location, self.zipped) as root:
            return root[self.name][window]


def _band(location: Location, array: Any) -> xr.Variable:
    check_size(location, *array.shape)
    kept = {key: array.attrs[key] for key in ("units", "long_name") if array.attrs.get(key)}
    stored = _Band(location, array).variable(attrs=kept)
    stored.encoding["preferred_chunks"] = dict(zip("yx", array.chunks, strict=True))
    used = str(array.attrs.get("no_data_value_used", True)).lower() == "true"
    fill = array.attrs.get("_FillValue") if used else None
    return decoded(
        stored,
        nodata=None if fill is None else float(fill),
        scale=float(array.attrs.get("scale_factor", 1)),
        offset=float(array.attrs.get("add_offset", 0)),
    )


def read(location: Location, group: str | None) -> Opened:
    with _root(location, location.is_file) as root:
        attrs = dict(root.attrs)
        arrays = {name: root.get(name) for name in attrs.get(_ORDER) or sorted(root.array_keys())}
        if absent := [name for name, array in arrays.items() if array is None]:
            raise NlxrError(f"{location} lacks its band {absent[0]}: copy the whole product.")
        grids = {name: array for name, array in arrays.items() if "subsampling_x" in array.attrs}
        bands = {
            name: _band(location, array)
            for name, array in arrays.items()
            if name not in grids
            and array.ndim == 2
            and "virtual_band_expression" not in array.attrs
        }
    stored_bands = len(bands)
    group, bands = one_swath(location, group, bands)
    geocoding = attrs.get("geocoding", {})
    if len(bands) < stored_bands:
        # The product's own tie points do not describe one swath of several.
        own = {name: f"{group}_{name}" for name in ("latitude", "longitude")}
        geocoding, grids = {}, {name: grids[key] for name, key in own.items() if key in grids}
    if len({band.shape for band in bands.values()}) != 1:
        raise NlxrError(f"{location} needs stored bands of one size: resample it in SNAP.")
    place = _georeference(location, geocoding, grids)
    kept = {key: value for key, value in attrs.items() if isinstance(value, str)}
    kept.pop("znap_format", None)
    return Opened(attach(place, xr.Dataset(bands, attrs=kept)), "SNAP Zarr", [location], group)


def _leaves(tree: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict):
        for name, branch in tree.items():
            yield from _leaves(branch, name.lower())
    else:
        yield key, tree


def _georeference(location: Location, geocoding: Any, grids: dict[str, Any]) -> Grid:
    leaves = dict(_leaves(geocoding))
    wkt = next((text for text in leaves.values() if "DATUM[" in str(text)), None)
    matrix = next((value for key, value in leaves.items() if "transform" in key), None)
    if wkt and matrix:
        return map_grid(location, wkt, json.dumps(matrix).strip('"[]').replace('"', ""))
    names = [
        leaves.get(f"tie_point_grid_name_{name[:3]}", name) for name in ("latitude", "longitude")
    ]
    if not set(names) <= set(grids):
        return Grid()
    attrs = grids[names[0]].attrs
    return from_tie_points(
        _Band(location, grids[names[0]]).variable(),
        _Band(location, grids[names[1]]).variable(),
        (attrs["offset_y"], attrs["offset_x"]),
        (attrs["subsampling_y"], attrs["subsampling_x"]),
    )
