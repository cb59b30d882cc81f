"""Builds a `Raw` from a reader's `Recording` and the user's settings, cut to the lines and samples asked for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.core.acquisition import Acquisition, Burst, cut_bursts
from gpusar.core.arrays import Floats
from gpusar.core.echoes import CutEchoes, checked_shape
from gpusar.core.ground import Ground
from gpusar.core.orbit import Orbit
from gpusar.core.radar import Radar
from gpusar.core.raw import Raw, checked_gains, checked_times
from gpusar.core.transposed import TransposedEchoes
from gpusar.design.scene_settings import from_sensor
from gpusar.files.inputs import first_bytes, reading
from gpusar.files.members import Archive, Member, member_of_file
from gpusar.files.toml_tables import Table
from gpusar.io.readers.base import Recording, chosen_channels
from gpusar.io.readers.esa_orbits import OrbitFile, orbit_in_folder
from gpusar.io.readers.orbit_files import read_orbit_member
from gpusar.io.readers.state_vectors import StateVectors, second_of_day
from gpusar.io.scene.ancillary import read_line_values
from gpusar.io.scene.bursts import build_scan, read_bursts
from gpusar.io.scene.settings import (
    CPHD_KEYS,
    FMCW_KEYS,
    GEOMETRY_KEYS,
    RADAR_KEYS,
    TRACK_KEYS,
    is_fmcw,
    missing_radar_keys,
    parse_bias,
    parse_time,
    read_geometry,
    read_radar,
    resolve_doppler_drift,
)
from gpusar.io.selection import burst_lines
from gpusar.runtime.errors import InputError, Remark, finite, naming_file, within


def assemble(
    recording: Recording, given: Mapping[str, Any], files: Sequence[Path], lines: slice, samples: slice
) -> Raw:
    notes = list(recording.notes)
    if not recording.acquisition.swath and (misplaced := given.keys() & {"swath", "aux_cal"}):
        raise InputError(f"{min(misplaced)} is for Sentinel-1 data, which this is not; leave it out")
    if foreign := [
        key for key in (*FMCW_KEYS[1:], *CPHD_KEYS, *(TRACK_KEYS[1:] * ("track" not in given))) if key in given
    ]:
        raise InputError(
            f"{foreign[0]} is for an FMCW radar, a CPHD or a measured track, which this is not; leave it out"
        )
    if is_fmcw(given):
        raise InputError(
            'waveform = "fmcw" changes how the samples are opened; put it under [radar] of a scene description'
        )
    acquisition = recording.acquisition
    acquisition = replace(acquisition, stop_and_go=given.get("stop_and_go", acquisition.stop_and_go))
    if given.get("transpose"):
        if acquisition.mission:
            raise InputError("a mission's format fixes the order of its lines and samples; remove transpose")
        recording = replace(recording, echoes=TransposedEchoes(recording.echoes))
    _, count, width = checked_shape(recording.echoes.shape)
    settings = {key: value for key, value in recording.settings.items() if value is not None} | dict(given)
    if acquisition.decoded:  # The reader has already applied these settings.
        settings |= {
            "channels": chosen_channels(recording.settings["channels"], given),
            "bias": 0.0,
            "balance_iq": False,
        }
    bursts = _bursts(recording, settings, notes)
    settings, nominal_velocity = from_sensor(settings, notes)
    if acquisition.mission and (lacking := missing_radar_keys(settings)):
        causes = "".join(f"{note}; " for note in recording.malformed)
        raise InputError(f"{causes}it does not give its {', '.join(lacking)}; add --set {lacking[0]}=VALUE")
    radar = read_radar(_table("radar", RADAR_KEYS, settings))
    lines, samples = checked_cut("lines", lines, count), checked_cut("samples", samples, width)
    if "burst_range" in settings:
        lines = burst_lines(bursts, settings["burst_range"], lines)
    gains, times = (per_line(settings, key, count, width) for key in ("line_gain_db", "line_times"))
    if bursts:
        bursts, kept, skipped = cut_bursts(bursts, lines, samples, radar.range_spacing)
        lines = lines if lines == slice(0, count) and kept.start == 0 else kept
        duration = bursts[-1].last_time
        acquisition = replace(acquisition, scan=build_scan(bursts, recording.pulse_stretches, radar, settings))
    elif times is None:
        skipped, duration = lines.start / radar.prf, (lines.stop - 1 - lines.start) / radar.prf
    else:
        skipped = times[lines.start] - times[0]
        duration = times[lines.stop - 1] - times[lines.start]
    if "channel_delays" in settings:
        acquisition = replace(acquisition, channel_delays=_delays(settings["channel_delays"], recording, radar.prf))

    start = parse_time(settings.get("start_time"))
    recording = replace(recording, velocity=recording.velocity or nominal_velocity)
    is_guess = recording.needs_orbit and "velocity" not in settings
    if "track" in settings:
        line_times = np.arange(count) / radar.prf if times is None else times
        acquisition, orbit = _on_track(acquisition, settings, radar, line_times, lines, width, notes)
        is_guess = False
    else:
        orbit = _choose_orbit(recording, settings, start, skipped, duration, notes)
        acquisition = replace(acquisition, ground=_ground_under(orbit, settings))
    if settings.get("conjugate"):  # Exchanging I and Q conjugates a sample, and turns it by 90°.
        bias = parse_bias(settings.get("bias"))
        settings["swap_iq"] = not settings.get("swap_iq", False)
        settings["bias"] = complex(bias.imag, bias.real) if isinstance(bias, complex) else bias
        acquisition = replace(acquisition, scale=-1j * acquisition.scale)
    geometry_table = _table("geometry", GEOMETRY_KEYS, settings)
    geometry = read_geometry(geometry_table, orbit).moved(skipped, samples.start * radar.range_spacing)
    echoes = recording.echoes
    if (shape := (lines.stop - lines.start, samples.stop - samples.start)) != (count, width):
        echoes, common = CutEchoes(echoes, lines, samples), acquisition.common_samples
        acquisition = replace(
            acquisition,
            common_samples=common and (common[0] - samples.start, common[1] - samples.start),
            pulse_offsets=None if acquisition.pulse_offsets is None else acquisition.pulse_offsets[:, lines],
        )
        notes.append(Remark(f"cut to lines {lines.start}:{lines.stop} and samples {samples.start}:{samples.stop}"))
    named = [value for key, value in settings.items() if isinstance(value, Path) and key != "aux_cal"]
    return Raw(
        echoes,
        radar,
        resolve_doppler_drift(geometry_table, geometry, radar, duration + 1 / radar.prf, shape[1]),
        line_gain_db=None if gains is None else gains[lines],
        line_times=None if times is None else times[lines],
        bias=parse_bias(settings.get("bias")),
        swap_iq=settings.get("swap_iq", False),
        balance_iq=settings.get("balance_iq"),
        channels=channel_setting(settings),
        start_time=start and start + timedelta(seconds=float(skipped)),
        notes=tuple(notes),
        files=tuple(dict.fromkeys([*files, *recording.files, *named])),
        acquisition=replace(
            acquisition, measure_gain=_is_auto(settings.get("line_gain_db")), lacks_orbit=is_guess and not orbit
        ),
    )


def channel_setting(settings: Mapping[str, Any]) -> list[str]:
    names = settings.get("channels", [])
    return Table("data", {"channels": list(names) if isinstance(names, tuple) else names}).texts("channels")


def _bursts(recording: Recording, settings: dict[str, Any], notes: list[str]) -> Sequence[Burst]:
    """Returns the scene's bursts, if any. If `settings` lacks a PRF or near range, it gets the nearest beam's."""
    if not (bursts := recording.bursts or read_bursts(settings, recording.echoes.shape, notes)):
        return ()
    if "line_times" in settings or _is_auto(settings.get("line_gain_db")):
        raise InputError('bursts have their own times and levels; remove line_times, and line_gain_db = "auto"')
    nearest = min(bursts, key=lambda burst: burst.near_range)
    shift = settings.setdefault("near_range", nearest.near_range) - nearest.near_range
    settings.setdefault("prf", nearest.prf)
    return [replace(burst, near_range=burst.near_range + shift) for burst in bursts] if recording.bursts else bursts


def _delays(value: object, recording: Recording, prf: float) -> tuple[float, ...]:
    if not isinstance(value, list | tuple) or len(value) != recording.echoes.shape[0]:
        raise InputError(f"channel_delays = {value!r} is not understood; give one in s for each channel, in brackets")
    return tuple(within("channel_delays", delay, -1 / prf, 1 / prf, "s", f"{0.5 / prf:.3g}") for delay in value)


def _table(name: str, keys: Sequence[str], settings: Mapping[str, Any]) -> Table:
    return Table(name, {key: value for key, value in settings.items() if key in keys})


def checked_cut(name: str, run: slice, count: int) -> slice:
    """Returns the slice with both ends given. Negative ends count from the end, as in Python."""
    start, stop = run.start or 0, count if run.stop is None else run.stop
    start, stop = start + count * (start < 0), stop + count * (stop < 0)
    if not 0 <= start < stop <= count:
        raise InputError(f"{name} {start}:{stop} are asked for, but it has 0:{count}; give a range within that")
    return slice(start, stop)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


def per_line(settings: Mapping[str, Any], key: str, count: int, width: int) -> Floats | None:
    if (value := settings.get(key)) is None or (key == "line_gain_db" and _is_auto(value)):
        return None
    check, word = (checked_gains, "gain") if key == "line_gain_db" else (checked_times, "time")
    if isinstance(value, str):
        raise InputError(f"{key} = {value!r} is not understood; give a file of one number for each line")
    with naming_file(value if isinstance(value, Path) else None):
        numbers = read_line_values(value, word) if isinstance(value, Path) else value
        if np.size(numbers) == width != count:
            raise InputError(
                f"{key} has {width} numbers for {count} lines of {width} samples, so the array seems to be transposed; "
                f"add --set transpose={'false' if settings.get('transpose') else 'true'}"
            )
        return check(numbers, count)


def _ground_under(orbit: Orbit | None, settings: dict[str, Any]) -> Ground | None:
    """Return the ground of a smooth track if the scene says more of it than its height."""
    if not settings.keys() & {"origin", "dem", "geoid"}:
        return None
    from gpusar.io.scene.tracks import read_ground

    ground = read_ground(settings)
    if orbit and ground.frame:
        settings["terrain_height"] = ground.frame.place[2] + ground.height
    return replace(ground, is_curved=bool(orbit and ground.frame))


def _on_track(
    acquisition: Acquisition,
    settings: dict[str, Any],
    radar: Radar,
    line_times: Floats,
    lines: slice,
    width: int,
    notes: list[str],
) -> tuple[Acquisition, Orbit | None]:
    """Read a measured track. The geometry's velocity, or its orbit if the track has a place on Earth, is its line."""
    from gpusar.io.scene.tracks import read_track

    if acquisition.scan or "orbit" in settings:
        raise InputError("a track replaces the orbit, and is for echoes that are not in bursts; remove one of them")
    Table("geometry", settings).require("near_range")
    times, far = line_times[lines], finite("near_range", settings["near_range"]) + width * radar.range_spacing
    track, ground = read_track(settings, times, 0.0, radar.wavelength, notes)
    track, duration = replace(track, time=track.time - times[0]), float(times[-1] - times[0])
    some = track.times_within(duration)
    speed, height = (
        float(np.linalg.norm(track.midpoints(some, 1), axis=1).mean()),
        float(ground.clearance(track.midpoints(some)).min()),
    )
    with naming_file(settings["track"] if isinstance(settings["track"], Path) else None):
        if speed * duration < 0.5 * math.sqrt(radar.wavelength * far):
            raise InputError(
                f"it moves only {speed * duration:.3g} m during the echoes, which is too little to focus "
                f"at {far:.0f} m; give it in m and s"
            )
        if not (-1 < height < far or ground.dem):
            raise InputError(
                f"it is {height:.0f} m above the ground, and the ranges end at {far:.0f} m; "
                "give it in m, and check terrain_height"
            )
    if "velocity" in settings:
        notes.append(f"the track gives the speed, {speed:.4g} m/s, so velocity is ignored")
    line, orbit = track.reference(duration), None
    settings["velocity"] = line.speed if (is_strip := track.is_strip(duration)) else speed
    if is_strip and (frame := ground.frame) and "look_side" in settings:
        epochs = np.linspace(-1, 1, 5) * (duration / 2 + 3 * far / line.speed) + duration / 2
        orbit = Orbit(epochs, frame.to_fixed(line.at(epochs)), np.tile(line.velocity @ frame.axes, (5, 1)))
        settings["terrain_height"] = frame.place[2] + ground.height
        del settings["velocity"]
    return replace(acquisition, track=track, ground=ground), orbit


