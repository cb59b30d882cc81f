"""Detection: the power of an image, averaged over cells, and the equivalent number of looks (ENL) of a cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpusar.backends import cpu_backend
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import Flags, namespace, release
from gpusar.core.averaging import in_cells, multilooked_shape
from gpusar.core.ground_image import GroundImage
from gpusar.core.lattices import Looks, RadarGrid
from gpusar.core.layers import UNCALIBRATED, Kind, Layer, Layers, Planes, Reader, channel_names
from gpusar.core.slc import Slc
from gpusar.core.window import Band

POWER = "power"  # the name of the quantity before calibration


def image_layers(
    image: Slc | GroundImage, layers: Mapping[str, Layer], looks: Looks, read: Reader, /, **attributes: Any
) -> Layers:
    """Return layers with one pixel for each cell of `looks` pixels of the image."""
    shape = multilooked_shape(image.grid.shape, looks)
    return Layers(
        layers=layers,
        shape=shape,
        read=read,
        lattice=(RadarGrid.of(image.grid) if isinstance(image, Slc) else image.grid).looked(looks),
        scenes=[replace(image, data=None)] if isinstance(image, Slc) else [],
        attributes=attributes,
        notes=image.notes,
        files=image.files,
    )


def complex_layers(image: Slc | GroundImage, *, blank_gaps: bool = True) -> Layers:
    """Return the complex pixels, as one layer for each channel. By default, those in the image's gaps are NaN."""
    layers = dict.fromkeys(channel_names("slc", image.channels), Layer(Kind.AMPLITUDE))

    def read(rows: slice, columns: slice) -> Planes:
        pixels = image.window(rows, columns)
        if blank_gaps and isinstance(image, Slc) and (missing := image.missing(rows, columns)) is not None:
            pixels[:, missing] = Kind.AMPLITUDE.blank
        return dict(zip(layers, pixels, strict=True))

    return image_layers(image, layers, (1, 1), read)


def detected_layers(layer_set: Layers) -> Layers:
    """Replace each layer of complex amplitudes by its power."""
    powers = {name: POWER + name.removeprefix("slc") for name in layer_set.of_kind(Kind.AMPLITUDE)}
    if not powers:
        return layer_set
    layers = {
        powers.get(name, name): replace(layer, kind=Kind.POWER) if name in powers else layer
        for name, layer in layer_set.layers.items()
    }
    return layer_set.mapped(
        layers, lambda planes: planes | {new: np.abs(planes[old]) ** 2 for old, new in powers.items()}
    )


def detected(image: Slc, looks: Looks = (1, 1), backend: Backend | None = None) -> Layers:
    """Return the mean power of each cell. Cells that are not fully focused are blank."""
    power = unmasked_power(image, looks, backend)
    return focused_layers(image, power.layers, looks, power.read, quantity=POWER, calibrated=False)


def power_layers(image: Slc | GroundImage) -> dict[str, Layer]:
    return dict.fromkeys(channel_names(POWER, image.channels), Layer(Kind.POWER, UNCALIBRATED))


def unmasked_power(image: Slc | GroundImage, looks: Looks, backend: Backend | None = None) -> Layers:
    """Return the mean power of each cell, whether it is fully focused or not. The planes are read onto the backend."""
    names, own = power_layers(image), backend or cpu_backend()

    def reduce(rows: slice, columns: slice) -> Planes:
        window = image.data[:, rows, columns]
        planes = {name: own.detect(own.upload(pixels), looks) for name, pixels in zip(names, window, strict=True)}
        release(window)
        return planes

    return image_layers(image, names, looks, in_cells(reduce, looks, pixels=4 * own.strip_samples))


def focused_layers(image: Slc, layers: Mapping[str, Layer], looks: Looks, read: Reader, **attributes: Any) -> Layers:
    """Return `image_layers` with their ENL. Partly focused cells are blank, because their power is too low."""
    attributes = {"looks": list(looks), "equivalent_looks": equivalent_looks(image, looks), **attributes}
    layer_set = image_layers(image, layers, looks, read, **attributes)
    focused = FocusedCells(image, looks)
    if not focused.any:
        layer_set = layer_set.noted(
            "none of it is fully focused, so its power is too low, and not by the same amount everywhere"
        )

    def read_focused(rows: slice, columns: slice) -> Planes:
        planes = read(rows, columns)
        if (missing := (focused.missing if focused.any else focused.gaps)(rows, columns)) is not None:
            for name, plane in planes.items():
                xp, blank = namespace(plane), plane.dtype.type(layers[name].kind.blank)
                planes[name] = xp.where(xp.asarray(missing), blank, plane)
        return planes

    return replace(layer_set, read=read_focused)


class FocusedCells:
    """The cells of an image in which every pixel is fully focused from valid echoes."""

    def __init__(self, image: Slc, looks: Looks) -> None:
        width, columns = image.grid.samples // looks[1] * looks[1], image.columns
        self._first = -(-columns.first_valid_line[:width].reshape(-1, looks[1]).max(axis=1) // looks[0])
        self._stop = columns.stop_valid_line[:width].reshape(-1, looks[1]).min(axis=1) // looks[0]
        self.any = bool((self._stop > self._first).any())
        self._image, self._looks = image, looks

    def gaps(self, rows: slice, columns: slice) -> Flags | None:
        """Flag the cells of a window that touch a gap. Return None if there are none."""
        down, across = self._looks
        lines, samples = (
            slice(rows.start * down, rows.stop * down),
            slice(columns.start * across, columns.stop * across),
        )
        if (gaps := self._image.missing(lines, samples)) is None:
            return None
        return np.asarray(gaps.reshape(len(gaps) // down, down, -1, across).any(axis=(1, 3)))

    def missing(self, rows: slice, columns: slice) -> Flags | None:
        """Flag the cells of a window that are not fully focused. Return None if there are none."""
        first = self._first[columns]
        stop = self._stop[columns]
        gaps = self.gaps(rows, columns)
        if first.max() <= rows.start and stop.min() >= rows.stop:
            return gaps
        lines = np.arange(rows.start, rows.stop)[:, None]
        return (lines < first) | (lines >= stop) | (False if gaps is None else gaps)


def equivalent_looks(image: Slc, looks: Looks) -> float:
    """Return the ENL of a cell. It is below the number of pixels, because neighbouring pixels are correlated."""
    processing = image.processing
    down = enl_of_mean(processing.azimuth_band, image.grid.prf, looks[0])
    return down * enl_of_mean(processing.range_band, image.grid.sampling_rate, looks[1])


def enl_of_mean(band: Band, rate: float, count: int) -> float:
    """Return the ENL of the mean power of `count` neighbours, for speckle in this band sampled at this rate."""
    frequency, amplitude = band.spectrum(256)
    lags = np.arange(1, min(count, 128 * rate / band.width, 4096))
    correlation = np.cos(2 * np.pi * np.outer(lags, frequency) / rate) @ amplitude**2 / (amplitude**2).sum()
    return float(count / (1 + 2 * ((1 - lags / count) * correlation**2).sum()))
