"""Runs a plan in one scene-sized array, which ends up holding the image."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from gpusar.backends.cpu import line_kernels, sweeps
from gpusar.backends.cpu.azimuth_fft import AzimuthFft
from gpusar.backends.cpu.azimuth_kernels import PANEL_COLUMNS
from gpusar.backends.cpu.pages import RecentPages
from gpusar.backends.cpu.range_fft import RangeFft
from gpusar.backends.cpu.transforms import aligned_rows
from gpusar.backends.lengths import azimuth_radices, digit_reversed, range_radices
from gpusar.backends.line_steps import LineStep
from gpusar.backends.map_steps import MapStep
from gpusar.backends.plan import EchoSource, Phase, Plan, Resample
from gpusar.backends.projection_steps import ProjectionStep
from gpusar.backends.protocol import STAGES, Progress, stage_reporters
from gpusar.core.arrays import AnyArray, Complexes, Floats, Integers, to_host
from gpusar.core.echoes import strips
from gpusar.core.stored_bytes import StoredBytes
from gpusar.runtime.machine import thread_count
from gpusar.runtime.threads import pieces, share, threaded_map

SAMPLES_PER_THREAD = 1 << 17


class CpuBackend:
    name, strip_samples = "cpu", 1 << 18
    device: int | None = None
    xp: Any = np

    def __init__(self) -> None:
        # A scene's own backend keeps the memory of earlier blocks, and the pages that it read last.
        self._spare: list[Any] | None = None
        self._pages: RecentPages | None = None

    def for_scene(self) -> "CpuBackend":
        own = CpuBackend()
        own._spare, own._pages = [], RecentPages()
        return own

    def selected(self) -> AbstractContextManager[object]:
        return nullcontext()

    def upload(self, array: AnyArray) -> AnyArray:
        return to_host(array)

    def read_pages(self, stored: StoredBytes, pages: Integers) -> AnyArray:
        return (self._pages or RecentPages()).read(stored, pages)

    def download(self, lines: AnyArray) -> Iterator[tuple[slice, np.ndarray]]:
        return ((rows, lines[rows]) for rows in strips(*lines.shape))

    def apply(self, step: LineStep | MapStep | ProjectionStep, target: AnyArray) -> None:
        if isinstance(step, MapStep):
            from gpusar.backends.cpu import map_kernels

            map_kernels.apply(step, target)
        elif isinstance(step, ProjectionStep):
            from gpusar.backends.cpu import projection_kernels

            projection_kernels.apply(step, target)
        elif target.size:
            line_kernels.apply(step, target)

    def free_bytes(self) -> float:
        return math.inf

    def run(self, plan: Plan, source: EchoSource, progress: Progress) -> Complexes:
        channels, lines, samples = source.echoes.shape
        height = max(plan.rows, plan.lines, 0 if sweeps.is_read_in_place(source.echoes) else lines)
        width = -(-max(samples, plan.samples) // PANEL_COLUMNS) * PANEL_COLUMNS
        scenes = aligned_rows(channels, height, width, spare=self._spare)

        threads = range(_threads_for(plan.azimuth_length * plan.range_length))
        plan, radices = _with_digit_reversed_bins(plan) if plan.chain else (plan, ())
        batch = sweeps.batch_rows(plan.range_length)
        azimuth_ffts = [AzimuthFft(plan.azimuth_length, azimuth_radices(plan.azimuth_length)) for _ in threads]
        range_ffts = [RangeFft(batch, plan.range_length, radices) for _ in threads if plan.chain]
        kernels = [sweeps.row_kernel(step) if isinstance(step, Phase | Resample) else None for step in plan.chain]
        finish = plan.finish and sweeps.row_kernel(plan.finish)
        names = STAGES if plan.chain else STAGES[:1]
        stages = stage_reporters(progress, ((*names, "finish") if finish else names) * channels)

        for channel, scene in enumerate(scenes):
            rows_per_thread = -(-height // len(threads))
            share(pieces(height, rows_per_thread), [sweeps.touch_pages(scene)] * len(threads))
            echoes = sweeps.echo_columns(plan, source, source.codes(self, channel), channel, scene)
            workers = [sweeps.forward_columns(plan, echoes, scene, fft) for fft in azimuth_ffts]
            share(pieces(samples, sweeps.PIECE_COLUMNS), workers, next(stages))
            if plan.chain:
                workers = [sweeps.row_chain(plan, kernels, samples, scene, fft) for fft in range_ffts]
                share(pieces(plan.rows, batch), workers, next(stages))
                workers = [sweeps.inverse_columns(plan, scene, fft) for fft in azimuth_ffts]
                share(pieces(plan.samples, sweeps.PIECE_COLUMNS), workers, next(stages))
            if finish:
                workers = [sweeps.finish_lines(finish, scene)] * len(threads)
                share(pieces(plan.lines, sweeps.batch_rows(plan.samples)), workers, next(stages))
        return scenes[:, : plan.lines, : plan.samples]

    def working_bytes(self, length: int, height: int, width: int, range_length: int) -> int:
        buffers = 8 * (PANEL_COLUMNS * length + 2 * max(sweeps.BATCH_SAMPLES, 2 * width))
        last_panel = 8 * PANEL_COLUMNS * length  # The echoes of the last panel are copied, to pad them.
        return 8 * height * (width + PANEL_COLUMNS + 8) + last_panel + _threads_for(length * width) * buffers

    def detect(self, pixels: AnyArray, looks: tuple[int, int]) -> Floats:
        power = np.empty([-(-size // each) for size, each in zip(pixels.shape, looks, strict=True)], np.float32)

        def work(rows: slice) -> None:
            line_kernels.detect(pixels[rows.start * looks[0] : rows.stop * looks[0]], looks, power[rows])

        list(threaded_map(work, list(strips(len(power), looks[0] * pixels.shape[1])), thread_count()))
        return power


def _with_digit_reversed_bins(plan: Plan) -> tuple[Plan, tuple[int, ...]]:
    """Returns the plan with its filters in the bin order that `RangeFft` leaves, and the radices of that order.

    A plan that needs the natural order is returned unchanged, with no radices.
    """
    radices = range_radices(plan.range_length)
    chain = plan.chain_for_bins(digit_reversed((*radices, plan.range_length // math.prod(radices))))
    return (plan, ()) if chain is None else (replace(plan, chain=chain), radices)


def _threads_for(samples: int) -> int:
    return min(thread_count(), 1 + samples // SAMPLES_PER_THREAD)
