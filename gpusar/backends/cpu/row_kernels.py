"""Kernels that work along rows.

Complex rows arrive as float32, I and Q interleaved, because complex arithmetic does not vectorise. Loops
index slices from zero for the same reason: Numba then drops its test for negative indices.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from gpusar.backends.cpu.compiler import inline, kernel
from gpusar.backends.cpu.intrinsics import use_wide_vectors, weighted_sums
from gpusar.model.arrays import AnyArray, Floats, Integers

CHUNK = 512  # samples whose intermediate values stay in the first-level cache


def _series(function: np.ufunc, first_power: int) -> tuple[np.float32, ...]:
    """Six terms, of every other power, of `function(2πt)` for |t| ≤ ½: within 1e-6."""
    fit = Chebyshev.interpolate(lambda turns: function(2 * np.pi * turns), 20, domain=[-0.5, 0.5]).cutdeg(11)
    return tuple(np.float32(term) for term in fit.convert(kind=Polynomial).coef[first_power::2])


_SINE, _COSINE = _series(np.sin, 1), _series(np.cos, 0)


@inline
def _address(array: AnyArray) -> np.intp:
    return np.intp(array.ctypes.data)


@inline
def _horner(terms: tuple[np.float32, ...], x: np.float32) -> np.float32:
    return terms[0] + x * (terms[1] + x * (terms[2] + x * (terms[3] + x * (terms[4] + x * terms[5]))))


@inline
def _evaluate(terms: Floats, coordinate: Floats, values: Floats) -> None:
    """A polynomial with a multiple of four terms, in float64, four terms to a pass."""
    last = terms.size - 4
    for first in range(last, -1, -4):
        a, b, c, d = terms[first], terms[first + 1], terms[first + 2], terms[first + 3]
        if first == last:
            for j in range(coordinate.size):
                x = coordinate[j]
                values[j] = a + x * (b + x * (c + x * d))
        else:
            for j in range(coordinate.size):
                x = coordinate[j]
                values[j] = a + x * (b + x * (c + x * (d + x * values[j])))


@inline
def _fractions_of_turns(terms: Floats, coordinate: Floats, turns: Floats, fractions: Floats) -> None:
    """Whole turns go while in float64. A cubic, which most phases are, needs only one pass."""
    if terms.size == 4:
        a, b, c, d = terms[0], terms[1], terms[2], terms[3]
        for j in range(coordinate.size):
            x = coordinate[j]
            value = a + x * (b + x * (c + x * d))
            fractions[j] = value - np.rint(value)
    else:
        _evaluate(terms, coordinate, turns)
        for j in range(coordinate.size):
            fractions[j] = turns[j] - np.rint(turns[j])


@inline
def _sinc_sums(row: Floats, positions: Floats, count: int, table: Floats, addresses: Integers, target: np.intp) -> None:
    """Interpolates a row at the first `count` of a chunk of positions."""
    fractions = table.shape[0]
    taps = table.shape[1] // 2
    samples = addresses[0]
    weights = addresses[1]
    bits, highest = int(np.log2(fractions) + 0.5), float((row.size // 2 - taps) * fractions)
    before, kernels = _address(row), _address(table)
    for j in range(CHUNK):
        tick = np.intp(min(max((positions[j] + (1 - taps // 2)) * fractions + 0.5, 0.0), highest))
        samples[j] = before + 8 * (tick >> bits)
        weights[j] = kernels + 8 * taps * (tick & (fractions - 1))
    sample_list, weight_list = _address(samples), _address(weights)
    for j in range(0, count, 8):
        weighted_sums(sample_list + 8 * j, weight_list + 8 * j, taps >> 3, target + 8 * j)


@kernel
def multiply_phase(
    source: Floats,
    target: Floats,
    first_row: int,
    coefficients: Floats,
    coordinate: Floats,
    column_weights: Floats,
    row_weights: Floats,
    offsets: Integers,
) -> None:
    """The `Phase` step for a few rows. Empty `offsets` stand for zeros."""
    use_wide_vectors()
    turns = np.empty(CHUNK)
    fractions = np.empty(CHUNK, np.float32)
    gathered = np.empty(CHUNK, np.float32)
    for row in range(source.shape[0]):
        for start in range(0, coordinate.size, CHUNK):
            stop = min(start + CHUNK, coordinate.size)
            _fractions_of_turns(coefficients[first_row + row], coordinate[start:stop], turns, fractions)
            weights, scale = column_weights[start:stop], row_weights[first_row + row]
            if offsets.size:
                shifts, ahead = offsets[start:stop], row_weights[first_row + row :]
                for j in range(stop - start):
                    gathered[j] = weights[j] * ahead[np.uint32(shifts[j])]
                weights, scale = gathered, np.float32(1)
            before, after = source[row, 2 * start :], target[row, 2 * start :]
            for j in range(stop - start):
                fraction = fractions[j]
                weight, square = weights[j] * scale, fraction * fraction
                cosine = weight * _horner(_COSINE, square)
                sine = weight * fraction * _horner(_SINE, square)
                real, imaginary = before[2 * j], before[2 * j + 1]
                after[2 * j] = real * cosine - imaginary * sine
                after[2 * j + 1] = real * sine + imaginary * cosine


@kernel
def resample(
    source: Floats, target: Floats, first_row: int, coefficients: Floats, coordinate: Floats, table: Floats
) -> None:
    """The `Resample` step for a few rows, whose ends it may overwrite up to a multiple of eight samples.

    `table` is the kernel with every tap given twice.
    """
    use_wide_vectors()
    positions, addresses = np.zeros(CHUNK), np.empty((2, CHUNK), np.intp)
    for row in range(source.shape[0]):
        for start in range(0, coordinate.size, CHUNK):
            stop = min(start + CHUNK, coordinate.size)
            _evaluate(coefficients[first_row + row], coordinate[start:stop], positions)
            _sinc_sums(source[row], positions, stop - start, table, addresses, _address(target[row]) + 8 * start)


@kernel
def resample_at(source: Floats, target: Floats, positions: Floats, table: Floats) -> None:
    """As `resample`, at positions given for each row or once for all."""
    use_wide_vectors()
    some, addresses = np.zeros(CHUNK), np.empty((2, CHUNK), np.intp)
    for row in range(source.shape[0]):
        for start in range(0, positions.shape[1], CHUNK):
            given = positions[row % positions.shape[0], start : start + CHUNK]
            for j in range(given.size):
                some[j] = given[j]
            _sinc_sums(source[row], some, given.size, table, addresses, _address(target[row]) + 8 * start)


@inline
def _unpack_row(before: AnyArray, gain: Floats, bias: np.complex64, swap_iq: bool, after: Floats) -> None:
    for j in range(gain.size // 2):
        first, second = np.float32(before[2 * j]), np.float32(before[2 * j + 1])
        real, imaginary = (second if swap_iq else first) - bias.real, (first if swap_iq else second) - bias.imag
        after[2 * j] = real * gain[2 * j] - imaginary * gain[2 * j + 1]
        after[2 * j + 1] = real * gain[2 * j + 1] + imaginary * gain[2 * j]


@kernel
def unpack(pairs: AnyArray, gain: Floats, bias: np.complex64, swap_iq: bool, target: Floats) -> None:
    """Turn rows of stored I and Q into samples, with one complex gain for each place along the row."""
    use_wide_vectors()
    for row in range(pairs.shape[0]):
        _unpack_row(pairs[row], gain, bias, swap_iq, target[row])


@kernel
def unpack_codes(indices: Integers, table: Integers, gain: Floats, target: Floats) -> None:
    """As `unpack`, from indices into a table whose complex entries are moved as 64-bit integers."""
    use_wide_vectors()
    entries = np.empty(gain.size // 2, np.int64)
    for row in range(indices.shape[0]):
        own = indices[row]
        for j in range(entries.size):
            entries[j] = table[own[j]]
        _unpack_row(entries.view(np.float32), gain, np.complex64(0), False, target[row])


@kernel
def mean_power(pixels: Floats, looks: int, cells: Floats) -> None:
    """Average the power of all the lines given, `looks` samples to a cell."""
    lines, samples = pixels.shape[0], pixels.shape[1] // 2
    sums = np.zeros(samples)
    for line in range(lines):
        row = pixels[line]
        for j in range(samples):
            sums[j] += np.float64(row[2 * j]) ** 2 + np.float64(row[2 * j + 1]) ** 2
    for cell in range(cells.size):
        first, stop, total = cell * looks, min((cell + 1) * looks, samples), 0.0
        for j in range(first, stop):
            total += sums[j]
        cells[cell] = total / (lines * (stop - first))
