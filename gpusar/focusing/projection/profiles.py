"""Range profiles: the inverse Fourier transform of phase history, referred to the centre of some pixels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpusar.backends.fourier import fast_length, transform
from gpusar.backends.line_steps import MixLines, ResampleLines
from gpusar.backends.plan import Phase, Resample, RowPolynomials, Weights
from gpusar.backends.projection_steps import TAPS, WIDTH_MULTIPLE, Sampling, interpolation_kernel
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import AnyArray, Complexes, Floats
from gpusar.core.echoes import moved, strips
from gpusar.core.layers import Reporter
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.focusing.projection.aperture import Shape, View
from gpusar.runtime.machine import thread_count
from gpusar.runtime.threads import pieces, share

Item = TypeVar("Item")
BAND = 0.5  # the share of a profile's sampling rate that its signal fills
NEGLIGIBLE = 3e-4  # samples or turns


@dataclass(frozen=True, eq=False)
class RangeProfiles:
    """The profiles of the blocks that cover a rectangle of pixels."""

    samples: AnyArray  # `(block, pulse, sample)`, on the backend
    sampling: Sampling
    rows: slice
    columns: slice
    block: Shape
    centres: Floats  # `(row, column, 3)`


def for_each(backend: Backend, items: Sequence[Item], work: Callable[[Item], None], progress: Reporter = None) -> None:
    """Do independent pieces of work: on all of the CPU's cores, or one after another on a GPU."""
    if backend.device is None and min(thread_count(), len(items)) > 1:
        workers = [lambda run: work(items[run.start])] * min(thread_count(), len(items))
        share(pieces(len(items), 1), workers, progress)
        return
    for number, item in enumerate(items, 1):
        work(item)
        if progress:
            progress(number / len(items))


def profile_width(reach: float, samples_per_metre: float, filters: int) -> int:
    """Return the samples that cover ±`reach` m, after so many interpolations have each spoilt the ends."""
    return WIDTH_MULTIPLE * math.ceil((2 * reach * samples_per_metre + 3 + TAPS * filters) / WIDTH_MULTIPLE)


