"""Describes raw echoes, an image or layers without reading their samples. Units are SI unless the name gives one."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gpusar.core.geometry import Geometry
from gpusar.core.ground_grid import GroundGrid
from gpusar.core.ground_image import GroundImage
from gpusar.core.lattices import MapGrid
from gpusar.core.layers import Layers
from gpusar.core.lobes import Lobes, ideal_cut
from gpusar.core.phase_history import PhaseHistory
from gpusar.core.radar import SPEED_OF_LIGHT, TWO_WAY_HALF_POWER, radar_numbers
from gpusar.core.raw import Raw
from gpusar.core.slc import IMPORTED, REAL_APERTURE, Slc
from gpusar.core.units import unit_of
from gpusar.quality.chip import ResponseAxes
from gpusar.quality.ground_axes import GroundAxes


def size_words(image: Slc | GroundImage) -> str:
    return ("{} lines × {} samples" if isinstance(image, Slc) else "{} rows × {} columns on the ground").format(
        *image.grid.shape
    )


def describe(opened: Raw | PhaseHistory | Slc | GroundImage | Layers) -> dict[str, Any]:
    if isinstance(opened, PhaseHistory | GroundImage):
        own = _describe_history(opened) if isinstance(opened, PhaseHistory) else _describe_ground_image(opened)
        return own | {"start_time": opened.start_time and opened.start_time.isoformat(), "notes": list(opened.notes)}
    if isinstance(opened, Layers):
        return _describe_layers(opened)
    imported = isinstance(opened, Slc) and opened.processing.algorithm == IMPORTED
    unstated = ("chirp_rate", "pulse_duration") if imported else ()
    return {
        **(describe_raw(opened) if isinstance(opened, Raw) else describe_image(opened)),
        **radar_numbers(opened.radar),
        **dict.fromkeys(unstated),
        "replica_samples": opened.radar.replica and len(opened.radar.replica),
        "wavelength": opened.radar.wavelength,
        "chirp_bandwidth": opened.radar.bandwidth,
        "start_time": opened.start_time and opened.start_time.isoformat(),
        "notes": list(opened.notes),
    }


def format_report(report: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Format each known name and value of a report for people to read. The notes are left out."""
    known = {name: value for name, value in report.items() if name != "notes" and value is not None and value == value}
    return [(name.removesuffix("_deg").replace("_", " "), _format_value(name, value)) for name, value in known.items()]


