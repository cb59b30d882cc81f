"""How many cores and how much memory this process may use, in a container too."""

import math
import os
from pathlib import Path

from gpusar.model.errors import InputError

_CGROUP = Path("/sys/fs/cgroup")


def thread_count() -> int:
    """`GPUSAR_THREADS` if set, else every core that is ours."""
    if chosen := os.environ.get("GPUSAR_THREADS"):
        if not chosen.isdecimal() or not 1 <= int(chosen) <= 4096:
            raise InputError(f"GPUSAR_THREADS = {chosen!r} is not a number of threads; set it to 1 or more")
        return int(chosen)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us") + _numbers("cpu/cpu.cfs_period_us")
    return min(cores, math.ceil(quota[0] / quota[1])) if len(quota) == 2 else cores


def available_memory() -> int:
    """Bytes that can be taken without swapping."""
    import psutil

    limits = _numbers("memory.max") + _numbers("memory/memory.limit_in_bytes")
    held = psutil.Process().memory_info()
    own = held.rss - getattr(held, "shared", 0)  # mapped files give way
    return int(min([psutil.virtual_memory().available, *(limit - own for limit in limits)]))


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Refuse a job that cannot fit, before it takes anything."""
    if size > (free := available_memory()):
        raise InputError(f"{purpose} needs {size / 2**30:.1f} GiB, but {free / 2**30:.1f} GiB is free; {remedy}")


def _numbers(name: str) -> list[int]:
    """The numbers in a control-group file; none if it is absent or sets no limit."""
    try:
        words = (_CGROUP / name).read_text().split()
    except OSError:
        return []
    return [int(word) for word in words] if all(word.isdecimal() for word in words) else []
