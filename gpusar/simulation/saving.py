"""Writes a simulated scene as files that `gpusar focus` and `gpusar quality` take."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np

from gpusar.formats.ancillary import ORBIT_COLUMNS, TARGET_COLUMNS, write_table
from gpusar.formats.outputs import check_output, whole_files
from gpusar.formats.scene import scene_text
from gpusar.model.ellipsoid import WGS84
from gpusar.model.errors import InputError
from gpusar.model.raw import Raw
from gpusar.simulation.points import Target

_ENDINGS = {"scene": ".toml", "echoes": ".npy", "targets": "_targets.csv", "orbit": "_orbit.csv", "gain": "_gain.txt"}


def check_scene_name(path: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    if path.suffix != ".toml":
        raise InputError("a scene description is a TOML file; give a name that ends in .toml", path)
    check_output(path, inputs, overwrite=overwrite)


def save_scene(path: Path, raw: Raw, targets: Sequence[Target], *, overwrite: bool) -> dict[str, Path]:
    """The files written, by their role. The description appears last."""
    geometry, orbit, gains = raw.geometry, raw.geometry.orbit, raw.line_gain_db
    absent = {"orbit": orbit is None, "gain": gains is None}
    paths = {role: path.with_name(path.stem + ending) for role, ending in _ENDINGS.items() if not absent.get(role)}
    for output in paths.values():
        check_output(output, raw.files, overwrite=overwrite)
    names = {role: output.name for role, output in paths.items()}
    placing = {
        **{key: getattr(geometry, key) for key in ("near_range", "velocity", "doppler_centroid", "look_side")},
        "doppler_drift": geometry.doppler_drift,
        "doppler_time": geometry.doppler_time or None,
        "orbit": names.get("orbit"),
        "terrain_height": geometry.terrain_height or None,
        "ellipsoid": None if geometry.ellipsoid == WGS84 else astuple(geometry.ellipsoid),
    }
    bias = raw.bias.real if isinstance(raw.bias, complex) else None
    data = {"file": names["echoes"], "bias": bias, "line_gain_db": names.get("gain")}

    roles = sorted(paths, key=lambda role: role == "scene")
    with whole_files([paths[role] for role in roles], raw.data.nbytes) as files:
        partial = dict(zip(roles, files, strict=True))
        partial["scene"].write(scene_text({"radar": asdict(raw.radar), "geometry": placing, "data": data}).encode())
        np.save(partial["echoes"], raw.data)
        truth = np.array([(*astuple(target)[:3], np.degrees(target.phase)) for target in targets])
        write_table(partial["targets"], TARGET_COLUMNS, truth)
        if orbit is not None:
            write_table(partial["orbit"], ORBIT_COLUMNS, np.column_stack([orbit.time, orbit.position, orbit.velocity]))
        if gains is not None:
            np.savetxt(partial["gain"], gains, "%.9f")
    return paths
