"""Tests the reader of Sentinel-1 on real packets, headers and auxiliary files, and on simulated takes with faults."""

import csv
import json
import os
import shutil
import xml.etree.ElementTree as ET
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import gpusar
from gpusar import Geometry, InputError, Orbit
from gpusar.backends import baq_tables
from gpusar.core.arrays import to_host
from gpusar.core.ellipsoid import WGS84
from gpusar.design import sentinel1
from gpusar.files.members import Member
from gpusar.io.readers.esa_orbits import orbit_in_folder, read_esa_orbit
from gpusar.io.readers.sentinel1.ephemeris import OnBoardVectors, on_board_vectors
from gpusar.io.readers.sentinel1.packets import FIELDS, PacketDecoder, Packets
from gpusar.io.readers.sentinel1.take import calibration_lag
from support.scenes import C
from support.sentinel1 import changed, data_file, simulated, split, written

everywhere = pytest.mark.parametrize("backend", ["cpu", "host_gpu-cufft", "real_gpu-fused"], indirect=True)


@pytest.fixture(scope="module")
def real(shared_data):
    return shared_data / "sentinel1"


@pytest.fixture(scope="module")
def burst_packets(iw_product):
    return split(data_file(iw_product))


@pytest.fixture(scope="module")
def strip_packets(tmp_path_factory):
    return split(data_file(simulated(tmp_path_factory.mktemp("strip"), "S6", lines=300, samples=2600)))


def decoded(backend, packets, first=0, width=None):
    count, quads = packets.chain.offsets.size, packets["quads"]
    with backend.selected():
        lines = backend.xp.empty((count, width or 2 * quads.max()), np.complex64)
        decoder = PacketDecoder(packets, np.arange(count), quads)
        decoder(backend, np.arange(count), np.full(count, first), lines)
        return to_host(lines), decoder.damage.found


@everywhere
@pytest.mark.parametrize("name", ["000000-noise", "000008-txcal", "000408-echo"])
def test_real_packets_decode_to_the_bit(real, backend, name):
    packets, expected = Packets.of(Member(real / f"packets/{name}.dat")), np.load(real / f"packets/{name}.npy")
    assert decoded(backend, packets)[0].tobytes() == expected.tobytes()
    np.testing.assert_array_equal(decoded(backend, packets, 777, 1001)[0][0], expected[777:1778])
    np.testing.assert_array_equal(decoded(backend, packets, -300, 400)[0][0], np.pad(expected[:100], (300, 0)))


def test_a_lone_real_packet_opens_with_its_radar(real):
    raw = gpusar.open(real / "packets/000408-echo.dat")
    assert raw.read().tobytes() == np.load(real / "packets/000408-echo.npy").tobytes()
    radar = raw.radar
    assert (radar.sampling_rate, radar.chirp_rate, radar.pulse_duration) == pytest.approx(
        (66_728_395.093, 1.344932774551e12, 44.172433e-6), rel=1e-8
    )
    assert raw.geometry.near_range == pytest.approx(799_909.06 - C / 2 * (434e-9 - 8.2257e-9), abs=0.05)
    sent = datetime(2020, 6, 15, 16, 24, 9, 943962, UTC) + timedelta(seconds=1.44e-6 - 10 / radar.prf)
    assert abs(raw.start_time - sent) <= timedelta(microseconds=2)
    assert (raw.channels, raw.acquisition.swath.name) == (("VV",), "S3")
    with pytest.raises(InputError, match=r"without an orbit.*orbit="):
        gpusar.focus(raw)


def test_real_headers_and_the_built_in_tables_are_esa_s(real):
    for name, stated in json.loads((real / "packets/headers.json").read_text()).items():
        header = np.frombuffer(
            next((real / "packets").glob(f"{name.removesuffix('.dat')}.dat")).read_bytes()[:68], np.uint8
        )[None]
        assert {key: stated[key] for key in FIELDS if key in stated} == {
            key: field.read(header)[0] for key, field in FIELDS.items() if key in stated
        }
    tables, own = json.loads((real / "decoding_tables.json").read_text()), baq_tables.baq_tables()
    sigmas = np.float32(tables["sigma_factors"])
    for row, name in enumerate([*(f"brc{rate}" for rate in range(5)), "baq3", "baq4", "baq5"]):
        table = tables["quantisers"][name]
        values, top = sigmas[:, None] * np.float32(table["levels"]), table["top_magnitude"]
        simple = slice(table["simple_max_thidx"] + 1)
        values[simple], values[simple, top] = np.arange(top + 1), table["simple_top_value"][simple]
        np.testing.assert_array_equal(
            own.values[256 * row :][:256, : 2 * top + 2].reshape(256, -1, 2), np.stack([values, -values], axis=2)
        )
        for magnitude, word in enumerate(table.get("huffman") or ()):
            assert own.codes[row, int(f"1{word}".ljust(10, "0"), 2)] == 2 * magnitude + 1 | len(word) + 1 << 10
    for code, table in tables["range_decimation"].items():
        assert sentinel1.DECIMATIONS[int(code)] == (
            table["L"],
            table["M"],
            table["output_offset"],
            "".join(map(str, table["D"])),
        )


