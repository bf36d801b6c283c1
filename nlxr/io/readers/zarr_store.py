"""Zarr 2 and 3 stores that follow xarray's conventions."""

import json
from typing import Any

import xarray as xr

from nlxr.errors import NlxrError
from nlxr.io.access.lazy import Guarded
from nlxr.io.readers import Opened, chosen_group
from nlxr.io.readers.cf import check_images, decode
from nlxr.io.storage.location import Location, reading
from nlxr.io.storage.options import S3, WEB

MARKERS = ("zarr.json", ".zgroup", ".zarray")


def recognises(location: Location) -> bool:
    return not location.is_file and any((location / name).is_file for name in MARKERS)


def root_attributes(location: Location) -> dict[str, Any]:
    """Read from the root itself, because consolidated metadata may be older."""
    for name in ("zarr.json", ".zattrs"):
        if (file := location / name).is_file:
            with reading(file):
                document = json.loads(file.read(0, file.size))
                return dict(document.get("attributes", {}) if name == "zarr.json" else document)
    return {}


def store_of(location: Location, read_only: bool = True) -> Any:
    import zarr.storage

    if not location.is_remote:
        return zarr.storage.LocalStore(location.path, read_only=read_only)
    return zarr.storage.FsspecStore.from_url(
        location.path, location.fsspec_options, read_only=read_only
    )


def store_to_read(location: Location) -> Any:
    if location.protocol not in (*WEB, *S3):
        return store_of(location)
    from nlxr.io.access.remote_zarr import RemoteStore

    return RemoteStore.at(location)


def read(location: Location, group: str | None) -> Opened:
    import zarr

    attrs = root_attributes(location)
    if attrs.get("nlxr_status") == "unfinished":
        remedy = attrs.get("nlxr_resume") or "Run the command that was writing it again."
        raise NlxrError(f"{location} is unfinished. {remedy}")
    with reading(location):
        store = store_to_read(location)
        root = zarr.open(store, mode="r")
        if isinstance(root, zarr.Array):
            raise NlxrError(f"{location} is one array of a Zarr store: open the folder above it.")
        if location.is_remote and not (root.metadata.consolidated_metadata or location.entries):
            raise NlxrError(
                f"{location} has no consolidated metadata, and its server does not list its "
                "arrays: run zarr.consolidate_metadata on it, or download it."
            )
        if group or not any(array.ndim >= 2 for _, array in root.arrays()):
            members = root.members(max_depth=None)
            folders = {
                path.rpartition("/")[0]
                for path, node in members
                if isinstance(node, zarr.Array) and node.ndim >= 2
            } - {""}
            group = chosen_group(location, group, sorted(folders)) if folders else None
        try:
            raw = xr.open_dataset(
                store,
                engine="zarr",
                group=group,
                consolidated=root.metadata.consolidated_metadata is not None,
                decode_cf=False,
                cache=False,
            )
        except KeyError as error:
            raise NlxrError(
                f"The arrays in {location} do not name their dimensions: write the store with "
                "xarray, or load the array and pass it to nlxr.denoise."
            ) from error
        check_images(location, raw)
        ds = decode(location, _in_order(raw), lambda name, variable: Guarded(variable, location))
    return Opened(ds, f"Zarr {root.metadata.zarr_format}", [location], group)


def _in_order(raw: xr.Dataset) -> xr.Dataset:
    """As nlxr wrote them, or else by name: the order of complex channels sets a phase's sign."""
    written = raw.attrs.pop("nlxr_order", None)
    names = sorted(map(str, raw.variables))
    first = [name for name in written if name in names] if isinstance(written, list) else []
    return raw[list(dict.fromkeys([*first, *names]))]
