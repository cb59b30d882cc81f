"""Runs plans on one card, in blocks sized from its free memory."""

import logging
import threading
from functools import partial

import cupy
import numpy as np
from cupy.cuda import cufft, runtime

from gpusar.backends.cuda.kernels import Kernels
from gpusar.backends.cuda.lanes import Lane, take_turns
from gpusar.backends.cuda.layout import LANES, LARGEST_BLOCK, Layout
from gpusar.backends.cuda.matrix import Matrix
from gpusar.backends.cuda.sweeps import Sweeps
from gpusar.backends.plan import Plan, Source
from gpusar.backends.protocol import STAGES, Progress, stage_reporters
from gpusar.backends.workers import pieces
from gpusar.model.arrays import AnyArray, Floats
from gpusar.model.echoes import Echoes
from gpusar.model.errors import InputError

USABLE_SHARE = 0.85  # of the free memory; tables, cuFFT's own and the allocator's rounding take the rest
_CUFFT_SHORT_OF_MEMORY = (2, 5)  # ALLOC_FAILED, and INTERNAL_ERROR, which planning gives for the same cause
_CUDA_SHORT_OF_MEMORY = 2

log = logging.getLogger("gpusar")


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int) -> None:
        self.device, self._lock = device, threading.Lock()
        with cupy.cuda.Device(device):
            self._kernels, self._lanes = Kernels(), [Lane() for _ in range(LANES)]

    def run(self, plan: Plan, source: Source, progress: Progress) -> AnyArray:
        with self._lock, cupy.cuda.Device(self.device):
            image, budget = None, np.inf
            while True:
                layout = None
                try:
                    image = _empty_image(plan, source.echoes) if image is None else image
                    if (layout := self._layout(plan, budget)) is None:
                        break
                    self._focus(plan, source, layout, image, progress)
                    return image
                except Exception as error:
                    if not is_out_of_memory(error):
                        raise
                # Here, outside the handler, the failed attempt's memory is no longer held by its traceback.
                self.release()
                if layout is None:
                    break
                budget = layout.device_bytes / 2
                log.info(f"GPU {self.device} ran out of memory; trying again within {budget / 2**20:.0f} MiB")
            raise InputError(
                f"GPU {self.device} has too little free memory, {runtime.memGetInfo()[0] >> 20} MiB; "
                "free some, keep the echoes in host memory, or use --backend cpu"
            )

    def host_bytes(self, length: int, height: int, width: int) -> int:
        """The image, the scene at rest if the card is too small for it, and pinned buffers, which CuPy rounds up."""
        return 2 * 8 * height * width + LANES * 2 * min(LARGEST_BLOCK, 8 * length * width)

    def detect(self, pixels: AnyArray, looks: tuple[int, int]) -> Floats:
        lines, samples = pixels.shape
        band = looks[0] * max(1, LARGEST_BLOCK // (8 * samples * looks[0]))
        with self._lock, cupy.cuda.Device(self.device):
            power = cupy.empty((-(-lines // looks[0]), -(-samples // looks[1])), np.float32)
            for rows in pieces(lines, band):
                part = cupy.ascontiguousarray(cupy.asarray(pixels[rows]), np.complex64)
                cells = Matrix.over(power, *power.shape)[rows.start // looks[0] : -(-rows.stop // looks[0]), :]
                self._kernels.mean_power(Matrix.over(part, *part.shape), looks, cells)
            return power.get()

    def release(self) -> None:
        """Give back the plans, and the memory that CuPy has kept for reuse."""
        with cupy.cuda.Device(self.device):
            for lane in self._lanes:
                lane.transforms.trim(keep=0)
            cupy.get_default_memory_pool().free_all_blocks()

    def _layout(self, plan: Plan, budget: float) -> Layout | None:
        def fitting() -> Layout | None:
            free = runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
            return Layout.within(plan, min(budget, USABLE_SHARE * free))

        if (layout := fitting()) and layout.resident:
            return layout
        self.release()  # the plans of earlier scenes may be all that is in the way
        return fitting()

    def _focus(self, plan: Plan, source: Source, layout: Layout, image: AnyArray, progress: Progress) -> None:
        channels, _, samples = source.echoes.shape
        sweeps = Sweeps(plan, source, layout, self._kernels, self._lanes)
        stages = stage_reporters(progress, STAGES * channels)
        try:
            for channel in range(channels):
                forward = sweeps.forward_columns(channel)
                take_turns(self._lanes, pieces(samples, layout.panel_columns), forward, next(stages))
                take_turns(self._lanes, pieces(plan.rows, layout.batch_rows), sweeps.row_chain, next(stages))
                inverse = partial(sweeps.inverse_columns, image[channel])
                take_turns(self._lanes, pieces(plan.samples, layout.panel_columns), inverse, next(stages))
        finally:
            for lane in self._lanes:
                lane.transforms.trim()


def _empty_image(plan: Plan, echoes: Echoes) -> AnyArray:
    """Where the echoes are: CuPy arrays in give CuPy arrays out."""
    shape = echoes.shape[0], plan.lines, plan.samples
    return (np if echoes.device is None else cupy).empty(shape, np.complex64)


def is_out_of_memory(error: Exception) -> bool:
    if isinstance(error, cufft.CuFFTError):
        return error.result in _CUFFT_SHORT_OF_MEMORY
    if isinstance(error, runtime.CUDARuntimeError | cupy.cuda.driver.CUDADriverError):
        return error.status == _CUDA_SHORT_OF_MEMORY
    return isinstance(error, cupy.cuda.memory.OutOfMemoryError)
