"""`gpusar batch` focuses many scenes, locally or on a cluster."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpusar.cli.console import print_json, print_table, progress_bar
from gpusar.cli.focus import destination_of, request_of
from gpusar.pipeline.batch import summary
from gpusar.pipeline.batch.run import Batch, runner_for, short_names
from gpusar.runtime.errors import InputError


def run_batch(arguments: argparse.Namespace) -> bool:
    runner = runner_for(arguments.scheduler, arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key)
    batch = Batch(request_of(arguments), destination_of(arguments, arguments.output), arguments.memory, runner)
    try:
        with progress_bar("focusing") as progress:
            batch.run(arguments.inputs, progress)
    finally:
        if batch.report and arguments.json:
            print_json(batch.report)
        elif batch.report:
            _print_report(batch.report, arguments.output)
    scenes = batch.report["scenes"]
    failures = [scene for scene in scenes if not scene["output"]]
    if failures and all(scene["bad_input"] for scene in failures):
        raise InputError(f"{len(failures)} of {len(scenes)} scenes failed; the first: {failures[0]['error']}")
    return not failures


def _print_report(report: Mapping[str, Any], folder: Path) -> None:
    rows = [["input", "status", "seconds", "product, or cause"]]
    for name, scene in zip(short_names(each["input"] for each in report["scenes"]), report["scenes"], strict=True):
        result = Path(scene["output"]).name if scene["output"] else scene["error"] or ""
        result = ", ".join(Path(part).name for part in scene["parts"]) or result
        rows.append([name, scene["status"], f"{scene['seconds'] or 0:.1f}", result])
    print_table(rows, align=str.ljust)
    passed_over = f", {len(report['passed_over'])} passed over" if report["passed_over"] else ""
    print(f"\n{summary.tally(report)}{passed_over}; see {folder / summary.NAMES[1]}")
