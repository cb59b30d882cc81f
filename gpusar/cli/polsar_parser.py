"""The options of `gpusar polsar`."""

import argparse
from pathlib import Path

from gpusar.cli.onward_parser import add_looks, onward
from gpusar.cli.syntax import Commands, add_output, cells, pixel

SOURCE = "a product of several polarisations, a NISAR image, or a PolSARpro folder"
POLARISATION = "H, V, L, R, or ORIENTATION[,ELLIPTICITY] in degrees"


def add_polsar(commands: Commands) -> None:
    summary = "take out cross-talk and imbalance; without -o, only measure them"
    add = onward(commands, "calibrate", summary, SOURCE, required=False).add_argument
    add("--reflectors", type=Path, metavar="CSV", help="trihedrals; with their size, they set the level too")
    add(
        "--trihedral",
        dest="trihedrals",
        type=pixel,
        action="append",
        metavar="LINE,SAMPLE",
        help="one more; repeatable",
    )

    matrix = _averaging(commands, "matrix", "form matrices; an output with no extension is a PolSARpro folder", 1)
    matrix.add_argument("--kind", choices=("S2", "T3", "C3", "C2"), type=str.upper, help="default: T3")

    add = _averaging(commands, "synthesise", "work out the power for any polarisations", 1, db=True).add_argument
    add("--transmit", required=True, metavar="POLARISATION", help=POLARISATION)
    add("--receive", metavar="POLARISATION", help="default: the one that is sent")

    signature = commands("signature", "plot the power at one place over all polarisations", SOURCE)
    add_output(signature, "the plot (.png, .svg or .pdf)")
    signature.add_argument("--at", type=pixel, required=True, metavar="LINE,SAMPLE", help="the place")
    _add_window(signature, 1)

    add = _averaging(commands, "decompose", "tell kinds of scattering apart", 5, db=True).add_argument
    add("--method", choices=("h-a-alpha", "pauli", "freeman-durden"), type=str.lower, help="default: h-a-alpha")
    add("--deorient", action="store_true", help="first turn each matrix to its least HV")

    add = _averaging(commands, "classify", "sort pixels into Wishart classes", 5).add_argument
    add("--training", type=Path, metavar="CSV", help="class, top, bottom, left and right of each area (default: none)")
    add("--iterations", type=int, metavar="N", help="the most, when there are no training areas (default: 10)")

    add = _averaging(commands, "soil-moisture", "retrieve the moisture and roughness of bare soil", 9).add_argument
    add("--incidence-deg", type=float, metavar="DEG", help="if the input does not know its own")
    add("--frequency", type=float, metavar="HZ", help="if the input does not know its own")

    add = _averaging(commands, "flooded-forest", "find forest that stands in water", 9).add_argument
    add("--ratio-db", type=float, metavar="DB", help="the least by which HH passes VV (default: 2)")
    add("--phase-deg", type=float, metavar="DEG", help="the least by which their phases differ (default: 90)")

    add = _averaging(commands, "open-water", "find open water", 5).add_argument
    add("--channel", metavar="NAME", help="default: HV if there is one")
    add("--threshold-db", type=float, metavar="DB", help="default: between the modes of the histogram")

    add = _averaging(commands, "biomass", "map forest biomass from HV and your plots", 9).add_argument
    add("--plots", type=Path, required=True, metavar="CSV", help="the place and biomass, in t/ha, of each")


def _averaging(
    commands: Commands, name: str, summary: str, window: int, *, db: bool = False
) -> argparse.ArgumentParser:
    parser = onward(commands, name, summary, SOURCE, db=db)
    add_looks(parser, "1x1")
    _add_window(parser, window)
    return parser


def _add_window(parser: argparse.ArgumentParser, default: int) -> None:
    parser.add_argument(
        "--window", type=cells, metavar="N", help=f"of a sliding mean: odd N or LINESxSAMPLES (default: {default})"
    )
