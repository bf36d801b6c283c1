import pickle
import threading

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from nlxr.filtering import blocks
from nlxr.filtering.plan import make_plan
from nlxr.kernels.windows import crop
from nlxr.methods import METHODS
from nlxr.methods.base import Method
from nlxr.tiling import graph
from tests.scene.helpers import (
    YX,
    assert_close,
    filtered,
    image,
    local_mean,
    model,
    no_computing,
    power,
    scene,
    slc,
)

both_methods = pytest.mark.parametrize("method", ["boxcar", "nlsar"])


def awkward(shape):
    """Two polarisations in dB, with a zero border and holes that differ between them."""
    vv, vh = 10 * np.log10(power(2, shape=shape))
    vv[:, : shape[1] // 9] = vh[:, : shape[1] // 7] = 0
    vh[power(shape=shape, seed=1) > 7] = np.nan
    return scene(VV_db=vv, VH_db=vh, angle=power(shape=shape))


class Source:
    """An array of any size that notes what is read from it."""

    dtype, ndim = np.dtype(np.float32), 2

    def __init__(self, shape):
        self.shape, self.reads = shape, []

    def __getitem__(self, window):
        self.reads.append(tuple(span.start for span in window))
        return np.ones([span.stop - span.start for span in window], self.dtype)

    def chunked(self, chunk):
        meta = np.empty((0, 0), self.dtype)
        return image(da.from_array(self, chunks=chunk, name=f"source-{id(self)}", meta=meta))


@given(*[st.integers(1, 300)] * 2, *[st.integers(12, 200)] * 2)
def test_any_shape_and_chunking_gives_the_same_values(rows, columns, down, across):
    data = awkward((rows, columns))
    chunked = data.chunk(y=down, x=across)
    result = filtered(chunked)
    assert result.chunks == chunked.chunks
    xr.testing.assert_identical(result.compute(), filtered(data))


@pytest.mark.parametrize(
    ("shape", "chunks"), [((1, 1), 1), ((5, 300), 4), ((262, 140), 128), ((140, 150), (140, 11))]
)
def test_nlsar_does_not_depend_on_chunks(shape, chunks):
    data = awkward(shape)
    chunked = data.chunk(dict(zip(YX, np.broadcast_to(chunks, 2).tolist(), strict=True)))
    result = filtered(chunked, "nlsar", diagnostics=True)
    assert result.chunks == chunked.chunks
    xr.testing.assert_identical(result.compute(), filtered(data, "nlsar", diagnostics=True))


def test_a_correlated_pair_does_not_depend_on_chunks(monkeypatch):
    monkeypatch.setattr(graph, "SHORTEST", 1)
    first, second = slc(2, shape=(30, 400))
    second[:, 120:140] = 0
    data = scene(a=first, b=second, flat=power(shape=(30, 400)))
    options = {"noise": model(lags=(0.5,)), "reference_phase": "flat"}
    result = filtered(data.chunk(x=130), "nlsar", **options)
    xr.testing.assert_identical(result.compute(), filtered(data, "nlsar", **options))


def test_the_edge_is_missing_and_not_mirrored():
    assert_close(filtered(image().chunk(16)), local_mean(power()))


@pytest.mark.parametrize("chunks", [(5, 40), (40, 5)])
def test_each_chunk_is_read_once_and_memory_does_not_grow_with_the_longer_side(chunks):
    held = []

    def note(key, result, tasks, state, worker):
        kept = (value for name, value in state["cache"].items() if isinstance(value, np.ndarray))
        held.append(sum(value.nbytes for value in kept))

    source = Source((chunks[0] * 128, chunks[1] * 128))
    result = filtered(source.chunked(128), nodata=np.nan)
    with dask.callbacks.Callback(posttask=note):
        assert result.mean().compute(scheduler="synchronous") == 1
    assert len(source.reads) == 200
    assert max(held) < 6 * 5 * 128 * 128 * 4


def test_large_chunks_are_filtered_in_bounded_pieces(monkeypatch):
    sides, tile = [], blocks.GroupFilter._filter
    monkeypatch.setattr(
        blocks.GroupFilter,
        "_filter",
        lambda run, block: sides.append(block.planes.shape) or tile(run, block),
    )
    data = image(power(shape=(20, 5000)))
    for few in (0, 64):
        monkeypatch.setattr(graph, "FEW_CHUNKS", few)
        result = filtered(data.chunk())
        assert result.chunks == ((20,), (5000,))
        assert_close(result, local_mean(data.values))
    assert max(map(max, sides)) < 1100


def test_an_image_in_memory_is_shared_among_the_workers(monkeypatch):
    meeting, tile = threading.Barrier(2, timeout=30), blocks.GroupFilter._filter

    def together(run, block):
        meeting.wait()
        return tile(run, block)

    monkeypatch.setattr(blocks.GroupFilter, "_filter", together)
    values = power(shape=(20, 1000))
    with dask.config.set(num_workers=2):
        assert_close(filtered(image(values)), local_mean(values))


def test_a_graph_is_named_for_its_data_and_its_filter():
    data = image(power(shape=(40, 40))).chunk()
    known = {"looks": 1, "correlation": 0, "domain": "intensity"}
    first, again, other = (
        data.nlsar.denoise(method="boxcar", size=size, **known).data.name for size in (3, 3, 5)
    )
    assert first == again != other


def test_tiny_chunks_are_joined_for_filtering():
    assert graph.working_chunks([10] * 30, halo=40, cut=True) == (130, 130, 40)


def test_schedulers_and_worker_counts_agree():
    from distributed import Client

    data = awkward((390, 300))
    with dask.config.set(num_workers=1):
        expected = filtered(data)
    with dask.config.set(num_workers=7):
        xr.testing.assert_identical(filtered(data), expected)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **loopback):
        xr.testing.assert_identical(filtered(data), expected)
        xr.testing.assert_identical(filtered(data.chunk(128)).compute(), expected)
        for chunked in (data.chunk(129), data.chunk(130).persist()):
            xr.testing.assert_identical(filtered(chunked).compute(), expected)


