"""The settings that describe echoes, from a scene description or the command line, and what they mean."""

import tomllib
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import UTC, datetime
from typing import Any

from gpusar.formats.description import Table
from gpusar.model.ellipsoid import WGS84, Ellipsoid
from gpusar.model.errors import InputError, finite, one_of, suggestion
from gpusar.model.geometry import Geometry
from gpusar.model.orbit import Orbit
from gpusar.model.radar import Radar
from gpusar.model.steering import unsteered_drift

RADAR_KEYS = tuple(item.name for item in fields(Radar))
GEOMETRY_KEYS = tuple(item.name for item in fields(Geometry))
SAMPLE_KEYS = ("channels", "line_gain_db", "line_times", "bias", "swap_iq", "balance_iq", "start_time", "band")
PATH_KEYS = ("orbit", "line_gain_db", "line_times")


def checked_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """By their bare keys, so `radar.prf` is `prf`. Quoted numbers and flags are understood."""
    known, checked = (*RADAR_KEYS, *GEOMETRY_KEYS, *SAMPLE_KEYS), {}
    for written, value in settings.items():
        if (key := written.strip().lower().rpartition(".")[2].replace("-", "_")) not in known:
            raise InputError(f"unknown setting '{written}'; {suggestion(key, known)}")
        if value is not None:
            table = Table("settings", {key: value})
            is_text = key in (*PATH_KEYS, "channels", "band", "start_time")
            checked[key] = table.flag(key) if key.endswith("_iq") else value if is_text else table.number(key)
            if key in (*RADAR_KEYS, "near_range"):
                finite(key, checked[key])
    return checked


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, the value as in TOML, where text needs no quotes."""
    key, equals, value = text.partition("=")
    if not (equals and value.strip()):
        raise InputError(f"{text!r} sets nothing; write it as KEY=VALUE, such as prf=1679.9")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value.strip()


def read_radar(table: Table) -> Radar:
    table.require(*(key for key in RADAR_KEYS if key != "antenna_length"))
    return Radar(**{key: table.number(key) for key in table.values})


def read_geometry(table: Table, orbit: Orbit | None) -> Geometry:
    table.require("near_range")
    values: dict[str, Any] = {key: table.number(key) for key in table.values}
    if isinstance(drift := values.get("doppler_drift"), str):
        one_of("doppler_drift", drift, ["orbit"])
        values["doppler_drift"] = 0.0
    values.update(orbit=orbit, ellipsoid=read_ellipsoid(table))
    return Geometry(**values)


def settle_drift(table: Table, geometry: Geometry, radar: Radar, shape: tuple[int, int]) -> Geometry:
    """A drift given as "orbit" is known only once the scene's size is."""
    if not isinstance(table.number("doppler_drift"), str):
        return geometry
    middle_range = geometry.near_range + shape[1] * radar.range_spacing / 2
    return replace(geometry, doppler_drift=unsteered_drift(geometry, radar, middle_range, shape[0] / radar.prf))


def read_ellipsoid(geometry: Table) -> Ellipsoid:
    value = geometry.number("ellipsoid", "wgs84")
    if isinstance(value, Ellipsoid):
        return value
    if isinstance(value, str) and value.lower().replace(" ", "").replace("-", "") == "wgs84":
        return WGS84
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f'ellipsoid = {value!r} is not understood; give "WGS84" or [equatorial, polar] radii in m')
    return Ellipsoid(*value)


def parse_bias(value: Any) -> complex | str | None:
    if value is None or isinstance(value, str | complex):
        return value.strip().lower() if isinstance(value, str) else value
    pair = value if isinstance(value, list | tuple) else [value, value]
    if len(pair) != 2:
        raise InputError(f'bias = {value} is not understood; give one number, [I, Q] or "auto"')
    return complex(finite("bias", pair[0]), finite("bias", pair[1]))


def parse_time(value: Any) -> datetime | None:
    """UTC unless it has a zone."""
    try:
        time = None if value is None else datetime.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"start_time = {value!r} is not a time; write it as 2002-06-16T02:03:57.7Z") from None
    return time and (time if time.tzinfo else time.replace(tzinfo=UTC))
