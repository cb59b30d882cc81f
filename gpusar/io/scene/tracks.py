"""Reads a measured track, moves it to the antennas, and checks that it can belong to the echoes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.core.arrays import Floats
from gpusar.core.ellipsoid import Ellipsoid
from gpusar.core.ground import Ground, LocalFrame, east_north_up
from gpusar.core.measured_track import MeasuredTrack
from gpusar.files.spreadsheet import Sheet, read_sheet
from gpusar.files.timestamps import parse_timestamps
from gpusar.files.toml_tables import Table
from gpusar.io.scene.ancillary import DAY, TIME_NAMES, timestamps_of
from gpusar.io.scene.settings import parse_time, read_ellipsoid
from gpusar.runtime.errors import InputError, finite, naming_file, within

KIND = "a track, with the columns time,x,y,z or time,lat,lon,height"
_LOCAL = {
    "x": ("east", "easting", "e", "pos x", "position x", "x pos", "ecef x"),
    "y": ("north", "northing", "n", "pos y", "position y", "y pos", "ecef y"),
    "z": ("up", "u", "pos z", "position z", "z pos", "ecef z", "height", "altitude", "alt", "h"),
}
_GEODETIC = {
    "lat": ("latitude",),
    "lon": ("longitude", "long", "lng"),
    "height": ("ellipsoidal height", "ellipsoid height", "height above ellipsoid", "hae", "altitude", "alt", "h"),
}
_ATTITUDE = {"roll": (), "pitch": (), "heading": ("yaw", "true heading")}
FASTEST = 9e3  # m/s. No orbit of the Earth that a radar uses is faster.
FASTEST_IN_AIR, TOP_OF_AIR = 2e3, 1e5  # m/s and m
SHORT_PATH = 20  # wavelengths. A shorter track may be in km, or its times in ms.
LONG_STEP = 200  # wavelengths between lines. A track with longer steps may be in mm.
SPLINE_REACH = 24  # rows, beyond which a spline has forgotten even a row that lies on the other side of the Earth
HARDEST_TURN = 50.0  # m/s²
HIGHEST_LOCAL_Z = 1e5  # m. A track with a larger z, at a planet's radius from its origin, is Earth-fixed.
LONG_GAP = 5  # usual intervals of the log
NOISY = 1 / 16  # wavelengths RMS, which is 45° of two-way phase


@dataclass(frozen=True, eq=False)
class _Log:
    time: Floats | None
    places: Floats  # `(row, 3)`: m, or latitude and longitude in degrees and height in m
    is_geodetic: bool = False
    is_earth_fixed: bool = False  # whether its headings say so
    attitude: Mapping[str, Floats] = field(default_factory=dict)  # those of roll, pitch and heading it has, degrees


def read_ground(settings: Mapping[str, Any], frame: LocalFrame | None = None) -> Ground:
    """Return the ground that the keys origin, terrain_height, dem and geoid describe. `frame` is the default origin."""
    ellipsoid, geoid, dem = read_ellipsoid(Table("geometry", settings)), settings.get("geoid"), settings.get("dem")
    if (origin := settings.get("origin")) is not None:
        if not isinstance(origin, list | tuple | np.ndarray) or len(origin) not in (2, 3):
            raise InputError(
                f"origin = {origin!r} is not understood; give [latitude, longitude, height] in degrees and m"
            )
        latitude = within("the origin's latitude", origin[0], -90, 90, "degrees", "48.08")
        longitude = within("the origin's longitude", origin[1], -360, 360, "degrees", "11.28")
        height = within("the origin's height", (*origin, 0.0)[2], -2e4, 3e4, "m", "620.0")
        frame = LocalFrame.at(np.radians(latitude), np.radians(longitude), height, ellipsoid)
    if geoid is not None and dem is None:
        raise InputError("geoid is the datum of a DEM, and there is none; give dem too, or remove geoid")
    if not isinstance(dem, Path | None):
        raise InputError(f"dem = {dem!r} is not understood; give a raster of heights")
    height = within("terrain_height", settings.get("terrain_height", 0.0), -2e4, 3e4, "m", "250.0")
    return Ground(frame, height, dem=dem, geoid=geoid)


def read_track(
    settings: Mapping[str, Any],
    line_times: Floats,
    overhang: float,
    wavelength: float,
    notes: list[str],
    *,
    can_cut: bool = True,
) -> tuple[MeasuredTrack, Ground]:
    """Return the antennas' track and the ground in its frame. The echoes end `overhang` s after their last line.

    `can_cut` tells whether `line_times` are those that --lines keeps, so that it cures a track that is too short.
    """
    source, start = settings["track"], parse_time(settings.get("start_time"))
    with naming_file(source if isinstance(source, Path) else None):
        log = _read_log(source, start, notes) if isinstance(source, Path) else _given(source)
        log = _in_order(log, line_times, finite("track_time_offset", settings.get("track_time_offset", 0.0)), notes)
        assert log.time is not None
        _check_times(log.time, line_times, overhang, can_cut, notes)
        positions, level, ground = _in_frame(log, settings, notes)
        track = MeasuredTrack(log.time, np.stack([positions, positions], axis=1))
        _check_speed(track, line_times, notes)
        _check_extent(track, line_times, wavelength, notes)
        _check_smoothness(track, line_times, wavelength, notes)
        if (arms := _lever_arms(settings)).any():
            axes = _body_axes(_attitude(track, log, level, line_times, notes), level)
            track = replace(track, positions=track.positions + arms @ axes)
    return track, ground


def straight_track(
    settings: Mapping[str, Any], speed: float, duration: float, notes: list[str]
) -> tuple[MeasuredTrack, Ground]:
    """Return a track along the x axis, for a scene that gives only a velocity."""
    if "track_time_offset" in settings:
        raise InputError("track_time_offset is for the times of a track, and there is none; give track, or remove it")
    notes.append("took the track as the x axis, from x = 0 at the first line; y is negative to its right")
    ends = np.array([0.0, duration])
    arms = _lever_arms(settings) * [1, -1, -1]  # Forward, right and down are x, −y and −z.
    return MeasuredTrack(ends, np.outer(ends, [speed, 0, 0])[:, None] + arms), read_ground(settings)


def _given(values: Any) -> _Log:
    try:
        rows = np.array(values, np.float64)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] not in (3, 4) or not np.isfinite(rows).all():
        raise InputError("track is not understood; give its file, or finite rows of time, x, y and z")
    return _Log(rows[:, 0] if rows.shape[1] == 4 else None, rows[:, -3:])


def _read_log(path: Path, start: datetime | None, notes: list[str]) -> _Log:
    sheet = _with_header(read_sheet(path, KIND, notes))
    is_geodetic = sheet.find("lat", "latitude") is not None and (sheet.find("x", *_LOCAL["x"]) is None)
    names, units = (_GEODETIC, ("deg", "deg", "m")) if is_geodetic else (_LOCAL, ("m", "m", "m"))
    columns = [sheet.require([name, *others], ["time", *names]) for name, others in names.items()]
    found = {name: sheet.find(name, *others) for name, others in _ATTITUDE.items()}
    angles = {name: column for name, column in found.items() if column is not None}
    if is_geodetic and sheet.header[columns[2]].strip().lower().startswith("alt"):
        sheet.note("took its altitude as height above the ellipsoid, and not above the sea")
    return _Log(
        time=_times(sheet, [*columns, *angles.values()], start),
        places=sheet.converted(columns, units),
        is_geodetic=is_geodetic,
        is_earth_fixed=all("ecef" in sheet.header[column].lower() for column in columns),
        attitude={name: sheet.converted([column], ["deg"])[:, 0] for name, column in angles.items()},
    )


def _with_header(sheet: Sheet) -> Sheet:
    if sheet.header:
        return sheet
    if len(columns := sheet.unlabelled()) != 4:
        raise InputError("it has no header; start it with time,x,y,z or time,lat,lon,height")
    sheet.note("it has no header; took its columns as time,x,y,z")
    names = dict(zip(columns, ("time", *_LOCAL), strict=True))
    return replace(sheet, header=[names.get(column, "") for column in range(sheet.width)])


def _times(sheet: Sheet, others: list[int], start: datetime | None) -> Floats | None:
    """Return each row's time in s from the first line, or None if the table has only positions."""
    if stamps := timestamps_of(sheet):
        if start is None:
            raise InputError("its times are UTC, but the scene has no start_time; add that of the first line")
        midnight, seconds = parse_timestamps(*stamps)
        if midnight is None:
            midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
            seconds = np.unwrap(seconds, period=DAY) + (midnight - start).total_seconds()
            return seconds - DAY * np.round(np.median(seconds) / DAY)  # The log may begin on the day before.
        return seconds + (midnight - start).total_seconds()
    if set(sheet.unlabelled()) <= set(others):
        return None
    column = sheet.require([*TIME_NAMES, "seconds", "gps time"], ["time", *_LOCAL])
    return sheet.converted([column], ["s"])[:, 0]


