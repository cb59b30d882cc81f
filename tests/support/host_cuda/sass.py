"""Compiles CUDA C++ for a real card, and estimates how many of its machine instructions (SASS) a launch executes."""

import re
import shutil
import subprocess
import sysconfig
import tempfile
from collections import Counter
from pathlib import Path

from gpusar.backends.cuda import sources

CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")  # which RawModule adds


def nvdisasm():
    """NVIDIA's disassembler, from its wheel or from the toolkit; None if there is none."""
    wheels = Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin/nvdisasm")
    return next(wheels, None) or shutil.which("nvdisasm")


def cubin(nvrtc, source, architecture):
    """The binary and the compiler's report. `nvrtc` is the real `cupy.cuda.nvrtc`; the options are CuPy's."""
    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.compileProgram(
            program, (*sources.OPTIONS, *CUPY_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v")
        )
        return nvrtc.getCUBIN(program), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)


def _listings(binary):
    """For each kernel, its opcodes with their modifiers, and the range of each loop."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernel.cubin").write_bytes(binary + b"\0")  # CuPy drops the last byte.
        text = subprocess.run([nvdisasm(), "-c", path], capture_output=True, text=True, check=True).stdout
    kernels = {}
    for name, body in re.findall(r"^\.text\.(\w+):$(.*?)(?=^\.text\.|\Z)", text, re.MULTILINE | re.DOTALL):
        labels, opcodes, loops = {}, [], []
        pattern = r"^(\.L\w+):|^\s+/\*\w{4,}\*/\s+(?:@!?\w+\s+)?([\w.]+)(?:.*`\((\.L\w+)\))?"
        for label, opcode, target in re.findall(pattern, body, re.MULTILINE):
            if label:
                labels[label] = len(opcodes)
            elif opcode != "NOP":
                opcodes.append(opcode)
                if opcode.startswith("BRA") and target in labels:
                    loops.append(range(labels[target], len(opcodes)))
        kernels[name] = opcodes[:-1], loops  # The last instruction is a branch to itself, which is never reached.
    return kernels


def disassembled(binary):
    """For each kernel, its opcodes in order, each with whether it lies in a loop."""
    return {
        name: [(opcode.partition(".")[0], any(index in loop for loop in loops)) for index, opcode in enumerate(opcodes)]
        for name, (opcodes, loops) in _listings(binary).items()
    }


def projection_loops(binary):
    """For each kind of backprojection kernel: its opcodes for one pixel and pulse, and for one tile and pulse.

    The first are those of the innermost loop that has sines, of which it takes one for each pixel.
    """
    kinds = {}
    for name, (opcodes, loops) in _listings(binary).items():
        if name.startswith("backproject_"):
            inner, *_, outer = sorted(
                (each for each in loops if "MUFU.SIN" in opcodes[each.start : each.stop]), key=len
            )
            own, whole = (Counter(opcodes[index].partition(".")[0] for index in each) for each in (inner, outer))
            pixels = opcodes[inner.start : inner.stop].count("MUFU.SIN")
            kinds[name.partition("_")[2]] = Counter({key: count / pixels for key, count in own.items()}), whole - own
    return kinds


def executed(instructions, warps, turns):
    """Warp instructions by opcode. The fused kernels have one loop between two barriers, whose `turns` the host
    executor has counted. Code outside the loops runs once in each warp. No branch is taken to skip anything."""
    counts, interval = Counter(), 0
    for opcode, in_loop in instructions:
        counts[opcode] += turns[interval] if in_loop else warps
        interval += opcode == "BAR"
    return counts


def spilled_bytes(log):
    """Of stack and spills, in the report of `cubin`."""
    frames = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log)
    if not frames:
        raise ValueError(f"the compiler did not report its spills: {log}")
    return sum(int(size) for frame in frames for size in frame)


def float64_operations(opcodes):
    return sum(opcodes[name] for name in ("DADD", "DMUL", "DFMA", "DSETP", "DMNMX"))
