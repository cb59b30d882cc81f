"""Phase gradient autofocus (PGA) for any track and any image former.

A. Evers and J. A. Jackson, "A generalized phase gradient autofocus algorithm", IEEE Transactions on Computational
Imaging 5(4), 2019.

Plain PGA needs an image whose columns are Fourier transforms of the aperture. Here each bright pixel gives instead the
terms of its own backprojection sum, one for each pulse. Centring, windowing and the estimate of the gradient then work
on those terms as they do in the plain method.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from gpusar.backends.fourier import fast_length, phasors, transform
from gpusar.backends.projection_steps import WIDTH_MULTIPLE, Factorise, interpolation_kernel
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import Complexes, Floats, to_host
from gpusar.focusing.projection.aperture import Aperture, View
from gpusar.focusing.projection.blocks import Merging
from gpusar.focusing.projection.profiles import BAND, RangeProfiles

MOST_TARGETS, CELL = 192, 8  # In each region, a target is the brightest pixel of a cell of this many on a side.
MOST_ROUNDS, MOST_PASSES, SETTLED = 3, 12, 0.01  # The last is the RMS of a pass's correction, rad.
LEAST_FLUCTUATION = 1e-3
NARROWEST_WINDOW = 10  # resolution cells on each side
LEAST_SHARPNESS_GAIN = 1.005
LEAST_PHASE = np.radians(3.0)  # RMS; a smaller error may be only the estimate's own noise

# For an aperture, this yields some views with their images, and a function that yields their profiles again.
Former = Callable[[Aperture], Iterable[tuple[View, Complexes, Callable[[], Iterable[tuple[View, RangeProfiles]]]]]]


@dataclass(frozen=True, eq=False)
class _Targets:
    """The terms of some bright pixels, `(target, pulse)`. They are zero where the beam does not reach."""

    pulses: slice
    terms: Complexes


def generalised_pga(backend: Backend, aperture: Aperture, form: Former) -> tuple[Floats | None, str]:
    """Return the phase in radians to remove from each pulse, or None to change nothing, and a note of the outcome."""
    total, tried = np.zeros(len(aperture.vectors)), list[tuple[float, Floats]]()
    for number in range(MOST_ROUNDS + 1):
        corrected, sharpness, targets = replace(aperture, gain=aperture.gain * np.exp(-1j * total)), 0.0, []
        for view, image, each_profiles in form(corrected):
            power = to_host(backend.detect(image, (1, 1)))
            sharpness += float(np.square(power, dtype=np.float64).sum())
            if number < MOST_ROUNDS and power.any():
                targets.append(_targets(backend, view, power, each_profiles()))
        tried.append((sharpness, total))
        if not targets or (step := _phase_error(targets, total.size)).std() < 3 * SETTLED:
            break
        total = total + step
    sharpest, error = max(tried, key=lambda each: each[0])
    if not sharpest > LEAST_SHARPNESS_GAIN * tried[0][0] or error.std() < LEAST_PHASE:
        return None, "made the image no sharper, and so changed nothing"
    return error, f"took out {np.degrees(error.std()):.0f}° RMS, and up to {np.degrees(np.abs(error).max()):.0f}°"


def _targets(
    backend: Backend, view: View, power: Floats, each_profiles: Iterable[tuple[View, RangeProfiles]]
) -> _Targets:
    padded = np.pad(power, [(0, -size % CELL) for size in power.shape])
    cells = padded.reshape(len(padded) // CELL, CELL, -1, CELL).swapaxes(1, 2).reshape(len(padded) // CELL, -1, CELL**2)
    peaks = cells.max(axis=2)
    chosen = np.unravel_index(np.argsort(-peaks, axis=None)[: min(MOST_TARGETS, np.count_nonzero(peaks))], peaks.shape)
    within = np.divmod(cells[chosen].argmax(axis=1), CELL)
    places = (
        np.column_stack([view.rows.start, view.columns.start])
        + CELL * np.column_stack(chosen)
        + np.column_stack(within)
    )
    points = np.array([view.aperture.pixels.at(place[:1], place[1:])[0, 0] for place in places])

    parts = []
    for some, profiles in each_profiles:
        merging, centres = Merging.none(len(some.antennas)), np.stack(np.broadcast_arrays(points, some.centre), axis=1)
        parents, kernel = np.zeros(len(points), int), interpolation_kernel(BAND)
        own = backend.xp.empty((len(points), len(some.antennas), WIDTH_MULTIPLE), np.complex64)
        backend.apply(
            Factorise(profiles.samples, profiles.sampling, parents, centres, merging.firsts, merging.weights, kernel),
            own,
        )
        parts.append(to_host(own[:, :, WIDTH_MULTIPLE // 2].copy()))
    terms = np.hstack(parts)
    if taper := view.aperture.taper:
        centre, width = np.hstack([taper.limits(place[:1], place[1:])[:, 0] for place in places])[..., None]
        terms *= taper.weights((view.antennas.in_beam(points) - centre) / width).astype(np.float32)
    return _Targets(view.pulses, terms)


def _phase_error(targets: list[_Targets], count: int) -> Floats:
    """Iterate PGA on the targets' terms. The result has neither a mean nor a slope, which would only move the image."""
    error, pulse = np.zeros(count), np.arange(count)
    for _ in range(MOST_PASSES):
        products = np.zeros(count - 1, complex)
        for each in targets:
            corrected = each.terms * phasors(-error[each.pulses] / (2 * np.pi))
            products[each.pulses.start : each.pulses.stop - 1] += _gradient_phasors(corrected)
        if not products.any():
            break
        step = np.append(0.0, np.cumsum(np.angle(products)))
        seen = np.append(products != 0, False) | np.append(False, products != 0)
        step -= np.polynomial.Polynomial.fit(pulse[seen], step[seen], 1)(pulse)
        error += step
        if step[seen].std() < SETTLED:
            break
    return error