def _format_value(name: str, value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if not isinstance(value, float):
        return str(value)
    unit = "" if name == "noise_power" else unit_of(name)  # A radar's noise power is in the units of its samples.
    if unit == "°":
        return f"{round(value, 4):g}°"
    prefix, scale = "", 1.0
    if unit == "Hz" and abs(value) >= 1e6:
        prefix, scale = ("G", 1e9) if abs(value) >= 1e9 else ("M", 1e6)
    digits = 4 if name.endswith(("resolution", "spacing")) else 7
    return f"{value / scale:.{digits}g} {prefix}{unit}".strip()


def _describe_layers(layer_set: Layers) -> dict[str, Any]:
    extent: dict[str, Any] = dict(zip(("lines", "samples"), layer_set.shape, strict=True))
    if isinstance(grid := layer_set.lattice, MapGrid):
        south, east = grid.north - grid.steps[0] * grid.shape[0], grid.west + grid.steps[1] * grid.shape[1]
        extent = {
            "rows": grid.shape[0],
            "columns": grid.shape[1],
            "crs": grid.crs.split('"')[1],
            "bounds": [round(each, 9) for each in (grid.west, south, east, grid.north)],
        }
    elif isinstance(grid, GroundGrid):
        extent = _ground_extent(grid)
    elif grid is not None:
        ends = *grid.times[[0, -1]].tolist(), *grid.ranges[[0, -1]].tolist()
        extent |= dict(zip(("first_time", "last_time", "near_range", "far_range"), ends, strict=True))
    brief = {name: value for name, value in layer_set.attributes.items() if name != "pattern"}
    return {
        "kind": "map" if isinstance(grid, MapGrid) else "layers",
        "layers": list(layer_set.names),
        **extent,
        **brief,
        "notes": list(layer_set.notes),
    }


def _ground_extent(grid: GroundGrid) -> dict[str, Any]:
    extent = {"rows": grid.y.count, "columns": grid.x.count, "grid": str(grid)}
    if grid.frame is None:
        return extent
    latitude, longitude, _ = grid.frame.to_geodetic(grid.point_at(*grid.centre))
    return extent | {"latitude_deg": float(np.degrees(latitude)), "longitude_deg": float(np.degrees(longitude))}


def _describe_history(history: PhaseHistory) -> dict[str, Any]:
    part = history.parts[0][0]
    return {
        "kind": "phase history",
        **history.facts,
        "channels": list(history.channels),
        "lines": history.shape[1],
        "samples": history.shape[2],
        "duration": None if part.time is None else float(np.ptp(part.time)),
        "track_length": float(part.antennas.travelled[-1]),
        "near_range": float(part.antennas.reference.min()) + part.span[0],
        "far_range": float(part.antennas.reference.max()) + part.span[1],
        "carrier_frequency": part.carrier,
        "bandwidth": part.bandwidth,
        "nominal_slant_range_resolution": SPEED_OF_LIGHT / (2 * part.bandwidth),
        "area": None
        if history.area is None
        else "x {:.0f} to {:.0f} m, y {:.0f} to {:.0f} m".format(*history.area.ravel()),
        "origin": history.ground.frame and history.ground.frame.place_text,
    }


def _describe_ground_image(image: GroundImage) -> dict[str, Any]:
    collection, axes = image.collection, GroundAxes(image, *image.grid.centre)
    in_range, in_azimuth = (
        Lobes.of(ideal_cut(band)).width * cell if axes.is_sector else None
        for band, cell in zip((collection.range_band, collection.azimuth_band), axes.cells.tolist(), strict=True)
    )
    return {
        "kind": "ground image",
        **image.facts,
        "channels": list(image.channels),
        **_ground_extent(image.grid),
        **asdict(image.processing),
        "carrier_frequency": collection.carrier,
        "range_window": str(collection.range_band.window),
        "range_bandwidth": collection.range_band.width,
        "azimuth_window": str(collection.azimuth_band.window),
        "half_power_range_resolution": in_range,
        "half_power_azimuth_resolution": in_azimuth,
    }


def describe_raw(raw: Raw) -> dict[str, Any]:
    radar, geometry, (_, lines, samples) = raw.radar, raw.geometry, raw.shape
    duration, scan = raw.duration + 1 / radar.prf, raw.acquisition.scan
    time, slant_range = duration / 2, (geometry.near_range + raw.far_range) / 2
    velocity = geometry.velocity or float(geometry.effective_velocity(time, slant_range))
    doppler = None if geometry.doppler_centroid is None else float(geometry.centroid_at(slant_range, time))
    return {
        "kind": "raw",
        "mission": raw.acquisition.mission,
        **({"swath": raw.acquisition.swath.name} if raw.acquisition.swath else {}),
        "channels": list(raw.channels),
        "lines": lines,
        "samples": samples,
        "duration": duration,
        **_bursts([burst.beam for burst in scan.bursts] if scan else None),
        "near_range": geometry.near_range,
        "far_range": raw.far_range,
        **_doppler_geometry(doppler, velocity, radar.wavelength),
        **_location(geometry, time, slant_range),
        "nominal_slant_range_resolution": SPEED_OF_LIGHT / (2 * radar.bandwidth),
        "nominal_azimuth_resolution": radar.antenna_length and radar.antenna_length / 2,
    }


def describe_image(image: Slc) -> dict[str, Any]:
    grid, processing = image.grid, image.processing
    speed = image.geometry.ground_speed(*grid.centre)
    in_range = processing.range_band
    in_azimuth = processing.azimuth_band
    valid = max((image.columns.stop_valid_line - image.columns.first_valid_line).sum() - image.gaps.area, 0)
    return {
        "kind": "slc",
        "mission": image.mission,
        **({"swath": image.swath.name} if image.swath else {}),
        "calibrated": image.radar.calibration_db is not None,
        "channels": list(image.channels),
        "lines": grid.lines,
        "samples": grid.samples,
        "fully_focused_share": float(valid / (grid.lines * grid.samples)),
        "first_time": float(grid.times[0]),
        "last_time": float(grid.times[-1]),
        "near_range": float(grid.ranges[0]),
        "far_range": float(grid.ranges[-1]),
        "slant_range_spacing": grid.range_spacing,
        "azimuth_spacing": speed / grid.prf,
        **_doppler_geometry(image.doppler_centroid, image.velocity, image.radar.wavelength),
        **_location(image.geometry, *grid.centre),
        **{name: getattr(processing, name) for name in ("algorithm", "backend", "extent", "version")},
        "range_window": str(in_range.window),
        "range_bandwidth": in_range.width,
        "azimuth_window": str(in_azimuth.window),
        "azimuth_bandwidth": in_azimuth.width,
        "half_power_range_resolution": Lobes.of(ideal_cut(in_range)).width * SPEED_OF_LIGHT / (2 * in_range.width),
        "half_power_azimuth_resolution": _azimuth_resolution(image, speed),
        **_bursts(None if image.tiles is None else image.tiles.beam.tolist()),
        "phase_error_deg": processing.phase_error_deg,
    }


def _azimuth_resolution(image: Slc, speed: float) -> float | None:
    band = image.processing.azimuth_band
    lines = ResponseAxes(image, image.grid.lines // 2, image.grid.samples // 2).cell[0]
    if image.processing.algorithm == REAL_APERTURE:
        return band.beam_null and TWO_WAY_HALF_POWER * lines * speed / image.grid.prf
    return Lobes.of(ideal_cut(band)).width * speed / band.width


def _bursts(beams: list[int] | None) -> dict[str, int]:
    return {"beams": len(set(beams)), "bursts": len(beams)} if beams else {}


def _doppler_geometry(doppler: float | None, velocity: float, wavelength: float) -> dict[str, Any]:
    sine = None if doppler is None else doppler * wavelength / (2 * velocity)
    squint = None if sine is None or abs(sine) > 1 else math.degrees(math.asin(sine))
    return {"velocity": velocity, "doppler_centroid": doppler, "squint_deg": squint}


def _location(geometry: Geometry, time: float, slant_range: float) -> dict[str, Any]:
    """Describe the position of the scene centre, if there is an orbit."""
    if geometry.orbit is None:
        return {}
    latitude, longitude, _ = geometry.ellipsoid.to_geodetic(geometry.to_ground(time, slant_range))
    return {
        "look_side": geometry.look_side,
        "altitude": float(geometry.ellipsoid.to_geodetic(geometry.orbit.state(time))[2]),
        "latitude_deg": float(np.degrees(latitude)),
        "longitude_deg": float(np.degrees(longitude)),
        "incidence_deg": float(np.degrees(geometry.incidence(time, slant_range))),
    }
