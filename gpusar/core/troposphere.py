"""The range delay of a standard troposphere.

The model and its constants are those of `dryTropoDelayTSX` in isce3 (cxx/isce3/focus/DryTroposphereModel.icc), which
takes them from the TerraSAR-X processor. Here the air above the antenna is left out, which matters for an aircraft.
"""

import numpy as np

from gpusar.core.arrays import Floats, Values

ZENITH_DELAY = 2.3  # m, one way, at sea level
SCALE_HEIGHT = 6000.0  # m
LEAST_COSINE = 0.05  # Nearer the horizon than this, a flat atmosphere would give a delay without limit.


def slant_delay(height: Values, altitude: Values, cos_incidence: Values) -> Floats:
    """Return how much longer the range appears, in m, from an antenna at this altitude to ground at this height."""
    air = np.exp(-height / SCALE_HEIGHT) - np.exp(-altitude / SCALE_HEIGHT)
    return np.asarray(ZENITH_DELAY * np.maximum(air, 0) / np.maximum(cos_incidence, LEAST_COSINE))
