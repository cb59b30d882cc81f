"""Each line step against its definition in NumPy and float64, on every backend."""

import numpy as np
import pytest

from gpusar.backends import cpu_backend
from gpusar.backends.line_steps import (
    Coding,
    Correct,
    Decode,
    DecodeBaq,
    MixLines,
    ProjectOut,
    Quantise,
    RemoveTone,
    ResampleLines,
)
from gpusar.core.arrays import to_host
from gpusar.pipeline.step_trial import example_steps
from support.plans import apply_step
from support.scenes import difference_db


def inside(spans, samples):
    return ((spans[..., :1] <= samples[:, None]) & (samples[:, None] < spans[..., 1:])).any(axis=1)


def decoded(step, shape):
    places, size = step.firsts[:, None] + np.arange(shape[1]), step.coding.sample_bytes
    valid = inside(step.valid, places)
    places, stride = places * valid, step.chunks.byte_stride if step.chunks else 1
    starts = step.offsets[:, None] + places * size
    if chunks := step.chunks:
        starts = (
            step.offsets[:, None] + chunks.offsets[chunks.rows[:, None], places // chunks.width] + places % chunks.width
        )
    if step.coding == Coding.LEVELS:
        blocks = step.offsets[:, None] + places // 63 * 64
        return valid * step.table.reshape(256, 256)[step.content[blocks], step.content[blocks + 1 + places % 63]]
    stored = step.content[starts[..., None] + stride * np.arange(size)]
    values = stored.view("<f4") if step.coding == Coding.FLOATS else step.table[stored.view("<u2")]
    return valid * (values[..., 0] if size == 2 else values[..., 0] + 1j * values[..., 1])


def unpacked(step, shape):
    """Reads each packet one code at a time."""
    lines = np.zeros(shape, complex)
    for line, first, (offset, size, quads, mode) in zip(lines, step.firsts, step.packets, strict=True):
        bits, at = "".join(f"{byte:08b}" for byte in step.content[offset : offset + size]) + 8000 * "0", 0
        codes, rows = np.zeros((4, quads), int), np.zeros(quads, int)
        for section, j in np.ndindex(codes.shape):
            if j % 128 == 0 and section == 0:
                rows[j:], at = 256 * (mode or int(bits[at : at + 3], 2)), at + 3 * (mode == 0)
            if j % 128 == 0 and section == 2 and mode != 8:
                rows[j : j + 128], at = rows[j] + int(bits[at : at + 8], 2), at + 8
            length, codes[section, j] = divmod(int(step.tables.codes[rows[j] // 256, int(bits[at : at + 10], 2)]), 1024)
            at += length + (j == quads - 1) * (-(at + length) % 16)
        values = codes // 2 * (1 - codes % 2 * 2) if mode == 8 else step.tables.values[rows, codes]
        if size - at // 8 in (0, 2):
            line[:] = np.pad((values[:2] + 1j * values[2:]).T.ravel() - step.bias, 400)[400 + first :][: shape[1]]
    assert lines[:-1].any(axis=1).all()
    return lines


def by_definition(step, lines):
    samples = np.arange(lines.shape[1])[None]
    match step:
        case Decode():
            return decoded(step, lines.shape)
        case DecodeBaq():
            return unpacked(step, lines.shape)
        case Correct():
            i, q = (lines - step.bias).real, (lines - step.bias).imag
            gain = np.outer(step.line_gain, step.sample_gain)
            return (i + 1j * (step.q_gain * q + step.i_gain * i)) * gain * (lines != 0)
        case RemoveTone():
            blocks = samples.T // step.block == samples // step.block
            valid = inside(step.valid, samples)
            return lines - valid * step.tone * ((lines / step.tone) @ blocks) / np.maximum(valid * 1.0 @ blocks, 1)
        case MixLines():
            for (line, source, first, stop), weights in zip(step.spans, step.weights, strict=True):
                lines[line, first:stop] = weights @ step.source[source :: step.stride][: weights.size, first:stop]
            return lines
        case ProjectOut():
            return lines - np.linalg.lstsq(step.waveforms.T, lines.T)[0].T @ step.waveforms
        case ResampleLines():
            return apply_step(step.resample, step.source.astype(complex))[:, : lines.shape[1]]
        case Quantise():
            return np.clip(np.rint(step.scale * step.source.copy().view(np.float32)), -32767, 32767)
    return apply_step(step, lines)


@pytest.mark.parametrize("name", example_steps(cpu_backend()))
@pytest.mark.parametrize("backend", ["cpu", "host_gpu-cufft", "real_gpu-cufft"], indirect=True)
def test_a_step_does_what_it_says(backend, name):
    on_host, before = example_steps(cpu_backend())[name]
    step, target = example_steps(backend)[name]
    backend.apply(step, target)
    assert difference_db(to_host(target), by_definition(on_host, before.astype(complex))) < -115
    if name == "quantise":
        beyond = np.abs(np.rint(step.scale * on_host.source.copy().view(np.float32))) > 32767
        np.testing.assert_array_equal(to_host(step.clipped), (beyond[:, ::2] | beyond[:, 1::2]).sum(axis=1))
        assert beyond.any()
