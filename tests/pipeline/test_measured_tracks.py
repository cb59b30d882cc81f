"""Strips from a measured track, and backprojection of the echoes that chirp scaling takes too."""

import numpy as np
import pytest

import gpusar
from gpusar import InputError
from support.flights import BAND, RADAR, SPEED, Flight
from support.scenes import CASES, SMALL, difference_db

pytestmark = pytest.mark.filterwarnings("error")


def focus(scene, algorithm, backend="cpu", **options):
    return gpusar.focus(scene, algorithm, backend, **{"azimuth_bandwidth": BAND, "window": "hann"} | options)


def peak_errors(image, flight):
    """For each target: its distance from the brightest pixel near it in pixels, and its pixel's phase in degrees."""
    for x, y, _ in flight.points:
        near = (np.abs(image.y - y)[:, None] < 9) & (np.abs(image.x - x) < 5)
        row, column = np.unravel_index(np.argmax(np.abs(image.data[0]) * near), near.shape)
        yield np.hypot((image.y[row] - y) / 3, (image.x[column] - x) / 0.7)


@pytest.mark.parametrize("algorithm", ["csa", "rda", "bp", "ffbp"])
@pytest.mark.parametrize("doppler", [0.0, 250.0])
def test_a_swaying_aircraft_gives_the_targets_of_a_straight_one(tmp_path, algorithm, doppler):
    flight = Flight(doppler=doppler)
    image = focus(flight.write(tmp_path), algorithm)
    straight = focus(gpusar.Raw(Flight(0.0, doppler).echoes(), RADAR, image.geometry), "csa")
    places = [(x / SPEED, slant) for (x, _, _), slant in zip(flight.points, flight.ranges, strict=True)]
    for own, ideal in zip(*(gpusar.measure_targets(each, places) for each in (image, straight)), strict=True):
        assert own.azimuth.resolution == pytest.approx(ideal.azimuth.resolution, rel=0.02)
        assert own.peak_db == pytest.approx(ideal.peak_db, abs=0.15)
        assert own.azimuth_time == pytest.approx(ideal.azimuth_time, abs=0.1 / RADAR.prf)
        assert own.own_phase_deg == pytest.approx(ideal.own_phase_deg, abs=4)


def test_too_much_motion_is_reported_and_auto_then_backprojects(tmp_path):
    scene = Flight(sway=8.0).write(tmp_path)
    (note,) = focus(scene, "csa").notes
    assert "of the range band; that blurs the image, so use --algorithm ffbp" in note
    assert focus(scene, "auto").processing.algorithm == "ffbp"
    assert focus(Flight().write(tmp_path), "auto").processing.algorithm == "csa"


@pytest.mark.parametrize("algorithm", ["bp", "ffbp"])
def test_a_target_at_a_pixel_has_its_own_phase(tmp_path, algorithm):
    flight = Flight(sway=2.0, bend=5.0)
    scene = flight.write(tmp_path)
    for x, y, _ in flight.points:
        image = focus(scene, algorithm, grid=[(x - 4, x + 4, 0.25), (y - 8, y + 8, 1)]).data[0]
        assert np.abs(image).argmax() == image.size // 2
        assert np.angle(image.ravel()[image.size // 2], deg=True) == pytest.approx(0, abs=1.5)


def test_a_dem_puts_raised_targets_in_their_places(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    flight, grid = Flight(sway=2.0, heights=(60.0, 60.0, 60.0)), "80:120:0.2,-2850:-2300:1"
    place = {"crs": "EPSG:4979", "transform": rasterio.Affine(0.002, 0, 9.9, 0, -0.002, 50.1), "dtype": "float32"}
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 100, 100, 1, **place) as file:
        file.write(np.full((1, 100, 100), 60.5, np.float32))  # The Earth curves away by half a metre there.
    scene = flight.write(tmp_path, origin=[50.0, 10.0, 0.0])
    assert max(peak_errors(focus(gpusar.open(scene, dem=tmp_path / "dem.tif"), "ffbp", grid=grid), flight)) < 0.4
    assert min(peak_errors(focus(scene, "ffbp", grid=grid), flight)) > 1


# A tile of these coarse pixels is thousands of wavelengths wide, so float32 rounds its phases by a milliradian.
@pytest.mark.parametrize(("algorithm", "most_db"), [("csa", -80), ("ffbp", -55)])
@pytest.mark.parametrize("backend", ["host_gpu-cufft", "real_gpu-cufft"], indirect=True)
def test_a_card_gives_the_same_strip(tmp_path, backend, algorithm, most_db):
    scene = Flight(doppler=250.0).write(tmp_path)
    assert difference_db(focus(scene, algorithm, "cuda").data, focus(scene, algorithm).data) < most_db


@pytest.mark.parametrize(
    "case", [SMALL, CASES["airborne, 10° squint"], CASES["orbit"]], ids=["small", "squint", "orbit"]
)
@pytest.mark.parametrize("algorithm", ["bp", "ffbp"])
def test_backprojection_has_the_grid_scale_and_phase_of_chirp_scaling(case, algorithm):
    raw = case.echoes(case.targets())
    own, plain = (case.focus(raw, each, window="hann") for each in (algorithm, "csa"))
    assert (own.grid, own.valid.sum()) == (plain.grid, plain.valid.sum())
    assert difference_db(own.data[0][plain.valid], plain.data[0][plain.valid]) < -25


def test_backprojection_agrees_with_chirp_scaling_on_real_echoes(vancouver):
    own, plain = (gpusar.focus(vancouver / "english_bay.toml", each, "cpu", window="hann") for each in ("bp", "csa"))
    assert difference_db(own.data[0][plain.valid], plain.data[0][plain.valid]) < -30


def test_bursts_are_backprojected_onto_the_ground(iw_product):
    raw = gpusar.open(iw_product, swath="IW2")
    with pytest.raises(InputError, match="grid"):
        gpusar.focus(raw, "csa", grid="-50:50:5,-50:50:5")
    image = gpusar.focus(raw, grid="-400:400:4,-400:400:4")
    assert (image.processing.algorithm, bool(np.isfinite(image.data).all()), bool(image.data.any())) == (
        "ffbp",
        True,
        True,
    )
