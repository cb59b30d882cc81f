"""A model of an ERS frame, and of backprojection, on some GPUs. Nothing here runs on a GPU, and no figure is a timing.

Usage: python bench/gpu_model.py [--json]

The real backend launches its kernels on the host executor, which counts their accesses in a sample of blocks. NVRTC
and nvdisasm give the instructions. The roofline bound is the time that each kernel's busiest resource needs at the
card's peak rate, so a real card is slower. The bus is left out.

It needs Linux and g++. The instructions also need the `test-cuda12` extra; without it, only memory sets the bound.
"""

import argparse
import json
import sys
from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np

import gpusar
from gpusar.backends.cuda import discovery, sources
from gpusar.backends.plan import EchoSource, Phase, Resample
from gpusar.cli.console import print_table
from gpusar.core.echoes import CodedEchoes, Codes
from gpusar.diagnostics.benchmark import ERS, GEOMETRY
from gpusar.focusing.options import ALGORITHMS, Options, make_plan
from support.host_cuda import counting, machine, sass, stand_in

FRAME = (28000, 5616)
# cuFFT is closed, so these are assumed: the fewest passes that a row of 45 KiB and a column of 224 KiB can take.
CUFFT_ROW_PASSES, CUFFT_COLUMN_PASSES = 1, 2
FLOAT32 = ("FADD", "FMUL", "FFMA")
SCHEDULERS, SPECIAL_FUNCTION_LANES = 4, 16  # of one multiprocessor, on all these cards


@dataclass(frozen=True)
class Card:
    """From the maker's specifications, at the boost clock."""

    architecture: int
    multiprocessors: int
    clock: float
    bandwidth: float
    float32_lanes: int
    shared_limit: int


CARDS = {
    "Tesla T4": Card(75, 40, 1.59e9, 320e9, 64, 64 << 10),
    "A100 40 GB": Card(80, 108, 1.41e9, 1555e9, 64, 163 << 10),
    "GeForce RTX 4090": Card(89, 128, 2.52e9, 1008e9, 128, 99 << 10),
}
# The cards for which MatX's `sar_bp` has a measured rate, in G pixel-pulses a second. docs/speed.md has the sources.
PROJECTION_CARDS = {
    "L4": (Card(89, 58, 2.04e9, 300e9, 128, 99 << 10), 141.0),
    "RTX PRO 6000": (Card(120, 188, 2.617e9, 1792e9, 128, 99 << 10), 817.0),
}
FLOAT64_LANES, TILE_PIXELS = 2, 1024


def real_nvrtc():
    try:
        discovery.library_versions()
    except discovery.NoGpuError:
        return None
    return sys.modules["cupy"].cuda.nvrtc if sass.nvdisasm() else None


@cache
def compiled(nvrtc, source, architecture):
    binary, log = sass.cubin(nvrtc, source, architecture)
    return sass.disassembled(binary), sass.spilled_bytes(log)


def fused_on(card, counts, nvrtc):
    """The bound in seconds, and the instructions behind it."""
    seconds, opcodes, spilled, limits = 0.0, Counter(), 0, Counter()
    for kernel, warps, counters in counts.launches:
        cycles = {"shared memory": counters["shared_cycles"]}
        if nvrtc:
            kernels, spills = compiled(nvrtc, kernel.source, card.architecture)
            own = sass.executed(kernels[kernel.name], warps, counters["turns"])
            opcodes, spilled = opcodes + own, max(spilled, spills)
            cycles["instruction issue"] = own.total() / SCHEDULERS
            cycles["float32"] = 32 * sum(own[name] for name in FLOAT32) / card.float32_lanes
            cycles["sines"] = 32 * own["MUFU"] / SPECIAL_FUNCTION_LANES
        needs = {name: count / (card.multiprocessors * card.clock) for name, count in cycles.items()}
        needs["memory"] = counting.SECTOR * counters["distinct_sectors"] / card.bandwidth
        limits[max(needs, key=needs.get)] += max(needs.values())
        seconds += max(needs.values())
    per_sample = 32 / counts.padded_samples
    return {
        "fused_bound_seconds": seconds,
        "fused_mostly_limited_by": limits.most_common(1)[0][0],
        "sass_per_sample": per_sample * opcodes.total() if nvrtc else None,
        "float64_per_sample": per_sample * sass.float64_operations(opcodes) if nvrtc else None,
        "spilled_bytes": spilled if nvrtc else None,
    }


def counted(plan, source, path, card):
    machine.now.shared_limit = card.shared_limit
    return counting.count(plan, source, path)


def mission_codes():
    """Five bits each of Gaussian I and Q, as indices into a table: the form in which the ERS reader gives them."""
    parts = np.clip(np.random.default_rng(0).normal(16, 6, (2, sum(FRAME) - 1)), 0, 31).astype(np.uint16)
    indices = np.lib.stride_tricks.sliding_window_view(1 + parts[0] + 32 * parts[1], FRAME[1])
    gain = np.ones(FRAME[0], np.complex64)
    return EchoSource(CodedEchoes(Codes(indices, np.ones(1025, np.complex64), gain)), gain, 0, False)


