"""`gpusar simulate`."""

import argparse
import logging

from gpusar.cli.console import print_json
from gpusar.simulation.recipe import simulate_file
from gpusar.simulation.saving import check_scene_name, save_scene


def run(arguments: argparse.Namespace) -> None:
    check_scene_name(arguments.output, [arguments.input], overwrite=arguments.overwrite)
    raw, targets = simulate_file(arguments.input)
    for note in raw.notes:
        logging.getLogger("gpusar").warning(note)
    files, (_, lines, samples) = (save_scene(arguments.output, raw, targets, overwrite=arguments.overwrite), raw.shape)
    if arguments.json:
        print_json({"files": files, "lines": lines, "samples": samples, "targets": len(targets)})
    else:
        print(f"{files['scene']}: {lines} lines × {samples} samples; the true targets are in {files['targets']}")
