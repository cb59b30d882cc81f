"""A made-up coast for a satellite to image: sea and ships, farmland, rivers, towns and mountains.

It is a map of σ⁰ with time down and range across. The mountains are only shading, so the ground stays level.
"""

from pathlib import Path
from typing import Any

import numpy as np

from gpusar.core.arrays import Floats

NAME = "example"  # A user gives this word in place of a reflectivity file.
SEA, RIVER, FIELDS, FOREST, TOWN, SHIP = -21.0, -23.0, -12.0, -10.0, -4.5, 10.0  # dB
LARGEST_FEATURE = 500  # pixels


def is_example(reflectivity: Any) -> bool:
    """Tell whether this asks for the coast. A file of the same name comes first."""
    return isinstance(reflectivity, str | Path) and str(reflectivity) == NAME and not Path(NAME).is_file()


def coast(shape: tuple[int, int], seed: int) -> Floats:
    """Return linear σ⁰. Each seed gives another coast, and a pixel stands for about 30 m."""
    random = np.random.default_rng(seed)
    rows, columns = np.indices(shape, np.float64)
    bearing = random.uniform(0, 2 * np.pi)
    inland = (rows / shape[0] - 0.5) * np.cos(bearing) + (columns / shape[1] - 0.5) * np.sin(bearing)
    height = 0.55 + 3.2 * inland + 0.55 * _fractal(shape, 1.9, random)

    level = _farmland(rows, columns, random)
    level[_fractal(shape, 1.3, random) + height > 1.9] = FOREST
    level += (TOWN - level + random.normal(0, 4, shape)) * _towns(rows, columns, height, random)
    mountains = np.clip(1.6 * (height - 1.1), 0, 1)
    ridges = -sum(np.abs(_fractal(shape, 2.6, random, size)) * size for size in (240, 110, 50, 24))
    slope = np.gradient(ridges * mountains, axis=1) / 13
    level += mountains * (FOREST - level) + 7 * np.tanh(slope)
    # A contour of a smooth surface winds as a river does.
    valleys = _fractal(shape, 2.3, random)
    level[np.abs(valleys) < 2.4 * (1.3 - height) * np.hypot(*np.gradient(valleys))] = RIVER

    level = np.where(height < 0, SEA + 1.5 * _fractal(shape, 1.6, random), level)
    ships = (height < -0.1) & (random.random(shape) < 1e-4)
    level[ships | np.roll(ships, 1, axis=0)] = SHIP
    return 10 ** (level / 10)


def _fractal(
    shape: tuple[int, int], smoothness: float, random: np.random.Generator, size: int = LARGEST_FEATURE
) -> Floats:
    """Return noise of unit variance, whose amplitude falls as this power of the frequency beyond 1/`size`."""
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    spectrum = np.fft.rfft2(random.standard_normal(shape)) / np.hypot(frequency, 1 / size) ** smoothness
    noise = np.fft.irfft2(spectrum, shape)
    return (noise - noise.mean()) / noise.std()


def _farmland(rows: Floats, columns: Floats, random: np.random.Generator) -> Floats:
    """Return σ⁰ in dB of rectangular fields. They lie in districts, each with its own direction."""
    district = np.digitize(_fractal((len(rows), rows.shape[1]), 3.0, random), [-0.9, -0.2, 0.5, 1.1])
    angle = random.uniform(0, np.pi, 5)[district]
    strip = ((rows * np.cos(angle) + columns * np.sin(angle)) // 15).astype(int) % 64
    field = ((columns * np.cos(angle) - rows * np.sin(angle)) // random.uniform(9, 26, 64)[strip]).astype(int) % 64
    return FIELDS + random.uniform(-4, 3.5, (5, 64, 64))[district, strip, field]


def _towns(rows: Floats, columns: Floats, height: Floats, random: np.random.Generator) -> Floats:
    """Return 1 on the blocks of towns near the shore, and 0 on their streets and everywhere else."""
    density = np.zeros(height.shape)
    for centre in np.argsort(np.abs(height - 0.15).ravel()[::997])[: 2 + height.size // 300_000] * 997:
        distance = np.hypot(rows - rows.flat[centre], columns - columns.flat[centre])
        density = np.maximum(density, 1 - distance / random.uniform(40, 110))
    streets = ((0.9 * rows + 0.44 * columns) % 9 < 1) | ((0.9 * columns - 0.44 * rows) % 7 < 1)
    return ((density > 0.35 + 0.2 * _fractal((len(rows), rows.shape[1]), 1.0, random)) & (density > 0) & ~streets) * 1.0
