"""The product: an image and all that is known of it, as netCDF-4."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.backends.machine import require_memory
from gpusar.backends.workers import pieces
from gpusar.formats.ancillary import ORBIT_COLUMNS
from gpusar.formats.arrays import map_dataset
from gpusar.formats.inputs import reading
from gpusar.model.arrays import to_host
from gpusar.model.bands import Band
from gpusar.model.echoes import MOST_LINES, STRIP_SAMPLES, checked_shape
from gpusar.model.ellipsoid import Ellipsoid
from gpusar.model.errors import InputError
from gpusar.model.geometry import Geometry
from gpusar.model.image import Columns, Grid, Image, Processing
from gpusar.model.orbit import Orbit
from gpusar.model.radar import Radar
from gpusar.model.window import Window

FORMAT_VERSION = 1
SUFFIXES = (".h5", ".hdf5", ".nc")
_COLUMN_UNITS = {"first_valid_line": "1", "stop_valid_line": "1", "doppler_centroid": "Hz", "effective_velocity": "m/s"}


def write_product(path: Path, image: Image) -> None:
    import h5netcdf

    grid, geometry, processing = image.grid, image.geometry, image.processing
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"channel": len(image.channels), "line": grid.lines, "sample": grid.samples}
        _set(
            file,
            title="Single-look complex SAR image in zero-Doppler geometry",
            software="gpusar",
            format_version=np.int32(FORMAT_VERSION),
            doppler_centroid=image.doppler_centroid,
            velocity=image.velocity,
            channels=json.dumps(image.channels),
            notes=json.dumps(image.notes),
            epoch=image.start_time and image.start_time.isoformat(),
            source=json.dumps([source.name for source in image.files]),
        )
        _variable(file, "azimuth_time", "line", grid.times, "s")
        _variable(file, "slant_range", "sample", grid.ranges, "m")
        _set(file.create_group("radar"), **asdict(image.radar))
        _set(
            file.create_group("geometry"),
            **{name: getattr(geometry, name) for name in ("near_range", "velocity", "look_side", "terrain_height")},
            **asdict(geometry.ellipsoid),
            doppler_centroid=np.ravel(geometry.doppler_centroid or 0.0),
            first_line=grid.first_line,
            first_sample=grid.first_sample,
        )
        _set(
            file.create_group("processing"),
            **{
                name: getattr(processing, name)
                for name in ("algorithm", "backend", "extent", "phase_error_deg", "version")
            },
            range_window=str(processing.range_band.window),
            range_bandwidth=processing.range_band.width,
            azimuth_window=str(processing.azimuth_band.window),
            azimuth_bandwidth=processing.azimuth_band.width,
            beam_null=processing.azimuth_band.beam_null,
        )
        columns = file.create_group("columns")
        for name, unit in _COLUMN_UNITS.items():
            _variable(columns, name, "sample", getattr(image.columns, name), unit)
        if (orbit := geometry.orbit) is not None:
            group, vectors = file.create_group("orbit"), (orbit.time, *orbit.position.T, *orbit.velocity.T)
            group.dimensions = {"vector": orbit.time.size}
            for (name, unit), values in zip(ORBIT_COLUMNS.items(), vectors, strict=True):
                _variable(group, name, "vector", values, unit)

        slc = file.create_variable("slc", ("channel", "line", "sample"), np.complex64)
        _set(slc, long_name="focused complex amplitude", coordinates="azimuth_time slant_range")
        for channel, pixels in enumerate(image.data):
            for strip in pieces(grid.lines, max(1, STRIP_SAMPLES // grid.samples)):
                slc[channel, strip] = np.ascontiguousarray(to_host(pixels[strip]))


def is_product(path: Path) -> bool:
    """Whether this HDF5 file claims to be one of ours."""
    import h5py

    with reading(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
        return "format_version" in file.attrs and "slc" in file


def read_product(path: Path) -> Image:
    """The pixels are mapped, not loaded, unless another tool has compressed them."""
    import h5py

    with reading(path, "a gpusar product"), h5py.File(path, "r", locking=False) as file:
        root = _attributes(file)
        if root["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"it has format version {root['format_version']}, which is newer than this gpusar; upgrade it"
            )
        channels, lines, samples = checked_shape(file["slc"].shape)
        names = tuple(json.loads(root["channels"]))
        columns = {name: file["columns"][name] for name in _COLUMN_UNITS}
        if (
            file["slc"].dtype != np.complex64
            or len(names) != channels
            or {v.shape for v in columns.values()} != {(samples,)}
        ):
            raise InputError("its pixels do not match its description; focus it again")
        if (data := map_dataset(path, file["slc"])) is None:
            require_memory(file["slc"].nbytes, "loading it", "store it without compression or chunks")
            data = file["slc"][()]
        radar, placing = Radar(**_attributes(file["radar"])), _attributes(file["geometry"])
        corner = int(placing.pop("first_line")), int(placing.pop("first_sample"))
        ellipsoid = Ellipsoid(*(placing.pop(item.name) for item in fields(Ellipsoid)))
        geometry = Geometry(
            **placing, ellipsoid=ellipsoid, orbit=_read_orbit(file["orbit"]) if "orbit" in file else None
        )
        grid = Grid(*corner, lines, samples, radar.prf, geometry.near_range, radar.range_spacing)
        axis = file["azimuth_time"]
        if axis.shape != (lines,) or abs(grid.line_at(axis[0])) > 1e-3:
            raise InputError("its time axis does not match its description, as if it had been cut; focus it again")
        return Image(
            data,
            grid,
            Columns(**{name: values[()] for name, values in columns.items()}),
            radar,
            geometry,
            _read_processing(_attributes(file["processing"])),
            names,
            datetime.fromisoformat(root["epoch"]) if "epoch" in root else None,
            tuple(json.loads(root["notes"])),
            (path.absolute(),),
        )


def _read_processing(values: dict[str, Any]) -> Processing:
    def band(axis: str, beam_null: float | None = None) -> Band:
        return Band(values.pop(f"{axis}_bandwidth"), Window.parse(values.pop(f"{axis}_window")), beam_null)

    bands = band("range"), band("azimuth", values.pop("beam_null", None))
    return Processing(range_band=bands[0], azimuth_band=bands[1], **values)


def _read_orbit(group: Mapping[str, Any]) -> Orbit:
    if max(group[name].size for name in ORBIT_COLUMNS) > MOST_LINES:
        raise InputError(f"its orbit is past the limit of {MOST_LINES} state vectors; focus it again")
    vectors = np.column_stack([group[name][()] for name in ORBIT_COLUMNS])
    return Orbit(vectors[:, 0], vectors[:, 1:4], vectors[:, 4:])


def _set(owner: Any, **attributes: Any) -> None:
    for name, value in attributes.items():
        if value is not None:
            owner.attrs[name] = value


def _variable(owner: Any, name: str, dimension: str, values: Any, unit: str) -> None:
    _set(owner.create_variable(name, (dimension,), data=np.ascontiguousarray(values)), units=unit)


def _attributes(owner: Any) -> dict[str, Any]:
    """As plain Python values, without netCDF's own."""

    def plain(value: Any) -> Any:
        value = np.asarray(value)
        value = value.item() if value.size == 1 else value.tolist()
        return value.decode() if isinstance(value, bytes) else value

    return {name: plain(owner.attrs[name]) for name in owner.attrs if not name.startswith("_")}
