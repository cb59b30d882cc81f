"""Tests opening any path: choice of reader, overrides, cuts, plug-ins, refusals, and files damaged at random."""

import json
import shutil
import sys
import tomllib
import tracemalloc
import zipfile
from datetime import timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpusar
from gpusar import InputError
from gpusar.preprocess.conditioning import condition
from support import ceos_packing, packing
from support.manual import examples
from support.packing import WRITERS
from support.scenes import CASES, SMALL, difference_db, noise, write_scene
from support.takes import MISSIONS, SECOND, START, Take, brief


def write_mission_data(folder, writer, lines=24):
    folder.mkdir(parents=True, exist_ok=True)
    name, write = WRITERS[writer]
    return write(folder, brief(name, lines))


def zipped(folder, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path := folder.with_suffix(".ZIP"), "w", method) as archive:
        for file in folder.iterdir():
            archive.write(file, f"order/scene/{file.name}")
    return path


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_the_folder_the_zip_and_each_file_open_the_same_scene(tmp_path, writer, case):
    folder = write_mission_data(tmp_path / "above" / "scene", writer)
    expected = gpusar.open(folder)
    echoes = expected.read()
    for file in list(folder.iterdir()):
        file.rename(file.with_name(case(file.name)))
    for path in folder, folder.parent, *folder.iterdir(), zipped(folder):
        raw = gpusar.open(path)
        assert (raw.radar, raw.start_time) == (expected.radar, expected.start_time)
        assert raw.geometry.orbit.time[0] == expected.geometry.orbit.time[0]
        np.testing.assert_array_equal(raw.read(), echoes)


def test_ceos_files_are_known_by_content_whatever_their_names(tmp_path):
    folder = ceos_packing.jers(tmp_path, brief("jers"), descriptor=False)
    for number, file in enumerate(sorted(folder.iterdir())):
        file.rename(folder / f"file{number}")
    assert gpusar.open(folder).acquisition.mission == "JERS-1"


def test_scenes_that_share_a_folder_are_told_apart_and_batched(tmp_path, cli):
    (folder := tmp_path / "in").mkdir()
    for scene, lines in ("ALPSRP111110610", 1200), ("ALPSRP111110620", 1300):
        ceos_packing.palsar(folder, dict.fromkeys(("HH", "HV"), brief("palsar", lines, 500)), scene)
    shutil.move(zipped(write_mission_data(tmp_path / "take", "ers")), folder)
    (folder / "browse.png").write_bytes(b"\x89PNG....")
    assert gpusar.open(folder / "IMG-HV-ALPSRP111110620-H1.0__A").shape == (2, 1300, 500)
    with pytest.raises(InputError, match=r"2 scenes.*gpusar batch"):
        gpusar.open(folder)
    output = cli("batch", folder, folder / "IMG*", "-o", tmp_path / "out", "--json", "--backend", "cpu")[1]
    scenes = json.loads(output)["scenes"]
    assert [scene["output"] and Path(scene["output"]).name for scene in scenes] == [
        *(f"ALPSRP1111106{frame}0-H1.0__A.h5" for frame in (1, 2)),
        None,
    ]
    assert "take.ZIP" in scenes[2]["error"]


def test_no_file_of_a_product_is_ever_replaced(tmp_path, cli):
    write_mission_data(tmp_path, "nisar")
    assert "one of the inputs" in cli("focus", tmp_path, "-o", tmp_path / "l0b.h5", "--overwrite")[2]


def test_any_parameter_can_be_overridden(tmp_path, cli):
    folder = write_mission_data(tmp_path / "ers", "ers")
    settings = ["--set", "radar.prf=1680", "--set", "chirp_rate=4.19137e11", "--set", "doppler_centroid=[10, 0]"]
    report = json.loads(cli("info", folder, "--json", *settings, "--set", "near_range=8.4e5", "--flip-chirp")[1])
    assert (report["prf"], report["chirp_rate"]) == (1680, -4.19137e11)
    assert (report["near_range"], report["doppler_centroid"]) == (840e3, 10)
    assert gpusar.open(folder, start_time=START + timedelta(seconds=2)).geometry.orbit.time[0] == -122
    (tmp_path / "scene.toml").write_text('[radar]\nprf = 1700\n[data]\nproduct = "ers"\nswap_iq = true\n')
    raw = gpusar.open(tmp_path / "scene.toml", antenna_length=9)
    assert (raw.radar.prf, raw.radar.antenna_length, raw.swap_iq) == (1700, 9, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--set pfr=3", "did you mean 'prf'"),
        ("--set prf", "KEY=VALUE"),
        ("--set prf=1,5", "not a number"),
        ("--set channels=HH", "has the channels VV"),
        ("--lines 5:500", "it has 0:24"),
        ("--lines 5", "START:STOP"),
        ("--samples 9:3", "samples 9:3"),
        ("--orbit absent.csv", "no such file"),
    ],
)
def test_a_bad_override_is_refused_by_name(tmp_path, cli, options, cause):
    status, _, messages = cli("info", write_mission_data(tmp_path, "ers"), *options.split())
    assert status == 2
    assert cause in messages


