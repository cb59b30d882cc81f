"""Compares a backend with the CPU in the line steps, the map steps and the estimators' sums.

The inputs are noise with awkward sizes. No result depends on a threshold, so rounding cannot fail a sound backend.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpusar.backends import cpu_backend
from gpusar.backends.baq_tables import baq_tables
from gpusar.backends.line_steps import (
    BaqTables,
    Chunks,
    Coding,
    Correct,
    Decode,
    DecodeBaq,
    LineStep,
    MixLines,
    ProjectOut,
    Quantise,
    RemoveTone,
    ResampleLines,
)
from gpusar.backends.map_steps import GeoToRadar, RaisePoints, TriangularMeans
from gpusar.backends.plan import Phase, Resample, RowPolynomials
from gpusar.backends.protocol import Backend, difference_db
from gpusar.core.arrays import ALL, AnyArray, Complexes, Integers, to_host
from gpusar.core.geometry import Geometry
from gpusar.core.radar import Radar
from gpusar.core.raw import Raw
from gpusar.focusing.algorithms.range_doppler import sinc_kernel
from gpusar.preprocess.estimation.baseband import DopplerSums
from gpusar.preprocess.repair.resampling import ResampledEchoes

LINES, SAMPLES, CHUNK = 19, 333, 128


def step_differences(backend: Backend) -> dict[str, float]:
    """Return, for each step and estimate, how far the backend's result lies from the CPU's, in dB."""
    with backend.selected():
        return {
            name: difference_db(*(to_host(work(each)) * 1.0 for each in (backend, cpu_backend())))
            for name, work in _cases()
        }


def example_steps(backend: Backend) -> dict[str, tuple[LineStep, AnyArray]]:
    """Return each kind of step with a target for it. They are the same on every backend and in every call."""
    random, xp, lines = np.random.default_rng(19), backend.xp, np.arange(LINES)

    def noise(*shape: int) -> Complexes:
        return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    def block(values: AnyArray = None) -> AnyArray:
        """Return lines that lie farther apart than they are long."""
        wide = noise(LINES, SAMPLES + 7) if values is None else np.pad(values, ((0, 0), (0, 7)))
        return xp.asarray(wide)[:, :SAMPLES]

    valid = np.sort(random.integers(0, SAMPLES, (LINES, 4)), axis=1).reshape(LINES, 2, 2)
    is_valid = ((valid[..., :1] <= np.arange(SAMPLES)) & (np.arange(SAMPLES) < valid[..., 1:])).any(axis=1)
    # Every byte is small, so that any four of them make a finite float.
    content = xp.asarray(random.integers(0, 64, 8 * 3 * CHUNK * (LINES + 1), np.uint8))
    codes = random.integers(0, 1 << 16, 1 << 16, np.uint16)
    tables = {
        Coding.PAIRS: noise(1 << 16),
        Coding.LEVELS: noise(1 << 16),
        Coding.INDICES: codes,
        Coding.PARTS: noise(1 << 15).view(np.float32),
    }

    def decoding(coding: Coding, offsets: Integers, chunks: Chunks | None = None) -> tuple[LineStep, AnyArray]:
        table = tables.get(coding, tables[Coding.PARTS])
        target = block(np.ones((LINES, SAMPLES), np.uint16) if coding == Coding.INDICES else None)
        return Decode(content, coding, table, offsets, random.integers(-40, 40, LINES), valid, chunks), target

    shuffled = Chunks(lines // 10, 4 * 10 * CHUNK * random.permutation(6).reshape(2, 3), CHUNK, 10 * CHUNK)
    waveforms = np.linalg.qr(noise(SAMPLES, 3))[0].T.copy()
    turns = RowPolynomials(random.uniform(-99, 99, (LINES, 3)), np.linspace(-1, 1, SAMPLES))
    places = RowPolynomials(random.uniform(-3, 3, (LINES, 3)) + np.array([166, 140, 0]), np.linspace(-1, 1, 320))
    counts, clipped = xp.empty((LINES, 2 * SAMPLES), np.int16), xp.zeros(LINES, np.int32)
    return {
        **{f"decode {coding}": decoding(coding, 5 + 8 * SAMPLES * lines[::-1] + lines) for coding in Coding},
        "decode shuffled chunks": decoding(Coding.PARTS, CHUNK * (lines % 10), shuffled),
        "decode Sentinel-1 packets": (_packet_decoding(backend, random), block()),
        "bias, balance and gains": (
            Correct(0.3 - 0.2j, 0.1, 1.1, noise(LINES), noise(SAMPLES)),
            block(noise(LINES, SAMPLES) * is_valid),
        ),
        "remove a tone": (
            RemoveTone(np.exp(0.7j * np.arange(SAMPLES)), 100, valid),
            block(noise(LINES, SAMPLES) * is_valid),
        ),
        "mix lines": (MixLines.of(block(), lines, lines // 2, *valid[:, 0].T, weights=noise(LINES, 5)), block()),
        "fold lines": (
            replace(MixLines.of(block(), lines[:5], lines[:5], 0, SAMPLES, weights=noise(5, 3)), stride=7),
            block(),
        ),
        "project out": (ProjectOut(waveforms), block()),
        "quantise": (Quantise(block(), 2.0**14, clipped), counts),
        "phase": (Phase(turns), block()),
        "resample lines": (ResampleLines(block(), Resample(places, sinc_kernel(0.8))), block()[:, :320]),
    }


def _packet_decoding(backend: Backend, random: np.random.Generator) -> DecodeBaq:
    """Any bits make sound packets, if the codes have one length. Those of FDBAQ are made of its shortest code.

    That code is two bits long at the lowest bit rate, and the threshold index takes the place of four of them.
    """
    quads, modes = 150, np.resize([5, 6, 7, BaqTables.UNCOMPRESSED, BaqTables.FDBAQ], LINES)
    content = random.integers(0, 256, (LINES, 5 * quads + 8), np.uint8)
    bits = np.array([2, 0, 0, 0, 0, 3, 4, 5, 10])[modes, None] * quads + np.outer(
        modes < BaqTables.UNCOMPRESSED, [0, 0, 16, 0]
    )
    content[modes == BaqTables.FDBAQ] &= 0b10101010
    content[modes == BaqTables.FDBAQ, : quads // 4 + 3] = 0
    bits[modes == BaqTables.FDBAQ, 0] += 6
    sizes = (-(-bits // 16) * 2).sum(axis=1) - 8 * (np.arange(LINES) == LINES - 1)  # The last packet is damaged.
    packets = np.column_stack([content.shape[1] * np.arange(LINES), sizes, np.full(LINES, quads), modes])
    firsts, damaged = random.integers(-40, 40, LINES), backend.xp.empty(LINES, np.int32)
    return DecodeBaq(backend.xp.asarray(content.ravel()), baq_tables(), packets, firsts, 0.3 - 0.2j, damaged)


def _cases() -> Iterator[tuple[str, Callable[[Backend], AnyArray]]]:
    for name in example_steps(cpu_backend()):
        yield name, partial(_applied, name)
    yield "map geometry", _located
    yield "triangular means", _resampled
    yield "uneven pulses", lambda backend: ResampledEchoes(_echoes(backend), 30.0).fetch(backend, 0, ALL)
    yield "Doppler sums", lambda backend: DopplerSums.of(_echoes(backend)).correlation.sum(axis=0)


def _applied(name: str, backend: Backend) -> AnyArray:
    step, target = example_steps(backend)[name]
    backend.apply(step, target)
    return target


def _located(backend: Backend) -> AnyArray:
    """Raise points onto a rough DEM beside a curved track. Each plane of the result is scaled to a like size."""
    xp, random, times = backend.xp, np.random.default_rng(0), np.arange(-2.0, 2.1, 0.25)[:, None]
    down, across = np.mgrid[:3, :23] * 16.0
    nodes = np.stack(
        np.broadcast_arrays(20 * down, 3e3 + 20 * across, 0, 0, 0, 1, down / 3, across / 9 - 1, 30), axis=-1
    )
    heights, voids = (xp.asarray(random.uniform(0, 99, (12, 40)).astype(kind)) for kind in (np.float32, np.uint8))
    points, flags = xp.empty((LINES + 2, SAMPLES + 2, 7)), xp.empty((LINES + 2, SAMPLES + 2), np.uint8)
    backend.apply(RaisePoints(nodes, 16, heights, voids, flags), points)
    place, velocity, bend = np.array([[0, 0, 5e3], [200, 0, 0], [0, 0, -1]])
    states = place + velocity * times + bend * times**2 / 2, velocity + bend * times, bend + 0 * times
    track = np.hstack([*states, np.tile([0, 0, -1, 0, 1, 0, *[0] * 6], (len(times), 1))])
    backend.apply(GeoToRadar(points, track, -2.0, 0.25), result := xp.empty((6, LINES, SAMPLES)))
    return np.append(to_host(result) / np.array([1, 1e4, 1e4, 1, 1, 1])[:, None, None], to_host(flags) / 99)


def _resampled(backend: Backend) -> AnyArray:
    random = np.random.default_rng(0)
    plane = np.where(random.random((LINES, SAMPLES)) < 0.1, np.nan, random.random((LINES, SAMPLES)))
    places = random.uniform([-0.5, -0.5, 1], [LINES - 0.6, SAMPLES - 0.6, 9], (999, 3)).T
    plane, lines, samples, widths = (backend.xp.asarray(each.astype(np.float32)) for each in (plane, *places))
    backend.apply(TriangularMeans(plane, lines, samples, 2.5, widths), means := backend.xp.empty(999, np.float32))
    return np.nan_to_num(to_host(means), nan=-1)


def _echoes(backend: Backend) -> Raw:
    random, radar = np.random.default_rng(0), Radar(9.6e9, 60e6, 25e12, 2e-6, 200.0)
    raw = Raw(random.integers(-16, 16, (64, 300, 2), np.int8), radar, Geometry(3e3, 120.0), backend=backend)
    return replace(raw, line_times=(np.arange(64) + random.uniform(-0.2, 0.2, 64)) / radar.prf)
