"""Describes this installation. The report holds nothing that identifies the user or the machine."""

import os
import platform
import tempfile
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from gpusar.backends.cuda import discovery
from gpusar.runtime import cache
from gpusar.runtime.errors import with_flags
from gpusar.runtime.machine import available_memory, thread_count
from gpusar.runtime.version import VERSION

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "pyfftw", "h5py", "h5netcdf")
_VARIABLES = ("GPUSAR_THREADS", "GPUSAR_CPU_FFT", "GPUSAR_CUDA_FFT", "CUDA_VISIBLE_DEVICES", "CUPY_GPU_MEMORY_LIMIT")


def describe_installation() -> dict[str, Any]:
    installed = _installed_versions()
    report: dict[str, Any] = {
        "gpusar": VERSION,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "processor": _processor(),
        "threads": thread_count(),
        "free_memory_bytes": available_memory(),
        "cache_writable": _cache_writable(),
        "packages": {
            name: version for name, version in sorted(installed.items()) if name in _PACKAGES or "cupy" in name
        },
        "environment": {name: os.environ[name] for name in _VARIABLES if name in os.environ},
        "cuda": {},
        "gpus": [],
        "no_gpu_because": None,
    }
    try:
        report["cuda"] = discovery.library_versions()
        report["gpus"] = [
            {key: value for key, value in asdict(card).items() if key != "uuid"} for card in discovery.cards()
        ]
    except discovery.NoGpuError as error:
        report["no_gpu_because"] = without_home(with_flags(error))
    return report


def without_home(text: str) -> str:
    """Replaces the user's home folder with `~`."""
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib raises if there is none)
    return text.replace(home, "~") if len(home) > 1 else text


def _installed_versions() -> dict[str, str]:
    versions = {}
    for package in metadata.distributions():
        with suppress(Exception):  # A failed install or uninstall may leave a record that cannot be read.
            if "Name" in package.metadata:
                versions[package.name.lower()] = package.version
    return versions


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def _cache_writable() -> bool:
    try:
        cache.folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache.folder()).close()
    except OSError:
        return False
    return True
