"""Kernels that move a panel of columns out of a scene and back.

A panel is `(column, line)`, so that FFTW finds each column contiguous. Samples are moved as integers of
their own size. These loops wait on memory, so the scene is asked for ahead of time, and written without being read.
"""

import numpy as np

from gpusar.backends.cpu.compiler import inline, kernel
from gpusar.backends.cpu.intrinsics import (
    CACHE_LINE,
    finish_streaming,
    prefetch,
    stream_tile,
    transpose_tile,
    use_wide_vectors,
)
from gpusar.model.arrays import Integers

TILE = 8
LINES_AHEAD = 40


@inline
def _prefetch_tiles(columns: Integers, first_line: int) -> None:
    for line in range(first_line + LINES_AHEAD, first_line + LINES_AHEAD + TILE):
        start = np.intp(columns.ctypes.data) + line * columns.strides[0]
        for address in range(start & -CACHE_LINE, start + columns.shape[1] * columns.itemsize, CACHE_LINE):
            prefetch(address)


@kernel
def gather_columns(columns: Integers, panel: Integers, first: int) -> None:
    """`panel[column, first + line] = columns[line, column]`."""
    use_wide_vectors()
    (lines, width), part = columns.shape, panel[:, first:]
    tiled = 0 if width % TILE else lines - lines % TILE
    for line in range(0, tiled, TILE):
        _prefetch_tiles(columns, line)
        for column in range(0, width, TILE):
            transpose_tile(columns, line, column, part)
    for line in range(tiled, lines):
        for column in range(width):
            part[column, line] = columns[line, column]


@kernel
def scatter_columns(columns: Integers, panel: Integers, first: int) -> None:
    """`columns[line, column] = panel[column, first + line]`."""
    use_wide_vectors()
    (lines, width), part = columns.shape, panel[:, first:]
    whole_lines = (np.intp(columns.ctypes.data) | columns.strides[0] | TILE * columns.itemsize) % CACHE_LINE == 0
    tiled = 0 if width % TILE else lines - lines % TILE
    for line in range(0, tiled, TILE):
        for column in range(0, width, TILE):
            if whole_lines:
                stream_tile(part, column, line, columns)
            else:
                transpose_tile(part, column, line, columns)
    finish_streaming()
    for line in range(tiled, lines):
        for column in range(width):
            columns[line, column] = part[column, line]
