"""Backends run plans. Their libraries are slow to import, so each is loaded only when chosen."""

from gpusar.backends.protocol import Backend
from gpusar.model.errors import InputError, one_of


def select_backend(name: str) -> Backend:
    """The backend for "auto", "cpu" or "cuda"."""
    if one_of("backend", name, ("auto", "cpu", "cuda")) == "cuda":
        raise InputError("this version of gpusar has no CUDA backend; use --backend cpu or auto")
    from gpusar.backends.cpu.backend import CpuBackend

    return CpuBackend()
