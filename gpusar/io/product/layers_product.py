"""Reads and writes layers and their metadata as netCDF-4. Every step after focusing makes this product."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpusar.core.echoes import checked_shape
from gpusar.core.ground_grid import GroundGrid
from gpusar.core.lattices import MapGrid, RadarGrid
from gpusar.core.layers import MOST_LAYERS, Kind, Layer, Layers, Planes, Reporter, reader_of
from gpusar.files.arrays import map_dataset, open_hdf5
from gpusar.files.inputs import reading
from gpusar.files.planes import write_planes
from gpusar.io.product.ground_product import GROUND, describe_grid, read_grid
from gpusar.io.product.netcdf import (
    SparseFile,
    add_variable,
    attributes_of,
    create_netcdf,
    data_offsets,
    reserve_variable,
    set_attributes,
)
from gpusar.io.product.provenance import original_names
from gpusar.io.product.slc_reader import (
    FORMAT_VERSION,
    LATEST_VERSION,
    check_version,
    needs_latest_version,
    read_outline,
)
from gpusar.io.product.slc_writer import describe_image
from gpusar.runtime.errors import InputError

SCENES = ("scene", "secondary_scene")


def write_layers(file: BinaryIO, layer_set: Layers, progress: Reporter, stamp: str | None = None) -> list[int]:
    """Write a product, and return the byte offset of each layer. The HDF5 signature is written after the pixels."""
    with create_netcdf(description := SparseFile()) as root:
        _lay_out(root, layer_set)
        set_attributes(root, batch_stamp=stamp)
    starts = data_offsets(description, layer_set.names)
    write_planes(layer_set, [(file, start) for start in starts], progress)
    description.copy_to(file)
    file.flush()
    return starts


def axes_of(layer_set: Layers) -> tuple[tuple[str, str], dict[str, tuple[str, Any, dict[str, str]]]]:
    """Return the names of the two dimensions, and (dimension, values, attributes) for each coordinate."""
    if isinstance(lattice := layer_set.lattice, MapGrid):
        in_degrees = lattice.crs.startswith("GEOG")
        x, y = (
            {"standard_name": angle, "units": f"degrees_{direction}", "axis": axis.upper()}
            if in_degrees
            else {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()}
            for axis, angle, direction in (("x", "longitude", "east"), ("y", "latitude", "north"))
        )
        values = lattice.coordinates
        return ("y", "x"), {"y": ("y", values["y"], y), "x": ("x", values["x"], x)}
    if isinstance(lattice, GroundGrid):
        return ("y", "x"), {
            name: (name, values, {"units": "m", "axis": name.upper()}) for name, values in lattice.coordinates.items()
        }
    if lattice is None:
        return ("line", "sample"), {}
    times, ranges = ("line", lattice.times, {"units": "s"}), ("sample", lattice.ranges, {"units": "m"})
    return ("line", "sample"), {"azimuth_time": times, "slant_range": ranges}


def map_attributes(grid: MapGrid) -> dict[str, str]:
    """Return the attributes of the variable `spatial_ref`, as GDAL and rioxarray expect them."""
    return {"crs_wkt": grid.crs, "spatial_ref": grid.crs, "GeoTransform": " ".join(map(repr, grid.transform))}


def layer_attributes(layer: Layer) -> dict[str, Any]:
    described: dict[str, Any] = {"units": layer.unit} if layer.unit else {}
    if layer.labels:
        key, codes = ("flag_masks", 1 << np.arange(8)) if layer.kind == Kind.FLAGS else ("flag_values", range(1, 256))
        meanings = " ".join("_".join(label.split()) for label in layer.labels)
        described |= {key: np.array(codes[: len(layer.labels)], np.uint8), "flag_meanings": meanings}
    return described


def plain_attributes(layer_set: Layers) -> dict[str, Any]:
    """Return the attributes that any format can hold: single numbers and strings."""
    single = {name: value for name, value in layer_set.attributes.items() if isinstance(value, str | int | float)}
    shown = {name: str(value).lower() if isinstance(value, bool) else value for name, value in single.items()}
    epoch = layer_set.scenes[0].start_time if layer_set.scenes else None
    return {**shown, "software": "gpusar", "notes": json.dumps(layer_set.notes)} | (
        {"epoch": epoch.isoformat()} if epoch else {}
    )


def _lay_out(root: Any, layer_set: Layers) -> None:
    dimensions, axes = axes_of(layer_set)
    lattice = layer_set.lattice
    root.dimensions = dict(zip(dimensions, layer_set.shape, strict=True))
    georeferencing = (
        {"grid_mapping": "spatial_ref"} if isinstance(lattice, MapGrid) else {"coordinates": " ".join(axes) or None}
    )
    for name, layer in layer_set.layers.items():
        set_attributes(
            reserve_variable(root, name, dimensions, layer.kind.dtype), **georeferencing, **layer_attributes(layer)
        )
    for name, (dimension, values, attributes) in axes.items():
        add_variable(root, name, dimension, values, **attributes)
    is_new = isinstance(lattice, GroundGrid) or any(map(needs_latest_version, layer_set.scenes))
    set_attributes(
        root,
        **plain_attributes(layer_set),
        format_version=np.int32(LATEST_VERSION if is_new else FORMAT_VERSION),
        layers=json.dumps({name: asdict(layer) for name, layer in layer_set.layers.items()}),
        attributes=json.dumps(layer_set.attributes),
        source=json.dumps([source.name for source in layer_set.files]),
        earlier_sources=json.dumps(original_names(layer_set.files)),
    )
    if isinstance(lattice, MapGrid):
        set_attributes(root.create_variable("spatial_ref", (), np.int32), **map_attributes(lattice))
    elif isinstance(lattice, GroundGrid):
        describe_grid(root, lattice)
    elif lattice is not None:
        group = root.create_group("swath")
        group.dimensions = {"edge": lattice.edges.size}
        add_variable(group, "edges", "edge", lattice.edges, units="m")
        set_attributes(group, first_time=lattice.first_time, interval=lattice.interval)
    for name, scene in zip(SCENES, layer_set.scenes, strict=False):
        group = root.create_group(name)
        group.dimensions = {"scene_line": scene.grid.lines, "scene_sample": scene.grid.samples}
        describe_image(group, scene, ("scene_line", "scene_sample"))


def read_layers(path: Path) -> Layers:
    """Open a product of layers. The pixels are memory-mapped, unless another tool has compressed them."""
    with reading(path, "a gpusar product"), open_hdf5(path) as file:
        check_version(root := attributes_of(file))
        layers = {
            name: Layer(
                Kind(each["kind"]), unit=str(each["unit"]), labels=tuple(each["labels"]), limits=tuple(each["limits"])
            )
            for name, each in json.loads(root["layers"]).items()
        }
        shape = checked_shape((1, *file[next(iter(layers))].shape))[1:]
        if len(layers) > MOST_LAYERS or any(
            (file[name].shape, file[name].dtype) != (shape, layer.kind.dtype) for name, layer in layers.items()
        ):
            raise InputError("its layers do not match its description; make it again")
        arrays = {name: map_dataset(path, file[name]) for name in layers}

        def read_through_hdf5(rows: slice, columns: slice) -> Planes:
            with reading(path, "a gpusar product"), open_hdf5(path) as again:
                return {name: again[name][rows, columns] for name in layers}

        return Layers(
            layers=layers,
            shape=shape,
            read=read_through_hdf5 if any(array is None for array in arrays.values()) else reader_of(arrays, layers),
            lattice=_read_lattice(file, shape),
            scenes=[read_outline(file[name]) for name in SCENES if name in file],
            attributes=dict(json.loads(root["attributes"])),
            notes=tuple(json.loads(root["notes"])),
            files=(path.absolute(),),
        )


def _read_lattice(file: Any, shape: tuple[int, int]) -> RadarGrid | MapGrid | GroundGrid | None:
    lattice: RadarGrid | MapGrid | GroundGrid
    if GROUND in file:
        fits = (lattice := read_grid(file)).shape == shape
    elif "spatial_ref" in file:
        georeferencing = attributes_of(file["spatial_ref"])
        west, across, _, north, _, down = map(float, georeferencing["GeoTransform"].split())
        lattice = MapGrid(crs=georeferencing["crs_wkt"], west=west, north=north, steps=(-down, across), shape=shape)
        fits = math.isclose(file["x"][0], lattice.x_at(0)) and math.isclose(file["y"][0], lattice.y_at(0))
    elif "swath" in file:
        timing, edges = attributes_of(file["swath"]), file["swath/edges"]
        fits = edges.shape == (shape[1] + 1,)
        lattice = RadarGrid(
            first_time=timing["first_time"], interval=timing["interval"], lines=shape[0], edges=edges[: shape[1] + 1]
        )
        fits &= math.isclose(file["azimuth_time"][0], lattice.first_time) and lattice.interval > 0
        fits &= bool((np.diff(lattice.edges) > 0).all())
    else:
        return None
    if not fits:
        raise InputError("its axes do not match its description, as if it had been cut; make it again")
    return lattice
