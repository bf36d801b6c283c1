"""From S3 to S3 on Slurm's workers. Whatever happens to them, the result is a local run's."""

import json
import threading
from pathlib import Path

import pytest

import nlxr
from nlxr import NlxrError
from nlxr.io.storage.location import Location
from tests.jobs.support import (
    QUICK,
    Interrupted,
    assert_same,
    command,
    stop_after,
    wait_until,
)
from tests.services.servers import addresses

pytestmark = pytest.mark.filterwarnings("ignore:Waiting for workers")
INPUT = "s3://scenes/in/a.tif"
FILTER = {"preset": "fast"}
TILE, TILES = 64, 30


@pytest.fixture(scope="module")
def local(store, tmp_path_factory):
    """The input on disk, and in the store."""
    path = tmp_path_factory.mktemp("local") / "a.tif"
    scene = nlxr.simulate((320, 384), modality="dualpol", looks=4, seed=5).compute()
    nlxr.write(scene, path)
    nlxr.write(scene, INPUT, storage_options=store.options())
    return path


@pytest.fixture(scope="module")
def wanted(local):
    nlxr.denoise_file(local, local.with_name("out.zarr"), progress=False, **FILTER)
    return nlxr.open(local.with_name("out.zarr")).compute()


def cluster_table(*options, **settings):
    settings = {"kind": "slurm", "workers": 2, "wait": "00:03:00", **settings}
    lines = [
        "[cluster]",
        *(f"{key} = {json.dumps(value)}" for key, value in settings.items()),
        "[cluster.options]",
        "interface = 'lo'",
        "local_directory = '.'",
        "worker_extra_args = ['--dashboard-address=127.0.0.1:0']",
        *options,
    ]
    Path("slurm.toml").write_text("\n".join(lines))
    return Path("slurm.toml").absolute()


def run(store, output, scheduler, **more):
    keywords = {"tile": TILE, "storage_options": store.options(), **FILTER, **more}
    return nlxr.denoise_file(INPUT, output, scheduler=scheduler, **keywords)


def has_joined(job):
    log = Path(f"slurm-{job}.out")
    return log.exists() and "Registered to" in log.read_text()


def test_workers_that_reach_their_wall_time(slurm, store, wanted):
    """One retires in time. The other hangs with its tiles, until Slurm ends it."""
    first = []

    def hang_one(done, total):
        if done == 0:
            wait_until(lambda: sum(map(has_joined, slurm.jobs("RUNNING"))) == 2)
            first.extend(slurm.jobs("RUNNING"))
            for process in slurm.processes(first[0]):
                if "python" in process.name():
                    process.suspend()

    output = "s3://scenes/timed.tif"
    run(store, output, cluster_table(walltime="00:01:00"), progress=hang_one)
    assert slurm.jobs()[first[0]] == "TIMEOUT"
    assert "lifetime" in Path(f"slurm-{first[1]}.out").read_text()
    assert_same(output, wanted, storage_options=store.options())


def test_the_store_is_read_without_listing(store, local):
    options = store.options("reader")
    nlxr.write(nlxr.open(local), "s3://scenes/a.zarr", storage_options=store.options())
    for url in (INPUT, "s3://scenes/a.zarr"):
        assert_same(url, nlxr.open(local), storage_options=options)
    with pytest.raises(NlxrError, match="Cannot write"):
        nlxr.write(nlxr.open(local), "s3://scenes/refused.tif", storage_options=options)
    with pytest.raises(NlxrError, match="is denied"):
        nlxr.open(INPUT, storage_options={**options, "secret": "wrong"})


def test_scancel_and_a_restart_of_the_store(slurm, store, wanted):
    output, earlier = "s3://scenes/troubled.zarr", set(slurm.jobs())
    with pytest.raises(Interrupted):
        run(store, output, "threads", workers=1, progress=stop_after(2))
    restart = threading.Timer(3, store.start)

    def disturb(done, total):
        if done == 6:
            # Only new jobs can finish the work.
            slurm.ask("scancel", *slurm.jobs("RUNNING"))
        elif done == 18:
            store.kill()
            restart.start()

    try:
        report = run(store, output, cluster_table(), progress=disturb)
    finally:
        if restart.ident:
            restart.join()
    assert 2 <= report.resumed < 6
    assert report.tiles == TILES
    assert len(set(slurm.jobs()) - earlier) >= 3
    assert_same(output, wanted, storage_options=store.options())
    wait_until(lambda: not slurm.jobs("PENDING,RUNNING"))


def test_a_pipeline(slurm, store, local, wanted, tmp_path):
    options = store.options()
    nlxr.write(nlxr.open(local)[["VV"]], "s3://scenes/in/b.nc", storage_options=options)
    table = ", ".join(f"{key} = '{value}'" for key, value in options.items())
    Path("pipeline.toml").write_text(
        f"""input = {{ patterns = 's3://scenes/in/*', storage_options = {{ {table} }} }}
        filter = {{ preset = 'fast' }}
        output = {{ path = 's3://scenes/out/{{scene}}.tif', storage_options = {{ {table} }} }}
        {cluster_table().read_text()}"""
    )
    assert "2 done" in command("run", "pipeline.toml").ok().out
    submitted = slurm.jobs()
    assert "2 skipped" in command("run", "pipeline.toml").ok().out
    assert set(slurm.jobs()) <= set(submitted)
    assert_same("s3://scenes/out/a.tif", wanted, storage_options=options)
    alone = nlxr.open(local)[["VV"]].nlsar.denoise(**FILTER)
    assert_same("s3://scenes/out/b.tif", alone, storage_options=options)
    assert store.secret not in Path("pipeline.report.json").read_text()


def test_a_tile_that_is_refused_leaves_no_secret_with_slurm(slurm, store, local):
    """Also that everything listens on loopback alone."""
    url, seen = "s3://scenes/doomed.tif", {}
    nlxr.write(nlxr.open(local), url, storage_options=store.options())

    def remove_input(done, total):
        if done == 0:
            wait_until(lambda: any(map(has_joined, slurm.jobs("RUNNING"))))
            (job,) = slurm.jobs("RUNNING")
            seen["script"] = slurm.ask("scontrol", "write", "batch_script", job, "-")
            seen["addresses"] = addresses([*slurm.running, *store.running, *slurm.processes(job)])
            Location.of(url, store.options()).remove_file()

    keywords = {"storage_options": store.options(), "progress": remove_input, **QUICK}
    with pytest.raises(NlxrError, match="no longer exists"):
        nlxr.denoise_file(url, f"{url}.zarr", scheduler=cluster_table(workers=1), **keywords)
    logs = "".join(log.read_text() for log in Path().glob("slurm-*.out"))
    assert "--lifetime" in seen["script"]
    assert "no longer exists" in logs
    assert store.secret not in seen["script"] + logs
    assert {address.partition(".")[0] for address in seen["addresses"]} == {"127"}


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ([], {"queue": "absent"}, "refuses the workers' jobs .*invalid partition"),
        (["job_script_prologue = ['exit 1']"], {}, r"end before they join \(job \d+: FAILED\)"),
    ],
    ids=["refused", "failing"],
)
def test_jobs_that_never_become_workers(slurm, source, options, settings, message):
    table = cluster_table(*options, workers=1, **settings)
    with pytest.raises(NlxrError, match=message):
        nlxr.denoise_file(source, "out.zarr", scheduler=table, progress=False, **QUICK)
