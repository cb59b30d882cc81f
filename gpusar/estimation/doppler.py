"""The Doppler centroid, from the phase step between neighbouring lines."""

import numpy as np

from gpusar.estimation.samples import probes
from gpusar.model.errors import InputError
from gpusar.model.raw import Raw

RUNS, RUN_LINES = 64, 16


def baseband_centroid(raw: Raw, bias: complex) -> float:
    """The centroid in Hz, within half a PRF of zero."""
    correlation = 0j
    for lines, samples in probes(raw, RUNS, RUN_LINES):
        echoes = samples.astype(np.complex128) - bias
        if raw.line_gain_db is not None:
            echoes *= 10 ** (raw.line_gain_db[lines, None] / 20)
        correlation += (echoes[1:] * echoes[:-1].conj()).sum()
    if not abs(correlation) > 0:
        raise InputError("the Doppler centroid cannot be measured from these echoes; give doppler_centroid")
    return float(np.angle(correlation) / (2 * np.pi) * raw.radar.prf)