def test_the_real_calibration_pulse_gives_the_internal_delay(real):
    assert calibration_lag(Packets.of(Member(real / "packets/000008-txcal.dat")), 0) == pytest.approx(
        438.8e-9, abs=0.5e-9
    )
    assert np.isnan(calibration_lag(Packets.of(Member(real / "packets/000000-noise.dat")), 0))


def test_real_state_vectors_are_collected_and_lose_their_sawtooth(real):
    def table(name):
        with (real / f"headers/s1b-s3-{name}.csv").open() as file:
            return np.array(list(csv.reader(file))[1:], float)

    class Headers(SimpleNamespace):
        def __getitem__(self, name):
            return getattr(self, name)

    index, word = table("subcommutated-words").astype(np.int64).T[-2:]
    count, epoch = np.arange(index.size), 1276273467
    headers = Headers(word_index=index, word=word, packet_count=count, seconds=lambda _: 0.7 + count / 1925)
    vectors, expected = on_board_vectors(headers, epoch), table("state-vectors")
    np.testing.assert_allclose(np.hstack([vectors.position, vectors.velocity]), expected[:, -6:], atol=1e-3)
    orbit = vectors.orbit(vectors.epoch, 26.0)
    assert 0.4 < np.linalg.norm(orbit.state(vectors.seconds) - vectors.position, axis=1).max() < 0.8
    assert np.abs(orbit.state(vectors.seconds, 1) - vectors.velocity).max() < 2e-3
    # Two vectors are enough to predict the others, and one with a bit error does no harm.
    few = OnBoardVectors(vectors.epoch, vectors.seconds[:2], vectors.position[:2], vectors.velocity[:2]).orbit(
        vectors.epoch, 2.0
    )
    assert np.abs(few.state(np.arange(6.0), 2) - orbit.state(np.arange(6.0), 2)).max() < 1e-3
    vectors.position[7, 1] += 512
    assert np.abs(vectors.orbit(vectors.epoch, 26.0).position - orbit.position).max() < 0.05


@pytest.mark.parametrize(
    ("product", "cause"), [("0ADV", "class A"), ("0CDV", "class C"), ("0SDV", "data files are missing")]
)
def test_real_manifests_without_echoes_are_refused_by_name(real, tmp_path, product, cause):
    shutil.copy(next((real / "manifests").glob(f"*{product}*")), tmp_path / "manifest.safe")
    with pytest.raises(InputError, match=cause):
        gpusar.open(tmp_path)


def test_noise_products_and_test_modes_are_refused_by_name(tmp_path, strip_packets):
    cases = {
        "class N": written(tmp_path / "a", strip_packets, "s1a-iw-raw-n-vv-1.dat"),
        "no echoes": written(tmp_path / "b", [changed(each, signal_type=1) for each in strip_packets]),
        "ECC 16": written(tmp_path / "c", [changed(each, ecc=16) for each in strip_packets]),
    }
    for cause, path in cases.items():
        with pytest.raises(InputError, match=cause):
            gpusar.open(path)


