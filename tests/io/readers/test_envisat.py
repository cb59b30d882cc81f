"""Tests the readers of Envisat's container on real cut records and orbits, and on simulated targets."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import gpusar
from gpusar import Geometry, InputError, Radar, Target
from gpusar.files.members import Member
from gpusar.io.readers.envisat.asar import fbaq_table
from gpusar.io.readers.esa_orbits import read_esa_orbit
from support.ceos_packing import ers_records, put
from support.motion import moving_echoes
from support.responses import assert_on_target
from support.scenes import C, Case, noise, orbit
from support.takes import START, brief

RATE, PRI, SWST = 19_207_680.0, 11600, 900
CASE = Case(
    Radar(5_331_004_416.0, RATE, 16e6 * RATE / 522, 522 / RATE, RATE / PRI, 10.0),
    Geometry(C / 2 * ((9 * PRI + SWST) / RATE - 509.95e-9), None, 150.0, orbit(), "right"),
    (1400, 900),
)


@pytest.fixture(scope="module")
def real(shared_data):
    return shared_data / "envisat"


def stamped(records, seconds):
    days, rest = np.divmod((START - datetime(2000, 1, 1, tzinfo=UTC)).total_seconds() + seconds, 86400)
    for offset, values in (0, days), (4, rest // 1), (8, rest % 1 * 1e6):
        put(records, offset, 4, values)
    return records


def asar_records(echoes):
    """Every block gets level 20, and each part the code whose value is nearest."""
    (count, samples), values = echoes.shape, fbaq_table().reshape(256, 16, 16)[20]
    high, low = (
        np.abs(part[..., None] - levels).argmin(axis=-1)
        for part, levels in ((echoes.real, values[:, 0].real), (echoes.imag, values[0].imag))
    )
    data = np.insert(16 * high + low, np.arange(0, samples, 63), 20, axis=1)
    records = np.hstack([np.zeros((count, 68)), data]).astype(np.uint8)
    fields = {
        24: data.shape[1] + 29,
        38: 29,
        40: 0x54,
        52: 0x8000,
        54: PRI,
        56: SWST,
        58: samples,
        60: 0x60,
        62: 522 << 6,
        64: 0xFF00,
    }
    for offset, value in fields.items():
        put(records, offset, 2, value)
    put(records, 48, 4, 700 + np.arange(count) << 8 | 2 << 2 | 1)
    return stamped(records, (9 + np.arange(count)) * PRI / RATE)


def container(path, records, kind=b"ASA"):
    path.write_bytes((b'PRODUCT="' + kind + b'_IM__0CNPDE.N1"\n').ljust(3203) + b"".join(map(bytes, records)))
    return path


def doris(folder):
    own = orbit()
    times = np.arange(-120.0, 121.0, 60.0)
    rows = (
        f"{START + timedelta(seconds=time):%d-%b-%Y %H:%M:%S.%f} +.02 +42210 ".upper()
        + " ".join(f"{value:+.6f}" for value in (*own.state(time), *own.state(time, 1)))
        + "      3"
        for time in times[(times >= own.limits[0]) & (times <= own.limits[1])]
    )
    (folder / "DOR_VOR_AXVF-P20080601_000000_20080518_215526_20080520_002326").write_text(
        'PRODUCT="DOR_VOR"\n' + "\n".join(rows)
    )
    return folder


@pytest.mark.parametrize(
    ("day", "start"), [("20120329", (2012, 3, 29, 7, 11, 34, 432858)), ("20111031", (2011, 10, 31, 7, 10, 59, 494512))]
)
def test_real_cut_records_decode_to_their_reference_values(real, day, start):
    raw = gpusar.open(next(real.glob(f"ASA_IM*{day}*")))
    assert raw.read().tobytes() == np.load(real / f"asar_{day}_first_echo.npy").tobytes()
    assert (raw.radar.prf, raw.radar.chirp_rate, raw.geometry.near_range) == pytest.approx(
        (1741.71926, 6.19603e11, 956_222.49), rel=1e-6
    )
    assert abs(raw.start_time + timedelta(seconds=11 / raw.radar.prf) - datetime(*start, UTC)) <= timedelta(
        microseconds=1
    )
    assert raw.channels == ("HH",)
    assert "cut short" in " ".join(raw.notes)


def test_the_real_ers_record_and_doris_orbit_and_tables(real):
    raw = gpusar.open(next(real.glob("SAR_IM*")), bias=15.5, balance_iq=False)
    np.testing.assert_array_equal(raw.read()[0, 0, :2], np.array([13 + 19j, 4 + 13j]) - (15.5 + 15.5j))
    assert (raw.shape, raw.acquisition.mission, raw.geometry.near_range) == (
        (1, 1, 123),
        "ERS-1",
        pytest.approx(830_538.6, abs=0.05),
    )
    assert abs(raw.start_time - datetime(1996, 6, 27, 21, 13, 54, 410031, UTC)) < timedelta(milliseconds=6)
    vectors = read_esa_orbit(Member(next(real.glob("DOR_VOR*"))), notes := [])
    assert (len(vectors.seconds), vectors.position[0].tolist(), notes) == (
        1589,
        [-7017242.261, 81376.439, -1452873.511],
        [],
    )
    with pytest.raises(InputError, match="the orbit covers 2010-03-27"):
        gpusar.open(next(real.glob("ASA_IM*")), orbit=next(real.glob("DOR_VOR*")))
    table, expected = fbaq_table().reshape(256, 16, 16), np.load(real / "fbaq4_by_code.npy").clip(-2.5, 2.5)
    np.testing.assert_array_equal([table[:, :, 0].real, table[:, 0].imag], expected)


@pytest.mark.parametrize("backend", ["cpu", "host_gpu-cufft"], indirect=True)
def test_targets_come_out_in_place_past_calibration_and_lost_packets(tmp_path, backend):
    targets = [Target.seen_at(CASE.radar, CASE.geometry, *place) for place in ((660.3, 130.4), (750.6, 240.7))]
    records = asar_records(0.07 * moving_echoes(CASE, targets) + 0.01 * noise(CASE.shape))
    records[500, 52] = 0x30
    path = container(tmp_path / "a.N1", np.delete(records, [800, 801], axis=0))
    slc = gpusar.focus(gpusar.open(path, orbit=doris(tmp_path)), backend=backend.name, window="hamming:0.9")
    assert abs(slc.start_time - START) < timedelta(microseconds=3)
    assert all(
        words in " ".join(slc.notes) for words in ("3 missing lines", "calibration packets", "orbit file DOR_VOR")
    )
    assert_on_target(slc, targets)
    with pytest.raises(InputError, match=r"without an orbit.*orbit="):
        gpusar.focus(path)


def test_ers_is_dated_by_its_coarse_and_lagging_record_times(tmp_path):
    take = brief("ers", lines=600, samples=5616)
    records = stamped(ers_records(take, (54, 266, 0)), np.floor(take.stamps[take.pulse // 4 * 4] * 256) / 256)
    raw = gpusar.open(container(tmp_path / "a.E2", records, b"SAR"))
    assert abs(raw.start_time - START) < timedelta(microseconds=150)


def test_any_damage_gives_finite_echoes_or_a_message(tmp_path):
    records = asar_records(0.1 * noise((70, 200)))
    for seed in range(80):
        random, spoilt = np.random.default_rng(seed), records.copy()
        for first, count, byte, value in random.integers(0, [70, 70, 80, 256], (3, 4)):
            spoilt[first : first + count, byte] = value
        path = container(tmp_path / f"{seed}.N1", [spoilt.tobytes()[: random.integers(spoilt.size * 2)]])
        try:
            assert np.isfinite(gpusar.open(path).read(slice(99))).all()
        except InputError as error:
            assert error.path == path  # noqa: PT017
