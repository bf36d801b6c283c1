"""Find the reader for each source, and hand out the scene as one lazy Dataset."""

import json
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.labelling import placed, with_positions, without_positions
from nlxr.io.areas import Area, PixelWindow
from nlxr.io.assembly import assemble
from nlxr.io.folders import Search
from nlxr.io.interferograms import interferogram_in
from nlxr.io.readers import Opened, Quantity, Radiometry, ThermalNoise, readers
from nlxr.io.stac import items as stac
from nlxr.io.stac.assets import manifest_of
from nlxr.io.stac.scene import scene_of
from nlxr.io.storage.claim import PUBLISHING, STATE_FILE, UNFINISHED
from nlxr.io.storage.location import Location, reading
from nlxr.io.storage.signing import PatchUrl, patched, patcher
from nlxr.scene.dimensions import spatial_dims
from nlxr.scene.radiometry import floors_in


class StacObject(Protocol):
    """An item, item collection or catalogue of pystac."""

    def to_dict(self) -> dict[str, Any]: ...


Source = str | os.PathLike[str] | StacObject | dict[str, Any]

_CHUNK_SIDE = 1024
_SOURCES = "nlxr_sources"


def open_scene(
    source: Source | Iterable[Source],
    *,
    chunks: Any = "auto",
    group: str | None = None,
    radiometry: Quantity | None = None,
    thermal_noise: ThermalNoise | None = None,
    bbox: Sequence[float] | None = None,
    window: PixelWindow | None = None,
    patch_url: PatchUrl | str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open SAR data as a lazy Dataset. The format is recognised by content.

    Parameters
    ----------
    source
        A path or an http, https or s3 URL. Several of them, or a folder of images, open as one
        scene: polarisations become variables, dates a `time` dimension, and two complex
        acquisitions an interferometric pair. Or STAC items, an item collection or a catalogue,
        as pystac's objects, as dictionaries or as JSON files.
    chunks
        "auto" for Dask chunks of about 1024 x 1024 pixels, anything that `Dataset.chunk`
        accepts, or None for a Dataset that reads just what is indexed, without Dask.
    group
        The part of a product that has several: a NISAR frequency, a Sentinel-1 swath, or a
        group in a Zarr store or NetCDF file.
    radiometry
        "sigma0", "beta0" or "gamma0": calibrate a Sentinel-1 product to this linear power. Its
        borders become missing, and the bursts of an SLC swath are detected and merged.
    thermal_noise
        With `radiometry`, "remove" (the default) or "keep". What is removed becomes a coordinate
        such as `noise_floor_VV`, which the filters take as their floor.
    bbox
        (west, south, east, north) in degrees. Only the rows and columns that it touches are kept.
    window
        Only these pixels, such as `{"y": slice(0, 512), "x": slice(900, 1412)}`.
    patch_url
        A function that signs the URL of a STAC asset, or its name, as in
        "planetary_computer:sign". It is asked anew for each read, since tokens expire.
    storage_options
        fsspec's options for URLs, such as `{"anon": True}` for a public bucket, or
        `{"headers": {"Authorization": "Bearer ..."}}`. GDAL is given the same settings.

    Returns
    -------
    Dataset
        The images with their coordinates and georeferencing. No pixel has been read yet.

    Examples
    --------
    >>> ds = nlxr.open("scene.tif")
    >>> list(nlxr.open(["a_VV.tif", "a_VH.tif"]))
    ['VV', 'VH']
    """
    area, wanted = Area.of(bbox, window), Radiometry.of(radiometry, thermal_noise)
    if group is not None and not isinstance(group, str):
        raise NlxrError(f"group={group!r} is not valid: give the name of a group.")
    given = [
        stac.from_object(each) if stac.is_stac_object(each) else _located(each, storage_options)
        for each in listed(source)
    ]
    if not given:
        raise NlxrError("The list of files to open is empty: check the pattern that made it.")
    documents = [stac.from_file(each) if isinstance(each, Location) else each for each in given]
    files = [each for each, document in zip(given, documents, strict=True) if document is None]
    if not files:
        items = [item for d in documents if d for item in stac.items_in(d, storage_options)]
        ds = _from_items(items, group, wanted, patcher(patch_url), storage_options)
    elif any(documents):
        raise NlxrError(f"{files[0]} is not STAC, and other inputs are: open them separately.")
    elif patch_url is not None:
        raise NlxrError(f"patch_url signs the assets of STAC items, not {files[0]}: leave it out.")
    else:
        ds = _from_files([each for each in files if isinstance(each, Location)], group, wanted)
    encoding = ds.encoding
    ds = ds.set_coords(floors_in(ds))
    with suppress(NlxrError):  # Without an image there is nothing to place.
        ds = with_positions(ds, spatial_dims(ds, None))
    ds.encoding = encoding
    if area:
        dims = spatial_dims(ds, None)
        ds = placed(ds.isel(area.spans(ds, dims)), dims)
    return ds if chunks is None else _chunked(ds, chunks)


def _located(source: Any, options: Mapping[str, Any] | None) -> Location:
    location = Location.of(source, options)
    return patched(location.path, None, options) if location.is_http else location


def listed(source: Any) -> list[Any]:
    """The inputs, whether one was given or several."""
    whole = str | bytes | np.ndarray | xr.Dataset | xr.DataArray
    is_names = isinstance(source, np.ndarray) and source.ndim == 1 and source.dtype.kind in "OUT"
    several = is_names or (isinstance(source, Iterable) and not isinstance(source, whole))
    return list(source) if several and not stac.is_stac_object(source) else [source]


def _from_files(
    locations: list[Location], group: str | None, wanted: Radiometry | None
) -> xr.Dataset:
    if len(set(locations)) < len(locations):
        twice = next(item for item in locations if locations.count(item) > 1)
        raise NlxrError(f"{twice} is given twice: name each file once.")
    search = Search(lambda location: _product(location, group))
    search.add(locations)
    products = search.products
    if wanted:
        products = [(at, _calibrated(at, product, wanted)) for at, product in products]
    parts = [(location, product.dataset) for location, product in products]
    if (ds := interferogram_in(parts)) is None:
        ds = assemble(parts, locations, search.skipped_previews)
    ds.encoding = {
        "source": str(locations[0]),
        "nlxr_format": ", ".join(dict.fromkeys(product.format for _, product in products)),
        _SOURCES: tuple(dict.fromkeys(file for _, product in products for file in product.files)),
    }
    return ds


def _from_items(
    items: list[Any],
    group: str | None,
    wanted: Radiometry | None,
    patch_url: PatchUrl | None,
    options: Mapping[str, Any] | None,
) -> xr.Dataset:
    # Two searches may well find the same item.
    items = list({(item.collection_id, item.id, item.datetime): item for item in items}.values())
    if all(manifests := [manifest_of(item) for item in items]):
        products = [patched(href, patch_url, options) for href in manifests if href]
        return _from_files(products, group, wanted)
    return scene_of(items, lambda at: _from_files([patched(at, patch_url, options)], group, wanted))


def source_files(ds: xr.Dataset) -> list[str]:
    """The paths or URLs of the files behind a Dataset from `open_scene`, headers included."""
    return [file.path for file in source_locations(ds)]


def source_locations(ds: xr.Dataset) -> list[Location]:
    return [
        replace(Location.of(name, source.storage_options), patch_url=source.patch_url)
        for source in ds.encoding.get(_SOURCES, ())
        for name in _files_of(source)
    ]


def _files_of(location: Location) -> list[str]:
    if location.is_file:
        return [location.path]
    if location.is_remote and not location.entries:
        roots = (location / name for name in ("zarr.json", ".zmetadata", ".zattrs"))
        return [root.path for root in roots if root.is_file]
    if location.is_remote:
        with reading(location):
            filesystem = location.filesystem
            return sorted(map(filesystem.unstrip_protocol, filesystem.find(location.path)))
    walk = os.walk(location.path)
    return sorted(os.path.join(top, name) for top, _, names in walk for name in names)


def _product(location: Location, group: str | None) -> Opened | None:
    """None for a folder that is no product in itself."""
    if location.is_file and location.size == 0:
        raise NlxrError(f"{location} is empty: copy or download it again.")
    if not location.is_file:
        _refuse_unfinished(location)
        for work in (location / name for name in location.entries if "{" in name):
            # A job that writes a file for each date has written only some of them.
            if (work / PUBLISHING).is_file:
                _refuse_unfinished(work)
    for reader in readers():
        with reading(location):
            product = reader.read(location, group) if reader.recognises(location) else None
        if product is not None:
            if group is not None and product.group is None:
                raise NlxrError(f"{location} has no groups: leave out group={group!r}.")
            return product
    return None


def _calibrated(location: Location, product: Opened, wanted: Radiometry) -> Opened:
    if product.calibrated is None:
        raise NlxrError(
            f"radiometry= needs the tables of a Sentinel-1 product, and {location} "
            f"({product.format}) has none: give the SAFE folder or its zip, or leave it out."
        )
    with reading(location):
        return product.calibrated(wanted)


def _refuse_unfinished(location: Location) -> None:
    """A job works in a folder beside its output, which appears only when it is complete."""
    if location.name.endswith(UNFINISHED):
        job = location / STATE_FILE
    elif location.find("zarr.json", ".zgroup", "config.txt"):
        return
    else:
        job = location.parent / f"{location.name}{UNFINISHED}" / STATE_FILE
    if job.is_file:
        with reading(job):
            remedy = json.loads(job.read(0, job.size))["nlxr_resume"]
        raise NlxrError(remedy)


def _automatic_chunks(ds: xr.Dataset) -> dict[Hashable, int]:
    """Square chunks made of whole stored blocks; one slice at a time, but whole matrices."""
    image = max(ds.data_vars.values(), key=lambda variable: variable.size)
    named = [dim for dim in image.dims if dim in ("y", "x", "lat", "lon", "latitude", "longitude")]
    spatial = named if len(named) == 2 else sorted(image.dims, key=ds.sizes.__getitem__)[-2:]
    chunks = {dim: 1 if dim in ("time", "file") else -1 for dim in ds.dims}
    for dim in image.dims:
        block = image.encoding.get("preferred_chunks", {}).get(dim, 1)
        if dim in spatial:
            fits = block <= 2 * _CHUNK_SIDE
            chunks[dim] = block * max(round(_CHUNK_SIDE / block), 1) if fits else _CHUNK_SIDE
        elif ds.sizes[dim] > 6:
            chunks[dim] = 1
    return chunks


def _chunked(ds: xr.Dataset, chunks: Any) -> xr.Dataset:
    automatic = _automatic_chunks(ds)
    try:
        if isinstance(chunks, Mapping):
            wanted = {**automatic, **chunks}
        else:
            wanted = automatic if isinstance(chunks, str) and chunks == "auto" else chunks
        # As they are, positions take no memory when the scene is computed.
        chunked = without_positions(ds).chunk(wanted)
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise NlxrError(
            f'chunks={chunks!r} is not valid: give "auto", None, a size, or sizes for '
            f"{', '.join(map(str, ds.dims))}."
        ) from error
    result = ds.copy()
    for name, variable in chunked.variables.items():
        if variable.ndim >= 2:
            result.variables[name].data = variable.data
    return result
