"""A focused single-look complex (SLC) image, with its grid and a record of how it was made."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from gpusar.core.arrays import (
    AnyArray,
    Complexes,
    ComputedPixels,
    Flags,
    Floats,
    Integers,
    Values,
)
from gpusar.core.bursts import BurstTable, Overlaps
from gpusar.core.complex_image import ComplexImage
from gpusar.core.echoes import moved, strips
from gpusar.core.gaps import Gaps
from gpusar.core.geometry import Geometry, azimuth_fm_rate
from gpusar.core.radar import SPEED_OF_LIGHT, Radar
from gpusar.core.swath import Swath, shrink_factor
from gpusar.core.window import Band

LEAST_PATTERN = 0.1  # Where the two-way amplitude pattern is lower, correcting it would only amplify noise.
REAL_APERTURE, IMPORTED = "real-aperture", "imported"  # values of `Processing.algorithm`


@dataclass(frozen=True)
class Grid:
    """A rectangle of pixels on the raw data's grid. Its corner counts from the first raw line and sample.

    An image of bursts has fewer lines than the echoes. `prf` is then the rate of its own lines.
    """

    first_line: int
    first_sample: int
    lines: int
    samples: int
    prf: float
    near_range: float  # of the first raw sample
    range_spacing: float

    def time_at(self, line: Values) -> Floats:
        """Return the azimuth time of a line, s."""
        return np.asarray((self.first_line + line) / self.prf)

    def range_at(self, sample: Values) -> Floats:
        """Return the slant range of a sample, m."""
        return np.asarray(self.near_range + (self.first_sample + sample) * self.range_spacing)

    def line_at(self, time: Values) -> Floats:
        """Return the fractional line at an azimuth time."""
        return np.asarray(time * self.prf - self.first_line)

    def sample_at(self, slant_range: Values) -> Floats:
        """Return the fractional sample at a slant range."""
        return np.asarray((slant_range - self.near_range) / self.range_spacing - self.first_sample)

    def part(self, lines: slice, samples: slice) -> "Grid":
        """Return a rectangle within this grid. The slices count from this grid's corner."""
        corner = {"first_line": self.first_line + lines.start, "first_sample": self.first_sample + samples.start}
        return replace(self, **corner, lines=lines.stop - lines.start, samples=samples.stop - samples.start)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of lines and samples."""
        return self.lines, self.samples

    @property
    def sampling_rate(self) -> float:
        """The range sampling rate, Hz."""
        return SPEED_OF_LIGHT / (2 * self.range_spacing)

    @property
    def times(self) -> Floats:
        """The azimuth time of every line, s."""
        return self.time_at(np.arange(self.lines, dtype=np.float64))

    @property
    def ranges(self) -> Floats:
        """The slant range of every sample, m."""
        return self.range_at(np.arange(self.samples, dtype=np.float64))

    @property
    def centre(self) -> tuple[float, float]:
        """The azimuth time and slant range of the grid's centre."""
        return float(self.time_at((self.lines - 1) / 2)), float(self.range_at((self.samples - 1) / 2))


@dataclass(frozen=True, eq=False)
class Columns:
    """The values that vary with range. Every field has one entry for each sample of an image."""

    first_valid_line: Integers  # Lines from here up to `stop_valid_line` are fully focused.
    stop_valid_line: Integers
    doppler_centroid: Floats  # Hz, the centre of the processed band
    effective_velocity: Floats  # m/s


@dataclass(frozen=True)
class Processing:
    """The options that made an image."""

    algorithm: str
    backend: str
    extent: str
    range_band: Band
    azimuth_band: Band
    phase_error_deg: float  # the largest error that the algorithm's approximations leave in the band
    version: str
    stop_and_go: bool = True  # whether the antenna's motion during each echo was ignored
    levelled: bool = False  # whether range spreading and antenna patterns are corrected, so that power ∝ β⁰


