"""The axes of a picture, in real units."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from gpusar.core.ground_grid import GroundGrid
from gpusar.core.lattices import MapGrid, RadarGrid
from gpusar.core.layers import Layers
from gpusar.radiometry.multilook import pixel_size

LEAST_FOR_KM = 3000.0  # m
_NUMBERED = "numbered_pixels"  # the attribute that marks a grid of line and sample numbers


@dataclass(frozen=True)
class PictureAxis:
    """The values at the picture's left and right edges, or at its top and bottom edges."""

    name: str
    unit: str
    start: float
    stop: float

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.name, self.unit]))

    @property
    def span(self) -> float:
        return abs(self.stop - self.start)

    def in_km(self) -> "PictureAxis":
        return PictureAxis(self.name, "km", self.start / 1e3, self.stop / 1e3)


def with_grid(layer_set: Layers) -> Layers:
    """Give layers that have no grid one of line and sample numbers, which then survive averaging and cutting."""
    if layer_set.lattice is not None:
        return layer_set
    grid = RadarGrid(0.0, 1.0, layer_set.shape[0], np.arange(layer_set.shape[1] + 1) - 0.5)
    return replace(layer_set, lattice=grid, scenes=(), attributes={**layer_set.attributes, _NUMBERED: True})


def picture_axes(layer_set: Layers) -> tuple[PictureAxis, PictureAxis, float]:
    """Return the axes down and across, and the picture's true height over its width."""
    layer_set = with_grid(layer_set)
    grid, (rows, columns) = layer_set.lattice, layer_set.shape
    height, width = np.multiply(pixel_size(layer_set) or (1.0, 1.0), layer_set.shape).tolist()
    if isinstance(grid, RadarGrid):
        down = PictureAxis("azimuth time", "s", *grid.span)
        across = PictureAxis("slant range", "m", float(grid.edges[0]), float(grid.edges[-1]))
        if _NUMBERED in layer_set.attributes:
            down, across = replace(down, name="line", unit=""), replace(across, name="sample", unit="")
            height, width = down.span, across.span
        elif "ground_spacing" in layer_set.attributes:
            across = PictureAxis("ground range from the near edge", "m", 0.0, width)
    elif isinstance(grid, GroundGrid):
        down = PictureAxis("y", "m", *sorted(grid.y.at(np.array([-0.5, rows - 0.5])).tolist(), reverse=True))
        across = PictureAxis("x", "m", *sorted(grid.x.at(np.array([-0.5, columns - 0.5])).tolist()))
    else:
        assert isinstance(grid, MapGrid)
        down, across = _map_axes(grid)
        squeeze = math.cos(math.radians((down.start + down.stop) / 2)) if down.name == "latitude" else 1.0
        height, width = down.span, across.span * max(squeeze, 0.01)
    if any(axis.unit == "m" and max(abs(axis.start), abs(axis.stop)) >= LEAST_FOR_KM for axis in (down, across)):
        down, across = (axis.in_km() if axis.unit == "m" else axis for axis in (down, across))
    return down, across, height / width


def crs_name(grid: MapGrid) -> str:
    return grid.crs.split('"')[1]


def _map_axes(grid: MapGrid) -> tuple[PictureAxis, PictureAxis]:
    names, unit = ("latitude", "longitude"), "degrees"
    if not grid.crs.startswith("GEOG"):
        # The last unit in well-known text (WKT) is that of the axes.
        stated = ["metre", *re.findall(r'UNIT\["([^"]*)"', grid.crs)][-1]
        names, unit = ("northing", "easting"), "m" if stated.lower() in ("metre", "meter") else stated
    south, east = grid.north - grid.steps[0] * grid.shape[0], grid.west + grid.steps[1] * grid.shape[1]
    return PictureAxis(names[0], unit, grid.north, south), PictureAxis(names[1], unit, grid.west, east)
