"""Kernels that turn stored codes into samples through a table."""

import numpy as np

from gpusar.backends.cpu.compiler import kernel
from gpusar.model.arrays import Floats, Integers


@kernel
def look_up_pairs(content: Integers, offsets: Integers, table: Integers, target: Integers) -> None:
    """Row r of `target` from the bytes at `offsets[r]`: `table[I + 256·Q]`. Samples are moved as 64-bit integers."""
    for row in range(target.shape[0]):
        codes, samples = content[offsets[row] :], target[row]
        for j in range(samples.size):
            samples[j] = table[np.uint32(codes[2 * j]) | np.uint32(codes[2 * j + 1]) << np.uint32(8)]


@kernel
def look_up_parts(codes: Integers, table: Floats, target: Floats) -> None:
    """I and Q each on its own, from 16-bit codes and a table that has them all."""
    for row in range(target.shape[0]):
        before, after = codes[row], target[row]
        for j in range(after.size):
            after[j] = table[before[j]]
