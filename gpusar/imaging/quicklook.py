"""A small grey picture of an image, with square pixels."""

import math
from dataclasses import dataclass

import numpy as np

from gpusar.backends.protocol import Backend
from gpusar.model.arrays import Floats, Integers
from gpusar.model.image import Image

LONGEST_SIDE = 2048
DARKEST_SHARE, BRIGHTEST_SHARE = 0.01, 0.997
SPAN_DB = 18.0, 50.0  # black to white, at least and at most


@dataclass(frozen=True, eq=False)
class QuickLook:
    power: Floats  # time runs down and range across
    spacing: float  # m, along both axes
    on_ground: bool  # else in the slant plane, for want of an orbit

    @property
    def caption(self) -> str:
        plane = "on the ground" if self.on_ground else "in the slant plane"
        return f"pixels of {self.spacing:.3g} m {plane}; time runs down, range across"

    def grey(self) -> Integers:
        """Decibels stretched over a byte."""
        lit = self.power[self.power > 0]
        if not lit.size:
            return np.zeros(self.power.shape, np.uint8)
        black, white = 10 * np.log10(np.quantile(lit[:: 1 + lit.size // 300_000], [DARKEST_SHARE, BRIGHTEST_SHARE]))
        white = max(white, 10 * np.log10(lit.max()) - 40)  # a few points on nothing
        span = np.clip(white - black, *SPAN_DB)
        white = max(white, min(black + span, 10 * np.log10(lit.max())))
        decibels = 10 * np.log10(np.maximum(self.power, lit.min()))
        return np.rint(255 * np.clip((decibels - white) / span + 1, 0, 1)).astype(np.uint8)


def quicklook(image: Image, backend: Backend, longest_side: int = LONGEST_SIDE) -> QuickLook:
    """The total power of all channels, averaged over squares no finer than the image's own pixels."""
    grid, geometry = image.grid, image.geometry
    time, slant_range = grid.centre
    down = np.arange(grid.lines + 1) * geometry.ground_speed(time, slant_range) / grid.prf
    across = np.arange(grid.samples + 1) * grid.range_spacing
    if geometry.orbit is not None:
        samples = np.linspace(0, grid.samples, 129)
        steps = np.linalg.norm(np.diff(geometry.to_ground(time, grid.range_at(samples)), axis=0), axis=1)
        across = np.interp(np.arange(grid.samples + 1), samples, np.concatenate([[0], np.cumsum(steps)]))
    pixel = down[1], float(np.median(np.diff(across)))
    spacing = max(*pixel, max(down[-1], across[-1]) / longest_side)

    looks = max(1, math.floor(spacing / pixel[0] / 2)), max(1, math.floor(spacing / pixel[1] / 2))
    power = sum(backend.detect(channel, looks) for channel in image.data)
    for edges, step in zip((down, across), looks, strict=True):
        power = _average_rows(np.asarray(power), np.append(edges[:-1:step], edges[-1]), spacing).T
    return QuickLook(np.asarray(power), spacing, geometry.orbit is not None)


def _average_rows(power: Floats, edges: Floats, spacing: float) -> Floats:
    """From rows between `edges` to rows `spacing` apart, each weighted by its overlap."""
    count = max(1, round(edges[-1] / spacing))
    bounds = np.minimum(np.arange(count + 1) * spacing, edges[-1])
    first = np.searchsorted(edges, bounds[:-1], side="right") - 1
    total = np.zeros((count, power.shape[1]), np.float32)
    edges = np.append(edges, edges[-1])  # a row past the last overlaps nothing
    for step in range(int(np.diff(first, append=len(power) - 1).max()) + 1):
        row = np.minimum(first + step, len(power))
        overlap = np.minimum(edges[row + 1], bounds[1:]) - np.maximum(edges[row], bounds[:-1])
        total += (
            power[np.minimum(row, len(power) - 1)]
            * (np.maximum(overlap, 0) / np.diff(bounds)).astype(np.float32)[:, None]
        )
    return total
