"""A grid of pixels on the ground, in the x and y of a local frame."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from gpusar.core.arrays import Floats, Values
from gpusar.core.echoes import MOST_SAMPLES
from gpusar.core.ground import Ground, LocalFrame
from gpusar.runtime.errors import InputError

GridText: TypeAlias = str | Sequence[Sequence[float]]
NODES = 17  # along each axis, at which the surface is recorded
_EXAMPLE = "give X0:X1:DX,Y0:Y1:DY in m, such as -50:50:0.25,-50:50:0.25"


@dataclass(frozen=True)
class Axis:
    """Evenly spaced coordinates, m."""

    first: float
    step: float
    count: int

    @classmethod
    def between(cls, first: float, last: float, step: float) -> "Axis":
        """Include both ends. If the span is no whole number of steps, stop short of the last."""
        if not (abs(first) + abs(last) < 1e8 and 1e-6 <= abs(step) < 1e6):
            raise InputError(f"the grid's {first:g}:{last:g}:{step:g} is impossible; {_EXAMPLE}")
        if (steps := (last - first) / step) < 0:
            raise InputError(f"the grid's steps of {step:g} lead away from {last:g}; exchange the two ends")
        if steps >= MOST_SAMPLES:
            raise InputError(f"the grid has {steps:.0f} pixels on a side, past {MOST_SAMPLES}; make it coarser")
        return cls(first, step, math.floor(steps + 1e-6) + 1)

    def at(self, index: Values) -> Floats:
        return np.asarray(self.first + self.step * index)

    def index_of(self, value: Values) -> Floats:
        return np.asarray((value - self.first) / self.step)

    @property
    def values(self) -> Floats:
        return self.at(np.arange(self.count, dtype=np.float64))

    def looked(self, looks: int) -> "Axis":
        return Axis(float(self.at((looks - 1) / 2)), self.step * looks, self.count // looks)

    def __str__(self) -> str:
        return f"{self.first:z.10g}:{round(float(self.at(self.count - 1)), 9):z.10g}:{self.step:.10g}"


@dataclass(frozen=True, eq=False)
class GroundGrid:
    """Pixels `(y, x)` on the ground. `nodes` records the surface, for those who have only the product."""

    x: Axis
    y: Axis
    frame: LocalFrame | None = None
    nodes: Floats | None = None  # `(NODES, NODES, 5)`: the x and y of each, and its point in the frame

    @classmethod
    def parse(cls, grid: GridText) -> "GroundGrid":
        """Take the text X0:X1:DX,Y0:Y1:DY, or those numbers as two triples."""
        try:
            text = isinstance(grid, str) and re.sub(r"\s|^['\"]|['\"]$", "", grid.replace("−", "-"))
            triples = [axis.split(":") for axis in text.split(",")] if text else grid
            (x0, x1, dx), (y0, y1, dy) = ([float(number) for number in axis] for axis in triples)
        except (TypeError, ValueError):
            raise InputError(f"grid = {grid!r} is not understood; {_EXAMPLE}") from None
        return cls(Axis.between(x0, x1, dx), Axis.between(y0, y1, dy))

    def on(self, ground: Ground) -> "GroundGrid":
        x, y = np.meshgrid(*(axis.at(np.linspace(0, max(axis.count - 1, 1), NODES)) for axis in (self.x, self.y)))
        return replace(self, frame=ground.frame, nodes=np.dstack([x, y, ground.at(x, y)]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.count, self.x.count

    @property
    def coordinates(self) -> dict[str, Floats]:
        return {"y": self.y.values, "x": self.x.values}

    @property
    def centre(self) -> tuple[float, float]:
        """The x and y of the middle pixel."""
        return float(self.x.at(self.x.count // 2)), float(self.y.at(self.y.count // 2))

    @property
    def upright(self) -> tuple[slice, slice]:
        """The order of rows and columns in which a picture has x running to the right and y running up."""
        return slice(None, None, -1 if self.y.step > 0 else 1), slice(None, None, 1 if self.x.step > 0 else -1)

    def point_at(self, x: float, y: float) -> Floats:
        """Return a point of the surface, interpolated between the nodes."""
        assert self.nodes is not None
        return self.between_nodes(self.nodes[..., 2:], x, y)

    def between_nodes(self, values: Floats, x: float, y: float) -> Floats:
        """Interpolate values `(node, node, item)` linearly."""
        assert self.nodes is not None
        corner, span = self.nodes[0, 0, :2], self.nodes[-1, -1, :2] - self.nodes[0, 0, :2]
        across, down = (
            np.maximum(1 - np.abs(np.arange(NODES) - place), 0)
            for place in np.clip((np.array([x, y]) - corner) / span, 0, 1) * (NODES - 1)
        )
        return np.einsum("i,j,ijk->k", down, across, values)

    def looked(self, looks: tuple[int, int]) -> "GroundGrid":
        """Return the grid after multilooking. Incomplete cells are dropped."""
        return replace(self, x=self.x.looked(looks[1]), y=self.y.looked(looks[0]))

    def __str__(self) -> str:
        return f"{self.x},{self.y}"
