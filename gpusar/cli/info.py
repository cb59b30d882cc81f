"""`gpusar info`."""

import argparse
from typing import Any

from gpusar.cli.console import print_json
from gpusar.cli.options import opener_of
from gpusar.model.errors import blaming
from gpusar.model.radar import radar_numbers
from gpusar.model.raw import Raw
from gpusar.quality.summary import describe_image, describe_raw

_UNITS = {
    "Hz": ("frequency", "sampling_rate", "prf", "bandwidth", "doppler_centroid"),
    "Hz/s": ("chirp_rate",),
    "s": ("duration", "first_time", "last_time"),
    "m": ("length", "antenna_width", "range", "spacing", "resolution", "height", "altitude"),
    "m/s": ("velocity",),
    "°": ("_deg",),
}


def run(arguments: argparse.Namespace) -> None:
    with blaming(arguments.input):
        report = {"file": arguments.input, **describe(opener_of(arguments).open(arguments.input))}
    if arguments.json:
        print_json(report)
        return
    for name, value in report.items():
        if name == "notes":
            print(*(f"note: {note}\n" for note in value), sep="", end="")
        elif value is not None:
            print(f"{name.removesuffix('_deg').replace('_', ' '):<32}{_shown(name, value)}")


def describe(opened: Any) -> dict[str, Any]:
    particulars = describe_raw(opened) if isinstance(opened, Raw) else describe_image(opened)
    return {
        **particulars,
        **radar_numbers(opened.radar),
        "replica_samples": opened.radar.replica and len(opened.radar.replica),
        "wavelength": opened.radar.wavelength,
        "chirp_bandwidth": opened.radar.bandwidth,
        "start_time": opened.start_time and opened.start_time.isoformat(),
        "notes": list(opened.notes),
    }


def _shown(name: str, value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(value)
    if not isinstance(value, float):
        return str(value)
    unit = next((unit for unit, endings in _UNITS.items() if name.endswith(endings)), "")
    if unit == "°":
        return f"{round(value, 4):g}°"
    prefix, scale = next(((p, s) for p, s in (("G", 1e9), ("M", 1e6)) if unit == "Hz" and abs(value) >= s), ("", 1))
    return f"{value / scale:.{4 if name.endswith(('resolution', 'spacing')) else 7}g} {prefix}{unit}".strip()
