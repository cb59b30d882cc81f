"""Writes the product, its pixels in any order and its description last."""

import json
import os
from dataclasses import asdict
from typing import Any, BinaryIO

import numpy as np

from gpusar.formats.ancillary import ORBIT_COLUMNS
from gpusar.formats.product import COLUMN_UNITS, FORMAT_VERSION, REPLICA_PARTS
from gpusar.formats.sparse import SparseFile
from gpusar.model.arrays import AnyArray, release, to_host
from gpusar.model.echoes import strips
from gpusar.model.image import Image
from gpusar.model.radar import radar_numbers
from gpusar.model.tiles import TILE_UNITS

STRIP_SAMPLES = 1 << 17  # stays in cache between being gathered and written
WRITE_BACK_BYTES = 1 << 26
PAGE = 4096


class ProductWriter:
    """Until `finish`, the file has no signature, and so opens in no program."""

    def __init__(self, file: BinaryIO, outline: Image) -> None:
        self._file, self._grid, self._unflushed = file, outline.grid, 0
        self._offset = _lay_out(outline, None)[1]

    def put(self, pixels: AnyArray, channel: int, line: int, sample: int) -> None:
        (lines, samples), grid = pixels.shape, self._grid
        for strip in strips(lines, samples, STRIP_SAMPLES):
            rows = np.ascontiguousarray(to_host(pixels[strip]), "<c8")
            for index, run in enumerate([rows] if samples == grid.samples else rows, line + strip.start):
                self._file.seek(self._offset + 8 * ((channel * grid.lines + index) * grid.samples + sample))
                self._file.write(run.data)
            release(pixels[strip])
            self._unflushed += rows.nbytes
            if self._unflushed > WRITE_BACK_BYTES and hasattr(os, "posix_fadvise"):
                # Set the disk to work now, not all at the end; unwritten pages also count against a container.
                os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                self._unflushed = 0

    def finish(self, image: Image, stamp: str | None = None) -> None:
        description, offset = _lay_out(image, stamp)
        assert offset == self._offset
        description.copy_to(self._file)


def product_bytes(image: Image) -> int:
    """The room that it takes, at most."""
    grid, bursts = image.grid, 0 if image.tiles is None else image.tiles.beam.size
    tables = 16 * grid.lines + 40 * grid.samples + 80 * bursts + 16 * len(image.radar.replica or ())
    return 8 * len(image.channels) * grid.lines * grid.samples + tables + (1 << 18)


def _lay_out(image: Image, stamp: str | None) -> tuple[SparseFile, int]:
    """All of the product but its pixels, and the byte at which those start."""
    import h5netcdf
    import h5py

    grid, geometry, processing, drift = image.grid, image.geometry, image.processing, image.geometry.doppler_drift
    sparse, allocate_now = SparseFile(), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    allocate_now.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    allocate_now.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with h5netcdf.File(sparse, "w", alignment_threshold=PAGE, alignment_interval=PAGE) as file:
        file.dimensions = {"channel": len(image.channels), "line": grid.lines, "sample": grid.samples}
        # The pixels come first, so that their place does not depend on what is said of them.
        slc = file.create_variable("slc", ("channel", "line", "sample"), np.complex64, dcpl=allocate_now)
        _set(slc, long_name="focused complex amplitude", coordinates="azimuth_time slant_range")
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
            batch_stamp=stamp,
        )
        _variable(file, "azimuth_time", "line", grid.times, "s")
        _variable(file, "slant_range", "sample", grid.ranges, "m")
        _set(radar := file.create_group("radar"), **radar_numbers(image.radar))
        if image.radar.replica is not None:
            radar.dimensions = {"pulse_sample": len(image.radar.replica)}
            for name, part in zip(REPLICA_PARTS, (np.real, np.imag), strict=True):
                _variable(radar, name, "pulse_sample", part(image.radar.replica), "1")
        _set(
            file.create_group("geometry"),
            **{
                name: getattr(geometry, name)
                for name in ("near_range", "velocity", "look_side", "look_deg", "terrain_height")
            },
            **asdict(geometry.ellipsoid),
            doppler_centroid=np.ravel(geometry.doppler_centroid or 0.0),
            **({"doppler_drift": np.ravel(drift), "doppler_time": geometry.doppler_time} if drift else {}),
            first_line=grid.first_line,
            first_sample=grid.first_sample,
            line_step=None if image.tiles is None else round(image.radar.prf / grid.prf),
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
        for name, unit in COLUMN_UNITS.items():
            _variable(columns, name, "sample", getattr(image.columns, name), unit)
        if image.doppler_offsets is not None:
            _variable(file.create_group("lines"), "doppler_offset", "line", image.doppler_offsets, "Hz")
        if image.tiles is not None:
            group = file.create_group("bursts")
            group.dimensions = {"burst": image.tiles.beam.size}
            for name, values in vars(image.tiles).items():
                _variable(group, name, "burst", values, TILE_UNITS.get(name, "1"))
        if (orbit := geometry.orbit) is not None:
            group, vectors = file.create_group("orbit"), (orbit.time, *orbit.position.T, *orbit.velocity.T)
            group.dimensions = {"vector": orbit.time.size}
            for (name, unit), values in zip(ORBIT_COLUMNS.items(), vectors, strict=True):
                _variable(group, name, "vector", values, unit)
    with h5py.File(sparse, "r") as laid_out:
        return sparse, laid_out["slc"].id.get_offset()


def _set(owner: Any, **attributes: Any) -> None:
    for name, value in attributes.items():
        if value is not None:
            owner.attrs[name] = value


def _variable(owner: Any, name: str, dimension: str, values: Any, unit: str) -> None:
    _set(owner.create_variable(name, (dimension,), data=np.ascontiguousarray(values)), units=unit)
