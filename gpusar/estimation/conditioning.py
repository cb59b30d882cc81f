"""Settles what a scene leaves open, before it is focused."""

from dataclasses import replace

from gpusar.estimation.doppler import baseband_centroid
from gpusar.estimation.samples import settle_bias
from gpusar.model.raw import Raw


def condition(raw: Raw) -> Raw:
    """With its centroid and bias as numbers, and a note for each assumption."""
    bias, notes = settle_bias(raw)
    geometry, radar, samples = raw.geometry, raw.radar, raw.shape[2]
    if geometry.doppler_centroid is None:
        centroid = baseband_centroid(raw, bias)
        geometry = replace(geometry, doppler_centroid=centroid)
        notes.append(
            f"no Doppler centroid was given; measured {centroid:.0f} Hz and assumed that it is within half a PRF of "
            f"zero. If the image is blurred, give --doppler with a multiple of {radar.prf:g} Hz added"
        )
    if geometry.orbit is not None and geometry.velocity is not None:
        notes.append(f"focused with {geometry.velocity:g} m/s in place of the orbit's effective velocity")
    if samples > radar.sampling_rate / radar.prf:
        notes.append(
            f"a line of {samples} samples outlasts the time between pulses; check that the array is (line, sample)"
        )
    return replace(raw, geometry=geometry, bias=bias, notes=(*raw.notes, *notes))
