"""The CPU backend against the definition of a plan, and its caches."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scenes import CASES, SMALL, difference_db, noise

import gpusar
from gpusar.backends import cache, select_backend
from gpusar.backends.plan import Fft, InverseFft, Phase, Plan, Resample, RowPolynomials, Source, Weights
from gpusar.focusing.range_doppler import sinc_kernel
from gpusar.model.echoes import ArrayEchoes


def values(table):
    return np.polynomial.polynomial.polyval(table.coordinate, table.coefficients.T)


def apply_step(step, rows):
    """What each step means, in NumPy and float64."""
    if isinstance(step, Fft | InverseFft):
        return np.fft.fft(rows) if isinstance(step, Fft) else np.fft.ifft(rows, norm="forward")
    if isinstance(step, Phase):
        result = rows[:, : step.turns.coordinate.size] * np.exp(2j * np.pi * values(step.turns))
        if weights := step.weights:
            result *= (
                weights.columns
                * weights.rows[np.arange(len(rows))[:, None] + (0 if weights.offsets is None else weights.offsets)]
            )
    else:
        fractions, taps = step.kernel.shape
        whole, fraction = np.divmod(np.rint(values(step.positions) * fractions).astype(int), fractions)
        picked = rows[np.arange(len(rows))[:, None, None], whole[..., None] + np.arange(taps) + 1 - taps // 2]
        result = (picked * step.kernel[fraction]).sum(axis=-1)
    return np.pad(result, ((0, 0), (0, rows.shape[1] - result.shape[1])))


def run_by_definition(plan, echoes):
    bins = (plan.first_bin + np.arange(plan.rows)) % plan.azimuth_length
    rows = np.pad(
        np.fft.fft(echoes, plan.azimuth_length, axis=0)[bins], ((0, 0), (0, plan.range_length - echoes.shape[1]))
    )
    for step in plan.chain:
        rows = apply_step(step, rows)
    spectrum = np.zeros((plan.azimuth_length, plan.samples), complex)
    np.add.at(spectrum, bins, rows[:, : plan.samples])
    image = np.fft.ifft(spectrum, axis=0, norm="forward")[: plan.lines]
    return apply_step(plan.finish, image) if plan.finish else image


@pytest.mark.parametrize("rows", [1, 37, 80, 205])
@pytest.mark.parametrize("order", ["pfpip", "fpirp", "r", "fi"])
def test_any_plan_runs_as_defined(rows, order):
    random, samples, length, kept = np.random.default_rng(rows), 601, 720, 533

    def phase(count, width, terms):
        table = RowPolynomials(random.uniform(-1e5, 1e5, (count, terms)), np.linspace(-1, 1, width))
        offsets = random.integers(0, 9, width, np.int32) if terms % 2 else None
        return Phase(table, Weights(random.random(width, np.float32), random.random(count + 9, np.float32), offsets))

    positions = RowPolynomials(random.uniform([320, 250, -9], [380, 280, 9], (rows, 3)), np.linspace(-1, 1, kept))
    steps = {"f": Fft(), "i": InverseFft(), "r": Resample(positions, sinc_kernel(0.85))}
    widths = {0: samples, len(order) - 1: kept}
    chain = tuple(steps.get(letter) or phase(rows, widths.get(i, length), 1 + 3 * i) for i, letter in enumerate(order))
    plan = Plan(80, -203, rows, length, chain, 59, kept, phase(59, kept, 2))
    echoes, gain = noise((67, samples)), noise((67,), 1)

    actual = select_backend("cpu").run(plan, Source(ArrayEchoes(echoes), gain, 0.5 - 1j, False), lambda _: None)
    assert (
        difference_db(actual[0], run_by_definition(plan, (echoes.astype(complex) - (0.5 - 1j)) * gain[:, None])) < -110
    )


@pytest.mark.parametrize("band", [0.2, 0.5, 0.82, 0.93])
def test_interpolation_meets_its_design_ripple_of_50_db(band):
    kernel, frequency = sinc_kernel(band)[::37], np.linspace(-band / 2, band / 2, 101)
    distance = np.arange(1 - kernel.shape[1] // 2, kernel.shape[1] // 2 + 1) - np.arange(0, 2048, 37)[:, None] / 2048
    response = (kernel[..., None] * np.exp(2j * np.pi * distance[..., None] * frequency)).sum(axis=1)
    assert difference_db(response, np.ones_like(response)) < -53  # a ripple's power is half its peak's


@pytest.mark.parametrize("looks", [(1, 1), (4, 3), (50, 50)])
def test_detection_averages_power(looks):
    pixels = noise((22, 41))
    cells = [
        [pixels[i : i + looks[0], j : j + looks[1]] for j in range(0, 41, looks[1])] for i in range(0, 22, looks[0])
    ]
    expected = [[np.mean(np.abs(cell) ** 2) for cell in row] for row in cells]
    np.testing.assert_allclose(select_backend("cpu").detect(pixels, looks), expected, rtol=1e-5)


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
    gpusar.focus(raw, algorithm)
    tracemalloc.start()
    gpusar.focus(raw, algorithm)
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
from scenes import CASES, noise
from gpusar.backends.cpu.row_kernels import multiply_phase
numpy.save(sys.argv[1], gpusar.focus(CASES["broadside"].raw(noise((1400, 1400)))).data)
print(sum(multiply_phase.stats.cache_hits.values()))
"""


def test_a_warm_cache_is_used_and_a_damaged_or_unwritable_one_costs_only_time(tmp_path):
    def run(folder):
        environment = os.environ | {"GPUSAR_CACHE_DIR": str(folder), "PYTHONPATH": str(Path(__file__).parent)}
        command = [sys.executable, "-c", FOCUS_AND_COUNT, tmp_path / "out.npy"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert done.stderr == ""
        return int(done.stdout), np.load(tmp_path / "out.npy")

    def entries():
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    folder = tmp_path / "cache"
    (cold_hits, cold), stored = run(folder), entries()
    assert (cold_hits, {name.split("-")[0] for name in stored}) == (0, {"kernel", "wisdom"})
    warm_hits, warm = run(folder)
    assert warm_hits > 0
    assert entries() == stored  # nothing was compiled or planned again
    np.testing.assert_array_equal(warm, cold)

    for name, content in stored.items():
        (folder / name).write_bytes(content[:200] + bytes(100) + content[300:])
    (tmp_path / "file").touch()
    for hits, image in run(folder), run(tmp_path / "file" / "not a folder"):
        assert hits == 0
        assert difference_db(image, cold) < -110
