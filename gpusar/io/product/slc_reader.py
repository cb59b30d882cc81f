"""Reads the netCDF-4 product that holds a single-look complex (SLC) image and its metadata."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.core.acquisition import MOST_BURSTS
from gpusar.core.bursts import SPAN_FIELDS, BurstTable, Overlaps
from gpusar.core.echoes import MOST_LINES, checked_shape
from gpusar.core.ellipsoid import Ellipsoid
from gpusar.core.gaps import GAP_COLUMNS, MOST_GAPS, Gaps
from gpusar.core.geometry import Geometry
from gpusar.core.ground_image import GroundImage
from gpusar.core.orbit import Orbit
from gpusar.core.radar import MOST_REPLICA_SAMPLES, Radar
from gpusar.core.slc import Columns, Grid, Processing, Slc
from gpusar.core.swath import Swath
from gpusar.core.window import Band, Window
from gpusar.files.arrays import map_dataset, open_hdf5
from gpusar.files.inputs import reading
from gpusar.io.product.ground_product import GROUND, read_ground_outline
from gpusar.io.product.netcdf import attributes_of
from gpusar.io.product.quantising import CINT16, scaled_pixels
from gpusar.io.scene.ancillary import ORBIT_COLUMNS
from gpusar.runtime.errors import InputError, whole
from gpusar.runtime.machine import require_memory

FORMAT_VERSION, LATEST_VERSION = 1, 2
REPLICA_PARTS = ("replica_i", "replica_q")
OVERLAPS = "tops/overlaps"
SUFFIXES = (".h5", ".hdf5", ".nc")
COLUMN_UNITS = {"first_valid_line": "1", "stop_valid_line": "1", "doppler_centroid": "Hz", "effective_velocity": "m/s"}


def is_product(path: Path) -> bool:
    """Return whether an HDF5 file claims to be a gpusar product."""
    with reading(path, "HDF5"), open_hdf5(path) as file:
        return "format_version" in file.attrs and ("slc" in file or "layers" in file.attrs)


def holds_slc(path: Path) -> bool:
    with reading(path, "HDF5"), open_hdf5(path) as file:
        return "layers" not in file.attrs


def read_stamp(path: Path) -> str | None:
    """Return the stamp by which a batch recognises its own product, or None if there is none."""
    with reading(path, "HDF5"), open_hdf5(path) as file:
        stamp = file.attrs.get("batch_stamp")
        return stamp if isinstance(stamp, str) else None


def read_product(path: Path) -> Any:
    """Open a product as an `Slc` or a `GroundImage`. Its pixels are memory-mapped, unless they are compressed."""
    with reading(path, "a gpusar product"), open_hdf5(path) as file:
        check_version(attributes_of(file))
        if GROUND in file:
            ground = read_ground_outline(file, path)
            return replace(ground, data=_read_pixels(path, file["slc"], ground.shape))
        outline = read_outline(file)
        channels, lines, samples = len(outline.channels), outline.grid.lines, outline.grid.samples
        image = replace(
            outline, data=_read_pixels(path, file["slc"], (channels, lines, samples)), files=(path.absolute(),)
        )
        if image.overlaps is None:
            return image
        shape = channels, image.stored_lines - lines, samples
        pixels = _read_pixels(path, file[OVERLAPS], shape) if shape[1] else np.zeros(shape, np.complex64)
        return replace(image, overlaps=replace(image.overlaps, pixels=pixels))


def _read_pixels(path: Path, pixels: Any, described_shape: tuple[int, int, int]) -> Any:
    shape, steps = checked_shape(pixels.shape), np.ravel(pixels.attrs.get("amplitude_step", ())).astype(np.float32)
    is_quantised = pixels.dtype == CINT16 and steps.shape == shape[:1]
    if not (pixels.dtype == np.complex64 or is_quantised) or shape != described_shape:
        raise InputError("its pixels do not match its description; focus it again")
    if (data := map_dataset(path, pixels)) is None:
        require_memory(pixels.nbytes, "loading it", "store it without compression or chunks")
        data = pixels[()]
    return scaled_pixels(data, steps) if is_quantised else data


def format_version(image: Slc | GroundImage, *, is_quantised: bool = False) -> int:
    """Return the oldest version that can describe this image. Version 1 has no gaps, integers or ground grids."""
    is_new = isinstance(image, GroundImage) or image.gaps or is_quantised or needs_latest_version(image)
    return LATEST_VERSION if is_new else FORMAT_VERSION


def needs_latest_version(image: Slc) -> bool:
    """Return whether a reader of version 1 would misread even layers that were made from this image."""
    return image.overlaps is not None or image.pattern_gain is not None


def check_version(root: Mapping[str, Any]) -> None:
    if root["format_version"] not in (FORMAT_VERSION, LATEST_VERSION):
        raise InputError(f"it has format version {root['format_version']}, which is newer than this gpusar; upgrade it")


def read_outline(owner: Any) -> Slc:
    """Read an image's outline, which is its metadata without its pixels, from a file or a group."""
    root, axis = attributes_of(owner), owner["azimuth_time"]
    _, lines, samples = checked_shape((1, *axis.shape, *owner["slant_range"].shape))
    columns = {name: owner["columns"][name] for name in COLUMN_UNITS}
    pattern_gain = owner["columns"].get("pattern_gain")
    if {values.shape for values in (*columns.values(), pattern_gain) if values is not None} != {(samples,)}:
        raise InputError("its pixels do not match its description; focus it again")
    radar = _read_radar(owner["radar"])
    stored = attributes_of(owner["geometry"])
    line_rate = radar.prf / whole("line_step", stored.pop("line_step", 1), 1, MOST_LINES)
    swath, overlaps = Swath(**attributes_of(owner["swath"])) if "swath" in owner else None, None
    if swath and swath.steering_rate:
        line_rate = swath.line_rate
        overlaps = Overlaps(*_read_table(owner["bursts"], SPAN_FIELDS, MOST_BURSTS, "table of bursts"))
    first_line, first_sample = int(stored.pop("first_line")), int(stored.pop("first_sample"))
    ellipsoid = Ellipsoid(**{item.name: stored.pop(item.name) for item in fields(Ellipsoid)})
    geometry = Geometry(**stored, ellipsoid=ellipsoid, orbit=_read_orbit(owner["orbit"]) if "orbit" in owner else None)
    grid = Grid(
        first_line=first_line,
        first_sample=first_sample,
        lines=lines,
        samples=samples,
        prf=line_rate,
        near_range=geometry.near_range,
        range_spacing=radar.range_spacing,
    )
    if abs(grid.line_at(axis[0])) > 1e-3:
        raise InputError("its time axis does not match its description, as if it had been cut; focus it again")
    if (offsets := owner.get("lines/doppler_offset")) is not None and offsets.shape != (lines,):
        raise InputError("its Doppler offsets do not match its lines; focus it again")
    return Slc(
        data=None,
        grid=grid,
        columns=Columns(**{name: values[()] for name, values in columns.items()}),
        radar=radar,
        geometry=geometry,
        processing=_read_processing(attributes_of(owner["processing"]), root),
        channels=tuple(json.loads(root["channels"])),
        start_time=datetime.fromisoformat(root["epoch"]) if "epoch" in root else None,
        notes=tuple(json.loads(root["notes"])),
        files=(),
        doppler_offsets=None if offsets is None else offsets[()],
        tiles=_read_burst_table(owner["bursts"]) if "bursts" in owner else None,
        mission=root.get("mission"),
        swath=swath,
        overlaps=overlaps,
        pattern_gain=None if pattern_gain is None else pattern_gain[()],
        gaps=Gaps.of(*_read_table(owner["gaps"], GAP_COLUMNS, MOST_GAPS, "table of gaps"))
        if "gaps" in owner
        else Gaps(),
    )


