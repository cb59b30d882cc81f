"""The kinds of array that the package passes around, on the host or a device."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Values: TypeAlias = Floats | float  # anything that broadcasts
AnyArray: TypeAlias = Any  # on the host or on a device


def on_device(array: AnyArray) -> bool:
    """Whether this is a CuPy array."""
    return hasattr(type(array), "__cuda_array_interface__") and hasattr(array, "get")


def to_host(array: AnyArray) -> NDArray[Any]:
    if not on_device(array):
        return np.asarray(array)
    with array.device:
        return array.get()
