"""An example to try: a drone with an FMCW radar, which sways as it flies past an airfield's apron."""

from functools import partial
from pathlib import Path

import numpy as np

from gpusar.core.arrays import Floats
from gpusar.core.layers import Reporter
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.io.scene.ancillary import write_table
from gpusar.io.scene.description import scene_text
from gpusar.simulation.phase_history import Scatterers, phase_history
from gpusar.simulation.saving import Writer, write_array

RADAR = {"carrier_frequency": 5.8e9, "sampling_rate": 1.5e6, "chirp_rate": 4e11, "pulse_duration": 1e-3, "prf": 80.0}
ANTENNA_LENGTH, SPEED, HEIGHT, SECONDS, LOG_RATE = 0.6, 10.0, 80.0, 24.0, 20.0
START = np.array([-70.0, -150.0, HEIGHT])
AREA = np.array([[-90.0, 190.0], [-125.0, 125.0]])
REFLECTORS = np.array([[-40.0, -10.0], [52.0, -8.0], [100.0, 48.0]])
ORIGIN = [52.0, 5.0, 40.0]  # latitude, longitude and height; the place is arbitrary
NOISE, FULL_SCALE = 0.01, 4000.0  # of the echoes' RMS; and that RMS in counts


def drone_scene(path: Path, seed: int, progress: Reporter = None) -> tuple[dict[Path, Writer], tuple[int, int]]:
    """Return a writer for the description at this path and for each file beside it, and the lines and samples."""
    random, samples = np.random.default_rng(seed), round(RADAR["sampling_rate"] * RADAR["pulse_duration"])
    sizes, periods, phases = np.array([[0.3], [0.6], [0.4]]), random.uniform(3, 9, (3, 3)), random.uniform(0, 1, (3, 3))

    def place(time: Floats) -> Floats:
        sway = (sizes / 2 * np.sin(2 * np.pi * (time[:, None, None] / periods + phases))).sum(axis=2)
        return START + np.outer(time, [SPEED, 0, 0]) + sway

    time = np.arange(round(SECONDS * RADAR["prf"])) / RADAR["prf"] + RADAR["pulse_duration"] / 2
    frequencies = (
        RADAR["carrier_frequency"] + RADAR["chirp_rate"] * (np.arange(samples) - samples / 2) / RADAR["sampling_rate"]
    )
    beat = phase_history(
        Scatterers.of_landscape(AREA, 0.3, REFLECTORS, seed),
        np.stack([place(time)] * 2, axis=1),
        np.zeros(time.size),
        frequencies,
        sweep=(RADAR["chirp_rate"], (place(time + 1e-3) - place(time - 1e-3)) / 2e-3),
        beam=np.array([ANTENNA_LENGTH * RADAR["carrier_frequency"] / SPEED_OF_LIGHT, 0, 0]),
        progress=progress,
    ).real
    counts = np.rint(FULL_SCALE * (beat / beat.std() + NOISE * random.standard_normal(beat.shape))).clip(-32767, 32767)
    log = np.arange(-1, SECONDS + 1, 1 / LOG_RATE)
    echoes, track, targets = (path.with_name(path.stem + ending) for ending in (".npy", "_track.csv", "_targets.csv"))
    tables = {
        "radar": {"waveform": "fmcw", **RADAR, "antenna_length": ANTENNA_LENGTH},
        "geometry": {"track": track.name, "look_side": "left", "origin": ORIGIN},
        "data": {"file": echoes.name},
    }
    text = scene_text(list(tables.items()))  # type: ignore[arg-type]
    writers: dict[Path, Writer] = {
        echoes: partial(write_array, counts.astype(np.int16)),
        track: partial(
            write_table, columns=dict.fromkeys(("time", *"xyz"), ""), rows=np.column_stack([log, place(log)]).round(6)
        ),
        targets: partial(write_table, columns=dict.fromkeys("xy", "m"), rows=REFLECTORS),
        path: lambda file: file.write(text.encode()),
    }
    return writers, (time.size, samples)
