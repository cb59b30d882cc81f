"""Checks the stored samples for an I/Q bias, and for faults that would spoil the image."""

import numpy as np

from gpusar.core.arrays import ALL, Complexes, to_host
from gpusar.core.echoes import sample_runs, strips
from gpusar.core.raw import Raw
from gpusar.preprocess.repair.iq_balance import bias_note
from gpusar.runtime.errors import InputError

PROBES, PROBE_LINES, PROBE_SAMPLES = 8, 8, 1 << 14
SUSPICIOUS_BIAS = 0.5  # of the samples' spread


def probes(raw: Raw) -> list[Complexes]:
    """Read a few runs of stored lines along the scene, in every channel. Read more to measure bias or imbalance."""
    (channels, lines, samples), measuring = raw.shape, _measures_bias(raw) or raw.balance_iq
    count, size = (8 * PROBES, 2 * PROBE_SAMPLES // channels) if measuring else (PROBES, PROBE_SAMPLES)
    length = int(np.clip(size // samples, 1, PROBE_LINES))
    runs = sample_runs(lines, count, length)
    return [to_host(raw.stored(channel, run, ALL, raw.backend)) for run in runs for channel in range(channels)]


def _measures_bias(raw: Raw) -> bool:
    return raw.bias == "auto" or (raw.bias is None and raw.echoes.unsigned)


def settle_bias(raw: Raw, probed: list[Complexes]) -> tuple[complex, list[str]]:
    """Return the bias to subtract, and notes for the user. Refuse samples that are real-valued or not finite."""
    samples = np.concatenate([block.ravel() for block in probed])
    if not np.isfinite(samples).all():
        raise first_bad_sample(raw)
    mean = complex(samples.mean(dtype=np.complex128))
    spread = [float(part.std(dtype=np.float64)) for part in (samples.real, samples.imag)]
    if min(spread) == 0 < max(spread):
        raise InputError(
            f"the samples are real-valued ({'IQ'[spread.index(0)]} never changes), but focusing needs I and Q; "
            "give the complex echoes"
        )
    if _measures_bias(raw):
        return mean, [bias_note(mean)]
    bias = complex(raw.bias or 0)
    if abs(mean - bias) > SUSPICIOUS_BIAS * np.linalg.norm(spread):
        return bias, [
            f"the samples' mean is I {mean.real:.3g} and Q {mean.imag:.3g}, far from the bias of {bias.real:g} and "
            f'{bias.imag:g}; check format and byte_order, or set bias = "auto"'
        ]
    return bias, []


def first_bad_sample(raw: Raw) -> InputError:
    """Return the error that explains why an image is not finite."""
    for channel in range(raw.shape[0]):
        for lines in strips(*raw.shape[1:]):
            if (bad := np.argwhere(~np.isfinite(raw.stored(channel, lines)))).size:
                return InputError(
                    f"the data hold NaN or infinity, first at channel {channel}, line {lines.start + bad[0, 0]}, "
                    f"sample {bad[0, 1]}, and one such sample spoils the whole image; replace them with zero"
                )
    return InputError("the samples are so large that focusing overflows; check format, byte_order and line_gain_db")
