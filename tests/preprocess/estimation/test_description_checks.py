"""Echoes that contradict their description get a warning whose advice works, and other echoes get none."""

import re
from dataclasses import replace

import numpy as np
import pytest

import gpusar
from gpusar import InputError
from gpusar.preprocess.conditioning import repaired
from gpusar.preprocess.estimation.signs import check_signs
from support.clutter import AIRBORNE, L_BAND, SQUINTED, fields, forest
from support.scenes import CASES, SMALL, noise, write_scene

POINTS = {"broadside": CASES["broadside"], "squinted": CASES["airborne, 10° squint"], "small": SMALL}
GROUND = ["forest", "farmland", "airborne", "english_bay", "north_shore", "palsar"]


@pytest.fixture(scope="module")
def raw(request):
    """Simulated or real echoes in memory, with their true description."""
    name = request.param
    if case := POINTS.get(name):
        line, sample = case.shape[0] / 2, (case.shape[1] - case.radar.pulse_samples) / 2
        return case.echoes([gpusar.Target.seen_at(case.radar, case.geometry, line, sample)])
    if case := {"forest": L_BAND, "farmland": SQUINTED, "airborne": AIRBORNE}.get(name):
        return case.raw(forest() if name == "forest" else fields(case))
    folder = request.getfixturevalue("shared_data")
    if name == "palsar":
        real = gpusar.open(*(folder / "palsar_l0b").glob("*.h5"), doppler_centroid=60.0)
    else:
        real = gpusar.open(folder / f"vancouver/{name}.toml")
    return gpusar.Raw(real.read()[0], real.radar, real.geometry)


def scenes(*names):
    return pytest.mark.parametrize("raw", names, indirect=True)


def warnings(raw, data=None, **radar):
    data = raw.data if data is None else np.ascontiguousarray(data, np.complex64)
    return check_signs(repaired(replace(raw, data=data, radar=replace(raw.radar, **radar)), rfi=False))


def with_centroid(raw, centroid):
    return replace(raw, geometry=replace(raw.geometry, doppler_centroid=centroid))


def advised(notes, name):
    (note,) = notes
    return float(re.search(f"{name}=([-+.e0-9]+)", note)[1])


