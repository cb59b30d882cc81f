"""`gpusar insar` holds the commands for interferometry."""

import argparse
from collections.abc import Callable
from typing import Any

from gpusar import interferometry
from gpusar.cli.console import print_json, progress_bar
from gpusar.cli.focus import request_of
from gpusar.cli.options import keywords
from gpusar.cli.postprocess import produce, step
from gpusar.cli.syntax import Command
from gpusar.core.layers import Layers
from gpusar.interferometry.steps import focus_both
from gpusar.io.product.saving import Destination
from gpusar.quality.summary import describe, format_report, size_words
from gpusar.runtime.machine import capped

_FIGURES = ("perpendicular_baseline", "parallel_baseline", "critical_baseline", "height_of_ambiguity", "days_apart")


def run_insar_focus(arguments: argparse.Namespace) -> None:
    folder = Destination(arguments.output, arguments.overwrite, arguments.quicklook)
    with capped(arguments.memory), progress_bar("focusing") as progress:
        images = focus_both(
            request_of(arguments), (arguments.reference, arguments.secondary), folder, progress=progress
        )
    if arguments.json:
        print_json({image.files[0].stem: {"output": image.files[0], **describe(image)} for image in images})
        return
    for image in images:
        band = f"{image.processing.azimuth_band.width:.0f} Hz about {image.doppler_centroid:z.0f} Hz"
        print(f"{arguments.output / image.files[0].name}: {size_words(image)}, from {band}")


def _pair_command(function: Callable[..., Any]) -> Command:
    """Returns the command that calls `function` on two images and prints their baselines and offset."""

    def run(arguments: argparse.Namespace) -> None:
        result = produce(
            arguments, "pairing", lambda: function(**keywords(arguments, function)), preparing="coregistering"
        )
        assert isinstance(result, Layers)
        if not arguments.json:
            for name, value in format_report({name: result.attributes.get(name) for name in _FIGURES}):
                print(f"{name:<32}{value}")
            lines, samples = result.attributes["offset"]
            print(f"{'offset':<32}{lines:z.3f} lines, {samples:z.3f} samples")

    return run


COMMANDS: dict[str, Command] = {
    "focus": run_insar_focus,
    "coregister": _pair_command(interferometry.coregister),
    "pair": _pair_command(interferometry.pair),
    "unwrap": step(interferometry.unwrap, "writing", "unwrapping"),
    "height": step(interferometry.height, "computing heights", "unwrapping"),
    "displacement": step(interferometry.displacement, "computing displacements", "unwrapping"),
    "velocity": step(interferometry.velocity, "computing velocities"),
}
