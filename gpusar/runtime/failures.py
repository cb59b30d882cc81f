"""Turns whatever goes wrong in a command into one line for its user."""

import errno
import logging
import os
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpusar.runtime.errors import InputError, one_line, os_error_text, with_flags
from gpusar.runtime.machine import process_limits, size_text

DEBUG = "GPUSAR_DEBUG"  # the environment variable that shows tracebacks, and the warnings of libraries
# Under a `ulimit`, the loader, threads and native libraries report a lack of memory in these words.
_NO_MEMORY = re.compile(r"failed to map segment|cannot map zero-fill|start new thread|allocat|out of memory", re.I)


def is_debugging() -> bool:
    return os.environ.get(DEBUG, "0") not in ("", "0")


def silence_libraries() -> None:
    """Keeps the warnings and logs of libraries off the terminal, for the rest of the process."""
    if is_debugging():
        return
    if not sys.warnoptions:
        warnings.showwarning = _ignore  # A filter would not do, since libraries add their own.
    logging.getLogger().addHandler(logging.NullHandler())
    sys.unraisablehook = threading.excepthook = _ignore


def _ignore(*_: object, **__: object) -> None:
    pass


@contextmanager
def quiet_native_code() -> Iterator[None]:
    """Hides what a C library prints inside the block, if this process has called `silence_libraries`."""
    if sys.unraisablehook is not _ignore or sys.stderr is None:
        yield
        return
    terminal = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(terminal, 2)
        os.close(terminal)


def failure_text(error: BaseException, memory_remedy: str = "") -> str:
    """Returns the cause of a failure and its remedy. `memory_remedy` says how the command could use less memory."""
    if is_debugging():
        traceback.print_exception(error)
    # An `InputError` has its own advice, which is wrong only if a `ulimit` was the real cause.
    explained = isinstance(error, InputError) and not process_limits()
    if not explained and any(map(_is_lack_of_memory, _causes(error))):
        place = f"{error.path}: " if isinstance(error, InputError) and error.path else ""
        limits = " and ".join(f"ulimit {option} of {size_text(size)}" for option, size in process_limits().items())
        cause = f"out of memory under {limits}" if limits else "out of memory"
        if place and "-v" in process_limits():
            return f"{place}{cause}, against which a mapped file counts whole; raise the limit"
        # Under a limit, jobs already plan their memory, so the program itself is what does not fit.
        remedies = ["raise the limit"] if limits else ["free some", memory_remedy]
        return f"{place}{cause}; {', or '.join(filter(None, remedies))}"
    if isinstance(error, InputError):
        return with_flags(error)
    if isinstance(error, OSError):
        return os_error_text(error)
    frames = [each for each in traceback.extract_tb(error.__traceback__) if "gpusar" in Path(each.filename).parts]
    place = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return (
        f"unexpected {type(error).__name__}{place} ({one_line(error)}); this is a fault in gpusar, so please report "
        f"it, with the traceback that {DEBUG}=1 shows"
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(8):
        if error is None:
            return
        yield error
        error = error.__cause__ or (None if isinstance(error, InputError) else error.__context__)


def _is_lack_of_memory(error: BaseException) -> bool:
    if isinstance(error, InputError):
        return False
    if type(error).__module__.partition(".")[0] == "cupy":  # A GPU's lack of memory has its own messages.
        return False
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    return bool(process_limits() and _NO_MEMORY.search(str(error)))
