"""Runs plans and steps on one card. Their results stay there until they are downloaded.

A plan runs by one of two paths: cuFFT with one kernel for each other step, or our own fused FFT kernels.
"""

import copy
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache as memoised
from functools import partial
from typing import cast

import cupy
import numpy as np
from cupy.cuda import cufft, runtime

from gpusar.backends.cuda import line_kernels, map_kernels, projection_kernels, sources
from gpusar.backends.cuda.bus import Bus, Uploads
from gpusar.backends.cuda.choice import CARD_TRIAL, CHOICE_VARIABLE, CUFFT, FUSED, PATHS, Choices, forced_path
from gpusar.backends.cuda.cufft_path import CufftPath
from gpusar.backends.cuda.discovery import Card, NoGpuError
from gpusar.backends.cuda.fixed_point import UnfusableError
from gpusar.backends.cuda.fused_path import FusedPath
from gpusar.backends.cuda.fusion import Fusion
from gpusar.backends.cuda.kernels import FusedKernels, Kernels
from gpusar.backends.cuda.layout import (
    BLOCKS_PER_STREAM,
    MAX_BLOCK_BYTES,
    MAX_SCENE_SAMPLES,
    STREAMS,
    DeviceLayout,
    least_block_bytes,
    row_pitch,
    stays_in_bins,
)
from gpusar.backends.cuda.matrix import Matrix
from gpusar.backends.cuda.slab_trial import compare_paths
from gpusar.backends.cuda.stored import StoredEchoes
from gpusar.backends.cuda.streams import Stream, take_turns
from gpusar.backends.cuda.sweeps import FftPath, Sweeps
from gpusar.backends.line_steps import LineStep
from gpusar.backends.map_steps import MapStep
from gpusar.backends.plan import EchoSource, Plan
from gpusar.backends.projection_steps import ProjectionStep
from gpusar.backends.protocol import STAGES, CardFullError, Progress, stage_reporters
from gpusar.core.arrays import AnyArray, Floats, Integers, current_device, on_device
from gpusar.core.stored_bytes import StoredBytes
from gpusar.runtime import cache
from gpusar.runtime.errors import InputError, one_line
from gpusar.runtime.threads import pieces
from gpusar.runtime.version import VERSION

USABLE_SHARE = 0.9  # of the free memory. The rest is for tables, cuFFT itself and the allocator's rounding.
STRIP_COPIES = 32
NEARLY_FULL_BYTES = 1 << 28  # With fewer bytes free, cuFFT may be unable to load its own kernels.
_CUFFT_ALLOC_FAILED, _CUFFT_INTERNAL_ERROR = 2, 5
_CUDA_OUT_OF_MEMORY = 2

log = logging.getLogger("gpusar")


