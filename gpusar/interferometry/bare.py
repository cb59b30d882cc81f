"""Wraps a complex array that has no metadata as an SLC whose axes count pixels."""

from pathlib import Path

import numpy as np

from gpusar.core.arrays import AnyArray, Complexes, ComputedPixels
from gpusar.core.echoes import checked_shape
from gpusar.core.geometry import Geometry
from gpusar.core.radar import Radar
from gpusar.core.slc import IMPORTED, Columns, Grid, Processing, Slc
from gpusar.core.window import Band, Window
from gpusar.files.inputs import reading
from gpusar.runtime.errors import InputError
from gpusar.runtime.version import VERSION

BAND_SHARE = 0.85  # the share of the spectrum that the signal is assumed to fill, on each axis
# These placeholders only supply the sampling rates.
_RADAR = Radar(carrier_frequency=1e10, sampling_rate=1e7, chirp_rate=BAND_SHARE * 1e12, pulse_duration=1e-5, prf=1e3)
_GEOMETRY = Geometry(near_range=1e3, velocity=1e4 / 6, doppler_centroid=0.0)


def slc_from_array(source: AnyArray | Path) -> Slc:
    path = source if isinstance(source, Path) else None
    with reading(path, "a .npy array"):
        array: AnyArray = np.load(path, mmap_mode="r", allow_pickle=False) if path else source
        array = array[0] if array.ndim == 3 and len(array) == 1 else array  # An exported image has a channel axis.
        if array.dtype.kind != "c" or array.ndim != 2:
            raise InputError(f"it holds {array.dtype} of shape {array.shape}; give complex pixels, (line, sample)")
        _, lines, samples = shape = checked_shape((1, *array.shape))

    def read(_: slice, rows: slice, columns: slice) -> Complexes:
        return np.nan_to_num(array[None, rows, columns].astype(np.complex64), posinf=0, neginf=0)

    middle = read(slice(1), slice(max(lines // 2 - 128, 0), lines // 2 + 128), slice(0, samples))[0].astype(complex)
    centroid = np.angle(np.vdot(middle[:-1], middle[1:])) / (2 * np.pi) * _RADAR.prf
    columns = Columns(
        first_valid_line=np.zeros(samples, int),
        stop_valid_line=np.full(samples, lines),
        doppler_centroid=np.full(samples, centroid),
        effective_velocity=np.full(samples, 1e9),
    )
    grid = Grid(
        first_line=0,
        first_sample=0,
        lines=lines,
        samples=samples,
        prf=_RADAR.prf,
        near_range=_GEOMETRY.near_range,
        range_spacing=_RADAR.range_spacing,
    )
    processing = Processing(
        algorithm=IMPORTED,
        backend="none",
        extent="valid",
        range_band=Band(BAND_SHARE * _RADAR.sampling_rate, Window("none")),
        azimuth_band=Band(BAND_SHARE * _RADAR.prf, Window("none")),
        phase_error_deg=np.nan,
        version=VERSION,
    )
    return Slc(
        data=ComputedPixels(shape, read),
        grid=grid,
        columns=columns,
        radar=_RADAR,
        geometry=_GEOMETRY,
        processing=processing,
        channels=("0",),
        start_time=None,
        notes=(),
        files=() if path is None else (path.absolute(),),
    )
