"""The metadata of the product that holds a complex image on the ground, and of layers that are made from one."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.core.antennas import Antennas
from gpusar.core.echoes import checked_shape
from gpusar.core.ellipsoid import Ellipsoid
from gpusar.core.ground import LocalFrame
from gpusar.core.ground_grid import NODES, Axis, GroundGrid
from gpusar.core.ground_image import KEPT_PULSES, Collection, GroundImage, GroundProcessing
from gpusar.core.window import Band, Window
from gpusar.io.product.netcdf import add_variable, attributes_of, set_attributes
from gpusar.runtime.errors import InputError

GROUND = "ground"  # the name of the group that marks such a product
_NODE_COLUMNS = "x", "y", "point_x", "point_y", "point_z"
_ANTENNA_COLUMNS = [f"{antenna}_{axis}" for antenna in ("transmit", "receive") for axis in "xyz"]
_DWELL_COLUMNS = "first_pulse", "last_pulse"


def describe_grid(root: Any, grid: GroundGrid) -> None:
    assert grid.nodes is not None
    group = root.create_group(GROUND)
    set_attributes(group, first_x=grid.x.first, step_x=grid.x.step, first_y=grid.y.first, step_y=grid.y.step)
    if frame := grid.frame:
        set_attributes(group, origin=frame.origin, axes=frame.axes.ravel(), **asdict(frame.ellipsoid))
    group.dimensions = {"node": NODES**2}
    for name, values in zip(_NODE_COLUMNS, grid.nodes.reshape(NODES**2, -1).T, strict=True):
        add_variable(group, name, "node", values, units="m")


def read_grid(root: Any) -> GroundGrid:
    stored, (_, rows, columns) = attributes_of(root[GROUND]), checked_shape((1, *root["y"].shape, *root["x"].shape))
    x, y = (
        Axis(stored[f"first_{name}"], stored[f"step_{name}"], count) for name, count in (("x", columns), ("y", rows))
    )
    if not (x.step and y.step and np.allclose([root["x"][0], root["y"][0]], [x.first, y.first], 0, 1e-6)):
        raise InputError("its axes do not match its description, as if it had been cut; make it again")
    frame = None
    if "origin" in stored:
        ellipsoid = Ellipsoid(stored["equatorial_radius"], stored["polar_radius"])
        frame = LocalFrame(np.reshape(stored["origin"], 3), np.reshape(stored["axes"], (3, 3)), ellipsoid)
    return GroundGrid(x, y, frame, _table(root[GROUND], _NODE_COLUMNS, NODES**2).reshape(NODES, NODES, -1))


def describe_ground_image(root: Any, image: GroundImage) -> None:
    collection, processing = image.collection, image.processing
    set_attributes(
        root,
        channels=json.dumps(image.channels),
        notes=json.dumps(image.notes),
        epoch=image.start_time and image.start_time.isoformat(),
        facts=json.dumps(dict(image.facts)),
    )
    for name, values in image.grid.coordinates.items():
        add_variable(root, name, name, values, units="m", axis=name.upper())
    describe_grid(root, image.grid)
    for name, values in zip(_DWELL_COLUMNS, collection.dwells.reshape(-1, 2).T, strict=True):
        add_variable(root[GROUND], name, "node", values)
    set_attributes(
        root.create_group("processing"),
        **asdict(processing) | {"autofocus": np.int32(processing.autofocus)},
        carrier_frequency=collection.carrier,
        range_window=str(collection.range_band.window),
        range_bandwidth=collection.range_band.width,
        azimuth_window=str(collection.azimuth_band.window),
        beam_null=collection.azimuth_band.beam_null,
    )
    (pulses := root.create_group("pulses")).dimensions = {"pulse": len(collection.antennas)}
    positions = np.hstack([collection.antennas.transmit, collection.antennas.receive])
    for name, values in zip(_ANTENNA_COLUMNS, positions.T, strict=True):
        add_variable(pulses, name, "pulse", values, units="m")
    if collection.time is not None:
        add_variable(pulses, "time", "pulse", collection.time, units="s")


def read_ground_outline(root: Any, path: Path) -> GroundImage:
    """Read an image's metadata, without its pixels."""
    own, stored, pulses = attributes_of(root), attributes_of(root["processing"]), root["pulses"]
    positions = _table(pulses, _ANTENNA_COLUMNS, KEPT_PULSES)
    collection = Collection(
        antennas=Antennas.of(positions[:, :3], positions[:, 3:]),
        time=_table(pulses, ["time"], KEPT_PULSES)[:, 0] if "time" in pulses else None,
        carrier=stored["carrier_frequency"],
        range_band=Band(stored["range_bandwidth"], Window.parse(stored["range_window"])),
        azimuth_band=Band(1.0, Window.parse(stored["azimuth_window"]), stored.get("beam_null")),
        dwells=_table(root[GROUND], _DWELL_COLUMNS, NODES**2).reshape(NODES, NODES, 2),
    )
    options: dict[str, Any] = {name: stored.get(name) for name in GroundProcessing.__dataclass_fields__}
    options["autofocus"] = bool(options["autofocus"])
    return GroundImage(
        data=None,
        grid=read_grid(root),
        collection=collection,
        processing=GroundProcessing(**options),
        channels=tuple(json.loads(own["channels"])),
        start_time=datetime.fromisoformat(own["epoch"]) if "epoch" in own else None,
        notes=tuple(json.loads(own["notes"])),
        files=(path.absolute(),),
        facts=dict(json.loads(own["facts"])),
    )


def _table(group: Any, names: Any, most: int) -> np.ndarray:
    if any(len(group[name].shape) != 1 or group[name].shape[0] > most for name in names):
        raise InputError("its tables do not match its description; make it again")
    return np.column_stack([group[name][()] for name in names])
