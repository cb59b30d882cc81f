"""Reads a measured track, moves it to the antennas, and checks that it can belong to the echoes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from gpusar.io.readers.state_vectors import second_of_day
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
FASTEST = 2e4  # m/s
HIGHEST_LOCAL_Z = 1e5  # m. A track with a larger z, at a planet's radius from its origin, is Earth-fixed.
LONG_GAP = 5  # usual intervals of the log
NOISY = 1 / 16  # wavelengths RMS, which is 45° of two-way phase


@dataclass(frozen=True, eq=False)
class _Log:
    time: Floats | None
    places: Floats  # `(row, 3)`: m, or latitude and longitude in degrees and height in m
    is_geodetic: bool = False
    attitude: Floats | None = None  # roll, pitch and heading, degrees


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
    settings: Mapping[str, Any], line_times: Floats, overhang: float, wavelength: float, notes: list[str]
) -> tuple[MeasuredTrack, Ground]:
    """Return the antennas' track and the ground in its frame. The echoes end `overhang` s after their last line."""
    source = settings["track"]
    with naming_file(source if isinstance(source, Path) else None):
        log = (
            _read_log(source, parse_time(settings.get("start_time")), notes)
            if isinstance(source, Path)
            else _given(source)
        )
        log = _in_order(log, line_times, finite("track_time_offset", settings.get("track_time_offset", 0.0)), notes)
        assert log.time is not None
        _check_times(log.time, float(line_times[0]), float(line_times[-1]) + overhang, notes)
        positions, level, ground = _in_frame(log, settings, notes)
        track = MeasuredTrack(log.time, np.stack([positions, positions], axis=1))
        _check_motion(track, line_times, wavelength, notes)
        if arms := [key for key in ("lever_arm", "receive_lever_arm") if key in settings]:
            transmit = _lever_arm(settings, "lever_arm")
            both = np.stack([transmit, _lever_arm(settings, arms[-1])])
            track = replace(track, positions=track.positions + both @ _body_axes(track, log, level, notes))
    return track, ground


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
    angles = [column for name, others in _ATTITUDE.items() if (column := sheet.find(name, *others)) is not None]
    attitude = sheet.converted(angles, ["deg"] * 3) if len(angles) == 3 else None
    return _Log(_times(sheet, columns + angles, start), sheet.converted(columns, units), is_geodetic, attitude)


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
            return np.unwrap(seconds, period=DAY) - second_of_day(start)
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
    return replace(
        log, time=time + offset, places=log.places[kept], attitude=None if log.attitude is None else log.attitude[kept]
    )


def _check_times(time: Floats, first: float, last: float, notes: list[str]) -> None:
    intervals = np.diff(time)
    # A log with one row for each line ends a little before the last echo does.
    if time[0] > first + intervals[0] / 2 or time[-1] < last - 1.001 * min(intervals[-1], np.median(intervals)):
        is_long_enough = np.ptp(time) >= last - first
        remedy = "give track_time_offset, which is added to its times" if is_long_enough else "give all of it, in s"
        raise InputError(
            f"it covers {time[0]:.3f} s to {time[-1]:.3f} s, but the echoes last from {first:.3f} s to {last:.3f} s; "
            f"{remedy}, or keep fewer lines with --lines"
        )
    during = intervals[(time[1:] > first) & (time[:-1] < last)]
    if during.size and during.max() > LONG_GAP * np.median(intervals):
        notes.append(
            f"the track has a gap of {during.max():.3g} s, which is bridged by a spline; expect blur from there"
        )


def _in_frame(log: _Log, settings: Mapping[str, Any], notes: list[str]) -> tuple[Floats, Floats, Ground]:
    """Return the positions in the local frame, the local east, north and up at each of them, and the ground."""
    ellipsoid: Ellipsoid = read_ellipsoid(Table("geometry", settings))
    radii = np.linalg.norm(log.places, axis=1) / ellipsoid.polar_radius
    is_fixed = not log.is_geodetic and np.abs(log.places[:, 2]).min() > HIGHEST_LOCAL_Z and radii.min() > 0.99
    if not (log.is_geodetic or is_fixed):
        if not np.abs(log.places).max() < 1e8:
            raise InputError("its positions are absurdly large; give x, y and z in m")
        return log.places, np.eye(3), read_ground(settings)
    if is_fixed:
        notes.append("took the track's x, y and z as Earth-fixed, from their size")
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


def _check_motion(track: MeasuredTrack, line_times: Floats, wavelength: float, notes: list[str]) -> None:
    during = slice(
        max(np.searchsorted(track.time, line_times[0]) - 1, 0), np.searchsorted(track.time, line_times[-1]) + 1
    )
    time, positions = track.time[during], track.positions[during, 0]
    if (speeds := np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(time)).size and speeds.max() > FASTEST:
        raise InputError(
            f"it moves at {speeds.max():.3g} m/s after {time[speeds.argmax()]:.3f} s; "
            "give it in m and s, and remove any row that has no fix"
        )
    path = track.midpoints(np.linspace(line_times[0], line_times[-1], 257))
    if (extent := float(np.linalg.norm(np.ptp(path, axis=0)))) < wavelength:
        raise InputError(
            f"it moves only {extent:.3g} m during the echoes, which is less than a wavelength; give it in m and s, "
            "and name its columns lat and lon if they are degrees"
        )
    if len(time) > 16:
        # Sixth differences leave next to nothing of a smooth path, and multiply white noise by √924.
        even = np.abs(np.diff(time, 2)) < 1e-3 * np.median(np.diff(time))
        noise = (
            np.median(np.linalg.norm(np.diff(positions, 6, axis=0), axis=1)) / 924**0.5 if even.mean() > 0.9 else 0.0
        )
        if noise > NOISY * wavelength:
            notes.append(
                f"the track jitters by about {noise * 1e3:.2g} mm from row to row, which blurs the image unless the "
                "antenna really does; give it with all its digits, smooth it, or add --autofocus"
            )


def _lever_arm(settings: Mapping[str, Any], key: str) -> Floats:
    if not isinstance(arm := settings.get(key, [0.0] * 3), list | tuple | np.ndarray) or len(arm) != 3:
        raise InputError(f"{key} = {arm!r} is not understood; give [forward, right, down] in m")
    return np.array([within(key, each, -200, 200, "m", "[0.2, 0.1, 0.3]") for each in arm])


def _body_axes(track: MeasuredTrack, log: _Log, level: Floats, notes: list[str]) -> Floats:
    """Return the platform's forward, right and down at each row, `(row, axis, 3)`, in the frame."""
    if log.attitude is not None:
        roll, pitch, heading = np.radians(log.attitude.T)
    else:
        notes.append("the track has no roll, pitch and heading; took the platform to be level and to point along it")
        # On a strip, a platform keeps its heading while it sways.
        duration = float(track.time[-1]) if track.time[-1] > 0 else 1.0
        velocity = track.reference(duration).velocity if track.is_strip(duration) else track.midpoints(track.time, 1)
        east, north, _ = np.moveaxis(
            (level @ np.broadcast_to(velocity, (track.time.size, 3))[..., None])[..., 0], -1, 0
        )
        heading, roll, pitch = np.arctan2(east, north), np.zeros_like(east), np.zeros_like(east)
    from scipy.spatial.transform import Rotation

    north_east_down = Rotation.from_euler("ZYX", np.column_stack([heading, pitch, roll])).as_matrix().swapaxes(1, 2)
    return north_east_down[..., [1, 0, 2]] * [1, 1, -1] @ level
