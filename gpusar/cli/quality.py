"""`gpusar quality`."""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from gpusar import api
from gpusar.cli.console import print_json, print_table
from gpusar.formats.ancillary import read_positions
from gpusar.formats.outputs import check_picture
from gpusar.model.errors import InputError, blaming
from gpusar.quality.response import Response
from gpusar.quality.survey import measure_targets
from gpusar.slc import Slc


def run(arguments: argparse.Namespace) -> None:
    slc, plot = api.open(arguments.input), arguments.output
    if not isinstance(slc, Slc):
        raise InputError("it holds raw echoes; run gpusar focus on it first", arguments.input)
    if plot:
        check_picture(plot, [*slc.files, *filter(None, [arguments.targets])], overwrite=arguments.overwrite)
    positions = read_positions(arguments.targets).tolist() if arguments.targets else None
    with blaming(arguments.input):
        responses = measure_targets(slc, positions, count=arguments.count, channel=arguments.channel or 0)
    if not responses:
        logging.getLogger("gpusar").warning(
            "found no point target 20 dB above its surroundings; --targets names places"
        )
    elif plot:
        from gpusar.quality.plots import response_figure, save_figure

        save_figure(response_figure(responses), plot)
    if arguments.json:
        print_json(
            {"file": arguments.input, "targets": [as_report(response) for response in responses], "notes": slc.notes}
        )
    elif responses:
        print_responses(responses)


def as_report(measured: Any) -> dict[str, Any]:
    """The figures of a response, without its curves."""
    values = {item.name: getattr(measured, item.name) for item in fields(measured) if item.repr}
    return {name: as_report(value) if is_dataclass(value) else value for name, value in values.items()}


def print_responses(responses: Sequence[Response]) -> None:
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
    print_table(places)
    print()
    print_table(lobes)
    if not all(target.fully_focused for target in responses):
        print("* too near the edge of the fully focused part for its figures to be trusted")
