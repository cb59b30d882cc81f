"""FFTW plans over a small pair of buffers, with their wisdom kept on disk."""

import platform
import threading
from contextlib import suppress
from functools import cache as once
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.backends import cache
from gpusar.backends.cpu.fftw import pyfftw
from gpusar.model.arrays import Complexes

PLANNING_SECONDS = 10.0  # for each new transform; a search that is cut short is thrown away whole
_PLANNER = threading.Lock()  # FFTW's wisdom is global and not thread-safe


def aligned_rows(*shape: int) -> Complexes:
    """Uninitialised complex64 whose rows are at least `shape[-1]` long and an odd number of cache lines.

    The elements of a column then spread over the whole cache, where a power of two would put them in one set.
    """
    pitch = (-(-shape[-1] // 8) | 1) * 8
    array: Complexes = pyfftw.empty_aligned((*shape[:-1], pitch), np.complex64, n=64)
    return array


class Transforms:
    """Two buffers of `rows × length`, and transforms within or between them. For one thread."""

    def __init__(self, rows: int, length: int, *, tuned: bool) -> None:
        self.buffers = aligned_rows(rows, length), aligned_rows(rows, length)
        self._length, self._tuned = length, tuned
        self._plans: dict[tuple[int, int, bool], Any] = {}

    def prepare(self, source: int, target: int, *, inverse: bool) -> Any:
        """The call that transforms one buffer into another or itself, spoiling it. Preparing clears both."""
        if (key := (source, target, inverse)) not in self._plans:
            arrays = [self.buffers[index][:, : self._length] for index in (source, target)]
            with _PLANNER:
                self._plans[key] = _plan(*arrays, inverse=inverse, tuned=self._tuned)
            for index in {source, target}:
                self.buffers[index].fill(0)  # unused rows must not hold denormals, which are slow
        return self._plans[key].execute


def _plan(source: Complexes, target: Complexes, *, inverse: bool, tuned: bool) -> Any:
    def make(*flags: str) -> Any:
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        flags = (*flags, "FFTW_DESTROY_INPUT")
        return pyfftw.FFTW(source, target, (1,), direction, flags, planning_timelimit=PLANNING_SECONDS)

    if not tuned:
        return make("FFTW_ESTIMATE")
    try:
        return make("FFTW_MEASURE", "FFTW_WISDOM_ONLY")
    except RuntimeError:
        # Read afresh, to use and to keep what other processes have learnt meanwhile.
        if stored := cache.load("wisdom", _wisdom_key()):
            pyfftw.import_wisdom((b"", stored, b""))
    with suppress(RuntimeError):
        return make("FFTW_MEASURE", "FFTW_WISDOM_ONLY")
    cache.announce("timing FFT plans for this size")
    known = pyfftw.export_wisdom()[1]
    plan = make("FFTW_MEASURE")
    if (learnt := pyfftw.export_wisdom()[1]) != known:
        cache.store("wisdom", _wisdom_key(), learnt)
    return plan


@once
def _wisdom_key() -> tuple[str, ...]:
    """Wisdom holds for one build of FFTW on one kind of processor; a home folder may be shared by several."""
    from llvmlite import binding

    build = str(Path(pyfftw.__file__).stat().st_size)
    return build, platform.machine(), binding.get_host_cpu_name()
