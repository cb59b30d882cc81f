"""Compiles kernels with Numba, keeping their machine code in our checksummed cache.

Numba's own cache trusts its files, so a damaged one would crash the process.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba

from gpusar.backends import cache

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first use, to code that releases the GIL."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A helper that melts into the kernels that call it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _KernelCache:
    """What a Numba dispatcher asks of its cache. Should Numba change, kernels just compile each time."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            rtsys.initialize(context)  # all that machine code needs; the rest of Numba is slow to load
            if content := cache.load("kernel", self._key(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(content))
        cache.announce("compiling kernels for this processor")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            cache.store("kernel", self._key(signature, result.codegen), dumps(result._reduce()))

    def flush(self) -> None:
        """Entries are keyed by their source, so none goes stale."""

    def _key(self, signature: Any, codegen: Any) -> tuple[object, ...]:
        files = {Path(inspect.getfile(self._function)), Path(__file__), Path(__file__).with_name("intrinsics.py")}
        source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()
        tools = sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK
        return self._function.__qualname__, str(signature), source, tools, codegen.magic_tuple()
