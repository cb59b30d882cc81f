"""Tests speckle, multilooking and the refined Lee filter against their statistics."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpusar
from gpusar import InputError
from support.images import reflector_image, reflector_scene, speckle_image, with_power
from support.scenes import CASES, noise


def detrended(layers):
    """Return the first layer without its border, divided by its trend across the swath."""
    power = layers[layers.names[0]].astype(np.float64)[8:-8, 8:-8]
    return power / np.polyval(np.polyfit(columns := np.arange(power.shape[1]), power.mean(axis=0), 2), columns)


def test_amplitude_is_rayleigh_and_power_exponential():
    power = detrended(gpusar.multilook(speckle_image(), 1))[::4, ::4].ravel()
    assert stats.kstest(power, "expon").pvalue > 0.01
    assert stats.kstest(np.sqrt(2 * power), "rayleigh").pvalue > 0.01


@pytest.mark.parametrize("count", [2, 4, 9])
def test_n_sub_bands_leave_a_deviation_of_the_mean_over_root_n(count):
    power = detrended(gpusar.multilook(speckle_image(), 1, sub_bands=count))
    assert power.std() == pytest.approx(count**-0.5, rel=0.02)


@pytest.mark.parametrize("looks", [(2, 2), (5, 1), (3, 4)])
def test_independent_and_correlated_pixels_give_the_enl_of_theory(looks):
    slc = speckle_image()
    assert detrended(gpusar.multilook(with_power(slc, 1.0), looks)).std() == pytest.approx(
        np.prod(looks) ** -0.5, rel=0.02
    )
    for layers in gpusar.multilook(slc, looks), gpusar.multilook(slc, looks, sub_bands=2):
        assert detrended(layers).var() == pytest.approx(1 / layers.attributes["equivalent_looks"], rel=0.06)


def test_averaging_is_the_mean_of_each_cell_and_leaves_partly_focused_cells_blank():
    case = CASES["down-chirp, five PRFs back"]
    slc = case.focus(case.raw(), extent="full")
    layers, (lines, samples) = gpusar.multilook(slc, (5, 3)), np.array(slc.data.shape[1:]) // (5, 3)
    rows = np.arange(slc.grid.lines)[:, None]
    power = np.where(
        (rows >= slc.columns.first_valid_line) & (rows < slc.columns.stop_valid_line), abs(slc.data[0]) ** 2, np.nan
    )
    np.testing.assert_allclose(
        layers["power"], power[: 5 * lines, : 3 * samples].reshape(lines, 5, samples, 3).mean(axis=(1, 3)), 1e-5
    )
    np.testing.assert_allclose(layers.coordinates["azimuth_time"], slc.azimuth_time[2 : 5 * lines : 5])
    np.testing.assert_allclose(layers.coordinates["slant_range"], slc.slant_range[1 : 3 * samples : 3])


def test_sub_bands_keep_each_targets_place_and_energy_with_squint():
    squint = ("doppler_centroid", 9000.0)
    slc, layers = reflector_image(squint), gpusar.multilook(reflector_image(squint), 1, sub_bands=4)
    power, times = np.nan_to_num(layers["power_HH"]), layers.coordinates["azimuth_time"]
    for target in reflector_scene(squint).targets:
        near = power[:, np.abs(slc.slant_range - target.slant_range) < 100].sum(axis=1)
        near *= np.abs(times - target.azimuth_time) < 0.03
        assert abs(near @ times / near.sum() - target.azimuth_time) * slc.radar.prf < 0.15
    assert 4 * power.sum() == pytest.approx((np.abs(slc.data) ** 2).sum(), rel=0.01)


def test_the_default_looks_make_square_pixels_and_quality_counts_them(cli, tmp_path):
    (slc := speckle_image()).save(tmp_path / "slc.h5")
    report = json.loads(cli("quality", tmp_path / "slc.h5", "--json")[1])
    assert report["equivalent_looks"] == pytest.approx(1, abs=0.05)
    made = json.loads(cli("multilook", tmp_path / "slc.h5", "--spacing", 30, "-o", tmp_path / "looks.h5", "--json")[1])
    across = slc.grid.range_spacing / np.sin(slc.geometry.incidence(*slc.grid.centre))
    assert made["looks"] == [
        round(30 * slc.radar.prf / slc.geometry.ground_speed(*slc.grid.centre)),
        round(30 / across),
    ]
    measured = json.loads(cli("quality", tmp_path / "looks.h5", "--json")[1])["equivalent_looks"]
    assert measured == pytest.approx(made["equivalent_looks"], rel=0.1)
    assert gpusar.multilook(slc).attributes["looks"] == [2, 1]


@pytest.mark.parametrize("slope", [(0, 1), (1, 0), (1, 1), (1, -1)])
def test_refined_lee_smooths_even_ground_and_keeps_an_edge_and_a_point(slope):
    slc = speckle_image()
    lines, samples = np.indices(slc.data.shape[1:]) // 2
    distance = slope[0] * (lines - 150) + slope[1] * (samples - 120)
    truth = np.where(distance >= 0, 10.0, 1.0)
    truth[60:62, 60:62] = 3000
    looked = gpusar.multilook(with_power(slc, truth), 2)
    before, after = looked["power_HH"], gpusar.despeckle(looked, equivalent_looks=4)["power_HH"]
    distance, truth = (each[: 2 * len(after) : 2, : 2 * after.shape[1] : 2] for each in (distance, truth))
    assert after[30, 30] > 0.75 * before[30, 30]
    even = (after / truth)[60:-8, 8:-8][np.abs(distance[60:-8, 8:-8]) > 8]
    assert even.mean() == pytest.approx(1, abs=0.02)
    assert even.mean() ** 2 / even.var() > 60
    assert np.nanmedian(after[distance == -2]) < 1.25  # A plain mean of the window would give about 3.5.
    assert np.nanmedian(after[distance == 1]) > 9


def test_filtering_does_not_depend_on_how_the_rows_are_shared_out():
    filtered = gpusar.despeckle(gpusar.multilook(speckle_image(), (2, 1)), 9)
    window = filtered.read(slice(37, 140), slice(45, 200))["power_HH"]
    np.testing.assert_allclose(window, filtered["power_HH"][37:140, 45:200], 1e-5)


def test_bad_looks_and_windows_are_refused():
    slc = speckle_image()
    for call, message in [
        (lambda: gpusar.multilook(slc, (4000, 1)), "more than its"),
        (lambda: gpusar.multilook(slc, 0), "looks = 0 is impossible"),
        (lambda: gpusar.multilook(slc, 2, spacing=30), "give one of them"),
        (lambda: gpusar.multilook(gpusar.multilook(slc), sub_bands=2), "lost its phase"),
        (lambda: gpusar.despeckle(slc, 8), "odd"),
        (lambda: gpusar.multilook(noise((8, 8))), "ndarray.*; give"),
        (
            lambda: gpusar.despeckle(
                replace(
                    gpusar.multilook(slc),
                    attributes={},
                    read=lambda r, c: {"power_HH": np.zeros((r.stop - r.start, c.stop - c.start))},
                )
            ),
            "equivalent_looks=",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            call()
