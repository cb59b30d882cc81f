import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpusar.cli import main
from support.gpus import backend, gpu, host_gpu, real_gpu  # noqa: F401
from support.scenes import SMALL, noise, write_scene

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One for the whole run, so that its workers share what they compile. GPUSAR_TEST_CACHE keeps it for longer."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPUSAR_CACHE_DIR", os.environ.get("GPUSAR_TEST_CACHE", str(shared / "cache")))
        patch.setattr("gpusar.runtime.cache.PATIENCE", 1e6)  # The note would fall to whichever test is first.
        yield


@pytest.fixture(params=["csa", "rda"])
def algorithm(request):
    return request.param


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("GPUSAR_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real echoes and leaders are not here; set GPUSAR_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def vancouver(shared_data):
    return shared_data / "vancouver"


@pytest.fixture(scope="session")
def iw_product(tmp_path_factory):
    """Two bursts of each sub-swath of Sentinel-1's IW mode, with three reflectors in each. No test may change it."""
    from support.sentinel1 import simulated

    return simulated(tmp_path_factory.mktemp("iw"), samples=3600)


@pytest.fixture
def scene(tmp_path):
    """A small valid scene description, with echoes.npy beside it."""
    np.save(tmp_path / "echoes.npy", noise(SMALL.shape))
    return write_scene(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs the command in this process; gives its status, output and messages."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
