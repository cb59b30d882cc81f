"""`gpusar polsar`."""

import argparse

import numpy as np

from gpusar import polarimetry
from gpusar.cli.console import print_json, print_table
from gpusar.cli.onward import options, produce, step
from gpusar.formats.outputs import check_picture

_AVERAGING = ("looks", "window")

matrix = step(polarimetry.matrix, *_AVERAGING, "kind", "spacing")
synthesise = step(polarimetry.synthesise, *_AVERAGING, "transmit", "receive")
decompose = step(polarimetry.decompose, *_AVERAGING, "method", "deorient")
classify = step(polarimetry.classify, *_AVERAGING, "training", "iterations")
soil_moisture = step(polarimetry.soil_moisture, *_AVERAGING, "incidence_deg", "frequency")
flooded_forest = step(polarimetry.flooded_forest, *_AVERAGING, "ratio_db", "phase_deg")
open_water = step(polarimetry.open_water, *_AVERAGING, "channel", "threshold_db")
biomass = step(polarimetry.biomass, *_AVERAGING, "plots")


def calibrate(arguments: argparse.Namespace) -> None:
    given = options(arguments, "reflectors", "trihedrals")
    if arguments.output is not None:
        more = polarimetry.measure_distortion(arguments.input, **given) if arguments.json else {}
        produce(arguments, "calibrating", lambda: polarimetry.calibrate(arguments.input, **given), **more)
        return
    report = polarimetry.measure_distortion(arguments.input, **given)
    if arguments.json:
        print_json({"file": arguments.input, **report})
        return
    leaks = ["V in H, received", "H in V, received", "V in H, sent", "H in V, sent"]
    names = {
        "cross_talk": leaks,
        "cross_imbalance": ["HV over VH"],
        "co_imbalance": ["VV over HH"] * bool(report["trihedrals"]),
    }
    rows = [
        [name, f"{size:.2f}", f"{angle:.1f}"]
        for key, labels in names.items()
        for name, size, angle in zip(
            labels, np.ravel(report[f"{key}_db"]), np.ravel(report[f"{key}_deg"]), strict=False
        )
    ]
    print_table([["", "dB", "phase °"], *rows])
    print(f"the cross-talk is known to {report['cross_talk_error_db']:.0f} dB")


def signature(arguments: argparse.Namespace) -> None:
    if arguments.output:
        check_picture(arguments.output, [arguments.input], overwrite=arguments.overwrite)
    found = polarimetry.signature(arguments.input, *arguments.at, **options(arguments, "window"))
    if arguments.output:
        from gpusar.quality.plots import save_figure

        save_figure(found.figure(), arguments.output)
    if arguments.json:
        print_json({"pedestal": found.pedestal, **{name: values.tolist() for name, values in vars(found).items()}})
    else:
        row, column = np.unravel_index(found.co_polarised.argmax(), found.co_polarised.shape)
        peak = f"orientation {found.orientation_deg[column]:g}°, ellipticity {found.ellipticity_deg[row]:g}°"
        print(f"the co-polarised power peaks at {peak}, on a pedestal of {found.pedestal:.3f}")
