"""The antenna's path as a navigation unit logged it, and the straight reference track that fits it best."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusar.core.arrays import Floats, Values


@dataclass(frozen=True, eq=False)
class StraightTrack:
    """A straight line that is flown at constant speed."""

    start: Floats  # the position at time zero, m
    velocity: Floats

    @property
    def speed(self) -> float:
        return float(np.linalg.norm(self.velocity))

    def at(self, time: Values) -> Floats:
        return self.start + np.multiply.outer(time, self.velocity)

    def time_abeam(self, points: Floats) -> Floats:
        """Return when the line passes closest to each point."""
        return (points - self.start) @ self.velocity / self.speed**2


@dataclass(frozen=True, eq=False)
class MeasuredTrack:
    """Positions of the antennas' phase centres in a local frame, which a cubic spline interpolates."""

    time: Floats  # rising, s from the first line
    positions: Floats  # `(time, transmit and receive, 3)`, m

    def state(self, time: Values, derivative: int = 0) -> Floats:
        """Return the positions or velocities of both antennas, `(..., transmit and receive, 3)`."""
        return self._spline(time, derivative)

    def midpoints(self, time: Values, derivative: int = 0) -> Floats:
        return self.state(time, derivative).mean(axis=-2)

    def reference(self, times: Floats) -> StraightTrack:
        """Return the least-squares straight line through the positions at these times."""
        start, velocity = np.polynomial.polynomial.polyfit(times, self.midpoints(times), 1)
        return StraightTrack(start, velocity)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.time, self.positions)
