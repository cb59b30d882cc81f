"""Each export format is checked by opening it with an independent library."""

import json
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pyproj
import pytest
import rasterio
import sarkit.sicd as sicd
import xarray
from PIL import Image
from rasterio.transform import GCPTransformer
from scipy.interpolate import CubicHermiteSpline

import gpusar
from gpusar import InputError
from support.images import frozen, reflector_image, reflector_scene, speckle_image
from support.scenes import CASES, SMALL, noise
from support.sicd_checks import checked_sicd

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
START = datetime(1994, 4, 12, 23, 59, 59, 900000, UTC)


@pytest.fixture
def dual():
    slc = reflector_image()
    return replace(
        slc,
        data=np.stack([slc.data[0], noise(slc.data.shape[1:])]),
        channels=("HH", "HV"),
        start_time=START,
        notes=("a <b> & {c}\n°",),
    )


@pytest.mark.parametrize("name", ["slc.tif", "slc.img"])
def test_gdal_reads_complex_pixels_and_places_them_by_control_points(dual, name, tmp_path):
    dual.save(tmp_path / name)
    with rasterio.open(tmp_path / name) as file:
        assert (np.array_equal(file.read(), dual.data), file.descriptions) == (True, ("slc_HH", "slc_HV"))
        if name == "slc.tif":
            assert json.loads(file.tags()["notes"]) == list(dual.notes)
            assert file.gcps[1].to_epsg() == 4326
        with GCPTransformer(file.gcps[0]) as transformer:
            longitude, latitude = transformer.xy(211, 97)
    point = pyproj.Transformer.from_crs(4979, 4978).transform(latitude, longitude, 0)
    assert np.linalg.norm(dual.geometry.to_ground(dual.azimuth_time[211], dual.slant_range[97]) - point) < 0.1


@pytest.mark.parametrize("name", ["map.tif", "map.img", "map.nc"])
@pytest.mark.parametrize("crs", [None, 4326])
def test_gdal_reads_a_map_and_where_it_lies(name, crs, tmp_path):
    layers = gpusar.geocode(speckle_image(), spacing=40, crs=crs, geometry=["mask"])
    layers.save(tmp_path / name)
    with rasterio.open(f"NETCDF:{tmp_path / name}:sigma0_HH" if name == "map.nc" else tmp_path / name) as file:
        assert pyproj.CRS(file.crs).equals(crs or 32632, ignore_axis_order=True)
        np.testing.assert_array_equal(file.read(1), layers["sigma0_HH"])
        np.testing.assert_allclose(file.xy(3, 5), (layers.coordinates["x"][5], layers.coordinates["y"][3]), 1e-10)


def test_gdals_netcdf_driver_flips_radar_geometry_unless_told_not_to(tmp_path):
    layers = gpusar.multilook(reflector_image())
    layers.save(tmp_path / "a.nc", quicklook=False)
    (name,) = layers.names
    for options, order in ({}, -1), ({"GDAL_NETCDF_BOTTOMUP": "NO"}, 1):
        with rasterio.Env(**options), rasterio.open(f"NETCDF:{tmp_path / 'a.nc'}:{name}") as file:
            np.testing.assert_array_equal(file.read(1)[::order], layers[name])


