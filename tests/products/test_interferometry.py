import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nlxr
from nlxr.methods.nlsar import NlSar
from nlxr.products.coherence_bias import debiased, expected
from tests.products.helpers import BOXCAR, channels, elements, gaussian


def test_phase_and_coherence_of_a_known_matrix():
    cross = 1.2 * np.exp(0.7j)
    pair = elements([[1, cross], [cross.conjugate(), 4]])
    assert_allclose(pair.nlsar.phase(), 0.7, rtol=1e-6)
    assert_allclose(pair.nlsar.phase(pair=(2, 1)), -0.7, rtol=1e-6)
    assert_allclose(pair.nlsar.coherence(), 0.6, rtol=1e-6)
    assert_allclose(pair.nlsar.coherence(equal_power=True), 0.48, rtol=1e-6)


def test_phase_is_of_the_first_date_against_each_later_one():
    z = gaussian(0, 4, 4)
    stack = xr.DataArray([z, z * np.exp(-0.5j), z * np.exp(1j)], dims=("time", "y", "x"))
    phases = stack.nlsar.phase(channels="time")
    assert_allclose(phases.phase_1_2, 0.5, rtol=1e-5)
    assert_allclose(phases.phase_1_3, -1, rtol=1e-5)


def test_copolar_phase_is_asked_for_by_name():
    z = gaussian(0, 4, 4)
    quad = channels(HH=z, HV=gaussian(1, 4, 4), VV=z * np.exp(-2j))
    for data in (quad, quad.nlsar.to_c3()):
        assert_allclose(data.nlsar.phase(pair=("hh", "VV")), 2, rtol=1e-5)


@pytest.mark.parametrize("equal_power", [False, True])
@pytest.mark.parametrize(("truth", "looks"), [(0.0, 4), (0.3, 9), (0.6, 2), (0.9, 16)])
def test_the_mean_estimate_is_as_predicted(truth, looks, equal_power):
    first, noise = gaussian(looks, 2, 150 * looks, 150)
    pair = channels(VV_ref=first, VV_sec=truth * first + np.sqrt(1 - truth**2) * noise)
    estimate = pair.nlsar.multilook((looks, 1)).nlsar.coherence(equal_power=equal_power)
    assert_allclose(estimate.mean(), expected(np.array([truth]), looks, equal_power), atol=0.005)


def test_the_mean_estimate_of_no_coherence_from_two_looks_is_two_thirds():
    assert_allclose(expected(np.zeros(1), 2, False), 2 / 3)


@pytest.mark.parametrize("equal_power", [False, True])
@pytest.mark.parametrize("looks", [1.5, 2, 4.4, 25, 333, 5000])
def test_debiasing_inverts_the_mean(looks, equal_power):
    truth = np.linspace(0.05, 0.995, 40)
    assert_allclose(
        debiased(expected(truth, looks, equal_power), looks, equal_power), truth, atol=0.006
    )
    assert_allclose(debiased(np.array([0, 1, np.nan]), looks, equal_power), [0, 1, np.nan])


def test_looks_are_read_from_enl():
    out = nlxr.simulate(40, modality="insar", slc=True).nlsar.denoise(diagnostics=True, **BOXCAR)
    by_enl = out.nlsar.coherence(debias=True).compute()
    xr.testing.assert_equal(by_enl, out.nlsar.coherence(looks=out.enl))
    assert_allclose(by_enl[20, 20], out.nlsar.coherence(looks=float(out.enl[20, 20]))[20, 20])
    assert (by_enl < out.nlsar.coherence()).all()


@pytest.mark.parametrize(
    ("parameters", "version", "fewest"),
    [
        ({}, nlxr.__version__, 16),
        ({"aggregation": "select"}, nlxr.__version__, 6),
        ({}, "0.1.0", 6),
    ],
)
def test_few_looks_count_for_more_only_where_pixels_were_pooled(
    tmp_path, parameters, version, fewest
):
    out = nlxr.simulate(24, modality="insar", slc=True).nlsar.denoise(diagnostics=True, **BOXCAR)
    out["enl"] = out.enl.copy(data=np.full(out.enl.shape, 2, np.float32))
    record = NlSar(**parameters).model_dump_json()
    out.attrs |= {"nlxr_method": "nlsar", "nlxr_parameters": record, "nlxr_version": version}
    nlxr.write(out, tmp_path / "out.tif")
    for data in (out, nlxr.open(tmp_path / "out.tif")):
        assert_allclose(data.nlsar.coherence(debias=True), out.nlsar.coherence(looks=fewest), 1e-5)


def test_debiasing_after_the_filter_helps_water_and_spares_buildings():
    out = nlxr.simulate(384, modality="insar", slc=True).compute().nlsar.denoise(diagnostics=True)
    truth = nlxr.simulate(384, modality="insar", speckle=False).compute().nlsar.coherence()
    plain, corrected = (out.nlsar.coherence(debias=choice) - truth for choice in (False, True))
    assert abs(corrected.where(truth < 0.1).mean()) < 0.6 * plain.where(truth < 0.1).mean()
    assert abs(corrected.where(out.enl < 4).mean()) < 0.1


def test_each_group_is_debiased_with_its_own_looks():
    a, b, c, d = gaussian(0, 4, 20, 20)
    a[5:9, 5:9] = np.nan
    swaths = channels(IW1_VV_ref=a, IW1_VV_sec=b, IW2_VV_ref=c, IW2_VV_sec=d)
    both = swaths.nlsar.denoise(diagnostics=True, **BOXCAR).nlsar.coherence(debias=True)
    second = swaths[["IW2_VV_ref", "IW2_VV_sec"]].nlsar.denoise(diagnostics=True, **BOXCAR)
    assert_allclose(both[list(both)[1]], second.nlsar.coherence(debias=True))
