"""NetCDF-4. Complex images are split in two, since few readers know the compound type."""

import io
import math
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from xarray.backends import H5NetCDFStore

from nlxr.errors import NlxrError
from nlxr.io.writers.writable import Writable, is_blank, nodata, region
from nlxr.tiling.windows import Region, shifted

_CHUNK = 512
_RESERVED = ("CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST", "_NCProperties")


def check_netcdf(output: Writable) -> None:
    for name in output.images:
        for stored, part in _parts(output, name):
            if part and stored in output.ds.variables:
                raise NlxrError(f"{name!r} is stored as {stored!r}, which exists: rename one.")


def write_netcdf(output: Writable, path: Path) -> None:
    import h5netcdf

    labels = output.labels()
    labels.attrs = _allowed(labels.attrs)
    for variable in labels.variables.values():
        variable.attrs = _allowed(variable.attrs)
    labels.attrs.setdefault("Conventions", "CF-1.8")
    # With a Client, `to_netcdf` would ask the scheduler for a lock on a file in memory.
    memory = io.BytesIO()
    with h5netcdf.File(memory, "w", decode_vlen_strings=True) as file:
        labels.dump_to_store(H5NetCDFStore(file, mode="w"))
    path.write_bytes(memory.getbuffer())
    # After a failed write HDF5 cannot close its file and may crash, so it is not told of one.
    with _Latching(path) as raw, h5netcdf.File(raw, "a") as file:
        for dim, size in output.sizes.items():
            if dim not in file.dimensions:
                file.dimensions[dim] = size
        for name in output.images:
            _create(file, output, name)
        for window, images in output.blocks():
            for name, image in images.items():
                values = image.transpose(*_order(output, name)).values
                for stored, part in _parts(output, name):
                    plane = getattr(values, part) if part else values
                    _put(file.variables[stored], window, plane, output.dims)
            if raw.failure:
                break
    if raw.failure:
        raise raw.failure


def _put(target: Any, window: Region, values: np.ndarray, dims: tuple[str, str]) -> None:
    """Chunks with no valid pixel are left out. HDF5 reads them as the fill value."""
    names, fill = target.dimensions, target.attrs.get("_FillValue")
    where, values = region(window, names), values.astype(target.dtype, copy=False)
    if fill is None or not (np.isnan(values) if np.isnan(fill) else values == fill).any():
        target[where] = values
        return
    cuts = []
    for name, span in zip(names, where, strict=True):
        step = _CHUNK if name in dims else 1
        inner = range(span.start - span.start % step + step, span.stop, step)
        cuts.append([slice(*ends) for ends in pairwise([span.start, *inner, span.stop])])
    for chunk in product(*cuts):
        part = values[tuple(shifted(a, -b.start) for a, b in zip(chunk, where, strict=True))]
        if not is_blank(part, fill):
            target[chunk] = part


def _parts(output: Writable, name: str) -> list[tuple[str, str | None]]:
    if output.ds.variables[name].dtype.kind == "c":
        return [(f"{name}_real", "real"), (f"{name}_imag", "imag")]
    return [(name, None)]


def _order(output: Writable, name: str) -> tuple[str, ...]:
    return tuple(str(dim) for dim in output.ds.variables[name].dims)


def _create(file: Any, output: Writable, name: str) -> None:
    variable = output.ds.variables[name]
    attrs = _allowed({**output.image_attrs(name), **output.cf_links(name)})
    dtype = variable.dtype.newbyteorder("=")
    if dtype.kind == "b":
        dtype, attrs["dtype"] = np.dtype("int8"), "bool"
    elif dtype.kind in "fc":
        dtype = np.result_type(np.finfo(dtype).dtype, np.float32)
    chunks = tuple(
        min(size, _CHUNK) if dim in output.dims else 1 for dim, size in variable.sizes.items()
    )
    fill = math.nan if dtype.kind == "f" else nodata(variable)
    # Uncompressed: zlib, the one codec that all readers have, saves a quarter of the size
    # but would add a third to the time of a job.
    for stored, part in _parts(output, name):
        created = file.create_variable(
            stored, _order(output, name), dtype, fillvalue=fill, chunks=chunks
        )
        created.attrs.update({**attrs, "nlxr_variable": name, "nlxr_part": part} if part else attrs)


def _allowed(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {
        key.replace("/", "_") + "_" * (key in _RESERVED): value
        for key, value in attrs.items()
        if not key.startswith("_Netcdf4")
    }


class _Latching:
    """A file that remembers its first failed write instead of telling HDF5 about it."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("r+b", buffering=0)
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size

    def __enter__(self) -> "_Latching":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