def test_products_open_in_xarray_in_gdal_and_again_in_gpusar(dual, tmp_path):
    dual.save(tmp_path / "slc.h5")
    with rasterio.open(f"HDF5:{tmp_path / 'slc.h5'}://slc") as file:
        assert np.array_equal(file.read(), dual.data)
    array = gpusar.open(tmp_path / "slc.h5").to_xarray()
    assert np.array_equal(array.sel(channel="HV"), dual.data[1])
    assert array.utc[0] == np.datetime64(START.replace(tzinfo=None)) + np.timedelta64(
        round(1e9 * dual.azimuth_time[0]), "ns"
    )
    for number, layers in enumerate([gpusar.calibrate(dual, looks=3), gpusar.geocode(dual, geometry=["mask"])]):
        layers.save(path := tmp_path / f"layers{number}.h5")
        again = gpusar.open(path)
        assert (again.attributes, again.notes, again.layers) == (layers.attributes, layers.notes, layers.layers)
        with xarray.open_dataset(path, engine="netcdf4") as stored:
            for name in layers:
                np.testing.assert_array_equal(again[name], layers[name])
                np.testing.assert_array_equal(stored[name], layers.to_xarray()[name])
            assert all(np.array_equal(stored[axis], values) for axis, values in layers.coordinates.items())
    np.testing.assert_array_equal(
        *(gpusar.geocode(each)["sigma0_HV"] for each in (tmp_path / "layers0.h5", gpusar.calibrate(dual, looks=3)))
    )


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({"descending": True, "look_side": "left", "doppler_centroid": 9000.0}, {"window": "none"}),
        ({"sampling_rate": 21e6, "doppler_centroid": -3000.0}, {"azimuth_bandwidth": 400.0}),
    ],
    ids=str,
)
def test_a_sicd_passes_its_checker_and_describes_its_pixels(settings, options, tmp_path):
    scene = reflector_scene(*frozen(settings))
    slc = gpusar.focus(scene.raw, backend="cpu", **options)
    (path,) = slc.save(tmp_path / "slc.nitf")
    tree, pixels = checked_sicd(path)
    known = sicd.XmlHelper(tree)
    if "sampling_rate" not in settings:
        assert np.array_equal(pixels, slc.data[0].T[:, :: -1 if "look_side" in settings else 1])
    for target in scene.targets:
        place, _, found = sicd.scene_to_image(tree, slc.geometry.to_ground(target.azimuth_time, target.slant_range))
        offsets = [
            np.arange(size) - at for size, at in zip(pixels.shape, sicd.xrowycol_to_rowcol(tree, place), strict=True)
        ]
        chip = pixels * np.outer(*(np.clip(16.5 - np.abs(each), 0, 1) ** 0.5 for each in offsets))
        power = np.abs(chip) ** 2
        assert found
        assert np.abs([power.sum(axis=1) @ offsets[0], power.sum(axis=0) @ offsets[1]]).max() < 0.05 * power.sum()
        spacings = [known.load(f"./{{*}}Grid/{{*}}{axis}/{{*}}SS") for axis in ("Row", "Col")]
        for axis, (name, spacing) in enumerate(zip(("Row", "Col"), spacings, strict=True)):
            centre = np.polynomial.polynomial.polyval2d(
                *place, known.load(f"./{{*}}Grid/{{*}}{name}/{{*}}DeltaKCOAPoly")
            )
            assert abs(np.angle(np.vdot(np.roll(chip, 1, axis), chip) * np.exp(-2j * np.pi * centre * spacing))) < 0.1
        scale = np.polynomial.polynomial.polyval2d(*place, known.load("./{*}Radiometric/{*}BetaZeroSFPoly"))
        assert 10 * np.log10(power.sum() * scale * np.prod(spacings)) == pytest.approx(45, abs=0.1)


@pytest.mark.parametrize("name", ["orbit", "orbit, five PRFs back"])
def test_sarkit_projects_the_corners_of_a_wide_sicd_where_we_do(name, tmp_path):
    slc = CASES[name].focus(CASES[name].raw())
    tree, pixels = checked_sicd(slc.save(tmp_path / "slc.nitf")[0])
    look_sign = -1 if name == "orbit" else 1
    for height in 0.0, 1500.0:
        points = slc.geometry.to_ground(slc.azimuth_time[[0, -1]], slc.slant_range[[0, -1], None], height)
        rows, columns = [0, len(pixels) - 1], [0, pixels.shape[1] - 1][::look_sign]
        corners = np.stack(np.meshgrid(rows, columns, indexing="ij"), -1)
        azimuth_shift = (
            height * slc.height_shifts(slc.grid.centre[0], slc.slant_range[[0, -1]])[0] * slc.radar.prf * look_sign
        )
        corners = corners + np.multiply.outer(azimuth_shift, [0, 1])[:, None]  # sarkit gets this from the range rate.
        assert np.abs(sicd.xrowycol_to_rowcol(tree, sicd.scene_to_image(tree, points)[0]) - corners).max() < 0.04


