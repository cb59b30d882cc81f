"""Measured tracks: where they put the antennas, and which of them are refused."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import gpusar
from gpusar import InputError
from support.cphd import C, east_north_up, to_fixed
from support.scenes import SMALL

SCENE = """
[radar]
waveform = "fmcw"
carrier_frequency = 9.6e9
sampling_rate = 1e5
chirp_rate = 2e11
pulse_duration = 6.4e-4
prf = 50
[geometry]
track = "track.csv"
[data]
file = "sweeps.npy"
stop_and_go = true
"""
LINE_TIMES, LOG_TIMES = np.arange(100) / 50, np.arange(-10, 51) / 20
PLACE = np.radians(48.0), np.radians(11.0), 600.0
START = datetime(2024, 3, 1, 0, 0, 0, 250000, UTC)  # The log starts on the day before.


def flown(time):
    """A drone that flies east at 5 m/s, and sways."""
    return np.column_stack([5 * time, 0.05 * np.cos(3 * (time - 0.99)), 30 + 0.1 * np.sin(2 * time)])


def geodetic(time):
    """Solve for the latitude, longitude and height whose Earth-fixed position is the drone's."""
    axes, places = east_north_up(*PLACE[:2]), np.tile(PLACE, (time.size, 1))
    for _ in range(4):
        east, north, up = (flown(time) - (to_fixed(*places.T) - to_fixed(*PLACE)) @ axes.T).T
        places += np.column_stack([north / 6.371e6, east / 4.276e6, up])
    return np.column_stack([np.degrees(places[:, :2]), places[:, 2]])


