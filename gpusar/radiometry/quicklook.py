"""The quick-look: a small grey picture of an image, with square pixels."""

import math
from dataclasses import dataclass

import numpy as np

from gpusar.backends.protocol import Backend
from gpusar.core.arrays import ALL, AnyArray, Floats, Integers, namespace, release, to_host
from gpusar.core.echoes import strips
from gpusar.core.ground_image import GroundImage
from gpusar.core.slc import Slc

LONGEST_SIDE = 2048
BLACK_QUANTILE, WHITE_QUANTILE = 0.01, 0.997
QUANTILE_PIXELS = 100_000
SPAN_DB = 18.0, 50.0  # the least and the most from black to white


@dataclass(frozen=True, eq=False)
class QuickLook:
    power: Floats  # in the order of the image's rows and columns
    spacing: float  # m, along both axes
    layout: str  # the plane of its pixels, and the directions of its axes
    order: tuple[slice, slice] = ALL, ALL  # in which the rows and columns are shown

    @property
    def caption(self) -> str:
        return f"pixels of {self.spacing:.3g} m {self.layout}"

    def grey(self) -> Integers:
        return grey_levels(self.power)[self.order]


def grey_span(power: Floats) -> tuple[float, float]:
    """Return the powers that a picture shows as black and as white, dB. Only a sample comes to the host."""
    xp = namespace(power)
    sample = to_host(power.reshape(-1)[:: 1 + power.size // QUANTILE_PIXELS])
    if not (peak := float(xp.where(power > 0, power, 0).max())):
        return 0.0, SPAN_DB[0]
    black, white = 10 * np.log10(np.quantile(np.append(sample[sample > 0], peak), [BLACK_QUANTILE, WHITE_QUANTILE]))
    white = max(white, 10 * np.log10(peak) - 40)  # This matters for a few targets on an empty background.
    span = np.clip(white - black, *SPAN_DB)
    white = max(white, min(black + span, 10 * np.log10(peak)))
    return float(white - span), float(white)


def grey_levels(power: Floats) -> Integers:
    """Scale the power, in decibels, to grey levels from 0 to 255. Only those come to the host."""
    xp, (black, white) = namespace(power), grey_span(power)
    grey, darkest = xp.empty(power.shape, np.uint8), max(10 ** (black / 10), 1e-44)
    for rows in strips(*power.shape):
        decibels = 10 * xp.log10(xp.fmax(power[rows], darkest))
        grey[rows] = xp.rint(255 * xp.clip((decibels - white) / (white - black) + 1, 0, 1)).astype(np.uint8)
    return to_host(grey)


class QuickLookSums:
    """Accumulates the quick-look of an image block by block, on a backend. Its pixels are no finer than the image's."""

    def __init__(self, image: Slc | GroundImage, backend: Backend) -> None:
        if isinstance(image, GroundImage):
            down, across = (np.arange(axis.count + 1) * abs(axis.step) for axis in (image.grid.y, image.grid.x))
            layout, order = "on the ground; x runs to the right, y up", image.grid.upright
        else:
            down, across, order = *_edges_of(image), (ALL, ALL)
            plane = "in the slant plane" if image.geometry.orbit is None else "on the ground"
            layout = f"{plane}; time runs down, range across"
        pixel = down[1], float(np.median(np.diff(across)))
        spacing = max(*pixel, max(down[-1], across[-1]) / LONGEST_SIDE)

        # `_edges` lie between the image's pixels and `_bounds` between the picture's, both in m.
        self._edges = down, across
        self._bounds = [np.minimum(np.arange(max(1, round(e[-1] / spacing)) + 1) * spacing, e[-1]) for e in self._edges]
        self._looks = max(1, math.floor(spacing / pixel[0] / 2)), max(1, math.floor(spacing / pixel[1] / 2))
        self._backend = backend
        power = backend.xp.zeros([bounds.size - 1 for bounds in self._bounds], np.float32)
        self.quicklook = QuickLook(power, spacing, layout, order)

    def add(self, pixels: AnyArray, line: int, sample: int) -> None:
        """Add a block `(line, sample)` of any channel, whose first pixel is at this line and sample of the image."""
        backend, looks, (lines, samples) = self._backend, self._looks, pixels.shape
        for rows in strips(
            -(-lines // looks[0]), looks[0] * samples, 4 * backend.strip_samples * min(math.prod(looks), 4)
        ):
            part = pixels[rows.start * looks[0] : rows.stop * looks[0]]
            power, covered = backend.detect(part, looks), []
            release(part)
            for axis, first in enumerate((line + rows.start * looks[0], sample)):
                edges = self._edges[axis][first : first + part.shape[axis] + 1]
                run, power = _rebin_rows(power, np.append(edges[: -1 : looks[axis]], edges[-1]), self._bounds[axis])
                power = power.T
                covered.append(run)
            self.quicklook.power[tuple(covered)] += power


def _edges_of(image: Slc) -> tuple[Floats, Floats]:
    """Return the distances to the edges of the lines and of the samples, m. With an orbit, they are on the ground."""
    grid, geometry = image.grid, image.geometry
    time, slant_range = grid.centre
    down = np.arange(grid.lines + 1) * geometry.ground_speed(time, slant_range) / grid.prf
    if geometry.orbit is None:
        return down, np.arange(grid.samples + 1) * grid.range_spacing
    samples = np.linspace(0, grid.samples, 129)
    steps = np.linalg.norm(np.diff(geometry.to_ground(time, grid.range_at(samples)), axis=0), axis=1)
    return down, np.interp(np.arange(grid.samples + 1), samples, np.concatenate([[0], np.cumsum(steps)]))


def _rebin_rows(power: Floats, edges: Floats, bounds: Floats) -> tuple[slice, Floats]:
    """Rebin rows that lie between `edges` into bins that lie between `bounds`.

    Return the bins that the rows overlap, and what the rows add to the mean of each.
    """
    start = min(int(np.searchsorted(bounds, edges[0], side="right")), bounds.size - 1) - 1
    bounds = bounds[start : np.searchsorted(bounds, edges[-1]) + 1]
    first = np.maximum(np.searchsorted(edges, bounds[:-1], side="right") - 1, 0)
    xp = namespace(power)
    total = xp.zeros((first.size, power.shape[1]), np.float32)
    edges = np.append(edges, edges[-1])  # The extra row has no width, so it overlaps no bin.
    for step in range(int(np.diff(first, append=len(power) - 1).max()) + 1):
        row = np.minimum(first + step, len(power))
        overlap = np.minimum(edges[row + 1], bounds[1:]) - np.maximum(edges[row], bounds[:-1])
        share = (np.maximum(overlap, 0) / np.diff(bounds)).astype(np.float32)
        total += power[xp.asarray(np.minimum(row, len(power) - 1))] * xp.asarray(share[:, None])
    return slice(start, start + first.size), total
