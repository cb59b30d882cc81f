"""Writes layers as one NumPy array, in a .npy file."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from gpusar.core.layers import Layers, Reporter
from gpusar.files.planes import plane_offsets, write_planes


def write(layer_set: Layers, shape: tuple[int, ...], progress: Reporter, files: Sequence[BinaryIO]) -> None:
    """Write the layers one after another, as an array of this shape. All must have the same data type."""
    (file,), dtype = files, next(iter(layer_set.layers.values())).kind.dtype
    header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
    np.lib.format.write_array_header_1_0(file, header)
    write_planes(layer_set, [(file, start) for start in plane_offsets(layer_set, file.tell())], progress)
