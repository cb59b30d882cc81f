"""`gpusar bench` times focusing on each backend."""

import argparse
import logging
from typing import Any

from gpusar.backends import cuda_backend
from gpusar.backends.cuda.choice import PATHS
from gpusar.backends.protocol import Backend
from gpusar.cli.console import print_json, print_table, progress_bar
from gpusar.diagnostics.benchmark import JOB_STAGES, benchmark, ers_echoes, run_name
from gpusar.diagnostics.installation import describe_installation
from gpusar.files.outputs import check_picture
from gpusar.focusing.options import ALGORITHMS
from gpusar.pipeline.backend_choice import choose_backend
from gpusar.runtime.errors import InputError, whole, with_flags


def run_bench(arguments: argparse.Namespace) -> None:
    if arguments.output:
        check_picture(arguments.output, (), overwrite=arguments.overwrite)
    repeats, backends = whole("--repeats", arguments.repeats, 1, 1000), _backends(arguments)
    jobs = [(backend, name) for backend in backends for name in ALGORITHMS if arguments.algorithm in (None, name)]
    hardware, results, refusals = describe_installation(), list[dict[str, Any]](), []
    with progress_bar("benchmarking") as progress:
        for shape in arguments.sizes:
            try:
                raw = ers_echoes(shape)
                for backend, algorithm in jobs:
                    results.append(benchmark(raw, algorithm, backend, repeats))
                    progress(len(results) / (len(jobs) * len(arguments.sizes)))
            except InputError as error:  # A small machine still times the sizes that fit.
                refusals.append(error)
                logging.getLogger("gpusar").warning(f"left out {shape[0]} × {shape[1]}: {with_flags(error)}")
    if not results:
        raise refusals[0]

    title = f"{hardware['processor']}, {hardware['threads']} threads"
    if backends[-1].name == "cuda":
        title += f"; {hardware['gpus'][arguments.device or 0]['name']}"
    if arguments.output:
        from gpusar.diagnostics.speed_plot import speed_figure
        from gpusar.quality.plots import save_figure

        save_figure(speed_figure(results, title), arguments.output)
    if arguments.json:
        print_json({"hardware": hardware, "repeats": repeats, "results": results, "left_out": list(map(str, refusals))})
    else:
        print(f"{title}; medians of {repeats}, ERS parameters, 8-bit I and Q\n")
        _print_results(results)


def _backends(arguments: argparse.Namespace) -> list[Backend]:
    """Returns the backends to time: all of them for "auto". A GPU appears once for each of its FFT paths."""
    chosen = choose_backend(arguments.backend, arguments.device)
    if chosen.name == "cpu":
        return [chosen]
    paths: list[Backend] = [cuda_backend(arguments.device or 0).forced(path) for path in PATHS]
    return [choose_backend("cpu"), *paths] if arguments.backend == "auto" else paths


def _print_results(results: list[dict[str, Any]]) -> None:
    def cell(value: float | None, scale: float = 1.0, digits: int = 3) -> str:
        return "-" if value is None else f"{value / scale:.{digits}f}"

    stages = list(dict.fromkeys(name for result in results for name in result.get("stage_seconds", ())))
    totals = [["size", "run", "seconds", "Msample/s", "× real time", "× bare FFTs", "host MiB", "device MiB"]]
    parts = [["size", "seconds in", *stages]]
    jobs = [["size", "seconds in", *JOB_STAGES, "limited by"]]
    for result in results:
        size = f"{result['lines']} × {result['samples']}"
        run = run_name(result)
        rates = cell(result["samples_per_second"], 1e6, 1), cell(result["times_real_time"], digits=1)
        peaks = (cell(result.get(f"peak_{place}_bytes"), 2**20, 0) for place in ("host", "device"))
        totals.append(
            [size, run, cell(result["seconds"]), *rates, cell(result.get("ratio_to_bare_fft"), digits=2), *peaks]
        )
        parts.append([size, run, *(cell(result.get("stage_seconds", {}).get(name)) for name in stages)])
        if "limited_by" in result:
            jobs.append(
                [size, run, *(cell(result.get(f"{name}_seconds")) for name in JOB_STAGES), result["limited_by"]]
            )
    for table in totals, parts, *[jobs] * (len(jobs) > 1):
        print_table(table)
        print()
    print(*dict.fromkeys(f"{result['note']}\n" for result in results if "note" in result), sep="", end="")
