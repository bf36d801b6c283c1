"""Whether a finished output is still what was written."""

import glob
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from nlxr.errors import NlxrError
from nlxr.io.access.hdf5 import is_hdf5
from nlxr.io.opening import open_scene
from nlxr.io.parts import FIELD, common_target
from nlxr.io.readers.zarr_store import store_to_read
from nlxr.io.storage.claim import PUBLISHING, UNFINISHED
from nlxr.io.storage.location import Location, concurrently
from nlxr.io.storage.retries import cause, retried
from nlxr.io.writers import checksums
from nlxr.io.writers.checksums import CHECKSUMS_ATTRIBUTE, Entry
from nlxr.io.writers.formats import FORMATS, RECORD_FILE, Format
from nlxr.io.writers.writable import WINDOW_BYTES
from nlxr.io.writers.zarr_store import CHECKSUMS_FILE, ROOT_METADATA
from nlxr.tiling.windows import TILE, Tiling

_NO_LIST = "its list of checksums is damaged or gone"


@dataclass(frozen=True)
class Verdict:
    output: str
    # Phrases such as "VV/c/0/3 is missing". There are none if the output is sound.
    faults: tuple[str, ...] = ()
    # If not, it has none, and all that is known is whether each pixel can be read.
    by_checksums: bool = True
    # Chunks of a Zarr store without checksums, which were either empty or have been lost.
    absent_chunks: int = 0


def verify(path: Any, storage_options: Mapping[str, Any] | None = None) -> Verdict:
    """Read every byte of an output. Raises only if it is absent, unfinished or out of reach."""
    target = Location.of(path, storage_options, resolve=True)
    _check_finished(target, exists := target.exists())
    if not exists:
        raise NlxrError(f"{target} does not exist: check the path.")
    faults = retried(partial(_by_checksums, target))
    return _by_reading(target) if faults is None else Verdict(str(target), tuple(faults))


def outputs_named(name: str, storage_options: Mapping[str, Any] | None) -> list[str]:
    """The files that a job wrote under a name with fields such as `{date}`."""
    if not FIELD.search(name):
        return [name]
    _check_finished(common_target(name, storage_options), exists=False)
    named = Location.of(name, storage_options)
    digits = {"date": "[0-9]" * 8, "time": f"{'[0-9]' * 8}T{'[0-9]' * 6}", None: "[HVRL][HVRL]"}
    pattern = FIELD.sub(lambda field: digits[field[1]], glob.escape(named.path))
    found = sorted(retried(lambda: named.filesystem.glob(pattern)))
    if not found:
        raise NlxrError(f"No file is named like {name}: check the path.")
    return list(map(named.filesystem.unstrip_protocol, found)) if named.is_remote else found


def _check_finished(target: Location, exists: bool) -> None:
    work = target.beside(UNFINISHED)
    if target.is_http:
        return
    # A folder reaches an object store file by file.
    arriving = exists and target.is_remote and (work / PUBLISHING).exists()
    if (arriving and _zarr_without_root(target)) or (not exists and work.exists()):
        raise NlxrError(
            f"{target} is unfinished: run the command that started it again, which checks its "
            "tiles and does those that are missing or damaged."
        )


def _zarr_without_root(target: Location) -> bool:
    return target.suffix == ".zarr" and not any((target / key).is_file for key in ROOT_METADATA)


def _format(target: Location) -> Format | None:
    """One that has attributes, told by content, since `--format` allows any name."""
    if not target.is_file:
        is_zarr = any((target / key).is_file for key in ROOT_METADATA)
        return FORMATS["zarr"] if is_zarr else None
    if is_hdf5(target):
        return FORMATS["netcdf"]
    return FORMATS["geotiff"] if target.head.startswith((b"II", b"MM")) else None


def _by_checksums(target: Location) -> list[str] | None:
    """None if the output never had any."""
    if _zarr_without_root(target) and not target.is_file:
        return ["its metadata are missing"]
    if target.is_file:
        document, added = checksums.appended_list(target)
        if added:
            return _compared(document, target, target, added)
    if (format := _format(target)) and format.read_attribute:
        try:
            place = format.read_attribute(target, CHECKSUMS_ATTRIBUTE)
        except (NlxrError, TypeError):
            return ["its header or metadata cannot be read"]
        if not (place := place or _list_in_store(target)):
            return None
        if target.is_file or not (isinstance(place, str) and checksums.is_inside(place)):
            return [_NO_LIST]
        return _compared(checksums.parsed((target / place).content()), target, target)
    file = target.beside(f".{RECORD_FILE}") if target.is_file else target / RECORD_FILE
    if (content := file.content()) is None:
        return None
    if not isinstance(record := checksums.parsed(content), dict):
        return [f"{file.name} is damaged"]
    root = target.parent if target.suffix in FORMATS["dimap"].suffixes else target
    return _compared(record["checksums"], target, root) if "checksums" in record else None


