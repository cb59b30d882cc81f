"""Times backprojection on the CPU, each time beside its error against the float64 matched filter.

Usage: python bench/backprojection.py [--fastsar PYTHON] [--threads N] [--json]

The first case has Gotcha's geometry, and compares `bp` with fastsar's exact backprojection. `--fastsar` names a Python
that has that package. The second compares `ffbp` and `pfa` with `bp`, from orbit. The samples are noise, so every
pixel counts alike. gpusar's times include planning and range compression. fastsar's leave out its planning.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import gpusar
from gpusar.cli.console import print_table
from gpusar.diagnostics.benchmark import seconds_taken
from support.histories import Collection, arc, band, line

ROUNDS, PIXELS_CHECKED = 5, 60
LEAST_OVER_FASTSAR, LEAST_OVER_BP, MOST_FFBP_DB = 1.5, 15.0, -40.0
AIRBORNE = Collection(arc(7100, 7270, 4, 469), band(9.6e9, 624e6, 424), "-51.2:51.1:0.1,-51.2:51.1:0.1")
ORBIT = Collection(
    line([-18e3, -400e3, 550e3], [18e3, -400e3, 550e3], 4096),
    band(9.6e9, 600e6, 4096),
    "-512:511.75:0.25,-512:511.75:0.25",
)
# This focuses once for each line that it reads, and prints the seconds.
FASTSAR = """
import sys, time, fastsar, numpy as np
given = np.load(sys.argv[1])
antenna, frequencies, samples = given["antenna"], given["frequencies"], given["samples"]
step = frequencies[1] - frequencies[0]
former = fastsar.ExactFormer(
    antenna, frequencies[0], step, frequencies.size, 1024, 1024, 0.1, 0.1, backend="cpu", window=False, interp="linear"
)
np.save(sys.argv[2], np.asarray(former(samples)).T)
print(0, flush=True)
for _ in sys.stdin:
    start = time.perf_counter()
    former(samples)
    print(time.perf_counter() - start, flush=True)
"""


def errors_db(collection, grid, images):
    """Each image is first given the one complex scale that fits best, since programs differ in that."""
    random, samples = np.random.default_rng(1), collection.samples()
    rows, columns = (random.integers(0, size, PIXELS_CHECKED) for size in grid.shape[1:])
    exact = np.array(
        [np.vdot(collection.echo([x, y, 0]), samples) for x, y in zip(grid.x[columns], grid.y[rows], strict=True)]
    )

    def error(own):
        return float(
            20 * np.log10(np.linalg.norm(own * np.vdot(own, exact) / np.vdot(own, own) - exact) / np.linalg.norm(exact))
        )

    return {name: error(image[rows, columns].astype(complex)) for name, image in images.items()}


def compared(collection, grid, images, rounds):
    """`rounds` has each program's seconds in each round. The others are set against the first program."""
    work, errors = np.prod(grid.shape) * len(collection.transmit) / 1e9, errors_db(collection, grid, images)
    base = np.array(next(iter(rounds.values())))
    return {
        name: {"gbp_per_second": work / np.median(own), "ratio": np.median(base / own), "error_db": errors[name]}
        for name, own in rounds.items()
    }


def focuser(collection):
    return partial(gpusar.focus, collection.history(), backend="cpu", window="none", grid=collection.grid)


def against_fastsar(python):
    image = (focus := partial(focuser(AIRBORNE), "bp"))()
    with tempfile.TemporaryDirectory() as folder:
        given, theirs = Path(folder, "given.npz"), Path(folder, "image.npy")
        np.savez(given, antenna=AIRBORNE.transmit, frequencies=AIRBORNE.frequencies, samples=AIRBORNE.samples())
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([python, "-c", FASTSAR, given, theirs], **pipes) as peer:
            peer.stdout.readline()
            rounds = {"fastsar, exact": [], "bp": []}
            for _ in range(2 * ROUNDS):
                print(file=peer.stdin, flush=True)
                rounds["fastsar, exact"].append(float(peer.stdout.readline()))
                rounds["bp"].append(seconds_taken(focus))
        return compared(AIRBORNE, image, {"fastsar, exact": np.load(theirs), "bp": image.data[0]}, rounds)


def against_bp():
    focus, images = focuser(ORBIT), {}
    rounds = {"bp": [], "ffbp": [], "pfa": []}
    for name in rounds:
        focuser(AIRBORNE)(name)
    for _ in range(2):
        for name, own in rounds.items():
            own.append(seconds_taken(lambda name=name: images.update({name: focus(name)})))
    return compared(ORBIT, images["bp"], {name: image.data[0] for name, image in images.items()}, rounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fastsar", metavar="PYTHON")
    parser.add_argument("--threads", type=int, help="use only so many cores (Linux)")
    parser.add_argument("--json", action="store_true")
    arguments, results = parser.parse_args(), {}
    if arguments.threads:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: arguments.threads])
    if arguments.fastsar:
        results["469 pulses onto 1024²"] = peers = against_fastsar(arguments.fastsar)
    results["4096 pulses onto 4096²"] = own = against_bp()
    if arguments.json:
        print(json.dumps(results, indent=2))
    else:
        rows = [
            [case, name, *(f"{value:.2f}" for value in each.values())]
            for case in results
            for name, each in results[case].items()
        ]
        print_table([["", "", "G pixel-pulses a second", "times the first", "error, dB"], *rows])
    is_ahead = not arguments.fastsar or (
        peers["bp"]["ratio"] >= LEAST_OVER_FASTSAR and peers["bp"]["error_db"] <= peers["fastsar, exact"]["error_db"]
    )
    return is_ahead and own["ffbp"]["ratio"] >= LEAST_OVER_BP and own["ffbp"]["error_db"] <= MOST_FFBP_DB


if __name__ == "__main__":
    logging.disable()
    sys.exit(not main())
