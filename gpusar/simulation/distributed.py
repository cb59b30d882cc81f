"""Adds the echoes of distributed ground to what the antennas record in one beam."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.fft

from gpusar.backends.fourier import fast_length
from gpusar.core.arrays import Complexes, Floats
from gpusar.core.echoes import strips
from gpusar.core.polarisation import Distortion
from gpusar.preprocess.repair.telemetry import runs
from gpusar.runtime.machine import available_memory, memory_error, thread_count
from gpusar.runtime.threads import pieces, share
from gpusar.simulation.crossing import Crossings
from gpusar.simulation.doppler_bins import WIDE_BEAM_REMEDY, DopplerBins
from gpusar.simulation.fast import PatchEchoes
from gpusar.simulation.flight import Flight
from gpusar.simulation.ground import DistributedGround, GroundPatch
from gpusar.simulation.pulse_train import PulseTrain
from gpusar.simulation.zones import zones

PATCH_SCATTERERS, NARROWEST_PATCH, MOST_THREADS = 2_000_000, 64, 8
PATCH_BYTES = 300 * PATCH_SCATTERERS


@dataclass(frozen=True, eq=False)
class ReceiveAntenna:
    """The channels of one antenna that share a train of pulses."""

    train: PulseTrain
    channels: Sequence[str]
    echoes: Complexes  # (channel, line, sample)
    alternates: bool = False  # whether the transmitted polarisation alternates from pulse to pulse
    coherence: float = 1.0  # between the ground that this antenna sees and that which the first sees
    lag: float | None = None  # s after the first antenna; None for the first
    distortion: Distortion = field(default_factory=Distortion)

    def weights(self, channel: str, order: int) -> Complexes:
        """Return how much of HH, HV and VV this channel receives from the pulse sent `order` pulses earlier."""
        sent = {"H": "V", "V": "H"}[channel[0]] if self.alternates and order % 2 else channel[0]
        return self.distortion.weights(sent, channel[1])

    def channel_amplitudes(self, channel: str, order: int, amplitudes: Complexes) -> Complexes:
        """Combine the polarimetric amplitudes of the scatterers into those that this channel receives."""
        if len(amplitudes) == 1:
            return amplitudes[0]
        weights = self.weights(channel, order)
        used = np.flatnonzero(weights)
        if weights[used].tolist() == [1]:
            return amplitudes[used[0]]
        return np.tensordot(weights.astype(np.complex64), amplitudes, 1)


class GroundEchoes:
    """Sums the echoes of ground patches in range cells. Several threads may add patches at once."""

    def __init__(self, antennas: Sequence[ReceiveAntenna], scale: float, flight: Flight, threads: int) -> None:
        self._flight, self._threads = flight, threads
        self._antennas, self._scale, self._lock = antennas, scale, threading.Lock()
        self._lead_cells = math.ceil(antennas[0].train.radar.pulse_samples) + 2
        self._cells = [
            np.zeros((*each.echoes.shape[:2], self._lead_cells + each.train.samples), np.complex64) for each in antennas
        ]
        self._free = available_memory()  # Later figures would count the arrays that the threads keep for reuse.

    def add(self, patch: GroundPatch, order: int, nulls: int) -> None:
        """Add a patch at this order of range ambiguity, with the azimuth pattern out to null number `nulls`."""
        first = patch.amplitudes()
        for antenna, cells in zip(self._antennas, self._cells, strict=True):
            train = antenna.train
            times, near_ranges = train.ambiguity(order)
            amplitudes = first
            crossings = Crossings.of(train, _stationary_equivalents(patch, self._flight, antenna.lag), patch.times)
            if (bins := DopplerBins.of(train, times, crossings, nulls)) is None:
                continue
            if antenna.coherence < 1:
                amplitudes = antenna.coherence * first + math.sqrt(1 - antenna.coherence**2) * patch.amplitudes(1)
            echoes = PatchEchoes(train, crossings, bins, patch, float(near_ranges[0]))
            if (size := self._threads * echoes.working_bytes) > self._free:
                raise memory_error(size, "the simulation", WIDE_BEAM_REMEDY)
            shifts = np.rint((near_ranges[0] - near_ranges[bins.lines]) / train.sample_length).astype(int)
            for channel, name in enumerate(antenna.channels):
                lines = echoes.cells(antenna.channel_amplitudes(name, order, amplitudes))
                with self._lock:
                    _add_shifted(cells[channel, bins.lines], lines, shifts + echoes.first_cell + self._lead_cells)

    def finish(self) -> None:
        """Convolve the range cells with the pulse, and add the result to each antenna's echoes."""
        for antenna, cells in zip(self._antennas, self._cells, strict=True):
            length = fast_length(cells.shape[2] + 64)
            pulse = (self._scale * _pulse_spectrum(antenna.train, length)).astype(np.complex64)
            for rows in strips(cells.shape[1], length * len(cells)):
                spectra = scipy.fft.fft(cells[:, rows], length, workers=thread_count()) * pulse
                echoes = scipy.fft.ifft(spectra, overwrite_x=True, workers=thread_count())
                antenna.echoes[:, rows] += echoes[..., self._lead_cells : cells.shape[2]]


