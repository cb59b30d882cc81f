"""Writing so that a file appears whole or not at all, and never in place of an input."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gpusar.model.errors import InputError


def check_output(path: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse a destination before any work is spent on it."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}; create it first", path)
        if not os.access(path.parent, os.W_OK):
            raise InputError("its folder is not writable; choose another", path)
        if not path.exists():
            return
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError("it is one of the inputs, which are never replaced; choose another name", path)
        if not path.is_file():
            raise InputError("it is a folder or a device; give the name of a file", path)
    except OSError as error:
        raise InputError(f"it cannot be written ({error.strerror}); choose another name", path) from error
    if not overwrite:
        raise InputError("it exists already; choose another name, or replace it with --overwrite", path)


def check_picture(path: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError("plots are pictures; give a name that ends in .png, .svg or .pdf", path)
    check_output(path, inputs, overwrite=overwrite)


@contextmanager
def whole_file(path: Path, size: int = 0) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` if all goes well. `size` is the room needed."""
    path = path.resolve()  # write through a link, not over it
    if size > (free := shutil.disk_usage(path.parent).free):
        raise InputError(f"it needs {size >> 20} MiB, but the disk has {free >> 20} MiB free; make room", path)
    partial = path.with_name(f".{path.name[:50]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
