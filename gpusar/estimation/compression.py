"""Range compression of small pieces, for measurements that come before any plan."""

import math
from typing import Any

import numpy as np

from gpusar.backends.machine import thread_count
from gpusar.model.arrays import ALL, Complexes, Floats
from gpusar.model.raw import Raw


def transform(name: str, values: Any, *arguments: Any, **settings: Any) -> Any:
    """One of SciPy's, on every core. It may spoil `values`."""
    import scipy.fft

    return getattr(scipy.fft, name)(values, *arguments, **settings, overwrite_x=True, workers=thread_count())


def quick_length(least: int) -> int:
    import scipy.fft

    return scipy.fft.next_fast_len(least, real=True)


def phasors(turns: Floats) -> Complexes:
    """In single precision, which is several times as quick, and enough to measure with."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32, copy=False)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def whole_echoes(raw: Raw) -> int:
    """How many samples start an echo that ends within the line; of very short lines, some that do not."""
    return max(raw.shape[2] - math.floor(raw.radar.pulse_samples), raw.shape[2] // 8, 1)


def matched_filter(raw: Raw, length: int, sign: int = 1) -> Complexes:
    """Puts a target on the sample at which its echo starts. Tapered, so that a bright one stays near there."""
    radar, frequency = raw.radar, np.fft.fftfreq(length)
    turns = frequency**2 * radar.sampling_rate**2 / (2 * sign * radar.chirp_rate) + frequency * radar.pulse_samples / 2
    across = frequency * radar.sampling_rate / radar.bandwidth
    taper = np.where(np.abs(across) < 0.5, 0.75 + 0.25 * np.cos(2 * np.pi * across), 0) * (frequency != 0)
    return phasors(turns) * taper.astype(np.float32)


def compressed(raw: Raw, channel: int, lines: slice, samples: slice = ALL, sign: int = 1) -> Complexes:
    """`samples` are those at which echoes start. Each line's mean is left out: a bias would pass for zero Doppler."""
    first, stop, _ = samples.indices(whole_echoes(raw))
    echoes = raw.read_channel(channel, lines, slice(first, stop + math.ceil(raw.radar.pulse_samples)))
    length = quick_length(max(echoes.shape[1], stop - first + math.ceil(raw.radar.pulse_samples)))
    spectrum = transform("fft", echoes - echoes.mean(axis=1, keepdims=True), length)
    spectrum *= matched_filter(raw, length, sign)
    return transform("ifft", spectrum)[:, : stop - first]


def brightest_channel(raw: Raw) -> int:
    if raw.shape[0] == 1:
        return 0
    lines = slice(raw.shape[1] // 2, raw.shape[1] // 2 + 8)
    return int(np.argmax([raw.read_channel(channel, lines).var() for channel in range(raw.shape[0])]))


def effective_velocity(raw: Raw, time: float, slant_range: float) -> float:
    """Near enough to start from, where a velocity replaces an orbit's."""
    return raw.geometry.velocity or float(raw.geometry.effective_velocity(time, slant_range))


def middle(raw: Raw) -> tuple[float, float]:
    """The time, and the range of whole echoes, in the middle of the raw data."""
    return raw.duration / 2, raw.geometry.near_range + whole_echoes(raw) / 2 * raw.radar.range_spacing


def doppler_rate(raw: Raw) -> float:
    """Its size, Hz/s, at broadside in the middle of the raw data."""
    time, slant_range = middle(raw)
    return 2 * effective_velocity(raw, time, slant_range) ** 2 / (raw.radar.wavelength * slant_range)
