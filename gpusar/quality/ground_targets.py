"""Finds the point targets of an image on the ground, and measures their impulse responses."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize

from gpusar.core.arrays import Complexes, Floats
from gpusar.core.ground_image import GroundImage
from gpusar.core.layers import in_memory
from gpusar.core.lobes import CELLS, ideal_cut
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.files.spreadsheet import read_sheet
from gpusar.quality.ground_axes import GroundAxes
from gpusar.quality.response import PICTURE_CELLS, Cut, Response
from gpusar.radiometry.detection import unmasked_power
from gpusar.runtime.errors import InputError, logged, naming_file, whole

LEAST_CONTRAST, SIDELOBE_MARGIN = 100.0, 10.0  # A peak stands this far above its surroundings, and any sidelobe.
CHIP_CELLS, LARGEST_CHIP = 24, 512  # on each side of the peak, in resolution cells and in pixels
SEARCH_CELLS, MOST_CANDIDATES = 4, 500


class GroundChip:
    """The pixels around a target, which can be interpolated because their carrier has been removed."""

    def __init__(self, image: GroundImage, channel: int, x: float, y: float) -> None:
        grid, self.axes = image.grid, GroundAxes(image, x, y)
        self._spacing = np.array([grid.x.step, grid.y.step])
        halves = np.clip(CHIP_CELLS * np.abs(self.axes.steps).max(axis=0) / np.abs(self._spacing), 8, LARGEST_CHIP)
        runs = [
            np.arange(
                max(round(float(axis.index_of(at)) - half), 0),
                min(round(float(axis.index_of(at)) + half) + 1, axis.count),
            )
            for axis, at, half in zip((grid.x, grid.y), (x, y), halves, strict=True)
        ]
        self._x, self._y = grid.x.at(runs[0]), grid.y.at(runs[1])
        self._centre, self._pulse = (
            np.array([x, y]),
            image.collection.aperture_of(grid.between_nodes(image.collection.dwells, x, y), 3)[1:2],
        )
        self._turns_per_metre = 2 * image.collection.carrier / SPEED_OF_LIGHT
        pixels = image.window(
            slice(runs[1][0], runs[1][-1] + 1), slice(runs[0][0], runs[0][-1] + 1), slice(channel, channel + 1)
        )[0]
        self.pixels = pixels * self._carrier(np.stack(np.meshgrid(self._x, self._y), axis=-1)).conj()

    @property
    def is_aliased(self) -> bool:
        return bool((np.ptp(self.axes.outline, axis=(0, 1)) * np.abs(self._spacing) > 1.02).any())

    def _carrier(self, places: Floats) -> Complexes:
        """Return the phase of the middle pulse, which follows the curve of its wavefront. It is none for a wide arc."""
        if not self.axes.is_sector:
            middle = (self.axes.outline.max(axis=(0, 1)) + self.axes.outline.min(axis=(0, 1))) / 2
            return np.exp(2j * np.pi * (places - self._centre) @ middle)
        ranges = self._pulse.paths(self.axes.point + (places - self._centre) @ self.axes.tangents).range[..., 0]
        return np.exp(2j * np.pi * self._turns_per_metre * ranges)

    def at(self, places: Floats) -> Complexes:
        """Interpolate the image at places `(..., x and y)`."""
        across, down = (
            np.sinc((places[..., n, None] - own) / self._spacing[n]) for n, own in enumerate((self._x, self._y))
        )
        return ((down @ self.pixels) * across).sum(axis=-1) * self._carrier(places)

    def peak(self, reach: float) -> Floats:
        """Return the place of the highest peak within so many cells of the centre."""
        places = np.stack(np.meshgrid(self._x, self._y), axis=-1)
        is_near = (
            np.abs(places - self._centre) <= np.maximum(reach * self.axes.cells.max(), np.abs(self._spacing))
        ).all(axis=-1)
        start = places.reshape(-1, 2)[np.argmax(np.abs(self.pixels) * is_near)]
        simplex = np.vstack([start, start + np.diag(self._spacing) / 2])
        options = {"initial_simplex": simplex, "xatol": 1e-4 * self.axes.cells.min(), "fatol": math.inf}
        return optimize.minimize(lambda place: -abs(self.at(place)), start, method="Nelder-Mead", options=options).x


def measure_ground_points(
    image: GroundImage, positions: Iterable[Sequence[float]] | None = None, *, count: int = 10, channel: int | str = 0
) -> list[Response]:
    """Measure the targets at these x and y. Without positions, find up to `count`, brightest first."""
    index = image.channel_index(channel)
    if (centre := GroundChip(image, index, *image.grid.centre)).is_aliased:
        finest = 1 / np.ptp(centre.axes.outline, axis=(0, 1))
        logged(
            [
                f"its pixels are too coarse for exact figures; "
                f"focus it with steps under {finest[0]:.2g} m and {finest[1]:.2g} m"
            ]
        )
    if not centre.axes.is_sector:
        logged(["its aperture is so wide that the cuts run along x and y, and theory is only a rough guide"])
    if positions is not None:
        return [_measure(image, index, float(x), float(y), is_true=True) for x, y in positions]
    found = (
        _measure(image, index, *place)
        for place in _bright_points(image, index, whole("count", count, 1, 1000), centre.axes)
    )
    return sorted(found, key=lambda response: -response.peak_db)


def read_places(path: Path) -> Floats:
    with naming_file(path):
        return read_sheet(path, "a table of x and y").columns({"x": "m", "y": "m"}, {"x": ["east"], "y": ["north"]})


def _bright_points(image: GroundImage, channel: int, count: int, axes: GroundAxes) -> list[Floats]:
    grid, sizes = image.grid, np.abs(axes.steps).max(axis=0)[::-1]
    looks = np.clip(np.ceil(2 * sizes / np.abs([grid.y.step, grid.x.step])), 1, grid.shape).astype(int)
    (power,) = in_memory(unmasked_power(image.select_channels(channel), (int(looks[0]), int(looks[1])))).values()
    tops = np.argwhere((power == ndimage.maximum_filter(power, 3)) & (power > 1e-5 * power.max()))
    found: list[tuple[Floats, float]] = []
    for top in tops[np.argsort(-power[tuple(tops.T)], kind="stable")][:MOST_CANDIDATES]:
        near, around = (
            [
                slice(max(at * size - reach * size, 0), (at + reach + 1) * size)
                for at, size in zip(top, looks, strict=True)
            ]
            for reach in (1, 10)
        )
        part = np.abs(image.window(near[0], near[1], channels := slice(channel, channel + 1))[0])
        row, column = np.unravel_index(part.argmax(), part.shape)
        place, peak = (
            np.array([grid.x.at(near[1].start + column), grid.y.at(near[0].start + row)]),
            float(part.max()) ** 2,
        )
        mean = float(np.median(np.abs(image.window(around[0], around[1], channels)))) ** 2 / math.log(2)
        # An unweighted target's sidelobes fall with the square of the distance, along each of its two axes.
        cells = (np.abs(np.linalg.solve(axes.steps.T, place - other)) for other, _ in found)
        sidelobes = sum(
            level / np.prod(np.maximum(np.pi * (each - 2), 1)) ** 2
            for each, (_, level) in zip(cells, found, strict=True)
        )
        if peak > LEAST_CONTRAST * mean and peak > SIDELOBE_MARGIN * sidelobes:
            found.append((place, peak))
        if len(found) == count:
            break
    return [place for place, _ in found]


def _measure(image: GroundImage, channel: int, x: float, y: float, *, is_true: bool = False) -> Response:
    grid, collection = image.grid, image.collection
    if not all(-0.5 <= axis.index_of(at) <= axis.count - 0.5 for axis, at in ((grid.x, x), (grid.y, y))):
        raise InputError(f"the target at x = {x:g}, y = {y:g} is outside the grid {grid}; leave it out")
    chip = GroundChip(image, channel, x, y)
    if not chip.pixels.any():
        raise InputError(f"the image is empty around x = {x:g}, y = {y:g}; check the position and the channel")
    place, axes = chip.peak(SEARCH_CELLS if is_true else 1), chip.axes
    peak, line, sample = complex(chip.at(place)), float(grid.y.index_of(place[1])), float(grid.x.index_of(place[0]))

    def power(in_range: Floats | float, in_azimuth: Floats | float) -> Floats:
        return (
            np.abs(chip.at(place + np.stack(np.broadcast_arrays(in_range, in_azimuth), axis=-1) @ axes.steps) / peak)
            ** 2
        )

    known = {}
    if is_true:
        errors = {"line_error": line - float(grid.y.index_of(y)), "sample_error": sample - float(grid.x.index_of(x))}
        known = errors | {"own_phase_deg": float(np.angle(chip.at(np.array([x, y])), deg=True))}
    dwell, reach = grid.between_nodes(collection.dwells, x, y), 10 * np.abs(axes.steps).max(axis=0)
    time = (
        np.nan if collection.time is None else np.interp(dwell.mean(), np.arange(collection.time.size), collection.time)
    )
    ends = [
        axis.index_of(at + np.array([-side, side])) / (axis.count - 1 or 1)
        for axis, at, side in zip((grid.x, grid.y), place, reach, strict=True)
    ]
    return Response(
        line=line,
        sample=sample,
        azimuth_time=float(time),
        slant_range=float(collection.aperture_of(dwell, 3).paths(axes.point).range[1]),
        peak_db=float(20 * np.log10(abs(peak))),
        phase_deg=float(np.angle(peak, deg=True)),
        fully_focused=bool(np.min(ends) >= 0 and np.max(ends) <= 1),
        range=Cut.of(power(CELLS, 0.0), ideal_cut(collection.range_band), float(axes.cells[0])),
        azimuth=Cut.of(power(0.0, CELLS), ideal_cut(collection.azimuth_band), float(axes.cells[1])),
        picture=power(PICTURE_CELLS, PICTURE_CELLS[:, None]),
        x=float(place[0]),
        y=float(place[1]),
        **known,
    )
