"""Converts the options that several commands share into the library's arguments."""

import argparse
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from gpusar.io.opener import Opener
from gpusar.io.scene.settings import parse_setting


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Returns those of the named options that have a value."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def keywords(arguments: argparse.Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """Returns the options whose names match the function's parameters. Unset options keep the function's defaults."""
    return given(arguments, inspect.signature(function).parameters)


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    return dict(map(parse_setting, getattr(arguments, "set", None) or ()))


def opener_of(arguments: argparse.Namespace) -> Opener:
    settings = settings_of(arguments) | given(
        arguments, ("orbit", "velocity", "swath", "burst_range", "box", "aux_cal", "dem", "geoid")
    )
    return Opener.of(settings, arguments.lines, arguments.samples, **given(arguments, ("flip_chirp", "swap_iq")))


def sensor_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return settings_of(arguments) | given(arguments, ("beam", "bandwidth", "pulse", "polarisations"))
