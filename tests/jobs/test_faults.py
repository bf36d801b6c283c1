"""Real processes that are killed, interrupted or starved of disk in the middle of a job."""

import signal
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest

import nlxr
from nlxr import NlxrError
from tests.jobs.support import (
    PATIENCE,
    QUICK,
    QUICK_FLAGS,
    TILE,
    TILES,
    LoopbackCluster,
    assert_same,
    ending_of,
    finished_tiles,
    wait_until,
    work_folder,
)


def arguments(source, output, *more):
    return ["denoise", source, output, *QUICK_FLAGS, "--tile", TILE, *more]


def run(source, output, **keywords):
    return nlxr.denoise_file(source, output, **QUICK, tile=TILE, **keywords)


def test_a_killed_job_is_finished_by_the_same_command(source, expected, tmp_path, processes):
    output, gate = tmp_path / "out.tif", processes.gate
    gate.close()
    job = processes.nlxr(*arguments(source, output, "--workers", 2))
    wait_until(lambda: len(gate.held()) == 2, job)
    with pytest.raises(NlxrError, match=f"process {job.pid} "):
        run(source, output)
    job.kill()
    job.wait()
    done = finished_tiles(output)
    assert len(done) == 3
    assert not output.exists()

    gate.close()
    gate.open()
    again = ending_of(processes.nlxr(*arguments(source, output, "--workers", 2))).ok()
    assert "20 tiles, 3 from an earlier run" in again.out
    assert not again.err
    assert gate.started() == sorted(set(range(TILES)) - done)
    assert_same(output, expected)
    assert not work_folder(output).exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_even_the_running_tile(source, expected, tmp_path, processes, number):
    output, gate = tmp_path / "out.zarr", processes.gate
    gate.close()
    job = processes.nlxr(*arguments(source, output, "--workers", 1))
    wait_until(gate.held, job)
    job.send_signal(number)
    assert "Stopping" in job.stderr.readline()
    gate.open()
    assert ending_of(job).code == 128 + number
    assert run(source, output).resumed == 4
    assert_same(output, expected)


@pytest.mark.parametrize(
    ("name", "limit", "kept"),
    [("out.tif", 100_000, TILES), ("out.nc", 100_000, TILES), ("out.zarr", 6000, 0)],
)
def test_a_full_disk_gives_one_sentence(source, expected, tmp_path, processes, name, limit, kept):
    prelude = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    job = processes.nlxr(*arguments(source, tmp_path / name), prelude=prelude)
    ended = ending_of(job)
    assert ended.code == 1
    assert "Traceback" not in ended.err
    assert ended.err.splitlines()[-1].startswith(f"Error: Cannot write {tmp_path / name}")
    assert not (tmp_path / name).exists()
    done = finished_tiles(tmp_path / name)
    assert run(source, tmp_path / name).resumed == len(done) >= kept
    assert_same(tmp_path / name, expected)


def test_a_killed_client_leaves_stragglers_that_do_no_harm(source, tmp_path, cluster):
    output, gate = tmp_path / "out.zarr", cluster.processes.gate
    gate.close()
    job = cluster.processes.nlxr(*arguments(source, output, "--scheduler", cluster.address))
    wait_until(lambda: len(gate.held()) == 2, job)
    job.kill()
    job.wait()
    assert len(finished_tiles(output)) == 6

    def release_stragglers(done, total):
        if done == total:
            gate.open()
            run(source, tmp_path / "other.zarr", scheduler=cluster.address)

    run(source, output, size=3, overwrite=True, progress=release_stragglers)
    assert_same(output, nlxr.open(source).nlsar.denoise(**QUICK, size=3))


def test_a_killed_client_is_resumed_on_the_cluster(source, expected, tmp_path, cluster):
    output, gate = tmp_path / "out.nc", cluster.processes.gate
    gate.close()
    job = cluster.processes.nlxr(*arguments(source, output, "--scheduler", cluster.file))
    wait_until(lambda: len(gate.held()) == 2, job)
    job.kill()
    job.wait()
    done = finished_tiles(output)
    gate.open()
    assert run(source, output, scheduler=cluster.file).resumed >= len(done) == 6
    assert all(gate.started().count(tile) == 1 for tile in done)
    assert_same(output, expected)


def test_losing_a_worker_then_all_workers_then_the_scheduler(source, expected, tmp_path, processes):
    cluster, gate = LoopbackCluster(processes, tmp_path, workers=2), processes.gate
    with ThreadPoolExecutor(1) as background:
        gate.close()
        job = background.submit(run, source, tmp_path / "a.zarr", scheduler=cluster.address)
        wait_until(lambda: len(gate.held()) == 2 or job.done())
        done = finished_tiles(tmp_path / "a.zarr")
        cluster.workers[0].kill()
        cluster.workers[0].wait()
        gate.open()
        job.result(PATIENCE)
        assert all(gate.started().count(tile) == 1 for tile in done)
        assert_same(tmp_path / "a.zarr", expected)

        gate.close()
        with dask.config.set({"nlxr.worker-timeout": 0.1}):
            job = background.submit(run, source, tmp_path / "b.zarr", scheduler=cluster.address)
            wait_until(lambda: gate.held() or job.done())
            cluster.workers[1].kill()
            cluster.workers[1].wait()
            with pytest.raises(NlxrError, match="has had no workers"):
                job.result(PATIENCE)
    assert len(finished_tiles(tmp_path / "b.zarr")) == 3

    gate.close()
    cluster.add_worker()
    client = processes.nlxr(*arguments(source, tmp_path / "b.zarr", "--scheduler", cluster.address))
    wait_until(gate.held, client)
    cluster.scheduler.kill()
    ended = ending_of(client)
    assert ended.code == 1
    assert "Traceback" not in ended.err
    assert ended.err.splitlines()[-1].startswith(f"Error: Lost the scheduler at {cluster.address}")
    assert run(source, tmp_path / "b.zarr").resumed == 6
    assert_same(tmp_path / "b.zarr", expected)
