"""GeoTIFF, and any other raster that GDAL reads."""

from typing import Any

import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.labelling import attach
from nlxr.io.access.band_layout import LAYOUT_TAG, restored
from nlxr.io.access.decoding import decoded
from nlxr.io.access.gdal import GdalBand, GdalSource, georeference
from nlxr.io.access.gdal_checks import verified
from nlxr.io.access.lazy import check_size
from nlxr.io.access.names import named_bands
from nlxr.io.readers import Opened, Picture, chosen_group
from nlxr.io.storage.location import Location

# These describe the stored samples, and would be wrong on anything computed from them.
_STORAGE_TAGS = (
    "STATISTICS_", "OVR_RESAMPLING_ALG", "_FillValue", "scale_factor", "add_offset", "grid_mapping",
    "nlxr_checksums",
)  # fmt: skip
_PICTURE_DRIVERS = ("BMP", "GIF", "JPEG", "PNG", "WEBP")


def recognises(location: Location) -> bool:
    return location.is_file


def read(location: Location, group: str | None) -> Opened:
    source = GdalSource.of(location)
    with source.dataset() as dataset:
        parts = {name.rpartition(":")[2].strip("/"): name for name in dataset.subdatasets}
        has_bands = dataset.count > 0
    if not has_bands and not parts:
        raise NlxrError(f"{location} holds no image: give a SAR product.")
    if parts and (group or not has_bands):
        source = GdalSource.of(location, parts[chosen_group(location, group, list(parts))])
    else:
        group = None
    with source.dataset() as dataset:
        ds = _dataset(source, dataset)
        name = "GeoTIFF" if dataset.driver == "GTiff" else f"{dataset.driver} (GDAL)"
        sidecars = [] if location.is_remote else [Location(path) for path in dataset.files]
    return Opened(ds, name, [location, *sidecars], group)


def _dataset(source: GdalSource, dataset: Any) -> xr.Dataset:
    if LAYOUT_TAG not in dataset.tags():
        _refuse_pictures(source.location, dataset)
    numbered = bands_of(source, dataset)
    bands, names = list(numbered.values()), [dataset.descriptions[index - 1] for index in numbered]
    tags = _attributes(dataset.tags())
    layout = tags.pop(LAYOUT_TAG, None)
    if layout and (ours := restored(source.location, layout, bands, names)):
        return attach(georeference(dataset), *ours)
    if not any(names):
        names = [b.attrs.get("POLARIMETRIC_INTERP") or b.attrs.get("POLARISATION") for b in bands]
    ds = named_bands(source.location, bands, names)
    return attach(georeference(dataset), ds.assign_attrs(tags))


def _attributes(tags: dict[str, str]) -> dict[str, Any]:
    return {key: value for key, value in tags.items() if not key.startswith(_STORAGE_TAGS)}


def bands_of(source: GdalSource, dataset: Any) -> dict[int, xr.Variable]:
    """The image bands by their number, decoded. An alpha band only serves as their mask."""
    from rasterio.enums import ColorInterp, MaskFlags

    check_size(source.location, dataset.height, dataset.width, dataset.count)
    source = verified(source, dataset)
    bands = {}
    for index, colour, flags, unit, nodata, scale, offset in zip(
        dataset.indexes, dataset.colorinterp, dataset.mask_flag_enums, dataset.units,
        dataset.nodatavals, dataset.scales, dataset.offsets, strict=True,
    ):  # fmt: skip
        if colour == ColorInterp.alpha and dataset.count > 1:
            continue
        attrs = _attributes(dataset.tags(index)) | ({"units": unit} if unit else {})
        stored = GdalBand(source, dataset, index).variable(attrs=attrs)
        masked = MaskFlags.all_valid not in flags and MaskFlags.nodata not in flags
        valid = GdalBand(source, dataset, index, mask=True).variable() if masked else None
        if valid is None and dataset.count > 1 and dataset.colorinterp[-1] == ColorInterp.alpha:
            valid = GdalBand(source, dataset, dataset.count).variable()
        bands[index] = decoded(stored, nodata=nodata, scale=scale, offset=offset, valid=valid)
        rows, columns = dataset.block_shapes[index - 1]
        if columns < dataset.width:
            bands[index].encoding["preferred_chunks"] = {"y": rows, "x": columns}
    return bands


def _refuse_pictures(location: Location, dataset: Any) -> None:
    from rasterio.enums import ColorInterp

    colours = set(dataset.colorinterp)
    displayable = dataset.dtypes[0] == "uint8" or dataset.driver in _PICTURE_DRIVERS
    if dataset.driver == "XYZ":
        kind = "is not an image but a table of numbers"
    elif ColorInterp.palette in colours and not location.stem.lower().endswith("mask"):
        kind = "holds indices into a colour palette"
    elif displayable and colours & {ColorInterp.red, ColorInterp.cyan} and not _named(dataset):
        kind = "is a colour picture"
    else:
        return
    raise Picture(
        f"{location} {kind}, not SAR measurements: give the product that it was made from."
    )


def _named(dataset: Any) -> bool:
    """GDAL marks any three bytes as colours by default, even when they are polarisations."""
    names = {(text or "").lower() for text in dataset.descriptions}
    return not names & {"", "red", "r"}
