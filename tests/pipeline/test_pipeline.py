import json
import os
import shlex
import shutil
import subprocess

import numpy as np
import pytest

import nlxr
from nlxr.io.storage.claim import claimed
from nlxr.io.storage.location import Location
from nlxr.methods.epll.prior import SHIPPED, Prior
from nlxr.pipeline.definition import Pipeline
from tests import ROOT
from tests.jobs.support import QUICK, assert_same, command

BASIC = """format = 1
[input]
patterns = ["données/*.tif"]
[noise]
looks = 1
correlation = 0
[filter]
method = "boxcar"
[output]
path = "résultats 雷达/{scene}.tif"
"""


def simulated(seed=0, **keywords):
    return nlxr.simulate((64, 80), seed=seed, **keywords).compute()


@pytest.fixture
def folder(tmp_path):
    """A pipeline and two scenes, in a folder whose name looks like a pattern and a template."""
    folder = tmp_path / "night [1] {x}"
    for seed, name in enumerate("ab"):
        nlxr.write(simulated(seed), folder / "données" / f"{name}.tif")
    (folder / "p.toml").write_text(BASIC)
    return folder


def edit(folder, old, new):
    text = (folder / "p.toml").read_text()
    assert old in text
    (folder / "p.toml").write_text(text.replace(old, new))


def statuses(folder, *flags, code=0):
    ended = command("run", folder / "p.toml", *flags)
    report = json.loads((folder / "p.report.json").read_text())
    assert (ended.code, report["exit_code"], report["format"]) == (code, code, 1), ended
    return {scene["scene"]: scene["status"] for scene in report["scenes"]}


def test_only_new_scenes_are_done_and_a_bad_one_stops_no_other(folder):
    assert statuses(folder) == {"a": "done", "b": "done"}
    assert_same(folder / "résultats 雷达/b.tif", simulated(1).nlsar.denoise(**QUICK))
    (folder / "données/bad.tif").write_text("not an image")
    nlxr.write(simulated(2), folder / "données/c.tif")
    assert statuses(folder, code=1) == {
        "a": "skipped",
        "b": "skipped",
        "bad": "failed",
        "c": "done",
    }
    assert command("run", folder / "p.toml", "-q").error().startswith("Error: bad: ")


@pytest.mark.parametrize("ending", ['.zarr"', '.nc"', '.rat"', '"\nformat = "polsarpro"'])
def test_a_finished_output_counts_only_for_the_same_pixels_and_settings(folder, ending):
    edit(folder, '{scene}.tif"', "{scene}" + ending)
    for seed, name in enumerate("ab"):
        nlxr.write(
            simulated(seed, modality="polsar"), folder / f"données/{name}.tif", overwrite=True
        )
    assert statuses(folder) == {"a": "done", "b": "done"}
    os.utime(folder / "données/a.tif", (1e9, 1e9))
    nlxr.write(simulated(7, modality="polsar"), folder / "données/b.tif", overwrite=True)
    assert statuses(folder, code=1) == {"a": "skipped", "b": "failed"}
    assert statuses(folder, "--overwrite") == {"a": "skipped", "b": "done"}
    edit(folder, "looks = 1", "looks = 2")
    assert "was made with other settings" in command("run", folder / "p.toml").err


def test_a_blank_first_scene_does_not_make_the_shared_model(folder):
    edit(folder, "looks = 1\ncorrelation = 0", 'shared = "noise.json"')
    nlxr.write(simulated().where(False), folder / "données/a.tif", overwrite=True)
    nlxr.write(nlxr.simulate(128, looks=4), folder / "données/b.tif", overwrite=True)
    assert statuses(folder, code=1) == {"a": "failed", "b": "done"}
    assert nlxr.NoiseModel.load(folder / "noise.json").looks == pytest.approx(4, rel=0.15)
    assert statuses(folder) == {"a": "done", "b": "skipped"}


def test_a_prior_is_found_beside_the_pipeline_file(folder):
    shutil.copy(SHIPPED, folder / "mine.prior")
    edit(folder, '"boxcar"', '"epll"\nprior = "mine.prior"')
    method = Pipeline.load(folder / "p.toml").options().estimator()
    assert method.prior.digest == Prior.load(SHIPPED).digest


