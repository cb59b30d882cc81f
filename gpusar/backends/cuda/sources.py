"""The CUDA C++ sources that the backend compiles, and the compiler's options."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

from gpusar.backends.line_steps import Coding
from gpusar.core.echoes import PAIR_TYPES

OPTIONS = ("--std=c++17",)
BLOCK = 256  # threads, as in common.cuh

# These do one step each, and serve every plan.
KERNELS = {
    "unpack": (*(f"unpack_{dtype.name}" for dtype in PAIR_TYPES), "unpack_codes"),
    "phase": ("multiply_phase",),
    "resample": ("resample",),
    "rows": ("clear_rows", "copy_rows"),
    "detect": ("mean_power",),
    "decode": tuple(f"decode_{coding}" for coding in Coding),
    "baq": ("find_baq_blocks", "decode_baq"),
    "lines": ("correct", "remove_tone", "mix_lines", "project_out", "quantise"),
    "maps": ("raise_points", "geo_to_radar", "triangular_means"),
    "projection": (
        *("factorise", "upsample", "unwarp"),
        *(f"backproject_{kind}" for kind in ("plain", "coupled", "tapered", "bistatic")),
    ),
}
# These are compiled anew for each size and chain.
FUSED_KERNELS = {
    "azimuth_forward": ("forward_first", "forward_second"),
    "row_chain": ("row_chain",),
    "azimuth_inverse": ("inverse_first", "inverse_second"),
}


def folder() -> Path:
    """A wheel carries the kernels inside the package; a checkout has them beside it."""
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


def source(module: str, macros: Mapping[str, object] | None = None) -> str:
    """Returns a `.cu` file with its headers expanded, because CuPy's cache would not notice a change to a header."""
    included = set[str]()

    def expanded(name: str) -> str:
        if name in included:
            return ""
        included.add(name)
        text = (folder() / name).read_text(encoding="ascii").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda found: expanded(found[1]), text, flags=re.MULTILINE)

    return "".join(f"#define {name} {value}\n" for name, value in (macros or {}).items()) + expanded(f"{module}.cu")


def digest() -> str:
    return hashlib.sha256("".join(map(source, KERNELS | FUSED_KERNELS)).encode()).hexdigest()