def test_seasat_asks_for_its_orbit_and_takes_a_table(tmp_path):
    packing.seasat(tmp_path, brief("seasat", 12), with_orbit=False)
    with pytest.raises(InputError, match="without an orbit; give one with orbit="):
        gpusar.open(tmp_path)
    path = MISSIONS["seasat"].geometry.orbit
    for first_line in 0.0, SECOND:
        vectors = np.column_stack([path.time + first_line, path.position, path.velocity])
        np.savetxt(tmp_path / "table.txt", vectors, "%.6f", ",", header="time,x,y,z,vx,vy,vz", comments="")
        np.testing.assert_allclose(
            gpusar.open(tmp_path, orbit=tmp_path / "table.txt").geometry.orbit.time, path.time, atol=1e-3
        )


def test_a_cut_gives_the_same_pixels_of_the_same_ground(tmp_path):
    case = CASES["orbit"].with_geometry(doppler_centroid=(300.0, 0.004))
    np.save(tmp_path / "echoes.npy", noise((1700, 1300)))
    vectors = np.column_stack([case.geometry.orbit.time, case.geometry.orbit.position, case.geometry.orbit.velocity])
    np.savetxt(tmp_path / "orbit.csv", vectors, "%.6f", ",", header="time,x,y,z,vx,vy,vz", comments="")
    np.savetxt(tmp_path / "gain.txt", np.arange(1700) % 7)
    data = {"line_gain_db": "gain.txt", "start_time": "2001-01-01T00:00:00"}
    scene = write_scene(tmp_path, case, geometry={"orbit": "orbit.csv", "doppler_drift": 2.0}, data=data)
    whole, cut = case.focus(scene), case.focus(gpusar.open(scene, lines=slice(150, -100), samples=slice(70, 1200)))
    assert (cut.start_time - whole.start_time).total_seconds() == pytest.approx(150 / 1679.9, abs=1e-6)
    line = 150 + cut.grid.first_line - whole.grid.first_line
    sample = round(float(whole.grid.sample_at(cut.slant_range[0])))
    same = whole.data[0, line : line + cut.grid.lines, sample : sample + cut.grid.samples]
    assert difference_db(cut.data[0, 80:-80, 60:-60], same[80:-80, 60:-60]) < -40


