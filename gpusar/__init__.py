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
    from gpusar.api import focus, open
    from gpusar.design.report import design_report
    from gpusar.model.ellipsoid import Ellipsoid
    from gpusar.model.errors import InputError
    from gpusar.model.geometry import Geometry
    from gpusar.model.orbit import Orbit
    from gpusar.model.radar import Radar
    from gpusar.model.raw import Raw
    from gpusar.quality.survey import measure_targets
    from gpusar.simulation.commission import simulate_scene
    from gpusar.simulation.points import Target, simulate
    from gpusar.slc import Slc

__version__ = VERSION
__all__ = [
    "Ellipsoid",
    "Geometry",
    "InputError",
    "Orbit",
    "Radar",
    "Raw",
    "Slc",
    "Target",
    "design_report",
    "focus",
    "measure_targets",
    "open",
    "simulate",
    "simulate_scene",
]

# Each name is imported on first use, so that `gpusar --help` need not load NumPy.
_HOMES = {
    "Ellipsoid": "model.ellipsoid",
    "Geometry": "model.geometry",
    "InputError": "model.errors",
    "Orbit": "model.orbit",
    "Radar": "model.radar",
    "Raw": "model.raw",
    "Slc": "slc",
    "Target": "simulation.points",
    "design_report": "design.report",
    "focus": "api",
    "measure_targets": "quality.survey",
    "open": "api",
    "simulate": "simulation.points",
    "simulate_scene": "simulation.commission",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpusar' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gpusar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
