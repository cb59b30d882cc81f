"""Measures and corrects the bias of I and Q, and the I/Q imbalance, which adds a mirror image to the spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpusar.backends.line_steps import Correct
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import Complexes
from gpusar.core.raw import Raw
from gpusar.preprocess.repair.lazy_echoes import FilteredEchoes
from gpusar.runtime.errors import Remark

SIGNIFICANT = 6.0  # standard errors
FEWEST_PROBES = 4.5  # the effective number, counted as probes of equal power
# The least imbalance that is corrected, as |mean z²| over mean |z|². The mirror image has half that amplitude.
LEAST_IMBALANCE_IN_ARCHIVES, LEAST_IMBALANCE_IN_ARRAYS = 0.005, 0.05
MOST_IMBALANCE = 0.7  # A receiver does not cause more than this.


@dataclass(frozen=True)
class IqBalance:
    """A receiver's bias and imbalance. The recorded Q is `gain · (Q₀ cos(phase) + I sin(phase))`, for a true Q₀."""

    bias: complex = 0j
    gain: float = 1.0
    phase: float = 0.0

    @classmethod
    def measured(cls, probes: Sequence[Complexes], least: float, bias: complex | None = None) -> "IqBalance":
        """Measures the imbalance in `probes`, and the bias unless it is given. Zeros are padding, and are ignored.

        The imbalance is left alone if it is below `least`, or if the probes do not agree on it.
        """
        probes = [samples for probe in probes if (samples := probe[probe != 0]).size]
        if not probes:
            return cls(bias or 0j)
        if bias is None:
            bias = complex(sum(probe.sum(dtype=np.complex128) for probe in probes) / sum(map(len, probes)))
        centred = (probe.astype(np.complex128) - bias for probe in probes)
        # np.dot is avoided, because its threads would keep spinning while the scene is focused.
        squares, powers = np.array([((each * each).sum(), (each * each.conj()).sum()) for each in centred]).T
        if not (power := powers.real.sum()) > 0:
            return cls(bias)
        imbalance = complex(squares.sum() / power)
        effective_probes = power**2 / (powers.real**2).sum()
        if not effective_probes >= FEWEST_PROBES:  # One bright probe would always agree with itself.
            return cls(bias)
        error = np.linalg.norm(squares - imbalance * powers) / power
        if not max(least, SIGNIFICANT * error) < abs(imbalance) < MOST_IMBALANCE:
            return cls(bias)
        gain = math.sqrt((1 - imbalance.real) / (1 + imbalance.real))
        return cls(bias, gain, phase=math.asin(imbalance.imag / math.sqrt(1 - imbalance.real**2)))

    @property
    def is_balanced(self) -> bool:
        return self.gain == 1 and self.phase == 0

    @property
    def correction(self) -> Correct:
        return Correct(self.bias, i_gain=-math.tan(self.phase), q_gain=1 / (self.gain * math.cos(self.phase)))

    def applied(self, values: Complexes) -> Complexes:
        """Applies the correction to a look-up table, or to a few probes, on the host."""
        step = self.correction
        mended = np.where(values == 0, 0, values - np.complex64(step.bias))
        mended.imag = np.float32(step.q_gain) * mended.imag + np.float32(step.i_gain) * mended.real
        return mended

    def imbalance_note(self) -> list[str]:
        figures = f"{20 * math.log10(self.gain):+.2f} dB and {math.degrees(self.phase):+.2f}°"
        return [] if self.is_balanced else [f"corrected an I/Q imbalance of {figures}"]


class BalancedEchoes(FilteredEchoes):
    """Echoes corrected by one `IqBalance` for each channel."""

    def __init__(self, raw: Raw, balances: Sequence[IqBalance]) -> None:
        super().__init__(raw)
        self._balances = balances

    def fill(self, backend: Backend, channel: int, lines: slice, samples: slice, target: Complexes) -> None:
        target[...] = self.raw.read_channel(channel, lines, samples, backend)
        backend.apply(self._balances[channel].correction, target)


def bias_note(bias: complex, digits: int = 3) -> str:
    return Remark(f"subtracted the measured bias, I {bias.real:.{digits}f} and Q {bias.imag:.{digits}f}")
