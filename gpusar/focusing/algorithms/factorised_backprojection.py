"""Fast factorised backprojection (FFBP): the smaller a block of pixels is, the fewer pulses it needs.

L. M. H. Ulander, H. Hellsten and G. Stenström, "Synthetic-aperture radar processing using fast factorized
back-projection", IEEE Transactions on Aerospace and Electronic Systems 39(3), 2003.

Each stage cuts the image into smaller blocks, refers the pulses to the centre of each, and merges them into fewer. The
last stage's pulses are backprojected exactly. The paper merges the pulses of a subaperture by adding them. Here they
are low-pass filtered along the track, which keeps the error small with far fewer pulses. Nothing assumes plane waves or
a straight track: the spacing of the merged pulses follows from the geometry, and is tested on the real positions.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpusar.backends.projection_steps import LEAD, TAPS
from gpusar.backends.protocol import Backend
from gpusar.core.antennas import Antennas
from gpusar.core.arrays import Complexes, Floats
from gpusar.core.layers import Reporter
from gpusar.focusing.algorithms.backprojection import BLOCK, Backprojection
from gpusar.focusing.projection.aperture import MARGIN, Shape, View
from gpusar.focusing.projection.blocks import PULSE_BAND, Merging, Projector, Stage, groups, referred
from gpusar.focusing.projection.profiles import RangeAxis, RangeProfiles, for_each

UPSAMPLING = 4  # Linear interpolation then errs by −52 dB.
SMALLEST_SIDE, FEWEST_BLOCKS = 32, 16  # The first stage's blocks are shared among the cores.
MOST_ERROR = 10 ** (-46 / 20)  # of one stage, at the corners of its worst block
FEWEST_INTERVALS = 8  # between the merged pulses of a whole aperture
# A beam's taper is applied to the merged pulses, so they must follow it. The sharper its edge, the more that takes.
SMOOTH_TAPER_PULSES, SHARP_TAPER_PULSES = 24, 96
TESTED_PULSES = 512
# These are costs on the CPU, in units of one pulse added to one pixel.
SAMPLE_COST, FINE_SAMPLE_COST, PROFILE_COST = 1.6, 0.7, 100.0


@dataclass(frozen=True, eq=False)
class _Level:
    """Blocks of one size, and how far apart their pulses may lie along the track."""

    block: Shape
    spacing: float  # m
    error: float


@dataclass(frozen=True, eq=False)
class FactorisedBackprojection:
    view: View
    axis: RangeAxis
    stages: list[Stage]
    error: float

    @classmethod
    def of(cls, view: View) -> "FactorisedBackprojection | Backprojection":
        """Plan the cheapest stages. If none would save work, that is exact backprojection."""
        axis, stages, places = RangeAxis(view), list[Stage](), view.travelled
        if not (levels := _cheapest(view, axis)):
            return Backprojection(view, axis)
        for number, level in enumerate(levels):
            merging = Merging.of((places - places[0]) / level.spacing + LEAD)
            places = places[0] + level.spacing * (np.arange(merging.firsts[-1] + TAPS) - LEAD)
            width = axis.width(level.block, filters=len(levels) - number)
            stages.append(Stage(level.block, width, _along_track(view, places), merging))
        errors = [level.error for level in levels]
        if taper := view.aperture.taper:
            errors.append(taper.aliasing(levels[-1].spacing * _beam_sweep(view), (1 - PULSE_BAND) / 2))
        return cls(view, axis, stages, math.hypot(*errors))

    @property
    def width(self) -> int:
        return self.axis.width(self.view.shape, filters=len(self.stages) + 1)

    def run(self, backend: Backend, profiles: RangeProfiles, image: Complexes, progress: Reporter) -> None:
        def parts(depth: int, rows: slice, columns: slice) -> list[tuple[slice, slice]]:
            stage = self.stages[depth]
            samples = len(stage.antennas) * stage.width * (UPSAMPLING if stage is self.stages[-1] else 1)
            pixels = math.prod(stage.block) * (stage is self.stages[-1])
            return groups(rows, columns, stage.block, 2 * backend.strip_samples / max(samples, 8 * pixels))

        def descend(depth: int, parent: RangeProfiles, rows: slice, columns: slice) -> None:
            own = referred(backend, self.view, parent, self.stages[depth], rows, columns)
            if depth + 1 == len(self.stages):
                Projector(backend, self.view, image, rows, columns).add(own, UPSAMPLING)
                return
            for part in parts(depth + 1, rows, columns):
                descend(depth + 1, own, *part)

        first = parts(0, self.view.rows, self.view.columns)
        for_each(backend, first, lambda part: descend(0, profiles, *part), progress)


def _cheapest(view: View, axis: RangeAxis) -> list[_Level]:
    """Choose the sizes of the blocks, from the largest to the smallest, by dynamic programming."""
    count, length = len(view.antennas), float(view.travelled[-1])

    def blocks(block: Shape) -> int:
        return math.prod(-(-size // side) for size, side in zip(view.shape, block, strict=True))

    def stage_cost(pulses: float, block: Shape) -> float:
        return blocks(block) * pulses * (PROFILE_COST + SAMPLE_COST * axis.width(block, filters=2))

    def last_cost(pulses: float, block: Shape) -> float:
        fine = blocks(block) * FINE_SAMPLE_COST * UPSAMPLING * axis.width(block, filters=1)
        return pulses * (math.prod(view.shape) + fine)

    # Each entry has the cost of reaching a level, its pulses, and the levels that lead to it.
    routes: list[tuple[float, float, list[_Level]]] = [(0.0, count, [])]
    best = stage_cost(count, BLOCK) + last_cost(count, BLOCK), list[_Level]()
    for side in SMALLEST_SIDE << np.arange(max(view.shape).bit_length())[::-1]:
        block = int(side), int(side)
        if (side > SMALLEST_SIDE and blocks(block) < FEWEST_BLOCKS) or not (level := _level(view, block)):
            continue
        pulses = length / level.spacing + 1.5 * TAPS
        cost, _, before = min(((spent + stage_cost(n, block), n, way) for spent, n, way in routes), key=lambda r: r[0])
        routes.append((cost, pulses, [*before, level]))
        best = min(best, (cost + last_cost(pulses, block), [*before, level]), key=lambda route: route[0])
    return best[1]


def _level(view: View, block: Shape) -> _Level | None:
    """Find the widest spacing of pulses that such blocks allow. Return None if it merges next to none."""
    length, distances = float(view.travelled[-1]), np.diff(view.travelled[view.tried])
    if not (moves := distances > 0).any():
        return None
    # Relative to a block's centre, the range of its corner changes at this rate along the track.
    rates = np.abs(np.diff(view.slopes, axis=1)[:, moves]) @ view.half_extents(block) / distances[moves]
    turns_per_metre = view.aperture.highest_turns_per_metre
    spacing = PULSE_BAND / max(2 * MARGIN * turns_per_metre * rates.max(), PULSE_BAND * FEWEST_INTERVALS / length)
    if taper := view.aperture.taper:
        edge = float(taper.band.weights(np.array(0.5)) * taper.band.pattern(np.array(0.5)))
        pulses = np.interp(edge, [0, 1], [SMOOTH_TAPER_PULSES, SHARP_TAPER_PULSES])
        spacing = min(spacing, 1 / max(pulses * _beam_sweep(view), 1e-30))
    worst = int(rates.max(axis=1).argmax())
    offsets = np.array([[1, 1, 1], [1, -1, 1], [-1, 1, -1], [-1, -1, 1]]) * view.half_extents(block) @ view.steps[worst]
    while length / spacing + TAPS < 0.8 * len(view.antennas):
        if (error := _merging_error(view, spacing, view.probes[worst], offsets)) < MOST_ERROR:
            return _Level(block, spacing, error)
        spacing *= 0.75
    return None


def _beam_sweep(view: View) -> float:
    """Return how fast a pixel moves through the beam at most, in widths for each m of the track."""
    distances = np.diff(view.travelled[view.tried])
    changes = np.abs(np.diff(view.places_in_beam(view.antennas[view.tried]), axis=1))
    return float((changes[:, distances > 0] / distances[distances > 0]).max())


def _merging_error(view: View, spacing: float, centre: Floats, offsets: Floats) -> float:
    """Return by how much the merged pulses' matched filters, interpolated, differ from those of the real pulses."""
    # The golden ratio spreads the tested pulses without falling into step with a vibration.
    count = len(view.antennas)
    tested = np.unique((np.arange(min(TESTED_PULSES, 2 * count)) * (5**0.5 - 1) / 2 % 1 * count).astype(int))
    merging = Merging.of(view.travelled[tested] / spacing + LEAD)
    used, slots = np.unique(merging.firsts[:, None] + np.arange(TAPS), return_inverse=True)

    def filters(antennas: Antennas) -> Complexes:
        ranges = antennas.paths(np.vstack([centre, centre + offsets])).range
        return np.exp(2j * np.pi * view.aperture.highest_turns_per_metre * (ranges[1:] - ranges[0]))

    merged = filters(_along_track(view, spacing * (used - LEAD)))[:, slots.reshape(-1, TAPS)]
    errors = (merged * merging.weights).sum(axis=-1) - filters(view.antennas[tested])
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))


def _along_track(view: View, distances: Floats) -> Antennas:
    """Return the antennas at these distances along the track. Beyond its ends, the track runs straight on."""
    travelled, table = view.travelled, view.antennas.table
    after = np.clip(np.searchsorted(travelled, distances), 1, len(table) - 1)
    before, run_up = after - 1, min(3 * travelled[-1] / len(table), travelled[-1])
    after[distances <= 0] = np.searchsorted(travelled, run_up)
    before[distances >= travelled[-1]] = np.searchsorted(travelled, travelled[-1] - run_up, side="right") - 1
    fraction = (distances - travelled[before]) / (travelled[after] - travelled[before])
    return replace(view.antennas, table=table[before] + fraction[:, None] * (table[after] - table[before]))
