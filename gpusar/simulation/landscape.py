"""A made-up landscape to image: an airfield among fields, with a river, a wood and a village.

It is a map of σ⁰ for a radar that looks to the north. Walls that face the radar are bright, and tall things cast
shadows.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpusar.core.arrays import Floats

SIDE = 400.0  # m. The drawing's x runs east and y north, both from its centre.
WATER, PAVED, SHADOW, GRASS, ROOF, TREE, WALL, METAL = -30.0, -25.0, -33.0, -15.0, -9.0, -7.0, 3.0, 6.0  # dB
# This is the outline of half an airliner, with its nose along x. The unit is its length.
_AIRLINER = [(0.5, 0), (0.44, 0.05), (0.12, 0.055), (-0.12, 0.47), (-0.18, 0.47), (-0.08, 0.055), (-0.36, 0.04)]
_AIRLINER += [(-0.47, 0.18), (-0.51, 0.18), (-0.48, 0)]


class _Canvas:
    def __init__(self, pixels: int) -> None:
        from PIL import Image, ImageDraw

        self.image = Image.new("F", (pixels, pixels), GRASS)
        self._draw, self._scale = ImageDraw.Draw(self.image), pixels / SIDE

    def _pixels(self, points: Floats | Sequence[Sequence[float]]) -> list[tuple[float, float]]:
        return [((SIDE / 2 + x) * self._scale, (SIDE / 2 - y) * self._scale) for x, y in points]

    def polygon(self, points: Floats | Sequence[Sequence[float]], level: float) -> None:
        self._draw.polygon(self._pixels(points), level)

    def line(self, points: Floats | Sequence[Sequence[float]], width: float, level: float) -> None:
        self._draw.line(self._pixels(points), level, max(round(width * self._scale), 1), "curve")

    def raised(self, outline: Floats, height: float, top: float, wall: float | None = None) -> None:
        """Draw a solid with its shadow. Its walls that face south are bright."""
        for step in np.linspace(0, height, 8):
            self.polygon(np.add(outline, [0, step]), SHADOW)
        self.polygon(outline, top)
        for start, end in zip(outline, np.roll(outline, -1, axis=0), strict=True):
            if wall is not None and end[0] - start[0] > 0.5 * abs(end[1] - start[1]):
                self.line([start, end], 0.6, wall)


def _placed(shape: Floats | Sequence[Sequence[float]], x: float, y: float, degrees: float) -> Floats:
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array(shape) @ [[cosine, sine], [-sine, cosine]] + [x, y]


def _box(x: float, y: float, length: float, width: float, degrees: float) -> Floats:
    return _placed(np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [length / 2, width / 2], x, y, degrees)


def landscape(pixels: int) -> Floats:
    """Return linear σ⁰ on a square of `SIDE` m, with north at the top."""
    canvas, random = _Canvas(pixels), np.random.default_rng(7)
    _fields(canvas, random)
    east = np.linspace(-210, 210, 80)
    canvas.line(river := np.column_stack([east, 150 + 22 * np.sin(east / 45) - 0.12 * east]), 17, WATER)
    _airfield(canvas)
    _village(canvas, random)
    wood = np.array([-135.0, 85.0]) + random.normal(size=(230, 2)) * [32, 13]
    banks = river[random.integers(0, len(river), 70)] + random.normal([0, -14], [3, 1.5], (70, 2))
    hedge = np.column_stack([np.arange(-195, -60, 7.0), np.full(20, -118.0)]) + random.normal(size=(20, 2))
    circle = np.linspace(0, 2 * np.pi, 10, endpoint=False)
    trees = np.vstack([wood, banks, hedge])
    radii = random.uniform(2, 4, (len(trees), 1, 1)) * random.uniform(0.8, 1.2, (len(trees), circle.size, 1))
    crowns = trees[:, None] + radii * np.column_stack([np.cos(circle), np.sin(circle)])
    for crown in crowns:
        canvas.raised(crown, random.uniform(5, 9), TREE)
    for crown in crowns:  # The crowns stand above each other's shadows.
        canvas.polygon(crown, TREE + random.uniform(-3, 2))
    return 10 ** (np.asarray(canvas.image) / 10)


def _fields(canvas: _Canvas, random: np.random.Generator) -> None:
    for x in np.arange(-260, 260, 65.0):
        for y in np.arange(-260, 260, 48.0):
            centre, level = _placed([(x, y)], 0, 0, 8)[0], random.uniform(-20, -10)
            canvas.polygon(_box(centre[0], centre[1], 63, 46, 8), level)
            for furrow in np.arange(-21, 22, 3.0) if random.random() < 0.35 else ():
                canvas.line(_placed([(-30, furrow), (30, furrow)], centre[0], centre[1], 8), 1.0, level + 4)


def _airfield(canvas: _Canvas) -> None:
    def at(along: float, across: float) -> tuple[float, float]:
        x, y = _placed([(along, across)], 25, 20, 14)[0]
        return x, y

    canvas.polygon(_box(*at(0, 0), 350, 112, 14), GRASS)
    canvas.polygon(_box(*at(0, 34), 330, 24, 14), PAVED)
    canvas.polygon(_box(*at(25, -22), 190, 48, 14), PAVED)
    canvas.line([at(-155, 30), at(-155, 5), at(155, 5), at(155, 30)], 8, PAVED)
    for along in np.arange(-160, 161, 16.0):
        for across in 20, 48:
            canvas.polygon(_box(*at(along, across), 0.7, 0.7, 0), METAL)
    airliner = np.array([*_AIRLINER, *((x, -y) for x, y in _AIRLINER[-2:0:-1])])
    for along, across, length, heading in (
        (-40, -22, 36, 104),
        (5, -22, 36, 104),
        (45, -24, 26, 70),
        (90, -22, 38, 134),
        (-95, 34, 30, 14),
    ):
        canvas.raised(_placed(length * airliner, *at(along, across), heading), 3, -3.0, METAL)
    for along in -45, 0, 45, 90:
        canvas.raised(_box(*at(along, -66), 34, 20, 14), 9, ROOF, WALL)


def _village(canvas: _Canvas, random: np.random.Generator) -> None:
    east = np.linspace(-210, 210, 60)
    road = np.column_stack([east, -150 + 14 * np.sin(east / 60) + 0.06 * east])
    canvas.line(road, 6, PAVED)
    canvas.line([road[33], (30, -95), (62, -52)], 5, PAVED)
    for (x, y), (east_step, north_step) in zip(road[22:56:2], np.gradient(road, axis=0)[22:56:2], strict=True):
        heading = math.degrees(math.atan2(north_step, east_step))
        for side in 1, -1:
            if random.random() < 0.85 and not (side > 0 and 15 < x < 36):
                size = random.uniform([8, 6], [11, 9])
                canvas.raised(_box(x, y + 13 * side, size[0], size[1], heading), 5, ROOF + random.uniform(-3, 2), WALL)
        if random.random() < 0.4:
            canvas.raised(_box(x + 5, y + 1.5, 4.2, 1.8, heading), 1.5, 0.0, METAL)