def _in_order(log: _Log, line_times: Floats, offset: float, notes: list[str]) -> _Log:
    if log.time is None:
        if len(log.places) != line_times.size:
            raise InputError(
                f"it has {len(log.places)} rows and no times, for {line_times.size} lines; add a column time"
            )
        if offset:
            raise InputError("it has no times for track_time_offset to change; add a column time, or remove that key")
        notes.append("the track has no times; took one row for each line")
        return replace(log, time=line_times)
    _, kept = np.unique(np.column_stack([log.time, log.places]), axis=0, return_index=True)
    if not np.array_equal(kept, np.arange(len(log.time))):
        dropped = len(log.time) - kept.size
        notes.append("sorted the track by time" + f", and dropped {dropped} repeated rows" * bool(dropped))
    time = log.time[kept]
    if time.size < 2:
        raise InputError("it has only one position; give the antenna's path over all the echoes")
    if (twice := np.flatnonzero(np.diff(time) <= 0)).size:
        raise InputError(f"it has two positions at {time[twice[0]]:.9g} s; give its times with all their digits")
    attitude = {name: angles[kept] for name, angles in log.attitude.items()}
    return replace(log, time=time + offset, places=log.places[kept], attitude=attitude)


def _check_times(time: Floats, line_times: Floats, overhang: float, can_cut: bool, notes: list[str]) -> None:
    intervals, first, last = np.diff(time), float(line_times[0]), float(line_times[-1]) + overhang
    # A log may end up to one of its rows before the last echo does.
    usual = float(np.median(intervals))
    slack = min(1.001 * usual, max(0.1 * (last - first), overhang))
    if time[0] > first + slack / 2 or time[-1] < last - slack:
        is_long_enough = np.ptp(time) >= last - first
        remedy = "give track_time_offset, which is added to its times" if is_long_enough else "give all of it, in s"
        raise InputError(
            f"it covers {time[0]:.3f} s to {time[-1]:.3f} s, but the echoes last from {first:.3f} s to {last:.3f} s; "
            f"{remedy}{', or keep fewer lines with --lines' * can_cut}"
        )
    beyond = max(time[0] - first, line_times[-1] - time[-1])
    if beyond > 1.001 * np.ptp(line_times) / max(line_times.size - 1, 1):
        notes.append(f"the track misses {beyond:.3g} s at an end of the echoes, and is extrapolated there")
    during = intervals[(time[1:] > first) & (time[:-1] < last)]
    if during.size and during.max() > LONG_GAP * usual:
        notes.append(
            f"the track has a gap of {during.max():.3g} s, which is bridged by a spline; expect blur from there"
        )


