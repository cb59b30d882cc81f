"""An example to try: an X-band satellite's spotlight on an airfield, as Compensated Phase History Data (CPHD)."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from gpusar.core.ellipsoid import WGS84
from gpusar.core.geometry import Geometry
from gpusar.core.ground import LocalFrame, east_north_up
from gpusar.core.layers import Reporter
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.io.scene.ancillary import write_table
from gpusar.io.writers.cphd import CphdChannel, write_cphd
from gpusar.runtime.errors import optional_module
from gpusar.simulation.flight import Flight, circular_orbit
from gpusar.simulation.landscape import SIDE
from gpusar.simulation.phase_history import Scatterers, phase_history
from gpusar.simulation.saving import Writer

CARRIER, BANDWIDTH, SAMPLES, PULSES = 9.6e9, 400e6, 960, 900
ALTITUDE, RANGE, SECONDS = 550e3, 700e3, 2.4
REFLECTORS = np.array([[-100.0, -25.0], [0.0, 25.0], [175.0, 30.0]])
START = datetime(2025, 6, 1, 10, tzinfo=UTC)
NOISE = 0.03  # of the echoes' RMS


def spotlight_scene(path: Path, seed: int, progress: Reporter = None) -> tuple[dict[Path, Writer], tuple[int, int]]:
    """Return a writer for the CPHD at this path and for the table of its reflectors, and the vectors and samples."""
    optional_module("sarkit.cphd", "cphd", "writing CPHD")
    orbit = circular_orbit(WGS84, ALTITUDE, 97.6, 48.0, SECONDS)
    flight = Flight(Geometry(RANGE, orbit=orbit, look_side="left"))
    centre = flight.point(SECONDS / 2, RANGE)
    # The image area has y pointing away from the track, as the landscape's shadows do.
    up = east_north_up(*WGS84.to_geodetic(centre)[:2])[2]
    x = np.cross(centre - flight.position(SECONDS / 2), up)
    frame = LocalFrame(centre, np.stack([x, np.cross(up, x), up * np.linalg.norm(x)]) / np.linalg.norm(x))

    sent = received = np.linspace(0, SECONDS, PULSES)
    for _ in range(3):
        ranges = np.linalg.norm(flight.position(np.stack([sent, received])) - centre, axis=-1).mean(axis=0)
        received = sent + 2 * ranges / SPEED_OF_LIGHT
    times = np.column_stack([sent, received])
    frequencies, area = (
        CARRIER + BANDWIDTH / SAMPLES * (np.arange(SAMPLES) - SAMPLES / 2),
        np.array([[-0.5, 0.5]] * 2) * SIDE,
    )
    scatterers = Scatterers.of_landscape(area, 0.625, REFLECTORS, seed)
    samples = phase_history(scatterers, frame.to_local(flight.position(times)), ranges, frequencies, progress=progress)
    noise = np.random.default_rng(seed).standard_normal((*samples.shape, 2)) @ [1, 1j] * NOISE * samples.std() / 2**0.5
    channel = CphdChannel(
        "VV", samples + noise, frequencies, times, flight.position(times), flight.velocity(times), centre
    )
    writers: dict[Path, Writer] = {
        path.with_name(f"{path.stem}_targets.csv"): partial(
            write_table, columns=dict.fromkeys("xy", "m"), rows=REFLECTORS
        ),
        path: partial(write_cphd, channel=channel, frame=frame, area=area, start=START),
    }
    return writers, samples.shape
