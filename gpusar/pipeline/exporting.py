"""Focuses straight into another format than the product's. The pixels wait in a hidden file beside the output."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from gpusar.core.layers import Layers, Reporter
from gpusar.io.opener import Echoed, Image, part_path
from gpusar.io.product.saving import Destination
from gpusar.io.writers.export import COMPLEX_ONLY, Export
from gpusar.pipeline.request import Request
from gpusar.runtime.errors import InputError

FOCUSING_SHARE = 0.8  # of the progress bar


def focus_and_export(
    request: Request,
    parts: Sequence[tuple[str | None, Echoed]],
    destination: Destination,
    memory: int | None,
    progress: Reporter,
) -> list[tuple[Image, Image | Layers, list[Path]]]:
    """For each sub-swath, return its image, what was exported (the image or its looks), and the files written."""
    whole = Export(destination.path, destination.overwrite)
    if whole.format == "PolSARpro" and parts[0][1].shape[0] < 2:
        raise InputError(
            "its name does not say what format to write; give one that ends in .h5, .tif or .npy", whole.path
        )
    if destination.dtype != "complex64":
        raise InputError("only a product is stored as cint16; leave out --dtype, or write .h5", whole.path)
    if destination.looks and whole.format in COMPLEX_ONLY:
        raise InputError(f"{whole.format} holds complex images; leave out --looks, or write .tif or .h5", whole.path)
    # A SAFE product holds all the sub-swaths. In any other format, each has a file of its own.
    is_one = whole.format == "SAFE"
    groups = (
        [(whole, [raw for _, raw in parts])]
        if is_one
        else [(replace(whole, path=part_path(whole.path, name)), [raw]) for name, raw in parts]
    )
    for export, echoes in groups:
        export.check([file for raw in echoes for file in raw.files])

    def stage(start: float, share: float) -> Reporter:
        return lambda done: progress and progress((start + share * done) / len(parts))

    results = list[tuple[Image, Image | Layers, list[Path]]]()
    for export, echoes in groups:
        with ExitStack() as scratch:
            focused = list[tuple[Image | Layers, Image]]()
            for number, raw in enumerate(echoes):
                report = stage(len(results) + number * FOCUSING_SHARE, FOCUSING_SHARE)
                if destination.looks:
                    focused.append(request.looked(raw, destination.looks, memory, report))
                else:
                    image = scratch.enter_context(
                        request.to_scratch(raw, export.path, export.check_outline, memory, report)
                    )
                    focused.append((image, image))
            first, *others = (source for source, _ in focused)
            report = stage(len(results) + len(echoes) * FOCUSING_SHARE, len(echoes) * (1 - FOCUSING_SHARE))
            files = replace(export, sub_swaths=others).save(first, report)
        results += [(image, source, files) for source, image in focused]
    return results