def _is_earth_fixed(log: _Log, ellipsoid: Ellipsoid, notes: list[str]) -> bool:
    """Tell Earth-fixed x, y and z from local ones. Near the equator they look like those of a map projection."""
    if not np.abs(log.places).max() < 1e8:
        raise InputError("its positions are absurdly large; give x, y and z in m")
    radii = np.linalg.norm(log.places, axis=1) / ellipsoid.polar_radius
    if log.is_earth_fixed and radii.min() < 0.99:
        raise InputError("its Earth-fixed positions lie inside the Earth; give them in m, and remove rows with no fix")
    if log.is_earth_fixed or radii.min() < 0.99:
        return log.is_earth_fixed
    if np.abs(log.places[:, 2]).max() > HIGHEST_LOCAL_Z:
        notes.append("took the track's x, y and z as Earth-fixed, from their size")
        return True
    notes.append("took the track's x, y and z as east, north and up; name Earth-fixed ones ecef_x, ecef_y and ecef_z")
    return False


def _in_frame(log: _Log, settings: Mapping[str, Any], notes: list[str]) -> tuple[Floats, Floats, Ground]:
    """Return the positions in the local frame, the local east, north and up at each of them, and the ground."""
    ellipsoid: Ellipsoid = read_ellipsoid(Table("geometry", settings))
    if not log.is_geodetic:
        if not _is_earth_fixed(log, ellipsoid, notes):
            return log.places, np.eye(3), read_ground(settings)
        fixed = log.places
    else:
        for name, column, most in zip(_GEODETIC, log.places.T, (90, 360, 1e8), strict=True):
            if not np.abs(column).max() <= most:
                raise InputError(
                    f"its {name} reaches {np.abs(column).max():.9g}; give degrees and m, each in its own column"
                )
        fixed = ellipsoid.to_cartesian(np.radians(log.places[:, 0]), np.radians(log.places[:, 1]), log.places[:, 2])
    assert log.time is not None
    latitude, longitude, _ = ellipsoid.to_geodetic(fixed)
    under_first = ellipsoid.to_geodetic(np.array([np.interp(0.0, log.time, axis) for axis in fixed.T]))
    ground = read_ground(settings, LocalFrame.at(float(under_first[0]), float(under_first[1]), 0.0, ellipsoid))
    assert ground.frame is not None
    if "origin" not in settings:
        notes.append(f"took x as east and y as north of origin = {ground.frame.place_text}, under the first line")
    if not settings.keys() & {"origin", "terrain_height", "dem"}:
        notes.append("took the ground to lie on the ellipsoid; give terrain_height or dem if it does not")
    level = east_north_up(latitude, longitude) @ ground.frame.axes.T
    return ground.frame.to_local(fixed), level, replace(ground, is_curved=True)


