"""A block of echoes made ready for any algorithm: its image grid, Doppler rows and the phases all share."""

import math
from dataclasses import dataclass

import numpy as np

from gpusar.backends.machine import require_memory
from gpusar.backends.plan import Phase, Plan, RowChain, Weights
from gpusar.focusing.coverage import Footprint, describe_columns
from gpusar.focusing.spectrum import PointSpectrum
from gpusar.focusing.tables import Surface, tabulate
from gpusar.focusing.track import Track
from gpusar.focusing.weighting import AZIMUTH_TURNS, RINGING, ROLL_OFF, DopplerRows, RangeFilter
from gpusar.model.arrays import Floats, Values
from gpusar.model.bands import Band
from gpusar.model.image import Columns, Grid
from gpusar.model.raw import Raw


@dataclass(frozen=True, eq=False)
class Block:
    track: Track
    columns: Columns
    doppler: DopplerRows
    range_filter: RangeFilter
    azimuth_band: Band
    raw_samples: int
    padded_samples: float  # the least length of a row in which nothing wraps

    @classmethod
    def of(cls, raw: Raw, track: Track, range_band: Band, azimuth_band: Band) -> "Block":
        grid, spectrum, radar, (channels, lines, samples) = track.grid, track.spectrum, raw.radar, raw.shape
        footprint = Footprint.of(raw, spectrum, grid.ranges, azimuth_band.width)
        range_filter = RangeFilter(radar, range_band)

        # The aperture moves with range frequency, and lengthens by the roll-off and its ringing.
        skew = np.abs([footprint.earliest, footprint.latest]).max() * range_band.width / radar.carrier_frequency / 2
        cell = radar.prf / azimuth_band.width
        ringing = min(RINGING / ROLL_OFF * cell, max(4 * lines, 16 * cell))  # within reason for a tiny band
        guard = skew + ROLL_OFF / 2 * (footprint.latest - footprint.earliest).max() + ringing
        needed = (grid.first_line + footprint.earliest.min(), grid.first_line + grid.lines + footprint.latest.max())
        padded_lines = _unwrapped_length(lines, needed, grid.lines) + guard

        edges = footprint.centroid + np.array([[-0.5], [0.5]]) * azimuth_band.width
        spread = np.abs(spectrum.coupling_curvature(edges[:, [0, -1]], grid.ranges[-1])).max() * range_filter.stop
        sample = grid.first_sample + np.arange(grid.samples)
        needed = (sample + footprint.nearest).min(), (sample + footprint.farthest).max()
        guard = range_filter.reach + spread + 2 * ROLL_OFF * np.ptp(footprint.farthest - footprint.nearest)
        padded_samples = _unwrapped_length(samples, needed, grid.samples) + guard

        rows = padded_lines * (azimuth_band.width + np.ptp(footprint.centroid)) / radar.prf
        size = max(rows, grid.lines) * (8 * channels * max(samples, grid.samples) + 400)
        require_memory(size, "focusing", "focus fewer lines or channels, and check the geometry's units")
        doppler = DopplerRows.of(azimuth_band, footprint, radar.prf, fast_length(padded_lines))
        columns = describe_columns(raw, spectrum, grid, footprint)
        return cls(track, columns, doppler, range_filter, azimuth_band, samples, padded_samples)

    @property
    def grid(self) -> Grid:
        return self.track.grid

    @property
    def spectrum(self) -> PointSpectrum:
        return self.track.spectrum

    @property
    def reference_range(self) -> float:
        """Mid-swath, where the phases applied in range frequency are exact."""
        return self.grid.centre[1]

    @property
    def constant_turns(self) -> float:
        """What the two compressions leave on every target."""
        return self.range_filter.turns + AZIMUTH_TURNS

    def echo_centre(self, doppler: Values, slant_range: Values) -> Floats:
        """The raw sample on which a target's chirp is centred, in one Doppler row."""
        lattice = self.grid.first_sample + self.grid.sample_at(slant_range)
        return lattice + self.spectrum.migration(doppler, slant_range) + self.spectrum.radar.pulse_samples / 2

    def stretch(self, doppler: Values) -> Floats:
        """Raw samples to one image sample at mid-swath; 1/D for a hyperbola."""
        step = self.grid.range_spacing
        after, before = (self.echo_centre(doppler, self.reference_range + side) for side in (step, -step))
        return (after - before) / 2

    def range_phase(self, turns: Surface, length: int, stretch: float = 1.0, gain: Values = 1.0) -> Phase:
        """A phase of (Doppler, range frequency), with the range weights on a band `stretch` times as wide."""
        frequency, stop = np.fft.fftfreq(length), min(self.range_filter.stop * stretch, 0.5)
        columns = self.range_filter.weights(frequency / stretch) / length
        weights = Weights(columns.astype(np.float32), np.full(self.doppler.frequencies.size, gain, np.float32))
        return Phase(tabulate(turns, self.doppler.frequencies, np.clip(frequency, -stop, stop)), weights)

    def azimuth_compression(self, residual: Surface = lambda doppler, slant_range: np.zeros(1)) -> Phase:
        """The last step of a chain. `residual` is any phase of (Doppler, range) that the chain has left."""

        def turns(doppler: Floats, slant_range: Floats) -> Floats:
            # Coupling was removed for mid-swath. Elsewhere, take out what remains of it at the peak.
            here, there = (self.spectrum.coupling_curvature(doppler, at) for at in (slant_range, self.reference_range))
            coupling = (here - there) * self.range_filter.mean_square_frequency / 2
            to_first_line = doppler * self.grid.time_at(0)
            left = residual(doppler, slant_range) + self.constant_turns
            return self.spectrum.azimuth_phase(doppler, slant_range) + coupling + to_first_line - left

        return Phase(tabulate(turns, self.doppler.frequencies, self.grid.ranges), self.doppler.weights)

    def plan(self, range_length: int, chain: RowChain) -> Plan:
        doppler, finish = (self.doppler, self.track.drift_correction(self.columns.doppler_centroid, self.azimuth_band))
        rows = doppler.length, doppler.first_bin, doppler.frequencies.size
        return Plan(*rows, range_length, chain, self.grid.lines, self.grid.samples, finish)


def fast_length(least: float) -> int:
    """The next length that FFT libraries handle well: a good power of two times small primes."""
    unit = 64 if least > 2048 else 16
    odd_parts = (3**a * 5**b * 7**c for a in range(4) for b in range(3) for c in range(2))
    return min(odd * unit << max(0, math.ceil(math.log2(least / (odd * unit)))) for odd in odd_parts)


def _unwrapped_length(recorded: int, needed: tuple[float, float], produced: int) -> float:
    """The least period at which all that is needed from outside the recording falls on padding."""
    return float(max(recorded - min(needed[0], 0), needed[1], produced))
