"""Applies the standard troposphere to an image's geometry."""

from gpusar.core.arrays import Floats, Values
from gpusar.core.ellipsoid import WGS84
from gpusar.core.geometry import Geometry
from gpusar.core.troposphere import ZENITH_DELAY, slant_delay
from gpusar.runtime.errors import InputError

NOTE = (
    f"removed the range delay of a standard troposphere, {ZENITH_DELAY:g} m at the zenith at sea level; "
    "the day's weather is not known, and can change it by a few tenths of a metre"
)


def require_earth(geometry: Geometry) -> None:
    if abs(geometry.ellipsoid.mean_radius / WGS84.mean_radius - 1) > 0.01:
        raise InputError("it is not an image of the Earth, whose air the model describes; leave out --troposphere")


def range_delay(geometry: Geometry, time: float, heights: Values, cos_incidence: Values) -> Floats:
    """Return how much longer the range appears, in m, to ground at these heights above the ellipsoid."""
    altitude = geometry.ellipsoid.to_geodetic(geometry.frame(time)[0])[2]
    return slant_delay(heights, altitude, cos_incidence)
