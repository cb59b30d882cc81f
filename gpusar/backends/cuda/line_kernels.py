"""Applies the steps of `backends/line_steps.py` on a card, by the kernels of `decode.cu`, `baq.cu` and `lines.cu`."""

import itertools
from collections.abc import Callable

import cupy
import numpy as np

from gpusar.backends.cuda.kernels import DeviceStep, Kernels
from gpusar.backends.cuda.layout import WARP
from gpusar.backends.cuda.matrix import Matrix
from gpusar.backends.cuda.sources import BLOCK
from gpusar.backends.line_steps import (
    BaqTables,
    Correct,
    Decode,
    DecodeBaq,
    LineStep,
    MixLines,
    ProjectOut,
    Quantise,
    RemoveTone,
    ResampleLines,
)
from gpusar.backends.plan import Phase
from gpusar.core.arrays import AnyArray, Integers

BAQ_BLOCK_WORDS = 6  # the size of a `BaqBlock` of baq.cu


def apply(kernels: Kernels, step: LineStep, lines: AnyArray, shared_table: Callable[[np.ndarray], AnyArray]) -> None:
    """Queues a step on the current stream."""
    target = Matrix.of(lines.view(np.int32) if isinstance(step, Quantise) else lines)
    match step:
        case Decode():
            chunks, sample_stride = step.layout()
            tables = _together(step.offsets, step.firsts, step.valid, chunks.rows, chunks.offsets)
            layout = chunks.offsets.shape[1], chunks.width, sample_stride, chunks.byte_stride
            after = *tables[:3], step.valid.shape[1], *tables[3:], *layout
            kernels.launch(f"decode_{step.coding}", (step.content, shared_table(step.table)), target, after)
        case DecodeBaq():
            _decode_packets(kernels, step, target, shared_table)
        case Correct():
            numbers = map(float, (step.bias.real, step.bias.imag, step.i_gain, step.q_gain))
            kernels.launch("correct", (), target, (*numbers, *map(cupy.asarray, step.gains(lines.shape))))
        case RemoveTone():
            after = _on_card(step.tone, np.complex64), step.block, _on_card(step.valid), step.valid.shape[1]
            kernels.launch("remove_tone", (), target, after, block_columns=BLOCK // WARP * step.block)
        case MixLines() if (longest := int((step.spans[:, 3] - step.spans[:, 2]).max(initial=0))) > 0:
            source, (count, taps) = Matrix.of(step.source), step.weights.shape
            spans = _on_card(step.spans), len(step.spans)
            weights = _on_card(step.weights, np.complex64), taps * (count > 1), taps, step.stride
            arguments = source.memory, source.pitch, target.memory, target.pitch, *spans, *weights
            kernels.launch_over("mix_lines", len(step.spans), -(-longest // BLOCK), arguments)
        case ProjectOut():
            after = _on_card(step.waveforms, np.complex64), len(step.waveforms)
            kernels.launch("project_out", (), target, after, block_columns=target.columns)
        case Quantise():
            source = Matrix.of(step.source)
            kernels.launch("quantise", (source.memory, source.pitch), target, (float(step.scale), step.clipped))
        case ResampleLines():
            kernels.resample(Matrix.of(step.source), target, DeviceStep.of(step.resample), 0)
        case Phase():
            kernels.multiply_phase(target, target, DeviceStep.of(step), 0)


def _decode_packets(
    kernels: Kernels, step: DecodeBaq, target: Matrix, shared_table: Callable[[np.ndarray], AnyArray]
) -> None:
    (packets, firsts), codes = _together(step.packets, step.firsts), shared_table(step.tables.codes)
    most_blocks = int(step.packets[:, 2].max()) // BaqTables.BLOCK + 1
    blocks = cupy.empty(target.rows * most_blocks * BAQ_BLOCK_WORDS, np.int32), most_blocks, step.damaged
    kernels.launch_over(
        "find_baq_blocks", 1, -(-target.rows // BLOCK), (step.content, codes, packets, target.rows, *blocks)
    )
    before = (
        step.content,
        codes,
        shared_table(step.tables.values),
        packets,
        firsts,
        *blocks,
        step.bias.real,
        step.bias.imag,
    )
    # Each block of samples takes four threads. A line may start and end within a block.
    threads = 4 * (target.columns // (2 * BaqTables.BLOCK) + 2)
    arguments = *before, target.memory, target.pitch, target.rows, target.columns
    kernels.launch_over("decode_baq", target.rows, -(-threads // BLOCK), arguments)


def _together(*tables: Integers) -> list[AnyArray]:
    """Uploads tables of integers in one copy, because each copy costs the host more than its bytes do."""
    whole = cupy.asarray(np.concatenate([np.ravel(table) for table in tables], dtype=np.int64))
    return [whole[start:stop] for start, stop in itertools.pairwise([0, *itertools.accumulate(map(np.size, tables))])]


def _on_card(table: AnyArray, dtype: type = np.int64) -> AnyArray:
    return cupy.ascontiguousarray(cupy.asarray(table, dtype))
