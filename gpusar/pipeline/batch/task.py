"""One scene of a batch: the task that a worker receives, and the outcome that it returns. Neither holds pixels."""

import logging
import os
import platform
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from gpusar.core.layers import Reporter
from gpusar.files.outputs import atomic_file, check_output
from gpusar.io.opener import Echoed, Image, part_path
from gpusar.io.product.saving import Destination, is_quicklook, save_quicklook
from gpusar.io.product.slc_reader import read_product
from gpusar.pipeline.batch.stamps import Stamp
from gpusar.pipeline.request import Request
from gpusar.runtime.errors import InputError
from gpusar.runtime.failures import failure_text
from gpusar.runtime.machine import capped
from gpusar.runtime.version import VERSION

BACKUP_FOLDER = "superseded"
SCENE_THREAD = "scene"  # the name of a thread that runs a task beside another


@dataclass(frozen=True)
class Outcome:
    status: str  # focused, skipped, failed or unfinished
    error: str | None = None
    bad_input: bool = False
    lines: int | None = None
    samples: int | None = None
    backend: str | None = None
    device: int | None = None
    seconds: float | None = None
    worker: str | None = None
    notes: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()  # the products of a scene that gives one for each sub-swath

    @classmethod
    def of(cls, status: str, image: Image) -> "Outcome":
        _, lines, samples = image.shape
        return cls(status, lines=lines, samples=samples, backend=image.processing.backend, notes=image.notes)

    @property
    def finished(self) -> bool:
        return self.status in ("focused", "skipped")


@dataclass(frozen=True)
class Task:
    home: Path
    destination: Destination
    request: Request
    memory: int | None
    version: str
    overlaps: bool = False  # whether the worker may start its next scene while this one is still being written

    @property
    def memory_remedy(self) -> str:
        return "give a smaller --memory" if self.memory else "give --memory"

    def run(self, progress: Reporter = None) -> Outcome:
        """Focus the scene unless its product is up to date. This never raises, and is safe to repeat at any point."""
        with _collected_warnings() as warnings:
            start = time.perf_counter()
            try:
                outcome = self._focus(progress)
            except Exception as error:  # One failure must not stop the other scenes.
                text = failure_text(error, self.memory_remedy)
                text = text if isinstance(error, InputError | OSError) else f"{self.home}: {text}"
                outcome = Outcome("failed", text, bad_input=isinstance(error, InputError))
        notes = tuple(dict.fromkeys([*outcome.notes, *warnings]))
        seconds = time.perf_counter() - start
        worker = f"{platform.node()}:{os.getpid()}"
        return replace(outcome, notes=notes, seconds=seconds, worker=worker, device=self.request.device)

    def _focus(self, progress: Reporter) -> Outcome:
        if self.version != VERSION:
            raise InputError(f"the worker has gpusar {VERSION}, not {self.version}; install the same everywhere")
        if not os.path.lexists(self.home):
            raise InputError("the worker cannot see it; use paths that are the same on every machine", self.home)
        outcomes = {}
        for name, raw in self.request.each_part(self.home):
            destination = replace(self.destination, path=part_path(self.destination.path, name))
            outcomes[destination.path] = replace(self, destination=destination)._focus_part(raw, progress)
        first, *_ = each = list(outcomes.values())
        if self.destination.path in outcomes:
            return first
        status = "focused" if any(outcome.status == "focused" for outcome in each) else "skipped"
        notes = tuple(note for outcome in each for note in outcome.notes)
        return replace(first, status=status, notes=notes, parts=tuple(map(str, outcomes)))

    def _focus_part(self, raw: Echoed, progress: Reporter) -> Outcome:
        path = self.destination.path
        stamp = Stamp.of(self.home, raw.files, self.request.effect_on(raw) + self.destination.effect)
        if (earlier := Stamp.found_in(path)) == stamp:
            return self._earlier_outcome(raw.files)
        # Without --overwrite, a product that was made from other input or options is moved aside.
        backup_folder = path.with_name(BACKUP_FOLDER) if earlier and not self.destination.overwrite else None
        destination = replace(self.destination, stamp=str(stamp), backup_folder=backup_folder)
        with capped(self.memory):
            outcome = Outcome.of("focused", self.request.to_file(raw, destination, progress=progress))
        if backup_folder:
            logging.getLogger("gpusar").warning(f"the earlier {path.name} was moved to {backup_folder}")
        return outcome

    def _earlier_outcome(self, inputs: Sequence[Path]) -> Outcome:
        """Describe a product that is up to date. Draw its quick-look again if that is missing."""
        path, picture = self.destination.path, self.destination.picture
        if picture := picture if picture and not is_quicklook(picture) else None:
            check_output(picture, inputs, overwrite=self.destination.overwrite)
        if not self.destination.looks:
            image = read_product(path)
            if picture:
                save_quicklook(image, picture)
            return Outcome.of("skipped", image)
        from gpusar.io.product.layers_product import read_layers
        from gpusar.io.writers.pictures import write_picture

        layer_set = read_layers(path)
        if picture:
            with atomic_file(picture) as file:
                write_picture(file, layer_set)
        known = Outcome.of("skipped", layer_set.scenes[0]) if layer_set.scenes else Outcome("skipped")
        return replace(known, notes=tuple(layer_set.notes))


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Collect the warnings that gpusar logs inside the `with` block, but not those of another scene's thread."""

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == own or record.threadName != SCENE_THREAD:
                messages.append(getattr(record, "with_flags", None) or record.getMessage())

    messages, own = list[str](), threading.get_ident()
    log = logging.getLogger("gpusar")
    collector = Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield messages
    finally:
        log.removeHandler(collector)
