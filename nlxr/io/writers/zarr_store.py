"""Zarr 3 or 2 with CF georeferencing. A chunk is one object, so whole-chunk writes never clash."""

import base64
import json
import math
import struct
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.io.storage.location import Location, concurrently
from nlxr.io.writers.checksums import CHECKSUMS_ATTRIBUTE, Checksum, Entry, encoded
from nlxr.io.writers.chunks import BLOSC, Chunks, Index
from nlxr.io.writers.writable import WINDOW_BYTES, Writable, masked, nodata, owns, region
from nlxr.tiling.windows import Region, Tiling

ROOT_METADATA = (".zattrs", ".zgroup", ".zmetadata", "zarr.json")
# It lies in an array's folder, since Zarr warns of a stranger among the members of a group.
CHECKSUMS_FILE = ".nlxr-checksums.json"
_STATUS_KEYS = ("nlxr_status", "nlxr_resume")
_EXTENSIONS = r"(?s).*(Zarr V3|Zarr format 3) specification"


@dataclass(frozen=True)
class ZarrStore:
    """Where the images of a store go. It holds nothing open, so it can be sent to workers."""

    location: Location
    arrays: Mapping[str, Chunks]
    # False for one that only stages the pixels of another format, and has no metadata.
    lasting: bool

    @classmethod
    def of(
        cls,
        location: Location,
        output: Writable,
        steps: Mapping[str, int],
        zarr_format: Literal[2, 3] | None = None,
    ) -> "ZarrStore":
        """Without a format it is for staging, where images may have names that Zarr forbids."""
        arrays = {
            name: Chunks.of(
                name if zarr_format else f"image{number}",
                output.ds.variables[name],
                steps,
                zarr_format or 3,
            )
            for number, name in enumerate(output.images)
        }
        return cls(location, arrays, lasting=zarr_format is not None)

    def put(self, window: Region, images: Mapping[str, xr.Variable]) -> dict[str, Checksum]:
        """Write in-memory images to a window that is made of whole chunks."""
        written = {}
        for name, image in images.items():
            chunks = self.arrays[name]
            where, values = region(window, chunks.dims), image.transpose(*chunks.dims).values
            for index in chunks.indices(where):
                part = values[chunks.overlap(index, where)[1]]
                written[chunks.key(index)] = chunks.write(self.location, index, part, self.lasting)
        return written

    def keys(self, window: Region) -> list[str]:
        """The files that `put` writes for this window, unless they would be empty."""
        return [
            chunks.key(index)
            for chunks in self.arrays.values()
            if owns(window, chunks.dims)
            for index in chunks.indices(region(window, chunks.dims))
        ]

    def read_into(self, output: Writable) -> Writable:
        """`output` with each image read lazily from here."""
        stored = {
            name: chunks.variable(self.location, output.ds.variables[name].attrs)
            for name, chunks in self.arrays.items()
        }
        ds = output.ds.copy()
        ds.update(stored)
        return replace(output, ds=ds)


class Metadata:
    """All of a store but the chunks of its images. It is built in memory, and never read back."""

    def __init__(self, store: ZarrStore, output: Writable, resume: str) -> None:
        import zarr

        self._store, self._files = store, dict[str, Any]()
        self._memory = zarr.storage.MemoryStore(self._files)
        self._first = next(iter(store.arrays.values()))
        self._format = self._first.zarr_format
        labels = output.labels().assign_attrs(nlxr_status="unfinished", nlxr_resume=resume)
        # A store has no order of its own, and that of complex channels sets the sign of a phase.
        labels.attrs["nlxr_order"] = list(map(str, output.ds.data_vars))
        _quiet()
        labels.to_zarr(self._memory, mode="w", zarr_format=self._format, consolidated=False)
        for name, chunks in store.arrays.items():
            zarr.create_array(
                self._memory,
                name=name,
                shape=chunks.shape,
                chunks=chunks.sides,
                dtype=chunks.dtype,
                fill_value=chunks.fill,
                zarr_format=self._format,
                **_layout(output, name, chunks),
            )

    def write(self) -> list[Entry]:
        """Until `finish`, the store is marked as unfinished."""
        contents = {name: buffer.to_bytes() for name, buffer in self._files.items()}
        self._write(contents)
        return [([name], Checksum.of(name, [content])) for name, content in contents.items()]

    def finish(self, attrs: Mapping[str, Any], chunks: Iterable[Entry]) -> None:
        """Write every file anew, so that nothing that befell it meanwhile matters."""
        import zarr

        name = f"{self._first.name}/{CHECKSUMS_FILE}"
        group = zarr.open_group(self._memory, mode="r+", use_consolidated=False)
        kept = {key: value for key, value in group.attrs.items() if key not in _STATUS_KEYS}
        group.attrs.put({**kept, **attrs, CHECKSUMS_ATTRIBUTE: name})
        _quiet()
        zarr.consolidate_metadata(self._memory, zarr_format=self._format)
        listed = encoded([*self.write(), *chunks])
        self._write({name: json.dumps(listed, separators=(",", ":")).encode()})

    def _write(self, contents: Mapping[str, bytes]) -> None:
        root = self._store.location
        if root.is_remote:
            concurrently(lambda name: (root / name).write(contents[name]), contents)
            return
        for name, content in contents.items():
            (root / name).parent.make_folder()
            (root / name).write(content)


