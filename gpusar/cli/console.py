"""Reports and progress on a terminal."""

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from gpusar.runtime.progress import reporting


class NamedOutput:
    """Stands in for standard output, so that a write that fails names it."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream  # It is None if the shell has closed it.

    def write(self, text: str) -> int:
        with self._named():
            return self._stream.write(text) if self._stream else len(text)

    def flush(self) -> None:
        with self._named():
            if self._stream:
                self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = f"writing the report failed ({error.strerror}); send it somewhere else"
            raise OSError(error.errno, reason, "standard output") from error


def print_json(report: Mapping[str, Any]) -> None:
    print(json.dumps(_json_safe(report), indent=2, default=str))


def _json_safe(value: Any) -> Any:
    """Replaces NaN and infinity with None, because JSON has neither."""
    if isinstance(value, Mapping):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(rows: Sequence[Sequence[str]], align: Callable[[str, int], str] = str.rjust) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(align(cell, width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], object]]:
    """Yields a function that takes the fraction done. The bar is drawn only on a terminal."""
    with reporting(sys.stderr.isatty(), label) as progress:
        yield progress or (lambda fraction: None)
