"""The three sweeps of a plan on the device, a block at a time.

Where it can, each Doppler row stays in its own bin, and the image is copied out of the scene as it is. Otherwise the
raw lines are shifted in Doppler, through their gains, so that row r is simply bin r, and a last kernel shifts them
back as it applies any last phase.
"""

from collections.abc import Callable, Sequence
from functools import partial

import cupy
import numpy as np

from gpusar.backends.cuda.kernels import DeviceStep, Kernels
from gpusar.backends.cuda.lanes import Lane
from gpusar.backends.cuda.layout import Layout, stays_in_bins
from gpusar.backends.cuda.matrix import Matrix
from gpusar.backends.plan import Fft, InverseFft, Phase, Plan, RowPolynomials, Source
from gpusar.model.arrays import ALL, AnyArray, Floats, on_device
from gpusar.model.echoes import Echoes


class Sweeps:
    """Holds the tables and the memory of one job. Each sweep queues one block at a time on one lane."""

    def __init__(self, plan: Plan, source: Source, layout: Layout, kernels: Kernels, lanes: Sequence[Lane]) -> None:
        self._plan, self._source, self._layout, self._kernels = plan, source, layout, kernels
        _, lines, self._samples = source.echoes.shape
        self._in_bins = stays_in_bins(plan) and layout.resident and source.echoes.device is None
        self._shift = 1 if self._in_bins else np.exp(-2j * np.pi * _shift(plan, lines))
        self._steps = [None if isinstance(step, Fft | InverseFft) else DeviceStep.of(step) for step in plan.chain]
        self._finish = None if self._in_bins else DeviceStep.of(_shifting_back(plan))

        def block() -> AnyArray:
            return cupy.empty(layout.block_samples, np.complex64)

        self._spare = {lane: block() for lane in lanes}  # stored samples, then resampled rows
        if layout.resident:
            memory = cupy.empty(layout.height * layout.pitch, np.complex64)
            self._scene = Matrix.over(memory, layout.height, layout.pitch)
        else:
            self._blocks = {lane: block() for lane in lanes}
            self._resting = np.empty((plan.rows, max(self._samples, plan.samples)), np.complex64)
        for lane in lanes:
            lane.reserve(8 * layout.block_samples)

    def forward_columns(self, channel: int) -> Callable[[Lane, slice], None]:
        """Echoes cross the bus as they are stored, or as their codes, and become samples on the card."""
        source, kernels, codes = self._source, self._kernels, self._source.codes(channel)
        gain = cupy.asarray(((codes or source).line_gain * self._shift).astype(np.complex64))
        if codes:
            unpack = partial(kernels.unpack_codes, gain=gain, table=cupy.asarray(codes.table))
        else:
            unpack = partial(kernels.unpack, gain=gain, bias=complex(source.bias), swap_iq=source.swap_iq)
        return partial(self._forward, codes.indices if codes else _stored_parts(source.echoes, channel), unpack)

    def _forward(self, parts: AnyArray, unpack: Callable[[Matrix, Matrix], None], lane: Lane, columns: slice) -> None:
        plan, panel, each = self._plan, self._panel(lane, columns), parts.shape[1] // self._samples
        wanted = ALL, slice(each * columns.start, each * columns.stop)
        if on_device(parts):
            stored = Matrix.over(parts, *parts.shape)[wanted]
        else:
            stored = Matrix.over(self._spare[lane].view(parts.dtype), *parts[wanted].shape)
            lane.upload(parts[wanted], stored)
        unpack(stored, panel[: plan.azimuth_length, :])
        lane.transforms.down_columns(panel[: plan.azimuth_length, :], inverse=False)
        for alias in plan.aliases():
            self._kernels.copy(panel[: alias.stop - alias.start, :], panel[alias, :])
        if not self._layout.resident:
            lane.download(panel[: plan.rows, :], self._resting[:, columns])

    def row_chain(self, lane: Lane, rows: slice) -> None:
        for run, first in self._places(rows.start, rows.stop):
            self._chain(lane, run, first)

    def _chain(self, lane: Lane, rows: slice, first: int) -> None:
        """In place, but for resampling, which writes to the spare buffer; the next phase brings the rows back."""
        plan, kernels, samples = self._plan, self._kernels, self._samples
        shape = rows.stop - rows.start, plan.range_length, self._layout.pitch
        if self._layout.resident:
            home = self._scene[first : first + shape[0], : plan.range_length]
        else:
            home = Matrix.over(self._blocks[lane], *shape)
            lane.upload(self._resting[rows, :samples], home[:, :samples])
        if plan.columns_read(0) > samples:
            kernels.clear(home[:, samples : plan.columns_read(0)])
        current, spare = home, Matrix.over(self._spare[lane], *shape)
        for index, (step, tables) in enumerate(zip(plan.chain, self._steps, strict=True)):
            needed = ALL, slice(plan.columns_read(index + 1))
            if tables is None:
                lane.transforms.along_rows(current, inverse=isinstance(step, InverseFft))
            elif isinstance(step, Phase):
                kernels.multiply_phase(current, home[needed], tables, rows.start)
                current = home
            else:
                target = spare if current is home else home
                kernels.resample(current, target[needed], tables, rows.start)
                current = target
        if not self._layout.resident:
            lane.download(current[:, : plan.samples], self._resting[rows, : plan.samples])
        elif current is not home:
            kernels.copy(current, home[:, : plan.samples])

    def inverse_columns(self, image: AnyArray, lane: Lane, columns: slice) -> None:
        """`image` is a channel of the result, on the host or the device."""
        plan, panel = self._plan, self._panel(lane, columns)
        if not self._layout.resident:
            lane.upload(self._resting[:, columns], panel[: plan.rows, :])
        for alias in plan.aliases():
            self._kernels.copy(panel[alias, :], panel[: alias.stop - alias.start, :], add=True)
        for run, first in self._places(plan.rows, plan.azimuth_length):
            self._kernels.clear(panel[first : first + run.stop - run.start, :])
        lane.transforms.down_columns(panel[: plan.azimuth_length, :], inverse=True)
        target = Matrix.over(image, *image.shape)[:, columns] if on_device(image) else panel[: plan.lines, :]
        if self._finish:
            self._kernels.multiply_phase(panel, target, self._finish, 0, columns.start)
        if not on_device(image):
            lane.download(target, image[:, columns])

    def _places(self, start: int, stop: int) -> list[tuple[slice, int]]:
        """Runs of these rows that lie together in the scene, each with where it starts."""
        return self._plan.bin_runs(start, stop) if self._in_bins else [(slice(start, stop), start)] * (start < stop)

    def _panel(self, lane: Lane, columns: slice) -> Matrix:
        if self._layout.resident:
            return self._scene[:, columns]
        layout = self._layout
        return Matrix.over(self._blocks[lane], layout.height, columns.stop - columns.start, layout.panel_columns)


def _stored_parts(echoes: Echoes, channel: int) -> AnyArray:
    """A channel's I and Q as `(line, 2 · sample)`, in their stored type."""
    _, lines, samples = echoes.shape
    if echoes.device is not None:
        pairs = cupy.ascontiguousarray(echoes.read(channel, ALL))
    else:
        pairs = (echoes.read if echoes.zero_copy else echoes.cut)(channel, ALL)
    return pairs.reshape(lines, 2 * samples)


def _shift(plan: Plan, lines: int) -> Floats:
    """Turns, on each line, of a tone at the first row's Doppler."""
    return plan.first_bin * np.arange(lines, dtype=np.int64) % plan.azimuth_length / plan.azimuth_length


def _shifting_back(plan: Plan) -> Phase:
    finish = plan.finish or Phase(RowPolynomials(np.zeros((plan.lines, 1)), np.zeros(plan.samples)))
    coefficients = finish.turns.coefficients.copy()
    coefficients[:, 0] += _shift(plan, plan.lines)
    return Phase(RowPolynomials(coefficients, finish.turns.coordinate), finish.weights)
