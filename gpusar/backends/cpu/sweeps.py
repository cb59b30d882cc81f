"""The sweeps of a plan, each as a worker that takes one cache-sized piece of the scene at a time."""

import mmap
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpusar.backends.cpu.column_kernels import gather_columns, scatter_columns
from gpusar.backends.cpu.fftw import pyfftw
from gpusar.backends.cpu.panels import PanelLoader
from gpusar.backends.cpu.row_kernels import multiply_phase, resample
from gpusar.backends.cpu.transforms import Transforms, aligned_rows
from gpusar.backends.plan import InverseFft, Phase, Plan, Resample, RowPolynomials
from gpusar.backends.workers import Worker, pieces
from gpusar.model.arrays import Complexes, Floats

PANEL_COLUMNS = 16  # two cache lines of each row, which memory gives for little more than one
PIECE_COLUMNS = 64  # so that threads do not fetch each other's lines
BATCH_SAMPLES = 80_000  # stays in cache; in smaller batches, threads queue for the interpreter

RowKernel: TypeAlias = Callable[[Floats, Floats, int], None]  # source, target, first row


def batch_rows(length: int) -> int:
    return max(1, min(BATCH_SAMPLES // length, 64))


def claim_pages(scene: Complexes) -> Worker:
    """Touch rows of a new scene. Panels cross every page, so in a sweep all threads would clear the same ones."""

    def work(rows: slice) -> None:
        scene[rows].reshape(-1)[:: mmap.PAGESIZE // scene.itemsize] = 0

    return work


def forward_columns(plan: Plan, load: PanelLoader, scene: Complexes, fft: Transforms) -> Worker:
    """Unpack columns of echoes, transform them, and leave their Doppler rows in `scene`."""
    transform, (panel, spare) = fft.prepare(0, 0, inverse=False), fft.buffers
    rows, runs = scene.view(np.int64), plan.bin_runs(0, plan.rows)

    def work(piece: slice) -> None:
        for columns in pieces(piece.stop, PANEL_COLUMNS, piece.start):
            load(columns, panel, spare)
            transform()
            for run, first_bin in runs:
                scatter_columns(rows[run, columns], panel.view(np.int64), first_bin)

    return work


def inverse_columns(plan: Plan, scene: Complexes, fft: Transforms) -> Worker:
    """Turn columns of Doppler rows into columns of the image, in place."""
    transform, panel = fft.prepare(0, 0, inverse=True), fft.buffers[0]
    rows, length = scene.view(np.int64), plan.azimuth_length
    runs, unused = plan.bin_runs(0, min(plan.rows, length)), plan.bin_runs(plan.rows, length)

    def work(piece: slice) -> None:
        for alias in plan.aliases():
            scene[: alias.stop - alias.start, piece] += scene[alias, piece]
        for columns in pieces(piece.stop, PANEL_COLUMNS, piece.start):
            for run, first_bin in runs:
                gather_columns(rows[run, columns], panel.view(np.int64), first_bin)
            for run, first_bin in unused:
                panel[:, first_bin : first_bin + run.stop - run.start] = 0
            transform()
            scatter_columns(rows[: plan.lines, columns], panel.view(np.int64), 0)

    return work


def row_chain(plan: Plan, kernels: list[RowKernel | None], samples: int, scene: Complexes, fft: Transforms) -> Worker:
    """Take rows through the whole chain. Each step reads one buffer and writes the other."""
    buffers = [buffer.view(np.float32) for buffer in fft.buffers]
    rows_of_scene = scene.view(np.float32)
    transforms = {
        index: fft.prepare(index % 2, 1 - index % 2, inverse=isinstance(step, InverseFft))
        for index, step in enumerate(plan.chain)
        if kernels[index] is None
    }
    widths = [step.width if isinstance(step, Phase | Resample) else plan.range_length for step in plan.chain]
    # A kernel at either end of the chain works on the scene itself, which saves a copy.
    reads_scene = isinstance(plan.chain[0], Phase) and plan.columns_read(0) <= samples
    writes_scene = kernels[-1] is not None and widths[-1] == plan.samples
    last = len(kernels) - 1

    def work(rows: slice) -> None:
        own, count = rows_of_scene[rows], rows.stop - rows.start
        if not reads_scene:
            buffers[0][:count, : 2 * samples] = own[:, : 2 * samples]
            buffers[0][:, 2 * samples :] = 0
        for index, apply in enumerate(kernels):
            before = own if index == 0 and reads_scene else buffers[index % 2][:count]
            if apply is None:
                transforms[index]()
            elif index == last and writes_scene:
                apply(before, own, rows.start)
                return
            else:
                after = buffers[1 - index % 2]
                apply(before, after, rows.start)
                if widths[index] < plan.columns_read(index + 1):
                    after[:, 2 * widths[index] :] = 0
        own[:, : 2 * plan.samples] = buffers[1 - last % 2][:count, : 2 * plan.samples]

    return work


def finish_lines(plan: Plan, apply: RowKernel, scene: Complexes) -> Worker:
    """Apply the plan's last phase to lines of the image."""
    lines_of_scene = scene.view(np.float32)
    buffer = aligned_rows(batch_rows(plan.samples), scene.shape[1]).view(np.float32)

    def work(lines: slice) -> None:
        own = lines_of_scene[lines]
        apply(own, buffer, lines.start)
        own[:, : 2 * plan.samples] = buffer[: len(own), : 2 * plan.samples]

    return work


def row_kernel(step: Phase | Resample) -> RowKernel:
    """A step with its tables in the layout that the kernels take."""
    if isinstance(step, Resample):
        table = pyfftw.byte_align(np.repeat(step.kernel, 2, axis=1), n=64)
        positions = _padded(step.positions), step.positions.coordinate, table
        return lambda source, target, row: resample(source, target, row, *positions)
    weights = step.weights_or_ones()
    offsets = np.empty(0, np.int32) if weights.offsets is None else weights.offsets
    tables = _padded(step.turns), step.turns.coordinate, weights.columns, weights.rows, offsets
    return lambda source, target, row: multiply_phase(source, target, row, *tables)


def _padded(polynomials: RowPolynomials) -> Floats:
    rows, terms = polynomials.coefficients.shape
    padded = np.zeros((rows, terms + -terms % 4))
    padded[:, :terms] = polynomials.coefficients
    return padded
