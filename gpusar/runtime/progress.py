"""Progress bars, for terminals and notebooks."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from gpusar.runtime.errors import InputError

ProgressOption: TypeAlias = Callable[[float], object] | bool | None  # A function takes the fraction done.


@contextmanager
def reporting(progress: ProgressOption, label: str) -> Iterator[Callable[[float], object] | None]:
    """Yields the function that a user's `progress` stands for. True gives a bar with this label."""
    if progress is not True:
        if progress and not callable(progress):
            raise InputError(
                f"progress = {progress!r} is not understood; give True, or a function of the fraction done"
            )
        yield progress or None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    layout, log = "{desc} {percentage:3.0f}% |{bar}| {elapsed}", logging.getLogger("gpusar")
    with (
        tqdm(total=1.0, desc=label, bar_format=layout, leave=False) as bar,
        logging_redirect_tqdm([log] if log.handlers else []),
    ):
        yield lambda fraction: bar.update(min(fraction, 0.9999) - bar.n)
