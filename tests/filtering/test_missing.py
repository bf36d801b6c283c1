import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from nlxr.noise.power import from_power
from nlxr.scene import zeros
from tests.scene.helpers import (
    SHAPE,
    YX,
    assert_close,
    filtered,
    image,
    local_mean,
    matrices,
    power,
    scene,
    slc,
)

both_methods = pytest.mark.parametrize("method", ["boxcar", "nlsar"])


def holes(shape=SHAPE):
    found = np.zeros(shape, bool)
    found[10:18, 20:31] = found[0, 0] = found[30, 7] = True
    return found


@both_methods
@pytest.mark.parametrize(
    ("value", "attrs", "options"),
    [
        (np.nan, {}, {}),
        (-np.inf, {}, {}),
        (9.97e36, {}, {}),
        (-3.4e38, {}, {}),
        (-9999, {}, {}),
        (-32768, {}, {}),
        (-9999.9, {"_FillValue": -9999.9}, {}),
        (0, {"nodata": 0}, {}),
        (-1, {"_FillValue": 5}, {"nodata": -1}),
        (1e6, {}, {"mask": holes()}),
    ],
)
def test_missing_pixels_stay_missing_and_carry_no_weight(value, attrs, options, method):
    data = image(np.where(holes(), np.float32(value), power()), **attrs)
    result = filtered(data, method, **options)
    np.testing.assert_array_equal(np.isnan(result), holes())
    np.testing.assert_array_equal(result, filtered(image().where(~holes()), method))


@both_methods
def test_the_mean_holds_beside_holes_and_edges(method):
    values = power(shape=(400, 60))
    values[:, 28:32] = np.nan
    result = filtered(image(values), method).values
    assert result[:, [0, 27, 32, 59]].mean() == pytest.approx(1, abs=0.05)


def test_a_mask_may_be_a_variable_a_band_or_one_for_each_date():
    expected = local_mean(np.where(holes(), np.nan, power()))
    data = scene("VV", water=holes().astype(np.uint8))
    assert_close(filtered(data, mask="water").VV, expected)
    assert_close(filtered(data.chunk(9), mask=data.water.T).VV, expected)
    assert_close(filtered(data.to_dataarray("band"), mask="water")[0], expected)
    dates = data.VV.expand_dims(time=2).chunk(time=1)
    assert_close(filtered(dates, mask=holes())[1], expected)
    each = xr.DataArray([holes(), holes() & False], dims=("time", *YX))
    assert_close(filtered(dates, mask=each), [expected, local_mean(power())])


@given(st.integers(0, 10_000), st.integers(1, 6), st.integers(0, 3))
def test_a_ragged_zero_border_is_wholly_missing(seed, least, turns):
    widths = np.random.default_rng(seed).integers(least, 25, size=(SHAPE[0], 1))
    border = np.rot90(np.arange(SHAPE[1]) < widths, turns)
    values = np.rot90(power(), turns)
    result = filtered(image(np.where(border, 0, values)))
    assert_close(result, local_mean(np.where(border, np.nan, values)))


@pytest.mark.parametrize("slope", [0.1, 1, 7])
def test_a_slanted_zero_corner_is_wholly_missing(slope):
    rows, columns = np.indices(SHAPE)
    corner = rows * slope + columns < 20 * min(slope, 1)
    np.testing.assert_array_equal(np.isnan(filtered(image(power() * ~corner))), corner)


@both_methods
def test_scattered_zeros_and_slight_negatives_are_dark_samples(method):
    clipped = np.maximum(power() - 0.1, 0)
    clipped[0, 0] = clipped[20:22, 20:22] = 0
    for values in (clipped, power() - 0.05):
        result = filtered(image(values), method)
        assert np.isfinite(result).all()
        assert float(result.mean()) == pytest.approx(values.mean(), rel=0.03)


def test_nodata_switches_off_the_rule_on_solid_zeros():
    values = power() * ~holes()
    assert_close(filtered(image(values), nodata=np.nan), local_mean(values))


