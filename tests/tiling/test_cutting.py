import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlxr.tiling.cutting import block_shape, most_pixels

ANY = sys.maxsize


@pytest.mark.parametrize(
    ("side", "slices", "halo", "threads", "wanted"),
    [
        (400, 1, 90, 2, (400, 400)),
        (400, 1, 3, 2, (200, 400)),
        (1024, 1, 90, 2, (512, 1024)),
        (1024, 8, 90, 2, (1024, 1024)),
        (2000, 1, 90, 2, (1000, 2000)),
        (2048, 1, 90, 16, (512, 512)),
        (4096, 1, 3, 2, (1024, 1024)),
    ],
)
def test_cuts_are_made_where_threads_gain_more_than_halos_cost(side, slices, halo, threads, wanted):
    pixels = most_pixels(halo, 1, threads)
    assert block_shape((side, side), slices, halo, threads, pixels, ANY) == wanted


def test_blocks_grow_beyond_a_tile_only_while_all_threads_fit_in_memory():
    tile = (1024 + 2 * 100) ** 2
    assert most_pixels(100, 1, 2) > most_pixels(100, 9, 2) > tile
    assert most_pixels(100, 36, 2) == most_pixels(100, 1, 64) == tile


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.tuples(st.integers(1, 30_000), st.integers(1, 30_000)),
    st.integers(0, 300),
    st.integers(1, 128),
    st.sampled_from([16, 200, ANY]),
)
def test_a_block_keeps_within_its_limits(shape, halo, threads, longest):
    pixels = most_pixels(halo, 9, threads)
    rows, columns = block_shape(shape, 1, halo, threads, pixels, longest)
    assert 0 < rows <= min(shape[0], longest)
    assert 0 < columns <= min(shape[1], longest)
    assert (rows + 2 * halo) * (columns + 2 * halo) <= pixels
