"""The directions and the size of a point target's response in an image on the ground."""

import numpy as np

from gpusar.core.ground_image import GroundImage

WIDEST_SECTOR = np.radians(45)  # A wider aperture's spectrum is an arc, whose response is no product of two cuts.


class GroundAxes:
    """The spectrum at one place, taken as a parallelogram. One side is the band, and the other is the aperture.

    Each line of sidelobes runs at right angles to the other side.
    """

    def __init__(self, image: GroundImage, x: float, y: float) -> None:
        grid, step = image.grid, 1e-2 * max(abs(image.grid.x.step), abs(image.grid.y.step))
        inward = (
            step
            * np.where([grid.x.index_of(x) > 1, grid.y.index_of(y) > 1], -1, 1)
            * np.sign([grid.x.step, grid.y.step])
        )
        self.point = grid.point_at(x, y)
        beside = np.array([grid.point_at(x + inward[0], y), grid.point_at(x, y + inward[1])])
        self.tangents = (beside - self.point) / inward[:, None]  # of the surface, for each m of x and of y
        self.outline = image.spectrum_at(x, y) @ self.tangents.T  # cycles/m along x and y
        (low, high), middle = self.outline, self.outline.shape[1] // 2
        self.carrier = (low[middle] + high[middle]) / 2
        sides = np.array([high[middle] - low[middle], (low[-1] + high[-1] - low[0] - high[0]) / 2])
        turn = np.ptp(np.unwrap(np.arctan2(*high.T[::-1])))
        self.is_sector = bool(turn < WIDEST_SECTOR and abs(np.linalg.det(sides)) > 1e-18)
        if not self.is_sector:
            sides = np.diag(np.maximum(np.ptp(self.outline, axis=(0, 1)), 1e-9))
        self.steps = np.linalg.inv(sides).T  # from the peak to the first null in range and in azimuth, as x and y
        self.cells = np.linalg.norm(self.steps, axis=1)  # m