@scenes(*GROUND, *POINTS)
def test_a_true_description_raises_no_alarm_with_noise_gaps_or_cuts(raw):
    (lines, samples), pulse = raw.data.shape, int(raw.radar.pulse_samples)
    assert warnings(raw) == warnings(raw, raw.data + raw.data.std() * noise(raw.data.shape)) == []
    lost = np.random.default_rng(0).random(lines) < 0.3
    for blank in np.s_[lines // 3 : 2 * lines // 3], np.s_[::5], lost, np.s_[:, samples // 3 : samples // 2]:
        gapped = raw.data.copy()
        gapped[blank] = 0
        assert warnings(raw, gapped) == []
    for cut in np.s_[: lines // 4], np.s_[:40], np.s_[:, : (samples + pulse) // 2]:
        assert warnings(raw, raw.data[cut]) == []


@scenes(*GROUND, *POINTS)
def test_a_transposed_array_is_named(raw):
    orbitless = replace(raw, geometry=gpusar.Geometry(raw.geometry.near_range, raw.geometry.velocity or 7170.0, 0.0))
    (note,) = warnings(orbitless, raw.data.T)
    assert "--set transpose=true" in note


@scenes(*GROUND, *POINTS)
@pytest.mark.parametrize("share", [0.5, -0.5, 0.25])
def test_a_chirp_off_the_carrier_is_named_with_its_centre(raw, share):
    centre, radar = share * raw.radar.bandwidth, raw.radar
    shifted = raw.data * np.exp(2j * np.pi * centre / radar.sampling_rate * np.arange(raw.shape[2])).astype("c8")
    found = advised(warnings(raw, shifted), "chirp_centre")
    assert found == pytest.approx(centre, abs=radar.bandwidth * (1e-6 if abs(share) == 0.5 else 0.02))
    assert warnings(raw, shifted, chirp_centre=found) == []


@scenes("forest", "north_shore", "palsar", "squinted")
def test_a_band_of_another_width_is_named(raw):
    (note,) = warnings(raw, chirp_rate=raw.radar.chirp_rate / 2)
    assert float(note.rpartition("factor of ")[2]) == pytest.approx(2, abs=0.1)


@scenes("farmland", "airborne", "english_bay", "north_shore")
@pytest.mark.parametrize("unit", ["PRFs", "kHz", "degrees"])
def test_a_centroid_in_another_unit_is_named_with_its_value_in_hz(raw, unit):
    true, radar = raw.geometry.doppler_centroid, raw.radar
    hertz = {"PRFs": radar.prf, "kHz": 1e3, "degrees": np.radians(2 * raw.geometry.velocity / radar.wavelength)}[unit]
    (note,) = warnings(with_centroid(raw, true / hertz))
    assert re.search(f"--doppler={true:.0f} if it is [a-z ]*{unit}", note)


@scenes("farmland")
def test_a_centroid_of_whole_prfs_is_found_by_measuring_it(raw):
    prf = raw.radar.prf
    turns = (-6 * prf - raw.geometry.doppler_centroid) / prf * np.arange(raw.shape[1])[:, None]
    moved = raw.data * np.exp(2j * np.pi * turns)
    found = advised(warnings(with_centroid(raw, -6.0), moved), "--doppler")
    assert found == pytest.approx(-6 * prf, abs=0.02 * prf)


@scenes("broadside", "english_bay")
def test_conjugated_echoes_are_named_even_if_the_chirp_was_reversed_to_suit(raw):
    (note,) = warnings(with_centroid(raw, None), raw.data.conj(), chirp_rate=-raw.radar.chirp_rate)
    assert note.endswith("add --swap-iq --flip-chirp")


@scenes("broadside")
def test_a_small_centroid_that_is_true_raises_no_alarm(raw):
    assert warnings(with_centroid(raw, 3.0)) == []


@scenes("farmland", "airborne", "north_shore", "palsar")
def test_an_understated_azimuth_band_is_named_with_the_antenna_that_suits_it(raw):
    true = raw.radar.antenna_length
    found = advised(warnings(raw, antenna_length=3 * true), "antenna_length")
    assert found == pytest.approx(true, rel=0.3)
    assert warnings(raw, antenna_length=found) == []


def test_noise_and_zeros_raise_no_alarm():
    for seed in range(10):
        assert warnings(SMALL.raw(noise(SMALL.shape, seed))) == []
    assert warnings(SMALL.raw(np.zeros(SMALL.shape, np.complex64))) == []


def test_a_single_line_of_noise_has_no_band():
    for seed in range(10):
        echoes = np.zeros((24, 900), np.complex64)
        echoes[12] = noise((900,), seed)
        assert warnings(SMALL.raw(echoes)) == []


@pytest.mark.parametrize("outside", [-0.6, -0.3, 0.3, 0.6])
def test_an_echo_that_is_cut_by_the_end_of_the_line_raises_no_alarm(outside):
    case = replace(POINTS["squinted"], shape=(300, 2048))
    sample = outside * case.radar.pulse_samples + (outside > 0) * (case.shape[1] - case.radar.pulse_samples)
    assert warnings(case.echoes([gpusar.Target.seen_at(case.radar, case.geometry, 150, sample)])) == []


@scenes("airborne")
def test_lines_that_are_too_short_to_focus_are_refused_as_transposed(raw, tmp_path):
    np.save(tmp_path / "echoes.npy", raw.data[:300].T)
    with pytest.raises(InputError, match=r"scene\.toml.*transpose=True"):
        gpusar.focus(write_scene(tmp_path, AIRBORNE), backend="cpu")
