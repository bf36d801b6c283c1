"""SNAP's BEAM-DIMAP: `name.dim`, and one ENVI raster per band in `name.data`."""

import re
from typing import TYPE_CHECKING

import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.grid import Grid
from nlxr.geo.labelling import attach
from nlxr.io.access.envi_header import EnviHeader
from nlxr.io.access.geocoding import from_tie_points
from nlxr.io.access.lazy import Cast, check_size
from nlxr.io.access.text import decode, read_xml, real_number, whole_number
from nlxr.io.readers import Opened
from nlxr.io.readers.snap import (
    described_band,
    field,
    is_true,
    map_grid,
    one_swath,
    product_attributes,
)
from nlxr.io.storage.location import Location

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# The element of the metadata that holds nlxr's attributes.
RECORD = "nlxr"


def _document(location: Location) -> Location | None:
    if location.suffix == ".data" and not location.is_file:
        return location.parent.find(f"{location.stem}.dim")
    text = decode(location.head).lstrip().lower()
    is_dimap = text.startswith("<") and ("dimap_document" in text or location.suffix == ".dim")
    return location if is_dimap else None


def recognises(location: Location) -> bool:
    return _document(location) is not None


def raster_files(document: Location, href: str) -> tuple[Location, Location]:
    """The header at `href` and its samples. The path cannot lead out of the product's folder."""
    *folders, name = re.split(r"[/\\]", href.strip())
    if ".." in folders or "" in folders or ":" in href:
        raise NlxrError(
            f"{document} points outside its folder, to {href[:80]!r}: correct the path."
        )
    folder = document.parent
    for step in folders:
        matches = [entry for entry in folder.entries if entry.lower() == step.lower()]
        if not matches and folder.entries and step.lower().endswith(".data"):
            # The product was renamed by hand.
            matches = [f"{document.stem}.data"]
        folder /= step if step in matches or not matches else matches[0]
    stem = name.rpartition(".")[0]
    header, data = folder.find(f"{stem}.hdr"), folder.find(f"{stem}.img")
    if header is None or data is None:
        absent = folder / f"{stem}.{'img' if header else 'hdr'}"
        raise absent.absence(
            f"{document} needs {absent}, which is missing: copy the whole product."
        )
    return header, data


def _raster(document: Location, href: str, files: list[Location]) -> xr.Variable:
    header, data = raster_files(document, href)
    files += [data, header]
    return EnviHeader.read(header).bands(data)[0]


def _paths(root: "Element", entry: str, path: str, index: str) -> dict[str, str]:
    return {
        field(item, index): link.get("href", "")
        for item in root.findall(f"data_access/{entry}")
        for link in item.findall(path)
    }


def read(location: Location, group: str | None) -> Opened:
    document = _document(location) or location
    root = read_xml(document)
    shape = tuple(
        whole_number(document, key, root.findtext(f"raster_dimensions/{key.lower()}"))
        for key in ("NROWS", "NCOLS")
    )
    check_size(document, *shape)
    paths = _paths(root, "data_file", "data_file_path", "band_index")
    files, bands = [document], {}
    for info in root.findall("image_interpretation/spectral_band_info"):
        # A virtual band is a formula over the stored ones, such as the intensity of i and q.
        if is_true(document, info, "virtual_band") or info.find("filter_band_info") is not None:
            continue
        name, index = field(info, "band_name"), field(info, "band_index")
        if index not in paths or not name or name in bands:
            raise NlxrError(
                f"{document} has no data file or no name of its own for band {name or index!r}: "
                "write the product again from SNAP."
            )
        stored = _raster(document, paths.pop(index), files)
        own = tuple(
            whole_number(document, key, field(info, key.lower(), str(size)))
            for key, size in zip(("BAND_RASTER_HEIGHT", "BAND_RASTER_WIDTH"), shape, strict=True)
        )
        if stored.shape != own:
            raise NlxrError(
                f"{document} gives {own[0]} rows and {own[1]} columns, but band {name} has "
                f"{stored.shape[0]} and {stored.shape[1]}: write the product again at one size."
            )
        kind = field(info, "data_type").lower()
        if kind and kind.startswith("float") != (stored.dtype.kind == "f"):
            raise NlxrError(
                f"{document} gives band {name} as {kind[:20]}, but its ENVI header as "
                f"{stored.dtype}: correct the one that is wrong."
            )
        if kind == "int8":
            stored = Cast(stored, "int8").variable()
        bands[name] = described_band(document, info, stored)
    if not bands:
        raise NlxrError(f"{document} lists no stored band: convert its virtual bands in SNAP.")
    stored_bands = len(bands)
    group, bands = one_swath(document, group, bands)
    shapes = {band.shape for band in bands.values()}
    if len(shapes) > 1 or (group is None and shapes != {shape}):
        raise NlxrError(f"{document} needs stored bands of one size: resample it in SNAP.")
    # The product's own tie points do not describe one swath of several.
    prefix = f"{group}_".lower() if group and len(bands) < stored_bands else ""
    record = root.findall(f"dataset_sources/mdelem/mdelem[@name='{RECORD}']/mdattr")
    made = {item.get("name"): item.text or "" for item in record}
    ds = xr.Dataset(bands, attrs=product_attributes(root) | made)
    ds = attach(_georeference(document, root, files, prefix), ds)
    return Opened(ds, "SNAP BEAM-DIMAP", files, group)


def _georeference(document: Location, root: "Element", files: list[Location], prefix: str) -> Grid:
    wkt = field(root, "coordinate_reference_system/wkt")
    if wkt and (matrix := field(root, "geoposition/image_to_model_transform")):
        return map_grid(document, wkt, matrix)
    paths = _paths(root, "tie_point_grid_file", "tie_point_grid_file_path", "tie_point_grid_index")
    grids = {
        name.removeprefix(prefix): info
        for info in root.findall("tie_point_grids/tie_point_grid_info")
        if field(info, "tie_point_grid_index") in paths
        and (name := field(info, "tie_point_grid_name").lower()).startswith(prefix)
    }
    if not {"latitude", "longitude"} <= set(grids):
        return Grid()
    latitude, longitude = (
        _raster(document, paths[field(grids[name], "tie_point_grid_index")], files)
        for name in ("latitude", "longitude")
    )
    top, left, down, across = (
        real_number(document, key, grids["latitude"].findtext(key.lower()))
        for key in ("OFFSET_Y", "OFFSET_X", "STEP_Y", "STEP_X")
    )
    return from_tie_points(latitude, longitude, (top, left), (down, across))
