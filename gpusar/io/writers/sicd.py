"""Writes Sensor Independent Complex Data (SICD) through sarkit."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpusar.core.arrays import ALL, Complexes
from gpusar.core.echoes import moved, strips
from gpusar.core.ellipsoid import WGS84
from gpusar.core.ground_image import GroundImage
from gpusar.core.slc import Slc
from gpusar.io.writers.sicd_metadata import SicdMetadata
from gpusar.io.writers.sicd_parts import LEAST_OVERSAMPLING, MOST_OVERSAMPLING
from gpusar.io.writers.sicd_plane import PlaneSicd
from gpusar.resampling.band_limited import resampled
from gpusar.runtime.errors import InputError, optional_module

BLOCK_PIXELS = 1 << 23  # pixels transposed at a time


class SlantSicd:
    """An image in zero-Doppler geometry, which is resampled if its oversampling is outside SICD's limits.

    SICD's rows are gpusar's samples, and its columns are gpusar's lines, in reverse order for a left-looking radar.
    """

    def __init__(self, image: Slc, notes: list[str]) -> None:
        if image.tiles is not None:
            raise InputError("it was made from bursts, which a SICD cannot describe; write .tif or .img")
        if image.geometry.ellipsoid != WGS84:
            raise InputError("it is not on the WGS 84 ellipsoid, as a SICD must be; write .tif or .img")
        grid, processing = image.grid, image.processing
        ratios = grid.prf / processing.azimuth_band.width, grid.sampling_rate / processing.range_band.width
        up = [1 + (ratio < LEAST_OVERSAMPLING) for ratio in ratios]
        down = [math.ceil(ratio / MOST_OVERSAMPLING) for ratio in ratios]
        notes += [
            f"SICD wants 1.1 to 2.2 pixels per resolution cell, and its {axis} has {ratio:.2f}; "
            + ("upsampled it by 2" if more > 1 else f"kept one pixel in {fewer}")
            for axis, ratio, more, fewer in zip(("azimuth", "range"), ratios, up, down, strict=True)
            if more != fewer
        ]
        self._image = resampled(image, (up[0], up[1]), (down[0], down[1]))
        self.content = SicdMetadata(self._image, image, notes).content()

    def columns(self, channel: int, run: slice) -> Complexes:
        """Return some of SICD's columns, as `(column, row)`."""
        lines, is_backwards = self._image.grid.lines, self._image.geometry.look_side == "left"
        own = slice(lines - run.stop, lines - run.start) if is_backwards else run
        return self._image.window(own, ALL, slice(channel, channel + 1))[0, :: -1 if is_backwards else 1]


class SicdWriter:
    """Writes an image one channel at a time."""

    def __init__(self, image: Slc | GroundImage) -> None:
        self._sarkit = optional_module("sarkit.sicd", "sicd", "writing a SICD")
        self.notes, self._channels = list[str](), image.channels
        self._layout = SlantSicd(image, self.notes) if isinstance(image, Slc) else PlaneSicd(image, self.notes)
        self.size = 8 * math.prod(self._layout.content.shape)

    @staticmethod
    def paths(path: Path) -> list[Path]:
        return [path]

    def write(
        self, channel: int, paths: Sequence[Path], files: Sequence[BinaryIO], progress: Callable[[float], object]
    ) -> None:
        sarkit, file, content = self._sarkit, files[0], self._layout.content
        rows, columns = content.shape
        unclassified = {"clas": "U"}
        metadata = sarkit.NitfMetadata(
            xmltree=content.tree(sarkit, self._channels[channel], paths[0].stem),
            file_header_part={"ostaid": "gpusar", "security": unclassified},
            im_subheader_part={"isorce": content.collector, "security": unclassified},
            de_subheader_part={"security": unclassified},
        )
        layout = sarkit.jbp_from_nitf_metadata(metadata)
        sarkit.NitfWriter(file, metadata, layout)  # This writes everything but the pixels.
        row_offsets = [
            segment["Data"].get_offset() + 8 * columns * row
            for segment in layout["ImageSegments"]
            for row in range(segment["subheader"]["NROWS"].value)
        ]
        for run in strips(columns, rows, BLOCK_PIXELS):
            block = np.empty((rows, run.stop - run.start), ">c8")
            for some in strips(run.stop - run.start, rows, 1 << 18):
                block[:, some] = self._layout.columns(channel, moved(some, run.start)).T
            for start, row in zip(row_offsets, block, strict=True):
                file.seek(start + 8 * run.start)
                file.write(row.data)
            progress(run.stop / columns)
