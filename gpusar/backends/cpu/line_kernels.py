"""Applies the steps of `backends/line_steps.py`, and detection, on the CPU. Complex lines are float32 pairs here."""

import numpy as np

from gpusar.backends.cpu.compiler import inline, kernel
from gpusar.backends.cpu.sweeps import row_kernel
from gpusar.backends.line_steps import (
    FBAQ_SAMPLES,
    Coding,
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
from gpusar.core.arrays import AnyArray, Complexes, Floats, Integers, release

PIECE = 1024  # The sums of this many floats stay in the L1 cache while lines are mixed.


def apply(step: LineStep, target: AnyArray) -> None:
    match step:
        case Decode():
            _decode(step, target)
        case DecodeBaq():
            from gpusar.backends.cpu.baq_kernel import decode_packets

            decode_packets(step, *_flat(target), target.shape[1])
        case Correct():
            numbers = np.array([step.bias.real, step.bias.imag, step.i_gain, step.q_gain], np.float32)
            line_gain, sample_gain = step.gains(target.shape)
            correct(*_flat(target), len(target), numbers, line_gain, sample_gain.view(np.float32))
        case RemoveTone():
            tone = np.array(step.tone, np.complex64).view(np.float32)
            remove_tone(*_flat(target), tone, step.block, _int64(step.valid))
        case MixLines():
            weights = np.array(step.weights, np.complex64)
            mix_lines(*_flat(step.source), *_flat(target), _int64(step.spans), weights, step.stride)
        case ProjectOut():
            target -= (target @ step.waveforms.conj().T) @ step.waveforms
        case Quantise():
            quantise(*_flat(step.source), np.float32(step.scale), target, step.clipped)
        case ResampleLines():
            row_kernel(step.resample)(step.source.view(np.float32), target.view(np.float32), 0)
        case Phase():
            row_kernel(step)(target.view(np.float32), target.view(np.float32), 0)


def detect(pixels: AnyArray, looks: tuple[int, int], power: Floats) -> None:
    if pixels.dtype != np.complex64 or pixels.strides[1] != 8 or pixels.strides[0] < 0 or not pixels.flags.aligned:
        pixels = np.array(pixels, np.complex64, order="C")
    flat, pitch = _flat(pixels)
    flat.flags.writeable = False  # Otherwise Numba would compile the kernel twice.
    mean_power(flat, pitch, len(pixels), pixels.shape[1], *looks, power)


def _flat(lines: AnyArray, dtype: type = np.float32) -> tuple[AnyArray, int]:
    """Return the lines as one array and a pitch. Numba vectorises only loops over arrays that are contiguous."""
    lines = lines.view(dtype)
    pitch = lines.strides[0] // lines.itemsize
    return np.lib.stride_tricks.as_strided(lines, [(len(lines) - 1) * pitch + lines.shape[1]], [lines.itemsize]), pitch


def _int64(values: Integers) -> Integers:
    return np.require(values, np.int64, ["C_CONTIGUOUS", "WRITEABLE"])


def _decode(step: Decode, target: AnyArray) -> None:
    chunks, sample_stride = step.layout()
    records = _int64(step.offsets), _int64(step.firsts), _int64(step.valid)
    layout = *records, _int64(chunks.rows), _int64(chunks.offsets), chunks.width, sample_stride, chunks.byte_stride
    # The values are copied as integers, one or two for each sample.
    unit = {Coding.PAIRS: np.uint64, Coding.LEVELS: np.uint64, Coding.INDICES: np.uint16}.get(step.coding, np.uint32)
    content = step.content.view()
    content.flags.writeable = False  # Otherwise Numba would compile the kernel twice.
    flat, pitch = _flat(target, unit)
    decode(content, step.coding.sample_bytes, step.table.view(unit), flat, pitch, target.shape[1], *layout)
    release(step.content)


@inline
def _half(stored: Integers, at: int, stride: int) -> np.uint32:
    return np.uint32(stored[np.uint64(at)]) | np.uint32(stored[np.uint64(at + stride)]) << np.uint32(8)


@inline
def _decode_run(stored: Integers, size: int, table: Integers, run: Integers, step: int, stride: int) -> None:
    """Decode samples of `size` bytes. They start `step` bytes apart, and their own bytes lie `stride` apart."""
    if size == 2:
        for j in range(run.size):
            run[j] = table[_half(stored, j * step, stride)]
    elif size == 4:
        for j in range(run.size // 2):
            run[2 * j] = table[_half(stored, j * step, stride)]
            run[2 * j + 1] = table[_half(stored, j * step + 2 * stride, stride)]
    else:
        for j in range(run.size):
            at = j // 2 * step + j % 2 * 4 * stride
            run[j] = _half(stored, at, stride) | _half(stored, at + 2 * stride, stride) << np.uint32(16)


@kernel
def decode(
    content: Integers,
    size: int,
    table: Integers,
    target: Integers,
    pitch: int,
    width: int,
    offsets: Integers,
    firsts: Integers,
    valid: Integers,
    chunk_rows: Integers,
    chunk_offsets: Integers,
    chunk_width: int,
    step: int,
    stride: int,
) -> None:
    parts = 1 if size <= 2 else 2
    for row in range(offsets.size):
        line, first = target[row * pitch : row * pitch + parts * width], firsts[row]
        if valid[row, 0, 0] > first or valid[row, 0, 1] < first + width:
            line[:] = 0
        for span in range(valid.shape[1]):
            start, stop = max(valid[row, span, 0], first), min(valid[row, span, 1], first + width)
            if size == 1:
                for j in range(start, stop):
                    block = offsets[row] + j // FBAQ_SAMPLES * (FBAQ_SAMPLES + 1)
                    line[j - first] = table[content[block] * 256 + content[block + 1 + j % FBAQ_SAMPLES]]
                continue
            while start < stop:
                chunk = start // chunk_width
                end = min(stop, (chunk + 1) * chunk_width)
                stored = content[chunk_offsets[chunk_rows[row], chunk] + offsets[row] + start % chunk_width * step :]
                run = line[parts * (start - first) : parts * (end - first)]
                if stride == 1:  # With constant strides, the compiler joins the loads of neighbouring bytes.
                    _decode_run(stored, size, table, run, size, 1)
                else:
                    _decode_run(stored, size, table, run, step, stride)
                start = end


@kernel
def correct(lines: Floats, pitch: int, count: int, numbers: Floats, line_gain: Complexes, sample_gain: Floats) -> None:
    bias_i, bias_q, i_gain, q_gain = numbers[0], numbers[1], numbers[2], numbers[3]
    for row in range(count):
        line, real, imag = lines[row * pitch :], line_gain[row].real, line_gain[row].imag
        for j in range(sample_gain.size // 2):
            kept = np.float32((line[2 * j] != 0) | (line[2 * j + 1] != 0))
            i = line[2 * j] - kept * bias_i
            q = q_gain * (line[2 * j + 1] - kept * bias_q) + i_gain * i
            i, q = i * real - q * imag, i * imag + q * real
            line[2 * j] = i * sample_gain[2 * j] - q * sample_gain[2 * j + 1]
            line[2 * j + 1] = i * sample_gain[2 * j + 1] + q * sample_gain[2 * j]


@kernel
def remove_tone(lines: Floats, pitch: int, tone: Floats, block: int, valid: Integers) -> None:
    width = tone.size // 2
    kept = np.empty(width, np.float32)
    for row in range(len(valid)):
        kept[:] = 0
        for span in range(valid.shape[1]):
            kept[max(valid[row, span, 0], 0) : max(valid[row, span, 1], 0)] = 1
        for start in range(0, width, block):
            line, own, weights = lines[row * pitch + 2 * start :], tone[2 * start :], kept[start : start + block]
            real = imag = count = np.float32(0)
            for j in range(weights.size):
                real += line[2 * j] * own[2 * j] + line[2 * j + 1] * own[2 * j + 1]
                imag += line[2 * j + 1] * own[2 * j] - line[2 * j] * own[2 * j + 1]
                count += weights[j]
            real, imag = real / max(count, np.float32(1)), imag / max(count, np.float32(1))
            for j in range(weights.size):
                line[2 * j] -= weights[j] * (real * own[2 * j] - imag * own[2 * j + 1])
                line[2 * j + 1] -= weights[j] * (real * own[2 * j + 1] + imag * own[2 * j])


@kernel
def mix_lines(
    source: Floats,
    source_pitch: int,
    target: Floats,
    target_pitch: int,
    spans: Integers,
    weights: Complexes,
    stride: int,
) -> None:
    # The real and the imaginary parts of the weights are summed apart, so that the inner loop needs no shuffles.
    by_real, by_imag = np.empty(PIECE, np.float32), np.empty(PIECE, np.float32)
    for span in range(len(spans)):
        own = weights[span % len(weights)]
        for start in range(2 * spans[span, 2], 2 * spans[span, 3], PIECE):
            count = min(PIECE, 2 * spans[span, 3] - start)
            by_real[:count], by_imag[:count] = 0, 0
            for tap in range(own.size):
                if own[tap] != 0:
                    at = (spans[span, 1] + tap * stride) * source_pitch + start
                    real, imag = own[tap].real, own[tap].imag
                    for j in range(count):
                        by_real[j] += real * source[np.uint64(at + j)]
                        by_imag[j] += imag * source[np.uint64(at + j)]
            line = target[spans[span, 0] * target_pitch + start :]
            for j in range(count // 2):
                line[2 * j] = by_real[2 * j] - by_imag[2 * j + 1]
                line[2 * j + 1] = by_real[2 * j + 1] + by_imag[2 * j]


@kernel
def mean_power(pixels: Floats, pitch: int, lines: int, samples: int, down: int, across: int, power: Floats) -> None:
    squares = np.empty(2 * samples, np.float32)
    for row in range(len(power)):
        top, bottom = row * down, min((row + 1) * down, lines)
        squares[:] = 0
        for line in range(top, bottom):
            parts = pixels[line * pitch :]
            for j in range(squares.size):
                squares[j] += parts[j] * parts[j]
        for cell in range(power.shape[1]):
            first, stop, total = 2 * cell * across, 2 * min((cell + 1) * across, samples), np.float32(0)
            for j in range(first, stop):
                total += squares[np.uint64(j)]
            power[row, cell] = total / np.float32((bottom - top) * (stop - first) // 2)


@kernel
def quantise(source: Floats, pitch: int, scale: np.float32, target: Integers, clipped: Integers) -> None:
    most = np.float32(32767)
    for row in range(len(target)):
        line, codes, count = source[row * pitch :], target[row], 0
        for j in range(codes.size // 2):
            i, q = np.rint(line[2 * j] * scale), np.rint(line[2 * j + 1] * scale)
            count += max(abs(i), abs(q)) > most
            codes[2 * j], codes[2 * j + 1] = min(max(i, -most), most), min(max(q, -most), most)
        clipped[row] += count
