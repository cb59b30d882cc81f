"""Times the steps after focusing on a full ERS frame, each as a whole command, against focusing it.

    python bench/onward.py [FOLDER]

It needs about 6 GiB of disk, and the `maps` and `sicd` extras.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio

import gpusar
from gpusar.simulation.saving import save_scenes

LINES, SAMPLES, DEM_SIDE = 28000, 5616, 6500
COMMANDS = [
    "focus frame.toml -o slc.h5",
    "multilook slc.h5 -o out.h5",
    "multilook slc.h5 --sub-bands 5 -o out.h5",
    "calibrate slc.h5 --looks 5x1 --subtract-noise -o sigma0.h5",
    "despeckle sigma0.h5 -o out.h5",
    "ground-range slc.h5 --spacing 25 -o out.h5",
    "geocode slc.h5 --spacing 25 -o out.tif",
    "geocode slc.h5 --spacing 25 --dem dem.tif --geoid none -o out.tif",
    "geocode slc.h5 --spacing 25 --dem dem.tif --geoid none --flatten -o out.tif",
    "export slc.h5 -o out.nitf",
    "quality slc.h5 -o out.html",
]


def write_inputs(folder):
    """Noise for echoes, and mountains at one second of arc."""
    raw = gpusar.simulate_scene("ers-1", lines=LINES, samples=800, latitude_deg=46.0, longitude_deg=8.0)[0].raw
    geometry = replace(raw.geometry, near_range=raw.geometry.near_range - 2400 * raw.radar.range_spacing)
    codes = np.random.default_rng(0).integers(0, 32, (LINES, SAMPLES, 2), np.uint8)
    save_scenes(
        folder / "frame.toml", [(replace(raw, data=codes, geometry=geometry, bias=15.5 + 15.5j), [])], overwrite=True
    )
    down, across = np.arange(DEM_SIDE, dtype=np.float32)[:, None], np.arange(DEM_SIDE * 3 // 2, dtype=np.float32)
    heights = 1500 + 900 * np.sin(down / 90) * np.cos(across / 130) + 150 * np.sin(down / 13) * np.sin(across / 17)
    corner = rasterio.Affine(1 / 3600, 0, 8 - across.size / 7200, 0, -1 / 3600, 46 + down.size / 7200)
    with rasterio.open(
        folder / "dem.tif", "w", "GTiff", across.size, down.size, 1, "EPSG:4326", corner, "int16"
    ) as file:
        file.write(heights.astype(np.int16), 1)


def run(command, folder):
    """Seconds, and peak MiB."""
    start, arguments = time.perf_counter(), [sys.executable, "-m", "gpusar", *command.split(), "--overwrite"]
    process = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: gpusar {command}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main(folder):
    if not (folder / "dem.tif").exists():  # in a process of its own, whose memory the others do not inherit
        subprocess.run([sys.executable, __file__, folder, "inputs"], check=True)
    print("| Command | Seconds | Of focusing | Peak MiB |\n|---|---|---|---|")
    focusing = None
    for command in COMMANDS:
        seconds, memory = min(run(command, folder) for _ in range(2))  # the first may compile
        focusing = focusing or seconds
        print(f"| `{command}` | {seconds:.1f} | {seconds / focusing:.2f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (write_inputs if sys.argv[2:] else main)(Path(sys.argv[1] if sys.argv[1:] else scratch))
