"""The ground under a track: a local frame of x, y and z, its place on the planet, and the surface that is imaged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.core.arrays import AnyArray, Floats, Values
from gpusar.core.ellipsoid import WGS84, Ellipsoid, vertical

DEM_ITERATIONS = 3  # The vertical tilts from z by under a degree, so each gains two digits.


def east_north_up(latitude: Values, longitude: Values) -> Floats:
    """Return those three Earth-fixed unit vectors, `(..., vector, 3)`."""
    up, east = vertical(latitude, longitude), vertical(0.0, np.add(longitude, np.pi / 2))
    return np.stack([east, np.cross(up, east), up], axis=-2)


@dataclass(frozen=True, eq=False)
class LocalFrame:
    """The place of a local frame on the planet."""

    origin: Floats  # Earth-fixed, m
    axes: Floats  # Its rows are the Earth-fixed unit vectors of x, y and z.
    ellipsoid: Ellipsoid = WGS84

    @classmethod
    def at(cls, latitude: float, longitude: float, height: float, ellipsoid: Ellipsoid = WGS84) -> "LocalFrame":
        """Return the frame of east, north and up at this place. The angles are in radians."""
        return cls(ellipsoid.to_cartesian(latitude, longitude, height), east_north_up(latitude, longitude), ellipsoid)

    def to_local(self, fixed: Floats) -> Floats:
        return (fixed - self.origin) @ self.axes.T

    def to_fixed(self, local: Floats) -> Floats:
        return self.origin + local @ self.axes

    def to_geodetic(self, local: Floats) -> tuple[Floats, Floats, Floats]:
        return self.ellipsoid.to_geodetic(self.to_fixed(local))

    @cached_property
    def place(self) -> tuple[float, float, float]:
        """The origin's latitude and longitude in radians, and its height in m."""
        latitude, longitude, height = map(float, self.ellipsoid.to_geodetic(self.origin))
        return latitude, longitude, height

    @property
    def place_text(self) -> str:
        latitude, longitude, height = self.place
        return f"[{np.degrees(latitude):.8f}, {np.degrees(longitude):.8f}, {height:z.3f}]"


@dataclass(frozen=True, eq=False)
class HeightGrid:
    """The heights of a digital elevation model (DEM) under an image."""

    clearance: Callable[[Floats], Floats]  # the height of local points `(..., 3)` above the terrain, m
    slope: float  # the steepest, as a tangent
    relief: float  # from the lowest to the highest, m


@dataclass(frozen=True, eq=False)
class Ground:
    """The surface to image: the plane z = `height`, a surface at one height above the ellipsoid, or terrain."""

    frame: LocalFrame | None = None
    height: float = 0.0  # z at the origin, m
    is_curved: bool = False  # whether it follows the ellipsoid
    # With these, x and y are not distances: they are linear in latitude and longitude. Rows x and y, in rad/m.
    angle_rates: Floats | None = None
    dem: Path | None = None
    geoid: Path | str | float | None = None  # the datum of the DEM's heights
    terrain: HeightGrid | None = None  # the DEM, once the part under the image has been read

    @property
    def name(self) -> str:
        return "DEM" if self.dem else "ellipsoid" if self.is_curved else "plane"

    def points(self, x: Floats, y: Floats, xp: Any = np) -> AnyArray:
        """Return the points of the surface for each of these y and x, `(3, y, x)`, in the array library `xp`."""
        if self.terrain or self.angle_rates is not None:
            return xp.asarray(np.ascontiguousarray(np.moveaxis(self.at(x, y[:, None]), -1, 0)))
        points, (along_x, along_y) = xp.empty((3, y.size, x.size)), self._sag(x, y)
        points[0], points[1] = xp.asarray(x), xp.asarray(y[:, None])
        points[2] = xp.asarray(self.height - along_x)
        if self.is_curved:
            points[2] -= xp.asarray(along_y[:, None])
        return points

    def at(self, x: Values, y: Values) -> Floats:
        """Return the points of the surface, `(..., 3)`. The arguments broadcast together."""
        if self.angle_rates is not None and self.frame:
            latitude, longitude, height = self.frame.place
            north, east = (x * along_x + y * along_y for along_x, along_y in self.angle_rates.T)
            fixed = self.frame.ellipsoid.to_cartesian(latitude + north, longitude + east, height + self.height)
            points = self.frame.to_local(fixed)
        else:
            points = np.stack(np.broadcast_arrays(x, y, self.height - sum(self._sag(x, y))), axis=-1).astype(float)
        for _ in range((DEM_ITERATIONS if self.frame else 1) if self.terrain else 0):
            points[..., 2] -= self.clearance(points)
        return points

    def clearance(self, points: Floats) -> Floats:
        """Return how far local points `(..., 3)` lie above the surface, m."""
        if self.terrain:
            return self.terrain.clearance(points)
        if self.is_curved and self.frame:
            return self.frame.to_geodetic(points)[2] - self.frame.place[2] - self.height
        return points[..., 2] - self.height

    def _sag(self, x: Values, y: Values) -> tuple[Floats, Floats]:
        """Return how far the ellipsoid falls below the plane, along x (east) and along y (north)."""
        if not (self.is_curved and self.frame):
            return np.zeros_like(x), np.zeros_like(y)
        ellipsoid, (latitude, _, height) = self.frame.ellipsoid, self.frame.place
        squeeze = 1 - ellipsoid.eccentricity_squared * np.sin(latitude) ** 2
        east = ellipsoid.equatorial_radius / np.sqrt(squeeze)
        radii = east + height, east * (1 - ellipsoid.eccentricity_squared) / squeeze + height
        return np.square(x) / (2 * radii[0]), np.square(y) / (2 * radii[1])
