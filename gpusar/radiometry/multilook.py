"""Multilooking: chooses the looks, averages them, and keeps track of the equivalent number of looks (ENL)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpusar.backends import cpu_backend
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import to_host
from gpusar.core.averaging import averaged
from gpusar.core.ground_grid import GroundGrid
from gpusar.core.lattices import Looks, RadarGrid
from gpusar.core.layers import Layers, Planes
from gpusar.core.slc import Slc
from gpusar.radiometry.detection import detected, enl_of_mean, equivalent_looks
from gpusar.radiometry.sub_bands import MOST_SUB_BANDS, sub_band_enl, sub_band_power
from gpusar.radiometry.viewing_geometry import ViewingGeometry
from gpusar.runtime.errors import InputError, whole, within

MOST_LOOKS = 4096


def multilooked(
    source: Slc | Layers,
    looks: Any,
    spacing: float | None,
    sub_bands: int | None = None,
    backend: Backend | None = None,
) -> Layers:
    """Average over cells of pixels. With `sub_bands`, first split the azimuth band into that many looks."""
    if sub_bands is not None:
        if not isinstance(source, Slc):
            raise InputError("it has lost its phase, which sub-bands need; start from the focused product")
        source = sub_band_power(source, whole("sub_bands", sub_bands, 1, MOST_SUB_BANDS))
    chosen = chosen_looks(source, looks, spacing)
    if not isinstance(source, Slc):
        return with_more_looks(source, chosen)
    power = detected(source, chosen, own := backend or cpu_backend())

    def read(rows: slice, columns: slice) -> Planes:
        with own.selected():
            return {name: to_host(plane) for name, plane in power.read(rows, columns).items()}

    return replace(power, read=read)


def with_more_looks(layer_set: Layers, looks: Looks) -> Layers:
    """Average layers further. The ENL follows from the image's bands, unless the pixels were filtered or resampled."""
    total = enl = None
    if "looks" in layer_set.attributes and "equivalent_looks" in layer_set.attributes and layer_set.scenes:
        scene = layer_set.scenes[0]
        lines, samples = np.multiply(layer_set.attributes["looks"], looks).tolist()
        total, enl = [lines, samples], equivalent_looks(scene, (lines, samples))
        if count := layer_set.attributes.get("sub_bands"):
            enl = sub_band_enl(scene, count, lines // count)
            enl *= enl_of_mean(scene.processing.range_band, scene.grid.sampling_rate, samples)
    return layer_set if looks == (1, 1) else averaged(layer_set, looks).noted(looks=total, equivalent_looks=enl)


def chosen_looks(source: Slc | Layers, looks: Any, spacing: float | None, least: int = 1) -> Looks:
    """Return `looks`, or the looks nearest to `spacing`. By default, return the fewest that make square pixels.

    The default cell holds about `least` pixels or more.
    """
    if looks is not None:
        if spacing is not None:
            raise InputError("looks and spacing both say how large a pixel is to be; give one of them")
        return checked_looks(looks)
    size = pixel_size(source)
    if size is None:
        raise InputError("it is not in the radar's coordinates, so its looks cannot be chosen; give --looks")
    if spacing is not None:
        side = checked_spacing(spacing, least=1e-4)  # A rail's pixels may be millimetres wide.
    else:
        side = max(size) * max(round(math.sqrt(least * min(size) / max(size))), 1)
    down, across = (
        int(np.clip(round(side / each), 1, most)) for each, most in zip(size, source.shape[-2:], strict=True)
    )
    return down, across


def pixel_size(source: Slc | Layers) -> tuple[float, float] | None:
    """Return the size of a pixel on the ground, down and across, in m. Return None for a map, or if it is not known."""
    if isinstance(source, Slc):
        return ViewingGeometry(source).pixel_size(RadarGrid.of(source.grid))
    if isinstance(grid := source.lattice, GroundGrid):
        return abs(grid.y.step), abs(grid.x.step)
    if isinstance(grid, RadarGrid) and source.scenes:
        return ViewingGeometry(source.scenes[0], source.attributes.get("incidence_deg")).pixel_size(grid)
    return None


def given_looks(source: Slc | Layers, looks: Any, spacing: float | None) -> Looks:
    """Return `chosen_looks`, or (1, 1) if neither looks nor spacing is given."""
    return (1, 1) if looks is None and spacing is None else chosen_looks(source, looks, spacing)


def checked_looks(looks: Any, name: str = "looks") -> Looks:
    """Return valid looks from a pair of numbers, or from one number for both axes."""
    pair = list(looks) if np.ndim(looks) == 1 else [looks] * 2
    if len(pair) != 2:
        raise InputError(f"{name} = {looks!r} is not understood; give lines and samples, as in (5, 1)")
    return whole(name, pair[0], 1, MOST_LOOKS), whole(name, pair[1], 1, MOST_LOOKS)


def checked_window(window: Any) -> Looks:
    sides = checked_looks(window, "window")
    if not sides[0] % 2 == sides[1] % 2 == 1:
        raise InputError(f"a window of {sides[0]} × {sides[1]} has no middle; give odd numbers, such as 5")
    return sides


def checked_spacing(spacing: float, least: float = 0.01) -> float:
    return within("spacing", spacing, least, 1e5, "m", "25")
