"""Lay out a Cloud-Optimised GeoTIFF around blocks that are compressed already.

GDAL cannot take such blocks. It describes the image in a TIFF of one pixel, whose tags are copied.
"""

import math
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nlxr.io.writers.flushing import start_flushing
from nlxr.io.writers.pyramid import FRAME, Layout, Run

_SHORT, _LONG, _LONG8 = 3, 4, 16
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8}
_SUBFILE, _WIDTH, _HEIGHT, _COMPRESSION, _PREDICTOR = 254, 256, 257, 259, 317
_TILE_WIDTH, _TILE_HEIGHT, _OFFSETS, _LENGTHS = 322, 323, 324, 325
_STRIP_TAGS = (273, 278, 279)
# Bits, colours, samples, interleaving, extra samples, type of sample, nodata.
_SAMPLE_TAGS = (258, 262, 277, 284, 338, 339, 42113)
_DEFLATE = 8
# GDAL knows a COG by this text after the header. The last blank is room for a "YES".
_PROMISES = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_GHOST = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%b" % (len(_PROMISES), _PROMISES)
_CLASSIC_BYTES = 2**32
_FLUSH_BYTES = 32 * 2**20


class Tag(NamedTuple):
    type: int
    length: int
    content: bytes

    @classmethod
    def of(cls, type: int, values: object) -> "Tag":
        array = np.asarray(values, {_SHORT: "<u2", _LONG: "<u4", _LONG8: "<u8"}[type])
        return cls(type, array.size, array.tobytes())


def tags_in(tiff: bytes) -> dict[int, Tag]:
    """Those of the first image in a classic, little-endian TIFF."""
    (start,) = struct.unpack_from("<I", tiff, 4)
    tags = {}
    for number in range(struct.unpack_from("<H", tiff, start)[0]):
        at = start + 2 + 12 * number
        code, kind, length, offset = struct.unpack_from("<HHII", tiff, at)
        size = length * _TYPE_BYTES[kind]
        offset = offset if size > 4 else at + 8
        tags[code] = Tag(kind, length, tiff[offset : offset + size])
    return {code: tag for code, tag in tags.items() if code not in _STRIP_TAGS}


def write_cog(
    path: Path, tags: dict[int, Tag], layout: Layout, runs: Iterable[tuple[Run, bytes]]
) -> None:
    counts = [layout.planes * math.prod(layout.blocks(level)) for level in range(layout.levels)]
    # DEFLATE may add a little to what it cannot compress.
    largest = 1.2 * layout.block**2 * layout.samples * layout.dtype.itemsize + 256
    big = sum(counts) * largest + sum(len(tag.content) for tag in tags.values()) > _CLASSIC_BYTES
    tables = np.split(np.zeros((2, sum(counts)), np.uint64), np.cumsum(counts[:-1], dtype=int), 1)
    filled = [0] * layout.levels
    with path.open("wb") as file:
        position = flushed = file.seek(len(_header(tags, layout, tables, big)))
        for run, content in runs:
            file.write(content)
            for length in run.lengths:
                if length:
                    tables[run.level][:, filled[run.level]] = position + FRAME, length
                    position += length + 2 * FRAME
                filled[run.level] += 1
            if position - flushed > _FLUSH_BYTES:
                start_flushing(file, flushed)
                flushed = position
        assert filled == counts
        file.seek(0)
        file.write(_header(tags, layout, tables, big))


def _header(tags: dict[int, Tag], layout: Layout, tables: list[np.ndarray], big: bool) -> bytes:
    """The directories of all levels, then their tables of blocks."""
    levels = [_level_tags(tags, layout, n, table, big) for n, table in enumerate(tables)]
    count, entry, pointer = ("<Q", "<HHQ8s", "<Q") if big else ("<H", "<HHI4s", "<I")
    room = struct.calcsize(pointer)
    start = struct.pack("<2sHHH", b"II", 43, 8, 0) if big else struct.pack("<2sH", b"II", 42)
    head = bytearray(start + bytes(room) + _GHOST)
    link, late = len(start), list[tuple[Tag, int]]()

    def append(content: bytes, pointed_from: int) -> None:
        head.extend(bytes(len(head) % 2))
        struct.pack_into(pointer, head, pointed_from, len(head))
        head.extend(content)

    for level in levels:
        append(struct.pack(count, len(level)), link)
        early = list[tuple[Tag, int]]()
        for code, tag in sorted(level.items()):
            head.extend(struct.pack(entry, code, tag.type, tag.length, tag.content))
            if len(tag.content) > room:
                (late if code in (_OFFSETS, _LENGTHS) else early).append((tag, len(head) - room))
        link = len(head)
        head.extend(bytes(room))
        for tag, field in early:
            append(tag.content, field)
    for tag, field in late:
        append(tag.content, field)
    return bytes(head)


def _level_tags(
    tags: dict[int, Tag], layout: Layout, level: int, table: np.ndarray, big: bool
) -> dict[int, Tag]:
    rows, columns = layout.sides(level)
    if level:
        tags = {code: tags[code] for code in _SAMPLE_TAGS if code in tags}
        tags[_SUBFILE] = Tag.of(_LONG, 1)
    return tags | {
        _WIDTH: Tag.of(_LONG, columns),
        _HEIGHT: Tag.of(_LONG, rows),
        _COMPRESSION: Tag.of(_SHORT, _DEFLATE),
        _PREDICTOR: Tag.of(_SHORT, layout.predictor),
        _TILE_WIDTH: Tag.of(_SHORT, layout.block),
        _TILE_HEIGHT: Tag.of(_SHORT, layout.block),
        _OFFSETS: Tag.of(_LONG8 if big else _LONG, table[0]),
        _LENGTHS: Tag.of(_LONG, table[1]),
    }
