"""An image on the ground that takes no focusing."""

import numpy as np

from gpusar.core.antennas import Antennas
from gpusar.core.ground_grid import NODES, GroundGrid
from gpusar.core.ground_image import Collection, GroundImage, GroundProcessing
from gpusar.core.window import Band, Window
from support.scenes import noise


def ground_noise(grid, channels=("HH", "HV")):
    """Noise on this grid, with placeholders for the surface and the pulses."""
    axes, band, track = GroundGrid.parse(grid), Band(1.0, Window.parse("none")), np.eye(3)
    return GroundImage(
        data=noise((len(channels), *axes.shape)),
        grid=GroundGrid(axes.x, axes.y, nodes=np.zeros((NODES, NODES, 5))),
        collection=Collection(Antennas.of(track, track), None, 1e10, band, band, np.zeros((NODES, NODES, 2))),
        processing=GroundProcessing("bp", "cpu", "plane", False, None, "1"),
        channels=channels,
        start_time=None,
        notes=(),
        files=(),
    )