@dataclass(frozen=True, eq=False, repr=False)
class Slc(ComplexImage):
    """A focused single-look complex (SLC) image, in zero-Doppler geometry.

    `gpusar.focus` and `gpusar.open` return one; you do not construct it. NumPy's functions take it as they take
    `data`, and a notebook shows it as a picture with a summary.

    Attributes:
        data: The complex64 pixels, `(channel, line, sample)`, on the axes `azimuth_time` and `slant_range`. This is a
            NumPy or CuPy array. For an opened product, it is a read-only memory map of the file.
        radar: The instrument.
        geometry: The platform's path and the beam's direction.
        channels: The name of each channel, such as ("HH", "HV").
        start_time: The UTC time at which `azimuth_time` is zero, or None if it is not known.
        notes: Every repair, assumption and warning, as text.

    Example:
        >>> slc = gpusar.open("slc.h5")
        >>> slc.channels, slc.data.shape, slc.azimuth_time.shape, slc.slant_range.shape
        (('HH',), (1, 356, 139), (356,), (139,))
        >>> print(f"{slc.slant_range[0] / 1e3:.0f} km, {slc.velocity:.0f} m/s")
        276 km, 7378 m/s
        >>> [file.name for file in slc.save("slc.tif")]
        ['slc.tif']
        >>> np.abs(slc).shape
        (1, 356, 139)
        >>> slc.to_xarray().dims
        ('channel', 'line', 'sample')
    """

    data: AnyArray
    grid: Grid
    columns: Columns
    radar: Radar
    geometry: Geometry
    processing: Processing
    channels: tuple[str, ...]
    start_time: datetime | None
    notes: tuple[str, ...]
    files: tuple[Path, ...]  # the input files, which saving never overwrites
    doppler_offsets: Floats | None = None  # the drift of the centroid at each line, Hz, added to that of `columns`
    tiles: BurstTable | None = None  # if it was made from bursts
    mission: str | None = None
    gaps: Gaps = field(default_factory=Gaps)  # the invalid pixels that `columns` does not exclude
    swath: Swath | None = None
    overlaps: Overlaps | None = None  # if it was taken in TOPS mode
    pattern_gain: Floats | None = None  # at each sample, the power gain by which a measured pattern was removed

    @property
    def stored_lines(self) -> int:
        """The lines of the image and of its overlaps together."""
        return self.grid.lines + (self.overlaps.count(self.tiles) if self.overlaps and self.tiles else 0)

    @property
    def valid(self) -> Flags:
        """Which pixels are fully focused from valid echoes, `(line, sample)`. Later steps leave the others blank."""
        lines, columns = np.arange(self.grid.lines)[:, None], self.columns
        valid = (lines >= columns.first_valid_line) & (lines < columns.stop_valid_line)
        for rows in strips(self.grid.lines, self.grid.samples):
            if (missing := self.missing(rows, slice(0, self.grid.samples))) is not None:
                valid[rows] &= ~missing
        return valid

    def missing(self, lines: slice, samples: slice) -> Flags | None:
        """Flag the pixels of a window that lie in a gap, or return None if there are none.

        Other processors fill their blank borders with zeros, so neighbouring zeros in an imported image count too.
        """
        missing = self.gaps.mask(lines, samples)
        if self.processing.algorithm != IMPORTED or self.data is None:
            return missing
        down, across = (slice(max(run.start - 1, 0), run.stop + 1) for run in (lines, samples))
        zero = ~self.window(down, across).any(axis=0)
        if not zero.any():
            return missing
        padded = np.pad(zero, 1)
        zero &= padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
        zero = zero[moved(lines, -down.start), moved(samples, -across.start)]
        return zero if missing is None else zero | missing

    def with_gaps_zeroed(self) -> Self:
        """Return the image with zeros in its gaps, which is how other formats mark complex pixels as invalid."""
        if not self.gaps:
            return self

        def read(channels: slice, lines: slice, samples: slice) -> Complexes:
            pixels = self.window(lines, samples, channels)
            if (missing := self.gaps.mask(lines, samples)) is not None:
                pixels[:, missing] = 0
            return pixels

        zeroed = replace(self, data=ComputedPixels((len(self.channels), self.grid.lines, self.grid.samples), read))
        return zeroed.noted("the pixels that lie in gaps are written as zeros")

    def _with_pixels(self, change: Callable[[AnyArray], AnyArray]) -> Self:
        overlaps = self.overlaps and replace(self.overlaps, pixels=change(self.overlaps.pixels))
        return replace(self, data=change(self.data), overlaps=overlaps)

    @property
    def has_synthetic_aperture(self) -> bool:
        """Whether the image has a synthetic aperture, and not a real one."""
        return self.processing.algorithm != REAL_APERTURE

    @property
    def azimuth_time(self) -> Floats:
        """The time of closest approach of each line, in s from the first raw line, `(line,)`."""
        return self.grid.times

    @property
    def slant_range(self) -> Floats:
        """The range of closest approach of each sample in m, `(sample,)`."""
        return self.grid.ranges

    def centroid_at(self, line: int, sample: int) -> float:
        """Return the centre of the azimuth band with which this pixel was focused, Hz."""
        if self.tiles is not None and self.overlaps is not None:
            _, rate, centroid, centre = self.tops_ramp(self.tiles.nearest(line, sample), np.asarray(sample))
            return float(centroid + rate * (self.grid.time_at(line) - centre))
        if self.tiles is not None:
            speed, slant_range = self.columns.effective_velocity[sample], self.grid.range_at(sample)
            ahead = speed * (self.grid.time_at(line) - self.tiles.middle_time[self.tiles.nearest(line, sample)])
            return float(2 * speed * ahead / (self.radar.wavelength * np.hypot(slant_range, ahead)))
        offset = 0.0 if self.doppler_offsets is None else self.doppler_offsets[line]
        return float(self.columns.doppler_centroid[sample] + offset)

    def tops_ramp(self, burst: int, samples: AnyArray) -> tuple[Floats, Floats, Floats, Floats]:
        """Describe the Doppler centroid of a focused TOPS burst at these samples.

        Returns:
            The factor α; the centroid's rate, Hz/s; the centroid at mid-burst, Hz; and the time that has it, s.
        """
        assert self.tiles is not None
        assert self.swath is not None
        time, ranges = float(self.tiles.middle_time[burst]), self.grid.range_at(samples)
        speed = np.interp(samples, np.arange(self.grid.samples), self.columns.effective_velocity)
        fm_rate = azimuth_fm_rate(self.radar.wavelength, speed, ranges)
        sweep_rate, centroid = (
            self.swath.sweep_rate(self.radar, self.geometry, time),
            self.geometry.centroid_at(ranges, time),
        )
        shrink = shrink_factor(sweep_rate, fm_rate)
        return shrink, sweep_rate / shrink, centroid, time + centroid / fm_rate

    def burst_turns(self, burst: int, lines: AnyArray, samples: AnyArray) -> Floats:
        """Return a burst's phase ramp at these pixels, in turns. Removing it centres the spectrum on zero."""
        assert self.tiles is not None
        grid = self.grid
        if self.overlaps is not None:
            _, rate, centroid, centre = self.tops_ramp(burst, samples)
            return (rate / 2 * (grid.time_at(lines) - centre) + centroid) * (grid.time_at(lines) - centre)
        speed = np.interp(samples, np.arange(grid.samples), self.columns.effective_velocity)
        along = speed * (grid.time_at(lines) - self.tiles.middle_time[burst])
        return 2 * (np.hypot(grid.range_at(samples), along) - grid.range_at(samples)) / self.radar.wavelength

    def beam_centroid(self, time: float, ranges: Floats) -> Floats:
        """Return the Doppler centroid of the beam as it passed these pixels, Hz."""
        centroid = np.interp(ranges, self.grid.ranges, self.columns.doppler_centroid)
        if self.doppler_offsets is None:
            return centroid
        return centroid + self.doppler_offsets[int(np.clip(self.grid.line_at(time), 0, self.grid.lines - 1))]

    def range_carrier(self, doppler: Values, column: Integers | int) -> Floats:
        """Return the centre of the range band at this Doppler, in cycles per sample.

        It is the slope of 2R(D − 1)/λ along range, where D is the cosine of the squint.
        """
        velocity, wavelength = self.columns.effective_velocity, self.radar.wavelength
        slope = np.gradient(velocity)[column] / velocity[column] if velocity.size > 1 else 0.0
        squared = np.minimum((doppler * wavelength / (2 * velocity[column])) ** 2, 0.99)
        cosine, distance = np.sqrt(1 - squared), self.grid.range_at(np.asarray(column, np.float64))
        return 2 * (self.grid.range_spacing * (cosine - 1) + distance * slope * squared / cosine) / wavelength

    def range_turns(self, time: float, samples: Floats) -> Floats:
        """Return the phase in turns that the range carrier accumulates along consecutive samples, at the centroid."""
        columns = np.clip(np.rint(samples), 0, self.grid.samples - 1).astype(int)
        return np.cumsum(self.range_carrier(self.beam_centroid(time, self.grid.range_at(samples)), columns))

    def height_shifts(self, time: float, ranges: Floats) -> tuple[Floats, Floats]:
        """Return the shifts in time (s) and range (m) of a point, for each metre of its height above the terrain.

        A higher point has a different effective velocity from the one used in focusing. With squint, that moves it.
        """
        geometry, doppler = self.geometry, self.beam_centroid(time, ranges) * self.radar.wavelength
        if geometry.orbit is None or self.processing.algorithm == IMPORTED:
            return np.zeros_like(ranges), np.zeros_like(ranges)
        higher = replace(geometry, terrain_height=geometry.terrain_height + 1)
        used, true = (each.effective_velocity(time, ranges) for each in (geometry, higher))
        seconds = doppler * ranges / 2 * (1 / used**2 - 1 / true**2)
        return seconds, -doppler / 4 * seconds

    def azimuth_band_at(self, line: int, sample: int) -> Band:
        """Return the azimuth band of this pixel. In ScanSAR, the band narrows with range."""
        if self.tiles is None or self.overlaps is not None:
            return self.processing.azimuth_band
        seconds = self.tiles.duration[self.tiles.nearest(line, sample)]
        return replace(self.processing.azimuth_band, width=float(seconds * self.fm_rate_at(line, sample)))

    def fm_rate_at(self, line: int, sample: int) -> float:
        """Return the magnitude of the azimuth FM rate at the centre of this pixel's band, Hz/s."""
        speed, wavelength = self.columns.effective_velocity[sample], self.radar.wavelength
        cosine = np.sqrt(1 - (self.centroid_at(line, sample) * wavelength / (2 * speed)) ** 2)
        return float(azimuth_fm_rate(wavelength, speed, self.grid.range_at(sample) / cosine, cosine))

    @property
    def doppler_centroid(self) -> float:
        """The absolute Doppler centroid that was used at the scene centre, Hz."""
        if self.tiles is not None:
            return float(self.columns.doppler_centroid[self.grid.samples // 2])
        return self.centroid_at(self.grid.lines // 2, self.grid.samples // 2)

    @property
    def velocity(self) -> float:
        """The effective velocity that was used at the scene centre, m/s."""
        return float(self.columns.effective_velocity[self.grid.samples // 2])

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, algorithm={self.processing.algorithm!r})"
