"""Tests the settings that change how a recording is read: its axes, its timing and its cuts."""

import numpy as np
import pytest

import gpusar
from gpusar import InputError
from gpusar.core.acquisition import Acquisition
from gpusar.core.echoes import ArrayEchoes
from gpusar.core.radar import radar_numbers
from gpusar.io.assembly import assemble
from gpusar.io.readers.base import Recording
from support.clutter import C_BAND
from support.packing import WRITERS
from support.scenes import SMALL, C, Case, noise, write_scene
from support.takes import brief


@pytest.mark.parametrize("kind", ["complex64", "int8", "int16"])
def test_a_transposed_array_is_read_and_cut_as_the_plain_one(tmp_path, kind):
    pairs = np.random.default_rng(0).integers(-100, 100, (2, *SMALL.shape, 2))
    echoes = pairs[..., 0] + 1j * pairs[..., 1]
    np.save(tmp_path / "echoes.npy", (echoes if kind == "complex64" else pairs).astype(kind).swapaxes(1, 2).copy())
    scene = write_scene(tmp_path, data={"transpose": True})
    np.testing.assert_array_equal(gpusar.open(scene).read(), echoes)
    np.testing.assert_array_equal(gpusar.open(scene, lines="7:90", samples="5:200").read(), echoes[:, 7:90, 5:200])
    assert gpusar.open(scene, transpose=False).shape == (2, *SMALL.shape[::-1])


def test_the_advice_to_transpose_gives_the_right_image(tmp_path, cli):
    raw = SMALL.echoes(SMALL.targets())
    np.save(tmp_path / "echoes.npy", raw.data.T)
    command = "focus", write_scene(tmp_path), "-o", tmp_path / "slc.h5", "--overwrite", "--backend", "cpu"
    assert "--set transpose=true" in cli(*command)[2]
    assert cli(*command, "--set", "transpose=true")[::2] == (0, "")
    np.testing.assert_array_equal(gpusar.open(tmp_path / "slc.h5").data, gpusar.focus(raw, backend="cpu").data)


def test_gains_for_the_other_axis_show_a_transposed_array(tmp_path):
    np.save(tmp_path / "echoes.npy", noise(SMALL.shape).T)
    np.savetxt(tmp_path / "gain.txt", np.zeros(SMALL.shape[0]))
    with pytest.raises(InputError, match=r"gain\.txt.*transpose=True"):
        gpusar.open(write_scene(tmp_path, data={"line_gain_db": "gain.txt"}))


def test_mission_data_can_be_stop_and_go_but_not_transposed(tmp_path, cli):
    path = WRITERS["ers"][1](tmp_path, brief("ers"))
    assert not gpusar.open(path).acquisition.stop_and_go
    assert gpusar.open(path, stop_and_go="true").acquisition.stop_and_go
    status, _, message = cli("info", path, "--set", "transpose=true")
    assert (status, "remove transpose" in message) == (2, True)


def test_a_description_can_ask_for_the_motion_to_be_corrected(tmp_path, cli):
    """Stop-and-go echoes are then placed later, by the time from the pulse's start until its middle meets a target."""
    case, target = Case(C_BAND, gpusar.Geometry(990e3, 7062.0, 0.0), (800, 360)), gpusar.Target(0.32, 990.2e3)
    np.save(tmp_path / "echoes.npy", case.echoes([target]).data)
    scene, times = write_scene(tmp_path, case, data={"stop_and_go": False}), []
    for options in [], ["--set", "stop_and_go=true"]:
        assert cli("focus", scene, "-o", tmp_path / "slc.h5", "--overwrite", *options)[0] == 0
        times.append(gpusar.measure_targets(tmp_path / "slc.h5", count=1)[0].azimuth_time)
    assert times[0] - times[1] == pytest.approx(target.slant_range / C + C_BAND.pulse_duration / 2, rel=0.01)


def test_stop_and_go_is_true_or_false(scene):
    with pytest.raises(InputError, match="stop_and_go"):
        gpusar.open(scene, stop_and_go="sometimes")


def test_each_pulse_keeps_its_own_time_when_lines_are_cut():
    offsets = 1e-4 * np.random.default_rng(0).random((2, SMALL.shape[0]))
    settings = radar_numbers(SMALL.radar) | {"near_range": 3e3, "velocity": 120.0}
    settings["line_times"] = np.arange(SMALL.shape[0]) / SMALL.radar.prf
    recording = Recording(ArrayEchoes(noise((2, *SMALL.shape))), settings, [], Acquisition(pulse_offsets=offsets))
    raw = assemble(recording, {}, [], slice(30, 200), slice(None))
    np.testing.assert_array_equal(raw.acquisition.pulse_offsets, offsets[:, 30:200])