def test_another_package_adds_a_reader(tmp_path, monkeypatch):
    (tmp_path / "sonde.py").write_text(
        "from support import scenes\n"
        "def read(path):\n"
        "    if path.read_bytes() == b'BROKEN': raise KeyError('lost')\n"
        "    return scenes.SMALL.raw(channels=['S']) if path.read_bytes() == b'SONDE' else None\n"
    )
    (info := tmp_path / "sonde-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: sonde\nVersion: 1.0\n")
    (example,) = examples("missions.md", "toml")
    ((group, readers),) = tomllib.loads(example)["project"]["entry-points"].items()
    (info / "entry_points.txt").write_text(f"[{group}]\nsonde = {readers['sonde']}\n")
    monkeypatch.syspath_prepend(tmp_path)
    (path := tmp_path / "take.bin").write_bytes(b"SONDE")
    raw = gpusar.open(path, prf=210.0, lines=slice(10, 50))
    assert (raw.channels, raw.radar.prf, raw.files) == (("S",), 210, (path,))
    np.testing.assert_array_equal(raw.read()[0], noise(SMALL.shape)[10:50])
    for content, cause in (b"BROKEN", "the reader 'sonde' failed"), (b"other", "format is unknown"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            gpusar.open(path)
    del sys.modules["sonde"]


def nisar_image(folder):
    with h5py.File(folder / "x.h5", "w") as file:
        file.create_group("science/LSAR/GCOV/grids")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda f: ceos_packing.ers(f, brief("ers"), summary={1110: "SAR SINGLE LOOK COMPLEX IMAGE  "}),
            "COMPLEX.*already focused",
        ),
        (lambda f: ceos_packing.ers(f, brief("ers"), summary={396: "ALMAZ"}), "mission ALMAZ, which has no reader"),
        (lambda f: (ceos_packing.ers(f, brief("ers")) / "LEA_01.001").unlink(), "no leader file"),
        (lambda f: (ceos_packing.ers(f, brief("ers")) / "DAT_01.001").unlink(), "no signal data"),
        (
            lambda f: ceos_packing.palsar(f, {"HH": brief("palsar")}, summary={425: "1"}),
            "says ScanSAR, but its records name no beam",
        ),
        (lambda f: ceos_packing.palsar(f, {"HH": brief("palsar")}, summary={1062: "SKY"}), "ERSDAC"),
        (lambda f: packing.gmtsar(f, brief("ers"), SC_identity=10), "Sentinel-1.*TOPS"),
        (lambda f: (packing.gmtsar(f, brief("ers"), SLC_file="a.SLC") / "scene.raw").unlink(), "SLC.*already focused"),
        (lambda f: (f / "a.slc.rsc").write_text("WIDTH 5\n"), "ROI_PAC .slc.*already focused"),
        (lambda f: (f / "s1a-iw-raw-s-vv-20200101.dat").write_bytes(b"0"), "no Sentinel-1 packet"),
        (lambda f: (f / "manifest.safe").write_text("sentinel-1/sar/level-1"), "Sentinel-1 Level-1.*already focused"),
        (lambda f: (f / "image").write_bytes(b"II*\0...."), "TIFF image.*already focused"),
        (lambda f: (f / "scene.tgz").write_bytes(b"\x1f\x8b\x08"), "cannot be read as a tar.*check that it is whole"),
        (lambda f: (f / "scene.7z").write_bytes(b"7z\xbc\xaf"), "7-Zip.*unpack it"),
        (nisar_image, "NISAR GCOV.*already focused"),
        (lambda f: (f / "noise").write_bytes(np.random.default_rng(0).bytes(9000)), "format is unknown|holds no scene"),
    ],
)
def test_what_cannot_be_focused_is_refused_by_name(tmp_path, make, cause):
    make(tmp_path)
    for path in (
        tmp_path,
        max(tmp_path.iterdir(), key=lambda path: (path.suffix in (".PRM", ".rsc"), path.stat().st_size)),
    ):
        with pytest.raises(InputError, match=cause):
            gpusar.open(path)


def test_opening_keeps_no_echoes_in_memory(tmp_path):
    ceos_packing.ers(tmp_path, Take.of("ers", np.tile(noise((100, 5616)), (30, 1))))
    tracemalloc.start()
    raw = gpusar.open(tmp_path)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 2e6 < raw.shape[1] * raw.shape[2]


def damage(content, random):
    content, kind = bytearray(content), random.integers(5)
    near_start = min(len(content), int(random.choice([800, 6000, 20000, len(content)])))
    place, size = int(random.integers(near_start)), int(random.choice([1, 4, 30, 3000]))
    if kind == 0:
        for at in random.integers(near_start, size=size):
            content[at] ^= 1 << int(random.integers(8))
    elif kind == 1:
        del content[place:]
    elif kind == 2:
        del content[place : place + size]
    else:
        content[place : place + size] = (
            random.bytes(size) if kind == 3 else bytes([random.choice([0, 32, 57, 255])]) * size
        )
    return content


@pytest.mark.parametrize("writer", [*WRITERS, "zip"])
def test_files_damaged_at_random_give_echoes_or_a_clear_error(tmp_path, writer):
    folder, random = write_mission_data(tmp_path / "scene", writer.replace("zip", "ers"), 40), np.random.default_rng(7)
    target = zipped(folder) if writer == "zip" else folder
    files = [target] if writer == "zip" else sorted(folder.iterdir())
    for number in range(40):
        original = (file := files[number % len(files)]).read_bytes()
        file.write_bytes(damage(original, random))
        raw = None
        try:
            raw = gpusar.open(target)
            assert raw.read().size <= 16 * sum(path.stat().st_size for path in folder.iterdir()) + 30_000 * raw.shape[2]
            if number % 4 == 0:
                assert np.isfinite(condition(raw, with_autofocus=True, extent="full").geometry.centroid_at(9e5))
        except InputError as error:
            assert error.path is not None or raw  # noqa: PT017 (either outcome is right)
            assert "; " in str(error)  # noqa: PT017
        file.write_bytes(original)
