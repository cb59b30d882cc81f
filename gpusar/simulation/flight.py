"""The platform's motion, and the points that it passes."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BPoly, make_interp_spline
from scipy.optimize import brentq, newton

from gpusar.model.arrays import Floats, Values
from gpusar.model.ellipsoid import EARTH_GRAVITY, EARTH_ROTATION, Ellipsoid
from gpusar.model.errors import InputError, within
from gpusar.model.geometry import Geometry
from gpusar.model.orbit import Orbit


class Flight:
    """Along the orbit if there is one, else along the x axis."""

    position: Callable[[Values], Floats]
    velocity: Callable[[Values], Floats]

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        if (orbit := geometry.orbit) is None:
            motion = np.array([geometry.velocity, 0.0, 0.0])
            self.position = lambda time: np.multiply.outer(time, motion)
            self.velocity = lambda time: np.broadcast_to(motion, (*np.shape(time), 3))
        else:
            acceleration = make_interp_spline(orbit.time, orbit.velocity, min(5, orbit.time.size - 1))(orbit.time, 1)
            path = BPoly.from_derivatives(orbit.time, np.stack([orbit.position, orbit.velocity, acceleration], axis=1))
            self.position, self.velocity = path, path.derivative()

    def point(self, time: float, distance: float, closing_speed: float = 0.0) -> Floats:
        """The point on the ground that is this far away at this time, and nearing at this speed."""
        geometry, here, velocity = self._geometry, self.position(time), self.velocity(time)
        speed = float(np.linalg.norm(velocity))
        if not abs(closing_speed) < speed:
            raise InputError(f"no target can have that Doppler at {speed:.6g} m/s; check doppler_centroid")
        forward = distance * closing_speed / speed
        centre, radius = here + forward * velocity / speed, np.sqrt(distance**2 - forward**2)
        if geometry.orbit is None:
            return centre + np.array([0.0, radius, 0.0])
        right = np.cross(velocity, here) / np.linalg.norm(np.cross(velocity, here))
        down, side = np.cross(velocity / speed, right), right if geometry.look_side == "right" else -right
        body = geometry.ellipsoid
        radii = np.array([body.equatorial_radius, body.equatorial_radius, body.polar_radius]) + geometry.terrain_height

        def on_circle(angle: float) -> Floats:
            return centre + radius * (np.cos(angle) * down + np.sin(angle) * side)

        try:
            return on_circle(
                brentq(lambda angle: np.linalg.norm(on_circle(angle) / radii) - 1, 0, np.pi / 2, xtol=1e-14)
            )
        except ValueError:
            raise InputError(
                f"a range of {distance:.0f} m does not meet the ground; check near_range and the orbit"
            ) from None

    def closest_approach(self, point: Floats, near_time: float) -> tuple[float, float]:
        """Its time and range."""
        time = newton(lambda t: (point - self.position(t)) @ self.velocity(t), near_time, x1=near_time + 0.1, tol=1e-10)
        return float(time), float(np.linalg.norm(point - self.position(time)))


def circular_orbit(
    body: Ellipsoid, altitude: float, inclination_deg: float, from_node_deg: float, duration: float
) -> Orbit:
    """State vectors over the turning Earth, from a minute before the first line to a minute after the last."""
    radius = body.equatorial_radius + within("altitude", altitude, 1e5, 2e7, "m", "780e3")
    tilt = np.radians(within("inclination_deg", inclination_deg, 0, 180))
    time, rate = np.arange(-60.0, duration + 70.0, 10.0), np.sqrt(EARTH_GRAVITY / radius**3)
    angle = np.radians(within("from_node_deg", from_node_deg, -360, 360)) + rate * time
    # The equatorial plane as complex numbers, in which the Earth's turning is a phase.
    turning = np.exp(-1j * EARTH_ROTATION * time)
    place = radius * (np.cos(angle) + 1j * np.sin(angle) * np.cos(tilt)) * turning
    motion = radius * rate * (1j * np.cos(angle) * np.cos(tilt) - np.sin(angle)) * turning - 1j * EARTH_ROTATION * place
    position = np.column_stack([place.real, place.imag, radius * np.sin(angle) * np.sin(tilt)])
    return Orbit(
        time, position, np.column_stack([motion.real, motion.imag, radius * rate * np.cos(angle) * np.sin(tilt)])
    )
