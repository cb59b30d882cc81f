"""The CUDA C++ that the backend compiles, and how."""

from pathlib import Path

from gpusar.model.echoes import PAIR_TYPES

OPTIONS = ("--std=c++17",)
BLOCK = 256  # threads, as in common.cuh
KERNELS = {
    "unpack": (*(f"unpack_{dtype.name}" for dtype in PAIR_TYPES), "unpack_codes"),
    "phase": ("multiply_phase",),
    "resample": ("resample",),
    "rows": ("clear_rows", "copy_rows"),
    "detect": ("mean_power",),
}


def source(module: str) -> str:
    package = Path(__file__).parents[2]
    # A wheel carries the kernels inside the package; a checkout has them beside it.
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    return "".join((folder / name).read_text(encoding="ascii") for name in ("common.cuh", f"{module}.cu"))
