"""The options of `gpusar insar`."""

import argparse
from pathlib import Path

from gpusar.cli.onward_parser import add_looks, add_terrain, onward
from gpusar.cli.syntax import Commands, cells

PAIR = "a pair, unwrapped or not"


def add_insar(commands: Commands) -> None:
    _add_alignment(onward(commands, "coregister", "put a secondary image on a reference's pixels", None))

    pair = onward(commands, "pair", "form the interferogram and coherence of two images", None)
    _add_alignment(pair)
    add_looks(pair, "about 20, square on the ground")
    add = pair.add_argument
    add("--window", type=cells, metavar="LINESxSAMPLES", help="of a sliding mean, odd; the looks are then by default 1")
    add("--goldstein", type=float, metavar="STRENGTH", help="filter the phase; from 0 to 1")
    add("--no-common-band", dest="common_band", action="store_false", help="keep all of both spectra")
    add("--no-flatten", dest="flatten", action="store_false", help="keep the phase of the flat Earth and the terrain")

    unwrap = onward(commands, "unwrap", "unwrap the phase of a pair", "a pair")
    unwrap.add_argument("--least-coherence", type=float, metavar="G", help="leave blank what has less (default: 0.25)")

    _add_control(onward(commands, "height", "work out heights", PAIR), "their height")
    displacement = onward(commands, "displacement", "work out how far the ground moved towards the radar", PAIR)
    _add_control(displacement, "any displacement")
    displacement.add_argument("--topography", type=Path, metavar="PAIR", help="a pair with no motion, or its heights")
    _add_control(onward(commands, "velocity", "work out surface velocity from two antennas", PAIR), "any velocity")


def add_takes(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument("reference", type=Path, metavar="REFERENCE", help=meaning)
    parser.add_argument("secondary", type=Path, metavar="SECONDARY", help="another, of the same ground")


def _add_alignment(parser: argparse.ArgumentParser) -> None:
    add_takes(parser, "a product, a NISAR image, or a complex .npy array")
    add_terrain(parser)
    add = parser.add_argument
    add("--channel", metavar="NAME", help="default: the first that both have")
    add("--transmitters", type=int, choices=(1, 2), help="1 if the secondary only received (default: as it says)")
    add("--no-refine", dest="refine", action="store_false", help="align by the orbits alone")


def _add_control(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--control", type=Path, metavar="CSV", help=f"control points: their places, and {what}")
