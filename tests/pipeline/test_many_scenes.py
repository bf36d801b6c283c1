"""Scenes that run side by side, on threads and on a cluster."""

import json
import shutil
import threading
import warnings

import pytest

import nlxr
from nlxr.io.storage.claim import claimed
from nlxr.io.storage.location import Location
from nlxr.jobs.cluster.distributed import Cluster, Killed
from nlxr.jobs.job import Job
from nlxr.pipeline import dispatch
from nlxr.pipeline.definition import Pipeline
from nlxr.pipeline.runner import Run
from nlxr.scene.radiometry import DIGITAL_NUMBERS, RADIOMETRY
from tests.jobs.support import PATIENCE, QUICK, Interrupted, assert_same, command, finished_tiles
from tests.pipeline.test_pipeline import edit, simulated, statuses

SETTINGS = """
input.patterns = "in/*.tif"
noise = { looks = 1, correlation = 0 }
filter.method = "boxcar"
output.path = "out/{scene}.tif"
cluster.workers = 2
"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("in")
    for seed, name in enumerate("abc"):
        nlxr.write(simulated(seed), folder / f"{name}.tif")
    return folder


@pytest.fixture
def folder(tmp_path, inputs):
    shutil.copytree(inputs, tmp_path / "in")
    (tmp_path / "p.toml").write_text(SETTINGS)
    return tmp_path


def reported(folder):
    report = json.loads((folder / "p.report.json").read_text())
    return {scene["scene"]: scene for scene in report["scenes"]}


def test_scenes_overlap_and_each_keeps_its_own_warnings(folder, monkeypatch):
    meeting, run = threading.Barrier(3, timeout=PATIENCE), Job.run

    def together(job, *arguments):
        meeting.wait()
        for text in (f"About {job.destination.target.name}.", "About all."):
            warnings.warn(text, nlxr.NlxrWarning, stacklevel=1)
        meeting.wait()
        return run(job, *arguments)

    monkeypatch.setattr(Job, "run", together)
    settings = list(warnings.filters), warnings.showwarning
    ended = command("run", folder / "p.toml", "--workers", 3).ok()
    assert len(ended.err.splitlines()) == 4
    assert (warnings.filters, warnings.showwarning) == settings
    for seed, (name, scene) in enumerate(reported(folder).items()):
        assert scene["warnings"] == [f"About {name}.tif.", "About all."]
        assert_same(scene["output"], simulated(seed).nlsar.denoise(**QUICK))


def test_workers_take_whole_scenes_and_tell_of_each(folder, cluster, monkeypatch):
    (folder / "in/bad.tif").write_text("not an image")
    nlxr.write(simulated(), folder / "in/held.tif")
    counts = (1000 * simulated()).assign(
        VV=lambda ds: ds.VV.assign_attrs({RADIOMETRY: DIGITAL_NUMBERS})
    )
    nlxr.write(counts, folder / "in/warned.tif")
    edit(folder, "cluster.workers = 2", 'output.products = "db"')
    here, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda job, *rest: here.append(job) or run(job, *rest))
    with claimed(Location.of(folder / "out/held.tif.nlxr-unfinished"), "held.tif"):
        found = statuses(folder, "--scheduler", cluster.address, code=1)
    assert found == dict.fromkeys([*"abc", "warned"], "done") | {"bad": "failed", "held": "waiting"}
    assert [job.destination.target.name for job in here] == ["held.tif"]
    scenes = reported(folder)
    assert [name for name, scene in scenes.items() if scene["warnings"]] == ["warned"]
    assert "bad.tif" in scenes["bad"]["message"]
    assert (scenes["c"]["tiles"], bool(scenes["c"]["summary"])) == (1, True)
    wanted = simulated(2).nlsar.denoise(**QUICK)
    assert_same(folder / "out/c.tif", wanted.assign(VV_db=wanted.nlsar.db()))


def test_a_scene_that_was_claimed_at_its_turn_is_tried_again_at_the_end(folder, monkeypatch):
    def while_held(*arguments):
        with claimed(Location.of(folder / "out/b.tif.nlxr-unfinished"), "b.tif"):
            dispatch.side_by_side(*arguments)

    monkeypatch.setattr("nlxr.pipeline.runner.side_by_side", while_held)
    assert {*statuses(folder).values()} == {"done"}


def test_a_call_that_kills_its_worker_fails_alone(folder, monkeypatch, cluster):
    def results(self, calls):
        for number, call in enumerate(calls):
            yield number, Killed("Workers keep dying.") if number == 1 else call()

    monkeypatch.setattr(Cluster, "results", results)
    found = statuses(folder, "--scheduler", cluster.address, code=1)
    assert found == {"a": "done", "b": "failed", "c": "done"}


def test_an_output_on_a_workers_own_disk_is_not_called_done(folder, monkeypatch, cluster):
    def results(self, calls):
        result = next(calls)()
        shutil.rmtree(folder / "out")
        yield 0, result

    monkeypatch.setattr(Cluster, "results", results)
    assert {*statuses(folder, "--scheduler", cluster.address, code=3).values()} == {"pending"}


def test_a_large_scene_has_its_tiles_spread_over_the_workers(folder, monkeypatch):
    nlxr.write(nlxr.simulate((64, 300)), folder / "in/b.tif", overwrite=True)
    monkeypatch.setattr(dispatch, "_AMONG_FEW", 64 * 80)
    assert {*statuses(folder).values()} == {"done"}
    assert [scene["tiles"] for scene in reported(folder).values()] == [1, 2, 1]


def test_an_interruption_waits_for_no_whole_scene_and_loses_nothing(folder, monkeypatch):
    edit(folder, "cluster.", "output.tile = 32\ncluster.")
    run, started = dispatch._ThisThread.run, threading.Event()

    def held_unless_first(engine, tasks, finished):
        def wait():
            finished()
            if engine.name != "a.tif":
                started.set()
                assert engine._stop.wait(PATIENCE)

        run(engine, tasks, wait)

    def named(job, start, *rest, run=Job.run):
        start().enter_result.name = job.destination.target.name
        return run(job, start, *rest)

    def interrupt(outcome):
        assert started.wait(PATIENCE)
        raise Interrupted

    with monkeypatch.context() as patch:
        patch.setattr(dispatch._ThisThread, "run", held_unless_first)
        patch.setattr(Job, "run", named)
        with pytest.raises(Interrupted):
            Run(Pipeline.load(folder / "p.toml"), announce=interrupt).execute()
    assert [scene["status"] for scene in reported(folder).values()] == ["done", *["pending"] * 2]
    kept = {name: len(finished_tiles(folder / f"out/{name}.tif")) for name in "bc"}
    assert max(kept.values()) == 1
    assert statuses(folder) == {"a": "skipped", "b": "done", "c": "done"}
    assert {name: reported(folder)[name]["resumed_tiles"] for name in "bc"} == kept
