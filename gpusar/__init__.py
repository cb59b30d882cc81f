"""Synthetic aperture radar focusing.

    raw = gpusar.open("scene.toml")
    slc = gpusar.focus(raw)
    slc.save("scene.h5")

The names in `__all__` are the public interface; the modules behind them are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpusar.model.version import VERSION

if TYPE_CHECKING:
    from gpusar import interferometry, polarimetry
    from gpusar.api import focus, open
    from gpusar.design.report import design_report
    from gpusar.layers import Layers
    from gpusar.model.ellipsoid import Ellipsoid
    from gpusar.model.errors import InputError
    from gpusar.model.geometry import Geometry
    from gpusar.model.orbit import Orbit
    from gpusar.model.radar import Radar
    from gpusar.model.raw import Raw
    from gpusar.simulation.commission import simulate_scene
    from gpusar.simulation.points import Target, simulate
    from gpusar.slc import Slc
    from gpusar.steps import (
        calibrate,
        despeckle,
        geocode,
        measure_reflectors,
        measure_targets,
        multilook,
        quality_report,
        to_ground_range,
    )

__version__ = VERSION
__all__ = [
    "Ellipsoid",
    "Geometry",
    "InputError",
    "Layers",
    "Orbit",
    "Radar",
    "Raw",
    "Slc",
    "Target",
    "calibrate",
    "design_report",
    "despeckle",
    "focus",
    "geocode",
    "interferometry",
    "measure_reflectors",
    "measure_targets",
    "multilook",
    "open",
    "polarimetry",
    "quality_report",
    "simulate",
    "simulate_scene",
    "to_ground_range",
]

# Each name is imported on first use, so that `gpusar --help` need not load NumPy.
_NAMES = {
    "api": "focus open",
    "design.report": "design_report",
    "layers": "Layers",
    "model.ellipsoid": "Ellipsoid",
    "model.errors": "InputError",
    "model.geometry": "Geometry",
    "model.orbit": "Orbit",
    "model.radar": "Radar",
    "model.raw": "Raw",
    "simulation.commission": "simulate_scene",
    "simulation.points": "Target simulate",
    "slc": "Slc",
    "steps": "calibrate despeckle geocode measure_reflectors measure_targets multilook quality_report to_ground_range",
}
_PACKAGES = ("interferometry", "polarimetry")
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"gpusar.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpusar' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gpusar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