def _read_radar(group: Any) -> Radar:
    if REPLICA_PARTS[0] not in group:
        return Radar(**attributes_of(group))
    in_phase, quadrature = _read_table(group, REPLICA_PARTS, MOST_REPLICA_SAMPLES, "replica")
    return Radar(**attributes_of(group), replica=in_phase + 1j * quadrature)


def _read_burst_table(group: Mapping[str, Any]) -> BurstTable:
    names = [item.name for item in fields(BurstTable)]
    columns = _read_table(group, names, MOST_BURSTS, "table of bursts")
    return BurstTable(**dict(zip(names, columns, strict=True)))


def _read_table(group: Mapping[str, Any], names: Iterable[str], most: int, what: str) -> list[Any]:
    shapes = {group[name].shape for name in names}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1 or not 0 < shape[0] <= most:
        raise InputError(
            f"its {what} has columns of unequal length, or is past the limit of {most} entries; focus it again"
        )
    return [group[name][()] for name in names]


def _read_processing(values: dict[str, Any], root: Mapping[str, Any]) -> Processing:
    def band(axis: str, beam_null: float | None = None) -> Band:
        return Band(values.pop(f"{axis}_bandwidth"), Window.parse(values.pop(f"{axis}_window")), beam_null)

    range_band = band("range")
    azimuth_band = band("azimuth", values.pop("beam_null", None))
    levelled = bool(values.pop("levelled", 0))
    return Processing(
        range_band=range_band,
        azimuth_band=azimuth_band,
        levelled=levelled,
        stop_and_go=not root.get("motion_corrected", 0),
        **values,
    )


def _read_orbit(group: Mapping[str, Any]) -> Orbit:
    vectors = np.column_stack(_read_table(group, ORBIT_COLUMNS, MOST_LINES, "orbit"))
    return Orbit(vectors[:, 0], vectors[:, 1:4], vectors[:, 4:])
