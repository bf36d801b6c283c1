import os
import tempfile
from pathlib import Path

import pytest

from tests import ROOT
from tests.jobs.support import NO_AWS_LOOKUPS
from tests.services.servers import Slurm, Store


@pytest.fixture(autouse=True)
def _no_pauses():
    """Here jobs are as patient as they are for users."""


@pytest.fixture(scope="session")
def _folder():
    # A socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="nlxr-") as folder:
        yield Path(folder)


@pytest.fixture(scope="session")
def store(_folder):
    (_folder / "store").mkdir()
    server = Store(_folder / "store")
    # Slurm hands this environment to the workers. Nothing in it leads to a cloud's metadata.
    variables = NO_AWS_LOOKUPS | {
        "AWS_ENDPOINT_URL": server.url,
        "CPL_AWS_EC2_API_ROOT_URL": server.url,
        "CPL_AWS_WEB_IDENTITY_ENABLE": "NO",
        "CPL_GCE_SKIP": "YES",
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")])),
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        try:
            server.start()
            server.wait()
            yield server
        finally:
            server.kill()


@pytest.fixture(scope="session")
def _slurm(_folder):
    (_folder / "slurm").mkdir()
    server = Slurm(_folder / "slurm")
    try:
        server.start()
        yield server
    finally:
        server.kill()


@pytest.fixture
def slurm(_slurm, monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_CONF", str(_slurm.conf))
    # The jobs' logs go here.
    monkeypatch.chdir(tmp_path)
    yield _slurm
    _slurm.empty()
