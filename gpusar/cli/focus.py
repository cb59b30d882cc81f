"""`gpusar focus` focuses one scene into a product."""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpusar.cli.console import print_json, progress_bar
from gpusar.cli.options import given, opener_of
from gpusar.io.opener import part_path
from gpusar.io.product.saving import Destination
from gpusar.pipeline.request import KEYWORDS, Request
from gpusar.quality.summary import describe, size_words
from gpusar.radiometry.multilook import checked_looks
from gpusar.runtime.machine import capped


def run_focus(arguments: argparse.Namespace) -> None:
    start, request, reports = time.perf_counter(), request_of(arguments), list[dict[str, Any]]()
    with capped(arguments.memory):
        parts = list(request.each_part([arguments.input, *arguments.frames]))
        destinations = [destination_of(arguments, part_path(arguments.output, name)) for name, _ in parts]
        for (_, raw), destination in zip(parts[1:], destinations[1:], strict=True):
            destination.check(raw.files)
        for (name, raw), destination in zip(parts, destinations, strict=True):
            with progress_bar(f"focusing {name}" if name else "focusing") as progress:
                image = request.to_file(raw, destination, progress=progress)
            output, picture, seconds = destination.path, destination.picture, time.perf_counter() - start
            start += seconds
            if arguments.json:
                reports.append({"output": output, "quicklook": picture, "seconds": seconds, **describe(image)})
                continue
            print(
                f"{output}: {size_words(image)} by {image.processing.algorithm} on "
                f"the {image.processing.backend} backend in {seconds:.1f} s"
                + (", as {} × {} looks".format(*destination.looks) if destination.looks else "")
                + (f"; quick-look in {picture}" if picture else "")
            )
    if arguments.json:
        print_json(reports[0] | ({"parts": reports} if parts[0][0] else {}))


def destination_of(arguments: argparse.Namespace, path: Path) -> Destination:
    looks = arguments.looks and checked_looks(arguments.looks)
    return Destination(path, arguments.overwrite, arguments.quicklook, dtype=arguments.dtype, looks=looks)


def request_of(arguments: argparse.Namespace) -> Request:
    return replace(Request.of(**given(arguments, KEYWORDS)), opener=opener_of(arguments))