def test_a_folder_of_real_orbit_files_gives_the_one_that_fits(real, tmp_path):
    start = datetime(2017, 12, 13, 12, 16, 23, tzinfo=UTC)
    vectors = read_esa_orbit(Member(path := orbit_in_folder(real / "orbit", "Sentinel-1A", start, 33.0)), [])
    assert (vectors.epoch, vectors.position[0, 0], len(vectors.seconds)) == (
        datetime(2017, 12, 13, 10, 27, 37, 593331, UTC),
        -2805892.583633,
        1186,
    )
    with pytest.raises(InputError, match="of Sentinel-1A, but the echoes are from Sentinel-1B"):
        vectors.around(start, 33.0, "Sentinel-1B", [])
    with pytest.raises(InputError, match=r"none of its files.*Sentinel-1B"):
        orbit_in_folder(real / "orbit", "Sentinel-1B", start, 33.0)
    for name in path.name, (precise := path.name.replace("RESORB", "POEORB") + ".zip"):
        (tmp_path / name).touch()
    assert orbit_in_folder(tmp_path, "Sentinel-1A", start, 33.0).name == precise
    (cut := tmp_path / "cut.EOF").write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="not whole XML"):
        read_esa_orbit(Member(cut), [])


def annotated(path):
    """Returns an annotation's orbit, and the time, range and place of each point of its geolocation grid."""
    root = ET.parse(path).getroot()
    start = datetime.fromisoformat(root.findtext(".//startTime"))

    def table(tag, time, *names):
        return np.array(
            [
                [
                    (datetime.fromisoformat(each.findtext(time)) - start).total_seconds(),
                    *(float(each.findtext(name)) for name in names),
                ]
                for each in root.iter(tag)
            ]
        )

    vectors = table("orbit", "time", *(f"{kind}/{axis}" for kind in ("position", "velocity") for axis in "xyz"))
    time, delay, latitude, longitude, height = table(
        "geolocationGridPoint", "azimuthTime", "slantRangeTime", "latitude", "longitude", "height"
    ).T
    return vectors, time, C / 2 * delay, WGS84.to_cartesian(np.radians(latitude), np.radians(longitude), height)


@pytest.mark.parametrize("swath", ["iw1", "iw2", "iw3"])
def test_esa_s_geolocation_grids_are_reproduced(real, swath):
    vectors, times, ranges, points = annotated(next((real / "annotation").glob(f"s1a-{swath}-*20200511*")))
    found = Geometry(8e5, orbit=Orbit(vectors[:, 0], vectors[:, 1:4], vectors[:, 4:]), look_side="right").to_radar(
        points
    )
    assert max(7000 * np.abs(found[0] - times).max(), np.abs(found[1] - ranges).max()) < 0.02


@pytest.mark.parametrize("name", ["s1b-iw1", "s1a-ew1", "s1a-s3"])
def test_grids_from_on_board_orbits_follow_the_stated_velocities_and_not_the_positions(real, name):
    from scipy.interpolate import make_interp_spline

    vectors, times, _, points = annotated(next((real / "annotation").glob(f"{name}-*2021*")))
    positions = make_interp_spline(vectors[:, 0], vectors[:, 1:4], 5)
    stated, derived = make_interp_spline(vectors[:, 0], vectors[:, 4:], 5)(times), positions(times, 1)
    along = [
        np.abs(((points - positions(times)) * each).sum(axis=1) / np.linalg.norm(each, axis=1)).max()
        for each in (stated, derived)
    ]
    assert along[0] < 0.03 < 0.1 < along[1]


def test_a_real_aux_cal_is_divided_out(real, iw_product):
    plain, flat = (
        gpusar.focus(gpusar.open(iw_product, swath="IW3", bursts="0:1", **more), backend="cpu")
        for more in ({}, {"aux_cal": real / "auxiliary"})
    )
    assert "S1A_AUX_CAL" in " ".join(flat.notes)
    root = ET.parse(next((real / "auxiliary").glob("S1A_AUX_CAL*"))).getroot()
    own = next(each for each in root.iter("calibrationParams") if (each[0].text, each[1].text) == ("IW3", "VV"))
    power = np.abs(np.array(own.findtext("elevationAntennaPattern/values").split(), float).view(complex)) / 1e15
    time, geometry = plain.grid.centre[0], plain.geometry
    radius, ground = (
        np.linalg.norm(here := geometry.orbit.state(time)),
        np.linalg.norm(geometry.to_ground(time, plain.slant_range), axis=1),
    )
    look = np.degrees(np.arccos((radius**2 + plain.slant_range**2 - ground**2) / (2 * radius * plain.slant_range)))
    off = look - 29.45 + 0.0566 * (WGS84.to_geodetic(here)[2] / 1e3 - 711.7)
    np.testing.assert_allclose(
        np.abs(plain.data[0, 9] / flat.data[0, 9]) ** 2, np.interp(off, 0.05 * np.arange(-300, 301), power), rtol=3e-3
    )
    assert "stays in" not in " ".join(gpusar.calibrate(flat).notes)
    with pytest.raises(InputError, match="for Sentinel-1B, not 1A"):
        gpusar.open(iw_product, aux_cal=next((real / "auxiliary").glob("S1B_AUX_CAL*")))


