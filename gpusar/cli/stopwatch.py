"""Shows that work goes on, when it cannot say how much of it is done."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

TICK_SECONDS = 0.5


@contextmanager
def stopwatch(label: str) -> Iterator[None]:
    """Shows the label and the time so far, on a terminal only."""
    if not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    with (
        tqdm(desc=label, bar_format="{desc} {elapsed}", leave=False) as line,
        logging_redirect_tqdm([logging.getLogger("gpusar")]),
    ):
        finished = threading.Event()

        def tick() -> None:
            while not finished.wait(TICK_SECONDS):
                line.refresh()

        (ticker := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield
        finally:
            finished.set()
            ticker.join()
