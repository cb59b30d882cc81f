"""The point in space that each pixel shows, on a ground grid or on the zero-Doppler grid."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusar.core.arrays import AnyArray, Floats, Integers
from gpusar.core.ground import Ground
from gpusar.core.ground_grid import GroundGrid
from gpusar.core.slc import Grid

BISECTIONS = 26  # They find a look angle to 10⁻⁷ rad.
LEVEL_NODES, TERRAIN_NODES = (256, 16), (4, 4)  # the lines and samples between the look angles that are solved for


class Pixels(ABC):
    shape: tuple[int, int]

    @abstractmethod
    def points(self, rows: Integers, columns: Integers, xp: Any = np) -> AnyArray:
        """Return the point of each of these rising rows and columns, `(3, row, column)`, in the array library `xp`."""

    def relief(self, distance: float) -> float:
        """Return by how much z may differ between pixels that are this far apart on level ground, m."""
        return 0.0

    def at(self, rows: Integers, columns: Integers) -> Floats:
        """Return the points on the host, as `(row, column, 3)`."""
        return np.moveaxis(self.points(rows, columns), 0, -1)


@dataclass(frozen=True, eq=False)
class GroundPixels(Pixels):
    grid: GroundGrid
    ground: Ground

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.grid.shape

    def points(self, rows: Integers, columns: Integers, xp: Any = np) -> AnyArray:
        return self.ground.points(self.grid.x.at(columns * 1.0), self.grid.y.at(rows * 1.0), xp)

    def relief(self, distance: float) -> float:
        terrain = self.ground.terrain
        return min(terrain.slope * distance, terrain.relief) if terrain else 0.0


@dataclass(frozen=True, eq=False)
class ZeroDopplerPixels(Pixels):
    """Each pixel lies where the circle of its time and range meets the ground."""

    grid: Grid
    # For some times, this gives the reference track's position, and unit vectors down and aside, each `(time, 3)`.
    frame: Callable[[Floats], tuple[Floats, Floats, Floats]]
    ground: Ground | None  # A straight track needs none, since it sees every point of a circle alike.

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.grid.lines, self.grid.samples

    def points(self, rows: Integers, columns: Integers, xp: Any = np) -> AnyArray:
        here, down, side = (xp.asarray(each.T[:, :, None]) for each in self.frame(self.grid.time_at(rows * 1.0)))
        ranges, spacing = xp.asarray(self.grid.range_at(columns * 1.0)), LEVEL_NODES
        if self.ground and self.ground.terrain:
            spacing = TERRAIN_NODES
        depth = interpolated(self._depths, rows, columns, spacing, xp)
        return here + depth * down + xp.maximum(ranges * ranges - depth * depth, 0.0) ** 0.5 * side

    def _depths(self, rows: Integers, columns: Integers) -> Floats:
        frame = self.frame(self.grid.time_at(np.clip(rows, -1, self.grid.lines) * 1.0))
        return depth_of_ground(self.ground, frame, self.grid.range_at(columns * 1.0))


def depth_of_ground(ground: Ground | None, frame: tuple[Floats, Floats, Floats], ranges: Floats) -> Floats:
    """Return how far down from the track each range meets the ground, `(time, range)`. It is at most the range."""
    here, down, side = (each[:, None] for each in frame)
    look = np.full((len(here), ranges.shape[-1]), np.pi / 2)
    for halving in range(2, 2 + BISECTIONS * bool(ground)):
        assert ground is not None
        points = here + ranges[..., None] * (np.cos(look)[..., None] * down + np.sin(look)[..., None] * side)
        look -= np.sign(ground.clearance(points)) * np.pi / 2**halving
    return ranges * np.cos(look)


def interpolated(
    function: Callable[[Integers, Integers], Floats],
    rows: Integers,
    columns: Integers,
    spacing: tuple[int, int],
    xp: Any = np,
) -> AnyArray:
    """Evaluate a smooth function of rows and columns, `(..., row, column)`, only at multiples of `spacing`.

    The pixels between are interpolated linearly, in the array library `xp`.
    """
    nodes = [
        np.union1d(cells := each // step, cells + 1) * step for each, step in zip((rows, columns), spacing, strict=True)
    ]
    values = xp.asarray(function(*nodes))
    for own, wanted, step in zip(nodes[::-1], (columns, rows), spacing[::-1], strict=True):
        before = xp.asarray(np.searchsorted(own, wanted, side="right") - 1)
        low = values[..., before]
        values = (low + (values[..., before + 1] - low) * xp.asarray(wanted % step / step)).swapaxes(-1, -2)
    return values