def test_a_zip_a_folder_and_a_lone_file_are_the_same_take(tmp_path):
    product = simulated(tmp_path, "S6", lines=200, samples=2600, polarisations="HV,HH")
    packed = shutil.make_archive(tmp_path / "take", "zip", tmp_path, product.name)
    raws = [gpusar.open(path) for path in (product, packed, data_file(product))]
    for raw in raws:
        assert (raw.channels, raw.start_time, raw.acquisition.mission) == (
            ("HH", "HV"),
            raws[0].start_time,
            "Sentinel-1A",
        )
        np.testing.assert_array_equal(raw.read(), raws[0].read())
    np.testing.assert_array_equal(gpusar.open(product, channels="HV").read()[0], raws[0].read()[1])
    alone = gpusar.open(written(tmp_path / "alone", split(data_file(product)), "echoes.bin"))
    assert alone.channels == ("HV",)
    assert "which satellite" in " ".join(alone.notes)


def test_faults_in_a_strip_cost_only_their_own_lines(tmp_path, strip_packets):
    clean, packets = gpusar.open(written(tmp_path / "clean", strip_packets), bias=0), list(strip_packets)
    packets[20] = changed(packets[20], error=1)
    packets[30] = changed(packets[30], signal_type=1)
    packets[40] = changed(packets[40], signal_type=13, is_cal=1)
    packets[50] = packets[50][:68] + b"\xff" * (len(packets[50]) - 68)
    packets[60] = packets[60][:500]
    packets[70] = b"\x00" * 16 + packets[70][16:]
    for line, field in enumerate(["pri", "swst", "quads", "swath", "rank", "pri_count", "coarse_time", "txpl"]):
        packets[80 + 7 * line] = changed(packets[80 + 7 * line], **{field: 3})
    packets[200:203] = []
    packets[150:150] = packets[148:150]
    packets[-1] = packets[-1][:1000]
    raw = gpusar.open(written(tmp_path / "spoilt", packets), bias=0)
    expected = clean.read()
    expected[0, [20, 30, 40, 50, 60, 70, 200, 201, 202, -1]] = 0
    np.testing.assert_array_equal(raw.read(), expected)
    assert (raw.radar, raw.start_time, raw.geometry.near_range) == (
        clean.radar,
        clean.start_time,
        clean.geometry.near_range,
    )
    notes = " ".join([*raw.notes, *raw.echoes.repair_notes()])
    for words in (
        "missing line",
        "flagged",
        "duplicate",
        "bit errors",
        "damaged bytes",
        "cut short",
        "samples are damaged",
    ):
        assert words in notes


def test_a_moved_window_is_aligned_by_a_fraction_of_a_sample(tmp_path, strip_packets):
    swst = int(FIELDS["swst"].read(np.frombuffer(strip_packets[0], np.uint8)[None])[0])
    moved = [*strip_packets[:100], *(changed(each, swst=swst + 27) for each in strip_packets[100:])]
    before, after = (
        gpusar.open(written(tmp_path / name, each)).read()[0] for name, each in (("a", strip_packets), ("b", moved))
    )
    spectra = [np.fft.fft(each[100:], 4096) for each in (before, after)]
    turned = (spectra[1] * spectra[0].conj()).sum(axis=0) * np.exp(2j * np.pi * np.fft.fftfreq(4096) * 27 * 4 * 5 / 16)
    assert np.abs(np.angle(turned[np.abs(np.fft.fftfreq(4096)) < 0.45])).max() < 0.02