@pytest.fixture
def opened(tmp_path):
    """Open the scene with a track of this header and these columns."""
    (tmp_path / "scene.toml").write_text(SCENE)
    np.save(tmp_path / "sweeps.npy", np.ones((100, 64), np.complex64))

    def open_with(header, *columns, **settings):
        rows = zip(*(each for column in columns for each in np.atleast_2d(np.transpose(column))), strict=True)
        (tmp_path / "track.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return gpusar.open(tmp_path / "scene.toml", **settings)

    return open_with


def error(history, offset=(0, 0, 0), end="transmit"):
    """Return how far an antenna is from the true track plus an offset, m."""
    return np.abs(getattr(history.parts[0][0].antennas, end) - flown(LINE_TIMES) - offset).max()


def has_note(history, words):
    return any(words in note for note in history.notes)


def test_a_target_under_a_geodetic_track_has_its_own_phase(opened, tmp_path):
    """The target is at y = −40, and the antenna is 0.3 m nearer to it than the navigation unit."""
    delay = 2 / C * np.linalg.norm(flown(LINE_TIMES) - [5, -39.7, 0], axis=1)[:, None]
    sent = 9.6e9 + 2e11 * (np.arange(64) / 1e5 - 3.2e-4 - delay / 2)
    np.save(tmp_path / "sweeps.npy", 1j * np.exp(-2j * np.pi * delay * sent))
    history = opened("time,lat,lon,height", LOG_TIMES, geodetic(LOG_TIMES), origin=[48, 11, 600], lever_arm=[0, 0.3, 0])
    image = gpusar.focus(history, "bp", "cpu", grid="4.9:5.1:0.05,-41:-39:0.5", window="none").data[0]
    # The ground curves 0.13 mm below the plane there, which is 0.03 rad.
    assert image[2, 2] == pytest.approx(1j * np.exp(0.031j), abs=0.005)


@pytest.mark.parametrize(
    ("header", "scales", "words"),
    [
        ("time,x,y,z", [1, 1, 1, 1], None),
        ("Time (s),East (m),North (m),Up (m)", [1, 1, 1, 1], None),
        ("time [ms],x [mm],y [cm],z [km]", [1e3, 1e3, 100, 1e-3], "converted"),
        ("", [1, 1, 1, 1], "no header"),
    ],
)
def test_local_tracks(opened, header, scales, words):
    history = opened(header, np.column_stack([LOG_TIMES, flown(LOG_TIMES)]) * scales)
    assert error(history) < 1e-6
    assert has_note(history, words) if words else history.notes == ()


def test_rows_out_of_order_and_repeated(opened):
    time = np.random.default_rng(0).permutation(np.append(LOG_TIMES, LOG_TIMES[:3]))
    history = opened("z,time,y,x", flown(time)[:, 2], time, flown(time)[:, 1::-1])
    assert error(history) < 1e-6
    assert has_note(history, "dropped 3 repeated rows")


def test_one_row_for_each_line(opened):
    history = opened("x,y,z", flown(LINE_TIMES))
    assert error(history) < 1e-9
    assert history.notes == ("the track has no times; took one row for each line",)


def test_a_geodetic_track_without_an_origin(opened):
    history = opened("time,Latitude,Longitude,Altitude", LOG_TIMES, geodetic(LOG_TIMES))
    assert error(history, [0, -flown(np.zeros(1))[0, 1], 600]) < 1e-5
    assert all(
        has_note(history, words) for words in ("under the first line", "lie on the ellipsoid", "not above the sea")
    )


@pytest.mark.parametrize(("latitude", "header"), [(48.0, "time,x,y,z"), (0.1, "time,ecef_x,ecef_y,ecef_z")])
def test_earth_fixed_tracks(opened, latitude, header):
    place = np.radians(latitude), *PLACE[1:]
    fixed = to_fixed(*place) + flown(LOG_TIMES) @ east_north_up(*place[:2])
    assert error(opened(header, LOG_TIMES, fixed, origin=[latitude, 11, 600])) < 1e-6


def test_map_coordinates_of_the_size_of_the_earth_stay_local(opened):
    history = opened("time,easting,northing,height", LOG_TIMES, flown(LOG_TIMES) + np.array([5e5, 6.5e6, 0]))
    assert error(history, [5e5, 6.5e6, 0]) < 1e-6
    assert has_note(history, "as east, north and up")


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%fZ", "%H:%M:%S.%f"])
def test_utc_times_through_midnight(opened, form):
    stamps = [(START + timedelta(seconds=time)).strftime(form) for time in LOG_TIMES]
    assert error(opened("time,x,y,z", stamps, flown(LOG_TIMES), start_time=START.isoformat())) < 1e-6
    with pytest.raises(InputError, match="no start_time"):
        opened("time,x,y,z", stamps, flown(LOG_TIMES))


def test_a_clock_offset(opened):
    columns = "gps time,x,y,z", LOG_TIMES + 345600.5, flown(LOG_TIMES)
    assert error(opened(*columns, track_time_offset=-345600.5)) < 1e-6
    with pytest.raises(InputError, match=r"track\.csv: it covers 345600\.000 s.*give track_time_offset"):
        opened(*columns)


@pytest.mark.parametrize(
    ("angles", "offset"),
    [
        ({}, [1, -2, -3]),
        ({"heading": 0}, [2, 1, -3]),
        ({"roll": 90, "pitch": 0, "heading": 90}, [1, 3, -2]),
        ({"roll": 0, "pitch": 90, "heading": 90}, [3, -2, 1]),
        ({"roll": 90, "pitch": 90, "yaw": 180}, [3, -2, 1]),
    ],
)
def test_a_lever_arm_turns_with_the_platform(opened, angles, offset):
    columns = [np.full(LOG_TIMES.size, angle) for angle in angles.values()]
    header = ",".join(["time,x,y,z", *angles])
    history = opened(header, LOG_TIMES, flown(LOG_TIMES), *columns, lever_arm=[1, 2, 3])
    assert max(error(history, offset), error(history, offset, "receive")) < 1e-5
    assert has_note(history, "to be level") == ("roll" not in angles)
    assert has_note(history, "off its course") == (angles.get("heading", angles.get("yaw", 90)) != 90)


def test_a_turn_after_the_echoes_does_not_turn_the_lever_arm(opened):
    time = np.arange(-10, 200) / 20
    places = flown(time) + np.outer(np.maximum(time - 4, 0) ** 3, [0, 0.05, 0])
    history = opened("time,x,y,z", time, places, receive_lever_arm=[1, 2, 3])
    assert max(error(history), error(history, [1, -2, -3], "receive")) < 1e-5


def with_row(row, place):
    places = flown(LOG_TIMES)
    places[row] = place
    return places


@pytest.mark.parametrize(
    ("time", "places", "words"),
    [
        pytest.param(LOG_TIMES[:40], flown(LOG_TIMES[:40]), "give all of it, in s$", id="ends early"),
        pytest.param(LOG_TIMES[12:], flown(LOG_TIMES[12:]), "it covers 0.100 s", id="starts late"),
        pytest.param([0, 1], flown(np.arange(2)), "it covers", id="two rows for half of it"),
        pytest.param([0], flown(np.zeros(1)), "only one position", id="one row"),
        pytest.param(LOG_TIMES.round(), flown(LOG_TIMES), "all their digits", id="whole seconds"),
        pytest.param(LOG_TIMES, flown(LOG_TIMES) / 1e3, "give it in m and s", id="km"),
        pytest.param(LOG_TIMES, flown(LOG_TIMES) * 1e3, "give it in m and s", id="mm"),
        pytest.param(LOG_TIMES * 1e3, flown(LOG_TIMES), "give it in m and s", id="ms"),
        pytest.param(LOG_TIMES, geodetic(LOG_TIMES), "lat and lon if they are degrees", id="degrees"),
        pytest.param(LOG_TIMES, with_row(6, [4e6, 0, 0]), "no fix", id="no fix just before the echoes"),
    ],
)
def test_impossible_tracks_are_refused(opened, time, places, words):
    with pytest.raises(InputError, match=rf"track\.csv: .*{words}"):
        opened("time,x,y,z", time, places)


@pytest.mark.parametrize(
    ("time", "places", "words"),
    [
        (LOG_TIMES, flown(LOG_TIMES) / 100, "spans only"),
        (LOG_TIMES, flown(LOG_TIMES) * 100, "between lines"),
        (LOG_TIMES, with_row(30, [5, 2, 30]), "jumps near 1.000 s"),
        (LOG_TIMES, flown(LOG_TIMES).round(1), "jitters"),
        (LOG_TIMES, flown(np.floor(LOG_TIMES * 4) / 4), "repeats its positions"),
        (np.delete(LOG_TIMES, range(20, 30)), np.delete(flown(LOG_TIMES), range(20, 30), 0), "gap of 0.55 s"),
        (LOG_TIMES[:50], flown(LOG_TIMES[:50]), "extrapolated"),
    ],
)
def test_doubtful_tracks_are_noted(opened, time, places, words):
    assert has_note(opened("time,x,y,z", time, places), words)


def test_pulsed_echoes_may_be_cut_to_their_track(scene):
    duration = SMALL.shape[0] / SMALL.radar.prf
    time = np.linspace(0, 0.7 * duration, 50)
    track = np.column_stack([time, SMALL.geometry.velocity * time, 0 * time, np.full(50, 200.0)])
    with pytest.raises(InputError, match="keep fewer lines with"):
        gpusar.open(scene, track=track)
    raw = gpusar.open(scene, track=track, lines=slice(10, int(0.7 * SMALL.shape[0])))
    assert raw.acquisition.track.midpoints(0.0)[0] == pytest.approx(10 * SMALL.geometry.velocity / SMALL.radar.prf)
