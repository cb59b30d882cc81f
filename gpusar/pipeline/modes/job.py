"""The steps from conditioned echoes to an image that all radar modes share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from gpusar.backends.line_steps import Correct
from gpusar.backends.plan import EchoSource, Plan
from gpusar.backends.protocol import Backend, Progress, require_room
from gpusar.core.arrays import AnyArray, Complexes, Floats, copy_in_threads, on_device, to_host
from gpusar.core.echoes import Echoes
from gpusar.core.geometry import Geometry
from gpusar.core.radar import Radar
from gpusar.core.raw import Raw
from gpusar.core.slc import Columns, Grid, Processing, Slc
from gpusar.core.window import Band
from gpusar.focusing.block import Block
from gpusar.focusing.geometry.sections import FADE, Strip
from gpusar.focusing.lost_pixels import MOST_LOSS
from gpusar.focusing.options import ALGORITHMS, Options, make_plan
from gpusar.focusing.phase_error import cautions, phase_errors
from gpusar.preprocess.estimation.samples import first_bad_sample
from gpusar.runtime.errors import InputError
from gpusar.runtime.machine import available_memory, is_capped, require_memory, size_text, working_memory
from gpusar.runtime.threads import Item, Loaded, Result, overlap
from gpusar.runtime.version import VERSION

# A store takes pixels `(line, sample)`, their channel, and the line and sample of their corner in the image. The
# overlaps of TOPS bursts come as lines after the image's last.
Store: TypeAlias = Callable[[AnyArray, int, int, int], None]


class Mosaic:
    """Passes every pixel to `store` once, and cross-fades the sections. Blocks must arrive in azimuth order."""

    def __init__(self, strip: Strip, channels: int, store: Store, xp: Any) -> None:
        self._strip, self._store = strip, store
        self._fading = xp.empty((channels, FADE * (len(strip.sections) > 1), strip.grid.samples), np.complex64)
        self._weights = xp.asarray(((np.arange(FADE, dtype=np.float32) + 0.5) / FADE)[:, None])

    def add(self, block: Block, channel: int, pixels: AnyArray) -> None:
        grid, section, strip = block.grid, block.section, self._strip
        line, sample = grid.first_line - strip.grid.first_line, grid.first_sample - strip.grid.first_sample
        fading = self._fading[channel, :, sample : sample + grid.samples]
        if section is not strip.sections[0] and grid.first_line == section.grid.first_line:
            pixels[:FADE] = fading + self._weights * (pixels[:FADE] - fading)
        ends_section = grid.first_line + grid.lines == section.grid.first_line + section.grid.lines
        if section is not strip.sections[-1] and ends_section:
            fading[...] = pixels[-FADE:]
            pixels = pixels[:-FADE]
        if len(pixels):
            self._store(pixels, channel, line, sample)


class ImageBuffer:
    """A store that keeps the image in memory: on the backend, or else on the host."""

    def __init__(self, shape: tuple[int, int, int], backend: Backend, *, on_backend: bool) -> None:
        self._backend, self.data = backend, (backend.xp if on_backend else np).empty(shape, np.complex64)

    def __call__(self, pixels: AnyArray, channel: int, line: int, sample: int) -> None:
        target = self.data[channel, line : line + pixels.shape[0], sample : sample + pixels.shape[1]]
        if on_device(pixels) == on_device(target):
            target[...] = pixels
            return
        for rows, strip in self._backend.download(pixels):
            copy_in_threads(strip, target[rows])


class Job(ABC):
    """The focusing of one scene. `outline` is the resulting image without its pixels."""

    outline: Slc
    motion_error_deg = 0.0  # the largest phase error that motion compensation has left

    def __init__(self, raw: Raw, options: Options, backend: Backend) -> None:
        self._raw, self._options, self._backend = raw, options, backend
        self._echoes_on_gpu = raw.echoes.device is not None and backend.device is not None
        self._phase_error_deg, self._cautions = 0.0, list[str]()
        self._nonzero_channels = set[int]()

    @abstractmethod
    def stream(self, store: Store, memory: int | None, progress: Progress) -> None:
        """Hand every pixel to `store` once, and keep none. The pixels are on the backend."""

    def in_memory(self, memory: int | None, progress: Progress) -> AnyArray:
        """Return the image, followed by any overlaps. It stays on a GPU only if the echoes were there."""
        buffer = self._image_buffer()
        self.stream(buffer, memory, progress)
        return buffer.data

    def budget(self, memory: int | None) -> float:
        """Return the bytes that blocks may use: `memory`, limited to what is free, or a safe default if it is None."""
        if is_capped():
            _warm_up(self._raw.echoes, self._options.algorithm, self._backend)
        return memory_budget(self._backend, memory)

    def finish(self) -> Slc:
        """Return the outline, with the notes and the phase error that focusing found."""
        empty = (name for channel, name in enumerate(self._raw.channels) if channel not in self._nonzero_channels)
        notes = [*self._cautions, *self._raw.echoes.repair_notes()]
        notes += [f"channel {name} holds nothing but zeros" for name in empty]
        processing = replace(self.outline.processing, phase_error_deg=self._phase_error_deg + self.motion_error_deg)
        return replace(self.outline, processing=processing).noted(*notes)

    def _set_outline(
        self, grid: Grid, columns: Columns, range_band: Band, azimuth_band: Band, notes: Sequence[str], **more: Any
    ) -> None:
        raw, options = self._raw, self._options
        processing = Processing(
            algorithm=options.algorithm,
            backend=self._backend.name,
            extent=options.extent,
            range_band=range_band,
            azimuth_band=azimuth_band,
            phase_error_deg=0.0,
            version=VERSION,
            stop_and_go=raw.acquisition.stop_and_go,
        )
        patterns, gain = raw.acquisition.patterns, None
        if patterns:
            gain = np.abs(patterns[0].correction(raw.geometry, grid.centre[0], grid.ranges)) ** 2
        self.outline = Slc(
            data=None,
            grid=grid,
            columns=columns,
            radar=raw.radar,
            geometry=raw.geometry,
            processing=processing,
            channels=tuple(raw.channels),
            start_time=raw.start_time,
            notes=(),
            files=tuple(raw.files),
            mission=raw.acquisition.mission,
            swath=raw.acquisition.swath,
            pattern_gain=gain,
            **more,
        ).noted(*raw.notes, *notes)
        if gaps := self.outline.gaps:
            share = min(gaps.area / (grid.lines * grid.samples), 1.0)
            self.outline = self.outline.noted(
                f"{share:.1%} of the pixels lack over {MOST_LOSS:.0%} of their echoes; later steps leave them blank"
            )

    def _image_buffer(self) -> ImageBuffer:
        shape = self._raw.shape[0], self.outline.stored_lines, self.outline.grid.samples
        require_memory(self._host_image_bytes, "the image", "give output=, which writes it to a file block by block")
        return ImageBuffer(shape, self._backend, on_backend=self._echoes_on_gpu)

    @property
    def _host_image_bytes(self) -> int:
        return (
            8 * self._raw.shape[0] * self.outline.stored_lines * self.outline.grid.samples * (not self._echoes_on_gpu)
        )

    def _pipeline(
        self,
        items: Iterable[Item],
        read: Callable[[Item], Loaded],
        compute: Callable[[Item, Loaded], Result],
        write: Callable[[Item, Result], None],
        *,
        background: bool,
    ) -> None:
        """Read, compute and write each item. With `background` the three overlap, each on a thread of its own."""

        def on_backend(stage: Callable[..., Any]) -> Callable[..., Any]:
            def run(*arguments: Any) -> Any:
                with self._backend.selected():
                    return stage(*arguments)

            return run

        overlap(items, on_backend(read), on_backend(compute), on_backend(write), background=background)

    def _require(self, size: float, budget: float, purpose: str) -> None:
        require_room(self._backend, size)
        require_memory(size, purpose, "cut the swath with --samples")
        if size > budget:
            raise InputError(f"{purpose} needs {size_text(size)}, and {size_text(budget)} is allowed; raise memory")

    def _plan(self, block: Block, *, check_phase: bool = True) -> Plan:
        """Plan a block. With `check_phase`, also record its phase error if that is the largest so far."""
        plan = ALGORITHMS[self._options.algorithm](block)
        if check_phase and not (errors := phase_errors(block, plan)).total < self._phase_error_deg:
            self._phase_error_deg = errors.total
            self._cautions = cautions(block, errors, self._options.algorithm)
        return plan

    def _source(self, echoes: Echoes, lines: slice, gain: Complexes) -> EchoSource:
        """Return `echoes`, these lines of the scene, as the input of a plan. `gain` multiplies their line gain."""
        raw = self._raw
        gain = raw.acquisition.scale * (gain if (line_gain := raw.line_gain(lines)) is None else gain * line_gain)
        return EchoSource(echoes, gain.astype(np.complex64), complex(raw.bias or 0), raw.swap_iq)

    def _finished(self, data: AnyArray, channels: Sequence[int], time: float, ranges: Floats) -> AnyArray:
        """Check the focused pixels of these channels, and remove a measured elevation pattern as it is at `time`."""
        raw = self._raw
        # The transforms spread a NaN to every pixel of the block, so checking one line is enough.
        first_lines = to_host(data[:, 0])
        if not np.isfinite(first_lines).all():
            raise first_bad_sample(raw)
        for index, channel in enumerate(channels):
            self._nonzero_channels.update([channel] * bool(first_lines[index].any()))
            if patterns := raw.acquisition.patterns:
                self._backend.apply(
                    Correct(sample_gain=patterns[channel].correction(raw.geometry, time, ranges)), data[index]
                )
        return data


def memory_budget(backend: Backend, memory: int | None) -> float:
    on_host = working_memory() if memory is None else min(memory, available_memory())
    return min(on_host, backend.free_bytes())


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """Return the progress callback for part `index` of a job that has `count` equal parts."""
    return lambda stage, done: progress(stage, min((index + done) / count, 1.0))


def _warm_up(echoes: Echoes, algorithm: str, backend: Backend) -> None:
    """Load or compile the kernels on a tiny scene, so that their memory is counted before the budget is set."""
    toy = Raw(np.ones((32, 32, 2), echoes.pair_type), Radar(1e10, 1e7, 8e12, 1e-6, 100.0), Geometry(1e3, 100.0, 0.0))
    source = EchoSource(toy.echoes, np.ones(32, np.complex64), 1j, swap_iq=False)
    plan = make_plan(toy, Options(algorithm if algorithm in ALGORITHMS else "csa", "full"))
    backend.detect(backend.run(plan, source, lambda stage, done: None)[0], (1, 1))