def test_bursts_keep_their_true_ends_and_cut_ones_are_dropped(tmp_path, iw_product, burst_packets):
    whole = gpusar.open(iw_product, swath="IW2", bias=0)
    # The slice starts within the first burst of IW1. IW2 loses the start of one burst, and the end of the other.
    packets = [*burst_packets[700:1425], *burst_packets[1460:7380], *burst_packets[7410:]]
    packets[3000:3000] = [changed(each, signal_type=1) for each in burst_packets[1500:1508]]
    raw = gpusar.open(path := written(tmp_path, packets), swath="IW2", bias=0)
    assert abs(raw.start_time - whole.start_time) <= timedelta(microseconds=1)
    np.testing.assert_allclose(
        *([(burst.time, burst.lines) for burst in each.acquisition.scan.bursts] for each in (raw, whole)), atol=1e-6
    )
    expected = whole.read()
    expected[0, :23] = expected[0, -24:] = 0
    np.testing.assert_array_equal(raw.read(), expected)
    first = gpusar.open(path, swath="IW1")
    assert len(first.acquisition.scan.bursts) == 1
    assert "1 burst(s) that are cut short" in " ".join(first.notes)


def test_overlapping_slices_join_into_the_whole_take(tmp_path, iw_product, burst_packets):
    paths = [
        written(tmp_path / name, burst_packets[run])
        for name, run in (("late", slice(1200, None)), ("early", slice(5000)))
    ]
    whole, joined = (gpusar.open(each, swath="IW2", bias=0) for each in (iw_product, paths))
    np.testing.assert_array_equal(joined.read(), whole.read())
    assert "dropped the 1 burst(s)" in " ".join(joined.notes)
    assert np.abs(joined.geometry.orbit.state(2.0) - whole.geometry.orbit.state(2.0)).max() < 0.01


def spoilt(content, random):
    content = bytearray(content)
    headers = [offset for offset in range(0, len(content), 4) if content[offset : offset + 2] == b"\x0c\x1c"]
    for _ in range(random.integers(1, 6)):
        kind, at, byte = random.integers(5), int(random.integers(len(content) or 1)), random.integers(68)
        if kind == 0:
            del content[at : at + int(random.integers(1, 1 << random.integers(1, 19)))]
        elif kind == 1:
            content[at:at] = random.bytes(int(random.integers(1, 200)))
        else:  # The same byte changes in one header, in a run of them, or in all.
            value, first = int(random.choice([0, 255, random.integers(256)])), random.integers(len(headers))
            for offset in [headers[first : first + 1], headers[first : first + 9], headers][kind - 2]:
                content[offset + byte : offset + byte + 1] = bytes([value])
    return bytes(content)


@pytest.mark.parametrize("mode", ["S6", "IW"])
def test_any_damage_gives_finite_echoes_or_a_message(tmp_path, strip_packets, burst_packets, mode):
    """GPUSAR_TEST_FUZZ sets the number of cases, for a longer run."""
    from gpusar.io.writers.packets import encoded

    codes, sizes = encoded(np.ones((1, 64), np.complex64))
    short = [
        changed(each[:68], quads=32, length=61 + int(sizes[0])) + codes[0, : sizes[0]].tobytes()
        for each in burst_packets[:1500]
    ]
    content = b"".join(strip_packets[:80] if mode == "S6" else short)
    for seed in range(int(os.environ.get("GPUSAR_TEST_FUZZ", "40"))):
        path = written(tmp_path, [spoilt(content, np.random.default_rng(seed))], f"{seed}.dat")
        try:
            raw = gpusar.open(path)
        except InputError as error:
            assert error.path, seed  # noqa: PT017
        else:
            assert np.isfinite(raw.read(slice(200))).all(), seed
        path.unlink()


@pytest.mark.parametrize("backend", ["host_gpu-cufft", "real_gpu-fused"], indirect=True)
def test_a_card_finds_the_same_samples_and_damage_as_the_cpu(tmp_path, backend, strip_packets):
    from gpusar.backends import cpu_backend

    random, packets = np.random.default_rng(1), [bytearray(each) for each in strip_packets[:40]]
    for packet in packets[::2]:
        packet[random.integers(68, len(packet))] ^= 1 << random.integers(8)
    opened = Packets.of(Member(written(tmp_path, packets)))
    (lines, damaged), expected = decoded(backend, opened), decoded(cpu_backend(), opened)
    assert (lines.tobytes(), damaged) == (expected[0].tobytes(), expected[1])
    assert damaged


def test_gps_time_has_its_leap_seconds():
    for year, lead in (2014, 16), (2016, 17), (2024, 18):
        time = datetime(year, 10, 3, tzinfo=UTC)
        assert sentinel1.gps_seconds(time) == (time - datetime(1980, 1, 6, tzinfo=UTC)).total_seconds() + lead
        assert sentinel1.utc_of(round(sentinel1.gps_seconds(time))) == time
