"""Tests calibration against the simulator's radar equation."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gpusar
from gpusar import InputError
from gpusar.quality.reflectors import trihedral_section
from support.images import QUICK, reflector_image, reflector_scene, speckle_image, write_targets
from support.scenes import SMALL, noise


def decibels(values):
    return 10 * np.log10(np.nanmean(values, dtype=np.float64))


def first(layers):
    return layers[layers.names[0]]


def constant_errors(slc, scene, folder):
    found = gpusar.measure_reflectors(slc, write_targets(folder / "reflectors.csv", scene.targets, rcs_db=45))
    return np.array([each.constant_db for each in found]) - scene.raw.radar.calibration_db


OPTIONS = [
    {"algorithm": "rda"},
    {"window": "none"},
    {"window": "kaiser:5", "algorithm": "rda"},
    {"range_bandwidth": 11e6, "azimuth_bandwidth": 600.0},
    {"azimuth_bandwidth": 1350.0, "window": "taylor:35"},
    {"memory": "7MiB"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_scale_and_the_constant_from_reflectors_do_not_depend_on_the_focusing(options, tmp_path):
    slc, scene = gpusar.focus(reflector_scene().raw, backend="cpu", **options), reflector_scene()
    area = slc.grid.range_spacing * slc.geometry.ground_speed(*slc.grid.centre) / slc.radar.prf
    assert 10 * np.log10(np.nansum(first(gpusar.calibrate(slc, "beta0"))) * area / 3) == pytest.approx(45, abs=0.025)
    assert np.abs(constant_errors(slc, scene, tmp_path)).max() < 0.05


def test_the_constant_is_the_same_on_every_backend_and_with_squint(backend, tmp_path):
    scene = reflector_scene(("doppler_centroid", 9000.0))
    assert np.abs(constant_errors(gpusar.focus(scene.raw, backend=backend.name), scene, tmp_path)).max() < 0.025


def test_uniform_ground_comes_back_flat_across_100_km_with_its_noise_taken_out():
    choices = {"pulse_duration": 10e-6, "bandwidth": 4e6, "sampling_rate": 4.8e6}
    (scene,) = gpusar.simulate_scene("ers-1", sigma0_db=-16, samples="swath", lines=1900, **choices)
    slc = gpusar.focus(scene.raw, backend="cpu")
    assert np.linalg.norm(np.diff(slc.geometry.to_ground(0.5, slc.slant_range[[0, -1]]), axis=0)) > 99e3
    power, sigma0, noisy = (
        np.array([decibels(part) for part in np.array_split(first(each), 12, axis=1)])
        for each in (gpusar.multilook(slc), gpusar.calibrate(slc, subtract_noise=True), gpusar.calibrate(slc))
    )
    assert np.ptp(power) > 4
    assert (noisy + 16).max() > 0.5
    assert np.abs(sigma0 + 16).max() < 0.12


@pytest.mark.parametrize("window", ["none", "hann"])
def test_the_level_of_ground_does_not_depend_on_the_window_or_the_looks(window):
    slc, level = speckle_image(window), decibels(first(gpusar.calibrate(speckle_image())))
    assert level == pytest.approx(-10, abs=0.1)
    for source in slc, gpusar.multilook(slc, (4, 3)), gpusar.multilook(slc, sub_bands=3):
        assert decibels(first(gpusar.calibrate(source))) == pytest.approx(level, abs=0.05)


def test_the_three_quantities_differ_by_the_incidence():
    slc = speckle_image()
    beta, sigma, gamma = (first(gpusar.calibrate(slc, name))[400] for name in ("beta0", "sigma0", "gamma0"))
    incidence = slc.geometry.incidence(slc.azimuth_time[400], slc.slant_range)
    np.testing.assert_allclose((sigma / beta)[5:-5], np.sin(incidence)[5:-5], 1e-4)
    np.testing.assert_allclose((gamma / beta)[5:-5], np.tan(incidence)[5:-5], 1e-4)


@pytest.mark.parametrize(
    ("sensor", "settings", "options"),
    [
        ("sir-c-c", {**QUICK, "lines": 900, "samples": 500}, {"window": "none"}),
        ("sir-c-c", {**QUICK, "lines": 900, "samples": 500, "doppler_centroid": 3e4}, {"range_bandwidth": 15e6}),
        ("sir-c-c", {"beam": "scansar", "pulse": 8.5e-6, "edges_deg": [40.0, 41.5, 43.0]}, {}),
        ("magellan", {}, {}),
    ],
)
def test_the_subtracted_noise_equals_the_noise_in_the_image(sensor, settings, options):
    raw = gpusar.simulate_scene(sensor, **settings)[0].raw
    slc = gpusar.focus(replace(raw, data=noise(raw.shape) * np.float32(0.5**0.5)), backend="cpu", **options)
    sources = [slc] if slc.tiles else [slc, gpusar.multilook(slc, sub_bands=2)]
    for source in sources:
        total, remainder = (first(gpusar.calibrate(source, subtract_noise=flag)) for flag in (False, True))
        for halves in zip(np.array_split(total, 2, axis=1), np.array_split(total - remainder, 2, axis=1), strict=True):
            assert decibels(halves[0]) == pytest.approx(decibels(halves[1]), abs=0.2)


def test_noise_can_be_stated_as_its_sigma0():
    slc = speckle_image()
    removed = first(gpusar.calibrate(slc)) - first(gpusar.calibrate(slc, nesz_db=-17))
    assert decibels(removed[slc.grid.lines // 2, slc.grid.samples // 2]) == pytest.approx(-17, abs=0.01)


def test_a_table_stands_in_for_the_antenna_and_an_incidence_for_the_orbit(tmp_path):
    slc, angles = speckle_image(), np.linspace(-3, 3, 121)
    gains = 40 * np.log10(np.sinc(slc.radar.antenna_width * np.radians(angles) / slc.radar.wavelength))
    np.savetxt(
        tmp_path / "p.csv", np.c_[slc.geometry.look_deg + angles, gains], delimiter=",", header="look_deg,gain_db"
    )
    bare = replace(slc, geometry=replace(slc.geometry, orbit=None, look_deg=None, velocity=slc.velocity))
    with pytest.raises(InputError, match=r"no orbit.*incidence_deg="):
        gpusar.calibrate(bare)
    assert any("across the swath stays in" in note for note in gpusar.calibrate(bare, "beta0").notes)
    incidence = np.degrees(slc.geometry.incidence(*slc.grid.centre))
    ours = gpusar.calibrate(bare, pattern=tmp_path / "p.csv", incidence_deg=incidence)
    assert np.nanmax(np.abs(10 * np.log10(first(ours) / first(gpusar.calibrate(slc))))) < 0.03
    with pytest.raises(InputError, match="lie outside the antenna's pattern"):
        gpusar.calibrate(slc, pattern=[(10, 0), (20, 0)])


def test_without_a_constant_the_result_says_that_it_is_uncalibrated_until_reflectors_give_one(cli, tmp_path):
    slc, scene = reflector_image(), reflector_scene()
    replace(slc, radar=replace(slc.radar, calibration_db=None)).save(product := tmp_path / "slc.h5")
    status, report, messages = cli("calibrate", product, "-o", tmp_path / "a.h5")
    assert (status, "(uncalibrated)" in report, "UNCALIBRATED" in messages) == (0, True, True)
    assert gpusar.open(tmp_path / "a.h5").to_xarray()["sigma0_HH"].units == "uncalibrated"

    table = write_targets(tmp_path / "reflectors.csv", scene.targets, rcs_db=45)
    derived = json.loads(cli("calibrate", product, "--reflectors", table, "--json")[1])["constant_db"]
    assert derived == pytest.approx(slc.radar.calibration_db, abs=0.02)
    assert cli("calibrate", product, "--reflectors", table, "-o", tmp_path / "b.h5")[0] == 0
    calibrated = gpusar.open(tmp_path / "b.h5")
    assert calibrated.attributes["calibrated"]
    np.testing.assert_allclose(first(calibrated), first(gpusar.calibrate(slc)), rtol=0.005)


def test_clutter_is_taken_out_of_a_reflectors_energy(tmp_path):
    scene = reflector_scene(("sigma0_db", -8))
    assert np.abs(constant_errors(gpusar.focus(scene.raw, backend="cpu"), scene, tmp_path)).max() < 0.3


def test_a_trihedrals_cross_section():
    assert trihedral_section(2.5, 0.236) == pytest.approx(4 * np.pi * 2.5**4 / (3 * 0.236**2))
    off = np.radians(20)  # its beam is about 40° wide at half power
    line_of_sight = np.cos(off) * np.ones(3) / 3**0.5 + np.sin(off) * np.array([1, -1, 0]) / 2**0.5
    assert trihedral_section(1, 1, line_of_sight) / trihedral_section(1, 1) == pytest.approx(0.5, abs=0.05)
    assert trihedral_section(1, 1, np.array([0.8, 0.6, -0.01])) == 0


def test_what_cannot_be_calibrated_is_refused():
    slc = speckle_image()
    for source, options, message in [
        (gpusar.calibrate(slc), {}, "sigma0 already"),
        (replace(slc, radar=replace(slc.radar, noise_power=None)), {"subtract_noise": True}, "nesz_db="),
        (gpusar.focus(SMALL.raw(), "real-aperture", "cpu"), {}, "real-aperture"),
        (SMALL.raw(), {}, "raw echoes"),
        (slc, {"quantity": "sigma"}, "did you mean 'sigma0'"),
    ]:
        with pytest.raises(InputError, match=message):
            gpusar.calibrate(source, **options)
