"""The shape of one tile's working memory, which the search kernel is compiled for."""

from dataclasses import dataclass
from functools import cached_property

from nlxr.planes import Layout

# Rows whose patch sums are formed together, so that they share partial sums.
ROW_BATCH = 8
WIDEST_VECTOR = 16


@dataclass(frozen=True)
class Tile:
    """Planes of `height` by `pitch` floats, with the pixels to filter in their middle."""

    layout: Layout
    patches: tuple[int, ...]
    search_radius: int
    select: bool
    rows: int
    columns: int  # A power of two.
    maps: int = 0  # Maps of looks: none, one for all channels, or one for each.

    @cached_property
    def patch_radius(self) -> int:
        return max(self.patches) // 2

    @cached_property
    def halo(self) -> int:
        return self.search_radius + self.patch_radius

    @cached_property
    def left(self) -> int:
        """Whole vectors, and one more for lanes that are computed but never used."""
        return (-(-self.halo // WIDEST_VECTOR) + 1) * WIDEST_VECTOR

    @cached_property
    def pitch(self) -> int:
        # An odd number of cache lines spreads a column over all the cache's sets.
        return ((self.columns + 2 * self.left) // WIDEST_VECTOR | 1) * WIDEST_VECTOR

    @cached_property
    def height(self) -> int:
        return (self.rows + 2 * self.halo + ROW_BATCH) | 1

    @cached_property
    def plane(self) -> int:
        return self.height * self.pitch

    @cached_property
    def origin(self) -> int:
        """Where in a plane the first pixel to filter lies."""
        return self.halo * self.pitch + self.left

    @cached_property
    def samples(self) -> int:
        """Planes that are averaged: the matrix, the square of each power, one over each map."""
        return self.layout.planes + self.layout.channels + self.maps

    @cached_property
    def moments(self) -> int:
        """Sums kept for each pixel and patch size: weights, squared weights, then samples."""
        return 2 + self.samples
