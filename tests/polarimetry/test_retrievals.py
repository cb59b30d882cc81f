"""Tests each retrieval on ground that follows its model, and on ground outside the model's limits."""

from dataclasses import replace

import numpy as np
import pytest

import gpusar
from gpusar import InputError, polarimetry
from support.images import speckle_image
from support.scenes import noise


def coherency(hh, hv, vv, correlation=0.5):
    """Returns coherency matrices `(1, pixel, 3, 3)` for these powers."""
    hh, hv, vv, both = np.broadcast_arrays(*np.atleast_1d(hh, hv, vv, correlation * np.sqrt(np.multiply(hh, vv))))
    covariance = np.array([[hh, 0 * hh, both], [0 * hh, 2 * hv, 0 * hh], [both.conj(), 0 * hh, vv]]).transpose(2, 0, 1)
    pauli = np.array([[1, 0, 1], [1, 0, -1], [0, 2**0.5, 0]]) / 2**0.5
    return (pauli @ covariance @ pauli.T)[None]


def dubois(permittivity, height, angle, wavelength):
    """Returns σ⁰ in HH and VV by Dubois's published model. Lengths are in cm."""
    cosine, sine, rough = np.cos(angle), np.sin(angle), 2 * np.pi / wavelength * height * np.sin(angle)
    hh = 10**-2.75 * cosine**1.5 / sine**5 * 10 ** (0.028 * permittivity * np.tan(angle)) * rough**1.4 * wavelength**0.7
    vv = 10**-2.35 * cosine**3 / sine**3 * 10 ** (0.046 * permittivity * np.tan(angle)) * rough**1.1 * wavelength**0.7
    return hh, vv


def test_soil_is_recovered_and_masked_outside_the_model():
    permittivity, height = np.array([5.0, 10, 18, 10, 10, 30]), np.array([0.5, 1.5, 3, 1.5, 12, 1.5])
    hh, vv = dubois(permittivity, height, np.radians(42), 24.0)
    ground = coherency(hh, vv * [0.01, 0.01, 0.01, 0.2, 0.01, 0.01], vv)
    known = {"frequency": 299792458 / 0.24, "window": 1}
    found = polarimetry.soil_moisture(ground, incidence_deg=42, **known)
    assert found["invalid"][0].tolist() == [0, 0, 0, 1, 4, 8]
    np.testing.assert_allclose(found["permittivity"][0], [5, 10, 18, *[np.nan] * 3], 1e-4)
    np.testing.assert_allclose(found["roughness"][0, :3], height[:3] / 100, 1e-4)
    np.testing.assert_allclose(found["moisture"][0, :2], [0.0798, 0.1883], atol=1e-4)  # from Topp's curve
    assert (polarimetry.soil_moisture(ground, incidence_deg=22, **known)["invalid"] & 2).all()
    assert "no field measurement" in found.notes[-1]
    with pytest.raises(InputError, match="incidence_deg="):
        polarimetry.soil_moisture(ground, **known)
    with pytest.raises(InputError, match="Dubois"):
        polarimetry.soil_moisture(ground, incidence_deg=42, frequency=4.4e8)


def test_soil_from_an_image_or_its_map_takes_the_calibration_and_the_incidence_from_it():
    slc = speckle_image()
    hh, vv = dubois(12.0, 0.8, slc.geometry.incidence(0.5, slc.slant_range), 100 * slc.radar.wavelength)
    slc = replace(
        slc, data=(slc.data * np.sqrt(np.array([hh, vv]) / 0.1)[:, None]).astype(np.complex64), channels=("HH", "VV")
    )
    for source in slc, gpusar.geocode(slc, spacing=30, quantity="gamma0", geometry=["incidence_deg"]):
        assert np.nanmedian(polarimetry.soil_moisture(source, window=15)["permittivity"]) == pytest.approx(12, abs=0.15)
    with pytest.raises(InputError, match="uncalibrated"):
        polarimetry.soil_moisture(replace(slc, radar=replace(slc.radar, calibration_db=None)))


def test_flooded_forest_is_separated_from_dry_forest_and_other_ground():
    ground = coherency(
        [0.4, 0.15, 0.02, 0.4, 0],
        [0.04, 0.05, 1e-4, 0.04, 0],
        [0.12, 0.15, 0.05, 0.12, 0],
        np.array([-0.5 + 0.2j, 0.33, 0.9, 0.4, 0]),
    )
    found = polarimetry.flooded_forest(ground, window=1)
    assert found["flooded"][0].tolist() == [2, 1, 0, 1, 0]
    assert (found["ratio_db"][0, 0], found["phase_deg"][0, 0]) == pytest.approx((5.229, 158.2), abs=0.01)


def test_open_water_is_found_only_where_there_is_some():
    lake = np.hypot(*(np.indices((120, 120)) - 50)) < 30
    channels = noise((4, 120, 120)) * np.where(lake, 0.02, 0.15)
    assert np.mean((polarimetry.open_water(channels)["water"] == 1) != lake) < 0.03
    with pytest.raises(InputError, match="no two distinct modes"):
        polarimetry.open_water(noise((4, 120, 120)))
    assert (polarimetry.open_water(noise((4, 120, 120)), threshold_db=-20)["water"] == 2).all()


def test_biomass_fits_the_plots_and_is_not_extrapolated(cli, tmp_path):
    slc = speckle_image()
    mass = np.geomspace(5, 400, slc.grid.samples)
    slc = replace(slc, data=(slc.data * np.sqrt(0.02 * mass**0.6)).astype(np.complex64), channels=("HV",))
    lines, samples = np.arange(100, 1000, 45), np.linspace(120, 400, 20).astype(int)
    latitude, longitude, _ = np.degrees(
        slc.geometry.ellipsoid.to_geodetic(slc.geometry.to_ground(slc.azimuth_time[lines], slc.slant_range[samples]))
    )
    np.savetxt(
        plots := tmp_path / "plots.csv",
        np.c_[latitude, longitude, mass[samples]],
        delimiter=",",
        header="lat,lon,biomass (t/ha)",
    )
    found = polarimetry.biomass(slc, plots, window=(41, 11))
    assert found.attributes["slope"] == pytest.approx(np.log(10) / 6, rel=0.1)
    assert np.nanmedian(found["biomass"][:, 150:370] / mass[150:370]) == pytest.approx(1, abs=0.06)
    assert np.mean(found["invalid"][:, 10:60] == 1) > 0.95
    assert np.mean(found["invalid"][:, -40:-10] == 2) > 0.9
    on_map = polarimetry.biomass(gpusar.geocode(slc, spacing=30, geometry=["incidence_deg"]), plots, window=5)
    assert on_map.attributes["slope"] == pytest.approx(np.log(10) / 6, rel=0.1)
    rows = [*np.c_[lines, samples, mass[samples]], [1e5, 200, 50], [200, 200, 0]]
    np.savetxt(plots, rows, delimiter=",", header="line,sample,biomass")
    notes = "\n".join(polarimetry.biomass(slc, plots, window=(41, 11)).notes)
    assert "outside the image: line 22" in notes
    assert "no biomass: line 23" in notes
    np.savetxt(plots, np.c_[lines, samples, mass[samples[::-1]]], delimiter=",", header="line,sample,biomass")
    with pytest.raises(InputError, match=r"plots\.csv: HV does not rise"):
        polarimetry.biomass(slc, plots)
