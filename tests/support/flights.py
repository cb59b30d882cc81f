"""Pulsed echoes from a measured track, written out longhand, with their scene description."""

from dataclasses import dataclass, field

import numpy as np

from gpusar import Geometry, Radar
from support.scenes import C, Case, write_scene

RADAR = Radar(9.6e9, 60e6, 50e6 / 2e-6, 2e-6, 300.0)
SPEED, HEIGHT, NEAR, SHAPE, BAND = 100.0, 2000.0, 3000.0, (600, 320), 150.0


@dataclass(frozen=True)
class Flight:
    """It flies along x and looks right. The sway has no mean and no trend, so the reference line is known."""

    sway: float = 0.3
    doppler: float = 0.0
    bend: float = 0.0  # an acceleration to the right, m/s²
    ranges: tuple = (3080.0, 3250.0, 3400.0)
    heights: tuple = field(default=(0.0, 0.0, 0.0))

    def at(self, time):
        middle = (SHAPE[0] - 1) / RADAR.prf / 2
        waves = np.cos(np.pi * np.outer(time - middle, [1, 2, 1]) / middle) * [0.2, 1, 0.7]
        return (
            np.outer(time, [SPEED, 0, 0])
            + np.outer((time - middle) ** 2 / 2, [0, -self.bend, 0])
            + np.array([0, 0, HEIGHT])
            + self.sway * waves
        )

    @property
    def points(self):
        sine = self.doppler * RADAR.wavelength / (2 * SPEED)
        ranges, heights = np.array(self.ranges), np.array(self.heights)
        along = np.array([90.0, 100.0, 110.0]) + ranges * np.tan(np.arcsin(sine))
        return np.column_stack([along, -np.sqrt(ranges**2 - (HEIGHT - heights) ** 2), heights])

    def echoes(self):
        antenna, fast = self.at(np.arange(SHAPE[0]) / RADAR.prf), np.arange(SHAPE[1]) / RADAR.sampling_rate
        total = np.zeros(SHAPE, complex)
        for point in self.points:
            distance = np.linalg.norm(point - antenna, axis=1)[:, None]
            doppler = 2 * SPEED * (point[0] - antenna[:, :1]) / distance / RADAR.wavelength
            within = fast - 2 * (distance - NEAR) / C - RADAR.pulse_duration / 2
            is_lit = (np.abs(within) <= RADAR.pulse_duration / 2) & (np.abs(doppler - self.doppler) < 0.42 * RADAR.prf)
            total += is_lit * np.exp(1j * np.pi * (RADAR.chirp_rate * within**2 - 4 * distance / RADAR.wavelength))
        return total.astype(np.complex64)

    def write(self, folder, **geometry):
        folder.mkdir(exist_ok=True)
        time = np.arange(-0.5, 2.5, 0.02)
        np.savetxt(
            folder / "track.csv", np.column_stack([time, self.at(time)]), "%.6f", ",", header="time,x,y,z", comments=""
        )
        np.save(folder / "echoes.npy", self.echoes())
        case = Case(RADAR, Geometry(NEAR, SPEED, self.doppler, look_side="right"), SHAPE)
        return write_scene(folder, case, geometry={"velocity": None, "track": "track.csv"} | geometry)
