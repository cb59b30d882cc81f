"""Writes a simulated scene as files that `gpusar focus` and `gpusar quality` take."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from gpusar.core.arrays import AnyArray
from gpusar.core.ellipsoid import WGS84
from gpusar.core.radar import radar_numbers
from gpusar.core.raw import Raw
from gpusar.files.outputs import atomic_files
from gpusar.files.side_files import check_outputs
from gpusar.io.scene.ancillary import ORBIT_COLUMNS, REPLICA_COLUMNS, TARGET_COLUMNS, write_table
from gpusar.io.scene.bursts import BURST_COLUMNS
from gpusar.io.scene.description import scene_text
from gpusar.runtime.errors import InputError
from gpusar.simulation.points import Target

Writer: TypeAlias = Callable[[BinaryIO], object]
_ENDINGS = {"scene": ".toml", "echoes": ".npy", "gain": "_gain.txt"}  # The other roles are CSV tables.


def check_scene_name(path: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    if path.suffix != ".toml":
        raise InputError("a scene description is a TOML file; give a name that ends in .toml", path)
    check_outputs([path.with_suffix(_ENDINGS["echoes"]), path], inputs, overwrite=overwrite)


def save_scenes(
    path: Path, scenes: Sequence[tuple[Raw, Sequence[Target]]], *, overwrite: bool
) -> list[dict[str, Path]]:
    """Write each antenna's files, and return their paths by role. The second antenna's names get the suffix _2."""
    files, writers = [], dict[Path, Writer]()
    for number, (raw, targets) in enumerate(scenes, 1):
        contents, stem = _contents(raw, targets), path.stem + f"_{number}" * (number > 1)
        files.append({role: path.with_name(stem + _ENDINGS.get(role, f"_{role}.csv")) for role in ("scene", *contents)})
        text = scene_text(_tables(raw, {role: file.name for role, file in files[-1].items()}))
        contents["scene"] = partial(lambda text, file: file.write(text.encode()), text)
        writers |= {files[-1][role]: write for role, write in contents.items()}
    write_files(writers, sum(raw.data.nbytes for raw, _ in scenes), scenes[0][0].files, overwrite=overwrite)
    return files


def write_files(writers: Mapping[Path, Writer], size: int, inputs: Sequence[Path], *, overwrite: bool) -> None:
    paths = sorted(writers, key=lambda each: each.suffix == ".toml")  # A description appears only after its data.
    check = partial(check_outputs, paths, inputs, overwrite=overwrite)
    check()
    with atomic_files(paths, size, check) as opened:
        for output, file in zip(paths, opened, strict=True):
            writers[output](file)


def _contents(raw: Raw, targets: Sequence[Target]) -> dict[str, Writer]:
    """Return a writer for each data file of a scene, by role."""

    def table(columns: dict[str, str], rows: Any) -> Writer:
        return partial(write_table, columns=columns, rows=np.array(rows))

    echoes = raw.data[0] if raw.shape[0] == 1 and raw.data.shape[:3] == raw.shape else raw.data
    contents: dict[str, Writer] = {"echoes": partial(write_array, echoes)}
    if targets:
        contents["targets"] = table(TARGET_COLUMNS, [(*astuple(each)[:3], np.degrees(each.phase)) for each in targets])
    if (orbit := raw.geometry.orbit) is not None:
        contents["orbit"] = table(ORBIT_COLUMNS, np.column_stack([orbit.time, orbit.position, orbit.velocity]))
    if (gains := raw.line_gain_db) is not None:
        contents["gain"] = lambda file: np.savetxt(file, gains, "%.9f")
    if raw.radar.replica is not None:
        contents["replica"] = table(REPLICA_COLUMNS, [(each.real, each.imag) for each in raw.radar.replica])
    if scan := raw.acquisition.scan:
        rows = [(b.beam + 1, b.time, b.lines, b.prf, float(b.near_range)) for b in scan.bursts]
        contents["bursts"] = table(BURST_COLUMNS, np.array(rows, object))
    return contents


def write_array(array: AnyArray, file: BinaryIO) -> None:
    """Write a .npy file. Unlike `np.save`, this reports the system's reason if the write fails."""
    array = np.ascontiguousarray(array)
    np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
    file.write(array.data)


def _tables(raw: Raw, names: dict[str, str]) -> list[tuple[str, dict[str, Any]]]:
    """Return the TOML tables of the scene description. `names` gives the file name for each role."""
    geometry = raw.geometry
    scan = raw.acquisition.scan
    radar = dict[str, Any](radar_numbers(raw.radar))
    if "replica" in names:
        radar |= {
            "chirp_rate": None,
            "pulse_duration": None,
            "replica": names["replica"],
            "bandwidth": raw.radar.bandwidth,
        }
    geometry_table = {
        "near_range": geometry.near_range,
        "velocity": geometry.velocity,
        "doppler_centroid": geometry.doppler_centroid,
        "look_side": geometry.look_side,
        "look_deg": geometry.look_deg,
        "doppler_drift": geometry.doppler_drift,
        "halfway": geometry.halfway or None,
        "doppler_time": geometry.doppler_time or None,
        "orbit": names.get("orbit"),
        "terrain_height": geometry.terrain_height or None,
        "ellipsoid": None if geometry.ellipsoid == WGS84 else astuple(geometry.ellipsoid),
    }
    data = {
        "file": names["echoes"],
        "channels": None if raw.channels == ("0",) else raw.channels,
        "channel_delays": raw.acquisition.channel_delays or None,
        "bias": raw.bias.real if isinstance(raw.bias, complex) else None,
        "line_gain_db": names.get("gain"),
        "bursts": names.get("bursts"),
    }
    widths = {burst.beam: burst.samples for burst in (scan.bursts if scan else ())}
    subswaths = [
        (
            "[subswath]",
            {"look_deg": beam.look_deg, "antenna_width": beam.radar.antenna_width, "samples": widths[number]},
        )
        for number, beam in enumerate(scan.beams if scan else ())
    ]
    return [("radar", radar), ("geometry", geometry_table), ("data", data), *subswaths]
