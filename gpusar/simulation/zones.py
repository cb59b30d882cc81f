"""Finds the ground that a pulse train receives echoes from: its swath and the range-ambiguous swaths."""

import math
from dataclasses import dataclass

import numpy as np

from gpusar.core.arrays import Floats
from gpusar.core.radar import HALF_POWER, SPEED_OF_LIGHT
from gpusar.simulation.crossing import Crossings
from gpusar.simulation.ground import DistributedGround
from gpusar.simulation.pulse_train import PulseTrain

FAINTEST_AMBIGUITY, MOST_ORDERS = 1e-4, 3  # Ambiguities of lower mean power, or of higher order, are left out.
MOST_MARGIN_LINES, MOST_BLOCK_LINES, MOST_DRIFT_BLOCKS = 8192, 12288, 64
MOST_DRIFT = 3 / 360  # turns of phase error at the band's edge, from the change of FM rate within a zone


@dataclass(frozen=True, eq=False)
class Zone:
    """A block of scatterers, with a line at each of `times` and a column at each of `looks`."""

    order: int  # of range ambiguity
    nulls: int  # The azimuth pattern is simulated out to this null.
    interval: float  # s between the lines of scatterers
    times: Floats
    looks: Floats


def zones(ground: DistributedGround, train: PulseTrain, cycle: float | None) -> list[Zone]:
    """Split the ground into zones, each short enough that the azimuth FM rate is nearly constant in it."""
    flight = ground.flight
    radar = train.radar
    middle = float(train.times[train.times.size // 2])
    boresight = math.radians(train.geometry.look_deg or 0.0)
    speed = float(np.linalg.norm(flight.velocity(middle)))
    null, ends = train.beam_null(middle), train.times[[0, -1]] + np.array([-0.5, 0.5])
    crossed = Crossings.of(train, flight.ground(ends, boresight, ground.closing).T[:, None].copy(), ends)
    fm_rate = train.cycles_per_metre * crossed.accelerations.mean()
    speeds_squared = (crossed.accelerations * crossed.ranges)[0]
    half_aperture, interval = HALF_POWER * null / (2 * fm_rate), 1 / min(radar.prf, 2 * null)
    if cycle is not None:
        burst_lines = np.flatnonzero(np.diff(train.times, append=np.inf) > 1.5 / radar.prf)[0] + 1
        half_aperture, interval = min(cycle, half_aperture), max(interval, radar.prf / (3 * fm_rate * burst_lines))
    drift = abs(speeds_squared[1] / speeds_squared[0] - 1) / np.ptp(ends) * fm_rate * half_aperture**2 / 2
    margin = min(radar.prf / fm_rate + (cycle or 0.0), max(MOST_MARGIN_LINES / radar.prf, 1.5 * half_aperture))

    blocks, main_nulls = [], int(np.clip(math.ceil(radar.prf / null + HALF_POWER / 2), 2, 3))
    for order in range(-MOST_ORDERS, MOST_ORDERS + 1):
        nulls = 1 if order else main_nulls
        sine = min((abs(ground.closing) + nulls * null / train.cycles_per_metre) / speed, 0.9)
        cosines = np.sqrt(1 - np.array([sine, max(2 * abs(ground.closing) / speed - sine, 0)]) ** 2)
        ranges = (np.array(train.range_limits) + train.ambiguity(order)[1][0] - train.near_ranges[0]) * cosines
        ranges /= math.sqrt(1 - (ground.closing / speed) ** 2)
        reach = min(margin, 1.2 * half_aperture) if order else margin
        times = np.arange(train.times[0] - reach, train.times[-1] + reach, interval)
        count = max(min(np.ptp(times) * drift / (2 * MOST_DRIFT), MOST_DRIFT_BLOCKS), times.size / MOST_BLOCK_LINES, 1)
        for part in np.array_split(times, min(math.ceil(count), times.size)):
            looks = _looks(ground, train, part, ranges)
            pattern = train.elevation_gain(np.sin(looks - boresight))
            strength = pattern**2 * (crossed.ranges.mean() / ranges.mean()) ** 3
            # With a picture alone, faint ambiguities are kept, since it may be brighter there than in the swath.
            if order == 0 or strength.sum() > FAINTEST_AMBIGUITY * looks.size * bool(ground.sigma0):
                part, looks = ground.crop_to_map(part, looks)
                if part.size and looks.size > 1:
                    blocks.append(Zone(order, nulls, interval, times=part, looks=looks))
    return blocks


def _looks(ground: DistributedGround, train: PulseTrain, times: Floats, ranges: Floats) -> Floats:
    """Return the look angles of columns that cover these ranges at all these times and at all terrain heights."""
    flight, moments = ground.flight, times[[0, times.size // 2, -1], None]
    angles = np.radians(np.linspace(0.5, 89.5, 8901))
    distances = np.linalg.norm(flight.ground(moments, angles, ground.closing) - flight.position(moments), axis=-1)
    seen = np.isfinite(distances).all(axis=0)
    angles = angles[seen]
    distances = distances[:, seen]
    step = min(train.sample_length, 0.95 * SPEED_OF_LIGHT / (2 * train.radar.bandwidth))
    if ground.dem is not None:  # Slopes that face away spread the columns in range, so use more columns.
        heights = ground.dem.raster.values
        relief = np.abs(np.array([heights.min(), heights.max()]) - flight.terrain_height).max()
        ranges = ranges + np.array([-2 / np.cos(np.interp(ranges[0], distances[1], angles)), 1]) * relief
        step = step / 2
    near, far = (
        extreme([np.interp(at, each, angles) for each in distances])
        for extreme, at in zip((min, max), ranges, strict=True)
    )
    near, far = np.interp([near, far], angles, distances[1])
    return np.interp(np.arange(near, far, step), distances[1], angles)
