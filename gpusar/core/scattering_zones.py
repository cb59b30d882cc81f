"""The zones of the entropy/alpha (H/α) plane.

Cloude and Pottier, "An entropy based classification scheme for land applications of polarimetric SAR", IEEE Trans.
Geosci. Remote Sens. 35, 1997. Here the zone of high entropy and low alpha, which no matrix reaches, is left out.
"""

import numpy as np

from gpusar.core.arrays import Floats, Integers

# Each zone has its lowest entropy, and its lowest alpha in degrees.
ZONES = {
    "low-entropy surface": (0.0, 0.0),
    "dipole": (0.0, 42.5),
    "low-entropy double bounce": (0.0, 47.5),
    "rough surface": (0.5, 0.0),
    "vegetation": (0.5, 40.0),
    "double bounce": (0.5, 50.0),
    "random volume": (0.9, 0.0),
    "high-entropy double bounce": (0.9, 55.0),
}


def zone_indices(entropy: Floats, alpha_deg: Floats) -> Integers:
    """Return each pixel's index in `ZONES`."""
    reached = ((entropy >= least[0]) & (alpha_deg >= least[1]) for least in ZONES.values())
    return np.max([np.uint8(index) * inside for index, inside in enumerate(reached)], axis=0)
