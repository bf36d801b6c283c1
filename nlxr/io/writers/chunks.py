"""The chunks of one Zarr array, encoded and stored without reading the array's metadata.

So a tile costs one request for each chunk, and its checksum is that of the very bytes stored.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
import xarray as xr

from nlxr.files import drafted
from nlxr.io.access.lazy import Slices, WindowArray
from nlxr.io.storage.location import Location
from nlxr.io.writers.checksums import Checksum
from nlxr.io.writers.flushing import start_flushing
from nlxr.io.writers.writable import is_blank, nodata, window_shape

# On filtered floats, Zstandard takes three times as long to save another 1%.
BLOSC: dict[str, Any] = {"cname": "lz4", "clevel": 5}
# In the encoding of a variable that any worker can read from chunks, cheaply and at any place.
STAGED = "nlxr_staged"

Index = tuple[int, ...]


@cache
def _codec() -> Any:
    from numcodecs import Blosc

    return Blosc(**BLOSC, shuffle=Blosc.SHUFFLE)


@dataclass(frozen=True)
class Chunks:
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    sides: tuple[int, ...]
    dtype: np.dtype
    # A chunk that holds nothing else is not stored. With None, all are.
    fill: Any
    zarr_format: Literal[2, 3]

    @classmethod
    def of(
        cls, name: str, image: xr.Variable, steps: Mapping[str, int], zarr_format: Literal[2, 3]
    ) -> "Chunks":
        blank = {"f": math.nan, "c": complex(math.nan, math.nan)}.get(image.dtype.kind)
        fill = nodata(image) if blank is None else blank
        if fill is None and zarr_format == 3:
            fill = image.dtype.type(0).item()
        dims, dtype = tuple(map(str, image.dims)), image.dtype.newbyteorder("<")
        return cls(name, dims, image.shape, window_shape(image, steps), dtype, fill, zarr_format)

    def key(self, index: Index) -> str:
        if self.zarr_format == 2:
            return f"{self.name}/{'.'.join(map(str, index))}"
        return f"{self.name}/c/{'/'.join(map(str, index))}"

    def indices(self, window: Slices) -> Iterator[Index]:
        """The chunks that a window touches."""
        spans = (part.indices(size) for part, size in zip(window, self.shape, strict=True))
        return itertools.product(
            *(
                range(start // side, -(-stop // side))
                for (start, stop, _), side in zip(spans, self.sides, strict=True)
            )
        )

    def overlap(self, index: Index, window: Slices) -> tuple[Slices, Slices]:
        """Where the pixels that a chunk and a window share lie in each."""
        in_chunk, in_window = [], []
        for at, side, part, size in zip(index, self.sides, window, self.shape, strict=True):
            start, stop, _ = part.indices(size)
            first, last = max(start, at * side), min(stop, (at + 1) * side)
            in_chunk.append(slice(first - at * side, last - at * side))
            in_window.append(slice(first - start, last - start))
        return tuple(in_chunk), tuple(in_window)

    def write(self, root: Location, index: Index, values: np.ndarray, lasting: bool) -> Checksum:
        """Store one chunk, whole or not at all. A `lasting` one will be flushed later."""
        if is_blank(values, self.fill):
            return Checksum()
        if values.shape != self.sides:
            whole = np.full(self.sides, self.fill or 0, self.dtype)
            whole[tuple(map(slice, values.shape))] = values
            values = whole
        content, key = _codec().encode(np.ascontiguousarray(values, self.dtype)), self.key(index)
        file = root / key
        if file.is_remote:
            file.write(content)
        else:
            file.parent.make_folder()
            with drafted(file.local) as draft, draft.open("wb") as stream:
                stream.write(content)
                if lasting:
                    start_flushing(stream)
        return Checksum.of(key, [content])

    def variable(self, root: Location, attrs: Any = None) -> xr.Variable:
        """The stored image, not yet read."""
        image = _Stored(self, root).variable(self.dims, attrs)
        sides = dict(zip(self.dims, self.sides, strict=True))
        image.encoding = {"preferred_chunks": sides, STAGED: True}
        return image


class _Stored(WindowArray):
    def __init__(self, chunks: Chunks, root: Location) -> None:
        super().__init__(chunks.shape, chunks.dtype)
        self.chunks, self.root = chunks, root

    def read(self, window: Slices) -> np.ndarray:
        chunks = self.chunks
        shape = [part.stop - part.start for part in window]
        values = np.empty(shape, self.dtype)
        for index in chunks.indices(window):
            in_chunk, in_window = chunks.overlap(index, window)
            if (content := (self.root / chunks.key(index)).content()) is None:
                values[in_window] = chunks.fill
            else:
                stored = np.frombuffer(_codec().decode(content), chunks.dtype)
                values[in_window] = stored.reshape(chunks.sides)[in_chunk]
        return values
