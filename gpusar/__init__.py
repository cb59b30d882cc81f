"""Synthetic aperture radar (SAR) focusing.

The names in `__all__` and in `gpusar.results` are the public interface. The modules behind them are not.

Units are SI. Angles are in radians unless the name ends in `_deg`, and names of decibels end in `_db`. In an array,
lines run along the track (azimuth) and samples run across it (range). Bad input raises `InputError`.

The examples in all docstrings assume `import gpusar` and `import numpy as np`.

Example:
    >>> raw = gpusar.open("scene.toml")
    >>> slc = gpusar.focus(raw)
    >>> [file.name for file in slc.save("scene.h5")]
    ['scene.h5', 'scene.png']
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpusar.runtime.version import VERSION

if TYPE_CHECKING:
    from gpusar import interferometry, polarimetry
    from gpusar.api.batch import focus_batch
    from gpusar.api.doppler import measure_doppler
    from gpusar.api.focusing import focus, open
    from gpusar.api.postprocess import (
        calibrate,
        despeckle,
        geocode,
        measure_reflectors,
        measure_targets,
        multilook,
        quality_report,
        to_ground_range,
    )
    from gpusar.core.ellipsoid import Ellipsoid
    from gpusar.core.geometry import Geometry
    from gpusar.core.ground_image import GroundImage
    from gpusar.core.layers import Layers
    from gpusar.core.orbit import Orbit
    from gpusar.core.phase_history import PhaseHistory
    from gpusar.core.radar import Radar
    from gpusar.core.raw import Raw
    from gpusar.core.slc import Slc
    from gpusar.design.report import design_report
    from gpusar.runtime.errors import InputError
    from gpusar.simulation.points import Target, simulate
    from gpusar.simulation.sensor_scene import simulate_scene

__version__ = VERSION
__all__ = [
    "Ellipsoid",
    "Geometry",
    "GroundImage",
    "InputError",
    "Layers",
    "Orbit",
    "PhaseHistory",
    "Radar",
    "Raw",
    "Slc",
    "Target",
    "calibrate",
    "design_report",
    "despeckle",
    "focus",
    "focus_batch",
    "geocode",
    "interferometry",
    "measure_doppler",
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
_NAMES_BY_MODULE = {
    "api.batch": ("focus_batch",),
    "api.doppler": ("measure_doppler",),
    "api.focusing": ("focus", "open"),
    "api.postprocess": (
        "calibrate",
        "despeckle",
        "geocode",
        "measure_reflectors",
        "measure_targets",
        "multilook",
        "quality_report",
        "to_ground_range",
    ),
    "core.ellipsoid": ("Ellipsoid",),
    "core.geometry": ("Geometry",),
    "core.ground_image": ("GroundImage",),
    "core.layers": ("Layers",),
    "core.orbit": ("Orbit",),
    "core.phase_history": ("PhaseHistory",),
    "core.radar": ("Radar",),
    "core.raw": ("Raw",),
    "core.slc": ("Slc",),
    "design.report": ("design_report",),
    "runtime.errors": ("InputError",),
    "simulation.points": ("Target", "simulate"),
    "simulation.sensor_scene": ("simulate_scene",),
}
_PACKAGES = ("interferometry", "polarimetry", "results")
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"gpusar.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gpusar' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gpusar.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
