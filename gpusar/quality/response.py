"""Measures the impulse response of one point target, and compares it with theory."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpusar.core.arrays import Floats
from gpusar.core.lobes import CELLS, Lobes, ideal_cut
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.core.slc import Slc
from gpusar.quality.chip import Chip

PICTURE_CELLS = np.linspace(-6, 6, 97)


@dataclass(frozen=True)
class Cut:
    """A cut through a point target's response along its range or azimuth sidelobes. See `Response`.

    The theoretical values are those of a perfectly focused target with the image's window, band and antenna pattern.

    Attributes:
        resolution: The half-power width, m.
        pslr_db: The peak sidelobe ratio (PSLR), out to ten nominal cells.
        islr_db: The integrated sidelobe ratio (ISLR), out to ten nominal cells. The main lobe ends at its first minima.
        theoretical_resolution: The half-power width in theory, m.
        theoretical_pslr_db: The PSLR in theory.
        theoretical_islr_db: The ISLR in theory.
        nominal_resolution: The size of a nominal cell, m: c/2B in range, or ground speed over bandwidth in azimuth.
        power: The linear power at even steps from −10 to 10 nominal cells, scaled to 1 at the peak.
        theoretical_power: The same in theory.

    Example:
        >>> cut = gpusar.measure_targets("slc.h5")[0].range
        >>> print(f"{cut.resolution:.1f} m; in theory {cut.theoretical_resolution:.1f} m")
        7.8 m; in theory 7.8 m
    """

    resolution: float
    pslr_db: float
    islr_db: float
    theoretical_resolution: float
    theoretical_pslr_db: float
    theoretical_islr_db: float
    nominal_resolution: float
    power: Floats = field(repr=False, compare=False)
    theoretical_power: Floats = field(repr=False, compare=False)

    @classmethod
    def of(cls, power: Floats, ideal: Floats, cell: float) -> "Cut":
        """Measure a cut and its ideal, both sampled at `CELLS`. `cell` is the nominal resolution, m."""
        measured, theory = Lobes.of(power), Lobes.of(ideal)
        return cls(
            resolution=measured.width * cell,
            pslr_db=measured.pslr_db,
            islr_db=measured.islr_db,
            theoretical_resolution=theory.width * cell,
            theoretical_pslr_db=theory.pslr_db,
            theoretical_islr_db=theory.islr_db,
            nominal_resolution=cell,
            power=power,
            theoretical_power=ideal,
        )


@dataclass(frozen=True)
class Response:
    """The impulse response of one point target, from `gpusar.measure_targets`.

    `line_error`, `sample_error` and `own_phase_deg` are None unless the target's true position was given.

    Attributes:
        line: The fractional line of the interpolated peak.
        sample: Its fractional sample.
        azimuth_time: Its azimuth time, s.
        slant_range: Its slant range, m.
        peak_db: The power at the peak.
        phase_deg: The phase of the image at the peak. With squint it is sensitive to noise; prefer `own_phase_deg`.
        fully_focused: Whether every pixel within ten nominal cells is fully focused.
        range: The cut along the line of sight.
        azimuth: The cut along the track, in m on the ground.
        picture: The linear power within ±6 nominal cells, `(line, sample)`, scaled to 1 at the peak.
        line_error: The peak's line minus the true line.
        sample_error: The peak's sample minus the true sample.
        own_phase_deg: The phase at the true position, with the two-way path phase −4πR/λ removed.
        x: In an image on the ground, the peak's x in m. Its time and range are then those of the aperture's middle.
        y: In an image on the ground, the peak's y in m.

    Example:
        >>> (target,) = gpusar.measure_targets("slc.h5")
        >>> round(target.sample), target.fully_focused, target.line_error
        (68, True, None)
    """

    line: float
    sample: float
    azimuth_time: float
    slant_range: float
    peak_db: float
    phase_deg: float
    fully_focused: bool
    range: Cut
    azimuth: Cut
    picture: Floats = field(repr=False, compare=False)
    line_error: float | None = None
    sample_error: float | None = None
    own_phase_deg: float | None = None
    x: float | None = None
    y: float | None = None


def measure_response(
    image: Slc, channel: int, pixel: tuple[int, int], truth: tuple[float, float] | None = None
) -> Response:
    """Measure the target whose brightest pixel is `pixel`. `truth` is its true time and range, if known."""
    grid, chip = image.grid, Chip(image, channel, *pixel)
    in_range, in_azimuth = image.processing.range_band, image.azimuth_band_at(*pixel)
    (down, across), (line, sample) = chip.axes.cell, chip.peak(*pixel)
    peak = complex(chip.at(line, sample))
    time, slant_range = float(grid.time_at(line)), float(grid.range_at(sample))

    def power(lines: Floats | float, samples: Floats | float) -> Floats:
        return np.abs(chip.at(line + lines, sample + samples) / peak) ** 2

    known, speed = {}, image.geometry.ground_speed(time, slant_range)
    if truth is not None:
        true_line, true_sample = float(grid.line_at(truth[0])), float(grid.sample_at(truth[1]))
        own = chip.at(true_line, true_sample) * np.exp(4j * np.pi * (truth[1] / image.radar.wavelength % 1))
        known = {
            "line_error": line - true_line,
            "sample_error": sample - true_sample,
            "own_phase_deg": float(np.angle(own, deg=True)),
        }
    return Response(
        line=line,
        sample=sample,
        azimuth_time=time,
        slant_range=slant_range,
        peak_db=float(20 * np.log10(abs(peak))),
        phase_deg=float(np.angle(peak, deg=True)),
        fully_focused=_fully_focused(image, pixel, round(10 * down), round(10 * across)),
        range=Cut.of(
            power(CELLS * across * chip.axes.skew, CELLS * across),
            ideal_cut(in_range),
            SPEED_OF_LIGHT / (2 * in_range.width),
        ),
        azimuth=Cut.of(
            power(CELLS * down, CELLS * down * chip.axes.walk), ideal_cut(in_azimuth), speed / in_azimuth.width
        ),
        picture=power(PICTURE_CELLS[:, None] * down, PICTURE_CELLS * across),
        **known,
    )


def _fully_focused(image: Slc, pixel: tuple[int, int], down: int, across: int) -> bool:
    (line, sample), columns = pixel, image.columns
    if not across <= sample < image.grid.samples - across:
        return False
    if (tiles := image.tiles) is not None:  # A seam between beams would cut the response in two.
        tile = tiles.nearest(line, sample)
        if not tiles.first_sample[tile] + across <= sample < tiles.stop_sample[tile] - across:
            return False
    around = slice(sample - across, sample + across + 1)
    if image.gaps.cut(slice(line - down, line + down + 1), around):
        return False
    return bool(columns.first_valid_line[around].max() + down <= line < columns.stop_valid_line[around].min() - down)


def response_tables(responses: Sequence[Response]) -> tuple[list[list[str]], list[list[str]]]:
    """Return two tables of text, each with a header: the targets' positions, and their resolution and sidelobes.

    A star marks a target that is not fully focused.
    """
    known = responses[0].line_error is not None
    places = [
        [
            "target",
            "line",
            "sample",
            *(["time s", "range m"] if responses[0].x is None else ["x m", "y m"]),
            "peak dB",
            "phase °",
        ]
    ]
    places[0] += ["line error", "sample error", "own phase °"] * known
    lobes = [["target", "axis", "half-power m", "theory", "off %", "PSLR dB", "theory", "ISLR dB", "theory"]]
    for number, target in enumerate(responses, 1):
        name = f"{number}{'' if target.fully_focused else '*'}"
        row = f"{target.line:.2f} {target.sample:.2f} "
        row += (
            f"{target.azimuth_time:.6f} {target.slant_range:.2f}"
            if target.x is None
            else f"{target.x:z.3f} {target.y:z.3f}"
        )
        row += f" {target.peak_db:.1f} {target.phase_deg:z.1f}"
        row += f" {target.line_error:z.4f} {target.sample_error:z.4f} {target.own_phase_deg:z.2f}" if known else ""
        places.append([name, *row.split()])
        for axis, cut in ("range", target.range), ("azimuth", target.azimuth):
            row = f"{cut.resolution:.3f} {cut.theoretical_resolution:.3f}"
            row += f" {100 * (cut.resolution / cut.theoretical_resolution - 1):+z.1f}"
            row += f" {cut.pslr_db:.1f} {cut.theoretical_pslr_db:.1f} {cut.islr_db:.1f} {cut.theoretical_islr_db:.1f}"
            lobes.append([name, axis, *row.split()])
    return places, lobes
