"""A focused complex image on a ground grid, with a record of the aperture that made it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.core.antennas import Antennas
from gpusar.core.arrays import AnyArray, Floats
from gpusar.core.complex_image import ComplexImage
from gpusar.core.ground_grid import GroundGrid
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.core.window import Band

KEPT_PULSES = 257


@dataclass(frozen=True, eq=False)
class Collection:
    """Enough of the pulses to tell the spectrum of any pixel."""

    antennas: Antennas  # at most `KEPT_PULSES`, spread evenly over the pulses
    time: Floats | None  # of each, s
    carrier: float  # the middle of the processed band, Hz
    range_band: Band  # Hz
    azimuth_band: Band  # with a width of 1, which is a pixel's whole aperture
    dwells: Floats  # `(node, node, first and last)`: the aperture of each node of the grid, in kept pulses

    def aperture_of(self, dwell: Floats, count: int = 33) -> Antennas:
        """Return antennas that are spread evenly over one of `dwells`."""
        wanted, kept = np.linspace(dwell[0], dwell[1], count), np.arange(len(self.antennas))
        return Antennas(np.column_stack([np.interp(wanted, kept, column) for column in self.antennas.table.T]))

    def wavenumbers(self, point: Floats, dwell: Floats) -> Floats:
        """Return the outline of the image's spectrum at a point, `(lowest and highest, pulse, 3)`, in cycles/m."""
        edges = self.carrier + np.array([-0.5, 0.5]) * self.range_band.width
        return np.multiply.outer(2 * edges / SPEED_OF_LIGHT, self.aperture_of(dwell).paths(point).direction)


@dataclass(frozen=True)
class GroundProcessing:
    """The options that made an image on the ground."""

    algorithm: str
    backend: str
    surface: str  # "plane", "ellipsoid" or "DEM"
    autofocus: bool
    error_db: float | None  # the difference from the matched filter that the algorithm's approximations may cause
    version: str


@dataclass(frozen=True, eq=False, repr=False)
class GroundImage(ComplexImage):
    """A focused complex image on a grid of x and y on the ground. A target at a pixel gives that pixel its own phase.

    `gpusar.focus` returns one for phase history, and whenever it is given a `grid`. `gpusar.open` returns one for its
    product. You do not construct it. NumPy's functions take it as they take `data`, and a notebook shows it as a
    picture with a summary.

    Attributes:
        data: The complex64 pixels, `(channel, y, x)`. This is a NumPy or CuPy array. For an opened product, it is a
            read-only memory map of the file.
        channels: The name of each channel, such as ("HH", "HV").
        start_time: The UTC time from which the pulses' times count, or None if it is not known.
        notes: Every repair, assumption and warning, as text.

    Example:
        >>> image = gpusar.focus("scene.toml", grid="-40:40:4,-20:20:4")
        >>> image.shape, image.x[:3].tolist()
        ((1, 11, 21), [-40.0, -36.0, -32.0])
    """

    data: AnyArray
    grid: GroundGrid
    collection: Collection
    processing: GroundProcessing
    channels: tuple[str, ...]
    start_time: datetime | None
    notes: tuple[str, ...]
    files: tuple[Path, ...]  # the input files, which saving never overwrites
    facts: Mapping[str, Any] = field(default_factory=dict)  # what the input said of itself, such as "mission"

    @property
    def x(self) -> Floats:
        """The x of each column in m, `(x,)`."""
        return self.grid.x.values

    @property
    def y(self) -> Floats:
        """The y of each row in m, `(y,)`."""
        return self.grid.y.values

    def spectrum_at(self, x: float, y: float) -> Floats:
        """Return `Collection.wavenumbers` at this place."""
        return self.collection.wavenumbers(
            self.grid.point_at(x, y), self.grid.between_nodes(self.collection.dwells, x, y)
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, algorithm={self.processing.algorithm!r})"
