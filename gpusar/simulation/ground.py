"""Models the ground, patch by patch, as scatterers with Gaussian amplitudes, at least one in each resolution cell.

A line of scatterers lies under the beam's centre at one time. A column of scatterers has one look angle.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpusar.backends.fourier import phasors
from gpusar.core.arrays import Complexes, Floats
from gpusar.runtime.threads import pieces
from gpusar.simulation.flight import Flight
from gpusar.simulation.ground_kernels import intersect_ground, rise_above_horizon
from gpusar.simulation.ground_maps import PAULI_SHARES, GroundMap
from gpusar.simulation.scratch import cached_rows, scratch

NODE_STEP = 24  # scatterers between the points that are located exactly in a map
LEAST_EDGE_ANGLE = 1e-4  # rad between a patch's edge points


@dataclass(frozen=True, eq=False)
class GroundPatch:
    points: Floats  # (3, column, line)
    times: Floats
    edge_points: Floats  # (2, 3): level ground at its near and far edge, at its middle time
    rms_amplitudes: Floats  # (band, column, line): the square root of each radar cross-section
    seed: Sequence[int]
    uplift: Floats | None = None  # m, (column, line), between the first pass and the second
    current: Floats | None = None  # m/s, horizontal and away from the track

    @property
    def middle_time(self) -> float:
        return float(self.times[self.times.size // 2])

    def amplitudes(self, draw: int = 0) -> Complexes:
        """Draw random amplitudes `(band, column, line)`. There is one band, or there are three: HH, HV and VV."""
        random = np.random.Generator(np.random.SFC64([*self.seed, draw]))
        normal = scratch(f"amplitudes {draw}", (len(self.rms_amplitudes), *self.points.shape[1:]), np.complex64)
        for part in cached_rows(normal):
            sizes, turns = random.random((2, *normal[:, part].shape), np.float32)
            rayleigh = np.sqrt(-np.log(1 - sizes))
            np.multiply(phasors(turns), self.rms_amplitudes[:, part] * rayleigh, out=normal[:, part])
        if len(normal) == 1:
            return normal
        double, volume, surface = normal * np.float32(0.5**0.5)
        return np.stack([surface + double, volume, surface - double])


@dataclass(frozen=True, eq=False)
class DistributedGround:
    """Distributed ground. σ⁰ applies to level ground. Slopes keep γ⁰, so their power follows the projected area."""

    flight: Flight
    closing: float  # m/s, the closing speed at the beam's centre
    reflectivity: GroundMap | None
    dem: GroundMap | None
    sigma0: float  # for ground that the reflectivity map does not cover
    polarimetric: bool
    uplift: GroundMap | None = None
    current: GroundMap | None = None

    def crop_to_map(self, times: Floats, looks: Floats) -> tuple[Floats, Floats]:
        """Crop these times and look angles to the reflectivity map, if the ground outside it gives no echo."""
        if self.sigma0 or self.reflectivity is None or not (times.size and looks.size):
            return times, looks
        across, down = (np.linspace(0, each.size - 1, 33).astype(int) for each in (looks, times))
        pixels = self.reflectivity.pixels_at(self.flight.ground(times[down], looks[across, None], self.closing))
        corners = np.lib.stride_tricks.sliding_window_view(pixels, (2, 2), axis=(1, 2))
        edge = self.reflectivity.shape[:, None, None]
        cells = np.argwhere(((corners.max(axis=(3, 4)) > -1) & (corners.min(axis=(3, 4)) < edge)).all(axis=0))
        if not cells.size:
            return times[:0], looks[:0]
        (left, top), (right, bottom) = cells.min(axis=0), cells.max(axis=0) + 1
        return times[down[top] : down[bottom] + 1], looks[across[left] : across[right] + 1]

    def patches(
        self, times: Floats, interval: float, looks: Floats, width: int, seed: Sequence[int]
    ) -> Iterator[GroundPatch]:
        """Yield patches from near to far range. A column represents the ground since the previous look angle."""
        flight, middle = self.flight, float(times[times.size // 2])
        frames = np.ascontiguousarray(np.swapaxes(flight.rays(times, self.closing), 1, 2))
        level = flight.ground(middle + np.array([[-0.5], [0.5]]) * interval, looks, self.closing)
        areas = np.linalg.norm(np.cross(np.diff(level, axis=0)[0, 1:], np.diff(level.mean(axis=0), axis=0)), axis=1)
        horizon = np.full(times.size, -1.0)
        for columns in pieces(looks.size, width, 1):
            angles = looks[columns.start - 1 : columns.stop]
            points = scratch("points", (3, angles.size - 1, times.size))
            patch_areas = areas[columns.start - 1 : columns.stop - 1, None]
            if self.dem is None:
                intersect_ground(frames, angles[1:], flight.radii, np.empty((0, 0), np.float32), points)
            else:
                heights = self.dem.heights(self._pixels(self.dem, times, angles)) - np.float32(flight.terrain_height)
                raised, rises = np.empty((3, *heights.shape)), np.empty(heights.shape, np.float32)
                intersect_ground(frames, angles, flight.radii, heights, raised)
                rise_above_horizon(raised, frames, horizon, rises)
                points[:] = raised[:, 1:]
                patch_areas = patch_areas / np.diff(np.tan(angles))[:, None] * rises[1:]
            powers = np.float32(self.sigma0) * (PAULI_SHARES if self.polarimetric else np.ones(1, np.float32))
            if self.reflectivity is None:
                powers = powers[:, None, None]
            else:
                powers = self.reflectivity.powers(self._pixels(self.reflectivity, times, angles[1:]), powers)
            if (rms_amplitudes := np.sqrt(powers * patch_areas, dtype=np.float32)).any():
                edge_looks = np.array([angles[0], max(angles[-1], angles[0] + LEAST_EDGE_ANGLE)])
                edge_points = flight.ground(middle, edge_looks, self.closing)
                uplift, current = (
                    each.heights(self._pixels(each, times, angles[1:])) if each else None
                    for each in (self.uplift, self.current)
                )
                yield GroundPatch(points, times, edge_points, rms_amplitudes, (*seed, columns.start), uplift, current)

    def _pixels(self, layer: GroundMap, times: Floats, looks: Floats) -> Floats:
        """Return the scatterers' pixel coordinates in a map. They are exact at some nodes, and linear in between."""
        across, down = (
            np.unique(np.append(np.arange(0, each.size, NODE_STEP), each.size - 1)) for each in (looks, times)
        )
        pixels = layer.pixels_at(self.flight.ground(times[down], looks[across, None], self.closing))
        lines = np.array([[np.interp(np.arange(times.size), down, row) for row in each] for each in pixels])
        return np.array([np.interp(np.arange(looks.size), across, unit) for unit in np.eye(across.size)]).T @ lines