def _rows(track: MeasuredTrack, line_times: Floats, margin: int) -> tuple[Floats, Floats]:
    """Return the times and positions of the rows during the echoes, and of so many more on each side."""
    first, stop = np.searchsorted(track.time, line_times[[0, -1]])
    rows = slice(max(first - margin, 0), stop + margin)
    return track.time[rows], track.positions[rows, 0]


def _check_speed(track: MeasuredTrack, line_times: Floats, notes: list[str]) -> None:
    time, positions = _rows(track, line_times, SPLINE_REACH)
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(time)
    is_in_air = 1 < np.median(positions[:, 2]) < TOP_OF_AIR
    if speeds.max() > FASTEST or (is_in_air and np.median(speeds) > FASTEST_IN_AIR):
        raise InputError(
            f"it moves at {speeds.max():.3g} m/s after {time[speeds.argmax()]:.3f} s; "
            "give it in m and s, and remove any row that has no fix"
        )
    # A logger that is quicker than its receiver repeats each fix. A rail that stops for each line is far slower.
    is_still = speeds == 0
    if np.count_nonzero(np.diff(is_still)) > 6 and is_still.mean() > 0.3 and speeds.mean() > 1:
        notes.append("the track repeats its positions between fixes, which blurs the image; keep one row for each fix")


def _check_extent(track: MeasuredTrack, line_times: Floats, wavelength: float, notes: list[str]) -> None:
    path = track.midpoints(np.linspace(line_times[0], line_times[-1], 257))
    extent = float(np.linalg.norm(np.ptp(path, axis=0)))
    # Degrees hardly change, but heights in m beside them may.
    level = path[:, :2]
    progress, wandering = np.linalg.norm(level[-1] - level[0]), np.linalg.norm(np.diff(level, axis=0), axis=1).sum()
    if 1 < np.abs(level).max() <= 360 and 1e-9 < progress <= wandering < min(wavelength, 4 * progress):
        extent = float(wandering)
    if extent < wavelength:
        raise InputError(
            f"it moves only {extent:.3g} m during the echoes, which is less than a wavelength; give it in m and s, "
            "and name its columns lat and lon if they are degrees"
        )
    step = np.linalg.norm(np.diff(path, axis=0), axis=1).sum() / (line_times.size - 1)
    if extent < SHORT_PATH * wavelength:
        notes.append(f"the track spans only {extent:.3g} m, so it resolves little; check that it is in m and s")
    elif step > LONG_STEP * wavelength:
        notes.append(f"the track moves {step:.3g} m between lines, so targets repeat; check that it is in m and s")


