"""Runs a batch on the local machine, with one worker for each GPU, or one for the CPU.

Workers are processes, so a scene that crashes one does not affect the other scenes. They last for the whole batch, and
so keep their kernels and plans.
"""

import logging
import multiprocessing
import sys
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any

from gpusar.pipeline.backend_choice import usable_devices
from gpusar.pipeline.batch.task import Outcome, Task
from gpusar.pipeline.batch.worker import serve
from gpusar.runtime.machine import thread_count, working_memory

ATTEMPTS = 2  # A scene is tried again if its worker dies, since the scene may not be the cause.
SECONDS_TO_STOP = 20.0
MOST_SCENES = 2  # under way in one worker

log = logging.getLogger("gpusar")


def run_locally(tasks: Sequence[Task]) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each task's index and outcome as it ends."""
    request, memory = tasks[0].request, tasks[0].memory
    devices = usable_devices(request.backend, request.device)[: len(tasks)]
    requests = [replace(request, device=device) for device in devices] or [replace(request, backend="cpu", device=None)]
    if memory is None and len(requests) > 1:
        memory = working_memory() // len(requests)
    threads = max(thread_count() // len(requests), 1)
    workers = {_Worker(threads): each for each in requests}
    waiting, deaths = deque(range(len(tasks))), Counter[int]()
    overlaps = bool(devices) and tasks[0].memory is None
    try:
        while waiting or any(worker.scenes for worker in workers):
            for worker, own_request in workers.items():
                if waiting and worker.is_ready:
                    number = waiting.popleft()
                    # A second attempt runs alone, so that a scene is not blamed for another's crash.
                    alone = bool(deaths[number]) or not overlaps
                    worker.send(number, replace(tasks[number], request=own_request, memory=memory, overlaps=not alone))
            busy = {worker.connection: worker for worker in workers if worker.scenes}
            for worker in map(busy.__getitem__, wait(list(busy))):
                if (ended := worker.receive()) is not None:
                    yield from ended
                    continue
                lost, end = list(worker.scenes), worker.stop()
                deaths.update(lost)
                for number in reversed(lost):
                    cause = f"{tasks[number].home}: its worker died ({end})"
                    if deaths[number] < ATTEMPTS:
                        log.warning(f"{cause}; trying again")
                        waiting.appendleft(number)
                    else:
                        yield number, Outcome("failed", f"{cause}; if memory ran out, {tasks[number].memory_remedy}")
    finally:
        for worker in workers:
            worker.interrupt()
        for worker in workers:
            worker.stop()


@contextmanager
def _without_main_module() -> Iterator[None]:
    """Hide the user's script while a worker starts. The worker would otherwise run it again, and start a batch too."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


class _Worker:
    """A worker process. It starts when it is first needed, and again after it has died."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._process: Any = None
        self.connection: Any = None
        self.scenes: dict[int, bool] = {}  # those under way, and whether each has been focused and is being written

    @property
    def is_ready(self) -> bool:
        return len(self.scenes) < MOST_SCENES and all(self.scenes.values())

    def send(self, number: int, task: Task) -> None:
        self.scenes[number] = False
        if self._process is None:
            context = multiprocessing.get_context("spawn")  # CUDA does not survive a fork
            self.connection, worker_end = context.Pipe()
            with worker_end:
                process = context.Process(target=serve, args=(worker_end, self._threads), daemon=True)
                with _without_main_module():
                    process.start()
            self._process = process
        with suppress(OSError):  # If the process has died, `receive` reports it.
            self.connection.send((number, task))

    def receive(self) -> list[tuple[int, Outcome]] | None:
        """Wait for a message, and return the scene that has ended, if one has. Return None if the process died."""
        try:
            number, outcome = self.connection.recv()
        except (EOFError, OSError):
            return None
        if outcome is None:
            self.scenes[number] = True
            return []
        del self.scenes[number]
        return [(number, outcome)]

    def interrupt(self) -> None:
        if self.scenes and self._process:
            self._process.terminate()

    def stop(self) -> str:
        """Stop the process, and return a description of how it ended."""
        if (process := self._process) is None:
            return "not started"
        self._process, self.scenes = None, {}
        self.connection.close()
        process.join(SECONDS_TO_STOP)
        process.kill()
        process.join()
        return f"signal {-process.exitcode}" if process.exitcode < 0 else f"exit status {process.exitcode}"
