"""Interferograms in their makers' files, from `open` to a job's output."""

import warnings

import h5py
import numpy as np
import pytest

import nlxr
from nlxr import NlxrWarning
from nlxr.cli import main
from tests.io import insar_products as makers
from tests.io.files import UTM, raster
from tests.pairs import Pair, apart

PAIR = Pair.simulated(4, 64)
OPTIONS = {"method": "boxcar", "looks": 4, "correlation": 0}
WHOLE = "ifg", "amp1", "amp2"
HOLDS = {
    makers.hyp3_gamma: ("phase", "amp1"),
    makers.hyp3_files: ("phase", "amp1"),
    makers.hyp3_burst: ("phase",),
    makers.licsar: ("phase",),
    makers.dolphin: ("ifg",),
    makers.isce_stripmap: WHOLE,
    makers.isce_folder: WHOLE,
    makers.isce_tops: ("ifg",),
    makers.roi_pac: WHOLE,
    makers.snap: ("ifg",),
    makers.snap_export: ("ifg",),
    makers.snap_geocoded: ("phase",),
    makers.nisar_rifg: ("ifg",),
    makers.nisar_gunw: ("ifg",),
    makers.three_files: WHOLE,
    makers.intensities_by_date: WHOLE,
}


def assert_like(result, form):
    expected = PAIR.dataset(*form).nlsar.denoise(interferogram=True, **OPTIONS)
    assert apart(result.phase, expected.phase).max() < 1e-4
    np.testing.assert_allclose(result.coherence, expected.coherence, atol=1e-4)
    np.testing.assert_allclose(result.C11, expected.C11, rtol=1e-4)


@pytest.mark.parametrize("maker", HOLDS, ids=lambda maker: maker.__name__)
def test_a_makers_files_give_what_their_arrays_give(tmp_path, maker):
    ds = nlxr.open(maker(tmp_path, PAIR))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_like(ds.nlsar.denoise(**OPTIONS).compute(), HOLDS[maker])
    told = [str(each.message) for each in caught if each.category is NlxrWarning]
    assert ["filtered already" in text for text in told] == [True] * ("hyp3" in maker.__name__)


@pytest.mark.parametrize("suffix", [".tif", ".nc", ".zarr"])
def test_a_job(tmp_path, suffix):
    output = tmp_path / f"out{suffix}"
    nlxr.denoise_file(PAIR.write(tmp_path), output, tile=48, progress=False, **OPTIONS)
    result = nlxr.open(output)
    assert_like(result, WHOLE)
    assert result.rio.transform() == UTM["transform"]


def test_the_command_line(tmp_path, capsys):
    source, output = raster(tmp_path / "a.tif", PAIR.phase, **UTM), tmp_path / "out.tif"
    flags = "--interferogram true --method boxcar --looks 4 --product phase,coherence"
    with pytest.raises(SystemExit, match="0"):
        main(["denoise", str(source), str(output), *flags.split(), "--products-only"])
    result = nlxr.open(output)
    assert list(result) == ["phase", "coherence"]
    assert PAIR.error(result.phase) < PAIR.error(PAIR.phase) / 2
    assert "speckle is white, as measured" in "".join(capsys.readouterr())
    with pytest.raises(SystemExit, match="0"):
        main(["info", str(output)])
    assert "phase, coherence (float32)" in capsys.readouterr().out


def test_two_bands_are_the_two_parts(tmp_path):
    source = raster(tmp_path / "ifg.tif", np.array([PAIR.cross.real, PAIR.cross.imag]), **UTM)
    with pytest.raises(nlxr.NlxrError, match="as in band_1,band_2"):
        nlxr.open(source).nlsar.denoise(interferogram=True, **OPTIONS)
    assert_like(nlxr.open(source).nlsar.denoise(interferogram="band_1,band_2", **OPTIONS), ("ifg",))


def test_a_converted_product_is_still_an_interferogram(tmp_path):
    nlxr.write(nlxr.open(makers.isce_stripmap(tmp_path, PAIR)), tmp_path / "a.nc")
    result = nlxr.open(tmp_path / "a.nc").nlsar.denoise(**OPTIONS).compute()
    assert_like(result, WHOLE)
    # Its result is a matrix, whose phase is no second interferogram.
    assert "C12" in result.nlsar.denoise(**OPTIONS)


def test_a_phase_beside_polarisations_is_a_side_layer(tmp_path):
    for name, values in {"VV": PAIR.first, "VH": PAIR.second, "phase": PAIR.phase}.items():
        raster(tmp_path / f"a_{name}.tif", values, **UTM)
    ds = nlxr.open(tmp_path)
    result = ds.nlsar.denoise(domain="amplitude", **OPTIONS)
    assert [name for name in result if not result[name].equals(ds[name])] == ["VH", "VV"]


def test_masks_of_pairs(tmp_path):
    codes = np.resize(np.uint32([11, 23, 111, 2**24 + 12, 0, 10, 1, 101, 110, 255]), PAIR.shape)
    path = makers.nisar_gunw(tmp_path, PAIR)
    with h5py.File(path, "a") as file:
        group = file["science/LSAR/GUNW/grids/frequencyA/wrappedInterferogram"]
        group["mask"] = codes
        group["mask"].attrs["description"] = "Combination of water mask and a mask of subswaths"
    result = nlxr.open(path).nlsar.denoise(mask="mask", **OPTIONS)
    np.testing.assert_array_equal(result.phase.notnull(), np.resize(np.arange(10) < 4, PAIR.shape))
    assert result.rio.crs.to_epsg() == 32631

    (tmp_path / "hyp3").mkdir()
    with pytest.warns(NlxrWarning, match="filtered already"):
        result = nlxr.open(makers.hyp3_gamma(tmp_path / "hyp3", PAIR)).nlsar.denoise(
            mask="water_mask", **OPTIONS
        )
    assert result.phase.notnull().all()


def test_a_comparison_judges_the_phase(tmp_path, capsys):
    files = {"a_phase.tif": PAIR.phase, "true_phase.tif": np.angle(np.exp(1j * PAIR.truth))}
    noisy, true = (str(raster(tmp_path / name, files[name], **UTM)) for name in files)
    flags = "--looks", "4", "-m", "goldstein,boxcar", "--reference", true
    with pytest.raises(SystemExit, match="0"):
        main(["compare", noisy, str(tmp_path / "page.html"), *flags])
    lines = map(str.split, capsys.readouterr().out.splitlines())
    rows = {words[0]: words[1:3] for words in lines if words}
    # Unwrapping along the two paths around a loop gives two answers where there is a residue.
    corners = np.lib.stride_tricks.sliding_window_view(PAIR.phase, (2, 2)).reshape(-1, 4)
    around = np.unwrap(corners[:, [0, 1, 3, 2, 0]])
    residues = 100 * np.mean(abs(around[:, -1] - around[:, 0]) > np.pi)
    assert rows["Input"] == [f"{residues:.2f}", f"{PAIR.error(PAIR.phase):.3f}"]
    assert float(rows["goldstein"][0]) < residues / 2
    assert rows["goldstein"] != rows["boxcar"]


@pytest.mark.parametrize("bands", [WHOLE, ("interferogram", "amplitude", "amplitude")])
def test_band_names_that_repeat_the_files_change_nothing(tmp_path, bands):
    for (name, image), band in zip(PAIR.dataset(*WHOLE).items(), bands, strict=True):
        nlxr.write(image.rename(band), tmp_path / f"{name}.tif")
    assert_like(nlxr.open(tmp_path).nlsar.denoise(**OPTIONS), WHOLE)