@given(st.integers(0, 10_000), st.floats(0.3, 0.9))
def test_the_rule_on_zeros_sees_no_further_than_its_reach(seed, share):
    random = np.random.default_rng(seed)
    zero = random.random((90, 90)) < share
    missing = ~zero & (random.random((90, 90)) < 0.3)
    zero[:, 25] = zero[64] = True
    missing &= ~zero
    whole = zeros.solid_zeros(zero, missing)
    around = np.s_[37 - zeros.REACH : 52 + zeros.REACH, 37 - zeros.REACH : 52 + zeros.REACH]
    inside = np.s_[zeros.REACH : -zeros.REACH, zeros.REACH : -zeros.REACH]
    part = zeros.solid_zeros(zero[around], missing[around])
    np.testing.assert_array_equal(part[inside], whole[37:52, 37:52])


@pytest.mark.parametrize("form", ["complex", "parts", "decoded parts"])
def test_a_complex_sample_is_missing_only_if_both_parts_are_nodata(form):
    z = slc()
    z[3, 3], z[4, 4], z[5, 5] = 2j, 2, 0
    data = scene(Intensity_VV=z) if form == "complex" else scene(i_VV=z.real, q_VV=z.imag)
    for variable in data.values():
        variable.attrs["_FillValue"] = 0
    result = filtered(xr.decode_cf(data) if form == "decoded parts" else data)
    assert_close(result.Intensity_VV, local_mean(np.where(z == 0, np.nan, np.abs(z) ** 2)))


def test_a_zero_cross_term_is_valid_where_zero_is_nodata():
    data = scene("C11", "C22", C12_real=np.zeros(SHAPE), C12_imag=np.zeros(SHAPE))
    for variable in data.values():
        variable.attrs["_FillValue"] = 0
    for form in (data, xr.decode_cf(data)):
        assert (filtered(form).C12_real == 0).all()


@both_methods
def test_one_polarisation_survives_where_the_other_is_missing(method):
    data = scene("VV", VH=np.where(holes(), np.nan, power(seed=1)))
    result = filtered(data, method, diagnostics=True)
    np.testing.assert_array_equal(np.isnan(result.VH), holes())
    assert np.isfinite(result[["VV", "enl"]].to_dataarray()).all()
    alone = filtered(data.VV, method)
    np.testing.assert_array_equal(result.VV.values[holes()], alone.values[holes()])


def test_cross_terms_are_missing_only_with_one_of_their_channels():
    z = slc()
    result = filtered(scene(HH=z, HV=np.where(holes(), np.nan, slc(seed=1)), VV=2j * z))
    for name in result:
        np.testing.assert_array_equal(np.isnan(result[name]), holes() & ("2" in name))
    assert_close(result.C13, -2j * result.C11)


@both_methods
def test_singular_and_slightly_indefinite_matrices_stay_valid(method):
    m = matrices(2)
    m[..., [0, 1], [1, 0]] *= 1.001
    m[:20, :, 1] = m[:20, :, :, 1] = 0
    assert np.isfinite(filtered(xr.DataArray(m, dims=(*YX, "i", "j")), method)).all()


def test_a_filtered_power_without_a_logarithm_stays_finite_in_db():
    estimate = np.array([0, -1e-9, np.nan, 10], np.float32)
    assert_close(from_power(estimate, "db", np.full(4, 0.01, np.float32)), [-20, -20, np.nan, 10])


@both_methods
def test_an_image_with_no_valid_pixel_stays_missing(method):
    assert np.isnan(filtered(image(np.zeros(SHAPE)), method)).all()


@pytest.mark.parametrize("width", [2, zeros.LINE - 1, zeros.LINE, 40])
@pytest.mark.parametrize("height", [1, zeros.LINE, 40])
def test_the_short_way_for_empty_blocks_finds_the_same_zeros(monkeypatch, height, width):
    zero = np.zeros((40, 40), bool)
    zero[:height, -width:] = True
    quickly = zeros.solid_zeros(zero, ~zero)
    monkeypatch.setattr(zeros, "_is_wide_rectangle", lambda marked: False)
    np.testing.assert_array_equal(quickly, zeros.solid_zeros(zero, ~zero))
