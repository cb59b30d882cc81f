"""A disk cache for results worth keeping between runs. An entry that cannot be read or written costs only time."""

import hashlib
import logging
import os
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache as memoised
from pathlib import Path

import platformdirs

_DIGEST_BYTES = 32
_MAX_BYTES = 1 << 26

PATIENCE = 2.0  # s
_waited: dict[str, float] = {}


def folder() -> Path:
    return Path(os.environ.get("GPUSAR_CACHE_DIR") or platformdirs.user_cache_dir("gpusar", appauthor=False))


def load(kind: str, key: object) -> bytes | None:
    """Returns what `store` saved under this key, or None if it is missing or damaged."""
    path = _path(kind, key)
    try:
        with path.open("rb") as file:
            digest, content = file.read(_DIGEST_BYTES), file.read(_MAX_BYTES)
    except OSError:
        return None
    return content if digest == _digest(path, content) else None


def store(kind: str, key: object, content: bytes) -> None:
    """Saves `content` under a key. The key's `repr` must be the same in every run."""
    path = _path(kind, key)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial.write_bytes(_digest(path, content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _path(kind: str, key: object) -> Path:
    return folder() / f"{kind}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@contextmanager
def first_run(work: str) -> Iterator[None]:
    """Tells the user why a first run is slow, but only once work of this kind has kept them waiting."""
    start = time.perf_counter()
    timer = threading.Timer(max(PATIENCE - _waited.get(work, 0.0), 0.0), _announce, [work])
    timer.daemon = True
    with suppress(RuntimeError):  # Under a `ulimit`, there may be no room for a thread.
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        _waited[work] = _waited.get(work, 0.0) + time.perf_counter() - start


@memoised
def _announce(work: str) -> None:
    logging.getLogger("gpusar").info(f"first run: {work}; later runs reuse the result")
