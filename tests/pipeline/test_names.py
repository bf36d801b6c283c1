"""Paths written on Windows, and URLs that hold secrets."""

import json
import os

import pytest

import nlxr
from nlxr.pipeline.definition import Pipeline
from tests.jobs.support import command
from tests.pipeline.test_pipeline import simulated, statuses

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these paths are at home there")

QUICK = "filter.method = 'boxcar'\nnoise.looks = 1\nnoise.correlation = 0\n"


def write(folder, **keys):
    keys = {"input_patterns": "'*.tif'", "output_path": "'out/{scene}.tif'"} | keys
    lines = (f"{key.replace('_', '.', 1)} = {value}\n" for key, value in keys.items())
    (folder / "p.toml").write_text(QUICK + "".join(lines))
    return folder / "p.toml"


def test_backslashes_part_folders(tmp_path):
    nlxr.write(simulated(), tmp_path / "in/new/a.tif")
    pipeline = write(
        tmp_path,
        input_patterns=r"'.\in\**\*.tif'",
        output_path=r'"out\\tiles\\{scene}.tif"',
        output_report=r"'logs\run.json'",
        noise_shared=r"'models\noise.json'",
    )
    assert "1 done" in command("run", pipeline).ok().out
    made = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")}
    assert made >= {"out/tiles/a.tif", "logs/run.json", "models/noise.json"}
    assert not [name for name in made if "\\" in name]
    write(tmp_path, cluster_kind="'scheduler'", cluster_address=r"'dask\scheduler.json'")
    assert Pipeline.load(pipeline).cluster.address == str(tmp_path / "dask/scheduler.json")


def test_a_name_that_has_a_backslash_is_still_found(tmp_path):
    nlxr.write(simulated(), tmp_path / "a\\b.tif")
    write(tmp_path, input_patterns=r"'a\*.tif'")
    assert statuses(tmp_path) == {"a\\b": "done"}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("input_patterns", r"'C:\data\*.tif'", "drive or share of Windows"),
        ("output_path", "'D:/out/{scene}.tif'", "drive or share of Windows"),
        ("output_report", r"'\\server\share\report.json'", "drive or share of Windows"),
        ("filter_prior", r"'C:\my.prior'", "drive or share of Windows"),
        ("output_path", r"'s3://bucket\out\{scene}.tif'", "write it with /"),
        ("input_patterns", r"'s3:\\bucket\*.tif'", "write it with /"),
        ("input_patterns", r'"in\new\test.tif"', "'single quotes'"),
        ("noise_shared", r'"models\noise.json"', "'single quotes'"),
        ("input_group_by", r'"\b(S1.)"', "'single quotes'"),
    ],
)
def test_paths_that_cannot_be_meant_are_refused(tmp_path, key, value, message):
    line = command("run", write(tmp_path, **{key: value})).error(2)
    assert message in line
    assert "[{}]: {}".format(*key.split("_", 1)) in line
    assert os.listdir(tmp_path) == ["p.toml"]


def test_no_secret_is_written_or_shown(tmp_path, processes):
    served, control = tmp_path / "served", tmp_path / "control"
    nlxr.write(simulated(), served / "a.tif")
    control.mkdir()
    (control / "fault").write_text("")
    server = processes.start("-m", "tests.io.server", served, control, capture=True)
    host = f"127.0.0.1:{int(server.stdout.readline())}"
    urls = [f"http://me:HUSH@{host}/a.tif?sig=HUSH/x", f"http://{host}/gone.tif?sig=HUSH"]
    folder = tmp_path / "run"
    folder.mkdir()
    pipeline = write(folder, input_patterns=json.dumps(urls), input_group_by=r"'//([^/]*)/(\w+)'")
    ended = command("run", pipeline)
    assert "1 done" in ended.out
    assert "1 failed" in ended.out
    assert "HUSH" not in ended.out + ended.err
    for path in set(folder.rglob("*")) - {pipeline}:
        assert "HUSH" not in str(path)
        assert path.is_dir() or b"HUSH" not in path.read_bytes()


@pytest.mark.parametrize("before", [[], ["run", "p.toml"]])
def test_an_error_of_usage_repeats_no_secret(before):
    ended = command(*before, "https://example.invalid/a.tif?sig=HUSH")
    assert ended.code == 2
    assert "a.tif" in ended.err
    assert "HUSH" not in ended.err