def test_gmtsars_files_hold_the_pixels_and_place_a_reflector(dual, tmp_path):
    assert [each.name for each in dual.save(tmp_path / "a.SLC")] == [
        f"a_{name}.{end}" for name in ("HH", "HV") for end in ("SLC", "LED", "PRM")
    ]
    keys = dict(line.split(" = ") for line in (tmp_path / "a_HV.PRM").read_text().splitlines())
    (tmp_path / "a.vrt").write_text(
        f'<VRTDataset rasterXSize="{keys["num_rng_bins"]}" rasterYSize="{keys["num_lines"]}"><VRTRasterBand band="1" '
        f'dataType="CInt16" subClass="VRTRawRasterBand"><SourceFilename relativeToVRT="1">{keys["SLC_file"]}'
        "</SourceFilename></VRTRasterBand></VRTDataset>"
    )
    with rasterio.open(tmp_path / "a.vrt") as file:
        stored = file.read(1)[: dual.grid.lines, : dual.grid.samples] / float(keys["SLC_scale"])
    np.testing.assert_allclose(stored, dual.data[1], atol=2e-4)

    vectors, target = np.loadtxt(tmp_path / keys["led_file"], skiprows=1), reflector_scene().targets[0]
    track = CubicHermiteSpline(
        86400 * (vectors[:, 1] - float(keys["clock_start"])) + vectors[:, 2], vectors[:, 3:6], vectors[:, 6:]
    )
    times = np.arange(0, dual.grid.lines, 0.01) / float(keys["PRF"])
    distances = np.linalg.norm(track(times) - dual.geometry.to_ground(target.azimuth_time, target.slant_range), axis=1)
    assert distances.argmin() / 100 == pytest.approx(dual.grid.line_at(target.azimuth_time), abs=0.05)
    assert distances.min() == pytest.approx(target.slant_range, abs=0.01)
    first_line = datetime(1994, 1, 1, tzinfo=UTC) + timedelta(float(keys["clock_start"]) - 1)
    assert abs(first_line - START - timedelta(seconds=dual.azimuth_time[0])) < timedelta(microseconds=10)


def test_pictures_and_choices_of_layers(dual, cli, tmp_path):
    dual.save(product := tmp_path / "slc.h5")
    assert cli("export", product, "--channels", "HV", "-o", tmp_path / "one.nitf")[0] == 0
    assert np.array_equal(checked_sicd(tmp_path / "one.nitf")[1], dual.data[1].T)
    assert cli("geocode", product, "--layers", "sigma0_HV", "-o", tmp_path / "map.png")[0] == 0
    with Image.open(tmp_path / "map.png") as picture:
        opaque = np.asarray(picture)[..., 1] > 0
        assert (picture.mode, np.array_equal(opaque, np.isfinite(gpusar.geocode(product)["sigma0_HV"]))) == ("LA", True)


def test_what_a_format_cannot_hold_is_refused_and_nothing_is_left(dual, tmp_path, monkeypatch):
    (tmp_path / "taken.hdr").write_text("mine")
    for source, name, message in [
        (dual, "a.jpg", r"ends in \.h5 \(product\), \.tif"),
        (dual, "taken.img", "taken.hdr: it exists already"),
        (dual, "a b.SLC", "a space"),
        (gpusar.multilook(dual), "a.nitf", "holds complex images"),
        (SMALL.focus(SMALL.raw()), "a.nitf", "no orbit"),
        (SMALL.focus(SMALL.raw()), "a.SLC", "no orbit"),
    ]:
        with pytest.raises(InputError, match=message):
            source.save(tmp_path / name)
    for module, packages, call in [
        ("sarkit.sicd", "sarkit", lambda: dual.save(tmp_path / "a.nitf")),
        ("pyproj", "pyproj rasterio", lambda: gpusar.geocode(dual)),
        ("xarray", "xarray", dual.to_xarray),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(InputError, match=f"install it with pip install {packages}$"):
            call()
    assert [each.name for each in tmp_path.iterdir()] == ["taken.hdr"]


@pytest.mark.parametrize("name", ["a.h5", "a.tif", "a.img", "a.npy", "a.png"])
def test_a_step_that_fails_halfway_leaves_the_earlier_output(name, tmp_path):
    layers = gpusar.geocode(speckle_image(), spacing=20)
    before = {path: path.read_bytes() for path in layers.save(tmp_path / name)}

    def read(rows, columns):
        if rows.stop == layers.shape[0]:
            raise KeyboardInterrupt
        return layers.read(rows, columns)

    with pytest.raises(KeyboardInterrupt):
        replace(layers, read=read).save(tmp_path / name, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
