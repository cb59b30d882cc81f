"""The weights of range compression, for a chirp or for any pulse that is given by its replica.

Band edges are soft, because a filter with a sharp edge rings for ever and would wrap around the scene. The weights
are scaled so that a target whose echoes have amplitude 1 has an energy of 1 in the image.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusar.backends.plan import Filter, RowChain
from gpusar.core.arrays import Complexes, Floats
from gpusar.core.radar import Radar
from gpusar.core.window import ROLL_OFF, Band

RINGING = 1.5  # A roll-off of δ cycles per sample rings for RINGING/δ samples.
FLOOR = 0.05  # of the replica's mean power in the band; a dip below it is not raised further
LEAK = 1e-7  # the share of the filter's energy that may lie beyond its reach
MOST_DIPS, MOST_LOSS_DB = 0.02, 3.0  # A replica with more dips in its band, or more SNR loss, earns a warning.


def soft_edge(frequency: Floats, stop: float, roll_off: float) -> Floats:
    """Return weights that are 1 within the band, and fall as a raised cosine to 0 at ±`stop`."""
    return np.sin(np.pi / 2 * np.clip((stop - np.abs(frequency)) / roll_off, 0, 1)) ** 2


@dataclass(frozen=True)
class RangeFilter:
    """The range weights for a chirp.

    The chirp's whole band is passed with its Fresnel skirts, so that an unweighted response is an exact sinc.
    Cutting the skirts off would widen the response and bias its phase.
    """

    radar: Radar
    band: Band

    @property
    def width(self) -> float:
        return self.band.width / self.radar.sampling_rate

    @cached_property
    def stop(self) -> float:
        """The frequency at which the weights reach zero."""
        whole_band = self.band.width > 0.999 * self.radar.bandwidth
        skirt = 2 * math.sqrt(abs(self.radar.chirp_rate)) / self.radar.sampling_rate if whole_band else 0.0
        return min(self.width / 2 + max(skirt, ROLL_OFF * self.width / 2), 0.5)

    @cached_property
    def roll_off(self) -> float:
        return max((self.stop - self.width / 2) / 2, ROLL_OFF * self.width * (0.5 if self.stop == 0.5 else 1))

    @property
    def reach(self) -> float:
        """The samples by which the filter is longer than the pulse, at each end."""
        skirts = self.stop * self.radar.sampling_rate**2 / abs(self.radar.chirp_rate) - self.radar.pulse_samples / 2
        return max(skirts, 0.0) + RINGING / self.roll_off

    @property
    def turns(self) -> float:
        """The phase at the peak of a compressed pulse, close to ±⅛."""
        return self._compressed[0]

    @cached_property
    def mean_square_frequency(self) -> float:
        frequency, amplitude = self.band.spectrum(64)
        return float(np.average((frequency / self.radar.sampling_rate) ** 2, weights=amplitude))

    @property
    def noise_gain(self) -> float:
        """The filter's power gain for white noise."""
        return float(np.mean(self.weights(np.fft.fftfreq(1 << 14)) ** 2))

    def weights(self, frequency: Floats) -> Floats:
        return self._shape(frequency) / math.sqrt(self._compressed[1])

    def compression(self, length: int) -> Complexes:
        """Return the whole filter for an FFT of this length. An echo then peaks where it began, with its own phase."""
        frequency, rate = np.fft.fftfreq(length), self.radar.chirp_rate / self.radar.sampling_rate**2
        turns = frequency * (frequency / rate + self.radar.pulse_samples) / 2 - self.turns
        return self.weights(frequency) * np.exp(2j * np.pi * turns)

    def equaliser(self, rows: int, length: int) -> RowChain:
        """Return the steps in range frequency that turn the pulse into a chirp. A chirp needs none."""
        return ()

    def cautions(self) -> list[str]:
        """Return warnings about the pulse, for the user."""
        return []

    def _shape(self, frequency: Floats) -> Floats:
        return self.band.weights(frequency * self.radar.sampling_rate) * soft_edge(frequency, self.stop, self.roll_off)

    @cached_property
    def _compressed(self) -> tuple[float, float]:
        """The peak phase and the energy of one compressed pulse, computed from a finely sampled replica."""
        length = self.radar.pulse_samples
        rate = self.radar.chirp_rate / self.radar.sampling_rate**2
        count = max(256, math.ceil(4 * length))
        step, size = length / count, 1 << math.ceil(math.log2(4 * count))
        delay, frequency = (np.arange(count) - (count - 1) / 2) * step, np.fft.fftfreq(size, step)
        passed = np.abs(frequency) < self.stop
        spectrum = step * np.fft.fft(np.exp(1j * np.pi * rate * delay**2), size)[passed]
        frequency = frequency[passed]
        spectrum *= self._shape(frequency) * np.exp(2j * np.pi * frequency * (frequency / (2 * rate) - delay[0]))
        return float(np.angle(spectrum.sum()) / (2 * np.pi)), float((np.abs(spectrum) ** 2).sum() / (size * step))