def _layout(output: Writable, name: str, chunks: Chunks) -> dict[str, Any]:
    """The codec and the attributes, as xarray and GDAL expect to find them."""
    attrs = {**output.image_attrs(name), **output.cf_links(name)}
    if output.place.crs and output.place.transform:
        attrs["_CRS"] = {"wkt": output.place.crs}
    if chunks.zarr_format == 2:
        from numcodecs import Blosc

        return {
            "compressors": Blosc(**BLOSC, shuffle=Blosc.SHUFFLE),
            "order": "C",
            "attributes": {**attrs, "_ARRAY_DIMENSIONS": list(chunks.dims)},
        }
    from zarr.codecs import BloscCodec, BytesCodec

    if chunks.dtype.kind == "f":
        attrs["_FillValue"] = base64.b64encode(struct.pack("<d", math.nan)).decode()
    elif chunks.dtype.kind != "c" and nodata(output.ds.variables[name]) is not None:
        attrs["_FillValue"] = chunks.fill
    return {
        "serializer": BytesCodec(endian="little"),
        "compressors": BloscCodec(**BLOSC, shuffle="shuffle"),
        "attributes": attrs,
        "dimension_names": list(chunks.dims),
    }


def _quiet() -> None:
    """Zarr warns that text labels and consolidated metadata are extensions to its format.

    `catch_warnings` would not be safe among threads.
    """
    warnings.filterwarnings("ignore", message=_EXTENSIONS)


def check_names(output: Writable) -> None:
    """A variable's name becomes a folder, so it must not be able to point elsewhere."""
    for name in map(str, output.ds.variables):
        if not name.strip(".") or name in (*ROOT_METADATA, ".zarray") or set(name) & set("/\\\0"):
            raise NlxrError(f"The variable name {name!r} cannot be stored: rename it first.")


def chunk_sides(output: Writable) -> dict[str, int]:
    natural = output.natural_tiling()
    steps = dict.fromkeys(natural.steps, 1)
    for dim in output.dims:
        side = natural.steps[dim]
        steps[dim] = side if min(256, natural.sizes[dim]) <= side <= 4096 else 1024
    return steps


def staged(output: Writable, location: Location, threads: int | None = None) -> Writable:
    """`output` with its images computed once, and read from `location` from then on."""
    store = ZarrStore.of(location, output, chunk_sides(output))
    write_images(output, store, threads)
    return store.read_into(output)


def write_images(output: Writable, store: ZarrStore, threads: int | None) -> list[Entry]:
    """With `threads`, Dask's workers, that many in all, write the chunks."""
    natural, steps = output.natural_tiling(), chunk_sides(output)
    whole = {dim: math.ceil(natural.steps[dim] / step) * step for dim, step in steps.items()}
    if threads and all(output.ds.variables[name].chunks for name in output.images):
        # The dates of a place may all come from one computation, so they are stored in one go.
        whole |= {dim: size for dim, size in natural.sizes.items() if dim not in output.dims}
    most = max(WINDOW_BYTES // output.nbytes(whole), 8 * (threads or 0))
    written: dict[str, Checksum] = {}
    for window in Tiling(natural.sizes, whole).merged(most):
        images = {
            name: masked(output.ds.variables[name].isel(window, missing_dims="ignore"))
            for name in output.images
            if owns(window, output.ds.variables[name].dims)
        }
        lazy = {name: image for name, image in images.items() if threads and image.chunks}
        if lazy:
            written |= _put_lazily(store, window, lazy)
        rest = xr.Dataset({name: image for name, image in images.items() if name not in lazy})
        written |= store.put(window, {str(k): v for k, v in rest.compute().variables.items()})
    return [([key], checksum) for key, checksum in written.items()]


def _put_lazily(
    store: ZarrStore, window: Region, images: Mapping[str, xr.Variable]
) -> dict[str, Checksum]:
    import dask

    keys, sums = list[str](), []
    for name, image in images.items():
        chunks = store.arrays[name]
        indices = list(chunks.indices(region(window, chunks.dims)))
        keys += map(chunks.key, indices)
        put = partial(_put_block, chunks, store.location, store.lasting, indices[0])
        meta = np.empty((0,) * image.ndim, np.uint64)
        blocks = image.data.rechunk(chunks.sides)
        sums.append(blocks.map_blocks(put, chunks=(1,) * image.ndim, meta=meta))
    packed = (int(each) for array in dask.compute(*sums) for each in array.flat)
    return {key: Checksum(*divmod(each, 2**32)) for key, each in zip(keys, packed, strict=True)}


def _put_block(
    chunks: Chunks, root: Location, lasting: bool, first: Index, values: np.ndarray, block_id: Index
) -> np.ndarray:
    index = tuple(start + at for start, at in zip(first, block_id, strict=True))
    written = chunks.write(root, index, np.asarray(values), lasting)
    return np.full((1,) * len(index), written.size * 2**32 + written.crc, np.uint64)
