"""Lays out an image on the ground as a SICD, whose grid is of the type PLANE.

SICD's rows must run away from the radar, and row × column must point up. So the image's axes may be exchanged and
reversed. SICD also wants the spectrum at the scene centre point (SCP) to lie about zero, so the carrier is removed.
"""

import math
from datetime import timedelta

import numpy as np
from numpy.polynomial import polynomial

from gpusar.backends.fourier import phasors
from gpusar.core.arrays import Complexes, Floats
from gpusar.core.ellipsoid import WGS84
from gpusar.core.ground_image import GroundImage
from gpusar.io.writers.georeferencing import known_epoch
from gpusar.io.writers.sicd_parts import (
    LEAST_OVERSAMPLING,
    MOST_OVERSAMPLING,
    SicdContent,
    collector_name,
    direction_parameters,
    fitted_path,
    fitted_surface,
)
from gpusar.runtime.errors import InputError

NODES, DEGREES = 9, (4, 4)
MOST_UNEVENNESS = 0.5  # pixels, by which the surface may depart from a plane
WIDEST_APERTURE = math.radians(90)
_MODES = "SPOTLIGHT", "STRIPMAP", "DYNAMIC STRIPMAP"
_OTHER_FORMATS = "write .tif or .img"


class PlaneSicd:
    def __init__(self, image: GroundImage, notes: list[str]) -> None:
        grid, self._image = image.grid, image
        if grid.frame is None or grid.frame.ellipsoid != WGS84:
            raise InputError(
                f"it has no place on Earth, which a SICD needs; focus it with an origin, or {_OTHER_FORMATS}"
            )
        if image.collection.time is None:
            raise InputError(
                f"its pulses have no times, which a SICD needs; focus it with --set prf=HZ, or {_OTHER_FORMATS}"
            )
        if min(grid.shape) < 4:
            raise InputError(f"it is too small for a SICD; focus a larger grid, or {_OTHER_FORMATS}")
        self._frame, centre = grid.frame, np.array(grid.centre)
        self._origin, tangents = self._plane(centre)
        outline = image.spectrum_at(*centre)
        middle = outline[:, outline.shape[1] // 2].mean(axis=0)
        if np.ptp(np.unwrap(np.arctan2(*(tangents @ outline[1].T)[::-1]))) > WIDEST_APERTURE:
            raise InputError(
                f"its aperture is too wide to have a centre, as a SICD must; focus fewer --lines, or {_OTHER_FORMATS}"
            )

        # SICD's rows follow the image's x (0) or y (1), whichever is nearer to the line of sight.
        self._axes = np.argsort(-np.abs(tangents @ middle))
        lengths, steps = np.linalg.norm(tangents, axis=1)[self._axes], np.array([grid.x.step, grid.y.step])[self._axes]
        units = tangents[self._axes] / lengths[:, None]
        signs = np.sign([units[0] @ middle, (units[0] @ middle) * np.cross(*units)[2]])
        self._units, self._signs = units * signs[:, None], signs / lengths  # The latter is m of the image for each m.
        self._widths = np.maximum(np.ptp(outline @ self._units.T, axis=(0, 1)), 1e-9)
        self._strides = self._kept(np.abs(steps) * lengths, notes)
        self._spacings = np.abs(steps) * lengths * self._strides
        self._indices, scp = [], []
        for axis, stride, direction in zip(self._axes, self._strides, signs * np.sign(steps), strict=True):
            count = grid.shape[1 - axis]
            self._indices.append(np.arange(count // 2 % stride, count, stride)[:: int(direction)])
            scp.append(int(np.flatnonzero(self._indices[-1] == count // 2)[0]))
        self._scp, self.shape = (scp[0], scp[1]), (self._indices[0].size, self._indices[1].size)
        self._carrier = self._units @ middle
        self.content = self._content(notes)

    def columns(self, channel: int, run: slice) -> Complexes:
        """Return some of SICD's columns, as `(column, row)`."""
        wanted = self._indices[0], self._indices[1][run]
        x, y = (wanted[index] for index in np.argsort(self._axes))
        pixels = self._image.window(
            slice(y.min(), y.max() + 1), slice(x.min(), x.max() + 1), slice(channel, channel + 1)
        )[0]
        pixels = pixels[np.ix_(y - y.min(), x - x.min())]
        rows, columns = (phasors(-self._carrier[axis] * self._metres(axis)) for axis in (0, 1))
        return (pixels.T if self._axes[0] else pixels) * rows * columns[run, None]

    def _metres(self, axis: int) -> Floats:
        return (np.arange(self.shape[axis]) - self._scp[axis]) * self._spacings[axis]

    def _plane(self, centre: Floats) -> tuple[Floats, Floats]:
        """Return the point of the middle pixel, and the plane's vectors for each m of x and of y."""
        grid = self._image.grid
        assert grid.nodes is not None
        nodes = grid.nodes.reshape(-1, 5)
        terms = np.column_stack([np.ones(len(nodes)), nodes[:, :2] - centre])
        fit = np.linalg.lstsq(terms, nodes[:, 2:])[0]
        uneven = float(np.abs(terms @ fit - nodes[:, 2:]).max())
        if self._image.processing.surface == "DEM" or uneven > MOST_UNEVENNESS * max(
            abs(grid.x.step), abs(grid.y.step)
        ):
            raise InputError(
                f"its surface is no plane, as a SICD's must be; focus a smaller grid without a DEM, or {_OTHER_FORMATS}"
            )
        return fit[0], fit[1:]

    def _kept(self, spacings: Floats, notes: list[str]) -> np.ndarray:
        """Return one in how many pixels is kept along each of SICD's axes."""
        ratios, names = 1 / (spacings * self._widths), ["xy"[axis] for axis in self._axes]
        for name, ratio, width in zip(names, ratios, self._widths, strict=True):
            wanted = f"SICD wants 1.1 to 2.2 pixels per resolution cell, and its {name} has {ratio:.2f}"
            if ratio < LEAST_OVERSAMPLING:
                raise InputError(f"{wanted}; focus it with steps of at most {0.85 / width:.2g} m in {name}")
            if ratio > MOST_OVERSAMPLING:
                notes.append(f"{wanted}; kept one pixel in {math.ceil(ratio / MOST_OVERSAMPLING)}")
        return np.ceil(ratios / MOST_OVERSAMPLING).astype(int)

    def _content(self, notes: list[str]) -> SicdContent:
        image, collection, frame = self._image, self._image.collection, self._frame
        assert collection.time is not None
        start = math.floor(1e3 * collection.time[0]) / 1e3
        times, positions = collection.time - start, frame.to_fixed(collection.antennas.midpoints)
        down, across = self._metres(0), self._metres(1)
        xy = np.linspace(down[0], down[-1], NODES), np.linspace(across[0], across[-1], NODES)
        centres, coa = np.zeros((2, NODES, NODES)), np.zeros((NODES, NODES))
        for node in np.ndindex(coa.shape):
            place = np.array(image.grid.centre)
            place[self._axes] += self._signs * [xy[0][node[0]], xy[1][node[1]]]
            outline = image.spectrum_at(*place)
            centres[:, *node] = self._units @ outline[:, outline.shape[1] // 2].mean(axis=0) - self._carrier
            coa[node] = np.interp(
                image.grid.between_nodes(collection.dwells, *place).mean(), np.arange(times.size), times
            )
        is_spotlight = np.ptp(coa) < 1e-9
        coa_polynomial = coa[:1, :1] if is_spotlight else fitted_surface(xy, coa, DEGREES)
        stated = image.facts.get("mode")
        mode = "SPOTLIGHT" if is_spotlight else stated if stated in _MODES[1:] else "STRIPMAP"

        arp = fitted_path(times, positions, min(7, times.size - 1))
        if (
            stray := np.linalg.norm(polynomial.polyval(times, arp).T - positions, axis=1).max()
        ) > self._spacings.min() / 2:
            notes.append(
                f"SICD's one polynomial follows the track only within {stray:.2g} m; the pixels' places are exact"
            )
        antennas = collection.antennas
        baseline = np.linalg.norm(antennas.transmit - antennas.receive, axis=1).max()
        if baseline > 0.01 * antennas.paths(self._origin).range.min():
            notes.append(
                f"its antennas are up to {baseline:.3g} m apart; the SICD states the point halfway between them"
            )
        directions = {
            name: direction_parameters(
                self._units[axis] @ frame.axes,
                self._spacings[axis],
                band,
                self._widths[axis],
                fitted_surface(xy, centres[axis], DEGREES),
                xy,
            )
            | {"KCtr": self._carrier[axis]}
            for axis, (name, band) in enumerate({"Row": collection.range_band, "Col": collection.azimuth_band}.items())
        }
        offsets = np.column_stack([xy[0][[0, 0, -1, -1]], xy[1][[0, -1, -1, 0]]]) @ self._units
        band = collection.carrier + np.array([-0.5, 0.5]) * collection.range_band.width
        return SicdContent(
            collector=collector_name(image.facts.get("mission")),
            mode=mode,
            shape=self.shape,
            scp_pixel=self._scp,
            scp=frame.to_fixed(self._origin),
            corners=frame.to_fixed(self._origin + offsets),
            epoch=known_epoch(image.start_time, "SICD", notes) + timedelta(seconds=start),
            duration=float(times[-1]),
            arp=arp,
            sent=band,
            used=band,
            grid={"ImagePlane": "GROUND", "Type": "PLANE", "TimeCOAPoly": coa_polynomial, **directions},
            formation={
                "ImageFormAlgo": "OTHER",
                "AzAutofocus": "GLOBAL" if image.processing.autofocus else "NO",
                "Processing": [{"Type": f"gpusar {image.processing.algorithm}", "Applied": True}],
            },
            more={},
        )