def model(algorithm, nvrtc):
    raw = gpusar.Raw(np.zeros((*FRAME, 2), np.uint8), ERS, GEOMETRY, bias=15.5 + 15.5j)
    plan, source = make_plan(raw, Options(algorithm)), EchoSource(raw.echoes, np.ones(FRAME[0], "c8"), raw.bias, False)
    on_cards = {name: counted(plan, source, "fused", card) for name, card in CARDS.items()}
    worst = max(on_cards, key=lambda name: on_cards[name].bytes_per_sample)
    fused, cufft = on_cards[worst], counted(plan, source, "cufft", CARDS[worst])
    from_codes = counted(plan, mission_codes(), "fused", CARDS[worst])
    steps = sum(isinstance(step, Phase | Resample) for step in plan.chain)
    in_cufft = 16 * (
        CUFFT_ROW_PASSES * cufft.transformed_along_rows + CUFFT_COLUMN_PASSES * cufft.transformed_down_columns
    )
    reference = {
        "passes": 1 + steps + CUFFT_ROW_PASSES * (len(plan.chain) - steps) + 2 * CUFFT_COLUMN_PASSES,
        "bytes_per_sample": cufft.bytes_per_sample + in_cufft,
        "bytes_per_sample_with_l1": cufft.bytes_per_sample_with_l1 + in_cufft,
        "assumed_bytes_per_sample": in_cufft,
    }
    cufft_bytes = reference["bytes_per_sample_with_l1"] * fused.padded_samples
    figures = ("passes", "bytes_per_sample", "bytes_per_sample_with_l1", "sector_use", "bank_conflict_ways")
    return {
        "padded_shape": [plan.azimuth_length, plan.range_length],
        **{name: getattr(fused, name) for name in figures},
        "from_codes": {name: getattr(from_codes, name) for name in figures},
        "cufft": reference,
        "cards": {
            name: fused_on(card, on_cards[name], nvrtc) | {"cufft_bound_seconds": cufft_bytes / card.bandwidth}
            for name, card in CARDS.items()
        },
    }


def projection_model(nvrtc):
    """The kernels' instructions for a pixel and a pulse, and the rate that they allow if no load ever waits."""
    results = {}
    for name, (card, matx) in PROJECTION_CARDS.items():
        binary, log = sass.cubin(nvrtc, sources.source("projection"), card.architecture)
        for kind, (pixel, tile) in sorted(sass.projection_loops(binary).items(), key=lambda each: each[1][0].total()):
            cycles = {
                "instruction issue": (pixel.total() + tile.total() / TILE_PIXELS) / (32 * SCHEDULERS),
                "sines": pixel["MUFU"] / SPECIAL_FUNCTION_LANES,
                "float64": sass.float64_operations(tile) / TILE_PIXELS / FLOAT64_LANES,
            }
            results.setdefault(name, {})[kind] = {
                "sass_per_pixel_and_pulse": pixel.total(),
                "float64_per_pixel_and_pulse": sass.float64_operations(pixel),
                "float64_per_tile_and_pulse": sass.float64_operations(tile),
                "spilled_bytes": sass.spilled_bytes(log),
                "bound_gbp_per_second": card.multiprocessors * card.clock / max(cycles.values()) / 1e9,
                "matx_measured_gbp_per_second": matx,
            }
    return results


def print_projection(results):
    print("\nBackprojection, for one pixel and one pulse. The bound is a model; MatX's rate is measured by others.\n")
    rows = [["", "SASS", "float64", "float64 a tile", "spilled bytes", "bound, G a second", "MatX, G a second"]]
    for name, kinds in results.items():
        rows += [[f"{name}, {kind}", *(f"{value:.4g}" for value in own.values())] for kind, own in kinds.items()]
    print_table(rows)


def print_model(results):
    def cell(value, digits=1):
        return "-" if value is None else f"{value:.{digits}f}"

    print(f"An ERS frame of {FRAME[0]} × {FRAME[1]}. These are counts and a model, not timings.\n")
    counts = [["", "passes", "bytes a sample", "with L1", "sector use", "bank conflict ways"]]
    bounds = [["", "SASS a sample", "float64", "spilled bytes", "fused bound, ms", "limited by", "cuFFT bound, ms"]]
    for algorithm, result in results.items():
        for path, own in ("fused", result), ("fused, from codes", result["from_codes"]), ("cuFFT", result["cufft"]):
            traffic = cell(own["bytes_per_sample"]), cell(own["bytes_per_sample_with_l1"])
            quality = cell(own.get("sector_use"), 3), cell(own.get("bank_conflict_ways"), 3)
            counts.append([f"{algorithm}, {path}", str(own["passes"]), *traffic, *quality])
        for name, card in result["cards"].items():
            code = (cell(card[key], 0) for key in ("sass_per_sample", "float64_per_sample", "spilled_bytes"))
            fused, cufft = (cell(1e3 * card[f"{path}_bound_seconds"]) for path in ("fused", "cufft"))
            bounds.append([f"{algorithm}, {name}", *code, fused, card["fused_mostly_limited_by"], cufft])
    print_table(counts)
    print()
    print_table(bounds)
    print("\nThe counts are those of the card with the most traffic. cuFFT's own passes are assumed, not counted.")
    print("Only memory limits cuFFT's bound.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--json", action="store_true")
    as_json, nvrtc = parser.parse_args().json, real_nvrtc()
    projection = projection_model(nvrtc) if nvrtc else {}
    sys.modules.update(stand_in.modules())
    results = {algorithm: model(algorithm, nvrtc) for algorithm in ALGORITHMS}
    if as_json:
        print(
            json.dumps(
                {"kind": "counts and a model, not timings", "ers": results, "backprojection": projection}, indent=2
            )
        )
    else:
        print_model(results)
        print_projection(projection)


if __name__ == "__main__":
    main()
