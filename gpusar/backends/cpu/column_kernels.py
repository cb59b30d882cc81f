"""Kernels that move a panel of columns out of a scene and back.

A panel is `(column, line)`, so that FFTW finds each column contiguous. These loops wait on memory rather
than arithmetic, so they ask for their lines ahead of time.
"""

import numpy as np

from gpusar.backends.cpu.compiler import inline, kernel
from gpusar.backends.cpu.intrinsics import prefetch
from gpusar.model.arrays import AnyArray, Complexes, Floats

LINES_AHEAD = 12
CACHE_LINE = 64


@inline
def _prefetch_ahead(columns: AnyArray, line: int) -> None:
    start = np.intp(columns.ctypes.data) + (line + LINES_AHEAD) * columns.strides[0]
    for address in range(start & -CACHE_LINE, start + columns.shape[1] * columns.strides[1], CACHE_LINE):
        prefetch(address)


@kernel
def unpack_columns(
    pairs: AnyArray, gain: Floats, bias: np.complex64, swap_iq: bool, panel: Complexes
) -> None:
    """Fill a panel from stored `(line, column, 2)` samples, and pad it with zeros."""
    lines, width, _ = pairs.shape
    i, q = np.uint64(swap_iq), np.uint64(not swap_iq)
    for line in range(lines):
        _prefetch_ahead(pairs, line)
        scale = gain[line]
        for column in range(width):
            real = (np.float32(pairs[line, column, i]) - bias.real) * scale
            imaginary = (np.float32(pairs[line, column, q]) - bias.imag) * scale
            panel[column, line] = complex(real, imaginary)
    for column in range(width):
        padding = panel[column, lines:]
        for line in range(padding.size):
            padding[line] = 0


@kernel
def scatter_columns(panel: Complexes, first: int, length: int, columns: Complexes) -> None:
    """Write a panel into `(row, column)`, starting at its element `first` and cycling at `length`."""
    element = first
    for row in range(columns.shape[0]):
        _prefetch_ahead(columns, row)
        for column in range(columns.shape[1]):
            columns[row, column] = panel[column, np.uint64(element)]
        element = element + 1 if element + 1 < length else 0


@kernel
def gather_columns(columns: Complexes, first: int, length: int, panel: Complexes) -> None:
    """The reverse of `scatter_columns`: rows that meet are summed, and elements with no row are zero."""
    rows, width = columns.shape
    element = first
    for row in range(max(rows, length)):
        at = np.uint64(element)
        if row >= rows:
            for column in range(width):
                panel[column, at] = 0
        elif row >= length:
            for column in range(width):
                panel[column, at] += columns[row, column]
        else:
            _prefetch_ahead(columns, row)
            for column in range(width):
                panel[column, at] = columns[row, column]
        element = element + 1 if element + 1 < length else 0
