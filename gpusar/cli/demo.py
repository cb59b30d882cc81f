"""`gpusar demo` simulates, focuses and measures a small scene."""

import argparse
import itertools
from pathlib import Path

from gpusar.api.focusing import focus
from gpusar.cli.console import print_json
from gpusar.cli.quality import as_report, print_responses
from gpusar.files.outputs import check_output, make_folder
from gpusar.quality.plots import overview_figure, save_figure
from gpusar.quality.targets import measure_points
from gpusar.simulation.demo_scene import demo_scene
from gpusar.simulation.saving import save_scenes


def run_demo(arguments: argparse.Namespace) -> None:
    def say(text: str) -> None:
        if not arguments.json:
            print(text, flush=True)

    folder, overwrite = _choose_folder(arguments), arguments.overwrite
    scene, product, picture = folder / "scene.toml", folder / "slc.h5", folder / "demo.png"
    for output in scene, product, picture:
        check_output(output, (), overwrite=overwrite)

    say("Simulating an airborne X-band pass over an airfield, with noise and 8-bit samples")
    raw, reflectors = demo_scene()
    save_scenes(scene, [(raw, reflectors)], overwrite=overwrite)
    say(f"Focusing {scene}\n")
    slc = focus(scene, arguments.algorithm, arguments.backend, device=arguments.device)
    slc.save(product, overwrite=overwrite)
    responses = measure_points(slc, [(target.azimuth_time, target.slant_range) for target in reflectors])
    save_figure(overview_figure(raw, slc, responses[len(responses) // 2]), picture)

    if arguments.json:
        print_json({"scene": scene, "product": product, "picture": picture, "targets": list(map(as_report, responses))})
    else:
        print_responses(responses)
        print(f"\nThe product is {product}, and the picture {picture}")


def _choose_folder(arguments: argparse.Namespace) -> Path:
    names = (Path(f"gpusar-demo-{number}" if number > 1 else "gpusar-demo") for number in itertools.count(1))
    folder: Path = arguments.output or next(name for name in names if arguments.overwrite or not name.exists())
    make_folder(folder)
    return folder
