"""Items as one scene: those of a pass side by side, and passes along `time`."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.geo.grid import Grid
from nlxr.geo.labelling import attach
from nlxr.io.access.lazy import check_size
from nlxr.io.combine import stack_dates
from nlxr.io.mosaics import first_valid, is_aligned, regridded
from nlxr.io.stac.assets import Layer, OpenItem, Read, open_item
from nlxr.scene.names import parse

# The key of the encoding for all that the catalogue, and no file, says of the values.
CATALOGUE = "nlxr_catalogue"
# Slices and bursts of a pass follow within seconds, and the next orbit after more than an hour.
_SAME_PASS = np.timedelta64(5, "m")

Shape = tuple[int, int]


def scene_of(items: Sequence[Any], read: Read) -> xr.Dataset:
    with ThreadPoolExecutor(16) as pool:
        opened = list(pool.map(partial(open_item, read=read), items))
    opened.sort(key=lambda item: (item.time, item.parsed.id))
    grid, shape = _common_grid(opened)
    passes: list[list[OpenItem]] = []
    for item in opened:
        if not passes or item.time - passes[-1][-1].time > _SAME_PASS:
            passes.append([])
        passes[-1].append(item)
    dates = {each[0].time: _mosaic(each, grid, shape) for each in passes}
    (time, first), *later = dates.items()
    ds = stack_dates(dates) if later else first.assign_coords(time=time)
    layers = [layer for item in opened for layer in item.layers]
    ds.encoding = {
        "source": first.encoding["source"],
        "nlxr_format": "STAC",
        "nlxr_sources": tuple(dict.fromkeys(file for layer in layers for file in layer.files)),
        CATALOGUE: [[(each.name, each.told) for each in item.layers] for item in opened],
    }
    return ds


def _is_on(layer: Layer, grid: Grid, shape: Shape) -> bool:
    own = layer.grid
    same_kind = (bool(own.transform), bool(own.crs)) == (bool(grid.transform), bool(grid.crs))
    return same_kind and layer.pixels.shape == shape and not grid.difference(own, shape)


def _images(item: OpenItem) -> list[Layer]:
    """Side layers do not decide the grid."""
    return [layer for layer in item.layers if parse(layer.name).sar] or item.layers


def _shape(layer: Layer) -> Shape:
    return layer.pixels.shape[0], layer.pixels.shape[1]


def _common_grid(items: Sequence[OpenItem]) -> tuple[Grid, Shape]:
    first = _images(items[0])[0]
    grid, shape = first.grid, _shape(first)
    layers = [layer for item in items for layer in item.layers]
    if all(_is_on(layer, grid, shape) for layer in layers):
        return grid, shape
    for layer in layers:
        if not (layer.grid.crs and layer.grid.transform):
            raise NlxrError(
                f"{layer.files[0]} is not on a map grid, so it cannot be joined with the other "
                "assets: open one item at a time, or give terrain-corrected ones."
            )
    grid, shape = _odc_grid(items)
    check_size(first.files[0], *shape)
    moved = [
        item.parsed.id
        for item in items
        if not all(is_aligned(layer.grid, _shape(layer), grid) for layer in _images(item))
    ]
    if moved:
        warnings.warn(
            f"{len(moved)} of {len(items)} STAC items, such as {moved[0]!r}, have another "
            "projection or lattice than the rest, so each pixel takes their nearest sample: to "
            "filter them as they are, open them separately.",
            NlxrWarning,
            stacklevel=4,
        )
    return grid, shape


def _odc_grid(items: Sequence[OpenItem]) -> tuple[Grid, Shape]:
    """The commonest lattice, over all the items."""
    from odc.geo.geobox import GeoBox
    from odc.stac import output_geobox

    placed = []
    for item in items:
        image = _images(item)[0]
        assert image.grid.transform is not None
        box = GeoBox(_shape(image), image.grid.transform, image.grid.crs)
        bands = {key: replace(band, geobox=box) for key, band in item.parsed.bands.items()}
        placed.append(replace(item.parsed, bands=bands))
    whole = output_geobox(placed)
    assert whole is not None
    assert whole.crs is not None
    return Grid(whole.crs.to_wkt(), whole.transform), (whole.height, whole.width)


def _mosaic(items: Sequence[OpenItem], grid: Grid, shape: Shape) -> xr.Dataset:
    """Where items overlap, the earlier one counts."""
    found: dict[str, list[Layer]] = {}
    for item in items:
        for layer in item.layers:
            found.setdefault(layer.name, []).append(layer)
    variables = {}
    for name, layers in found.items():
        kinds = {(e.pixels.attrs.get("units"), e.pixels.dtype.kind == "c") for e in layers}
        if len(kinds) > 1 or (len(layers) > 1 and not grid.transform):
            raise NlxrError(
                f"{layers[0].files[0]} and {layers[-1].files[0]} are of one pass, but make no "
                "mosaic in one unit on a map: open them separately."
            )
        if len(layers) == 1 and _is_on(layers[0], grid, shape):
            variables[name] = layers[0].pixels
        else:
            variables[name] = first_valid(
                [regridded(layer.pixels, layer.grid, grid, shape) for layer in layers]
            )
    ds = attach(grid, xr.Dataset(variables))
    ds.encoding = {"source": str(items[0].layers[0].files[0])}
    return ds