class CudaBackend:
    name, xp, strip_samples = "cuda", cupy, 1 << 23
    device: int | None

    def __init__(self, card: Card, versions: Mapping[str, str]) -> None:
        self.device, self._shared_limit = card.index, card.shared_memory_bytes
        self._lock = threading.Lock()  # One plan runs at a time, because the streams and their cuFFT plans are shared.
        self.identity = card, tuple(versions.items()), VERSION, sources.digest()
        self.choices = Choices(self.identity)
        self.path: str | None = None  # With None, each size takes the faster path.
        self._max_block_bytes = MAX_BLOCK_BYTES
        self._bus, self._uploads = Bus(), cast(Uploads | None, None)
        with current_device(self.device):
            self.kernels, self._fused_kernels = Kernels(), FusedKernels()
            self._streams = [Stream() for _ in range(STREAMS)]

    def forced(self, path: str, *, small_blocks: bool = False) -> "CudaBackend":
        """Returns a copy that uses only this path. `small_blocks` makes even a small scene use both streams often."""
        other = copy.copy(self)
        other.path = path
        other._max_block_bytes = 1 if small_blocks else MAX_BLOCK_BYTES
        return other

    def for_scene(self) -> "CudaBackend":
        other = copy.copy(self)
        other._uploads = Uploads(self._bus, self.free_bytes)
        # The estimators' strips, with their temporary arrays, must fit a card that has little room.
        other.strip_samples = int(np.clip(self.free_bytes() / (8 * STRIP_COPIES), 1 << 12, CudaBackend.strip_samples))
        return other

    @contextmanager
    def selected(self) -> Iterator[None]:
        with current_device(self.device):
            try:
                yield
                cupy.cuda.get_current_stream().synchronize()
            except Exception as error:
                if is_out_of_memory(error):
                    raise CardFullError(self.device, runtime.memGetInfo()[0]) from error
                raise

    def upload(self, array: AnyArray) -> AnyArray:
        return array if on_device(array) else self._scene_uploads.array(np.asarray(array))

    def read_pages(self, stored: StoredBytes, pages: Integers) -> AnyArray:
        return self._scene_uploads.pages(stored, pages)

    def download(self, lines: AnyArray) -> Iterator[tuple[slice, np.ndarray]]:
        return self._bus.download(lines)

    def apply(self, step: LineStep | MapStep | ProjectionStep, target: AnyArray) -> None:
        if isinstance(step, MapStep):
            map_kernels.apply(self.kernels, step, target)
        elif isinstance(step, ProjectionStep):
            projection_kernels.apply(self.kernels, step, target, self._scene_uploads.table)
        elif target.size:
            line_kernels.apply(self.kernels, step, target, self._scene_uploads.table)

    def run(self, plan: Plan, source: EchoSource, progress: Progress) -> AnyArray:
        shape = source.echoes.shape[0], max(plan.azimuth_length, plan.rows), row_pitch(plan.range_length)
        with self._lock, self.selected():
            scenes, budget = None, np.inf
            while True:
                layout, kept = None, self._plan_bytes
                try:
                    scenes = cupy.empty(shape, np.complex64) if scenes is None else scenes
                    room = min(budget, USABLE_SHARE * self._unused_bytes())
                    if (layout := DeviceLayout.within(plan, room, self._max_block_bytes)) is None:
                        break
                    self._focus(plan, source, layout, scenes, progress)
                    return scenes[:, : plan.lines, : plan.samples]
                except Exception as error:
                    if not is_out_of_memory(error):
                        self._explain_cufft_error(error)
                        raise
                # Here, outside the handler, the failed attempt's memory is no longer held by its traceback.
                self._free_caches()
                if kept:  # Freeing the cuFFT plans of earlier scenes may have been enough.
                    continue
                if layout is None:
                    break
                budget = layout.scratch_bytes / 2
                log.info(f"GPU {self.device} ran out of memory; trying again with {budget / 2**20:.0f} MiB of scratch")
            del scenes
            raise CardFullError(self.device, runtime.memGetInfo()[0])

    def detect(self, pixels: AnyArray, looks: tuple[int, int]) -> Floats:
        power = cupy.empty([-(-size // each) for size, each in zip(pixels.shape, looks, strict=True)], np.float32)
        if pixels.dtype != np.complex64 or pixels.strides[1] != pixels.itemsize or pixels.strides[0] < 0:
            pixels = cupy.ascontiguousarray(pixels, np.complex64)
        self.kernels.mean_power(Matrix.of(pixels), looks, Matrix.of(power))
        return power

    def working_bytes(self, length: int, height: int, width: int, range_length: int) -> float:
        height, pitch = max(length, height), row_pitch(range_length)
        if height * pitch > MAX_SCENE_SAMPLES:
            return np.inf
        return 8 * height * pitch + STREAMS * BLOCKS_PER_STREAM * least_block_bytes(height, pitch)

    def free_bytes(self) -> float:
        return USABLE_SHARE**2 * self._unused_bytes()

    def release(self) -> None:
        """Frees the cuFFT plans, and the memory that CuPy has kept for reuse."""
        with self._lock, current_device(self.device):
            self._free_caches()

    def _free_caches(self) -> None:
        for stream in self._streams:
            stream.transforms.trim(keep=False)
        cupy.fft.config.get_plan_cache().clear()
        cupy.get_default_memory_pool().free_all_blocks()

    @property
    def _scene_uploads(self) -> Uploads:
        return self._uploads or Uploads(self._bus, lambda: 0)

    @property
    def _plan_bytes(self) -> int:
        return sum(stream.transforms.work_bytes for stream in self._streams)

    def _unused_bytes(self) -> int:
        """The bytes in cuFFT's plans count as free, because a layout allows for them."""
        with current_device(self.device):
            return runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes() + self._plan_bytes

    def tried(self, case: str, trial: Callable[[], str]) -> str:
        """Returns the stored verdict on the fused kernels for this case. If there is none, runs `trial` to get it."""
        if verdict := self.choices.verdict(case):
            return verdict
        try:
            self.choices.remember(case, verdict := trial())
        except Exception as error:
            if is_out_of_memory(error) or isinstance(error, cufft.CuFFTError):
                raise  # These errors say nothing about the fused kernels.
            transient = isinstance(error, OSError | MemoryError | InputError)  # The disk, the host or the card is full.
            verdict = f"failed ({one_line(error)})"
            self.choices.remember(case, verdict, lasting=not transient)
            self._require_context(verdict)
        return verdict

    def _require_context(self, verdict: str) -> None:
        """Raises if a kernel has faulted, because CUDA then refuses all further work from this process."""
        try:
            with current_device(self.device):
                runtime.deviceSynchronize()
        except (runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
            raise NoGpuError(
                f"the fused kernels {verdict} and stopped GPU {self.device}; run this again, and it will use cuFFT"
            ) from error

    def _explain_cufft_error(self, error: Exception) -> None:
        if isinstance(error, cufft.CuFFTError) and error.result == _CUFFT_INTERNAL_ERROR:
            raise RuntimeError(
                f"cuFFT failed on GPU {self.device} ({one_line(error)}), although {runtime.memGetInfo()[0] >> 20} MiB "
                "are free. Its version may not suit the card or the driver; run gpusar doctor, or use --backend cpu"
            ) from error

    def _focus(
        self, plan: Plan, source: EchoSource, layout: DeviceLayout, scenes: AnyArray, progress: Progress
    ) -> None:
        (channels, _, samples), streams = source.echoes.shape, self._streams
        stages = stage_reporters(progress, (STAGES if plan.chain else (STAGES[0], "finish")) * channels)
        paths: dict[str, FftPath] = {}
        try:
            for channel in range(channels):
                sweeps = Sweeps(plan, samples, layout, Matrix.of(scenes[channel]), streams)
                echoes = StoredEchoes.of(self, source, channel)
                if echoes.kind not in paths:
                    paths[echoes.kind] = self._path(sweeps, echoes)
                path = paths[echoes.kind]
                forward = partial(sweeps.forward_columns, path.forward(echoes), echoes.words)
                take_turns(streams, pieces(samples, layout.panel_columns), forward, next(stages))
                if plan.chain:
                    rows = pieces(plan.rows, layout.batch_rows)
                    take_turns(streams, rows, partial(sweeps.row_chain, path), next(stages))
                inverse = partial(sweeps.inverse_columns, path)
                take_turns(streams, pieces(plan.samples, layout.panel_columns), inverse, next(stages))
        finally:
            for stream in streams:
                stream.transforms.trim()

    def _path(self, sweeps: Sweeps, echoes: StoredEchoes) -> FftPath:
        """Returns the forced path, or else the faster one for this size. A size that is new is timed first."""
        plan, layout, forced = sweeps.plan, sweeps.layout, self.path or forced_path()

        @memoised
        def make_path(name: str) -> FftPath:
            if name == FUSED:
                return FusedPath(plan, fusion, layout, self._fused_kernels, self._streams)
            return CufftPath(plan, self.kernels, in_bins=stays_in_bins(plan))

        def trial() -> str:
            with cache.first_run("compiling GPU kernels for this size and timing them against cuFFT"):
                return compare_paths({name: make_path(name) for name in PATHS}, sweeps, echoes, self._streams[0])

        if forced == CUFFT or not plan.chain:
            return make_path(CUFFT)
        try:
            if self.path is None and (verdict := self.choices.verdict(CARD_TRIAL) or FUSED) != FUSED:
                if not forced:
                    return make_path(self.choices.path_after(verdict))
                raise UnfusableError(f"on this card they {verdict}")
            fusion = Fusion.of(plan, self._shared_limit)
        except UnfusableError as error:
            if forced:
                raise InputError(f"the fused kernels cannot run this scene: {error}; unset {CHOICE_VARIABLE}") from None
            return make_path(CUFFT)
        case = f"{plan.azimuth_length} × {plan.range_length} of {echoes.kind}, kernels {fusion.digest}"
        return make_path(forced or self.choices.path_after(self.tried(case, trial)))


def is_out_of_memory(error: Exception) -> bool:
    if isinstance(error, cufft.CuFFTError):
        # Planning gives INTERNAL_ERROR on a full card, but also for a library that does not suit the driver.
        is_full = error.result == _CUFFT_INTERNAL_ERROR and runtime.memGetInfo()[0] < NEARLY_FULL_BYTES
        return error.result == _CUFFT_ALLOC_FAILED or is_full
    if isinstance(error, runtime.CUDARuntimeError | cupy.cuda.driver.CUDADriverError):
        return error.status == _CUDA_OUT_OF_MEMORY
    return isinstance(error, cupy.cuda.memory.OutOfMemoryError)
