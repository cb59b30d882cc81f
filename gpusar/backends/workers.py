"""Shares the pieces of a sweep among threads."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeAlias

Worker: TypeAlias = Callable[[slice], None]
REPORT_SECONDS = 0.1


def pieces(stop: int, size: int, start: int = 0) -> list[slice]:
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def share(work: Sequence[slice], workers: Sequence[Worker], progress: Callable[[float], object] | None = None) -> None:
    """Let each worker take pieces on its own thread until none is left, or one fails, or Ctrl-C.

    Threads last only for the call, so a later `fork` finds none.
    """
    waiting: queue.SimpleQueue[slice] = queue.SimpleQueue()
    for piece in work:
        waiting.put(piece)

    def drain(worker: Worker) -> None:
        with suppress(queue.Empty):
            while True:
                worker(waiting.get_nowait())

    with ThreadPoolExecutor(len(workers), thread_name_prefix="gpusar") as pool:
        try:
            running = {pool.submit(drain, worker) for worker in workers}
            while running:
                done, running = wait(running, REPORT_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                if progress:
                    progress(1 - waiting.qsize() / len(work))
        finally:
            drain(lambda _: None)