class RangeAxis:
    """The sampling of a view's profiles, and the transform that makes them."""

    def __init__(self, view: View) -> None:
        vectors, self._view = view.aperture.vectors, view
        self._paths, self._step = view.antennas.paths(view.centre), vectors.step[view.pulses]
        self._middle = vectors.first_frequency[view.pulses] + vectors.samples // 2 * self._step
        # Removing the residual video phase shifts the spectrum of each range by its beat frequency.
        beat_per_metre = 2 * vectors.video_rate / SPEED_OF_LIGHT
        self._carriers = self._middle - beat_per_metre * self._paths.range
        spread = np.ptp(self._carriers) + abs(beat_per_metre) * 2 * view.reach(view.shape)
        self._length = fast_length((vectors.samples * self._step.max() + spread) / (BAND * self._step.min()))
        per_metre = 2 / SPEED_OF_LIGHT * np.array([self._length * self._step.mean(), np.mean(_ends(self._carriers))])
        self.sampling = Sampling(view.antennas, *per_metre.tolist())

    def width(self, block: Shape, filters: int) -> int:
        return profile_width(self._view.reach(block), self.sampling.samples_per_metre, filters)

    def profiles(self, backend: Backend, width: int, progress: Reporter = None) -> RangeProfiles:
        view, count = self._view, len(self._view.antennas)
        samples = backend.xp.empty((1, count, width), np.complex64)
        runs = list(strips(count, max(self._length, width), backend.strip_samples))
        for_each(backend, runs, lambda run: self._fill(backend, run, samples[0, run]), progress)
        return RangeProfiles(samples, self.sampling, view.rows, view.columns, view.shape, view.centre[None, None])

    def _fill(self, backend: Backend, run: slice, target: Complexes) -> None:
        width, per_metre = target.shape[1], self.sampling.samples_per_metre
        offsets = np.arange(width) - float(width // 2)
        scale = self._step[run] / self._step.mean()
        if np.abs(self._step / self._step.mean() - 1).max() * width / 2 < NEGLIGIBLE:
            self._transform(backend, run, target)
        else:  # Each pulse has its own frequency step, and so its own range spacing.
            own = backend.xp.empty((len(target), profile_width(scale.max() * width / 2, 1, 2)), np.complex64)
            self._transform(backend, run, own)
            places = RowPolynomials(np.column_stack([np.full(len(own), own.shape[1] // 2), scale]), offsets)
            backend.apply(ResampleLines(own, Resample(places, interpolation_kernel(BAND))), target)

        vectors, ranges = self._view.aperture.vectors, self._paths.range[run]
        video = -2 * vectors.video_rate / SPEED_OF_LIGHT**2
        to_carrier = 2 * self._carriers[run] / SPEED_OF_LIGHT - self.sampling.turns_per_metre
        if video or np.abs(to_carrier).max() * width / per_metre > NEGLIGIBLE:
            terms = np.column_stack([video * ranges**2, to_carrier, np.full(len(ranges), video)])
            backend.apply(Phase(RowPolynomials(terms, offsets / per_metre)), target)
        if not vectors.repeats:
            from_reference = self._paths.envelope[run] - self._view.antennas.reference[run]
            near, far = (width // 2 + (end - from_reference) * per_metre for end in vectors.span)
            lines, near, far = np.arange(len(target)), *(np.clip(each, 0, width).astype(int) for each in (near, far))
            for first, stop in (0, near), (far, width):
                backend.apply(MixLines.of(target, lines, lines, first, stop, weights=np.zeros((1, 1))), target)

    def _transform(self, backend: Backend, run: slice, target: Complexes) -> None:
        """Fill lines with their own pulses' profiles, in which the view's centre is at the middle sample."""
        aperture, length, width = self._view.aperture, self._length, target.shape[1]
        vectors, pulses = aperture.vectors, moved(run, self._view.pulses.start)
        spectra, half = vectors.read(backend, pulses), vectors.samples // 2
        weights = aperture.range_weights(pulses) if aperture.range_weights else np.ones(vectors.samples)
        if weights.ndim == 2:
            spectra *= backend.xp.asarray(weights, np.float32)
            weights = np.ones(vectors.samples)
        gain = aperture.gain[pulses]
        turns = self._turns(run, pulses) + np.outer(np.angle(gain) / (2 * np.pi), [1, 0, 0])
        turns[:, 1] -= width // 2 / length
        index = np.arange(vectors.samples) - float(half)
        scales = Weights(weights.astype(np.float32), np.abs(gain).astype(np.float32))
        backend.apply(Phase(RowPolynomials(turns, index), scales), spectra)

        padded = backend.xp.zeros((len(target), length), np.complex64)
        padded[:, : vectors.samples - half], padded[:, length - half :] = spectra[:, half:], spectra[:, :half]
        profiles = transform("ifft", padded, axis=1, norm="forward")
        for part in pieces(width, length):  # Ranges beyond the unambiguous interval repeat it.
            target[:, part] = profiles[:, : part.stop - part.start]

    def _turns(self, run: slice, pulses: slice) -> Floats:
        """Return the phase that cancels the centre's echo, as a polynomial in the samples from the middle one."""
        vectors, antennas = self._view.aperture.vectors, self._view.antennas
        step, middle = self._step[run], self._middle[run]
        beyond = self._paths.range[run] - antennas.reference[run]
        rate = self._paths.rate[run] - np.broadcast_to(vectors.reference_rate, len(vectors))[pulses]
        shift, from_carrier = antennas.coupling * rate, middle - vectors.limits[pulses].mean(axis=1)
        terms = middle * beyond + shift * from_carrier, step * (beyond + shift), shift * step**2 / middle
        return 2 / SPEED_OF_LIGHT * np.column_stack(terms)


def _ends(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())