def _check_smoothness(track: MeasuredTrack, line_times: Floats, wavelength: float, notes: list[str]) -> None:
    time, positions = _rows(track, line_times, 1)
    if len(time) <= 16:
        return
    intervals = np.diff(time)
    turns = np.linalg.norm(np.diff(np.diff(positions, axis=0) / intervals[:, None], axis=0), axis=1)  # m/s
    worst, interval = int(turns.argmax()), np.median(intervals)
    if turns[worst] > max(20 * np.median(turns), HARDEST_TURN * interval, wavelength / interval):
        notes.append(f"the track jumps near {time[worst + 1]:.3f} s, which blurs the image; correct or remove that row")
    if np.mean(np.abs(np.diff(intervals)) < 1e-3 * interval) > 0.9:
        # Sixth differences leave next to nothing of a smooth path, and multiply white noise by √924.
        noise = np.median(np.linalg.norm(np.diff(positions, 6, axis=0), axis=1)) / 924**0.5
        if noise > NOISY * wavelength:
            notes.append(
                f"the track jitters by about {noise * 1e3:.2g} mm from row to row, which blurs the image unless the "
                "antenna really does; give it with all its digits, smooth it, or add --autofocus"
            )


def _lever_arms(settings: Mapping[str, Any]) -> Floats:
    """Return the arms to the transmitting and the receiving antenna, `(2, forward and right and down)`."""
    receive_key = "receive_lever_arm" if "receive_lever_arm" in settings else "lever_arm"
    return np.stack([_lever_arm(settings, "lever_arm"), _lever_arm(settings, receive_key)])


def _lever_arm(settings: Mapping[str, Any], key: str) -> Floats:
    if not isinstance(arm := settings.get(key, [0.0] * 3), list | tuple | np.ndarray) or len(arm) != 3:
        raise InputError(f"{key} = {arm!r} is not understood; give [forward, right, down] in m")
    return np.array([within(key, each, -200, 200, "m", "[0.2, 0.1, 0.3]") for each in arm])


def _attitude(track: MeasuredTrack, log: _Log, level: Floats, line_times: Floats, notes: list[str]) -> Floats:
    """Return the heading, pitch and roll at each row, in radians."""
    during = replace(track, time=track.time - line_times[0])
    duration = float(np.ptp(line_times))
    # On a strip, a platform keeps its heading while it sways.
    velocity = during.reference(duration).velocity if during.is_strip(duration) else track.midpoints(track.time, 1)
    east, north, _ = np.einsum("...ij,...j->...i", level, np.broadcast_to(velocity, (track.time.size, 3))).T
    course, zero = np.arctan2(east, north), np.zeros_like(east)
    angles = {"heading": course, "pitch": zero, "roll": zero}
    if missing := [name for name in angles if name not in log.attitude]:
        taken = ["to point along it"] * ("heading" in missing) + ["to be level"] * (missing != ["heading"])
        notes.append(f"the track has no {' or '.join(missing)}; took the platform {' and '.join(taken)}")
    angles |= {name: np.radians(degrees) for name, degrees in log.attitude.items()}
    rows = (during.time >= 0) & (during.time <= duration)
    if rows.any() and (off := np.median(np.arccos(np.cos(angles["heading"] - course))[rows])) > np.radians(30):
        notes.append(
            f"the track's heading is {np.degrees(off):.0f}° off its course; check that it is in degrees, "
            "clockwise from north"
        )
    return np.column_stack(list(angles.values()))


def _body_axes(attitude: Floats, level: Floats) -> Floats:
    """Return the platform's forward, right and down at each row, `(row, axis, 3)`, in the frame."""
    from scipy.spatial.transform import Rotation

    north_east_down = Rotation.from_euler("ZYX", attitude).as_matrix().swapaxes(1, 2)
    return north_east_down[..., [1, 0, 2]] * [1, 1, -1] @ level