def add_ground(
    ground: DistributedGround,
    antennas: Sequence[ReceiveAntenna],
    scale: float,
    cycle: float | None,
    seed: Sequence[int],
    progress: Callable[[float], object],
) -> None:
    """Add the ground's echoes. `scale` is the echo amplitude of 1 m² at 1 m, and `cycle` the burst cycle, if any."""
    work = zones(ground, antennas[0].train, cycle)
    count = sum(zone.looks.size // NARROWEST_PATCH + 1 for zone in work)
    threads = min(thread_count(), MOST_THREADS, count)
    echoes = GroundEchoes(antennas, scale, ground.flight, threads)
    total = sum(zone.times.size * zone.looks.size for zone in work)
    done = 0
    lock = threading.Lock()

    def patches() -> Iterator[tuple[GroundPatch, int, int]]:
        for number, zone in enumerate(work):
            width = int(np.clip(PATCH_SCATTERERS // max(zone.times.size, 2048), NARROWEST_PATCH, 512))
            for patch in ground.patches(zone.times, zone.interval, zone.looks, width, (*seed, number)):
                yield patch, zone.order, zone.nulls

    waiting = patches()

    def work_on(_: slice) -> None:
        nonlocal done
        with lock:  # Patches are made in order, since each needs the shadows of the nearer ones.
            found = next(waiting, None)
        if found:
            echoes.add(*found)
            done += found[0].points[0].size

    if count:
        share(pieces(count, 1), [work_on] * threads, lambda _: progress(done / total))
    echoes.finish()


def _add_shifted(target: Complexes, lines: Complexes, starts: np.ndarray) -> None:
    for first, count in zip(*runs(starts), strict=True):
        rows, start = slice(first, first + count), int(starts[first])
        low, high = max(-start, 0), min(lines.shape[1], target.shape[1] - start)
        if low < high:
            target[rows, start + low : start + high] += lines[rows, low:high]


def _pulse_spectrum(train: PulseTrain, length: int) -> Complexes:
    """Return the pulse's spectrum, limited to the sampled band as an anti-aliasing filter would limit it."""
    radar = train.radar
    if radar.replica is not None:
        return np.fft.fft(radar.unit_replica(), length)
    times = (np.arange(8 * length) + 0.5) / (8 * radar.sampling_rate)
    covered = np.clip((radar.pulse_duration - times) * 8 * radar.sampling_rate + 0.5, 0, 1)
    fine = np.fft.fft(covered * np.exp(1j * np.pi * radar.chirp_rate * (times - radar.pulse_duration / 2) ** 2))
    frequency = np.fft.fftfreq(length)
    return fine[np.rint(frequency * length).astype(int)] * np.exp(-1j * np.pi * frequency / 8) / 8


def _stationary_equivalents(patch: GroundPatch, flight: Flight, lag: float | None) -> Floats:
    """Return the positions of stationary scatterers that give the same echoes as the patch's moving ones.

    The antenna passes `lag` seconds after the first antenna. A scatterer that recedes at speed v has the range history
    of a stationary one that lies R·v/V² seconds earlier along the track.
    """
    points = patch.points
    if patch.current is None and (patch.uplift is None or lag is None):
        return points
    up = flight.vertical(points[:, points.shape[1] // 2].T).T[:, None]
    if patch.uplift is not None and lag is not None:
        points = points + patch.uplift * up
    if patch.current is None:
        return points
    velocity = flight.velocity(patch.times).T[:, None]
    line_of_sight = points - flight.position(patch.times).T[:, None]
    away = np.cross(velocity, up, axis=0)
    drift = patch.current * away * np.sign((away * line_of_sight).sum(axis=0)) / np.linalg.norm(away, axis=0)
    earlier = (drift * line_of_sight).sum(axis=0) / (velocity**2).sum(axis=0)
    return points - earlier * velocity + (lag or 0.0) * drift
