"""pyFFTW's compiled core, without its package.

The package also imports SciPy's transforms and, where they are installed, Dask's arrays and CuPy. That is up to
2 s and 190 MiB, in every process, for interfaces that are never used here.
"""

import importlib
import importlib.util
import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from typing import Any

_CORE = "pyfftw.pyfftw"


def _load() -> Any:
    if "pyfftw" not in sys.modules:
        with suppress(ImportError, AttributeError):  # then the plain import works, or says what is wrong
            package: Any = importlib.util.find_spec("pyfftw")
            spec: Any = PathFinder.find_spec(_CORE, package.submodule_search_locations)
            core = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(core)
            sys.modules.pop(_CORE, None)  # so that a later `import pyfftw` takes its usual course
            return core
    return importlib.import_module(_CORE)


pyfftw = _load()