@both_methods
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_scaling_the_input_scales_the_output(factor, method):
    expected = filtered(image(), method)
    np.testing.assert_allclose(filtered(image() * factor, method) / factor, expected, rtol=2e-3)
    amplitude = filtered(np.sqrt(image()) * factor, method, domain="amplitude") / factor
    np.testing.assert_allclose(amplitude**2, expected, rtol=2e-3)


def test_with_a_noise_model_nothing_is_computed():
    data = scene("a", "b", make=slc, water=power() > 2, flat=power()).chunk(16)
    with no_computing():
        result = filtered(data, mask="water", reference_phase="flat", diagnostics=True)
    assert all(variable.chunks for variable in result.values())


def test_a_huge_scene_holds_no_pixels_and_a_window_reads_its_neighbours_only():
    source = Source((100_000, 100_000))
    result = filtered(source.chunked(1024))
    assert not source.reads
    assert len(pickle.dumps(result.data.dask)) < 100_000
    assert (result[51_300:51_400, 51_300:51_400].values == 1).all()
    assert {start // 1024 for read in source.reads for start in read} == {49, 50, 51}


@pytest.mark.parametrize("chunks", [None, 50])
def test_a_window_has_the_values_of_the_whole(chunks, tmp_path, monkeypatch):
    awkward((120, 130)).assign_coords(x=np.arange(130)).to_netcdf(tmp_path / "scene.nc")
    with xr.open_dataset(tmp_path / "scene.nc", chunks=chunks) as data:
        plan = make_plan(data, method="boxcar", noise=model(), diagnostics=True)
        sent = pickle.dumps(plan)
        assert len(sent) < 10_000
        whole = plan.apply(data).compute()
        monkeypatch.setattr(threading.Thread, "start", None)
        for rows, columns in [(slice(0, 30), slice(100, 130)), (slice(50, 51), slice(10, 90))]:
            window, images = pickle.loads(sent).filter_window(data, rows, columns, {})
            assert not any(image.chunks for image in images.values())
            window = plan.labelled(window, images).compute(scheduler="synchronous")
            xr.testing.assert_identical(window, whole.isel(y=rows, x=columns))


class Places:
    """A block filter that answers with each pixel's place in the scene."""

    halo, diagnostics = 2, ()

    def __call__(self, block, origin=(0, 0)):
        inside = crop(block, self.halo)
        rows, columns = np.indices(inside.shape[1:])
        places = (rows + origin[0]) * 10_000 + columns + origin[1]
        return np.where(np.isnan(inside), np.nan, places).astype(np.float32)


class Locate(Method):
    def prepare(self, layout, speckle, diagnostics=False):
        return Places()


def test_the_filter_is_told_where_each_block_lies(monkeypatch):
    monkeypatch.setitem(METHODS, "locate", f"{Locate.__module__}:Locate")
    data = awkward((300, 1100))
    data["VV_db"] = image(power(shape=(300, 1100)))
    rows, columns = np.indices((300, 1100))
    expected = rows * 10_000 + columns
    plan = make_plan(data, method="locate", noise=model(), domain="intensity")
    for obj in (data, data.chunk(y=140, x=230), data.expand_dims(time=2).chunk(x=1090)):
        result = make_plan(obj, method="locate", noise=model(), domain="intensity").apply(obj)
        assert (result.VV_db == expected).all()
    cut = data.isel(y=slice(20, None), x=slice(35, None))
    _, images = plan.filter_window(cut, slice(50, 290), slice(60, 1090), {"y": 20, "x": 35})
    np.testing.assert_array_equal(images["VV_db"], expected[50:290, 60:1090])
