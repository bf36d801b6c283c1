import shutil

import numpy as np
import pytest
import rasterio.shutil
import xarray as xr

import nlxr
from nlxr.io.verification import verify
from tests.io.test_dimap_output import slc
from tests.jobs.damage import DAMAGE
from tests.jobs.support import QUICK, Interrupted, command, stop_after
from tests.promises.test_stored_files import STORED

pytestmark = pytest.mark.filterwarnings("ignore:A RAT file has no place")

OUTPUTS = {
    "out.zarr": {},
    "two.zarr": {"zarr_format": 2},
    "out.tif": {},
    "pauli": {"format": "pauli_rgb"},
    "out.nc": {},
    "out.rat": {},
    "C3": {"format": "polsarpro"},
}


@pytest.fixture(scope="module")
def matrix():
    ds = nlxr.simulate((40, 64), modality="polsar").compute()
    return ds.where(ds.x > ds.x[31])


def assert_all_damage_is_found(output, files):
    assert "every byte matches" in command("verify", output).ok().out
    for file in files:
        whole = file.read_bytes()
        for kind, damage in DAMAGE.items():
            # Without its record, an output is like one that `nlxr.write` made.
            if kind != "lost" or not (file == output or file.name.endswith("nlxr.json")):
                damage(file)
                unharmed = file.exists() and file.read_bytes() == whole
                assert unharmed or verify(output).faults, (file, kind)
                file.write_bytes(whole)


def some_files(folder):
    """All but those of most arrays, which are alike."""
    files = [file for file in folder.rglob("*") if file.is_file()]
    others = ("C12", "C13", "C22", "C23", "C33")
    return [file for file in files if not any(name in str(file) for name in others)]


@pytest.mark.parametrize("name", OUTPUTS)
def test_any_damage_to_any_file_of_a_job_is_found(matrix, tmp_path, name):
    nlxr.denoise_file(matrix, tmp_path / name, **QUICK, tile=32, **OUTPUTS[name])
    assert_all_damage_is_found(tmp_path / name, some_files(tmp_path))


def test_a_dimap_product_is_checked_with_its_folder(tmp_path):
    output = tmp_path / "made" / "out.dim"
    nlxr.denoise_file(slc(tmp_path), output, **QUICK)
    assert_all_damage_is_found(output, some_files(output.parent))


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.nc"])
def test_what_write_makes_has_checksums_too(matrix, tmp_path, name):
    nlxr.write(matrix[["C11"]].chunk(), tmp_path / "first" / name)
    shutil.move(tmp_path / "first" / name, tmp_path / f"renamed-{name}")
    assert "nlxr_checksums" not in nlxr.open(tmp_path / f"renamed-{name}").attrs
    assert_all_damage_is_found(tmp_path / f"renamed-{name}", some_files(tmp_path))


def test_the_message_names_what_is_lost_and_the_rest_is_still_checked(matrix, tmp_path):
    for name in ("a.zarr", "b.zarr"):
        nlxr.denoise_file(matrix, tmp_path / name, **QUICK, tile=32)
    (tmp_path / "a.zarr/C22/c/1/1").unlink()
    ended = command("verify", tmp_path / "a.zarr", tmp_path / "b.zarr")
    assert "a.zarr is damaged or has been changed (C22/c/1/1 is missing)" in ended.error()
    assert "b.zarr is whole" in ended.out


def test_a_copy_by_another_program_is_not_the_output(matrix, tmp_path):
    nlxr.write(matrix, tmp_path / "out.tif")
    rasterio.shutil.copy(tmp_path / "out.tif", tmp_path / "copy.tif")
    assert "checksums is damaged or gone" in command("verify", tmp_path / "copy.tif").error()


def test_outputs_that_are_absent_or_unfinished(matrix, tmp_path):
    assert "does not exist" in command("verify", tmp_path / "out.tif").error()
    with pytest.raises(Interrupted):
        nlxr.denoise_file(matrix, tmp_path / "out.tif", **QUICK, tile=32, progress=stop_after(1))
    assert "is unfinished" in command("verify", tmp_path / "out.tif").error()


def test_a_name_with_fields_stands_for_all_its_files(tmp_path):
    times = np.array(["2024-01-01", "2024-01-13"], "M8[ns]")
    stack = xr.Dataset({"VV": (("time", "y", "x"), np.ones((2, 8, 8), "f4"))}, {"time": times})
    nlxr.write(stack, name := tmp_path / "[a]" / "{date}_{pol}.tif")
    assert command("verify", name).ok().out.count("is whole") == 2
    DAMAGE["one bit"](tmp_path / "[a]" / "20240113_VV.tif")
    assert "20240113_VV.tif is damaged" in command("verify", name).error()
    assert "No file is named like" in command("verify", tmp_path / "{date}.tif").error()


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("series3.zarr", "VV/c/0/0/0"),
        ("series3.zarr", "VV/zarr.json"),
        ("series2.zarr", "HH/0.0.0"),
        ("out/options.tif", ""),
        ("out/radar.nc", ""),
        ("matrix.rat", ""),
        ("out/matrix", "C11.bin"),
    ],
)
def test_what_0_1_wrote_is_read_to_its_end(tmp_path, name, part):
    assert "has no checksums" in command("verify", STORED / name).ok().out
    copy = tmp_path / (STORED / name).name
    (shutil.copytree if part else shutil.copy)(STORED / name, copy)
    DAMAGE["cut short"](copy / part)
    assert "is damaged" in command("verify", copy).error()


def test_without_checksums_a_lost_chunk_may_have_been_empty(tmp_path):
    copy = shutil.copytree(STORED / "series3.zarr", tmp_path / "old.zarr")
    assert not command("verify", copy, "-q").ok().err
    (copy / "VV/c/1/0/0").unlink()
    assert "lacks 1 chunk, and has no checksums" in command("verify", copy).ok().err
