"""The interface that every backend implements, and the measure by which backends are compared."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeAlias

import numpy as np

from gpusar.backends.line_steps import LineStep
from gpusar.backends.map_steps import MapStep
from gpusar.backends.plan import EchoSource, Plan
from gpusar.backends.projection_steps import ProjectionStep
from gpusar.core.arrays import AnyArray, Floats, Integers
from gpusar.core.stored_bytes import StoredBytes
from gpusar.runtime.errors import InputError

STAGES = ("azimuth FFT", "row chain", "inverse azimuth FFT")
Progress: TypeAlias = Callable[[str, float], object]  # It takes the stage and the fraction of the job done.
MAX_DIFFERENCE_DB = -80.0  # Two backends agree if their images differ by no more than this.


class Backend(Protocol):
    """Holds arrays and works on them. The arrays that its methods take and return are in its own memory."""

    name: str
    device: int | None  # the index of the GPU
    xp: Any  # NumPy or CuPy, for the estimators' arithmetic
    strip_samples: int  # the amount of work that suits one call: it fits a CPU's cache, or fills a GPU

    def for_scene(self) -> "Backend":
        """Returns the backend for one scene. It keeps the stored bytes that it has uploaded, until it is dropped."""

    def selected(self) -> AbstractContextManager[object]:
        """Returns the context in which a thread may use this backend. Leaving it waits for that thread's work."""

    def upload(self, array: AnyArray) -> AnyArray:
        """Returns the array in the backend's memory. The result may be a view, and must not be changed."""

    def read_pages(self, stored: StoredBytes, pages: Integers) -> AnyArray:
        """Returns the bytes from the first of these rising pages to the last. Pages that are left out are not read."""

    def download(self, lines: AnyArray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yields an array on the host in strips, each with its rows. A strip lasts until the next one is asked for."""

    def apply(self, step: LineStep | MapStep | ProjectionStep, target: AnyArray) -> None:
        """Applies a step to its target. That of a line step is `(line, sample)`, and each line is contiguous."""

    def run(self, plan: Plan, source: EchoSource, progress: Progress) -> AnyArray:
        """Returns the focused pixels, complex64 `(channel, line, sample)`. Each line is contiguous.

        The last progress report of each stage comes only when that stage has really finished.
        """

    def detect(self, pixels: AnyArray, looks: tuple[int, int]) -> Floats:
        """Returns the mean power of one channel in cells of `looks` (lines, samples), as float32.

        Cells at the far edges may be smaller. They hold the mean of the pixels that they cover.
        """

    def working_bytes(self, length: int, height: int, width: int, range_length: int) -> float:
        """Returns the peak memory that `run` takes for one channel, its result included.

        `length` and `range_length` are those of the FFTs. The scene never outgrows `height × width` samples.
        """

    def free_bytes(self) -> float:
        """Returns the memory that a GPU has for a job. It is infinite for the CPU, which the host's limits bind."""


class CardFullError(InputError):
    """A GPU has too little free memory for a job."""

    def __init__(self, device: int | None, free: float) -> None:
        self.cause = f"GPU {device} has too little free memory, {int(free) >> 20} MiB"
        super().__init__(f"{self.cause}; free some, keep the echoes in host memory, or use --backend cpu")


def require_room(backend: Backend, size: float) -> None:
    if size > (free := backend.free_bytes()):
        raise CardFullError(backend.device, free)


def stage_reporters(progress: Progress, stages: Sequence[str]) -> Iterator[Callable[[float], object]]:
    """Returns one callback for each stage, in order. Each takes the fraction of its own stage that is done."""

    def reporter(index: int) -> Callable[[float], object]:
        return lambda fraction: progress(stages[index], (index + fraction) / len(stages))

    return map(reporter, range(len(stages)))


def difference_db(actual: np.ndarray, expected: np.ndarray) -> float:
    """Returns the energy of the complex difference, in dB relative to the energy of `expected`."""
    error, energy = ((np.abs(values).astype(np.float64) ** 2).sum() for values in (actual - expected, expected))
    return float(10 * np.log10(error / max(energy, 1e-300) + 1e-30))
