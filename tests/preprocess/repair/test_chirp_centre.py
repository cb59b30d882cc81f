"""A chirp that is not centred on the carrier, written out from its definition, focuses as theory says."""

from dataclasses import replace

import numpy as np
import pytest

import gpusar
from gpusar import InputError, Target
from support.responses import assert_on_target
from support.scenes import SMALL, C

CASE = replace(SMALL.with_geometry(doppler_centroid=0.0).with_radar(sampling_rate=120e6), shape=(400, 500))
TARGET = Target(1.003, 3150.3)


def swept(start, rate):
    """Return the echoes of a pulse that sweeps at this rate from `start` Hz off the carrier."""
    radar, (lines, samples) = CASE.radar, CASE.shape
    along = CASE.geometry.velocity * (np.arange(lines)[:, None] / radar.prf - TARGET.azimuth_time)
    ranges = np.hypot(TARGET.slant_range, along)
    time = np.arange(samples) / radar.sampling_rate + 2 * (CASE.geometry.near_range - ranges) / C
    phase = np.pi * rate * (time + start / rate) ** 2 - 4 * np.pi * ranges / radar.wavelength
    lit = (time >= 0) & (time < radar.pulse_duration) & (np.abs(along) < 35)
    return (lit * np.exp(1j * phase)).astype(np.complex64)


@pytest.mark.parametrize(("start", "sign"), [(0.0, 1), (0.0, -1), (50e6, -1), (-10e6, 1)])
def test_the_target_has_its_place_width_and_phase(start, sign):
    rate, centre = sign * CASE.radar.chirp_rate, start + sign * CASE.radar.bandwidth / 2
    raw = CASE.with_radar(chirp_rate=rate, chirp_centre=centre).raw(swept(start, rate))
    slc = CASE.focus(raw)
    assert (slc.radar.carrier_frequency, slc.radar.chirp_centre) == (CASE.radar.carrier_frequency + centre, None)
    assert_on_target(slc, [TARGET])


@pytest.mark.parametrize(("centre", "remedy"), [(25.0, "give it in Hz"), (9.625e9, "from the carrier")])
def test_a_centre_in_another_unit_is_refused(centre, remedy):
    with pytest.raises(InputError, match=remedy):
        CASE.with_radar(chirp_centre=centre)


def test_a_replica_has_no_centre_to_give():
    with pytest.raises(InputError, match="remove chirp_centre"):
        replace(gpusar.Radar.from_replica(5.3e9, 20e6, np.ones(40), 1680.0, bandwidth=10e6), chirp_centre=5e6)
