"""Writes files atomically: a file appears whole or not at all, and never replaces an input."""

import errno
import os
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, BinaryIO

from gpusar.runtime.errors import InputError, one_line
from gpusar.runtime.machine import size_text

SUFFIX = ".gpusar-partial"
ABANDONED_SECONDS = 24 * 3600  # Without locks, a partial file that is unchanged for this long is a leftover.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class PartialFile:
    """A file that is still being written. It is hidden, and locked by its writer.

    The system releases a lock however a process ends. So an unlocked partial file is a leftover, whichever machine
    wrote it.
    """

    path: Path
    file: BinaryIO

    def sync(self) -> None:
        """Flush the file to disk. A full disk may not be reported until this point."""
        self.file.flush()
        os.fsync(self.file.fileno())
        if sys.platform == "win32":  # Windows cannot rename an open file.
            self.file.close()


@contextmanager
def partial_file(destination: Path) -> Iterator[PartialFile]:
    """Create a partial file beside the destination. It is removed at the end, unless it has been renamed."""
    while True:
        path = destination.with_name(f".{destination.name[:50]}.{uuid.uuid4().hex[:8]}{SUFFIX}")
        file = None
        try:
            file = path.open("xb")
            # Another run may have just mistaken the new file for a leftover. If so, try another name.
            if _lock(file) is not False and path.exists():
                yield PartialFile(path, file)
                return
        finally:
            if file:
                with suppress(OSError):  # The disk may have no room for what is still buffered.
                    file.close()
            with suppress(PermissionError):  # Windows keeps a file that is mapped. A later run clears it.
                path.unlink(missing_ok=True)


def clear_leftovers(folder: Path) -> None:
    """Remove the partial files that killed runs have left in a folder."""
    for path in folder.glob(f".*{SUFFIX}"):
        with suppress(OSError):
            if sys.platform == "win32":  # Windows refuses this while a writer has the file open.
                path.unlink()
            elif path.is_file():
                with path.open("r+b") as file:
                    locked = _lock(file)
                    if locked or (locked is None and time.time() - path.stat().st_mtime > ABANDONED_SECONDS):
                        path.unlink()


def _lock(file: BinaryIO) -> bool | None:
    """Try to lock a file, and return whether that worked. Returns None if the file system has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def check_output(path: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse a bad destination before any work is done, and remove what killed runs have left in its folder."""
    try:
        target = Path(os.path.realpath(path))
        for wanted in path, target:
            folder = next(each for each in wanted.absolute().parents if os.path.lexists(each))
            if not folder.is_dir():
                raise InputError(f"{wanted.parent} is not a folder; choose another name", path)
        if path.is_symlink() and not target.parent.is_dir():  # Its disk may not be mounted.
            raise InputError(f"it is a link, and there is no folder {target.parent}; create that first", path)
        if not os.access(folder, os.W_OK):
            raise InputError("its folder is not writable; choose another", path)
        clear_leftovers(target.parent)
        try:
            path.stat()  # Unlike `exists`, this fails on a name that is too long, or on a loop of links.
        except FileNotFoundError:
            return
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError("it is one of the inputs, which are never replaced; choose another name", path)
        if not path.is_file():
            raise InputError("it is a folder or a device; give the name of a file, or move it away", path)
    except OSError as error:
        raise InputError(f"it cannot be written ({error.strerror}); choose another name", path) from error
    if not overwrite:
        raise InputError("it exists already; choose another name, or replace it with --overwrite", path)


def is_marked(path: Path, mark: bytes, within: int) -> bool:
    """Return whether `mark` is among the first bytes of a file. A mark tells gpusar's files from a user's."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return mark in file.read(within)
    return False


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"the folder cannot be made ({error.strerror}); choose another", folder) from error


@contextmanager
def folder_for(path: Path) -> Iterator[None]:
    """Make the folders that lead to a path. Those that are still empty at the end are removed again."""
    made = [folder for folder in path.parents if not os.path.lexists(folder)]
    try:
        if made:
            make_folder(path.parent)
        yield
    finally:
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


def check_picture(path: Path, inputs: Iterable[Path], *, overwrite: bool, otherwise: str = "") -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"plots are pictures; give a name that ends in .png, .svg or .pdf{otherwise}", path)
    check_output(path, inputs, overwrite=overwrite)


def require_disk(path: Path, size: int) -> None:
    folder = next(each for each in path.resolve().parents if each.exists())
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(f"it needs {size_text(size)}, but the disk has {free >> 20} MiB free; make room", path)


@contextmanager
def atomic_file(path: Path, size: int = 0) -> Iterator[BinaryIO]:
    with atomic_files([path], size) as (file,):
        yield file


@contextmanager
def atomic_files(
    paths: Sequence[Path], size: int = 0, last_check: Callable[[], object] = lambda: None
) -> Iterator[list[BinaryIO]]:
    """Yield files to write to. They are renamed to `paths`, in order, once all are safely on disk.

    `size` is the disk space needed, in bytes. `last_check` runs just before anything is replaced. Later files describe
    earlier ones, as a header does. Their old versions are removed first, so that an old header never lies beside new
    data.
    """
    targets = [path.resolve() for path in paths]  # Write to a link's target, and keep the link.
    require_disk(paths[0], size)
    replacing = False
    try:
        with ExitStack() as cleanup:
            cleanup.enter_context(folder_for(paths[0]))
            partials = [cleanup.enter_context(partial_file(target)) for target in targets]
            yield [partial.file for partial in partials]
            for partial in partials:
                partial.sync()
            last_check()
            replacing = True
            for target in targets[1:]:
                target.unlink(missing_ok=True)
            for partial, target in zip(partials, targets, strict=True):
                partial.path.replace(target)
    except OSError as error:
        own = dict(zip(map(str, targets), paths, strict=True))
        name = str(error.filename2 or error.filename or SUFFIX)
        if error.errno == errno.ENOMEM or not (name in own or name.endswith(SUFFIX)):
            raise
        outcome = "" if replacing else ", and nothing was replaced"
        remedy = "make room" if error.errno in _NO_ROOM else "check its disk and folder, or choose another"
        raise _write_error(error, own.get(name, paths[0]), f"writing it failed ({{}}){outcome}; {remedy}") from error
    _flush_folder(targets[0].parent)


@contextmanager
def temporary_file(size: int, purpose: str) -> Iterator[IO[bytes]]:
    """Yield a file with no name, for `size` bytes. If writing it fails, the error names its folder."""
    folder, remedy = os.environ.get("TMPDIR", "the temporary folder"), "set TMPDIR to a larger disk"
    try:
        if size > shutil.disk_usage(folder := tempfile.gettempdir()).free:
            raise InputError(f"{purpose} needs {size_text(size)} of scratch in {folder}; {remedy}")
        with tempfile.TemporaryFile() as file:
            yield file
    except OSError as error:
        if error.errno == errno.ENOMEM or (error.filename and Path(error.filename).parent != Path(folder)):
            raise
        raise _write_error(error, folder, f"writing a temporary file there failed ({{}}); {remedy}") from error


def _write_error(error: OSError, place: Path | str, sentence: str) -> OSError:
    """Return an error of the same kind that names `place`, and has the system's reason in `sentence`."""
    return OSError(error.errno, sentence.format(error.strerror or one_line(error)), str(place))


def _flush_folder(folder: Path) -> None:
    """Flush a folder to disk where the system allows it, so that the new names survive a power cut."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
