"""Detects and multilooks an image as it is focused. On a GPU, only the averaged power then crosses the bus."""

import io
import itertools
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import IO, cast

import numpy as np

from gpusar.backends import backend_holding
from gpusar.core.arrays import AnyArray
from gpusar.core.averaging import multilooked_shape
from gpusar.core.ground_image import GroundImage
from gpusar.core.lattices import Looks
from gpusar.core.layers import Layers, reader_of
from gpusar.core.slc import Slc
from gpusar.core.stored_bytes import map_array
from gpusar.files.outputs import temporary_file
from gpusar.files.planes import MOST_IN_MEMORY
from gpusar.radiometry.detection import POWER, focused_layers, image_layers, power_layers


class LookSums:
    """A store that adds each block's power to the cells that it covers. The cells wait in a file, or in memory."""

    def __init__(self, file: IO[bytes], shape: tuple[int, int, int], looks: Looks) -> None:
        self._file, self._shape, self._looks = file, shape, looks

    def put(self, pixels: AnyArray, channel: int, line: int, sample: int) -> None:
        backend, looks = backend_holding(pixels), self._looks
        axes = zip((line, sample), pixels.shape, looks, self._shape[1:], strict=True)
        for down, across in itertools.product(*itertools.starmap(_aligned_parts, axes)):
            part = pixels[down.start - line : down.stop - line, across.start - sample : across.stop - sample]
            # A part that starts or ends within a cell gives only its share of that cell's mean.
            share = min(part.shape[0] / looks[0], 1) * min(part.shape[1] / looks[1], 1)
            for rows, power in backend.download(backend.detect(part, looks)):
                self._add(
                    power * np.float32(share), channel, down.start // looks[0] + rows.start, across.start // looks[1]
                )

    def _add(self, power: np.ndarray, channel: int, row: int, column: int) -> None:
        cells, start = (
            np.zeros((len(power), self._shape[2]), np.float32),
            4 * (channel * self._shape[1] + row) * self._shape[2],
        )
        self._file.seek(start)
        self._file.readinto(cells)  # type: ignore[attr-defined]
        cells[:, column : column + power.shape[1]] += power
        self._file.seek(start)
        self._file.write(cells.data)

    def layers(self, outline: Slc | GroundImage) -> Layers:
        """Return the same layers as `multilook` gives for the whole image."""
        self._file.flush()
        if isinstance(self._file, io.BytesIO):
            planes = np.frombuffer(self._file.getvalue(), np.float32).reshape(self._shape)
        else:
            planes = map_array(self._file, np.float32, self._shape)
        layers = power_layers(outline)
        read = reader_of(dict(zip(layers, planes, strict=True)), layers)
        return (focused_layers if isinstance(outline, Slc) else image_layers)(
            cast(Slc, outline), layers, self._looks, read, quantity=POWER, calibrated=False
        )


@contextmanager
def look_sums(outline: Slc | GroundImage, looks: Looks) -> Iterator[LookSums]:
    rows, columns = multilooked_shape(outline.grid.shape, looks)
    size = 4 * len(outline.channels) * rows * columns
    with nullcontext(io.BytesIO()) if size <= MOST_IN_MEMORY else temporary_file(size, "--looks") as file:
        yield LookSums(file, (len(outline.channels), rows, columns), looks)


def _aligned_parts(first: int, count: int, look: int, cells: int) -> list[slice]:
    """Cut a run of pixels into a part of one cell, whole cells, and a part of one cell. Drop those past the end."""
    stop = min(first + count, cells * look)
    head = min(first + -first % look, stop)
    edges = first, head, max(stop - stop % look, head), stop
    return [slice(low, high) for low, high in itertools.pairwise(edges) if low < high]
