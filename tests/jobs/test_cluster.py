import os
import re
import shutil
import subprocess
import sys
import warnings

import dask
import pytest
import yaml

import nlxr
from nlxr import NlxrError
from nlxr.jobs.cluster import distributed as cluster_module
from nlxr.jobs.cluster.settings import ClusterSettings
from tests import ROOT
from tests.jobs.support import (
    QUICK,
    SUFFIXES,
    TILE,
    TILES,
    LoopbackCluster,
    assert_same,
    command,
)


def run(source, output, **keywords):
    return nlxr.denoise_file(source, output, **{**QUICK, "tile": TILE, **keywords})


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_cluster_gives_the_same_values_and_progress(source, expected, tmp_path, cluster, suffix):
    gate, seen = cluster.processes.gate, []
    gate.close()
    gate.open()
    output = tmp_path / f"out{suffix}"
    run(source, output, scheduler=cluster.address, progress=lambda *counts: seen.append(counts))
    assert_same(output, expected)
    assert gate.started() == list(range(TILES))
    assert seen == [(done, TILES) for done in range(TILES + 1)]


def test_the_default_filter_on_a_cluster_equals_the_accessor(scene, tmp_path, cluster):
    nlxr.write(scene[["VV"]], tmp_path / "in.nc")
    wanted = nlxr.open(tmp_path / "in.nc").nlsar.denoise().compute()
    nlxr.denoise_file(tmp_path / "in.nc", tmp_path / "out.zarr", scheduler=cluster.address, tile=80)
    assert_same(tmp_path / "out.zarr", wanted)


@pytest.mark.parametrize("kind", ["in memory", "lazy", "persisted"])
def test_an_active_client_is_used(source, expected, tmp_path, cluster, kind):
    gate, ds = cluster.processes.gate, nlxr.open(source, chunks=100)
    gate.close()
    gate.open()
    with cluster.client():
        ds = {"in memory": ds.compute, "lazy": ds.copy, "persisted": ds.persist}[kind]()
        run(ds, tmp_path / "out.zarr", tile=100)
    assert gate.started() == [0, 1, 2, 3]
    assert_same(tmp_path / "out.zarr", expected)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_write_computes_on_the_cluster(source, expected, tmp_path, cluster, suffix):
    with cluster.client():
        nlxr.write(nlxr.open(source, chunks=64).nlsar.denoise(**QUICK), tmp_path / f"out{suffix}")
    assert_same(tmp_path / f"out{suffix}", expected)


def test_the_scheduler_holds_a_bounded_number_of_tasks(source, tmp_path, cluster):
    known = []
    with cluster.client() as client:

        def count(done, total):
            known.append(len(client.futures))

        assert run(source, tmp_path / "out.zarr", tile=24, progress=count).tiles == 63
    assert 2 <= max(known) <= 12


def test_kernels_are_warmed_once_in_a_process(source, tmp_path, monkeypatch):
    from nlxr.jobs import tiles
    from nlxr.jobs.cluster.engines import Threads

    class Remote:
        threads, run = 2, Threads(2).run

    warmed = []
    monkeypatch.setattr(tiles, "warm_up", lambda *_: warmed.append(1))
    monkeypatch.setattr(cluster_module, "Cluster", lambda client: Remote)
    run(source, tmp_path / "out.zarr", scheduler=type("Client", (), {"submit": None}), size=9)
    assert warmed == [1]


@pytest.mark.parametrize("joins_late", [False, True])
def test_another_version_on_a_worker_is_refused(source, tmp_path, cluster, monkeypatch, joins_late):
    monkeypatch.setattr(cluster_module, "__version__", "99.0")
    if joins_late:
        monkeypatch.setattr(cluster_module.Cluster, "_check_versions", lambda self: None)
    message = f"has nlxr {nlxr.__version__}, but this client has nlxr 99.0"
    with pytest.raises(NlxrError, match=message):
        run(source, tmp_path / "out.zarr", scheduler=cluster.address)


def test_a_worker_that_cannot_see_the_output_says_so(source, tmp_path, cluster):
    def unmount(done, total):
        if done == 0:
            shutil.rmtree(next(tmp_path.glob("*/*/receipts")))

    with pytest.raises(NlxrError, match="A worker cannot see"):
        run(source, tmp_path / "out.zarr", scheduler=cluster.address, progress=unmount)


def test_a_scheduler_that_is_not_there(source, tmp_path):
    import socket

    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        ended = command("denoise", source, tmp_path / "out.tif", "--scheduler", address)
    assert f"Cannot reach the scheduler at {address}" in ended.error()
    assert not os.listdir(tmp_path)


