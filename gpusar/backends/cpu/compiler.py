"""Compiles kernels with Numba, keeping their machine code in our checksummed cache.

Numba's own cache trusts its files, so a damaged one would crash the process.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np

from gpusar.core.arrays import AnyArray
from gpusar.runtime import cache

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
# Any kernel may use these files, so a change to one of them recompiles all kernels.
_SHARED_SOURCES = (
    "compiler.py",
    "intrinsics.py",
    "vectors.py",
    "butterflies.py",
    "projection_vectors.py",
    "../lengths.py",
)


def _lanes() -> int:
    """Returns how many float32 values fit in a vector register of the processor that Numba compiles for."""
    from numba.core.codegen import get_host_cpu_features

    chosen = numba.config.CPU_FEATURES
    features = (get_host_cpu_features() if chosen is None else chosen).split(",")
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


LANES = _lanes()


def kernel(function: Function) -> Function:
    """Compiles a function on first use, to code that releases the GIL."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Marks a function to be inlined into the kernels that call it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@inline
def address_of(array: AnyArray) -> Any:
    return np.intp(array.ctypes.data)


class _KernelCache:
    """The cache interface of a Numba dispatcher. If Numba changes it, kernels are simply compiled in every run."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._compiling = function, ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            rtsys.initialize(context)  # Cached code needs only this. The rest of Numba is slow to load.
            if content := cache.load("kernel", self._key(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(content))
        self._compiling.enter_context(cache.first_run("compiling kernels for this processor"))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        self._compiling.close()
        with suppress(Exception):
            from numba.core.serialize import dumps

            cache.store("kernel", self._key(signature, result.codegen), dumps(result._reduce()))

    def flush(self) -> None:
        """Does nothing. Entries are keyed by their source, so none goes stale."""

    def _key(self, signature: Any, codegen: Any) -> tuple[object, ...]:
        files = {Path(inspect.getfile(self._function)), *(Path(__file__).parent / name for name in _SHARED_SOURCES)}
        source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()
        tools = sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK, LANES
        return self._function.__qualname__, str(signature), source, tools, codegen.magic_tuple()
