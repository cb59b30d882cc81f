"""From the options that several commands share to what the library takes."""

import argparse
from typing import Any

from gpusar.formats.settings import parse_setting
from gpusar.opening.opener import Opener


def opener_of(arguments: argparse.Namespace) -> Opener:
    settings = dict(map(parse_setting, arguments.set or ()))
    settings |= {name: value for name in ("orbit", "velocity") if (value := getattr(arguments, name)) is not None}
    turns = {"flip_chirp": arguments.flip_chirp, "swap_iq": arguments.swap_iq}
    return Opener.of(settings, arguments.lines, arguments.samples, **turns)


def sensor_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    chosen = {name: getattr(arguments, name) for name in ("beam", "bandwidth", "pulse", "polarisations")}
    return dict(map(parse_setting, arguments.set or ())) | {k: v for k, v in chosen.items() if v is not None}
