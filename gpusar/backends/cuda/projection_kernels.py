"""Applies the steps of `backends/projection_steps.py` on a card, by the kernels of `projection.cu`."""

from collections.abc import Callable

import cupy
import numpy as np

from gpusar.backends.cuda.kernels import Kernels
from gpusar.backends.cuda.matrix import Matrix
from gpusar.backends.cuda.sources import BLOCK
from gpusar.backends.projection_steps import Backproject, Factorise, ProjectionStep, Unwarp, Upsample
from gpusar.core.arrays import AnyArray


def apply(
    kernels: Kernels, step: ProjectionStep, target: AnyArray, shared_table: Callable[[np.ndarray], AnyArray]
) -> None:
    """Queues a step on the current stream."""
    match step:
        case Factorise():
            (blocks, _, width), sampling = target.shape, step.sampling
            pulses = _on_card(sampling.antennas.table), _on_card(sampling.numbers)
            places = _on_card(step.parents, np.int64), _on_card(step.centres)
            merging = _on_card(step.firsts, np.int64), _on_card(step.weights, np.float32), shared_table(step.kernel)
            arguments = step.source, *step.source.shape[1:], *pulses, *places, *merging, target, *target.shape[1:]
            kernels.launch_over("factorise", 1, blocks * -(-width // BLOCK), arguments)
        case Upsample():
            before = step.source, step.source.shape[-1], shared_table(step.kernel), len(step.kernel)
            kernels.launch("upsample", before, Matrix.of(target.reshape(-1, target.shape[-1])), ())
        case Backproject():
            _backproject(kernels, step, Matrix.of(target), shared_table)
        case Unwarp():
            antennas = step.antennas
            nodes = _on_card(antennas.table), len(antennas), _on_card([0, 0, antennas.coupling, antennas.lag])
            warp = _on_card(step.ranges), _on_card(step.mixing), step.points, shared_table(step.kernel)
            kernels.launch("unwarp", (step.image, *step.image.shape, *nodes, *warp), Matrix.of(target), ())


def _backproject(
    kernels: Kernels, step: Backproject, target: Matrix, shared_table: Callable[[np.ndarray], AnyArray]
) -> None:
    sampling, taper = step.sampling, step.taper
    kind = "bistatic" if step.is_bistatic else "tapered" if taper else "coupled" if sampling.antennas.coupling else ""
    flat = _on_card([1.0], np.float32)  # A table of one entry stands for no taper.
    beam = (taper.planes, shared_table(taper.table), taper.table.size) if taper else (flat, flat, 1)
    pulses = _on_card(sampling.antennas.table), _on_card(sampling.numbers), float(step.middle)
    pixels = _on_card(step.centres), step.points, *step.block, *step.tile
    image = target.memory, target.pitch, target.rows, target.columns
    tiles = -(-target.rows // step.tile[0]) * -(-target.columns // step.tile[1])
    arguments = step.profiles, *step.profiles.shape[1:], *pulses, *pixels, *beam, *image
    kernels.launch_over(f"backproject_{kind or 'plain'}", 1, tiles, arguments)


def _on_card(table: AnyArray, dtype: type = np.float64) -> AnyArray:
    return cupy.asarray(np.ascontiguousarray(table, dtype))
