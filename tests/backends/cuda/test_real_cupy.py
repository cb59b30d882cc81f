"""Uses the real CuPy, without a card, to check that the kernels compile and that the stand-in matches it."""

import functools
import inspect
import io
import os
import re
import shutil
import subprocess
import sys
from collections import Counter

import pytest

from gpusar.backends.cuda import discovery, sources
from gpusar.backends.cuda.fusion import Fusion
from support.host_cuda import sass, stand_in
from support.plans import ers_plan

if os.environ.get("CI"):
    import cupy  # In CI, a missing CuPy must be a failure and not a skip.
else:
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed; pip install '.[cuda12]'")

SHARED_KIB = {"75": 64, "80": 163, "86": 99, "89": 99, "90": 227, "120": 99}  # the limit for one block


def nvrtc(source, architecture, monkeypatch, *, as_ptx=False):
    """Compiles as RawModule does, with CuPy's own options, but does not load the result. Returns it and the log."""
    from cupy.cuda import compiler

    class Loaded:
        def load(self, binary):
            self.binary = binary

        def _set_mapping(self, mapping):
            pass

    option = (f"-arch=compute_{architecture}", "ptx") if as_ptx else (f"-arch=sm_{architecture}", "cubin")
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda arch=None: option)  # It would ask the card.
    monkeypatch.setattr(compiler.function, "Module", Loaded)
    options = cupy._core.core.assemble_cupy_compiler_options((*sources.OPTIONS, "--ptxas-options=-v"))
    log = io.StringIO()
    loaded = compiler._compile_with_cache_cuda(source, options, architecture, log_stream=log, cache_in_memory=True)
    return loaded.binary, log.getvalue()


@pytest.mark.parametrize("architecture", SHARED_KIB)
@pytest.mark.parametrize("module", sources.KERNELS)
def test_every_kernel_compiles_with_no_warning_and_no_spill(module, architecture, monkeypatch):
    binary, log = nvrtc(sources.source(module), architecture, monkeypatch)
    assert binary.startswith(b"\x7fELF")
    assert "warning" not in log.lower()
    assert sorted(re.findall(rf"entry function '(\w+)' for 'sm_{architecture}'", log)) == sorted(
        sources.KERNELS[module]
    )
    frames = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log)
    assert frames == [("0", "0", "0")] * len(sources.KERNELS[module])


@pytest.mark.parametrize("module", [name for name in sources.KERNELS if name not in ("maps", "projection")])
def test_focusing_uses_float64_only_for_polynomials(module, monkeypatch):
    ptx = nvrtc(sources.source(module), "75", monkeypatch, as_ptx=True)[0].decode()
    operations = set(re.findall(r"^\s*(\w+)\.[\w.]*f64", ptx, re.MULTILINE))
    assert operations <= {"ld", "mov", "cvt", "fma", "add", "sub", "min", "max"}
    assert ("fma" in operations) == (module in ("phase", "resample"))
    assert "trig" not in ptx  # CUDA's float64 sine and cosine would bring their own argument reduction.


@pytest.mark.parametrize("architecture", ["75", "89"])
def test_backprojection_takes_few_instructions_and_no_float64_for_a_pixel_and_pulse(architecture, monkeypatch):
    binary = nvrtc(sources.source("projection"), architecture, monkeypatch)[0]
    loops = {kind: opcodes for kind, (opcodes, _) in sass.projection_loops(binary).items()}
    assert [sass.float64_operations(opcodes) for opcodes in loops.values()] == [0] * 4
    assert 20 < loops["plain"].total() < loops["coupled"].total() <= 50


FUSED = {
    "ERS, csa": (lambda: ers_plan("csa"), "uint8"),
    "ERS, rda": (lambda: ers_plan("rda"), "codes"),
    "longest": (lambda: ers_plan("rda", (64700, 32400)), "float32"),
}


@pytest.mark.parametrize(("architecture", "shared_kib"), SHARED_KIB.items())
@pytest.mark.parametrize("case", FUSED)
def test_the_fused_kernels_compile_with_no_warning_spill_or_float64(case, architecture, shared_kib, monkeypatch):
    plan, stored = FUSED[case]
    fusion = Fusion.of(plan(), shared_kib << 10)
    for module, kernels in sources.FUSED_KERNELS.items():
        binary, log = nvrtc(sources.source(module, fusion.macros_for(module, stored)), architecture, monkeypatch)
        assert ("warning" in log.lower(), sass.spilled_bytes(log)) == (False, 0)
        if architecture == "75":
            instructions = sass.disassembled(binary)
            assert instructions.keys() == set(kernels)
            opcodes = Counter(opcode for kernel in instructions.values() for opcode, _ in kernel)
            assert (sass.float64_operations(opcodes), opcodes["FFMA"] > 100) == (0, True)