def test_the_local_cluster_file(source, expected, tmp_path):
    run(source, tmp_path / "out.zarr", scheduler=ROOT / "cluster" / "local.toml")
    assert_same(tmp_path / "out.zarr", expected)


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH -t 01:00:00", "#SBATCH --cpus-per-task=8", "#SBATCH --mem=16G"]),
        ("pbs", ["#PBS -l walltime=01:00:00", "#PBS -l select=1:ncpus=8:mem=16GB"]),
    ],
)
def test_job_scripts_retire_workers_before_their_time_limit(kind, directives):
    settings = ClusterSettings.load(ROOT / "cluster" / f"{kind}.toml")
    options = {**settings.options, "scheduler_options": {"host": "127.0.0.1"}}
    with settings.model_copy(update={"options": options}).batch_cluster() as cluster:
        script = cluster.job_script()
    assert set(directives) <= set(script.splitlines())
    lifetime, stagger = map(
        int, re.search(r"lifetime (\d+)s --lifetime-stagger (\d+)s", script).groups()
    )
    assert 2400 < lifetime - stagger < lifetime + stagger <= 3600 - 120
    assert "--nthreads 8" in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


SBATCH = """#!{python}
# Runs the job at once. The first one ends straight away, as if its time were up.
import pathlib, subprocess, sys
folder = pathlib.Path(__file__).parent
number = len(list(folder.glob("job-*")))
script = pathlib.Path(sys.argv[-1]).read_text().replace("{python} -m", "exec {python} -m")
if number == 0:
    script = script.replace("--lifetime 3150s --lifetime-stagger 150s", "--lifetime 0.1s")
quiet = dict(stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
job = subprocess.Popen(["bash", "-c", script], **quiet)
(folder / f"job-{{job.pid}}").touch()
print(job.pid)
"""


def test_a_batch_job_that_ends_is_replaced(source, expected, tmp_path, monkeypatch):
    for name, text in [("sbatch", SBATCH.format(python=sys.executable)), ("scancel", "#!/bin/sh")]:
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "slurm.toml").write_text(
        f"""[cluster]
        kind = "slurm"
        wait = "00:03:00"
        [cluster.options]
        nanny = false
        local_directory = '{tmp_path}'
        scheduler_options = {{ host = "127.0.0.1" }}
        worker_extra_args = {list(LoopbackCluster.PRIVATE)}
        """
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Waiting for workers")
        run(source, tmp_path / "out.zarr", scheduler=tmp_path / "slurm.toml")
    assert len(list(tmp_path.glob("job-*"))) >= 2
    assert_same(tmp_path / "out.zarr", expected)


def manifest(name):
    return yaml.safe_load((ROOT / "cluster" / "kubernetes" / name).read_text())


def test_the_kubernetes_manifests_are_valid_and_agree():
    import kubernetes_validate

    cluster, nightly = manifest("cluster.yaml"), manifest("nightly.yaml")
    spec, name = cluster["spec"], cluster["metadata"]["name"]
    parts = [("Pod", spec["worker"]["spec"]), ("Pod", spec["scheduler"]["spec"])]
    parts.append(("Service", spec["scheduler"]["service"]))
    objects = [
        {"apiVersion": "v1", "kind": k, "metadata": {"name": name}, "spec": s} for k, s in parts
    ]
    for each in [*objects, nightly]:
        kubernetes_validate.validate(each, kubernetes_validate.latest_version(), strict=True)

    client = nightly["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    pods = [client, spec["worker"]["spec"], spec["scheduler"]["spec"]]
    assert len({pod["containers"][0]["image"] for pod in pods}) == 1
    assert client["volumes"] == spec["worker"]["spec"]["volumes"]
    assert spec["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == name
    assert f"--scheduler=tcp://{name}-scheduler:8786" in client["containers"][0]["args"]

    from distributed.cli.dask_worker import main as dask_worker

    context = dask_worker.make_context(
        "worker", spec["worker"]["spec"]["containers"][0]["args"][2:]
    )
    assert context.params["nthreads"] == 4


def test_the_images_user_can_write_the_volume():
    import kubernetes_validate

    claim = manifest("volume.yaml")
    kubernetes_validate.validate(claim, kubernetes_validate.latest_version(), strict=True)
    assert claim["spec"]["accessModes"] == ["ReadWriteMany"]
    image = (ROOT / "cluster" / "Dockerfile").read_text()
    user, group = map(int, re.search(r"^USER (\d+):(\d+)$", image, re.MULTILINE).groups())
    client = manifest("nightly.yaml")["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    for pod in (client, manifest("cluster.yaml")["spec"]["worker"]["spec"]):
        context, (volume,) = pod["securityContext"], pod["volumes"]
        assert (context["runAsUser"], context["fsGroup"]) == (user, group)
        assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]


def test_the_dockerfile_copies_all_that_the_build_needs():
    import tomllib

    lines = (ROOT / "cluster" / "Dockerfile").read_text().splitlines()
    copied = {word for line in lines if line.startswith("COPY") for word in line.split()[1:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert copied == {"pyproject.toml", "nlxr", project["readme"], *project["license-files"]}
    assert re.search(r"/src\[(\w+)\]", "\n".join(lines))[1] in project["optional-dependencies"]