def test_scenes_wait_for_their_files_and_for_other_jobs(folder):
    with claimed(Location.of(folder / "résultats 雷达/a.tif.nlxr-unfinished"), "a.tif"):
        assert statuses(folder) == {"a": "waiting", "b": "done"}
    edit(folder, "[noise]", "min_age = 86400\n[noise]")
    assert statuses(folder)["a"] == "waiting"
    os.utime(folder / "données/a.tif", (1e9, 1e9))
    assert statuses(folder)["a"] == "done"


def test_outputs_among_the_inputs_are_not_filtered_again(folder):
    edit(folder, "résultats 雷达/{scene}", "données/{scene}_clean")
    assert statuses(folder) == {"a": "done", "b": "done"}
    assert statuses(folder) == {"a": "skipped", "b": "skipped"}


def test_clashing_and_escaping_names_fail(folder):
    edit(folder, "{scene}", "same")
    assert statuses(folder, code=1) == {"a": "failed", "b": "failed"}
    edit(folder, "same.tif", "{name}/out.tif")
    edit(folder, "[noise]", "group_by = '(?P<name>.*)[.]tif'\n[noise]")
    edit(folder, "données/*.tif", "données/.*.tif")
    (folder / "données/a.tif").rename(folder / "données/...tif")
    assert list(statuses(folder, code=1).values()) == ["failed"]
    assert not (folder / "out.tif").exists()


def test_a_dry_run_and_a_quiet_night(folder):
    assert command("run", folder / "p.toml", "--dry-run").ok().out.count("core-hours") == 2
    assert sorted(os.listdir(folder)) == ["données", "p.toml"]
    edit(folder, "*.tif", "*.nc")
    assert "No file matches" in command("run", folder / "p.toml").ok().err


def test_a_cluster_is_started_only_for_work_and_its_failure_has_its_own_code(folder):
    unreachable = ["--scheduler", folder / "no-such-scheduler.json"]
    assert statuses(folder, *unreachable, code=3) == {"a": "pending", "b": "pending"}
    statuses(folder)
    assert statuses(folder, *unreachable) == {"a": "skipped", "b": "skipped"}


