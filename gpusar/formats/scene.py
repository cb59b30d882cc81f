"""Scene descriptions: a TOML file that says what an array of echoes is."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from gpusar.formats.ancillary import read_gains, read_orbit
from gpusar.formats.arrays import open_array
from gpusar.formats.description import Table, read_description
from gpusar.formats.flat import FlatLayout, open_flat
from gpusar.formats.inputs import locate
from gpusar.model.echoes import MOST_SAMPLES, PAIR_TYPES, Echoes, StackedEchoes
from gpusar.model.ellipsoid import WGS84, Ellipsoid
from gpusar.model.errors import InputError, blaming, finite, one_of, whole
from gpusar.model.geometry import Geometry
from gpusar.model.orbit import Orbit
from gpusar.model.radar import Radar
from gpusar.model.raw import Raw
from gpusar.model.steering import unsteered_drift

_FLAT_KEYS = ("format", "samples", "header_bytes", "line_header_bytes", "byte_order")
SCHEMA = {
    "radar": tuple(item.name for item in fields(Radar)),
    "geometry": tuple(item.name for item in fields(Geometry)),
    "data": ("file", "variable", "channels", "line_gain_db", "bias", "swap_iq", "start_time", *_FLAT_KEYS),
}


@dataclass
class Companions:
    """The files that a description names, and what was assumed in reading them."""

    description: Path
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def find(self, written: str) -> Path:
        self.files.append(locate(written, self.description.absolute().parent, self.notes))
        return self.files[-1]


def read_scene(path: Path) -> Raw:
    description, companions = read_description(path, SCHEMA), Companions(path)
    with blaming(path):
        radar, data = read_radar(description.table("radar")), description.table("data")
        placing = description.table("geometry")
        geometry, echoes = read_geometry(placing, companions), _open_echoes(data, companions)
        geometry = settle_drift(placing, geometry, radar, echoes.shape[1:])
        gains = (
            read_gains(companions.find(data.text("line_gain_db")), echoes.shape[1]) if "line_gain_db" in data else None
        )
        return Raw(
            echoes,
            radar,
            geometry,
            line_gain_db=gains,
            bias=_bias(data.number("bias")),
            swap_iq=data.flag("swap_iq"),
            channels=data.texts("channels"),
            start_time=_start_time(data.values.get("start_time")),
            notes=tuple(companions.notes),
            files=(path.absolute(), *companions.files),
        )


def read_radar(table: Table) -> Radar:
    table.require(*(key for key in SCHEMA["radar"] if key != "antenna_length"))
    return Radar(**{key: table.number(key) for key in table.values})


def read_geometry(table: Table, companions: Companions, orbit: Orbit | None = None) -> Geometry:
    table.require("near_range")
    values: dict[str, Any] = {key: table.number(key) for key in table.values} | {"orbit": orbit}
    if "orbit" in table:
        values["orbit"] = read_orbit(companions.find(table.text("orbit")), companions.notes)
    values["ellipsoid"] = read_ellipsoid(table)
    if isinstance(drift := values.get("doppler_drift"), str):
        one_of("doppler_drift", drift, ["orbit"])
        values["doppler_drift"] = 0.0
    return Geometry(**values)


def settle_drift(table: Table, geometry: Geometry, radar: Radar, shape: tuple[int, int]) -> Geometry:
    """A drift given as "orbit" is known only once the scene's size is."""
    if not isinstance(table.number("doppler_drift"), str):
        return geometry
    middle_range = geometry.near_range + shape[1] * radar.range_spacing / 2
    return replace(geometry, doppler_drift=unsteered_drift(geometry, radar, middle_range, shape[0] / radar.prf))


def read_ellipsoid(geometry: Table) -> Ellipsoid:
    value = geometry.number("ellipsoid", "wgs84")
    if isinstance(value, str) and value.lower().replace(" ", "").replace("-", "") == "wgs84":
        return WGS84
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f'ellipsoid = {value!r} is not understood; give "WGS84" or [equatorial, polar] radii in m')
    return Ellipsoid(*value)


def scene_text(tables: Mapping[str, Mapping[str, Any]]) -> str:
    """A description with these settings, less any that are None."""

    def setting(key: str, value: Any) -> str:
        return f"{key} = {json.dumps(value, ensure_ascii=False)}\n" if value is not None else ""

    return "\n".join(
        f"[{name}]\n" + "".join(itertools.starmap(setting, table.items())) for name, table in tables.items()
    )


def _open_echoes(data: Table, companions: Companions) -> Echoes:
    """Several files or several variables are the channels of one scene."""
    data.require("file")
    paths, variables = [companions.find(name) for name in data.texts("file")], data.texts("variable")
    if not paths or (len(paths) > 1 and len(variables) > 1):
        raise InputError("[data] must name one file, a list of files, or one file with a list of variables")
    if "format" in data:
        if variables:
            raise InputError("a flat file has no variables; remove variable or format from [data]")
        parts = [open_flat(path, _flat_layout(data)) for path in paths]
    elif stray := [key for key in _FLAT_KEYS if key in data]:
        raise InputError(f'{stray[0]} describes a flat file; add its format, such as format = "uint8", or remove it')
    else:
        parts = [open_array(path, name or None) for path in paths for name in variables or [""]]
    return parts[0] if len(parts) == 1 else StackedEchoes(parts)


def _flat_layout(data: Table) -> FlatLayout:
    data.require("samples")
    order = str(data.values.get("byte_order", "little")).lower()
    order = {"<": "little", ">": "big"}.get(order, order.removesuffix("endian").rstrip("-_ "))
    return FlatLayout(
        one_of("format", data.text("format"), (dtype.name for dtype in PAIR_TYPES)),
        whole("samples", data.number("samples"), 1, MOST_SAMPLES),
        whole("header_bytes", data.number("header_bytes", 0), 0, 1 << 40),
        whole("line_header_bytes", data.number("line_header_bytes", 0), 0, 1 << 24),
        one_of("byte_order", order, ("little", "big")),
    )


def _bias(value: Any) -> complex | str | None:
    if value is None or isinstance(value, str):
        return value and value.strip().lower()
    pair = value if isinstance(value, list) else [value, value]
    if len(pair) != 2:
        raise InputError(f'bias = {value} is not understood; give one number, [I, Q] or "auto"')
    return complex(finite("bias", pair[0]), finite("bias", pair[1]))


def _start_time(value: Any) -> datetime | None:
    try:
        return None if value is None else datetime.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"start_time = {value!r} is not a time; write it as 2002-06-16T02:03:57.7Z") from None
