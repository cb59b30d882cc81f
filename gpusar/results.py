"""The types that gpusar's functions return, for annotations and `isinstance`. You do not make them yourself."""

from gpusar.api.doppler import Doppler
from gpusar.polarimetry.synthesis import Signature
from gpusar.quality.reflectors import Reflector
from gpusar.quality.response import Cut, Response
from gpusar.simulation.sensor_scene import Simulated

__all__ = ["Cut", "Doppler", "Reflector", "Response", "Signature", "Simulated"]
