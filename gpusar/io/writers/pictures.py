"""Draws layers as a PNG: grey for power, hue for phase, and colours for values and classes."""

import math
from typing import BinaryIO

import numpy as np

from gpusar.core.arrays import AnyArray, Floats, Integers
from gpusar.core.averaging import averaged
from gpusar.core.ground_grid import GroundGrid
from gpusar.core.layers import Kind, Layer, Layers, Reporter, in_memory
from gpusar.io.product.saving import write_quicklook
from gpusar.radiometry.multilook import pixel_size
from gpusar.radiometry.quicklook import LONGEST_SIDE, grey_levels

WHITE_QUANTILE = 0.95  # the quantile of amplitude that is full brightness, in a picture of three powers
STRETCH_QUANTILES = 0.01, 0.99  # the quantiles that span the colour scale, for a layer that has no limits of its own


def write_picture(file: BinaryIO, layer_set: Layers, progress: Reporter = None, *, alone: bool = False) -> None:
    """Draw the three layers that the attribute `rgb` names, or else the total power, or else the first layer."""
    first, names = next(iter(layer_set.layers.values())), layer_set.attributes.get("rgb", ())
    if not (in_colour := len(names) == 3 and set(names) <= set(layer_set.names)):
        names = layer_set.of_kind(Kind.POWER) if first.kind == Kind.POWER else layer_set.names[:1]
    pixel = np.array(pixel_size(layer_set) or (1.0, 1.0))
    side = max(*pixel, *(pixel * layer_set.shape / LONGEST_SIDE))
    down, across = (min(math.ceil(side / each - 0.3), size) for each, size in zip(pixel, layer_set.shape, strict=True))
    planes = np.array(list(in_memory(averaged(layer_set.select(*names), (down, across)), progress).values()))
    if isinstance(layer_set.lattice, GroundGrid):
        planes = planes[:, *layer_set.lattice.upright]
    if in_colour:
        colours = _rgb_composite(planes, [layer_set.layers[name] for name in names])
        legend = "in red, green and blue"
    else:
        colours, legend = _coloured(planes.sum(axis=0) if first.kind == Kind.POWER else planes[0], first)
    if not (known := np.isfinite(planes).all(axis=0)).all():
        colours = np.dstack([colours, 255 * known.astype(np.uint8)])
    rows, columns = np.maximum(np.rint(pixel * layer_set.shape / side), 1).astype(int).tolist()
    caveat = "; uncalibrated" * (layer_set.attributes.get("calibrated") is False)
    write_quicklook(
        file, colours, {"Description": f"{', '.join(names)} {legend}{caveat}"}, (columns, rows), alone=alone
    )


def _rgb_composite(planes: Floats, layers: list[Layer]) -> Integers:
    if all(layer.kind == Kind.POWER for layer in layers):
        # Powers share one scale, so that the colour shows which is strongest.
        amplitudes = np.sqrt(np.nan_to_num(planes).clip(0))
        white = np.quantile(lit, WHITE_QUANTILE) if (lit := amplitudes[amplitudes > 0]).size else 1.0
        return (255 * np.minimum(np.moveaxis(amplitudes, 0, 2) / white, 1)).astype(np.uint8)
    return np.dstack([255 * _stretched(*each)[0] for each in zip(planes, layers, strict=True)]).round().astype(np.uint8)


def _coloured(plane: AnyArray, layer: Layer) -> tuple[Integers, str]:
    """Return the colours of one layer, and the words that explain them in the caption."""
    if layer.kind in (Kind.POWER, Kind.DECIBELS):
        return grey_levels(np.nan_to_num(plane if layer.kind == Kind.POWER else 10 ** (plane / 10))), "in decibels"
    from matplotlib import colormaps

    if layer.kind.dtype.kind == "u":
        palette = np.vstack([[0, 0, 0], colormaps["tab20"](np.r_[0:20:2, 1:20:2], bytes=True)[:, :3]])
        return palette.astype(np.uint8)[np.where(plane, (plane - 1) % 20 + 1, 0)], "by class; black is none"
    if layer.kind.dtype.kind == "c":
        hues = colormaps["hsv"](np.nan_to_num(np.angle(plane)) / (2 * np.pi) + 0.5)[..., :3]
        light = 64 + 0.75 * grey_levels(np.nan_to_num(np.abs(plane)))
        return (hues * light[..., None]).astype(np.uint8), "with its phase as hue, from −π to π"
    levels, (low, high) = _stretched(plane, layer)
    scale = colormaps["twilight" if layer.kind == Kind.ANGLE else "viridis"]
    return scale(levels, bytes=True)[..., :3], f"from {low:.4g} to {high:.4g} {layer.unit}".strip()


def _stretched(plane: Floats, layer: Layer) -> tuple[Floats, tuple[float, float]]:
    """Scale a layer linearly to between 0 and 1. Also returns the values that 0 and 1 stand for."""
    known = plane[np.isfinite(plane)]
    low, high = layer.limits or (np.quantile(known, STRETCH_QUANTILES) if known.size else (0.0, 1.0))
    return np.nan_to_num((plane - low) / ((high - low) or 1)).clip(0, 1), (float(low), float(high))
