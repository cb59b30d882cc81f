"""The inner loops of backprojection on the CPU, in vector instructions. `projection_kernels.py` calls them.

A tile's pixels lie in `PLANES` float32 planes of `PITCH` values, which stay in the L1 cache while the pulses go by.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from gpusar.backends.cpu.compiler import LANES
from gpusar.backends.cpu.vectors import DOUBLE, FLOAT, Value, joined, vector_code
from gpusar.backends.projection_steps import MOST_TILE_PIXELS, TAPS, WIDTH_MULTIPLE

PITCH = MOST_TILE_PIXELS + 16  # A power of two would put a pixel of every plane into one set of the cache.
X, Y, Z, SQUARE, CENTRE, SCALE, EXCESS, INDEX, FRACTION, COSINE, SINE, REAL, IMAGINARY, PLANES = range(14)
# These are the float32 terms of one pulse. Each leg has twice the vector to the tile's centre, and that distance.
# With one leg, the second holds 1/R² and 1/2R.
LEG, LEG_TERMS, SLOPE, SAMPLE, TURNS, PER_METRE, LAST, BEAM_TERMS, TERMS = 0, 4, 8, 11, 12, 13, 15, 16, 22


def _series(function: Callable[[Any], Any]) -> list[float]:
    """Returns the coefficients of a polynomial in t², highest first, for t from −½ to ½. Its error is under 5·10⁻⁵."""
    fitted = Chebyshev.interpolate(lambda square: function(np.sqrt(square)), 4, [0, 0.25])
    return [float(term) for term in fitted.convert(kind=Polynomial).coef[::-1]]


_COSINE, _SINE = _series(lambda t: np.cos(2 * np.pi * t)), _series(lambda t: 2 * np.pi * np.sinc(2 * t))


def _polynomial(terms: list[float], x: Value) -> Value:
    total = x * terms[0] + terms[1]
    for term in terms[2:]:
        total = total * x + term
    return total


def _planes(tile: Value, group: Value) -> list[Value]:
    return [tile + group * (4 * LANES) + 4 * PITCH * plane for plane in range(PLANES)]


def _weighted_sum(values: list[Value], weights: list[Value], start: Value | None = None) -> Value:
    """Adds up the products. `weights` may be the longer list."""
    products = [value * weight for value, weight in zip(values, weights, strict=False)]
    return sum(products, start) if start else sum(products[1:], products[0])


def _within_quartets(lanes: tuple[int, ...]) -> list[int]:
    """Repeats a shuffle of two vectors for each four lanes. Lanes 4 to 7 are those of the second vector."""
    return [first + lane % 4 + lane // 4 * LANES for first in range(0, LANES, 4) for lane in lanes]


_ZIPPED = [_within_quartets(lanes) for lanes in ((0, 4, 1, 5), (2, 6, 3, 7))]
_PAIRED = [_within_quartets(lanes) for lanes in ((0, 1, 4, 5), (2, 3, 6, 7))]


def _accumulate(at: list[Value], profile: Value) -> None:
    """Interpolates the profile at some pixels that have been located, and adds it with its carrier.

    One load fetches both neighbouring samples of a pixel. Transposing those is several times as fast as a gather.
    """
    pixels = [(profile + (at[INDEX] + 4 * lane).load_index(32) * 8).load(FLOAT, 4) for lane in range(LANES)]
    a, b, c, d = (joined(pixels[first::4]) for first in range(4))
    near_i, near_q, far_i, far_q = (
        a.shuffled(lanes, b).shuffled(half, c.shuffled(lanes, d)) for lanes in _ZIPPED for half in _PAIRED
    )
    fraction, cosine, sine = (at[plane].load() for plane in (FRACTION, COSINE, SINE))
    i, q = near_i + (far_i - near_i) * fraction, near_q + (far_q - near_q) * fraction
    at[REAL].store(at[REAL].load() + i * cosine - q * sine)
    at[IMAGINARY].store(at[IMAGINARY].load() + i * sine + q * cosine)


def _excess(growth: Value, terms: list[Value], *, is_far: bool) -> Value:
    """Returns √(R² + growth) − R, in a form that does not subtract large numbers."""
    if is_far:  # Three terms of the series are then exact in float32, and are quicker than a root.
        ratio = growth * terms[LEG_TERMS]
        return growth * terms[LEG_TERMS + 1] * ((ratio * (1 / 8) - 1 / 4) * ratio + 1.0)
    return growth / (terms[3] + (terms[3] * terms[3] + growth).applied("fabs").applied("sqrt"))


def _stepper(legs: int, *, is_far: bool = False, is_coupled: bool = True) -> Callable[..., None]:
    def step(_: Any, tile: Value, groups: Value, profile: Value, pulse: Value) -> None:
        """Adds the profile of the pulse before, and locates each pixel in this pulse: its sample and its phase.

        The first task keeps the processor's loads busy, and the second its arithmetic, so they share one loop.
        """
        terms = [(pulse + 4 * index).load_repeated() for index in range(BEAM_TERMS)]
        with groups.loop() as group:
            _accumulate(at := _planes(tile, group), profile)
            offset = [at[plane].load() for plane in (X, Y, Z)]
            excesses = [
                _excess(_weighted_sum(offset, terms[leg:], at[SQUARE].load()), terms[leg:], is_far=is_far)
                for leg in range(LEG, legs * LEG_TERMS, LEG_TERMS)
            ]
            excess = excesses[0] if legs == 1 else (excesses[0] + excesses[1]) * 0.5
            sample = excess * terms[PER_METRE] + terms[SAMPLE]
            if is_coupled:
                sample = _weighted_sum(offset, terms[SLOPE:], sample)
                at[EXCESS].store(excess)
            sample = sample.clipped(sample.zeros(LANES), terms[LAST])
            at[INDEX].store(index := sample.as_int32())
            at[FRACTION].store(sample - index.as_float32("sitofp"))
            turns = excess * terms[PER_METRE + 1] + terms[TURNS]
            turns = turns - turns.rounded()
            at[COSINE].store(_polynomial(_COSINE, turns * turns))
            at[SINE].store(_polynomial(_SINE, turns * turns) * turns)

    return vector_code(step)


step_plain, step_far = _stepper(1, is_far=True, is_coupled=False), _stepper(1, is_far=True)
step_near, step_bistatic = _stepper(1), _stepper(2)


@vector_code
def finish(_: Any, tile: Value, groups: Value, profile: Value) -> None:
    """Adds the profile of the last pulse."""
    with groups.loop() as group:
        _accumulate(_planes(tile, group), profile)


@vector_code
def weigh(_: Any, tile: Value, groups: Value, pulse: Value, table: Value, slots: Value) -> None:
    """Multiplies each pixel's carrier by the beam's weight. `slots` is room for one vector."""
    *beam, at_centre, distance, start = ((pulse + 4 * index).load_repeated() for index in range(BEAM_TERMS, TERMS))
    half = (pulse + 4 * TERMS).load_repeated()
    with groups.loop() as group:
        at = _planes(tile, group)
        offset = [at[plane].load() for plane in (X, Y, Z)]
        place = _weighted_sum(offset, beam, at_centre) / (distance + at[EXCESS].load())
        entry = (place + start - at[CENTRE].load()) * at[SCALE].load() * half + half
        slots.store(entry.clipped(entry.zeros(LANES), half + half - 1.0).as_int32())
        weight = joined([(table + (slots + 4 * lane).load_index(32) * 4).load(FLOAT, 1) for lane in range(LANES)])
        for plane in COSINE, SINE:
            at[plane].store(at[plane].load() * weight)


@vector_code
def shift(_: Any, source: Value, width: Value, weights: Value, phasor: Value, target: Value) -> None:
    """Filters `width` samples with `TAPS` real weights, and multiplies them by a complex64."""
    taps = [(weights + 4 * tap).load_repeated() for tap in range(TAPS)]
    cosine, sine = phasor.load_repeated(), (phasor + 4).load_repeated() * [*[-1.0, 1.0] * (LANES // 2)]
    with (width // (LANES // 2)).loop() as group:
        at = source + group * (4 * LANES)
        if LANES == 2 * TAPS:  # Every load would then straddle two cache lines, so shuffles are quicker.
            low, high = at.load(), (at + 4 * LANES).load()
            samples = [low.shuffled(range(2 * tap, 2 * tap + LANES), high) for tap in range(TAPS)]
        else:
            samples = [(at + 8 * tap).load() for tap in range(TAPS)]
        total = _weighted_sum(samples[::2], taps[::2]) + _weighted_sum(samples[1::2], taps[1::2])
        swapped = total.shuffled([lane ^ 1 for lane in range(LANES)])
        (target + group * (4 * LANES)).store(total * cosine + swapped * sine)


@vector_code
def merge(_: Any, rows: Value, weights: Value, count: Value, width: Value, target: Value) -> None:
    """Fills `width` samples with the weighted sum of `count` rows. `rows` lists their addresses."""
    floats = 2 * WIDTH_MULTIPLE
    with (width // WIDTH_MULTIPLE).loop() as group:
        total = rows.zeros(floats).variable()
        with count.loop() as row:
            samples = ((rows + row * 8).load_index(64) + group * (4 * floats)).load(FLOAT, floats)
            total.set(total.get() + samples * (weights + row * 4).load(FLOAT, 1).shuffled([0] * floats))
        (target + group * (4 * floats)).store(total.get())


def _upsampler(factor: int) -> Callable[..., None]:
    def upsample(_: Any, source: Value, count: Value, table: Value, target: Value) -> None:
        """`table` is `(TAPS, factor, 2)`, with every weight stored twice."""
        taps = [(table + 8 * factor * tap).load(FLOAT, 2 * factor) for tap in range(TAPS)]
        with count.loop() as first:
            # A complex64 is repeated as one float64, which takes only a load.
            samples = [(source + (first + tap) * 8).load(DOUBLE, 1).shuffled([0] * factor) for tap in range(TAPS)]
            (target + first * (8 * factor)).store(_weighted_sum([each.as_pairs() for each in samples], taps))

    return vector_code(upsample)


upsample_by_4, upsample_by_8 = _upsampler(4), _upsampler(8)
