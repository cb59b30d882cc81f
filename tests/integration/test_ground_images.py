"""The simulated spotlight and drone, from their files to every later step."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpusar
from gpusar.cli import main
from support.scenes import difference_db

pytest.importorskip("sarkit")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ground")
    assert main(["simulate", "-o", str(folder / "spot.cphd")]) == 0
    assert main(["focus", str(folder / "spot.cphd"), "-o", str(folder / "spot.h5")]) == 0
    return folder


@pytest.fixture(autouse=True)
def in_the_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def truth(name):
    return np.loadtxt(f"{name}_targets.csv", delimiter=",", skiprows=1, ndmin=2)[:, :2]


def test_the_product_holds_the_image_and_opens_in_xarray():
    stored, image = gpusar.open("spot.h5"), gpusar.focus("spot.cphd")
    assert (isinstance(stored, gpusar.GroundImage), Path("spot.png").exists()) == (True, True)
    assert difference_db(stored.data, image.data) < -42
    with pytest.importorskip("xarray").open_dataset("spot.h5", engine="h5netcdf") as dataset:
        assert (dataset.slc.dims, dataset.x.values.tolist()) == (("channel", "y", "x"), image.x.tolist())


def test_quality_finds_the_reflectors_where_they_are(cli):
    targets = json.loads(cli("quality", "spot.h5", "--targets", "spot_targets.csv", "--json")[1])["targets"]
    assert np.array([[each["x"], each["y"]] for each in targets]) == pytest.approx(truth("spot"), abs=0.05)


def test_looks_keep_the_power(cli):
    power = np.abs(gpusar.open("spot.h5").data[0]) ** 2
    assert cli("focus", "spot.cphd", "-o", "looks.h5", "--looks", "4x2")[0] == 0
    for layers in gpusar.multilook("spot.h5", (4, 2)), gpusar.open("looks.h5"):
        assert layers[layers.names[0]][5, 7] == pytest.approx(power[20:24, 14:16].mean(), rel=0.05)


def test_a_geotiff_and_a_sicd_put_a_reflector_at_one_place(cli):
    rasterio = pytest.importorskip("rasterio")
    from sarkit import sicd, wgs84
    from sarkit.verification import SicdConsistency

    assert cli("export", "spot.h5", "-o", "spot.tif")[0] == cli("export", "spot.h5", "-o", "spot.nitf")[0] == 0
    with rasterio.open("spot.tif") as file:
        pixels = np.abs(file.read(1))
        with rasterio.transform.GCPTransformer(file.gcps[0]) as placing:
            longitude, latitude = placing.xy(*np.unravel_index(pixels.argmax(), pixels.shape))
    with Path("spot.nitf").open("rb") as file:
        checker = SicdConsistency.from_file(file)
        checker.check()
        assert not checker.failures()
        file.seek(0)
        with sicd.NitfReader(file) as reader:
            pixels, tree = np.abs(reader.read_image()), reader.metadata.xmltree
    height = float(tree.findtext("{*}GeoData/{*}SCP/{*}LLH/{*}HAE"))
    place = sicd.scene_to_image(tree, wgs84.geodetic_to_cartesian([latitude, longitude, height]))[0]
    assert sicd.xrowycol_to_rowcol(tree, place) == pytest.approx(
        np.unravel_index(pixels.argmax(), pixels.shape), abs=0.5
    )


def test_a_batch_takes_the_drone_and_the_spotlight_and_skips_them_next_time(cli):
    assert cli("simulate", "--sensor", "drone")[0] == 0
    for status in "focused", "skipped":
        scenes = gpusar.focus_batch(["drone.toml", "spot.cphd"], "out", grid="-45:-35:0.1,-15:-5:0.1")
        assert [scene["status"] for scene in scenes] == [status] * 2
    (found,) = gpusar.measure_targets("out/drone.h5", count=1)
    assert [found.x, found.y] == pytest.approx(truth("drone")[0], abs=0.03)
