"""Fixtures that put a backend under test: the CPU, the kernels executed on the host, or a real GPU."""

import gc
import shutil
import sys

import pytest
from host_cuda import machine, stand_in

from gpusar.backends import cpu_backend
from gpusar.backends.cuda import discovery
from gpusar.diagnostics import dispatch

_NEED_CUPY = [f"gpusar.backends.cuda.{name}" for name in ("backend", "sweeps", "lanes", "kernels", "transforms")]


def forget_backends():
    """As a new process would."""
    discovery._started.cache_clear()
    dispatch._verdicts.clear()
    for name in _NEED_CUPY:
        sys.modules.pop(name, None)


@pytest.fixture
def host_gpu(monkeypatch):
    """Two imagined cards in place of CuPy. Gives the machine, to adjust and inspect."""
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("executing the kernels on the host needs Linux and g++")
    for name, module in stand_in.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    forget_backends()
    gc.freeze()  # so that only what the test has made is searched
    yield (imagined := machine.reset())
    forget_backends()
    gc.collect()
    gc.unfreeze()
    assert imagined.faults == []


@pytest.fixture
def real_gpu():
    try:
        discovery.cards()
    except discovery.NoGpuError as error:
        pytest.skip(f"no GPU: {error}")


@pytest.fixture(params=["host_gpu", "real_gpu"])
def gpu(request):
    request.getfixturevalue(request.param)
    return discovery.cuda_backend(0)


@pytest.fixture(params=["cpu", "host_gpu", "real_gpu"])
def backend(request):
    if request.param == "cpu":
        return cpu_backend()
    request.getfixturevalue(request.param)
    return discovery.cuda_backend(0)
