"""The demonstration scene: an airborne X-band pass over an airfield, with a row of corner reflectors."""

import numpy as np

from gpusar.core.raw import Raw
from gpusar.simulation.landscape import SIDE, landscape
from gpusar.simulation.points import Target
from gpusar.simulation.sensor_scene import simulate_scene

# These replace the keys of an airborne sensor of the catalogue.
RADAR = {
    "carrier_frequency": 9.6e9,
    "bandwidth": 400e6,
    "sampling_rate": 450e6,
    "pulse_duration": 0.8e-6,
    "prf": 300.0,
    "peak_power": 200.0,
    "antenna_length": 0.8,
    "antenna_width": 0.1,
    "polarisations": "VV",
    "altitude": 2000.0,
    "speed": 90.0,
    "look_deg": 50.0,
    "swath": 600.0,
}
PIXELS = 1000
REFLECTORS = [(-150, -60), (-95, -15), (0, 58), (90, 100), (165, -60)]  # m east and north of the landscape's centre
RCS_DB = 30.0


def demo_scene() -> tuple[Raw, list[Target]]:
    """Return noisy 8-bit echoes, and the reflectors in them, which are meant for measuring image quality."""
    # The aircraft flies east and looks left. A reflectivity map has time down and range across.
    (scene,) = simulate_scene(
        "airsar",
        targets=[{"along": east, "across": north, "rcs_db": RCS_DB} for east, north in REFLECTORS],
        reflectivity=np.rot90(landscape(PIXELS), -1),
        spacing=SIDE / PIXELS,
        lines=1660,
        samples=1250,
        bits=8,
        **RADAR,  # type: ignore[arg-type]
    )
    return scene.raw, list(scene.targets)
