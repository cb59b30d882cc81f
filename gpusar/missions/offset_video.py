"""Real samples centred on a quarter of their rate, as SEASAT recorded them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpusar.missions.codes import ByteRecords
from gpusar.model.arrays import Complexes, Floats, Integers

MARGIN = 64  # samples, into which the interpolation rings


@dataclass(frozen=True, eq=False)
class OffsetVideo:
    """A `Decoder` that gives the positive half of each line's spectrum, moved to zero, at half the rate.

    With every other pair negated, the even samples are I, and the odd ones are −Q half a sample late. So only
    Q needs transforms, which is a third of the work of filtering the whole.
    """

    pairs: ByteRecords

    def __call__(self, records: Integers, first: int, target: Complexes) -> None:
        import scipy.fft

        count, kept = int(self.pairs.counts[records].min()), slice(first, first + target.shape[1])
        lines = np.zeros((records.size, scipy.fft.next_fast_len(count + MARGIN, real=True)), np.complex64)
        self.pairs(records, 0, lines[:, :count])
        signs, advance = _tables(lines.shape[1])
        spectrum = scipy.fft.rfft(lines.imag * signs, overwrite_x=True)
        spectrum *= advance
        np.multiply(lines.real[:, kept], signs[kept], out=target.real)
        target.imag = scipy.fft.irfft(spectrum, lines.shape[1], overwrite_x=True)[:, kept]


@lru_cache(maxsize=2)
def _tables(length: int) -> tuple[Floats, Complexes]:
    """Alternating signs, and the filter that turns late −Q into Q."""
    signs = np.where(np.arange(length) % 2, -1, 1).astype(np.float32)
    return signs, -np.exp(-1j * np.pi * np.fft.rfftfreq(length)).astype(np.complex64)
