"""Applies the steps of `backends/projection_steps.py` on the CPU. Each call uses one thread."""

import math

import numpy as np

from gpusar.backends.cpu import projection_vectors as loops
from gpusar.backends.cpu.compiler import LANES, address_of, inline, kernel
from gpusar.backends.cpu.intrinsics import CACHE_LINE, prefetch, use_wide_vectors
from gpusar.backends.projection_steps import (
    FRACTIONS,
    LEAD,
    TAPS,
    Backproject,
    Factorise,
    ProjectionStep,
    Unwarp,
    Upsample,
)
from gpusar.core.antennas import BEAM, BEAM_OFFSET, LEAST_DISTANCE, RECEIVE, REFERENCE, TRANSMIT, VELOCITY
from gpusar.core.arrays import AnyArray, Complexes, Floats, Integers

Vector = tuple[float, float, float]
FAR = 200.0  # Beyond this many radii of a tile, a short series gives the ranges within it to one part in 10⁷.
MOST_PREFETCHED = 1024  # bytes of a profile, on each side of a tile's centre
_NO_TAPER = np.empty((2, 0, 0), np.float32), np.empty(0, np.float32)


def apply(step: ProjectionStep, target: AnyArray) -> None:
    match step:
        case Factorise():
            pulses = _plain(step.sampling.antennas.table), step.sampling.numbers
            blocks = _plain(step.parents, np.int64), _plain(step.centres)
            merging = _plain(step.firsts, np.int64), _plain(step.weights, np.float32)
            factorise(step.source, *pulses, *blocks, *merging, step.kernel, target)
        case Upsample():
            table = np.ascontiguousarray(step.kernel.T).repeat(2, axis=1)
            upsample(step.source.reshape(-1, step.source.shape[-1]), table, target.reshape(-1, target.shape[-1]))
        case Backproject():
            sampled = step.profiles, _plain(step.sampling.antennas.table), step.sampling.numbers, step.middle
            beam, taper = (step.taper.planes, step.taper.table) if step.taper else _NO_TAPER
            pixels = _plain(step.centres), step.points, step.block, step.tile, step.is_bistatic
            backproject(*(*sampled, *pixels, beam, taper, _any_layout(target)))
        case Unwarp():
            pulses = _plain(step.antennas.table), np.array([0, 0, step.antennas.coupling, step.antennas.lag])
            warp = _plain(step.ranges), _plain(step.mixing), step.points
            unwarp(step.image.view(np.float32), *pulses, *warp, step.kernel, _any_layout(target))


def _plain(table: AnyArray, dtype: type = np.float64) -> AnyArray:
    return np.require(table, dtype, ["C_CONTIGUOUS", "WRITEABLE"])


def _any_layout(pixels: Complexes) -> Floats:
    """Returns I and Q as two planes. Those are never contiguous, so Numba compiles a kernel once for all targets."""
    return np.moveaxis(pixels[..., None].view(np.float32), -1, 0)


@inline
def _leg(pulse: Floats, antenna: int, point: Vector) -> tuple[float, Vector]:
    """Returns the distance and the unit vector from an antenna to a point."""
    x, y, z = point[0] - pulse[antenna], point[1] - pulse[antenna + 1], point[2] - pulse[antenna + 2]
    distance = math.sqrt(x * x + y * y + z * z) + LEAST_DISTANCE
    inverse = 1 / distance
    return distance, (x * inverse, y * inverse, z * inverse)


@kernel
def _path(pulse: Floats, numbers: Floats, point: Vector) -> tuple[float, float, float]:
    """Returns the range, the envelope's range and the range rate, as `Antennas.paths` does."""
    out, ahead = _leg(pulse, TRANSMIT, point)
    back, behind = _leg(pulse, RECEIVE, point)
    rate, half = 0.0, (out + back) / 2
    for axis in range(3):
        rate -= pulse[VELOCITY + axis] * (ahead[axis] + behind[axis]) / 2
    half += numbers[3] * (half - pulse[REFERENCE]) * rate
    return half, half + numbers[2] * rate, rate


@inline
def _vector(values: Floats) -> Vector:
    return values[0], values[1], values[2]


