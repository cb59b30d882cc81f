"""Describes the dechirped sweeps of a frequency-modulated continuous-wave (FMCW) radar as phase history.

A sweep's sample at time t was sent at the frequency f_c + K·(t − T/2), so a sweep is phase history as it stands. The
antenna's motion during the sweep and the residual video phase are terms of `Vectors`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpusar.backends.line_steps import Correct
from gpusar.backends.protocol import Backend
from gpusar.core.antennas import Antennas
from gpusar.core.arrays import Complexes, Floats, as_pairs
from gpusar.core.echoes import Echoes, sample_runs
from gpusar.core.ground import Ground
from gpusar.core.measured_track import MeasuredTrack
from gpusar.core.phase_history import Dwell, PhaseHistory, Vectors
from gpusar.core.radar import HALF_POWER, RADAR_BOUNDS, SPEED_OF_LIGHT
from gpusar.core.transposed import TransposedEchoes
from gpusar.files.toml_tables import Table
from gpusar.io.assembly import channel_setting, per_line
from gpusar.io.scene.settings import GROUND_KEYS, TRACK_KEYS, parse_bias, parse_time, refuse_other_keys
from gpusar.io.scene.sweep_files import SampleStream
from gpusar.io.scene.tracks import read_ground, read_track
from gpusar.runtime.errors import InputError, one_of, within

_KEYS = (
    *("waveform", "sweep", "carrier_frequency", "sampling_rate", "chirp_rate", "pulse_duration", "prf"),
    *("antenna_length", "range_offset", "velocity", "doppler_centroid", "look_side", "ellipsoid", "stop_and_go"),
    *("channels", "line_gain_db", "line_times", "bias", "swap_iq", "conjugate", "start_time", "transpose"),
    *TRACK_KEYS,
    *GROUND_KEYS,
)
_BOUNDS = RADAR_BOUNDS | {
    "carrier_frequency": (1e7, 1e12, "Hz", "5.8e9"),
    "sampling_rate": (1e3, 1e11, "Hz", "2e6"),
    "pulse_duration": (1e-7, 10.0, "s", "1e-3"),
    "prf": (1e-3, 1e6, "Hz", "500.0"),
    "antenna_length": (1e-4, 1e2, "m", "0.1"),
}
LEAST_TIME_BANDWIDTH = 100.0


@dataclass(frozen=True)
class _Sweep:
    carrier_frequency: float
    sampling_rate: float
    chirp_rate: float
    pulse_duration: float

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "_Sweep":
        Table("radar", settings).require(*cls.__dataclass_fields__)
        sweep = cls(*(within(name, settings[name], *_BOUNDS[name]) for name in cls.__dataclass_fields__))
        bandwidth = abs(sweep.chirp_rate) * sweep.pulse_duration
        if not (LEAST_TIME_BANDWIDTH / sweep.pulse_duration < bandwidth < 2 * sweep.carrier_frequency):
            raise InputError(
                f"a sweep of |chirp_rate| × pulse_duration = {bandwidth:g} Hz is impossible at carrier_frequency = "
                f"{sweep.carrier_frequency:g} Hz; give them in Hz/s, s and Hz"
            )
        return sweep

    @property
    def samples(self) -> float:
        return self.pulse_duration * self.sampling_rate


@dataclass(frozen=True, eq=False)
class _Lines:
    """The lines of a recording, with all that makes their samples those of the signal model."""

    echoes: Echoes
    time: Floats  # of the start of each line's sweep, s
    lateness: Floats  # of each line's first sample after that, in samples
    gain: Complexes
    bias: complex
    swap_iq: bool
    conjugate: bool
    is_real: bool


def fmcw_history(source: Echoes | SampleStream, settings: Mapping[str, Any], notes: list[str]) -> PhaseHistory:
    if "near_range" in settings:
        notes.append("FMCW needs no near_range, so it is ignored; range_offset gives the delay of cables")
    refuse_other_keys(settings, (*_KEYS, "near_range"), "an FMCW radar")
    if isinstance(source, SampleStream) and source.rate:
        if abs(settings.get("sampling_rate", source.rate) / source.rate - 1) > 0.01:
            notes.append(f"took sampling_rate as it is given, although the sound file states {source.rate:g} Hz")
        settings = {"sampling_rate": source.rate, **settings}
    sweep = _Sweep.of(settings)
    is_triangular = one_of("sweep", settings.get("sweep", "sawtooth"), ("sawtooth", "triangular")) == "triangular"
    lines = _lines(source, settings, sweep, is_triangular, notes)
    runs = _runs(lines, sweep, is_triangular, notes)
    overhang = max(first + count for _, first, count, _ in runs) / sweep.sampling_rate
    track, ground = _track(settings, lines.time, overhang, SPEED_OF_LIGHT / sweep.carrier_frequency, notes)
    names, count = channel_setting(settings), lines.echoes.shape[0]
    if names and not len(set(names)) == len(names) == count:
        raise InputError(f"channels is {names}, but the data have {count}; name each one once")
    side = settings.get("look_side")
    return PhaseHistory(
        parts=[[_vectors(lines, channel, run, sweep, track, settings) for run in runs] for channel in range(count)],
        ground=ground,
        channels=tuple(names) or tuple(map(str, range(count))),
        start_time=parse_time(settings.get("start_time")),
        notes=tuple(notes),
        look_side=side and one_of("look_side", side, ("right", "left")),
        facts={"waveform": "FMCW, triangular" if is_triangular else "FMCW"},
    )


def _lines(
    source: Echoes | SampleStream, settings: Mapping[str, Any], sweep: _Sweep, is_triangular: bool, notes: list[str]
) -> _Lines:
    prf = within("prf", settings["prf"], *_BOUNDS["prf"]) if "prf" in settings else None
    if prf and sweep.pulse_duration * prf > 1 + 1e-6:
        raise InputError(
            f"a sweep of {sweep.pulse_duration:g} s outlasts the time between lines at prf = {prf:g} Hz; correct either"
        )
    echoes: Echoes
    if isinstance(source, SampleStream):
        both = is_triangular and (source.sync is not None or (prf or 0) * sweep.pulse_duration < 0.5 + 1e-6)
        samples = math.floor(sweep.samples * (1 + both) + 1e-6) - (source.sync is not None)
        echoes, starts, lateness = source.lines(prf and sweep.sampling_rate / prf, samples, notes)
        time = (starts - starts[0]) / sweep.sampling_rate
        if np.median(np.diff(time)) < 0.98 * sweep.pulse_duration * (1 + both):
            raise InputError(
                f"its sync rises every {np.median(np.diff(time)):.4g} s, sooner than the sweeps end; check pulse_duration"
            )
    else:
        echoes = TransposedEchoes(source) if settings.get("transpose") else source
        if (given := per_line(settings, "line_times", *echoes.shape[1:])) is None:
            Table("radar", settings).require("prf")
        time, lateness = np.arange(echoes.shape[1]) / (prf or 1) if given is None else given, np.zeros(echoes.shape[1])
    is_real, gain_db = (
        echoes.is_real or (isinstance(source, Echoes) and source.is_real),
        per_line(settings, "line_gain_db", *echoes.shape[1:]),
    )
    # A real signal has half of its amplitude at the beat frequency, and half at its mirror image.
    gain = (1 + is_real) * 10 ** ((np.zeros(time.size) if gain_db is None else gain_db) / 20)
    bias = parse_bias(settings.get("bias", "auto" if echoes.unsigned else 0.0))
    if isinstance(bias, str):
        one_of("bias", bias, ["auto"])
        bias = complex(
            *np.mean(
                [echoes.read(0, run).mean(axis=(0, 1), dtype=float) for run in sample_runs(time.size, 16, 8)], axis=0
            )
        )
        notes.append(
            f"subtracted a measured bias of {bias.real:.6g}" + f" from I and {bias.imag:.6g} from Q" * (not is_real)
        )
    swap_iq, conjugate = (bool(settings.get(key)) and not is_real for key in ("swap_iq", "conjugate"))
    return _Lines(
        echoes,
        time,
        lateness,
        gain.astype(complex),
        (bias or 0j).real if is_real else bias or 0j,
        swap_iq,
        conjugate,
        is_real,
    )


def _runs(lines: _Lines, sweep: _Sweep, is_triangular: bool, notes: list[str]) -> list[tuple[slice, int, int, float]]:
    """Return each kind of sweep: its lines, its first sample in them, its samples, and the sign of its chirp rate."""
    width, count = lines.echoes.shape[2], math.floor(sweep.samples + 1e-6)
    if count < 4:
        raise InputError(
            f"a sweep has only {sweep.samples:.3g} samples; give sampling_rate in Hz and pulse_duration in s"
        )
    runs = [(slice(0, None, 1), 0, min(count, width), 1.0)]
    if is_triangular and width > 1.5 * sweep.samples:
        second = math.ceil(sweep.samples - 1e-6)
        runs.append((slice(0, None, 1), second, min(math.floor(2 * sweep.samples + 1e-6), width) - second, -1.0))
    elif is_triangular:
        runs = [(slice(first, None, 2), 0, runs[0][2], 1.0 - 2 * first) for first in (0, 1)]
    if (extra := width - runs[-1][1] - runs[-1][2]) > 1:
        notes.append(
            f"left out the last {extra} samples of each line, which come after the sweep; check pulse_duration"
        )
    elif width < 0.5 * count:
        notes.append(
            f"a line holds only {width} of the sweep's {count} samples; check that the array is (line, sample)"
        )
    return runs


def _track(
    settings: Mapping[str, Any], times: Floats, overhang: float, wavelength: float, notes: list[str]
) -> tuple[MeasuredTrack, Ground]:
    if "track" in settings:
        if "velocity" in settings:
            notes.append("the track gives the speed, so velocity is ignored")
        return read_track(settings, times, overhang, wavelength, notes)
    if "velocity" not in settings:
        raise InputError("[geometry] has neither track nor velocity; give one of them")
    speed, ends = within("velocity", settings["velocity"], 1e-6, 5e4, "m/s", "0.1"), np.array([0, times[-1] + overhang])
    notes.append("took the track as the x axis, from x = 0 at the first line; y is negative to its right")
    return MeasuredTrack(ends, np.multiply.outer(ends, [[speed, 0, 0]] * 2)), read_ground(settings)


def _vectors(
    lines: _Lines,
    channel: int,
    run: tuple[slice, int, int, float],
    sweep: _Sweep,
    track: MeasuredTrack,
    settings: Mapping[str, Any],
) -> Vectors:
    rows, first, count, sign = run
    rate, interval = sign * sweep.chirp_rate, 1 / sweep.sampling_rate
    middle = (first + lines.lateness[rows] + (count - 1) / 2) * interval  # from the start of the line
    carriers = sweep.carrier_frequency + rate * (
        middle - (sweep.pulse_duration if first else 0) - sweep.pulse_duration / 2
    )
    is_moving = not settings.get("stop_and_go", False)
    time = lines.time[rows] + middle * is_moving
    (transmit, receive), velocity = track.state(time).swapaxes(0, 1), track.midpoints(time, 1)
    # The cables' delay adds to every range, in the residual video phase too.
    cables = within("range_offset", settings.get("range_offset", 0.0), -1e5, 1e5, "m", "0.5")
    antennas = Antennas.of(transmit, receive, velocity, -cables, coupling=is_moving * float(carriers.mean()) / rate)
    carriers = carriers - 2 * rate * cables / SPEED_OF_LIGHT
    gain = lines.gain[rows] * np.exp(4j * np.pi * rate * (cables / SPEED_OF_LIGHT) ** 2)

    def read(backend: Backend, pulses: slice) -> Complexes:
        wanted = range(lines.time.size)[rows][pulses]
        values = backend.xp.empty((wanted[-1] + 1 - wanted[0], count), np.complex64)
        lines.echoes.fetch_to(backend, channel, pairs := as_pairs(values), wanted[0], first)
        if lines.swap_iq:
            pairs[...] = pairs[..., ::-1].copy()
        values -= np.complex64(lines.bias)
        values = values[:: wanted.step, :: 1 if rate > 0 else -1].copy()
        backend.apply(Correct(q_gain=-1.0 if lines.conjugate else 1.0, line_gain=gain[pulses]), values)
        return values

    step = abs(rate) * interval
    vectors = Vectors(
        read=read,
        samples=count,
        antennas=antennas,
        first_frequency=carriers - step * (count - 1) / 2,
        step=np.full(time.size, step),
        span=(0.0, SPEED_OF_LIGHT / (2 * step) / (1 + lines.is_real)),
        time=time,
        video_rate=rate,
    )
    return _with_beam(vectors, track, settings, float(lines.time[-1]))


def _with_beam(vectors: Vectors, track: MeasuredTrack, settings: Mapping[str, Any], duration: float) -> Vectors:
    """Give the pulses a beam. Its places are the Doppler frequencies that the mean speed would cause."""
    velocity = vectors.antennas.velocity
    speed, wavelength = float(np.linalg.norm(velocity, axis=1).mean()), SPEED_OF_LIGHT / vectors.carrier
    heading = np.tile(track.reference(duration).velocity, (len(velocity), 1)) if track.is_strip(duration) else velocity
    beam = 2 * speed / wavelength * heading / np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-30)
    most = 2 * speed / wavelength
    centroid = within("doppler_centroid", settings.get("doppler_centroid", 0.0), -most, most, "Hz", "0")
    null = None
    if "antenna_length" in settings:
        null = 2 * speed / within("antenna_length", settings["antenna_length"], *_BOUNDS["antenna_length"])
    dwell = Dwell(lambda _: (centroid, HALF_POWER * null if null else math.inf), null, is_doppler=True)
    return replace(vectors, antennas=vectors.antennas.with_beam(0.0, beam), dwell=dwell)
