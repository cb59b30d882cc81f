"""Echoes of point targets, pulse by pulse from their distances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusar.backends.machine import require_memory, thread_count
from gpusar.backends.workers import pieces, share
from gpusar.model.arrays import Complexes, Floats, Values
from gpusar.model.echoes import MOST_LINES, MOST_SAMPLES
from gpusar.model.errors import finite, whole, within
from gpusar.model.geometry import Geometry
from gpusar.model.radar import SPEED_OF_LIGHT, Radar
from gpusar.model.raw import Raw
from gpusar.simulation.flight import Flight
from gpusar.simulation.pulses import add_pulses
from gpusar.simulation.receiver import add_noise, quantise

PATTERN_NULLS = 3  # beyond the third, the two-way pattern is under −41 dB
FLAT_BEAM, FLAT_BEAM_EDGE = 0.86, 0.05  # PRFs, when there is no antenna: its top, and each slope
GROUP_PULSES = 1 << 20


@dataclass(frozen=True)
class Target:
    """A point at its closest approach (s, m). Its echoes have this amplitude at the beam's centre."""

    azimuth_time: float
    slant_range: float
    amplitude: float = 1.0
    phase: float = 0.0

    def __post_init__(self) -> None:
        within("a target's azimuth_time", self.azimuth_time, -1e5, 1e5, "s", "0.75")
        within("a target's slant_range", self.slant_range, 1.0, 1e8, "m", "850e3")
        within("a target's amplitude", self.amplitude, 0.0, 1e15)
        finite("a target's phase", self.phase)

    @classmethod
    def seen_at(cls, radar: Radar, geometry: Geometry, line: float, sample: float) -> "Target":
        """The target that crosses the beam's centre on this raw line, its echo starting at this sample."""
        flight, time = Flight(geometry), within("a target's line", line, -MOST_LINES, MOST_LINES) / radar.prf
        delay = within("a target's sample", sample, -MOST_SAMPLES, MOST_SAMPLES) / radar.sampling_rate
        distance = geometry.near_range + delay * SPEED_OF_LIGHT / 2
        closing_speed = _beam_doppler(geometry, distance, time) * SPEED_OF_LIGHT / (2 * radar.carrier_frequency)
        return cls(*flight.closest_approach(flight.point(time, distance, float(closing_speed)), time))


def simulate(
    radar: Radar,
    geometry: Geometry,
    shape: tuple[int, int],
    targets: Sequence[Target],
    *,
    snr_db: float | None = None,
    bits: int | None = None,
    seed: int = 0,
) -> Raw:
    """Raw echoes of `shape` (lines, samples).

    The beam is that of a uniformly lit antenna if the radar has an `antenna_length`; otherwise it is flat
    over 0.86 of the PRF. `snr_db` adds noise that far below an echo of amplitude 1, in each raw sample.
    `bits` (1 to 8) quantises I and Q; the result's line gain restores the scale.
    """
    lines, samples = whole("lines", shape[0], 1, MOST_LINES), whole("samples", shape[1], 1, MOST_SAMPLES)
    noise = 0.0 if snr_db is None else 10 ** (-within("snr_db", snr_db, -100, 200) / 10)
    bits = None if bits is None else whole("bits", bits, 1, 8)
    random = np.random.default_rng(whole("seed", seed, 0, 1 << 53))
    require_memory((10 * samples + 200) * lines, "the simulation", "ask for fewer lines or samples")
    if geometry.doppler_centroid is None:
        geometry = replace(geometry, doppler_centroid=0.0)
    raw = Raw(np.zeros((lines, samples), np.complex64), radar, geometry)

    flight, times = Flight(geometry), np.arange(lines) / radar.prf
    path = flight.position(times)[:, None], flight.velocity(times)[:, None]
    for group in pieces(len(targets), max(1, GROUP_PULSES // lines)):
        points = np.array([flight.point(target.azimuth_time, target.slant_range) for target in targets[group]])
        own = np.array([target.amplitude * np.exp(1j * target.phase) for target in targets[group]])
        _add_echoes(raw, points - path[0], path[1], own)
    if noise:
        add_noise(raw.data, noise, random)
    if bits is None:
        return raw
    codes, bias, step = quantise(raw.data, bits, random)
    return replace(raw, data=codes, bias=complex(bias, bias), line_gain_db=np.full(lines, 20 * np.log10(step)))


def _add_echoes(raw: Raw, sight: Floats, velocity: Floats, own: Complexes) -> None:
    """`sight` runs from the antenna to each target, `(line, target, 3)`."""
    radar, distance = raw.radar, np.linalg.norm(sight, axis=-1)
    cycles_per_metre = 2 * radar.carrier_frequency / SPEED_OF_LIGHT
    doppler = cycles_per_metre * (sight * velocity).sum(axis=-1) / distance

    # The beam meets each target at one range, which sets that target's centroid.
    times, seen = np.arange(len(sight))[:, None] / radar.prf, np.clip(distance, raw.geometry.near_range, raw.far_range)
    meeting = np.abs(doppler - _beam_doppler(raw.geometry, seen, times)).argmin(axis=0)[None]
    off_beam = doppler - _beam_doppler(raw.geometry, np.take_along_axis(seen, meeting, axis=0), times)
    if radar.antenna_length is None:
        slope = np.clip((np.abs(off_beam) / radar.prf - FLAT_BEAM / 2) / FLAT_BEAM_EDGE, 0, 1)
        gain = (1 + np.cos(np.pi * slope)) / 2
    else:
        lobes = radar.antenna_length * off_beam / (2 * np.linalg.norm(velocity, axis=-1))
        gain = np.sinc(lobes) ** 2 * (np.abs(lobes) < PATTERN_NULLS)

    amplitudes = own * gain * np.exp(-2j * np.pi * (cycles_per_metre * distance % 1))
    starts = 2 * (distance - raw.geometry.near_range) / SPEED_OF_LIGHT * radar.sampling_rate
    pulse = radar.pulse_duration * radar.sampling_rate, radar.chirp_rate / radar.sampling_rate**2

    def work(lines: slice) -> None:
        add_pulses(raw.data[lines], starts[lines], amplitudes[lines], *pulse)

    share(pieces(len(starts), 32), [work] * thread_count())


def _beam_doppler(geometry: Geometry, distance: Values, time: Values) -> Values:
    terms, since = np.ravel(geometry.doppler_centroid or 0.0), time - geometry.doppler_time
    drift = since * np.polyval(np.ravel(geometry.doppler_drift or 0.0)[::-1], since)
    return np.polyval(terms[::-1], distance - geometry.near_range) + drift
