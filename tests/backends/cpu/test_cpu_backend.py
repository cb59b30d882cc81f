"""Tests of the CPU backend alone: threads, memory and caches."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import gpusar
from gpusar.focusing.algorithms.range_doppler import sinc_kernel
from gpusar.runtime import cache
from support import TESTS
from support.scenes import CASES, SMALL, difference_db, noise


@pytest.mark.parametrize("band", [0.2, 0.5, 0.82, 0.93])
def test_interpolation_meets_its_design_ripple_of_50_db(band):
    kernel, frequency = sinc_kernel(band)[::37], np.linspace(-band / 2, band / 2, 101)
    distance = np.arange(1 - kernel.shape[1] // 2, kernel.shape[1] // 2 + 1) - np.arange(0, 2048, 37)[:, None] / 2048
    response = (kernel[..., None] * np.exp(2j * np.pi * distance[..., None] * frequency)).sum(axis=1)
    assert difference_db(response, np.ones_like(response)) < -53  # A ripple's mean power is half its peak power.


def test_thread_count_changes_no_pixel_and_progress_runs_to_the_end(algorithm, monkeypatch):
    case, images, done = CASES["orbit"], [], []
    for threads in "1", "5":
        monkeypatch.setenv("GPUSAR_THREADS", threads)
        done.clear()
        images.append(case.focus(case.raw(), algorithm, progress=done.append).data)
    np.testing.assert_array_equal(*images)
    assert done == sorted(done)
    assert done[-1] == 1


@pytest.mark.parametrize("stored", ["complex64", ">c16"])
def test_only_one_scene_sized_array_is_made(algorithm, stored, monkeypatch):
    monkeypatch.setenv("GPUSAR_THREADS", "2")
    raw = CASES["broadside"].raw(noise((4000, 4000)).astype(stored))
    gpusar.focus(raw, algorithm, "cpu")
    tracemalloc.start()
    gpusar.focus(raw, algorithm, "cpu")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < peak / (8 * 4000**2) < 1.2


def test_an_interruption_stops_the_job():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        SMALL.focus(SMALL.raw(), progress=interrupt)


def test_cache_returns_only_what_was_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSAR_CACHE_DIR", str(tmp_path))
    cache.store("test", ("key", 1), b"content")
    assert (cache.load("test", ("key", 1)), cache.load("test", ("key", 2))) == (b"content", None)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"T")
    assert cache.load("test", ("key", 1)) is None


FOCUS_AND_COUNT = """
import sys, numpy, gpusar
from support.scenes import SMALL
from gpusar.backends.cpu.row_kernels import multiply_phase
import logging
from gpusar.runtime import cache
cache.PATIENCE = 0.0
logging.basicConfig(format="%(message)s")
logging.getLogger("gpusar").setLevel("INFO")
numpy.save(sys.argv[1], gpusar.focus(SMALL.raw(), backend="cpu").data)
print(sum(multiply_phase.stats.cache_hits.values()))
"""


def test_a_warm_cache_is_used_and_a_damaged_or_unwritable_one_costs_only_time(tmp_path):
    def run(folder):
        environment = os.environ | {"GPUSAR_CACHE_DIR": str(folder), "PYTHONPATH": str(TESTS)}
        command = [sys.executable, "-c", FOCUS_AND_COUNT, tmp_path / "out.npy"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert done.stderr.count("first run") == done.stderr.count("\n") == (0 if int(done.stdout) else 1)
        return int(done.stdout), np.load(tmp_path / "out.npy")

    def entries():
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    folder = tmp_path / "cache"
    (cold_hits, cold), stored = run(folder), entries()
    assert (cold_hits, {name.split("-")[0] for name in stored}) == (0, {"kernel"})
    warm_hits, warm = run(folder)
    assert warm_hits > 0
    assert entries() == stored  # Nothing was compiled again.
    np.testing.assert_array_equal(warm, cold)

    for name, content in stored.items():
        (folder / name).write_bytes(content[:200] + bytes(100) + content[300:])
    (tmp_path / "file").touch()
    for hits, image in run(folder), run(tmp_path / "file" / "not a folder"):
        assert hits == 0
        np.testing.assert_array_equal(image, cold)