@pytest.mark.skipif(not shutil.which("nvcc"), reason="nvcc is not installed")
@pytest.mark.parametrize("path", sorted(sources.folder().glob("*.cu")), ids=lambda path: path.name)
def test_each_file_compiles_on_its_own(path, tmp_path):
    command = ["nvcc", *sources.OPTIONS, "-Werror=all-warnings", "-ptx", path, "-o", tmp_path / "kernel.ptx"]
    subprocess.run(command, check=True)
    entries = re.findall(r"\.entry (\w+)", (tmp_path / "kernel.ptx").read_text())
    assert sorted(entries) == sorted((sources.KERNELS | sources.FUSED_KERNELS)[path.stem])


def parameters(function):
    """Returns a function's parameter names, how many are positional, and how many are required.

    Compiled functions state their parameters in their docstring.
    """
    try:
        listed = str(inspect.signature(function).replace(return_annotation=inspect.Signature.empty))[1:-1]
    except ValueError:
        listed = re.match(r"[\w.]+\((.*?)\)(?: ->.*)?$", function.__doc__, re.MULTILINE)[1]
    items = [item.strip() for item in re.sub(r"\([^()]*\)|<[^>]*>|'[^']*'", "0", listed).split(",")]
    items = [item for item in items if item not in ("", "self", "/", "*") and not item.startswith("**")]
    names = [item.split("=")[0].split(":")[0].split()[-1] for item in items]
    keyword_only = listed.split("*, ")[1].count(",") + 1 if "*, " in listed else 0
    return names, len(names) - keyword_only, sum("=" not in item and "*" not in item for item in items)


def imitations():
    for module, members in stand_in.IMITATED.items():
        for name, member in members.items():
            yield f"{module}.{name}", member
            if inspect.isclass(member):
                public = (key for key in vars(member) if not key.startswith("_") or key in ("__call__", "__enter__"))
                yield from ((f"{module}.{name}.{key}", getattr(member, key)) for key in public)


@pytest.mark.parametrize(
    ("path", "imitation"), list(imitations()), ids=lambda value: value if isinstance(value, str) else ""
)
def test_the_stand_in_has_the_real_signatures(path, imitation):
    package, *names = path.split(".")
    real = functools.reduce(getattr, names, __import__(package))
    if isinstance(imitation, int):
        assert imitation == real
    elif isinstance(imitation, property):
        assert inspect.isdatadescriptor(real)
    elif path in ("cupy.ndarray", "cupy.RawKernel"):  # Their constructors are compiled, and state no signature.
        assert inspect.isclass(real)
    elif hasattr(imitation, "keywords"):  # NumPy does the work, with only these keywords.
        assert all(name in parameters(real)[0] for name in imitation.keywords)
    elif callable(imitation):
        (ours, our_positional, our_required), (theirs, _, their_required) = parameters(imitation), parameters(real)
        assert ours[:our_positional] == theirs[:our_positional]
        assert all(name in theirs or f"{name}=" in real.__doc__ for name in ours)  # Some arrive through **kwargs.
        assert our_required >= their_required
        if inspect.isclass(imitation) and issubclass(imitation, Exception):
            assert issubclass(real, imitation.__base__)


def test_real_errors_and_arrays_have_the_attributes_that_the_backend_reads():
    assert cupy.cuda.cufft.CuFFTError(2).result == 2
    assert "ALLOC_FAILED" in str(cupy.cuda.cufft.CuFFTError(2))
    assert "INTERNAL_ERROR" in str(cupy.cuda.cufft.CuFFTError(5))
    for status, name in (
        (2, "MemoryAllocation"),
        (3, "InitializationError"),
        (35, "InsufficientDriver"),
        (100, "NoDevice"),
    ):
        error = cupy.cuda.runtime.CUDARuntimeError(status)
        assert (error.status, name in str(error)) == (status, True)
    assert hasattr(cupy.ndarray, "__cuda_array_interface__")
    assert all(hasattr(owner, name) for owner, name in [(cupy.cuda.Device, "id"), (cupy.cuda.MemoryPointer, "ptr")])


def test_the_backend_imports_against_the_real_cupy():
    subprocess.run([sys.executable, "-W", "error", "-c", "import gpusar.backends.cuda.backend"], check=True)


@pytest.fixture
def no_driver():
    if discovery.library_versions()["driver"] != "none":
        pytest.skip("this machine has an NVIDIA driver")


@pytest.mark.usefixtures("no_driver")
@pytest.mark.parametrize(
    ("backend", "status", "start"),
    [("auto", 0, "warning: using the CPU"), ("cuda", 2, "error: the cuda backend cannot run")],
)
def test_with_no_driver_auto_takes_the_cpu_and_cuda_fails(scene, backend, status, start, monkeypatch):
    (tool := scene.parent / "nvidia-smi").touch(0o755)  # This is a sign of a card.
    monkeypatch.setenv("PATH", f"{tool.parent}{os.pathsep}{os.environ['PATH']}")
    command = [sys.executable, "-m", "gpusar", "focus", scene, "-o", scene.parent / "slc.h5", "--backend", backend]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, (scene.parent / "slc.h5").exists()) == (status, status == 0)
    assert re.fullmatch(
        f"gpusar: {start}: no NVIDIA driver is installed; install one.*\n(.*first run.*\n)*", done.stderr
    )
