"""The options of the commands that take a focused product onward."""

import argparse
from pathlib import Path

from gpusar.cli.syntax import Commands, add_output, cells, names, number_or_text

FOCUSED = "a product, or an image in NISAR's layout"
QUANTITIES = "beta0", "sigma0", "gamma0"


def add_imaging(commands: Commands) -> None:
    multilook = onward(commands, "multilook", "average power over looks", db=True)
    add_looks(multilook, "the fewest that make a pixel square")
    multilook.add_argument("--sub-bands", type=int, metavar="N", help="first split the azimuth band into N looks")

    calibrate = onward(commands, "calibrate", "work out β⁰, σ⁰ or γ⁰", db=True, required=False)
    add = calibrate.add_argument
    add("--quantity", choices=QUANTITIES, type=str.lower, help="default: sigma0")
    add_looks(calibrate, "1x1")
    add("--constant-db", type=float, metavar="DB", help="the calibration constant, in place of the product's")
    add("--reflectors", type=Path, metavar="CSV", help="derive the constant from these; without -o, only report")
    add("--channel", metavar="NAME", help="in which to measure them (default: the first that is co-polarised)")
    add("--pattern", type=Path, metavar="CSV", help="look_deg and two-way gain_db across the swath")
    add("--subtract-noise", action="store_true", help="take out the mean noise, if the product knows it")
    add("--nesz-db", type=float, metavar="DB", help="take out noise that has this σ⁰ at the image's centre")
    add_incidence(calibrate)

    add = onward(commands, "despeckle", "smooth speckle with the refined Lee filter", db=True).add_argument
    add("--window", type=cells, metavar="N", help="its side in pixels, odd, from 5 to 15 (default: 7)")
    add("--equivalent-looks", type=float, metavar="N", help="of the input (default: its own, or measured)")

    ground = onward(commands, "ground-range", "project onto square pixels of level ground", db=True)
    ground.add_argument("--spacing", type=float, metavar="M", help="default: a round number no finer than the image")
    add_incidence(ground)

    geocode = onward(commands, "geocode", "put a product on a map", db=True)
    add_terrain(geocode)
    add = geocode.add_argument
    add("--height", type=float, metavar="M", help="of level ground above the ellipsoid (default: the scene's)")
    add("--crs", help="of the map, such as EPSG:4326 (default: the local UTM zone)")
    add("--spacing", type=float, metavar="M", help="in any CRS (default: a round number no finer than the image)")
    add("--bounds", type=float, nargs=4, metavar=("WEST", "SOUTH", "EAST", "NORTH"), help="in the map's units")
    add("--quantity", choices=QUANTITIES, type=str.lower, help="default: the input's, or sigma0; gamma0 with --flatten")
    add("--flatten", action="store_true", help="take out the brightness that slopes cause")
    layers = "none, or any of local_incidence_deg, mask, incidence_deg, terrain_height"
    add("--geometry", type=names, metavar="LIST", help=f"layers to add: {layers} (default: the first two, with a DEM)")
    add("--time-offset", type=float, metavar="S", help="add this to the image's times")
    add("--range-offset", type=float, metavar="M", help="add this to its ranges")

    onward(commands, "export", "write a product as GeoTIFF, SICD, GMTSAR, ENVI or PNG", db=True)
    summary = "make a product of an image in NISAR's layout"
    add = onward(commands, "import", summary, "an RSLC or SLC", function="export").add_argument
    add("--set", action="append", metavar="KEY=VALUE", help="band, channels, terrain_height or calibration_db")


def onward(
    commands: Commands,
    name: str,
    summary: str,
    source: str | None = FOCUSED,
    *,
    db: bool = False,
    required: bool = True,
    function: str = "",
) -> argparse.ArgumentParser:
    parser = commands(name, summary, source, function)
    formats = "NAME.h5, which later steps take; or .tif, .img, .png, and for complex images .nitf or .SLC"
    add_output(parser, formats, required=required)
    parser.add_argument("--layers", "--channels", type=names, metavar="LIST", help="write only these")
    parser.add_argument("--no-quicklook", dest="quicklook", action="store_false", help="write no PNG beside a .h5")
    if db:
        parser.add_argument("--db", action="store_true", help="write powers in decibels")
    return parser


def add_looks(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--looks", type=cells, metavar="LINESxSAMPLES", help=f"to average into a pixel (default: {default})"
    )
    parser.add_argument("--spacing", type=float, metavar="M", help="take the looks that make a pixel about this wide")


def add_incidence(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--incidence-deg", type=float, metavar="DEG", help="at the image's centre, if it has no orbit")


def add_terrain(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dem", type=Path, metavar="FILE", help="a raster of heights, in any CRS")
    meaning = "what its heights count from: egm96, egm2008, a grid, a height in m, or none (default: as it says)"
    parser.add_argument("--geoid", type=number_or_text, help=meaning)
