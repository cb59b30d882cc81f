"""Fixtures that put a backend under test: the CPU, the kernels executed on the host, or a real GPU."""

import gc
import itertools
import shutil
import sys

import pytest

from gpusar import backends
from gpusar.backends import cpu_backend, cuda_backend
from gpusar.backends.cuda import discovery, sources
from gpusar.backends.cuda.choice import CHOICE_VARIABLE, CUFFT, PATHS
from gpusar.diagnostics import parity
from gpusar.pipeline import backend_choice
from gpusar.runtime.errors import InputError
from support.host_cuda import machine, stand_in
from support.host_cuda.compiler import CudaFault

TRIAL_SCENES = backend_choice._trial_scenes
_NEED_CUPY = "backend bus cufft_path fused_path kernels line_kernels map_kernels projection_kernels streams"
_NEED_CUPY += " slab_trial stored sweeps"


def forget_backends():
    """As a new process would."""
    backends._cached_cuda_backend.cache_clear()
    backend_choice._verdicts.clear()
    for name in _NEED_CUPY.split():
        sys.modules.pop(f"gpusar.backends.cuda.{name}", None)
        vars(backends.cuda).pop(name, None)


@pytest.fixture
def host_gpu(monkeypatch):
    """Two imagined cards in place of CuPy, on the cuFFT path. Gives the machine, to adjust and inspect."""
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("executing the kernels on the host needs Linux and g++")
    for name, module in stand_in.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setenv(CHOICE_VARIABLE, CUFFT)
    monkeypatch.setattr(
        backend_choice, "_trial_scenes", lambda: itertools.islice(TRIAL_SCENES(), 2)
    )  # The rest are slow.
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


GPUS = [f"{card}-{path}" for card in ("host_gpu", "real_gpu") for path in PATHS]


def _backend(request):
    if request.param == "cpu":
        return cpu_backend()
    card, path = request.param.split("-")
    request.getfixturevalue(card)
    request.getfixturevalue("monkeypatch").setenv(CHOICE_VARIABLE, path)
    return cuda_backend(0)


@pytest.fixture(params=GPUS)
def gpu(request):
    return _backend(request)


@pytest.fixture(params=["cpu", *GPUS])
def backend(request):
    return _backend(request)


def mutate(monkeypatch, old, new):
    """Plants a fault in the one file of CUDA C++ that has this text."""
    original = sources.source
    assert sum(old in path.read_text() for path in sources.folder().iterdir()) == 1
    monkeypatch.setattr(sources, "source", lambda *module: original(*module).replace(old, new))
    forget_backends()


def suite_failures(scene="broadside, int8", algorithms=("csa", "rda")):
    """What the shared suite says of the backend as it now is."""
    try:
        checks = [check for name in algorithms for check in parity.check_scene(cuda_backend(0), scene, name)]
    except (CudaFault, InputError) as error:
        return [str(error)]
    return [name for check in checks for name in check.exceeded]
