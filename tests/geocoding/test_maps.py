"""Tests ground range and geocoding with reflectors of known position and ridges of known slope."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pyproj
import pytest
import rasterio

import gpusar
from gpusar import InputError
from support.images import (
    EAST,
    NORTH,
    QUICK,
    UTM,
    centroid_near,
    frozen,
    reflector_image,
    reflector_scene,
    speckle_image,
    write_raster,
)

FORESHORTENING, LAYOVER, SHADOW, VOID, OUTSIDE = 1, 2, 4, 8, 16


def worst_error(layers, points, reach=5):
    """Return the largest position error, in map pixels, of the reflectors at these Earth-fixed points."""
    x, y, _ = pyproj.Transformer.from_crs(4978, layers.crs, always_xy=True).transform(*np.transpose(points))
    if pyproj.CRS(layers.crs).is_geographic:
        x -= 360 * np.rint((x - layers.coordinates["x"].mean()) / 360)
    return np.abs([centroid_near(layers, layers.names[0], *each, reach) for each in zip(x, y, strict=True)]).max()


def points_of(scene, height=None):
    return [scene.raw.geometry.to_ground(each.azimuth_time, each.slant_range, height) for each in scene.targets]


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({}, {"spacing": 3}),
        ({}, {"spacing": 40, "crs": "EPSG:4326"}),
        ({}, {"crs": 2056}),
        ({"descending": True, "look_side": "left", "doppler_centroid": 9000.0}, {"spacing": 6}),
        ({"latitude_deg": -17.0, "longitude_deg": 179.9995}, {}),
        ({"latitude_deg": -17.0, "longitude_deg": -179.9995}, {"crs": "EPSG:4326"}),
        ({"latitude_deg": -84.0, "inclination_deg": 90.0}, {}),
    ],
    ids=str,
)
def test_reflectors_land_within_a_tenth_of_a_pixel(settings, options):
    layers = gpusar.geocode(reflector_image(*frozen(settings)), **options)
    assert max(layers.shape) < 2500
    reach = max(4, round(60 / layers.attributes["spacing"]))
    assert worst_error(layers, points_of(reflector_scene(*frozen(settings))), reach) < 0.1


def test_with_squint_ground_far_above_the_scenes_terrain_still_lands_in_its_place():
    settings = {"lines": 900, "samples": 420, "noise": False, "doppler_centroid": 15000.0, **QUICK}
    (scene,) = gpusar.simulate_scene(
        "sir-c-c", dem=np.full((2, 2), 2000.0), reflectivity=np.zeros((2, 2)), targets=[{}], **settings
    )
    slc = gpusar.focus(replace(scene.raw, geometry=replace(scene.raw.geometry, terrain_height=0.0)), backend="cpu")
    assert abs(gpusar.measure_targets(slc)[0].azimuth_time - scene.targets[0].azimuth_time) * slc.radar.prf > 0.8
    assert worst_error(gpusar.geocode(slc, height=2000, spacing=5), points_of(scene), 12) < 0.1


def test_a_fine_map_has_its_peak_on_the_reflector():
    layers = gpusar.geocode(reflector_image(), spacing=1.5, bounds=(EAST - 100, NORTH - 100, EAST + 100, NORTH + 100))
    x, y, _ = pyproj.Transformer.from_crs(4978, UTM).transform(*points_of(reflector_scene())[1])
    row, column = np.unravel_index(layers["sigma0_HH"].argmax(), layers.shape)
    assert max(abs(layers.coordinates["x"][column] - x), abs(layers.coordinates["y"][row] - y)) < 0.6 * 1.5


def hills(x, y):
    return 900 + 0.12 * x + 80 * np.sin(x / 500) * np.cos(y / 400)


def hill_file(path, crs=UTM, step=20.0, change=lambda heights: heights, centre=(EAST, NORTH), local=UTM, **options):
    middle = pyproj.Transformer.from_crs(local, pyproj.CRS(crs).to_2d(), always_xy=True).transform(*centre)
    offsets = (np.arange(400) - 199.5) * step
    x, y = pyproj.Transformer.from_crs(pyproj.CRS(crs).to_2d(), local, always_xy=True).transform(
        *np.meshgrid(middle[0] + offsets, middle[1] - offsets)
    )
    heights = change(hills(x - centre[0], y - centre[1]).astype(np.float32))
    return write_raster(
        path, heights, pyproj.CRS(crs).to_wkt(), middle[0] - 200 * step, middle[1] + 200 * step, step, **options
    )


@cache
def on_hills(local=UTM, centre=(EAST, NORTH), look_side="right"):
    """Return an image of reflectors that stand on the hills, and their Earth-fixed positions."""
    spots = np.array([(-230.0, 310.0), (20.0, -15.0), (300.0, -280.0)])
    place = pyproj.Transformer.from_crs(local, 4326).transform(*centre)
    points = np.transpose(
        pyproj.Transformer.from_crs(local.to_3d(), 4978).transform(*(spots + centre).T, heights := hills(*spots.T))
    )
    settings = {
        "lines": 900,
        "samples": 480,
        "dem": np.full((2, 2), 900.0),
        "reflectivity": np.zeros((2, 2)),
        "noise": False,
    }
    settings |= {"latitude_deg": place[0], "longitude_deg": place[1], "look_side": look_side, **QUICK}
    geometry = gpusar.simulate_scene("sir-c-c", **settings)[0].raw.geometry
    keys = "azimuth_time", "slant_range", "height"
    targets = [
        dict(zip(keys, map(float, each), strict=True)) for each in zip(*geometry.to_radar(points), heights, strict=True)
    ]
    return gpusar.focus(gpusar.simulate_scene("sir-c-c", targets=targets, **settings)[0].raw, backend="cpu"), points


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ({}, {"geoid": "none"}),
        ({"crs": 4326, "step": 2e-4}, {}),
        ({"crs": 3035, "step": 8.0}, {"spacing": 35}),
        ({"crs": 4326, "step": 2e-4, "change": lambda heights: heights - 51.5}, {"geoid": 51.5}),
        ({"crs": "EPSG:32632+6360", "change": lambda heights: (heights + 20) * 3937 / 1200}, {"geoid": -20}),
    ],
)
def test_reflectors_on_hills_land_where_they_stand(file, options, tmp_path):
    slc, points = on_hills()
    layers = gpusar.geocode(slc, hill_file(tmp_path / "dem.tif", **file), **options)
    assert worst_error(layers, points, 4) < 0.1
    assert any("took the DEM's heights as above the ellipsoid" in note for note in layers.notes) == (
        "geoid" not in options
    )


@pytest.mark.parametrize("turns", [0, -360])
def test_a_dem_may_cross_the_date_line_and_a_geoid_go_round_the_world(turns, tmp_path):
    local = pyproj.CRS(32760)
    centre = pyproj.Transformer.from_crs(4326, local).transform(-17.0, 179.9999)
    slc, points = on_hills(local, centre, "left")
    with rasterio.open(
        hill_file(tmp_path / "dem.tif", 4326, 2e-4, lambda heights: heights - 60, centre, local)
    ) as file:
        write_raster(tmp_path / "moved.tif", file.read(1), "EPSG:4326", file.bounds.left + turns, file.bounds.top, 2e-4)
    geoid = 60 * np.cos(np.radians(np.arange(360.0) + 0.5)) * np.ones((180, 1))
    write_raster(tmp_path / "geoid.tif", geoid, "EPSG:4326", -180, 90, 1.0)
    layers = gpusar.geocode(slc, tmp_path / "moved.tif", geoid=tmp_path / "geoid.tif", crs=4326)
    assert layers.coordinates["x"][0] % 360 < 180 < layers.coordinates["x"][-1] % 360
    assert worst_error(layers, points, 4) < 0.1


def test_a_dem_that_names_its_geoid_gets_it_or_says_how_to(tmp_path, monkeypatch):
    slc, points = on_hills()
    dem = hill_file(tmp_path / "dem.tif", "EPSG:4326+3855", 2e-4, lambda heights: heights - 50)
    monkeypatch.setattr("gpusar.geocoding.geoid.GRIDS", {"egm2008": ("grid_of_a_test.tif",)})
    with pytest.raises(InputError, match="EGM2008 geoid is not installed; fetch it with pyproj sync"):
        gpusar.geocode(slc, dem)
    write_raster(tmp_path / "grid_of_a_test.tif", np.full((8, 8), 50.0), "EPSG:4326", 4, 50, 1.0)
    monkeypatch.setenv("PROJ_DATA", f"{pyproj.datadir.get_data_dir()}:{tmp_path}")
    assert worst_error(gpusar.geocode(slc, dem), points, 4) < 0.1


@pytest.mark.parametrize(("code", "declared"), [(-32768, True), (-32768, False), (-9999, False), (np.nan, False)])
def test_voids_are_filled_and_flagged_and_what_the_dem_lacks_is_left_out(code, declared, tmp_path):
    def with_voids(heights):
        heights[170:180, 205:217] = code
        return heights[:, :230]

    slc, options = on_hills()[0], {"geoid": "none", "geometry": ["mask", "terrain_height"], "spacing": 20}
    layers = gpusar.geocode(
        slc, hill_file(tmp_path / "dem.tif", change=with_voids, nodata=code if declared else None), **options
    )
    mask, (x, y) = layers["mask"], np.meshgrid(layers.coordinates["x"] - EAST, layers.coordinates["y"] - NORTH)
    assert (mask & VOID > 0).sum() == 120
    error = np.abs(layers["terrain_height"] - hills(x, y))
    assert error[mask & VOID > 0].max() < 12
    assert np.median(error[mask < VOID]) < 0.02
    assert (mask[x > 600] == OUTSIDE).all()
    assert np.array_equal(np.isnan(layers["terrain_height"]), mask == OUTSIDE)
    assert [any(words in note for note in layers.notes) for words in ("voids", "ends short")] == [True, True]


def ridge_file(path, slc, facing_deg, away_deg, height=300.0):
    """Write a DEM of a ridge that runs along the track through the image's centre.

    Return a function from map x and y to the metres beyond the crest, away from the radar.
    """
    time, middle = slc.grid.centre
    points = slc.geometry.to_ground(time + np.array([0, 0.1, 0]), middle + np.array([0, 0, 100]), 0.0)
    centre, ahead, farther = np.transpose(pyproj.Transformer.from_crs(4978, UTM).transform(*points.T))[:, :2]
    normal = np.array([[0, 1], [-1, 0]]) @ (ahead - centre) / np.linalg.norm(ahead - centre)
    normal *= np.sign(normal @ (farther - centre))

    def beyond(x, y):
        return (x - centre[0]) * normal[0] + (y - centre[1]) * normal[1]

    offsets = (np.arange(1600) - 799.5) * 5
    place = beyond(centre[0] + offsets, centre[1] - offsets[:, None])
    heights = np.maximum(height - np.abs(place) * np.tan(np.radians(np.where(place < 0, facing_deg, away_deg))), 0)
    write_raster(path, heights.astype(np.float32), UTM.to_wkt(), centre[0] - 4000, centre[1] + 4000, 5.0)
    return beyond


@pytest.mark.parametrize(("facing", "away"), [(20, 25), (60, 20), (25, 70)])
def test_masks_and_local_incidence_are_those_of_a_ridges_geometry(facing, away, tmp_path):
    slc = speckle_image()
    beyond = ridge_file(tmp_path / "ridge.tif", slc, facing, away)
    layers = gpusar.geocode(slc, tmp_path / "ridge.tif", geoid="none", spacing=12)
    place = beyond(layers.coordinates["x"], layers.coordinates["y"][:, None])
    mask, local = layers["mask"], layers["local_incidence_deg"]
    incidence = np.degrees(slc.geometry.incidence(*slc.grid.centre))
    near, far, layover, shadow = 300 / np.tan(np.radians([facing, away, incidence, 90 - incidence]))
    if facing > incidence:
        # Layover runs from the level ground at the crest's range to the far slope at the range of the near foot.
        zones = [(-layover, LAYOVER), ((layover - near) / (1 + layover / far), 0)]
    else:
        zones = (
            [(-near, FORESHORTENING), (0, SHADOW), (shadow, 0)] if shadow > far else [(-near, FORESHORTENING), (0, 0)]
        )
    bounds, flags = np.transpose(zones)
    clear = (mask < OUTSIDE) & (np.abs(place[..., None] - bounds).min(axis=2) > 16)
    assert np.array_equal(mask[clear], np.append(0, flags)[np.searchsorted(bounds, place)][clear])
    for start, stop, expected in (
        (-near, 0, abs(incidence - facing)),
        (0, far, incidence + away),
        (-1500, -near, incidence),
    ):
        assert np.nanmedian(local[(place > start + 25) & (place < stop - 25)]) == pytest.approx(expected, abs=0.4)


def test_flattening_takes_a_simulated_ridge_out_of_the_brightness(tmp_path):
    beyond = ridge_file(dem := tmp_path / "ridge.tif", speckle_image(), 24, 30, 400.0)
    (scene,) = gpusar.simulate_scene("sir-c-c", dem=dem, sigma0_db=-10, lines=1300, samples=640, noise=False, **QUICK)
    slc = gpusar.focus(scene.raw, backend="cpu")
    gamma_db = -10 - 10 * np.log10(np.cos(slc.geometry.incidence(*slc.grid.centre)))

    def levels(source, **options):
        layers = gpusar.geocode(source, dem, geoid="none", spacing=20, quantity="gamma0", **options)
        place, power = beyond(layers.coordinates["x"], layers.coordinates["y"][:, None]), layers["gamma0_HH"]
        parts = (-1700, -950), (-850, -50), (50, 640), (750, 1700)
        return np.array([10 * np.log10(np.nanmean(power[(place > a) & (place < b)])) for a, b in parts]) - gamma_db

    assert np.ptp(levels(slc)) > 8
    assert np.abs(levels(slc, flatten=True)).max() < 0.15
    assert np.abs(levels(gpusar.calibrate(slc, looks=(2, 1)), flatten=True)).max() < 0.15


def test_the_antennas_pattern_follows_the_height_of_the_ground():
    settings = {"sigma0_db": -10, "lines": 900, "samples": 400, "noise": False, "dem": np.full((2, 2), 2500.0), **QUICK}
    slc = gpusar.focus(gpusar.simulate_scene("sir-c-c", swath=8e3, antenna_width=2.4, **settings)[0].raw, backend="cpu")
    at_sea_level = gpusar.calibrate(replace(slc, geometry=replace(slc.geometry, terrain_height=0.0)))
    assert 10 * np.log10(np.nanmean(at_sea_level["sigma0_HH"])) > -8
    assert 10 * np.log10(np.nanmean(gpusar.geocode(at_sea_level, height=2500)["sigma0_HH"])) == pytest.approx(
        -10, abs=0.15
    )


def test_ground_range_has_square_pixels_and_keeps_places_and_levels():
    slc, layers = reflector_image(), gpusar.to_ground_range(reflector_image(), 12.5)
    times, ranges = layers.coordinates.values()
    ground = slc.geometry.to_ground(times[[0, 1, len(times) // 2], None], ranges)
    np.testing.assert_allclose(np.linalg.norm(np.diff(ground[2], axis=0), axis=1), 12.5, 1e-4)
    np.testing.assert_allclose(np.linalg.norm(ground[1] - ground[0], axis=1), 12.5, 1e-3)
    for target in reflector_scene().targets:
        down = (times - target.azimuth_time) / (times[1] - times[0])
        across = (ranges - target.slant_range) / np.gradient(ranges)
        near = np.nan_to_num(layers["power_HH"]) * np.outer(np.abs(down) < 6, np.abs(across) < 6)
        assert np.abs([near.sum(axis=1) @ down, near.sum(axis=0) @ across]).max() < 0.05 * near.sum()
    assert worst_error(gpusar.geocode(layers, spacing=20), points_of(reflector_scene())) < 0.1
    level = np.nanmean(gpusar.calibrate(gpusar.to_ground_range(speckle_image(), 30))["sigma0_HH"])
    assert 10 * np.log10(level) == pytest.approx(-10, abs=0.1)


def test_scansar_and_venus_go_on_maps_too():
    (scene,) = gpusar.simulate_scene("magellan")
    layers, body = gpusar.geocode(gpusar.focus(scene.raw, backend="cpu")), scene.raw.geometry.ellipsoid
    latitude, longitude, _ = np.degrees(body.to_geodetic(np.array(points_of(scene))))
    places = zip(*pyproj.Proj(layers.crs)(longitude, latitude), strict=True)
    assert pyproj.CRS(layers.crs).ellipsoid.semi_major_metre == body.equatorial_radius
    assert np.abs([centroid_near(layers, layers.names[0], *each, 6) for each in places]).max() < 0.1


def test_the_command_writes_a_cloud_optimised_map_and_offsets_move_it(cli, tmp_path):
    reflector_image().save(product := tmp_path / "slc.h5")
    status, report, _ = cli("geocode", product, "--spacing", 2.5, "--db", "-o", tmp_path / "map.tif", "--json")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (status, file.crs.to_epsg(), file.res, file.units) == (0, 32632, (2.5, 2.5), ("dB",))
        assert (file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], file.overviews(1)[0]) == ("COG", 2)
        assert list(file.bounds) == json.loads(report)["bounds"]
        np.testing.assert_allclose(10 ** (file.read(1) / 10), gpusar.geocode(product, spacing=2.5)["sigma0_HH"], 1e-4)
    late = [
        replace(each, azimuth_time=each.azimuth_time + 0.004, slant_range=each.slant_range - 9)
        for each in reflector_scene().targets
    ]
    moved = gpusar.geocode(product, time_offset=0.004, range_offset=-9)
    assert worst_error(moved, points_of(replace(reflector_scene(), targets=late))) < 0.05


def test_what_cannot_be_mapped_is_refused(tmp_path):
    slc = reflector_image()
    elsewhere = write_raster(tmp_path / "far.tif", np.ones((9, 9)), "EPSG:4326", 20, 20, 0.1)
    empty = write_raster(tmp_path / "empty.tif", np.full((90, 90), np.nan), "EPSG:4326", 4, 50, 0.1)
    (tmp_path / "text.tif").write_text("heights")
    for source, options, message in [
        (replace(slc, geometry=replace(slc.geometry, orbit=None, velocity=7e3)), {}, "no orbit"),
        (gpusar.geocode(slc), {}, "a map already"),
        (slc, {"dem": elsewhere}, "far.tif: it has no heights under the image"),
        (slc, {"dem": empty}, "empty.tif: it has no heights under the image"),
        (slc, {"dem": tmp_path / "text.tif"}, "text.tif: it cannot be read as a georeferenced raster"),
        (slc, {"dem": hill_file(tmp_path / "local.tif", "EPSG:32632+5728")}, "LN02.*geoid="),
        (slc, {"dem": (dem := hill_file(tmp_path / "dem.tif")), "geoid": dem}, "no grid of a geoid"),
        (slc, {"flatten": True}, "dem="),
        (slc, {"crs": "UTM32"}, "CRS is not understood"),
        (slc, {"crs": 4978}, "not that of a map"),
        (slc, {"crs": 4326, "spacing": 1e-4}, "give it in m"),
        (slc, {"bounds": (7, 46, 8, 47)}, "bounds miss the image"),
    ]:
        with pytest.raises(InputError, match=message):
            gpusar.geocode(source, **options)