def _only_file(path: Path) -> Member:
    """Returns a file, or the one file that it holds packed, which is how ESA hands out its orbits."""
    archive = Archive.at(path)
    return archive.members[0] if archive and len(archive.members) == 1 else member_of_file(path)


def _choose_orbit(
    recording: Recording,
    settings: dict[str, Any],
    start: datetime | None,
    skipped: float,
    duration: float,
    notes: list[str],
) -> Orbit | None:
    """Returns the user's orbit, or else the product's, with times counted from the first line that is kept.

    If there is no orbit, `settings` gets the reader's effective velocity unless the user gave one.
    """
    source, mission = settings.get("orbit"), recording.acquisition.mission
    first_line = start and start + timedelta(seconds=skipped)
    try:
        if isinstance(path := source, Path):
            if path.is_dir():
                path = settings["orbit"] = orbit_in_folder(path, mission, first_line, duration)
                notes.append(Remark(f"took the orbit file {path.name}"))
            first_bytes(path, 1)
            with reading(path, "state vectors"):
                source = read_orbit_member(_only_file(path), notes)
            if isinstance(source, OrbitFile):
                with naming_file(path):
                    return source.around(first_line, duration, mission, notes).orbit(first_line, duration)
        elif source is None and recording.orbit:
            with reading(None, "state vectors"):
                source = recording.orbit(notes)
        if isinstance(source, Orbit):
            begins_after_scene = source.time[0] > duration + skipped
            if start and begins_after_scene and source.time[0] < second_of_day(start) < source.time[-1]:
                notes.append("took the orbit's times as seconds of the day")
                skipped += second_of_day(start)
            return replace(source, time=source.time - skipped)
        if isinstance(source, StateVectors):
            return source.orbit(first_line, duration)
    except InputError as error:
        if "orbit" in settings or "velocity" not in settings:
            raise
        notes.append(f"focused on a straight track, since {error.args[0].partition('; give')[0]}")
        return None
    if source is not None:
        raise InputError(f"orbit = {source!r} is not understood; give a file of state vectors")
    if "velocity" not in settings and recording.velocity:
        settings["velocity"] = recording.velocity
        remedy = "focusing needs --orbit" if recording.needs_orbit else "--autofocus measures it"
        notes.append(f"there is no orbit, so took an effective velocity of {recording.velocity:.1f} m/s; {remedy}")
    elif "velocity" not in settings and recording.acquisition.mission:
        raise InputError("it comes without an orbit; give one with --orbit, or an effective velocity with --velocity")
    return None
