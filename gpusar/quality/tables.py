"""Impulse responses as tables of text."""

from collections.abc import Sequence

from gpusar.quality.response import Response


def response_tables(responses: Sequence[Response]) -> tuple[list[list[str]], list[list[str]]]:
    """Their places, and their lobes, each under a header. A star marks one that is not fully focused."""
    known = responses[0].line_error is not None
    places = [["target", "line", "sample", "time s", "range m", "peak dB", "phase °"]]
    places[0] += ["line error", "sample error", "own phase °"] * known
    lobes = [["target", "axis", "half-power m", "theory", "off %", "PSLR dB", "theory", "ISLR dB", "theory"]]
    for number, target in enumerate(responses, 1):
        name = f"{number}{'' if target.fully_focused else '*'}"
        row = f"{target.line:.2f} {target.sample:.2f} {target.azimuth_time:.6f} {target.slant_range:.2f}"
        row += f" {target.peak_db:.1f} {target.phase_deg:z.1f}"
        row += f" {target.line_error:z.4f} {target.sample_error:z.4f} {target.own_phase_deg:z.2f}" if known else ""
        places.append([name, *row.split()])
        for axis, cut in ("range", target.range), ("azimuth", target.azimuth):
            row = f"{cut.resolution:.3f} {cut.theoretical_resolution:.3f}"
            row += f" {100 * (cut.resolution / cut.theoretical_resolution - 1):+z.1f}"
            row += f" {cut.pslr_db:.1f} {cut.theoretical_pslr_db:.1f} {cut.islr_db:.1f} {cut.theoretical_islr_db:.1f}"
            lobes.append([name, axis, *row.split()])
    return places, lobes
