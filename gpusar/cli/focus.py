"""`gpusar focus`."""

import argparse
import time

from gpusar import api
from gpusar.cli.console import print_json, progress_bar
from gpusar.cli.info import describe
from gpusar.slc import check_destination

_OPTIONS = (
    *("algorithm", "backend", "device", "extent", "doppler", "velocity"),
    *("window", "range_window", "azimuth_window", "range_bandwidth", "azimuth_bandwidth"),
)


def run(arguments: argparse.Namespace) -> None:
    start, output = time.perf_counter(), arguments.output
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    saving = {"overwrite": arguments.overwrite, "quicklook": arguments.quicklook}
    raw = api.open(arguments.input)
    check_destination(output, raw.files, **saving)
    with progress_bar("focusing") as progress:
        slc = api.focus(raw, **options, progress=lambda fraction: progress(0.8 * fraction))
        slc.save(output, **saving)

    picture, seconds = (output.with_suffix(".png") if arguments.quicklook else None, time.perf_counter() - start)
    if arguments.json:
        print_json({"output": output, "quicklook": picture, "seconds": seconds, **describe(slc)})
    else:
        print(
            f"{output}: {slc.grid.lines} lines × {slc.grid.samples} samples by {slc.processing.algorithm} on the "
            f"{slc.processing.backend} backend in {seconds:.1f} s" + (f"; quick-look in {picture}" if picture else "")
        )