@pytest.mark.parametrize("ends", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_the_file_reads_the_same_however_it_was_saved(tmp_path, encoding, ends):
    path = tmp_path / "chaîne.toml"
    path.write_text(BASIC, encoding="utf-8")
    plain = Pipeline.load(path)
    path.write_bytes(BASIC.replace("\n", ends).encode(encoding))
    assert Pipeline.load(path) == plain
    assert plain.output.path == "résultats 雷达/{scene}.tif"


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "p.toml").write_bytes(BASIC.encode("cp1252", "replace"))
    assert "line 3: save it as UTF-8" in command("run", tmp_path / "p.toml").error(2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("patterns", "pattern", "Did you mean 'patterns'"),
        ("[output]", "[ouput]", "Did you mean 'output'"),
        ("looks", "look", "Did you mean 'looks'"),
        ('"boxcar"', '"boxcar"\nsise = 3', "Did you mean 'size'"),
        ('"boxcar"', '"boxcar"\ndomain = "db"', "belongs under [noise]"),
        ("format = 1", "format = 3", "needs a newer nlxr"),
        ("format = 1", "```toml\nformat = 1", "remove the lines with ```"),
        ("looks = 1", "looks = true", "must be a number"),
        ("{scene}", "{scene.__class__}", "unknown field"),
        ("{scene}.tif", "{scene}.png", "does not say which format"),
        ("[output]", '[output]\nproducts = ["spam"]', "Did you mean 'span'"),
        ("données/*", "C:\\data\\*", "single quotes"),
        ("données/*", "donnees/*", "no readable folder"),
        ("[noise]", "group_by = '('\n[noise]", "not a regular expression"),
        ("[noise]", '[cluster]\nmemory = "4GiB"\n[noise]', "no meaning with kind"),
        ("[noise]", '[cluster]\nkind = "slurm"\nqueue = "a\\nb"\n[noise]', "one plain word"),
    ],
)
def test_mistakes_name_the_file_and_the_remedy(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(BASIC.replace(old, new))
    line = command("run", tmp_path / "p.toml").error(2)
    assert message in line
    assert "p.toml" in line


def ready(name, folder):
    return shutil.copy(ROOT / "pipelines" / name, folder)


def test_the_time_series_pipeline(tmp_path):
    def arrive(date, *polarisations):
        ds = nlxr.simulate(128, modality="dualpol", looks=4.4, seed=int(date)).compute()
        for name in polarisations:
            nlxr.write(ds[name], tmp_path / f"incoming/S1A_{date}_{name}.tif")
            os.utime(tmp_path / f"incoming/S1A_{date}_{name}.tif", (1e9, 1e9))
        return ds

    pipeline = ready("sentinel1-timeseries.toml", tmp_path)
    arrive("20240105", "VV", "VH")
    arrive("20240117", "VV")
    assert "1 done, 1 waiting" in command("run", pipeline).ok().out
    second = arrive("20240117", "VH")
    assert "1 skipped, 1 done" in command("run", pipeline).ok().out
    wanted = second.nlsar.denoise(noise=tmp_path / "sentinel1-noise.json")
    assert_same(tmp_path / "filtered/S1A_20240117.tif", wanted)


def test_the_quad_polarisation_pipeline(tmp_path):
    matrix = nlxr.simulate(96, modality="polsar")
    nlxr.write(matrix, tmp_path / "scenes/flevoland", format="polsarpro")
    command("run", ready("quadpol.toml", tmp_path)).ok()
    found = nlxr.open(tmp_path / "filtered/flevoland.zarr")
    np.testing.assert_allclose(found["span"], found["C11"] + found["C22"] + found["C33"], rtol=1e-5)
    assert float(found["enl"].mean()) > 10
    assert float(found["C11"].mean()) == pytest.approx(float(matrix["C11"].mean()), rel=0.1)


def test_the_interferometric_pipeline(tmp_path):
    pair = nlxr.simulate(96, modality="insar", slc=True).compute()
    for date, image in zip(("20240105", "20240117"), pair.data_vars.values(), strict=True):
        nlxr.write(image.rename("VV"), tmp_path / f"pairs/etna/{date}.tif")
    command("run", ready("insar-pair.toml", tmp_path)).ok()
    truth = nlxr.simulate(96, modality="insar", speckle=False)["C12"].values
    first, second = (image.values for image in pair.data_vars.values())

    def phase_error(product):
        return np.abs(np.angle(product * truth.conj())).mean()

    filtered = nlxr.open(tmp_path / "filtered/etna.nc")["phase"].values
    assert phase_error(np.exp(1j * filtered)) < 0.7 * phase_error(first * second.conj())


def test_the_scheduled_commands_are_ones_that_nlxr_takes(tmp_path):
    schedule = ROOT / "pipelines" / "schedule"
    cron = (schedule / "crontab").read_text().splitlines()[-1].split(maxsplit=5)[5]
    service = (schedule / "nlxr.service").read_text().partition("ExecStart=")[2].splitlines()[0]
    (tmp_path / "incoming").mkdir()
    for line in (cron, service):
        _, *arguments, pipeline = shlex.split(line)
        command(*arguments, ready(os.path.basename(pipeline), tmp_path)).ok()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_units(tmp_path):
    units = [tmp_path / "nlxr.service", tmp_path / "nlxr.timer"]
    for unit in units:
        text = (ROOT / "pipelines" / "schedule" / unit.name).read_text()
        unit.write_text(text.replace("/opt/nlxr/bin/nlxr", shutil.which("true")))
    checked = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert checked.returncode == 0
    assert "nlxr." not in checked.stderr


def test_products_alone_in_a_file_for_each_polarisation(folder):
    scene = simulated(modality="dualpol")
    nlxr.write(scene, folder / "données/b.tif", overwrite=True)
    edit(
        folder, '{scene}.tif"', '{scene}_{polarisation}.tif"\nproducts = "db"\nproducts_only = true'
    )
    assert statuses(folder) == {"a": "done", "b": "done"}
    assert sorted(os.listdir(folder / "résultats 雷达")) == ["a_VV.tif", "b_VH.tif", "b_VV.tif"]
    assert_same(
        folder / "résultats 雷达/b_VH.tif", scene.nlsar.denoise(**QUICK).nlsar.db()[["VH_db"]]
    )
    assert statuses(folder) == {"a": "skipped", "b": "skipped"}
    edit(folder, "products_only = true", "")
    assert statuses(folder, code=1) == {"a": "failed", "b": "failed"}
