"""Guesses the sample type and the line length of a flat file of I and Q, from its first megabytes."""

from dataclasses import dataclass

import numpy as np

from gpusar.backends.fourier import fast_length, transform
from gpusar.core.arrays import Floats

PROBE_BYTES = 4 << 20
SHORTEST_LINE, LEAST_LINES = 64, 8
LEAST_PEAK = 8.0  # times the standard deviation of a correlation of noise


@dataclass(frozen=True)
class FlatGuess:
    dtype: np.dtype[np.generic]
    record_bytes: int | None  # of a line with its header; None if neighbouring lines are not alike
    constant_bytes: int = 0  # Up to here, a line has bytes that are the same in all lines, as a header does.

    @classmethod
    def of(cls, start: bytes, size: int) -> "FlatGuess":
        """`size` is that of the whole file, in bytes."""
        start = start[: len(start) // 16 * 16]
        values = np.frombuffer(start, dtype := _sample_type(start))
        if (period := _period(values, size // (2 * dtype.itemsize))) is None:
            return cls(dtype, None)
        record = 2 * period * dtype.itemsize
        lines = np.frombuffer(start, np.uint8)[: len(start) // record * record].reshape(-1, record)[1:]
        words = lines[:, : record // 4 // dtype.itemsize * dtype.itemsize].copy().view(f"u{dtype.itemsize}")
        constant = np.flatnonzero((words == words[0]).all(axis=0))
        return cls(dtype, record, (int(constant[-1]) // 2 + 1) * 2 * dtype.itemsize if constant.size else 0)


def _sample_type(start: bytes) -> np.dtype[np.generic]:
    """Echoes are like noise with one spread. Read as the wrong type, they fill that type's whole range instead."""
    for name in "<f4", ">f4", "<f8", ">f8":
        with np.errstate(invalid="ignore"):
            sizes = np.abs(np.frombuffer(start, name).astype(float))
        if (sizes := sizes[np.isfinite(sizes) & (sizes > 0)]).size:
            low, high = np.quantile(sizes, [0.1, 0.9])
            if 1e-12 < low < high < min(1e12, 1e4 * low):
                return np.dtype(name)
    spread = {name: _spread(np.frombuffer(start, name)) for name in ("i1", "u1")}
    even, odd = (_spread(np.frombuffer(start, "i1")[first::2]) for first in (0, 1))
    if max(even, odd) > 2 * min(even, odd) + 0.5:  # A word's high byte varies much less than its low byte.
        return np.dtype("<i2" if odd < even else ">i2")
    return np.dtype(
        "i1"
        if spread["i1"] < spread["u1"] or (np.frombuffer(start, "i1").mean() < 0.25 and spread["i1"] == spread["u1"])
        else "u1"
    )


def _spread(values: np.ndarray) -> float:
    return float(np.abs(values - np.median(values)).mean())


def _period(values: np.ndarray, total: int) -> int | None:
    """Return the lag in samples at which the echoes resemble themselves most, which is the next line."""
    with np.errstate(invalid="ignore"):
        plain = np.nan_to_num(values.astype(float), posinf=0.0, neginf=0.0)
    plain -= np.median(plain)
    plain = np.clip(plain / (np.quantile(np.abs(plain), 0.9) or 1.0), -2, 2)  # A header may read as huge numbers.
    samples = (plain - plain.mean()).astype(np.float32).view(np.complex64)
    if (longest := len(samples) // LEAST_LINES) <= SHORTEST_LINE:
        return None
    power = np.abs(transform("fft", samples, fast_length(len(samples) + longest))) ** 2
    likeness: Floats = np.abs(transform("ifft", power.astype(np.complex64)))[:longest]
    best = SHORTEST_LINE + int(likeness[SHORTEST_LINE:].argmax())
    if not likeness[best] > LEAST_PEAK * likeness[0] / np.sqrt(len(samples)):
        return None
    # Multiples of the line match nearly as well, and so do the beats of FMCW. A line should fill the file evenly.
    alike = [int(lag) for lag in SHORTEST_LINE + np.flatnonzero(likeness[SHORTEST_LINE:] >= 0.7 * likeness[best])]
    best = max((lag for lag in alike if total % lag == 0), key=lambda lag: likeness[lag], default=best)
    return next(lag for lag in alike if best % lag == 0)
