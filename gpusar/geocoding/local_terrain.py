"""Reads the part of a digital elevation model (DEM) that lies under an image, for focusing onto the terrain."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusar.core.arrays import Floats
from gpusar.core.ground import Ground, HeightGrid, LocalFrame
from gpusar.core.layers import Kind, Layer, Layers, reader_of
from gpusar.files.inputs import first_bytes, reading
from gpusar.geocoding.dem import fill_voids
from gpusar.geocoding.geoid import geoid_heights
from gpusar.geocoding.rasters import VOID_CODES, open_heights
from gpusar.runtime.errors import InputError, naming_file, optional_module
from gpusar.runtime.machine import require_memory

MARGIN = 3  # pixels of the DEM
_HEIGHT = {"height": Layer(Kind.VALUE)}
# A locator takes local points, and gives their row and column in the heights, and their height over the DEM's datum.
Locator = Callable[[Floats], tuple[Floats, Floats]]


def with_terrain(
    ground: Ground, outline: Floats, notes: list[str], files: list[Path], *, is_generous: bool = False
) -> Ground:
    """Read the ground's DEM, if it has one, under these local points `(n, 3)`. Append to `notes` and `files`.

    An outline that `is_generous` reaches beyond the image, so the DEM need not cover all of it.
    """
    from scipy.ndimage import map_coordinates

    if ground.dem is None or ground.terrain:
        return ground
    with naming_file(ground.dem):
        if ground.frame:
            window, locate, posting = _georeferenced(ground, ground.frame, outline, notes, files)
        else:
            window, locate, posting = _in_the_frame(ground.dem, outline, notes)
        if not np.isfinite(window["height"]).any():
            raise InputError("it has only voids under the image; give one that covers the image")
        heights, voids = fill_voids(window)
    if share := np.count_nonzero(voids) / voids.size:
        notes.append(f"filled the voids in {share:.1%} of the DEM under the image")
    places = locate(outline)[0]
    if (outside := ((places < -0.5) | (places > np.subtract(heights.shape, 0.5))).any(axis=1)).mean() > is_generous / 2:
        notes.append(
            f"the DEM leaves about {outside.mean():.0%} of the area uncovered; its edge's heights are used there"
        )

    def clearance(points: Floats) -> Floats:
        pixels, above_datum = locate(points)
        return above_datum - map_coordinates(heights, np.moveaxis(pixels, -1, 0), np.float64, order=1, mode="nearest")

    steepest = np.hypot(*(np.abs(np.diff(heights, axis=axis)).max(initial=0) for axis in (0, 1))) / posting
    return replace(ground, terrain=HeightGrid(clearance, float(steepest), float(np.ptp(heights))))


def _georeferenced(
    ground: Ground, frame: LocalFrame, outline: Floats, notes: list[str], files: list[Path]
) -> tuple[Layers, Locator, float]:
    assert ground.dem is not None
    fixed = frame.to_fixed(outline)
    with open_heights(ground.dem, frame.ellipsoid, fixed.mean(axis=0)) as raster:
        notes += raster.notes
        files += raster.headers
        geoid_at = geoid_heights(ground.geoid, raster.crs, frame.ellipsoid, fixed, notes, files)
        rows, columns = raster.window(fixed, MARGIN)
        window = _loaded(len(rows), len(columns), lambda: raster.as_layers(rows, columns)["height"])
        locator, posting = raster.locator, float(raster.postings.min())

    def locate(points: Floats) -> tuple[Floats, Floats]:
        fixed = frame.to_fixed(points)
        return locator(fixed) - [rows.start, columns.start], frame.ellipsoid.to_geodetic(fixed)[2] - geoid_at(fixed)

    return window, locate, posting


def _in_the_frame(path: Path, outline: Floats, notes: list[str]) -> tuple[Layers, Locator, float]:
    """Read a raster whose own coordinates are the frame's x and y, and whose values are z."""
    rasterio = optional_module("rasterio", "maps", "reading a DEM")
    first_bytes(path, 1)
    with reading(path, "a raster of heights"), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.absolute()) as file:
            if file.transform.is_identity or (file.crs and file.crs.is_geographic):
                raise InputError(
                    "its coordinates are not the track's x and y in m; give a raster that has those, "
                    "or place the track on Earth with origin = [latitude, longitude, height]"
                )
            inverse, posting = np.reshape(tuple(~file.transform), (3, 3))[1::-1], min(file.res)
            pixels = outline[:, :2] @ inverse[:, :2].T + inverse[:, 2]
            first = np.maximum(np.floor(pixels.min(axis=0)) - MARGIN, 0).astype(int)
            stop = np.minimum(np.ceil(pixels.max(axis=0)) + MARGIN, file.shape).astype(int)
            if (stop <= first).any():
                spans = " ".join(f"{each:.8g}" for each in file.bounds)
                raise InputError(
                    f"it spans {spans} in the track's frame, which misses the image; give one that covers it"
                )

            def read() -> Floats:
                stored = file.read(1, window=tuple(zip(first, stop, strict=True)), masked=True)
                heights = stored.data * np.float64(file.scales[0]) + file.offsets[0]
                return np.where(np.ma.getmaskarray(stored) | np.isin(stored.data, VOID_CODES), np.nan, heights)

            window = _loaded(int(stop[0] - first[0]), int(stop[1] - first[1]), read)
    notes.append(f"took the coordinates of {path.name} as the track's x and y, and its values as z")
    return (
        window,
        lambda points: (points[..., :2] @ inverse[:, :2].T + inverse[:, 2] - 0.5 - first, points[..., 2]),
        posting,
    )


def _loaded(rows: int, columns: int, read: Callable[[], Floats]) -> Layers:
    require_memory(32 * rows * columns, "the DEM under the image", "give a coarser one")
    return Layers(_HEIGHT, (rows, columns), reader_of({"height": read()}, _HEIGHT))