def _gradient_phasors(terms: Complexes) -> Complexes:
    """Return, for each pair of neighbouring pulses, a phasor whose angle is the error's gradient."""
    count, is_lit = terms.shape[1], terms != 0
    length = fast_length(2 * count)  # Padding keeps the aperture's two ends from mixing.
    spectra = transform("fft", terms, length, axis=1)
    offsets = np.fft.fftfreq(length, 1 / length).astype(int)
    centred = np.take_along_axis(spectra, (np.abs(spectra).argmax(axis=1)[:, None] + offsets) % length, axis=1)
    profile = (np.abs(centred) ** 2).sum(axis=0)
    # The window reaches well past the blur, which is where the profile stands out from the clutter.
    blurred = np.abs(offsets[profile - np.median(profile) > 0.05 * profile.max()])
    cell = length / max(float(is_lit.sum(axis=1).max()), 1.0)
    width = max(2 * float(np.quantile(blurred, 0.9)) if blurred.size else 0.0, NARROWEST_WINDOW * cell)
    window = np.clip(3 - 2 * np.abs(offsets) / width, 0, 1).astype(np.float32)
    tones = transform("ifft", centred * window, axis=1)[:, :count] * is_lit
    products = tones[:, 1:] * tones[:, :-1].conj()
    # A lone target keeps its amplitude along the aperture. Clutter or a neighbour in the window makes it fluctuate,
    # and disturbs the phase by as much. So a target's power is divided by the square of its relative variance.
    amplitude, lit = np.abs(tones), np.maximum(is_lit.sum(axis=1, keepdims=True), 1)
    mean = amplitude.sum(axis=1, keepdims=True) / lit
    variance = (((amplitude - mean) * is_lit) ** 2).sum(axis=1, keepdims=True) / lit
    weights = (variance / np.maximum(mean**2, np.finfo(np.float32).tiny) + LEAST_FLUCTUATION) ** -2
    return (products * weights * np.exp(-1j * np.angle(products.sum(axis=1, keepdims=True)))).sum(axis=0)
