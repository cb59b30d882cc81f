"""The estimate of phase error, and the warnings that follow from it."""

from dataclasses import replace

import numpy as np
import pytest

from gpusar import Geometry, InputError, Orbit, Radar, measure_targets
from gpusar.runtime.keywords import with_keywords
from support.scenes import CASES, ERS, SMALL, X_BAND, C, Case, orbit, places


def test_estimate_is_the_textbook_error_of_secondary_range_compression(algorithm):
    case = Case(X_BAND, Geometry(5e3, 150.0, 2500.0), (900, 2000))
    slc = case.focus(case.raw(), algorithm, window="none")
    sine = (2500 + case.band / 2) * X_BAND.wavelength / 300
    inverse_rate = 2 * np.ptp(slc.slant_range) / 2 * sine**2 / (C * 9.6e9 * (1 - sine**2) ** 1.5)
    at_band_edge = 180 * inverse_rate * 50e6**2
    assert slc.processing.phase_error_deg == pytest.approx(2 / 3 * at_band_edge, rel=0.1)  # The mean is removed.


@pytest.mark.parametrize(
    "case",
    [
        Case(X_BAND, Geometry(5e3, 150.0, 4400.0), (1100, 2400)),
        Case(Radar(430e6, 120e6, 100e6 / 3e-6, 3e-6, 200.0), Geometry(3e3, 150.0, 0.0), (2400, 1300)),
    ],
    ids=["27° squint", "wide band and beam at P band"],
)
def test_a_warning_comes_where_focus_is_really_lost(algorithm, case, caplog):
    targets = case.targets()
    slc = case.focus(case.echoes(targets), algorithm, window="none")
    assert f"phase error of up to {slc.processing.phase_error_deg:.0f}°" in slc.notes[0]
    assert with_keywords(slc.notes[0]) in caplog.messages
    near, middle, _ = (response.range.pslr_db for response in measure_targets(slc, places(targets)))
    assert near > -12.8 > -13.1 > middle


def test_a_chirp_that_fills_the_sampling_rate_raises_no_alarm(algorithm):
    case = SMALL.with_radar(chirp_rate=60e6 / 2e-6)
    assert case.focus(case.raw(), algorithm).notes == ()


def test_an_undersampled_image_is_reported():
    case = Case(X_BAND, Geometry(3e3, 150.0, 6500.0), (1500, 900))
    assert any("cannot be interpolated" in note for note in case.focus(case.raw(), "rda").notes)


def test_a_beam_that_slides_across_the_range_band_is_reported():
    case = Case(replace(X_BAND, carrier_frequency=1e9, prf=60.0), Geometry(3e3, 150.0, 300.0), (500, 900))
    assert any("across the range band" in note for note in case.focus(case.raw(), "rda").notes)


def test_an_orbit_with_too_few_digits_is_reported():
    exact = orbit()
    rounded = Orbit(exact.time, exact.position.round(-1), exact.velocity)
    case = Case(ERS, Geometry(840e3, None, 300.0, rounded, "right"), (6000, 900))
    assert "phase error" in case.focus(case.raw()).notes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"doppler": 9000.0}, "only ±.* can be focused"),
        ({"doppler": [0.0, 1e3]}, "only ±.* can be focused"),
        ({"doppler": float("nan")}, "doppler_centroid = nan"),
        ({"azimuth_bandwidth": 201.0}, "azimuth_bandwidth = 201"),
        ({"azimuth_bandwidth": 0.7}, "azimuth_bandwidth = 0.7"),
        ({"range_bandwidth": 55e6}, "range_bandwidth"),
        ({"range_bandwidth": 40}, "give it in Hz"),
        ({"velocity": -1.0}, "velocity = -1"),
        ({"extent": "ful"}, "did you mean 'full'"),
        ({"algorithm": "omega-k"}, "csa, rda"),
    ],
)
def test_impossible_options_are_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        SMALL.focus(SMALL.raw(), **options)


def test_an_orbit_must_reach_the_times_of_closest_approach():
    case = CASES["orbit, five PRFs back"].with_geometry(orbit=orbit(0.5, 1.5))
    with pytest.raises(InputError, match=r"covers -1.500 s to 1.500 s, but -3\.\d+ s"):
        case.focus(case.raw())
