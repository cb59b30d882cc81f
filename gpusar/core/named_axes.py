"""Takes echoes out of an xarray DataArray, by the names of its dimensions. It needs no import of xarray."""

from typing import Any

import numpy as np

from gpusar.core.arrays import AnyArray
from gpusar.runtime.errors import InputError

# The names of each axis, in the order in which `Raw` wants the axes.
AXIS_NAMES = {
    "channel": ("channel", "polarisation", "polarization", "pol"),
    "line": ("line", "azimuth", "azimuth_time", "slow_time", "pulse"),
    "sample": ("sample", "range", "slant_range", "slant_range_time", "range_time", "fast_time", "range_bin"),
    "iq": ("iq", "complex"),
}


def has_named_axes(data: Any) -> bool:
    return hasattr(type(data), "dims") and hasattr(type(data), "coords")


def in_echo_order(array: Any) -> AnyArray:
    """Return the bare array of a DataArray, as `([channel,] line, sample[, iq])`. No sample is copied."""
    return array.transpose(*_dimensions(array).values()).data


def channel_labels(array: Any) -> tuple[str, ...]:
    """Return the values of the channel coordinate, if there is one. After `sel`, it is a scalar."""
    scalars = (name for name, values in array.coords.items() if not values.ndim and _axis_of(name) == "channel")
    name = _dimensions(array).get("channel", next(scalars, None))
    labels = np.ravel(array.coords[name].values).tolist() if name in array.coords else []
    return tuple(label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in labels)


def _axis_of(name: object) -> str | None:
    word = str(name).lower().removesuffix("s")
    return next((axis for axis, names in AXIS_NAMES.items() if word in names), None)


def _dimensions(array: Any) -> dict[str, Any]:
    """Return the dimension of each axis. Those with unknown names take the remaining axes, in order."""
    if not hasattr(type(array), "dtype"):
        raise InputError("the data are a set of arrays; give the one that holds the echoes, as in dataset['echoes']")
    has_iq = array.dtype.kind in "iuf" and array.ndim > 2 and 2 in array.shape
    axes = [*["channel"] * (array.ndim - has_iq > 2), "line", "sample", *["iq"] * has_iq]
    named = {axis: name for name in array.dims if (axis := _axis_of(name))}
    others = [name for name in array.dims if _axis_of(name) is None]
    if len(axes) != array.ndim or len(named) + len(others) != array.ndim or not named.keys() <= set(axes):
        raise InputError(
            f"the array holds {array.dtype} with the dimensions {', '.join(map(str, array.dims))}; give it line and "
            "sample, with channel if there are several, and with iq unless it is complex"
        )
    return {axis: named[axis] if axis in named else others.pop(0) for axis in axes}
