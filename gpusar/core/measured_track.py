"""The antenna's path as a navigation unit logged it, and the straight reference track that fits it best."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusar.core.arrays import Floats, Values

# On a strip, the speed along the reference line stays above this share of its mean, and the heading within 35°.
LEAST_PACE, LEAST_COSINE = 0.4, 0.82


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

    def frame(self, time: Values, look_side: str | None) -> tuple[Floats, Floats, Floats]:
        """Return the positions, and unit vectors down and to the look side in the zero-Doppler plane."""
        here, ahead = self.at(time), self.velocity / self.speed
        right = np.cross(ahead, [0.0, 0.0, 1.0])
        right /= np.linalg.norm(right)
        down, side = np.cross(ahead, right), -right if look_side == "left" else right
        return here, np.broadcast_to(down, here.shape), np.broadcast_to(side, here.shape)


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

    def reference(self, duration: float) -> StraightTrack:
        """Return the least-squares straight line over the echoes, which last this long."""
        times = self.times_within(duration)
        start, velocity = np.polynomial.polynomial.polyfit(times, self.midpoints(times), 1)
        return StraightTrack(start, velocity)

    def is_strip(self, duration: float) -> bool:
        """Return whether the antenna keeps moving forward along its reference line, which is not too steep."""
        line, velocity = self.reference(duration), self.midpoints(self.times_within(duration), 1)
        forward, speeds = velocity @ line.velocity, np.linalg.norm(velocity, axis=1) * line.speed
        is_steady = forward.min() > LEAST_PACE * line.speed**2 and (forward > LEAST_COSINE * speeds).all()
        return bool(is_steady and np.hypot(*line.velocity[:2]) > LEAST_COSINE * line.speed)

    def times_within(self, duration: float) -> Floats:
        """Return times that spread evenly over the echoes, at least as densely as the log."""
        count = int(np.clip(2 * np.searchsorted(self.time, duration), 4096, 1 << 20))
        return (np.arange(count) + 0.5) / count * duration

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.time, self.positions)
