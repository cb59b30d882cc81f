"""Real samples centred on a quarter of their rate, as SEASAT recorded them."""

from dataclasses import dataclass

import numpy as np

from gpusar.missions.codes import ByteRecords
from gpusar.model.arrays import Complexes, Integers

MARGIN = 64  # samples, into which the interpolation rings


@dataclass(frozen=True, eq=False)
class OffsetVideo:
    """A `Decoder` that gives the positive half of each line's spectrum, moved to zero, at half the rate.

    With every other pair negated, the even samples are I, and the odd ones are −Q half a sample late. So only
    Q needs transforms, which is a third of the work of filtering the whole.
    """

    pairs: ByteRecords

    def __call__(self, records: Integers, samples: slice) -> Complexes:
        import scipy.fft

        count = int(self.pairs.counts[records].min())
        lines, signs = self.pairs(records, slice(0, count)), np.where(np.arange(count) % 2, -1, 1).astype(np.float32)
        length = scipy.fft.next_fast_len(count + MARGIN, real=True)
        late = np.zeros((len(lines), length), np.float32)
        np.multiply(lines.imag, -signs, out=late[:, :count])
        spectrum = scipy.fft.rfft(late, overwrite_x=True)
        spectrum *= np.exp(-1j * np.pi * np.fft.rfftfreq(length)).astype(np.complex64)
        lines.real *= signs
        lines.imag = scipy.fft.irfft(spectrum, length, overwrite_x=True)[:, :count]
        return lines[:, samples]