def range_filter(radar: Radar, band: Band) -> RangeFilter:
    return (RangeFilter if radar.replica is None else ReplicaFilter)(radar, band)


@dataclass(frozen=True)
class ReplicaFilter(RangeFilter):
    """The range weights for any pulse. An equaliser first turns the pulse into the chirp that the algorithms expect.

    The equaliser is an inverse filter, because a matched filter would leave a coded pulse's own sidelobes.
    """

    @cached_property
    def stop(self) -> float:
        return min(self.width * (1 + ROLL_OFF) / 2, 0.5)

    @cached_property
    def reach(self) -> float:
        frequency, _, inverse = self._design
        energy = np.abs(np.fft.fft(inverse * self._shape(frequency))) ** 2
        beyond = np.abs(np.fft.fftfreq(energy.size, 1 / energy.size) - self.radar.pulse_samples / 2)
        order = np.argsort(-beyond)
        farthest = beyond[order][np.searchsorted(np.cumsum(energy[order]), LEAK * energy.sum())]
        return float(np.clip(farthest - self.radar.pulse_samples / 2, 8, energy.size / 8))

    @property
    def noise_gain(self) -> float:
        frequency, _, inverse = self._design
        return float(np.mean(np.abs(inverse * self.weights(frequency)) ** 2))

    def compression(self, length: int) -> Complexes:
        return self.weights(np.fft.fftfreq(length)) * self._inverse(self._spectrum(length))

    def equaliser(self, rows: int, length: int) -> RowChain:
        frequency = np.fft.fftfreq(length)
        rate = self.radar.chirp_rate / self.radar.sampling_rate**2
        chirp = np.exp(-1j * np.pi * frequency * (frequency / rate + self.radar.pulse_samples))
        return (Filter.of(self._inverse(self._spectrum(length)) * chirp, rows),)

    def cautions(self) -> list[str]:
        frequency, spectrum, inverse = self._design
        within = np.abs(frequency) < self.width / 2
        if (dips := np.mean(np.abs(spectrum[within]) ** 2 < FLOOR * self._mean_power)) > MOST_DIPS:
            return [
                f"the replica has next to no power in {dips:.0%} of the range band, so expect sidelobes above theory; "
                "check it, or narrow --range-bandwidth"
            ]
        loss_db = 10 * math.log10(np.mean(np.abs(inverse[within]) ** 2) * self._mean_power)
        return [f"flattening the replica's spectrum raises the noise by {loss_db:.1f} dB"] * (loss_db > MOST_LOSS_DB)

    @cached_property
    def _compressed(self) -> tuple[float, float]:
        frequency, spectrum, inverse = self._design
        return 0.0, float(np.mean(np.abs(spectrum * inverse * self._shape(frequency)) ** 2))

    @cached_property
    def _design(self) -> tuple[Floats, Complexes, Complexes]:
        """Frequencies, the pulse's spectrum and its inverse, sampled finely enough to hold all the filter's ringing."""
        spectrum = self._spectrum(self._fine_length)
        return np.fft.fftfreq(spectrum.size), spectrum, self._inverse(spectrum)

    @property
    def _fine_length(self) -> int:
        return 1 << math.ceil(math.log2(min(16 * self.radar.pulse_samples + 64 / self.roll_off, 1 << 21)))

    @cached_property
    def _mean_power(self) -> float:
        within = np.abs(np.fft.fftfreq(self._fine_length)) <= self.width / 2
        return float(np.mean(np.abs(self._spectrum(self._fine_length)[within]) ** 2))

    def _spectrum(self, length: int) -> Complexes:
        return np.fft.fft(self.radar.unit_replica(), length)

    def _inverse(self, spectrum: Complexes) -> Complexes:
        return spectrum.conj() / np.maximum(np.abs(spectrum) ** 2, FLOOR * self._mean_power)
