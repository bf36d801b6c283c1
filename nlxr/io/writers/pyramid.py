"""Compress the blocks of a TIFF and of its overviews, piece by piece, on any number of workers.

A piece is 4 x 4 blocks of a few bands, and gives the blocks of three levels. What is left of it, an
eighth as wide, is stored for the next round, so nobody ever holds more than a piece.
"""

import errno
import json
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr
from isal import isal_zlib

from nlxr.files import drafted
from nlxr.io.storage.location import Location, concurrently
from nlxr.io.storage.retries import retried
from nlxr.io.writers.checksums import Checksum
from nlxr.io.writers.chunks import Chunks
from nlxr.io.writers.helpers import Chore, Helpers
from nlxr.io.writers.writable import is_blank, nodata

BLOCK = 512
_LEVELS_AT_ONCE = 3
_PIECE_BLOCKS = 2 ** (_LEVELS_AT_ONCE - 1)
_PIECE_BYTES = 32 * 2**20
_REQUESTS_AT_ONCE = 16
_LENGTH = struct.Struct("<I")
# Around each block GDAL expects its length, and its last four bytes again.
FRAME = 4


@dataclass(frozen=True)
class Layout:
    """A plane is one band, or the three of a colour picture."""

    shape: tuple[int, int]
    planes: int
    samples: int
    dtype: np.dtype
    nodata: float | None

    @property
    def block(self) -> int:
        return min(BLOCK, math.ceil(max(self.shape) / 16) * 16)

    @property
    def levels(self) -> int:
        """The last one fits in a block."""
        return 1 + ((max(self.shape) - 1) // self.block).bit_length()

    @property
    def predictor(self) -> int:
        """TIFF's number for it. Older readers cannot undo differences of 64-bit integers."""
        return 3 if self.dtype.kind == "f" else 1 if self.dtype.itemsize == 8 else 2

    def sides(self, level: int) -> list[int]:
        return [-(-side // 2**level) for side in self.shape]

    def blocks(self, level: int) -> list[int]:
        return [-(-side // self.block) for side in self.sides(level)]


@dataclass(frozen=True)
class Source:
    """An image for each sample. A complex one gives two planes: its real and imaginary parts."""

    images: tuple[xr.Variable, ...]

    @property
    def planes(self) -> int:
        return 2 if self.images[0].dtype.kind == "c" else 1

    def cut(self, rows: slice, columns: slice) -> "Source":
        return Source(tuple(image[rows, columns] for image in self.images))

    def read(self, dtype: np.dtype) -> Iterator[np.ndarray]:
        """Each plane as (rows, columns, samples)."""
        arrays = [retried(partial(getattr, image, "values")) for image in self.images]
        values = np.stack(arrays, -1) if len(arrays) > 1 else arrays[0][..., None]
        missing = nodata(self.images[0])
        if values.dtype.kind in "iu" and dtype.kind == "f" and missing is not None:
            values = np.where(values == missing, np.nan, values)
        for part in (values.real, values.imag) if self.planes == 2 else (values,):
            yield part.astype(dtype, copy=False)


def halved(values: np.ndarray, layout: Layout) -> np.ndarray:
    """The mean of the valid pixels in each 2 x 2; for integers other than colours, the first."""
    if values.dtype.kind != "f" and layout.samples == 1:
        return values[::2, ::2]
    if (odd := [(0, side % 2) for side in values.shape[:2]]) != [(0, 0)] * 2:
        values = np.pad(values, [*odd, (0, 0)], "edge")

    def means(array: np.ndarray) -> np.ndarray:
        pairs = array[::2] * np.float32(0.25)
        pairs += array[1::2] * np.float32(0.25)
        return pairs[:, ::2] + pairs[:, 1::2]

    with np.errstate(all="ignore"):
        if values.dtype.kind != "f":
            mean = means(values) / means(values != layout.nodata)
            return np.nan_to_num(np.rint(mean), nan=layout.nodata or 0).astype(values.dtype)
        mean = means(values)
        if np.isnan(mean).any():
            valid = ~np.isnan(values)
            mean = means(np.where(valid, values, 0)) / means(valid)
        return mean


def compressed(values: np.ndarray, layout: Layout) -> bytes:
    """One block as TIFF stores it with DEFLATE; nothing if all its pixels are missing."""
    if is_blank(values, layout.nodata):
        return b""
    side = layout.block
    if values.shape[:2] != (side, side):
        values = np.pad(values, [(0, side - size) for size in values.shape[:2]] + [(0, 0)])
    rows = np.ascontiguousarray(values, layout.dtype.newbyteorder("<")).reshape(side, -1)
    if layout.predictor == 3:
        # Each row holds the highest bytes of its values, then the next highest, and so on.
        parts = rows.view(np.uint8).reshape(side, -1, layout.dtype.itemsize)
        rows = np.concatenate([parts[..., at] for at in reversed(range(parts.shape[-1]))], 1)
    if layout.predictor != 1:
        step, plain, rows = layout.samples, rows, np.empty_like(rows)
        rows[:, :step] = plain[:, :step]
        np.subtract(plain[:, step:], plain[:, :-step], out=rows[:, step:])
    # Every reader knows DEFLATE; higher levels gain little on filtered floats.
    return isal_zlib.compress(rows.data, 1)


@dataclass(frozen=True)
class _Piece:
    """Its file holds runs of framed blocks, one for each row of blocks, and then their index."""

    layout: Layout
    file: Location
    level: int
    plane: int
    # Counted in pieces.
    row: int
    column: int
    # Where what is left goes; None in the last round.
    rest: tuple[Chunks, Location] | None

    def write(self, sources: Sequence[Source]) -> None:
        layout, side = self.layout, self.layout.block
        parts: list[bytes] = []
        index, offset = [], 0
        planes = (plane for source in sources for plane in source.read(layout.dtype))
        for plane, values in enumerate(planes, self.plane):
            for level in range(self.level, min(self.level + _LEVELS_AT_ONCE, layout.levels)):
                first = self.row * (_PIECE_BLOCKS >> (level - self.level))
                for row, top in enumerate(range(0, len(values), side), first):
                    lefts = range(0, values.shape[1], side)
                    strip = values[top : top + side]
                    blocks = [compressed(strip[:, at : at + side], layout) for at in lefts]
                    run = [x for b in blocks if b for x in (_LENGTH.pack(len(b)), b, b[-FRAME:])]
                    size, crc = astuple(Checksum.of("", run))
                    place = [level, plane, row, self.column]
                    index.append([place, [offset, size, crc], [*map(len, blocks)]])
                    parts += run
                    offset += size
                if level + 1 < layout.levels:
                    values = halved(values, layout)
            if self.rest:
                chunks, root = self.rest
                at = (plane, self.row, self.column, 0)
                retried(partial(chunks.write, root, at, values[None], False))
        text = json.dumps(index).encode()
        parts += text, _LENGTH.pack(len(text))
        if self.file.is_remote:
            self.file.write(b"".join(parts))
            return
        with drafted(self.file.local) as draft, draft.open("wb") as stream:
            stream.writelines(parts)

    def index(self) -> list[Any]:
        file = self.file
        (length,) = _LENGTH.unpack(file.read(file.size - _LENGTH.size, _LENGTH.size))
        return json.loads(file.read(file.size - _LENGTH.size - length, length))


@dataclass(frozen=True)
class Run:
    """Neighbouring blocks in one row. Those of length 0 are empty, and take no room."""

    level: int
    file: Location
    offset: int
    length: int
    crc: int
    lengths: list[int]

    def read(self) -> bytes:
        content = retried(lambda: self.file.read(self.offset, self.length))
        if Checksum.of("", [content]).crc != self.crc:
            raise _damaged()
        return content


def _damaged() -> OSError:
    return OSError(errno.EIO, "a compressed block was damaged in storage")


def compress(
    sources: Sequence[Source], layout: Layout, helpers: Helpers, folder: Location
) -> Iterator[tuple[Run, bytes]]:
    """All blocks in the order of a COG: the smallest overview first, plane by plane, row by row."""
    pieces: list[_Piece] = []
    side = _PIECE_BLOCKS * layout.block
    for level in range(0, layout.levels, _LEVELS_AT_ONCE):
        rest = _rest(layout, level + _LEVELS_AT_ONCE, side >> _LEVELS_AT_ONCE)
        start = _Piece(layout, folder, level, 0, 0, 0, (rest, folder) if rest else None)
        chores: list[Chore] = []
        down, across = (range(-(-size // side)) for size in layout.sides(level))
        for (plane, some), row, column in product(_batches(sources, layout, side), down, across):
            file = folder / f"{level}-{plane}-{row}-{column}"
            pieces.append(replace(start, file=file, plane=plane, row=row, column=column))
            spans = [slice(at * side, (at + 1) * side) for at in (row, column)]
            chores.append(partial(pieces[-1].write, [source.cut(*spans) for source in some]))
        helpers.run(chores)
        if rest:
            left = rest.variable(folder)
            sources = [
                Source(tuple(left[plane, ..., sample] for sample in range(layout.samples)))
                for plane in range(layout.planes)
            ]
    runs = {}
    try:
        for piece, index in _fetched(_Piece.index, pieces, folder.is_remote):
            for (level, *place), (offset, length, crc), lengths in index:
                runs[-level, *place] = Run(level, piece.file, offset, length, crc, lengths)
    except (TypeError, ValueError) as error:
        raise _damaged() from error
    return _fetched(Run.read, [runs[key] for key in sorted(runs)], folder.is_remote)


def _rest(layout: Layout, level: int, side: int) -> Chunks | None:
    if level >= layout.levels:
        return None
    dims, samples = ("plane", "y", "x", "sample"), layout.samples
    shape, sides = (layout.planes, *layout.sides(level), samples), (1, side, side, samples)
    return Chunks(f"level{level}", dims, shape, sides, layout.dtype, layout.nodata, 3)


def _batches(
    sources: Sequence[Source], layout: Layout, side: int
) -> Iterator[tuple[int, Sequence[Source]]]:
    """The sources of one piece, and the number of their first plane."""
    pixels = math.prod(min(side, size) for size in sources[0].images[0].shape)
    count = max(1, _PIECE_BYTES // (pixels * layout.samples * layout.dtype.itemsize))
    plane = 0
    for first in range(0, len(sources), count):
        yield plane, (some := sources[first : first + count])
        plane += sum(source.planes for source in some)


def _fetched(fetch: Any, items: Sequence[Any], remote: bool) -> Iterator[tuple[Any, Any]]:
    if not remote:
        yield from ((item, fetch(item)) for item in items)
        return
    waiting = iter(items)
    while some := list(islice(waiting, _REQUESTS_AT_ONCE)):
        yield from zip(some, concurrently(fetch, some), strict=True)
