"""Chooses the backend. A GPU is used only after a trial shows that it gives the same image as the CPU."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from gpusar.backends import cpu_backend, cuda_backend
from gpusar.backends.cuda import discovery
from gpusar.backends.cuda.choice import CARD_TRIAL, CUFFT, FUSED, forced_path
from gpusar.backends.cuda.discovery import NoGpuError
from gpusar.backends.protocol import MAX_DIFFERENCE_DB, Backend, CardFullError, difference_db
from gpusar.core.echoes import CodedEchoes, Codes
from gpusar.core.geometry import Geometry
from gpusar.core.radar import Radar
from gpusar.core.raw import Raw
from gpusar.focusing.options import Options
from gpusar.pipeline.engine import focus_image
from gpusar.runtime import cache
from gpusar.runtime.errors import InputError, one_line, one_of, whole, with_flags
from gpusar.runtime.threads import Result

BACKENDS = ("auto", "cpu", "cuda")

log = logging.getLogger("gpusar")
_verdicts: dict[Backend, float] = {}  # dB; with these, later scenes need not ask the driver or the disk


def choose_backend(
    name: str, device: int | None = None, echoes_device: int | None = None, *, projects: bool = False
) -> Backend:
    """Return the backend to use. `device` is the requested GPU, and `echoes_device` the GPU that holds the echoes.

    Work that `projects` may use the kernels of backprojection. They have a trial of their own, to keep the first short.
    """
    name = one_of("backend", name, BACKENDS)
    device = _checked_device(name, device)
    if device is not None and echoes_device not in (None, device):
        raise InputError(f"the echoes are on GPU {echoes_device}, not {device}; leave out device, or move them")
    if name != "cpu":
        with _cpu_fallback(name):
            index = device or echoes_device or 0
            return _verified_for_projection(index) if projects else _verified_gpu(index)
    return cpu_backend()


def with_cpu_fallback(name: str, backend: Backend, work: Callable[[Backend], Result]) -> Result:
    """Do some work on a backend. If that is a GPU that turns out to be full, "auto" starts again on the CPU."""
    try:
        with backend.selected():
            return work(backend)
    except CardFullError as error:
        if name.lower() != "auto":
            raise
        log.warning(f"using the CPU: {error.cause}")
    cuda_backend(backend.device or 0).release()
    return work(cpu_backend())


def usable_devices(name: str, device: int | None = None) -> list[int]:
    """List the GPUs that a batch may try, without starting any. The list is empty if the CPU is to be used."""
    device = _checked_device(name, device)
    if name != "cpu":
        with _cpu_fallback(name):
            return [card.index for card in (discovery.cards() if device is None else [discovery.card(device)])]
    return []


def _checked_device(name: str, device: int | None) -> int | None:
    if device is not None and name == "cpu":
        raise InputError("--device picks a GPU, but the backend is cpu; leave out one of them")
    return None if device is None else whole("device", device, 0, 1023)


@contextmanager
def _cpu_fallback(name: str) -> Iterator[None]:
    """Turn a missing GPU into a log message if the backend is "auto", and into an error if it is "cuda"."""
    try:
        yield
    except NoGpuError as error:
        if name == "cuda":
            raise NoGpuError(f"the cuda backend cannot run: {with_flags(error)}") from error
        log.log(
            logging.WARNING if discovery.has_nvidia_card() else logging.DEBUG, f"using the CPU: {with_flags(error)}"
        )


def _verified_gpu(index: int) -> Backend:
    """Return the backend of this GPU, or raise `NoGpuError` if it fails its trial."""
    backend = cuda_backend(index)
    if backend not in _verdicts:
        remembered = cache.load("trial", backend.identity)
        _verdicts[backend] = float(remembered) if remembered else run_trial(index)
    if not _verdicts[backend] <= MAX_DIFFERENCE_DB:
        raise _failed_trial(index, _verdicts[backend])
    if forced_path() != CUFFT:
        try_fused_kernels(index)
    return backend


def _verified_for_projection(index: int) -> Backend:
    from gpusar.pipeline.projection_trial import projection_differences

    backend = _verified_gpu(index)
    if not cache.load("projection", identity := cuda_backend(index).identity):
        with cache.first_run("checking the GPU's backprojection against the CPU's"), _trial_errors(index):
            worst = float(np.max(list(projection_differences(backend).values())))
        if not worst <= MAX_DIFFERENCE_DB:
            raise _failed_trial(index, worst)
        cache.store("projection", identity, b"passed")
    return backend


def _failed_trial(index: int, difference: float) -> NoGpuError:
    return NoGpuError(
        f"a trial image on {discovery.card(index).name} differed from the CPU's by {difference:.0f} dB; "
        "run gpusar doctor, which tries again, and report what it prints"
    )


@contextmanager
def _trial_errors(index: int) -> Iterator[None]:
    try:
        yield
    except CardFullError as error:
        raise NoGpuError(error.cause) from error
    except Exception as error:
        raise NoGpuError(
            f"a trial on GPU {index} failed ({one_line(error)}); run gpusar doctor, or use --backend cpu"
        ) from error


def run_trial(index: int) -> float:
    """Return the worst difference, in dB, between the cuFFT path and the CPU. Only a finished trial is cached."""
    from gpusar.pipeline.step_trial import step_differences

    gpu = cuda_backend(index)
    with _trial_errors(index):
        differences = _worst_difference(gpu.forced(CUFFT, small_blocks=True)), *step_differences(gpu).values()
        worst = _verdicts[gpu] = float(np.max(differences))
    cache.store("trial", gpu.identity, repr(worst).encode())
    return worst


def try_fused_kernels(index: int) -> str:
    """Run the trial on the fused kernels, and return the verdict. If only they fail, the GPU uses cuFFT instead."""
    gpu = cuda_backend(index)

    def trial() -> str:
        with cache.first_run("compiling GPU kernels and checking them against the CPU"):
            worst = _worst_difference(gpu.forced(FUSED, small_blocks=True))
        return FUSED if worst <= MAX_DIFFERENCE_DB else f"differed from the CPU by {worst:.0f} dB"

    return gpu.tried(CARD_TRIAL, trial)


def _worst_difference(gpu: Backend) -> float:
    images = (
        [focus_image(raw, options, each).data for each in (gpu, cpu_backend())] for raw, options in _trial_scenes()
    )
    return float(np.max([difference_db(*pair) for pair in images]))


def _trial_scenes() -> Iterator[tuple[Raw, Options]]:
    """Yield the scenes of the trial. Each needs several blocks in every sweep, so both CUDA streams have work."""

    def noise(shape: tuple[int, int], radar: Radar, geometry: Geometry) -> Raw:
        return Raw(np.random.default_rng(0).integers(0, 32, (*shape, 2), np.uint8), radar, geometry, bias=15.5 + 15.5j)

    # The squint uses the whole resampling table. The centroid varies enough for Doppler rows to share bins.
    squinted = noise((200, 300), Radar(9.6e9, 60e6, 25e12, 2e-6, 200.0), Geometry(3e3, 120.0, (700.0, 0.2)))
    yield squinted, Options("csa")
    yield as_coded_echoes(squinted), Options("rda")
    # One scene has columns, and the other has rows, that are too long for the shared memory of any GPU.
    short_pulse = Radar(9.6e9, 60e6, 100e12, 0.5e-6, 200.0)
    yield noise((7400, 100), short_pulse, Geometry(3e3, 120.0, 30.0)), Options("csa")
    yield noise((24, 29200), short_pulse, Geometry(300e3, 7500.0, 30.0)), Options("csa")


def as_coded_echoes(raw: Raw) -> Raw:
    """Return the first channel as codes into a table of its few distinct values, as the mission readers do."""
    samples = raw.read()[0]
    table, indices = np.unique(samples, return_inverse=True)
    gain = np.ones(len(samples), np.complex64)
    return raw.with_corrected_echoes(CodedEchoes(Codes(indices.reshape(samples.shape).astype(np.uint16), table, gain)))
