"""From raw echoes to an image: condition, plan, focus."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusar.backends import cpu_backend, to_device
from gpusar.backends.machine import available_memory, is_capped, require_memory, working_memory
from gpusar.backends.plan import Plan, Source
from gpusar.backends.protocol import Backend, Progress
from gpusar.backends.workers import overlap
from gpusar.estimation.conditioning import condition
from gpusar.estimation.samples import first_bad_sample
from gpusar.focusing.block import Block
from gpusar.focusing.mosaic import Canvas, Mosaic, Store
from gpusar.focusing.options import ALGORITHMS, Options
from gpusar.focusing.sections import Strip
from gpusar.focusing.tiling import Tiling, choose_tiling
from gpusar.focusing.validity import cautions, phase_errors
from gpusar.model.arrays import AnyArray, on_device, to_host
from gpusar.model.echoes import ArrayEchoes, Echoes
from gpusar.model.geometry import Geometry
from gpusar.model.image import Image, Processing
from gpusar.model.radar import Radar
from gpusar.model.raw import Raw
from gpusar.model.version import VERSION

log = logging.getLogger("gpusar")


def focus_image(
    raw: Raw,
    options: Options,
    backend: Backend,
    progress: Progress = lambda stage, done: None,
    memory: int | None = None,
) -> Image:
    """In memory. `memory` limits the arrays that are worked in, of which the image is one only if it is one block."""
    job = Job(raw, options, backend)
    grid, budget = job.strip.grid, job.budget(memory)
    shape = raw.shape[0], grid.lines, grid.samples
    if (data := job.in_one_piece(job.tiling(budget), budget, progress)) is None:
        size = 8 * math.prod(shape) * (raw.echoes.device is None)
        require_memory(size, "the image", "give output=, which writes it to a file block by block")
        canvas = Canvas(shape)
        job.in_blocks(job.tiling(min(budget, 0.8 * (available_memory() - size))), canvas, progress)
        data = canvas.data
    if raw.echoes.device is not None and not on_device(data):
        data = to_device(data, raw.echoes.device)
    return replace(job.finish(), data=data)


def make_plan(raw: Raw, options: Options) -> Plan:
    """For the middle section, as one block."""
    section = options.strip(raw)[0].middle
    return ALGORITHMS[options.algorithm](Block.of(section, section.grid))


def _rehearse(echoes: Echoes, algorithm: str, backend: Backend) -> None:
    """Load or compile the kernels on a toy scene, so that their memory is counted before the rest is given out."""
    toy = Raw(np.ones((32, 32, 2), echoes.pair_type), Radar(1e10, 1e7, 8e12, 1e-6, 100.0), Geometry(1e3, 100.0, 0.0))
    source = Source(toy.echoes, np.ones(32, np.complex64), 1j, swap_iq=False)
    pixels = backend.run(make_plan(toy, Options(algorithm, "full")), source, lambda stage, done: None)
    cpu_backend().detect(pixels[0], (1, 1))


@dataclass(frozen=True, eq=False)
class _Piece:
    """One channel of a planned block."""

    block: Block
    plan: Plan
    channel: int
    done: float  # the share of the job before it


class Job:
    """A scene on its way to an image. `outline` is that image without its pixels."""

    def __init__(self, raw: Raw, options: Options, backend: Backend) -> None:
        self._raw = raw = condition(raw, rfi=options.rfi, focus_itself=options.autofocus, extent=options.extent)
        self._options, self._backend = options, backend
        strip, notes = options.strip(raw)
        self.strip: Strip = strip
        for note in (notes := [*raw.notes, *notes]):
            log.warning(note)
        bands = strip.middle.range_filter.band, strip.middle.azimuth_band
        processing = Processing(options.algorithm, backend.name, options.extent, *bands, 0.0, VERSION)
        described = strip.grid, strip.columns(), raw.radar, raw.geometry, processing, tuple(raw.channels)
        self.outline = Image(None, *described, raw.start_time, tuple(notes), tuple(raw.files), strip.doppler_offsets())
        self._phase_error_deg, self._cautions, self._lit = -1.0, list[str](), set[int]()

    def budget(self, memory: int | None) -> int:
        """Bytes for the blocks: those asked for, if they are free, or else what is safe."""
        if is_capped():
            _rehearse(self._raw.echoes, self._options.algorithm, self._backend)
        return working_memory() if memory is None else min(memory, available_memory())

    def tiling(self, budget: float) -> Tiling:
        return choose_tiling(self._raw, self.strip, self._backend, budget)

    def stream(self, store: Store, memory: int | None, progress: Progress) -> None:
        """Hand every pixel to `store`, and keep none."""
        tiling = self.tiling(budget := self.budget(memory))
        if is_capped() or (data := self.in_one_piece(tiling, budget, progress)) is None:
            self.in_blocks(tiling, store, progress)
        else:
            for channel, pixels in enumerate(data):
                store(pixels, channel, 0, 0)

    def in_one_piece(self, tiling: Tiling, budget: float, progress: Progress) -> AnyArray | None:
        """All channels at once, from the echoes where they lie; None unless they are one block, and fit."""
        raw, strip = self._raw, self.strip
        if len(list(itertools.islice(tiling.grids(strip), 2))) > 1 or raw.shape[0] * tiling.bytes_in_turn > budget:
            return None
        block = Block.of(strip.middle, strip.grid)
        whole = slice(0, raw.shape[1]), slice(0, raw.shape[2])
        if (block.raw_lines, block.raw_samples) != whole or raw.acquisition.channel_delays:
            return None
        plan = self._plan(block)
        progress("planning", 0.0)
        return self._focus(block, plan, raw.echoes, range(raw.shape[0]), progress)

    def in_blocks(self, tiling: Tiling, store: Store, progress: Progress) -> None:
        raw, grids = self._raw, list(tiling.grids(self.strip))
        mosaic, count = Mosaic(self.strip, raw.shape[0], store), len(grids) * raw.shape[0]

        def pieces() -> Iterator[_Piece]:
            numbers = itertools.count()
            for section, grid in grids:
                delays = raw.acquisition.channel_delays or (0.0,) * raw.shape[0]
                block = Block.of(section, grid)
                plans = {delay: replace(self._plan(replace(block, delay=delay)), uses=count) for delay in set(delays)}
                yield from (_Piece(block, plans[delay], n, next(numbers) / count) for n, delay in enumerate(delays))

        def read(piece: _Piece) -> Echoes:
            return ArrayEchoes(raw.echoes.cut(piece.channel, piece.block.raw_lines, piece.block.raw_samples))

        def compute(piece: _Piece, echoes: Echoes) -> AnyArray:
            def report(stage: str, done: float) -> None:
                progress(stage, min(piece.done + done / count, 1.0))

            return self._focus(piece.block, piece.plan, echoes, [piece.channel], report)[0]

        def write(piece: _Piece, pixels: AnyArray) -> None:
            mosaic.add(piece.block, piece.channel, pixels)

        progress("planning", 0.0)
        overlap(pieces(), read, compute, write, background=tiling.background)

    def finish(self) -> Image:
        """The outline, with what focusing found out."""
        empty = (name for channel, name in enumerate(self._raw.channels) if channel not in self._lit)
        notes = [*self._cautions, *self._raw.echoes.findings()]
        for note in (notes := [*notes, *(f"channel {name} holds nothing but zeros" for name in empty)]):
            log.warning(note)
        processing = replace(self.outline.processing, phase_error_deg=self._phase_error_deg)
        return replace(self.outline, processing=processing, notes=(*self.outline.notes, *notes))

    def _plan(self, block: Block) -> Plan:
        plan = ALGORITHMS[self._options.algorithm](block)
        if not (errors := phase_errors(block, plan)).total <= self._phase_error_deg:
            self._phase_error_deg, self._cautions = errors.total, cautions(block, errors, self._options.algorithm)
        return plan

    def _focus(self, block: Block, plan: Plan, echoes: Echoes, channels: Sequence[int], progress: Progress) -> AnyArray:
        raw = self._raw
        gain = np.exp(2j * np.pi * block.section.track.line_turns(block.raw_lines))
        gain *= 1 if (own := raw.line_gain(block.raw_lines)) is None else own
        source = Source(echoes, gain.astype(np.complex64), complex(raw.bias or 0), raw.swap_iq)
        data = self._backend.run(plan, source, progress)
        # Each sample reaches every pixel, so one line shows any NaN in the block, at no cost.
        first_lines = to_host(data[:, 0])
        if not np.isfinite(first_lines).all():
            raise first_bad_sample(raw)
        self._lit.update(channel for channel, line in zip(channels, first_lines, strict=True) if line.any())
        return data
