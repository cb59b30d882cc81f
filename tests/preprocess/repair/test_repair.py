"""Tests the faults of real archives. Each must give the clean echoes, or zeros in their place, and a note."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusar
from gpusar import InputError, Target, measure_targets
from gpusar.preprocess.conditioning import condition, repaired
from gpusar.preprocess.repair.telemetry import pulse_numbers
from support import ceos_packing, packing
from support.clutter import landscape
from support.motion import moving_echoes
from support.packing import WRITERS
from support.responses import assert_on_target
from support.scenes import CASES, SMALL, difference_db, noise, places, write_scene
from support.takes import MISSIONS, START, Take, brief, likeness_db, simulated

LINES = 400


@pytest.fixture
def opened(tmp_path_factory):
    def opened(writer, take, **settings):
        folder = WRITERS[writer][1](tmp_path_factory.mktemp(writer), take)
        return gpusar.open(folder, samples=slice(take.echoes.shape[1]) if writer == "seasat" else None, **settings)

    return opened


def notes_with(raw, words):
    return [note for note in raw.notes if words in note]


def flipped_bits(values, **errors):
    """Returns a value for each line, with bit errors. For example, at_7=4 flips the bit worth 4 in line 7."""
    values = np.array(np.broadcast_to(values, LINES), np.int64)
    for place, flipped in errors.items():
        values[int(place[3:])] ^= flipped
    return values


@pytest.mark.parametrize("writer", ["ers", "palsar", "jers", "radarsat", "seasat", "nisar"])
def test_missing_and_duplicate_lines_keep_the_time_grid(opened, writer):
    take, lost = brief(WRITERS[writer][0], LINES), [100, *range(200, 237)]
    records = sorted([*np.setdiff1d(range(LINES), lost), 50, 300, 300])
    clean, raw = opened(writer, take, bias=15.5 if writer == "seasat" else None), opened(writer, take.keeping(records))
    expected = clean.read()
    expected[:, lost] = 0
    assert difference_db(raw.read(), expected) < (-12 if writer == "seasat" else -30)  # SEASAT's dither is redrawn.
    assert np.flatnonzero(~raw.read()[0].any(axis=1)).tolist() == lost
    assert abs((raw.start_time - clean.start_time).total_seconds()) < 1e-4
    assert (raw.line_times, raw.radar.prf) == (None, pytest.approx(clean.radar.prf, abs=1e-6))
    assert notes_with(raw, "38 missing lines (100, 200 to 236)")
    assert notes_with(raw, "3 duplicate records")


def test_lines_lost_without_a_trace_in_the_counter_show_in_the_time(opened):
    take = brief("palsar", LINES).keeping(np.setdiff1d(range(LINES), range(150, 163)))
    raw = opened("palsar", replace(take, values={"frame": 0}))
    assert notes_with(raw, "13 missing lines (150 to 162)")


@pytest.mark.parametrize(
    ("writer", "errors"),
    [
        (
            "ers",
            {"counter": flipped_bits(5000 + np.arange(LINES), at_0=64, at_77=1, at_78=2**24, at_200=2**31, at_399=512)},
        ),
        ("ers", {"counter": 5000 + np.arange(LINES) + 2**24 * (np.abs(np.arange(LINES) - 90) < 12)}),
        ("ers", {"counter": 5000 + np.arange(LINES) + 2**24 * (np.arange(LINES) > 90)}),
        (
            "ers",
            {"window": flipped_bits(1010, at_0=64, at_9=2, at_300=4096), "pri": flipped_bits(2820, at_0=2820, at_5=1)},
        ),
        ("ers", {"ticks": flipped_bits(3_025_600 + (9 + np.arange(LINES)) * 256 / 1679.878, at_0=2**20, at_1=8)}),
        (
            "palsar",
            {
                "frame": flipped_bits(900 + np.arange(LINES), at_0=8, at_30=2**20),
                "range": flipped_bits(867166, at_0=512),
            },
        ),
        (
            "palsar",
            {"millisecond": flipped_bits(np.rint(86_399_605.785 + np.arange(LINES) / 2.150538), at_0=4096, at_9=16)},
        ),
        ("radarsat", {"second": flipped_bits(86399, at_0=1, at_40=1024), "window": flipped_bits(1240, at_0=32)}),
        ("radarsat", {"replica": flipped_bits(np.arange(LINES) % 8 == 6, at_0=1, at_14=1)}),
        ("jers", {"window": flipped_bits(20, at_0=4, at_100=1)}),
        ("seasat", {"delay": flipped_bits(22, at_0=8, at_3=1)}),
    ],
)
def test_bit_errors_change_nothing_even_on_the_first_line(opened, writer, errors):
    take = brief(writer, LINES)
    clean, raw = opened(writer, take), opened(writer, replace(take, values=errors))
    np.testing.assert_array_equal(raw.read(), clean.read())
    assert (raw.radar, raw.geometry.near_range) == (clean.radar, clean.geometry.near_range)
    assert abs((raw.start_time - clean.start_time).total_seconds()) < 2e-5
    assert len(raw.notes) > len(clean.notes)


@given(
    st.lists(
        st.tuples(st.integers(0, 29), st.sampled_from(["flip", "lose", "repeat"]), st.integers(0, 30)), max_size=12
    )
)
def test_a_counter_is_read_through_any_scattered_faults(faults):
    true, flips = list(range(7000, 7600)), {}
    for place, (kind, size) in sorted({20 * place + 9: rest for place, *rest in faults}.items(), reverse=True):
        if kind == "flip":
            flips[true[place]] = 1 << size
        elif kind == "lose":
            true[place:] = [value + size + 1 for value in true[place:]]
            flips = {value + size + 1: bit for value, bit in flips.items()}
        else:
            true.insert(place, true[place])
    counter = np.array([value ^ flips.get(value, 0) for value in true])
    np.testing.assert_array_equal(pulse_numbers(counter, np.ones(counter.size, bool), "counter", []), true)


@pytest.mark.parametrize(
    ("writer", "flag"),
    [
        ("ers", {"activity": np.where(np.arange(LINES) % 100 == 50, 0b100 << 5, 0b101 << 5)}),
        ("ers", {"counter": np.where(np.arange(LINES) % 100 == 50, 0, 5000 + np.arange(LINES))}),
        ("palsar", {"nought": np.arange(LINES) % 100 == 50}),
        ("jers", {"calibration": np.arange(LINES) % 100 == 50}),
        ("radarsat", {"status": np.where(np.arange(LINES) % 100 == 50, 1, 4)}),
        ("nisar", {"calType": np.arange(LINES) % 100 == 50}),
        ("gmtsar", {"counter": np.where(np.arange(LINES) % 100 == 50, 0, 5000 + np.arange(LINES))}),
    ],
)
def test_flagged_lines_are_zeroed(opened, writer, flag):
    raw = opened(writer, brief(WRITERS[writer][0], LINES, **flag))
    assert np.flatnonzero(~raw.read()[0].any(axis=1)).tolist() == [50, 150, 250, 350]
    assert notes_with(raw, "4 records (50, 150, 250, 350) flagged")


@pytest.mark.parametrize("writer", ["ers", "palsar", "radarsat", "roi_pac"])
def test_empty_noise_and_calibration_lines_without_a_flag_are_zeroed(opened, writer):
    take = brief(WRITERS[writer][0], LINES)
    take.echoes[0], take.echoes[70:73] = -9 - 9j, 0
    take.echoes[140:143] *= 0.2
    take.echoes[300] = 2.5 * np.exp(0.01j * np.arange(240) ** 2)
    raw = opened(writer, take)
    assert np.flatnonzero(~raw.read()[0].any(axis=1)).tolist() == [0, 70, 71, 72, 140, 141, 142, 300]
    assert notes_with(raw, "4 empty records")
    assert notes_with(raw, "(140 to 142, 300) whose power")


@pytest.mark.parametrize(
    ("writer", "telemetry", "samples"),
    [
        ("ers", {"window": (1010, 988)}, -88),
        ("palsar", {"range": (867166, 867166 + 450)}, 48),
        ("radarsat", {"window": (1240, 1247)}, 42),
        ("jers", {"window": (20, 19)}, -170.76),
    ],
)
def test_a_target_across_a_move_of_the_window_is_whole(opened, writer, telemetry, samples):
    case, (targets, echoes) = MISSIONS[writer], simulated(writer)
    moved = case.with_geometry(near_range=case.geometry.near_range + samples * case.radar.range_spacing)
    late = np.arange(case.shape[0]) >= case.shape[0] // 2
    echoes = np.where(late[:, None], moving_echoes(moved, targets) + 0.125 * noise(case.shape), echoes)
    raw = opened(
        writer, Take.of(writer, echoes, **{key: np.where(late, *pair[::-1]) for key, pair in telemetry.items()})
    )
    assert notes_with(raw, f"{samples:+g} at record {case.shape[0] // 2}")
    slc = gpusar.focus(raw, backend="cpu", window="hamming:0.9", doppler=case.geometry.doppler_centroid)
    assert_on_target(slc, targets)
    assert slc.columns.first_valid_line[3] == slc.columns.stop_valid_line[3]  # seen by only half of the lines


@pytest.mark.parametrize("writer", ["radarsat", "jers", "ers"])
def test_steps_of_gain_are_undone(opened, writer):
    steps = np.repeat([4, 7, 5, 2], LINES // 4)
    take = brief(writer, LINES, attenuation=steps + 26 * (writer == "ers"))
    take.echoes *= 0.7  # clear of saturation
    stored = take.echoes * 10 ** (-(steps[:, None] - 4) / 20) if writer == "ers" else take.echoes
    raw = opened(writer, replace(take, echoes=stored))
    gains = (raw.read()[0] * take.echoes.conj()).real.reshape(4, -1).mean(axis=1)
    assert np.ptp(20 * np.log10(gains)) < 0.3
    assert notes_with(raw, "3 steps of the receiver's gain, over 5 dB")


def at_times(case, targets, times):
    """Returns the echoes of pulses at uneven times, picked from a simulation at eight times the PRF."""
    fine = replace(case, shape=(round(times[-1] * 8 * case.radar.prf) + 1, case.shape[1])).with_radar(
        prf=8 * case.radar.prf
    )
    return fine.echoes(targets).data[np.rint(times * 8 * case.radar.prf).astype(int)]


@pytest.mark.parametrize("kind", ["dithered", "changing"])
@pytest.mark.parametrize("given_centroid", [True, False])
def test_uneven_pulses_are_resampled(tmp_path, kind, given_centroid):
    case = replace(SMALL, shape=(420, 300)).with_radar(antenna_length=2.4).with_geometry(doppler_centroid=430.0)
    steps = 8 + np.tile([1, -1, 0, 1, -2, 1], 70) if kind == "dithered" else np.where(np.arange(420) < 200, 8, 7)
    times = np.append(0, np.cumsum(steps[:-1])) / 1600
    targets = [Target.seen_at(case.radar, case.geometry, 200.3, 90.4)]
    np.save(tmp_path / "echoes.npy", at_times(case, targets, times))
    np.savetxt(tmp_path / "times.txt", 86000 + times, "%.9f")
    geometry = {} if given_centroid else {"doppler_centroid": None}
    slc = gpusar.focus(write_scene(tmp_path, case, geometry=geometry, data={"line_times": "times.txt"}), backend="cpu")
    assert slc.doppler_centroid == pytest.approx(430, abs=3)
    assert notes_with(slc, "resampled")
    assert_on_target(slc, targets)


def test_a_prf_and_record_length_that_change_in_mid_file(opened):
    case, targets = MISSIONS["palsar"], simulated("palsar")[0]
    times = np.append(np.arange(700) / case.radar.prf, 700 / case.radar.prf + np.arange(800) / 2183.406)
    echoes = moving_echoes(case, targets, times) + 0.125 * noise(case.shape)
    changes = {"prf": np.repeat([case.radar.prf, 2183.406], [700, 800]), "count": np.repeat([800, 780], [700, 800])}
    raw = opened(
        "palsar",
        Take(case, echoes, np.arange(1500), times, changes),
    )
    np.testing.assert_allclose(raw.line_times, times, atol=1e-9)
    slc = gpusar.focus(raw, backend="cpu", window="hamming:0.9", doppler=60.0)
    assert notes_with(slc, "PRF changes from 2150.538 Hz to 2183.406 Hz at record 700")
    assert notes_with(slc, "record length changes")
    assert_on_target(slc, targets)


def test_bias_and_imbalance_are_measured_and_removed(opened):
    take = brief("ers", LINES, 600)
    skewed = (
        take.echoes.real
        + 0.05
        + 1j * (1.06 * (take.echoes.imag * np.cos(0.07) + take.echoes.real * np.sin(0.07)) - 0.08)
    )
    raw = opened("ers", replace(take, echoes=skewed))
    mirror = abs(np.vdot(take.echoes.conj(), raw.read()[0])) / abs(np.vdot(take.echoes, raw.read()[0]))
    assert mirror < 0.004  # It is 0.045 without the correction.
    assert abs(raw.read().mean()) < 0.02
    assert notes_with(raw, "I 15.8")
    assert notes_with(raw, "imbalance of +0.5")
    assert not notes_with(opened("ers", take), "imbalance")

    described = repaired(SMALL.raw(skewed.astype(np.complex64), bias=0.05 - 0.08j), rfi=False)
    assert difference_db(described.read()[0], take.echoes) < -35
    assert repaired(SMALL.raw(skewed, balance_iq=False), rfi=False).notes == ()


def test_a_truncated_record_and_damaged_headers_are_mended(tmp_path):
    take = brief("ers", LINES)
    clean, path = gpusar.open(ceos_packing.ers(tmp_path, take)).read(), tmp_path / "DAT_01.001"
    content, length = bytearray(path.read_bytes()), 412 + 480
    content[length + 9] ^= 16  # the first record's length
    content[50 * length + 5] ^= 1
    content[90 * length : 90 * length + 12] = content[91 * length : 91 * length + 12] = bytes(12)
    content[120 * length + 8 : 120 * length + 12] = (2 * length).to_bytes(4)
    path.write_bytes(content[:-100])
    raw = gpusar.open(tmp_path)
    assert difference_db(raw.read(), clean[:, :-1]) < -45
    assert notes_with(raw, "headers of 5 records (0, 49, 89 to 90, 119)")
    assert notes_with(raw, f"truncated last record of DAT_01.001, at byte {LINES * length}")


def test_lost_framing_gives_the_byte_offset(tmp_path):
    ceos_packing.ers(tmp_path, brief("ers", LINES))
    content, length = (tmp_path / "DAT_01.001").read_bytes(), 412 + 480
    (tmp_path / "DAT_01.001").write_bytes(content[: 200 * length + 500] + content[200 * length + 507 :])
    with pytest.raises(InputError, match=f"DAT_01.001: framing is lost at byte offset {201 * length}"):
        gpusar.open(tmp_path)


def test_blank_and_malformed_numbers_are_passed_over_or_asked_for(tmp_path):
    take = brief("ers")
    damage = {500: " " * 16, 742: "   37.1?00000000", 982: "               x"}
    raw = gpusar.open(ceos_packing.ers(tmp_path, take, summary=damage, platform={386 + 132 * 4: "0.1X"}))
    assert raw.radar == take.case.radar
    assert raw.geometry.orbit.time.size == 4
    assert len(notes_with(raw, "the leader's")) == 4
    assert abs((raw.start_time - START).total_seconds()) < 0.5
    assert likeness_db(raw, take.echoes) < -22

    (folder := tmp_path / "gmtsar").mkdir()
    with pytest.raises(InputError, match=r"pulse_dur = '3,7e-5' .* not a number.*add pulse_duration="):
        gpusar.open(packing.gmtsar(folder, take, pulse_dur="3,7e-5"))
    assert gpusar.open(folder, pulse_duration=37e-6).radar.pulse_duration == 37e-6


def test_an_orbit_that_misses_the_scene_gives_the_times(tmp_path):
    ceos_packing.ers(tmp_path, brief("ers"), platform={160: f"{80000.0:22.6f}"})
    with pytest.raises(
        InputError, match=r"covers 2008-05-19T22:13:20.000 to .*22:17:20.000, but .* from 2008-05-19T23:59:59.(6|59)"
    ):
        gpusar.open(tmp_path)


@pytest.mark.parametrize("window", ["none", "hamming:0.7"])
@pytest.mark.parametrize("kind", ["steady", "incoherent", "two that come and go"])
def test_a_tone_20_db_above_the_echoes_leaves_the_response_within_half_a_db(kind, window):
    case, random = CASES["broadside"], np.random.default_rng(0)
    targets, (lines, samples) = case.targets()[1:2], case.shape
    echoes = case.echoes(targets, snr_db=10).data
    phases = 0.137 * np.arange(lines) if kind == "steady" else random.random(lines)
    tone = 10 * np.exp(2j * np.pi * (0.12345 * np.arange(samples) + phases[:, None]))
    if kind.startswith("two"):
        tone = np.where((np.arange(lines) % 700 < 333)[:, None], tone, tone.conj() * np.exp(-0.9j * np.arange(samples)))
    spoilt_raw = case.raw((echoes + tone).astype(np.complex64))
    slc = case.focus(spoilt_raw, window=window, rfi=True)
    (clean,), (mended,) = (
        measure_targets(each, places(targets)) for each in (case.focus(case.raw(echoes), window=window), slc)
    )
    assert mended.peak_db == pytest.approx(clean.peak_db, abs=0.1)
    for before, after in (clean.range, mended.range), (clean.azimuth, mended.azimuth):
        assert (after.pslr_db, after.islr_db) == pytest.approx((before.pslr_db, before.islr_db), abs=0.5)
    assert notes_with(slc, "subtracted narrow-band interference from 100% of the lines")
    assert notes_with(condition(spoilt_raw), "add --rfi")


def test_the_search_for_interference_leaves_clean_echoes_alone():
    case = CASES["broadside"].with_radar(antenna_length=10.0)
    for echoes in case.echoes(case.targets()).data, landscape(replace(case, shape=(300, 900)), 1.0):
        raw = repaired(case.raw(echoes), rfi=True)
        np.testing.assert_array_equal(raw.read()[0], echoes)
        assert "changed nothing" in raw.echoes.repair_notes()[0]


def test_real_echoes_are_left_alone_and_lose_a_tone_that_is_added(vancouver):
    raw = gpusar.open(vancouver / "english_bay.toml")
    echoes = raw.read()[0]
    np.testing.assert_array_equal(repaired(raw, rfi=True).read()[0], echoes)
    tone = 10 * echoes.std() * np.exp(2j * np.pi * (0.2 * np.arange(2048) + np.random.default_rng(0).random((1536, 1))))
    mended = repaired(gpusar.Raw(echoes + tone, raw.radar, raw.geometry), rfi=True)
    assert difference_db(mended.read()[0], echoes) < -27


def test_one_short_chirp_is_not_taken_for_an_imbalance():
    """A chirp's own samples have an apparent imbalance of 1/√(2·time·bandwidth), which exceeds the threshold."""
    echoes = np.zeros(SMALL.shape, np.complex64)
    echoes[:8, 50:110] = np.exp(1j * np.pi * 0.8 / 60 * (np.arange(60) - 29.5) ** 2)
    assert repaired(SMALL.raw(echoes + 1e-4 * noise(SMALL.shape)), rfi=False).notes == ()