def _list_in_store(target: Location) -> str | None:
    """The attribute that names it may be what was damaged."""
    names = (f"{name}/{CHECKSUMS_FILE}" for name in target.entries if name not in ROOT_METADATA)
    return next((name for name in names if (target / name).is_file), None)


def _compared(document: Any, target: Location, root: Location, skip: int = 0) -> list[str]:
    if (entries := checksums.decoded(document, target)) is None:
        return [_NO_LIST]
    return [fault for fault in concurrently(partial(_fault, root, skip), entries) if fault]


def _fault(root: Location, skip: int, entry: Entry) -> str | None:
    names, expected = entry
    found = checksums.checksum_of(root, names, skip)
    if found == expected:
        return None
    # Files share a checksum only with those of the same tile.
    absent = [name for name in names if not checksums.located(root, name).is_file]
    if absent and found.size < expected.size:
        return f"{' or '.join(absent)} is missing"
    problem = "is cut short" if found.size < expected.size else "has changed"
    return f"{' or '.join(names) or 'it'} {problem}"


def _by_reading(target: Location) -> Verdict:
    try:
        ds = retried(
            lambda: open_scene(target.path, chunks=None, storage_options=target.storage_options)
        )
        faults = [fault for item in ds.variables.items() for fault in _unreadable(*item)]
        absent = 0
        if str(ds.encoding.get("nlxr_format")).startswith("Zarr"):
            faults += [*_metadata_faults(target, ds), *_short_chunks(target, ds)]
            absent = _absent_chunks(target, ds)
    except NlxrError as error:
        faults, absent = [f"it cannot be opened ({cause(error)})"], 0
    return Verdict(str(target), tuple(faults), by_checksums=False, absent_chunks=absent)


def _unreadable(name: object, variable: xr.Variable) -> Iterator[str]:
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    sides = variable.encoding.get("preferred_chunks", {})
    steps = {dim: sides.get(dim, TILE if dim in list(sizes)[-2:] else 1) for dim in sizes}
    most = WINDOW_BYTES // (variable.dtype.itemsize * TILE**2 or 1)
    for window in Tiling(sizes, steps).merged(most) if variable.ndim > 1 else ():
        try:
            retried(variable.isel(window).load)
        except NlxrError:
            where = ", ".join(f"{dim} {window[dim].start}:{window[dim].stop}" for dim in sizes)
            yield f"{name} cannot be read within {where}"


def _metadata_faults(store: Location, ds: xr.Dataset) -> Sequence[str]:
    """Readers that do without the consolidated copy need each array's own."""
    own = ("zarr.json",) if (store / "zarr.json").is_file else (".zarray", ".zattrs")
    names = [f"{name}/{file}" for name in ds.variables for file in own]
    faults = []
    for name in names:
        try:
            json.loads((store / name).content() or b"")
        except ValueError:
            faults.append(f"{name} is damaged or missing")
    return faults


def _short_chunks(store: Location, ds: xr.Dataset) -> Iterator[str]:
    """Blosc trusts the length in its header, and may decode a shorter chunk without complaint."""
    for name, variable in () if store.is_http else ds.variables.items():
        encoding = variable.encoding
        if "blosc" not in str(encoding.get("compressors")).lower() or encoding.get("shards"):
            continue
        for path in store.filesystem.find((store / str(name)).path):
            key = f"{name}/{path.rpartition(f'/{name}/')[2]}"
            content = (store / key).content() or b""
            stated = int.from_bytes(content[12:16], "little")
            if key[-1].isdigit() and len(content) < max(stated, 16):
                yield f"{key} is cut short"


def _absent_chunks(store: Location, ds: xr.Dataset) -> int:
    import zarr

    if store.is_http:
        return 0
    group = zarr.open_group(store_to_read(store), mode="r")
    arrays = (array for name, array in group.arrays() if name in ds.variables and array.ndim)
    return sum(array.nchunks - array.nchunks_initialized for array in arrays)
