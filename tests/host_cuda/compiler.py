"""Compiles a module of CUDA C++ with g++ against the shim, and launches its kernels."""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
COMMON = ("g++", "-O2", "-fPIC", "-U_FORTIFY_SOURCE", "-Wall", "-Werror", "-Wno-clobbered")
CHECKED = (
    *("-fsanitize=kernel-address", "--param", "asan-instrumentation-with-call-threshold=0"),
    *("--param", "asan-stack=0", "--param", "asan-globals=0"),
)


class CudaFault(BaseException):
    """What a real card would punish. Not an Exception, so that the code under test cannot swallow it."""


def _build(*arguments, source=None):
    done = subprocess.run([*COMMON, *map(str, arguments)], input=source, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"compilation failed: {done.stderr}")
    return done.stdout


@cache
def _runtime():
    with tempfile.TemporaryDirectory() as folder:
        _build("--std=c++17", "-c", HERE / "runtime.cpp", "-o", Path(folder) / "runtime.o")
        return (Path(folder) / "runtime.o").read_bytes()


@cache
def compile_module(source, options):
    """The module's kernels by name."""
    expanded = _build("-E", "-P", "-x", "c++", "-", source=source)
    names = re.findall(r'extern "C" __global__ (?:__launch_bounds__\([\w, ]+\) )?void (\w+)', expanded)
    bound = int(re.search(r"BLOCK = (\d+)", source)[1])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "runtime.o").write_bytes(_runtime())
        exported = source + "".join(f"\nEXPORT({name})" for name in names)
        unit = "-include", HERE / "shim.h", "-c", "-x", "c++", "-", "-o", folder / "kernels.o"
        _build(*options, *CHECKED, *unit, source=exported)
        _build("-shared", "-Wl,-Bsymbolic", folder / "kernels.o", folder / "runtime.o", "-o", folder / "module.so")
        library = ctypes.CDLL(str(folder / "module.so"))
    library.launch.restype = ctypes.c_char_p
    return {name: HostKernel(library, name, "__syncthreads" in expanded, bound) for name in names}


class HostKernel:
    def __init__(self, library, name, has_barriers, most_threads):
        self._library, self.name, self._has_barriers, self.most_threads = library, name, has_barriers, most_threads
        text = ctypes.create_string_buffer(300)
        library[f"{name}_describe"](text)
        self.parameters = [(word[0] == "*", np.dtype(word[1])) for word in text.value.decode().split()]

    def run(self, grid, threads, arguments, seed):
        """Arguments are NumPy arrays and scalars. Gives the bytes touched in each array."""
        arrays = [argument for argument in arguments if isinstance(argument, np.ndarray)]
        regions = np.array([(array.ctypes.data, array.ctypes.data + array.nbytes, 0) for array in arrays], np.uint64)
        values = [np.array(np.uint64(value.ctypes.data) if value.ndim else value) for value in arguments]
        addresses = np.array([value.ctypes.data for value in values], np.uint64)
        tables = addresses.ctypes.data_as(ctypes.c_void_p), regions.ctypes.data_as(ctypes.c_void_p), len(arrays)
        call = self._library[f"{self.name}_call"]
        if fault := self._library.launch(call, *tables, *grid, threads, self._has_barriers, seed):
            raise CudaFault(f"{self.name}: {fault.decode()}")
        return regions[:, 2].tolist()
