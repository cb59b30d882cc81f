"""Describes an image in zero-Doppler geometry in the XML of Sensor Independent Complex Data (SICD).

The image is described as imaging near closest approach (INCA). The 2-D polynomials take metres from the scene centre
point (SCP): x in range and y in azimuth. ARP is the aperture reference point, and COA the centre of aperture. The code
departs from the true geometry only in the image corners; see `_corners`.
"""

import math
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from gpusar.core.arrays import Floats
from gpusar.core.ellipsoid import vertical
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.core.slc import Slc
from gpusar.core.window import Band
from gpusar.io.writers.georeferencing import orbit_and_epoch
from gpusar.io.writers.sicd_parts import SicdContent, collector_name, direction_parameters, fitted_path, fitted_surface
from gpusar.radiometry.radar_equation import QUANTITIES, RadarEquation
from gpusar.runtime.errors import InputError

NODES = 25, 13  # the number of points in x and in y to which the polynomials are fitted
MOST_ERROR_PIXELS, MOST_ERROR_DB = 0.05, 0.05
CORNER_SLACK = 0.04  # how far a corner may lie from its flat projection, as a fraction of the diagonal


class SicdMetadata:
    def __init__(self, image: Slc, original: Slc, notes: list[str]) -> None:
        """Fit the polynomials for `image`, which may have been resampled from `original`."""
        orbit, epoch = orbit_and_epoch(image, "SICD", notes)
        grid = image.grid
        geometry = image.geometry
        self._image = image
        line = grid.lines // 2
        self._scp_row = grid.samples // 2
        look_sign = 1 if geometry.look_side == "right" else -1
        self._scp_column = line if look_sign > 0 else grid.lines - 1 - line
        self._scp_time = float(grid.time_at(line))
        self._scp_range = float(grid.range_at(self._scp_row))
        self._scp = geometry.to_ground(self._scp_time, self._scp_range)
        self._speed = look_sign * geometry.ground_speed(self._scp_time, self._scp_range)
        self._ranges, self._times = (
            np.linspace(axis[0], axis[-1], count) for axis, count in zip((grid.ranges, grid.times), NODES, strict=True)
        )

        doppler = self._at_nodes(image.beam_centroid)
        points = geometry.to_ground(self._times, self._ranges[:, None])
        coa_delay = np.zeros(NODES)  # s from closest approach to the COA
        for _ in range(8):  # Newton's method finds when each point has the Doppler centroid's range rate.
            distance, rate = self._range_and_rate(points, self._times + coa_delay)
            rate_error = rate + doppler * image.radar.wavelength / 2
            coa_delay -= rate_error * distance**3 / (image.velocity * self._ranges[:, None]) ** 2
        coa_times = self._times + coa_delay

        # This Doppler rate scale factor makes SICD's hyperbola give the true range rate at the COA.
        nonzero_delay = np.where(np.abs(coa_delay) < 0.01, 0.01, coa_delay)
        distance, rate = self._range_and_rate(points, self._times + nonzero_delay)
        speed_squared = (orbit.state(self._times, 1) ** 2).sum(axis=-1)
        self._doppler_rate_scale = self._fit(distance * rate / (nonzero_delay * speed_squared))

        half_aperture = image.processing.azimuth_band.width / image.fm_rate_at(line, grid.samples - 1) / 2  # s
        self._start = math.floor(1e3 * (coa_times.min() - half_aperture)) / 1e3
        self._duration = coa_times.max() + half_aperture - self._start
        self._epoch = epoch + timedelta(seconds=self._start)
        self._doppler = self._fit(doppler)
        self._coa_time = self._fit(coa_times - self._start)
        self._arp_polynomial = self._fit_arp(np.append(self._times, coa_times))
        self._radiometry = self._fit_radiometry(original, notes)

    def content(self) -> SicdContent:
        image, grid, radar = self._image, self._image.grid, self._image.radar
        sent, used = (
            radar.carrier_frequency + np.array([-0.5, 0.5]) * width
            for width in (radar.bandwidth, image.processing.range_band.width)
        )
        inca = {
            "TimeCAPoly": [self._scp_time - self._start, 1 / self._speed],
            "R_CA_SCP": self._scp_range,
            "FreqZero": radar.carrier_frequency,
            "DRateSFPoly": self._doppler_rate_scale,
            "DopCentroidPoly": self._doppler,
            "DopCentroidCOA": True,
        }
        # SICD has no name for backprojection. OMEGA_K is its other algorithm that makes no approximation.
        name = {"csa": "CSA", "bp": "OMEGA_K", "ffbp": "OMEGA_K"}.get(image.processing.algorithm, "RG_DOP")
        radiometry = {"Radiometric": self._radiometry} if self._radiometry else {}
        return SicdContent(
            collector=collector_name(image.mission),
            mode="STRIPMAP",
            shape=(grid.samples, grid.lines),
            scp_pixel=(self._scp_row, self._scp_column),
            scp=self._scp,
            corners=self._corners(),
            epoch=self._epoch,
            duration=self._duration,
            arp=self._arp_polynomial,
            sent=sent,
            used=used,
            grid={"ImagePlane": "SLANT", "Type": "RGZERO", "TimeCOAPoly": self._coa_time, **self._axes()},
            formation={"ImageFormAlgo": "RMA"},
            more={**radiometry, "RMA": {"RMAlgoType": name, "ImageType": "INCA", "INCA": inca}},
        )

    def _axes(self) -> dict[str, Any]:
        image, grid = self._image, self._image.grid
        range_unit, azimuth_unit = self._directions()
        columns = np.rint(grid.sample_at(self._ranges)).astype(int)
        carrier = self._at_nodes(lambda time, ranges: image.range_carrier(image.beam_centroid(time, ranges), columns))
        in_range = image.processing.range_band
        in_azimuth = image.processing.azimuth_band
        speed = abs(self._speed)
        row = self._axis(
            direction=range_unit,
            spacing=grid.range_spacing,
            band=in_range,
            speed=SPEED_OF_LIGHT / 2,
            centres=self._fit(carrier / grid.range_spacing),
        )
        column = self._axis(
            direction=azimuth_unit,
            spacing=speed / grid.prf,
            band=in_azimuth,
            speed=speed,
            centres=self._doppler / self._speed,
        )
        return {"Row": row | {"KCtr": 2 / image.radar.wavelength}, "Col": column}

    def _axis(self, direction: Floats, spacing: float, band: Band, speed: float, centres: Floats) -> dict[str, Any]:
        """Describe Grid/Row or Grid/Col.

        Dividing by `speed` turns Hz into cycles/m. `centres` is the polynomial of the spectrum's centre, in cycles/m.
        """
        return direction_parameters(direction, spacing, band, band.width / speed, centres, self._node_xy)

    def _directions(self) -> tuple[Floats, Floats]:
        """Return the unit vectors in range and in azimuth at the SCP."""
        orbit = self._image.geometry.required_orbit()
        range_unit = self._scp - orbit.state(self._scp_time)
        azimuth_unit = orbit.state(self._scp_time, 1) * self._speed
        return range_unit / np.linalg.norm(range_unit), azimuth_unit / np.linalg.norm(azimuth_unit)

    def _corners(self) -> Floats:
        """Return the image's corners on the ground.

        The standard's checker compares them with a flat projection. If the true corners are too far from that, they are
        moved towards it.
        """
        geometry = self._image.geometry
        range_unit, azimuth_unit = self._directions()
        x, y = self._node_xy
        x, y = x[[0, 0, -1, -1]], np.sort(y)[[0, -1, -1, 0]]
        up = vertical(*geometry.ellipsoid.to_geodetic(self._scp)[:2])
        normal = np.cross(range_unit, azimuth_unit)
        offsets = np.outer(x, range_unit) + np.outer(y, azimuth_unit)
        flat = self._scp + offsets - np.outer(offsets @ up, normal / (normal @ up))
        errors = geometry.to_ground(self._scp_time + y / self._speed, self._scp_range + x) - flat
        allowed = CORNER_SLACK * np.linalg.norm(flat[2] - flat[0])
        return flat + errors * min(allowed / (np.linalg.norm(errors, axis=1).max() + 1e-9), 1)

    def _fit_radiometry(self, original: Slc, notes: list[str]) -> dict[str, Floats]:
        """Fit the scale factors from pixel power to β⁰, σ⁰ and γ⁰. There are none without a reliable calibration."""
        if original.radar.calibration_db is None:
            return {}
        radiometry, constant = RadarEquation.of(original), 10 ** (original.radar.calibration_db / 10)
        brightness = self._at_nodes(radiometry.to_beta0) / constant
        incidence = self._at_nodes(radiometry.viewing.incidence)
        names = "BetaZeroSFPoly", "SigmaZeroSFPoly", "GammaZeroSFPoly"
        exact = {name: brightness * tilt(incidence) for name, tilt in zip(names, QUANTITIES.values(), strict=True)}
        fitted = {name: self._fit(values, 10) for name, values in exact.items() if np.isfinite(values).all()}
        errors = [
            np.abs(polynomial.polygrid2d(*self._node_xy, fitted[name]) / exact[name] - 1).max() for name in fitted
        ]
        if radiometry.doubts() or not errors or max(errors) > 10 ** (MOST_ERROR_DB / 10) - 1:
            notes.append(
                "left its calibration out of the SICD, since an antenna pattern is unknown or no polynomial fits it"
            )
            return {}
        return fitted

    def _fit_arp(self, times: Floats) -> Floats:
        """Fit the ARP's position, with the lowest degree whose velocity error does not visibly shift a pixel."""
        orbit = self._image.geometry.required_orbit()
        nodes = np.linspace(times.min() - 0.05, times.max() + 0.05, 65)
        pixel = min(self._image.grid.range_spacing, abs(self._speed) / self._image.grid.prf)
        for degree in 5, 7, 9, 11:
            terms = fitted_path(nodes - self._start, orbit.state(nodes), degree)
            velocity = polynomial.polyval(nodes - self._start, polynomial.polyder(terms)).T
            velocity_error = np.abs(velocity - orbit.state(nodes, 1)).max()
            if velocity_error * self._scp_range / self._image.velocity < MOST_ERROR_PIXELS * pixel:
                return terms
        raise InputError(
            "its track is too long or uneven for SICD's one polynomial; focus a shorter part, with --lines"
        )

    def _range_and_rate(self, points: Floats, times: Floats) -> tuple[Floats, Floats]:
        orbit = self._image.geometry.required_orbit()
        distance = np.linalg.norm(line_of_sight := orbit.state(times) - points, axis=-1)
        return distance, (line_of_sight * orbit.state(times, 1)).sum(axis=-1) / distance

    @property
    def _node_xy(self) -> tuple[Floats, Floats]:
        """The x and y of the nodes, in m from the SCP."""
        return self._ranges - self._scp_range, (self._times - self._scp_time) * self._speed

    def _at_nodes(self, function: Callable[[float, Floats], Floats]) -> Floats:
        return np.transpose([function(time, self._ranges) for time in self._times])

    def _fit(self, values: Floats, degree: int = 5) -> Floats:
        """Fit a 2-D polynomial to values at the nodes. It has this degree in x, and is cubic in y."""
        return fitted_surface(self._node_xy, values, (degree, 3))
