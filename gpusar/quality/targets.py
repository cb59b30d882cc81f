"""Finds the point targets of an image, and measures their impulse responses."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from gpusar.core.arrays import on_device, to_host
from gpusar.core.ground_image import GroundImage
from gpusar.core.lattices import RadarGrid
from gpusar.core.layers import in_memory
from gpusar.core.slc import REAL_APERTURE, Slc
from gpusar.io.scene.point_tables import PointTable
from gpusar.io.scene.surveys import Use, is_valid, read_survey
from gpusar.quality import ground_targets
from gpusar.quality.beam_response import beam_crossing, measure_beam
from gpusar.quality.chip import ResponseAxes
from gpusar.quality.response import Response, measure_response
from gpusar.radiometry.detection import unmasked_power
from gpusar.runtime.errors import InputError, whole

LEAST_CONTRAST = 100.0  # peak over background; the brightest speckle of a whole frame is near 20
DYNAMIC_RANGE = 10 ** (50 / 10)
SIDELOBE_MARGIN = 10.0
MOST_CANDIDATES = 5000
SEARCH_CELLS = 4  # resolution cells on each side of a given position
GHOST_DB = 15.0  # A peak this far below the brightest counts only if it has the shape of a point target.


def bright_points(image: Slc, channel: int) -> Iterator[tuple[int, int]]:
    """Yield the line and sample of each peak that stands out and is not a sidelobe, roughly brightest first."""
    cell = ResponseAxes(image, image.grid.lines // 2, image.grid.samples // 2).cell
    looks = math.ceil(3 * cell[0]), math.ceil(3 * cell[1])
    looks = min(looks[0], image.grid.lines), min(looks[1], image.grid.samples)
    (power,) = in_memory(unmasked_power(image.select_channels(channel), looks)).values()
    floor = max(float(power.max()) / DYNAMIC_RANGE, 1e-35)
    background = np.exp(ndimage.uniform_filter(np.log(np.maximum(power, floor / 100)), 15))
    tops = np.argwhere((power == ndimage.maximum_filter(power, 3)) & (power > np.maximum(3 * background, floor)))
    found: list[tuple[int, int, float]] = []
    for top in tops[np.argsort(-power[tuple(tops.T)], kind="stable")][:MOST_CANDIDATES]:
        line, sample = brightest_near(image, channel, tuple((top + 0.5) * looks), looks)
        peak = float(abs(image.data[channel, line, sample])) ** 2
        around = image.window(*_window((line, sample), (8 * looks[0], 8 * looks[1])), slice(channel, channel + 1))
        mean = float(np.median(np.abs(around))) ** 2 / math.log(2)  # The median power of speckle is ln 2 of its mean.
        if peak > LEAST_CONTRAST * mean and peak > SIDELOBE_MARGIN * _sidelobe_envelope(image, found, line, sample):
            found.append((line, sample, peak))
            yield line, sample


def brightest_near(image: Slc, channel: int, place: tuple[float, ...], reach: tuple[float, float]) -> tuple[int, int]:
    lines, samples = _window(place, reach)
    part = np.abs(image.window(lines, samples, slice(channel, channel + 1))[0])
    line, sample = np.unravel_index(part.argmax(), part.shape)
    return lines.start + int(line), samples.start + int(sample)


def _window(place: tuple[float, ...], reach: tuple[float, float]) -> tuple[slice, slice]:
    lines, samples = (
        slice(max(0, math.floor(at - half)), math.ceil(at + half) + 1) for at, half in zip(place, reach, strict=True)
    )
    return lines, samples


def _sidelobe_envelope(image: Slc, found: list[tuple[int, int, float]], line: int, sample: int) -> float:
    """Return the most power that the sidelobes of the targets found so far could put here, if they are unweighted."""
    if not found:
        return 0.0
    axes, (lines, samples, peaks) = ResponseAxes(image, line, sample), np.transpose(found)
    cells = (line - lines - axes.skew * (sample - samples)) / axes.cell[0], (sample - samples) / axes.cell[1]
    down, across = (np.maximum(np.pi * (np.abs(distance) - 1), 1) for distance in cells)
    return float((peaks / (down * across) ** 2).sum())


def measure_points(
    slc: Slc | GroundImage,
    positions: Iterable[Sequence[float]] | None = None,
    *,
    count: int = 10,
    channel: int | str = 0,
) -> list[Response]:
    """Measure the targets at these times and ranges, or x and y. Without those, find the brightest `count`."""
    if on_device(slc.data):
        slc = replace(slc, data=to_host(slc.data))
    if isinstance(slc, GroundImage):
        return ground_targets.measure_ground_points(slc, positions, count=count, channel=channel)
    index = slc.channel_index(channel)
    if positions is not None:
        return [_measure_at(slc, index, float(time), float(slant_range)) for time, slant_range in positions]
    count, responses = whole("count", count, 1, 1000), list[Response]()
    for tried, pixel in enumerate(bright_points(slc, index)):
        response = _measure(slc, index, pixel)
        faint = bool(responses) and response.peak_db < responses[0].peak_db - GHOST_DB
        if not faint or _is_point(response):
            responses.append(response)
        if len(responses) == count or tried > 3 * count:
            break
    return sorted(responses, key=lambda response: -response.peak_db)


def measure_listed(
    image: Slc | GroundImage, table: Path | None, *, count: int = 10, channel: int | str = 0
) -> list[Response]:
    """Measure the targets in a table. Without a table, find up to `count` targets."""
    if table is None:
        return measure_points(image, count=count, channel=channel)
    if isinstance(image, GroundImage):
        return measure_points(image, ground_targets.read_places(table), channel=channel)
    points = read_survey(table, "a table of targets", image, Use.IMPULSE_RESPONSE | Use.GEOMETRY)
    responses = measure_table(image, points, image.channel_index(channel))
    unplaced = [row for row in responses if not is_valid(points, row, Use.GEOMETRY)]
    points.note("not valid for geometry, so no position error is given", unplaced)
    misshapen = [row for row in responses if not is_valid(points, row, Use.IMPULSE_RESPONSE)]
    points.note("valid only for geometry, so do not rely on the resolution and sidelobes", misshapen)
    for row in unplaced:
        responses[row] = replace(responses[row], line_error=None, sample_error=None, own_phase_deg=None)
    return list(responses.values())


def measure_table(image: Slc, points: PointTable, channel: int) -> dict[int, Response]:
    """Return the response for each row of a table. Ground positions outside the image, or on a blank, are noted."""
    grid, (times, ranges) = image.grid, points.radar_coordinates(image, RadarGrid.of(image.grid))
    inside = (
        (grid.times[0] <= times) & (times <= grid.times[-1]) & (grid.ranges[0] <= ranges) & (ranges <= grid.ranges[-1])
    )
    rows = np.flatnonzero(inside | ("azimuth_time" in points.columns)).tolist()
    if not rows:
        raise InputError(
            "none of its places is in the image; check them, and that longitudes count to the east", points.path
        )
    points.note("left out as outside the image", sorted(set(range(len(times))) - set(rows)))
    if on_device(image.data):
        image = replace(image, data=to_host(image.data))
    responses, failures = dict[int, Response](), dict[int, InputError]()
    for row in rows:
        try:
            responses[row] = _measure_at(image, channel, float(times[row]), float(ranges[row]))
        except InputError as error:
            failures[row] = InputError(f"{points.listed([row])}: {error.args[0]}", points.path)
            if error.path or not inside[row]:
                raise (error if error.path else failures[row]) from None
    if not responses:
        raise failures[rows[0]]
    for failure in failures.values():
        points.sheet.note(f"left out {failure.args[0]}")
    return responses


def _measure_at(image: Slc, channel: int, time: float, slant_range: float) -> Response:
    grid, place = image.grid, f"the target at {time:.6f} s, {slant_range:.2f} m"
    if image.processing.algorithm == REAL_APERTURE:
        time, slant_range = beam_crossing(image, time, slant_range)
    line, sample = float(grid.line_at(time)), float(grid.sample_at(slant_range))
    if not (0 <= line <= grid.lines - 1 and 0 <= sample <= grid.samples - 1):
        raise InputError(
            f"{place} is outside the image, {grid.times[0]:.6f} s to {grid.times[-1]:.6f} s and "
            f"{grid.ranges[0]:.2f} m to {grid.ranges[-1]:.2f} m; leave it out, or focus with --extent full"
        )
    down, across = ResponseAxes(image, round(line), round(sample)).cell
    pixel = brightest_near(image, channel, (line, sample), (SEARCH_CELLS * down, SEARCH_CELLS * across))
    if not image.data[channel, *pixel]:
        raise InputError(f"the image is empty around {place}; check the position and the channel")
    return _measure(image, channel, pixel, (time, slant_range))


def _measure(image: Slc, channel: int, pixel: tuple[int, int], truth: tuple[float, float] | None = None) -> Response:
    if image.processing.algorithm == REAL_APERTURE:
        return measure_beam(image, channel, pixel)
    return measure_response(image, channel, pixel, truth)


def _is_point(response: Response) -> bool:
    """Return whether both cuts have about the theoretical width, and a peak sidelobe ratio (PSLR) below −10 dB."""
    cuts = response.range, response.azimuth
    return all(abs(cut.resolution / cut.theoretical_resolution - 1) < 0.2 and cut.pslr_db < -10 for cut in cuts)