@inline
def _aligned(count: int) -> Floats:
    """Returns float32 zeros that start at a cache line."""
    memory = np.zeros(count + CACHE_LINE // 4, np.float32)
    return memory[-address_of(memory) % CACHE_LINE // 4 :][:count]


@kernel
def factorise(
    source: Complexes,
    pulses: Floats,
    numbers: Floats,
    parents: Integers,
    centres: Floats,
    firsts: Integers,
    weights: Floats,
    table: Floats,
    target: Complexes,
) -> None:
    use_wide_vectors()
    count, length, width = target.shape[1], source.shape[2], target.shape[2]
    starts, stops = np.searchsorted(firsts, np.arange(count) - TAPS + 1), np.searchsorted(firsts, np.arange(count) + 1)
    most = max((stops - starts).max(), 1)
    # The shifted pulses wait in a ring until the last of the target's pulses that needs them is made.
    ring, padded, phasor = _aligned(2 * most * width), np.empty(width + TAPS, np.complex64), np.empty(1, np.complex64)
    rows, factors = np.empty(most, np.int64), np.empty(most, np.float32)
    for block in range(len(parents)):
        own, parent, done = _vector(centres[block, 0]), _vector(centres[block, 1]), 0
        for merged in range(count):
            for n in range(max(done, starts[merged]), stops[merged]):
                here, there = _path(pulses[n], numbers, own), _path(pulses[n], numbers, parent)
                place = (length - width) // 2 - LEAD + (here[1] - there[1]) * numbers[0]
                first, fraction = divmod(math.floor(place * FRACTIONS + 0.5), FRACTIONS)
                turns = (here[0] - there[0]) * numbers[1]
                angle = np.float32(2 * np.pi * (turns - np.rint(turns)))
                phasor[0] = complex(math.cos(angle), math.sin(angle))
                start = address_of(source) + 8 * ((parents[block] * source.shape[1] + n) * length + first)
                if first < 0 or first + width + TAPS > length:
                    for j in range(width + TAPS):
                        padded[j] = source[parents[block], n, first + j] if 0 <= first + j < length else 0
                    start = address_of(padded)
                slot = address_of(ring) + 8 * width * (n % most)
                loops.shift(start, width, address_of(table) + 4 * TAPS * fraction, address_of(phasor), slot)
            done, used, slot = stops[merged], 0, starts[merged] % most
            for n in range(starts[merged], stops[merged]):
                rows[used], factors[used] = address_of(ring) + 8 * width * slot, weights[n, merged - firsts[n]]
                used += factors[used] != 0
                slot = slot + 1 if slot + 1 < most else 0
            line = address_of(target) + 8 * width * (block * count + merged)
            loops.merge(address_of(rows), address_of(factors), used, width, line)
        # Numba frees an array after its last use by name, which must not come before the last use of its address.
        ring[0] = factors[0] + rows[0] + padded[0].real + phasor[0].real


@kernel
def upsample(source: Complexes, table: Floats, target: Complexes) -> None:
    use_wide_vectors()
    factor = table.shape[1] // 2
    for row in range(len(source)):
        before, after = address_of(source) + row * source.strides[0], address_of(target) + row * target.strides[0]
        if factor == 4:
            loops.upsample_by_4(before, target.shape[1] // 4, address_of(table), after)
        else:
            loops.upsample_by_8(before, target.shape[1] // 8, address_of(table), after)


@kernel
def _expand(pulse: Floats, numbers: Floats, centre: Vector, block: Vector, is_bistatic: bool, terms: Floats) -> None:
    """Computes the float32 terms that give a pulse's ranges within a tile, about the tile's centre."""
    (out, ahead), (back, behind) = _leg(pulse, TRANSMIT, centre), _leg(pulse, RECEIVE, centre)
    here, there, half = _path(pulse, numbers, centre), _path(pulse, numbers, block), (out + back) / 2
    rate, in_beam = here[2], 0.0
    for axis in range(3):
        direction = (ahead[axis] + behind[axis]) / 2
        rate_slope = -(pulse[VELOCITY + axis] + rate * direction) / half
        lag_slope = numbers[3] * (rate * direction + (half - pulse[REFERENCE]) * rate_slope)
        terms[loops.LEG + axis] = 2 * (
            out * (ahead[axis] + lag_slope) if is_bistatic else half * (direction + lag_slope)
        )
        terms[loops.LEG + loops.LEG_TERMS + axis] = 2 * back * (behind[axis] + lag_slope)
        terms[loops.SLOPE + axis] = numbers[2] * rate_slope * numbers[0]
        terms[loops.BEAM_TERMS + axis] = pulse[BEAM + axis]
        in_beam += pulse[BEAM + axis] * direction * half
    terms[loops.LEG + 3], terms[loops.LEG + loops.LEG_TERMS + 3] = out if is_bistatic else half, back
    if not is_bistatic:
        terms[loops.LEG + loops.LEG_TERMS], terms[loops.LEG + loops.LEG_TERMS + 1] = 1 / half**2, 0.5 / half
    turns = (here[0] - there[0]) * numbers[1]
    terms[loops.SAMPLE], terms[loops.TURNS] = (here[1] - there[1]) * numbers[0], turns - np.rint(turns)
    terms[loops.BEAM_TERMS + 3], terms[loops.BEAM_TERMS + 4] = in_beam, half
    terms[loops.BEAM_TERMS + 5] = pulse[BEAM_OFFSET]


@kernel
def backproject(
    profiles: Complexes,
    pulses: Floats,
    numbers: Floats,
    middle: float,
    centres: Floats,
    points: Floats,
    block_shape: tuple[int, int],
    tile_shape: tuple[int, int],
    is_bistatic: bool,
    beam: Floats,
    taper: Floats,
    target: Floats,
) -> None:
    use_wide_vectors()
    (_, rows, columns), (_, count, length) = points.shape, profiles.shape
    (block_rows, block_columns), (tile_rows, tile_columns) = block_shape, tile_shape
    memory = _aligned((loops.PLANES + 1) * loops.PITCH)
    planes, terms = memory.reshape(-1, loops.PITCH), memory[loops.PLANES * loops.PITCH :]
    tile, pulse, slots = address_of(memory), address_of(terms), address_of(terms) + 4 * CACHE_LINE
    terms[loops.PER_METRE], terms[loops.PER_METRE + 1] = numbers[0], numbers[1]
    terms[loops.LAST], terms[loops.TERMS] = length - 2, taper.size / 2
    for top in range(0, rows, tile_rows):
        for left in range(0, columns, tile_columns):
            height, width = min(tile_rows, rows - top), min(tile_columns, columns - left)
            centre = _vector(points[:, top + height // 2, left + width // 2])
            block = top // block_rows * -(-columns // block_columns) + left // block_columns
            radius = _load_tile(points, beam, top, left, height, width, centre, planes)
            ahead = min(int(4 * radius * numbers[0]), MOST_PREFETCHED)
            groups, first = -(-height * width // LANES), address_of(profiles) + 8 * length * block * count
            block_centre = centres[block, 0], centres[block, 1], centres[block, 2]
            for n in range(count):
                _expand(pulses[n], numbers, centre, block_centre, is_bistatic, terms)
                terms[loops.SAMPLE] += np.float32(middle)
                before = first + 8 * length * max(n - 1, 0)
                for byte in range(-ahead, ahead, CACHE_LINE):
                    prefetch(first + 8 * (length * n + int(terms[loops.SAMPLE])) + byte)
                if is_bistatic:
                    loops.step_bistatic(tile, groups, before, pulse)
                elif terms[loops.LEG + 3] < FAR * radius:
                    loops.step_near(tile, groups, before, pulse)
                elif taper.size or numbers[2]:
                    loops.step_far(tile, groups, before, pulse)
                else:
                    loops.step_plain(tile, groups, before, pulse)
                if taper.size:
                    loops.weigh(tile, groups, pulse, address_of(taper), slots)
            loops.finish(tile, groups, first + 8 * length * (count - 1))
            for row in range(height):
                for column in range(width):
                    target[0, top + row, left + column] += planes[loops.REAL, row * width + column]
                    target[1, top + row, left + column] += planes[loops.IMAGINARY, row * width + column]


@kernel
def _load_tile(
    points: Floats, beam: Floats, top: int, left: int, height: int, width: int, centre: Vector, planes: Floats
) -> float:
    """Fills the planes of a tile's pixels, and returns the tile's radius."""
    for row in range(height):
        for axis in range(3):
            source, own = points[axis, top + row, left:], planes[loops.X + axis, row * width :]
            for column in range(width):
                own[column] = source[column] - centre[axis]
        for part in range(2 if beam.size else 0):
            for column in range(width):
                planes[loops.CENTRE + part, row * width + column] = beam[part, top + row, left + column]
    x, y, z, square = planes[loops.X], planes[loops.Y], planes[loops.Z], planes[loops.SQUARE]
    for pixel in range(height * width):
        square[pixel] = x[pixel] * x[pixel] + y[pixel] * y[pixel] + z[pixel] * z[pixel]
    planes[loops.INDEX : loops.IMAGINARY + 1] = 0
    return math.sqrt(square[: height * width].max())


@kernel
def unwarp(
    image: Floats,
    pulses: Floats,
    numbers: Floats,
    ranges: Floats,
    mixing: Floats,
    points: Floats,
    table: Floats,
    target: Floats,
) -> None:
    height, width, sums = image.shape[0], image.shape[1] // 2, np.empty(2 * TAPS, np.float32)
    for row in range(points.shape[1]):
        for column in range(points.shape[2]):
            down, across, turns = float(height // 2 - LEAD), float(width // 2 - LEAD), 0.0
            point = points[0, row, column], points[1, row, column], points[2, row, column]
            for n in range(len(pulses)):
                distance, envelope, _ = _path(pulses[n], numbers, point)
                down += mixing[0, n] * (distance - ranges[n, 0])
                across += mixing[1, n] * (envelope - ranges[n, 1])
                turns += mixing[2, n] * (distance - ranges[n, 0])
            top, below = divmod(math.floor(down * FRACTIONS + 0.5), FRACTIONS)
            left, beside = divmod(math.floor(across * FRACTIONS + 0.5), FRACTIONS)
            if not (0 <= top <= height - TAPS and 0 <= left <= width - TAPS):
                continue
            sums[:] = 0
            for tap in range(TAPS):
                for part in range(2 * TAPS):
                    sums[part] += table[below, tap] * image[top + tap, np.uint64(2 * left + part)]
            i = q = np.float32(0)
            for tap in range(TAPS):
                i, q = i + table[beside, tap] * sums[2 * tap], q + table[beside, tap] * sums[2 * tap + 1]
            angle = np.float32(2 * np.pi * (turns - np.rint(turns)))
            cosine, sine = math.cos(angle), math.sin(angle)
            target[0, row, column] += i * cosine - q * sine
            target[1, row, column] += i * sine + q * cosine
