"""Brings unevenly spaced pulses onto an even grid, by best linear unbiased (BLU) interpolation.

M. Villano, G. Krieger and A. Moreira, "Staggered SAR: High-resolution wide-swath imaging by continuous PRI variation",
IEEE Transactions on Geoscience and Remote Sensing 52(7), 2014.

Here it takes two steps. Each invalid sample is first estimated from its valid neighbours in azimuth, with weights for
that pattern of gaps. All samples of a line can then share one set of weights for the move onto the grid.
"""

import math
from collections.abc import Callable

import numpy as np

from gpusar.backends.line_steps import MixLines
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import AnyArray, Complexes, Flags, Floats, Integers, namespace, to_host
from gpusar.core.echoes import moved, sample_runs, strips
from gpusar.core.gaps import Gaps, cell_edges
from gpusar.core.raw import Raw
from gpusar.preprocess.repair.lazy_echoes import FilteredEchoes

TAPS = 24
ON_GRID = 1e-3  # intervals. A pulse that is this near a line of the grid is taken as it is.
BAND = 0.84  # of the PRF, about the Doppler centroid
NOISE = 1e-4  # This keeps the weights small where pulses crowd together.
GAP_REACH = 6  # lines on each side of a gap from which it is estimated
GAP_NOISE = 0.003  # The power of the noise and ambiguities that the estimate of a gap allows for.
CELL_LINES, CELL_SAMPLES, CELL_ROWS = 8, 16, 512
MOST_FILLED = 0.3  # If more of a cell is invalid, the estimates are poor and the cell remains a gap.
RUNS, RUN_LINES, MOST_AMBIGUITY = 16, 96, 12
FARTHEST_PULSE = 0.9  # intervals. A line with no pulse nearer than this lies in a pause, and is zero.


class ResampledEchoes(FilteredEchoes):
    strip_scale = 4

    def __init__(self, raw: Raw, centroid: float) -> None:
        """`centroid` is the absolute Doppler centroid in Hz, because its ambiguity matters between pulses."""
        super().__init__(raw)
        radar, offsets = raw.radar, raw.acquisition.pulse_offsets
        # Each channel has its own pulse times, in intervals of the grid.
        self._pulses = (
            np.asarray(raw.line_times) + (np.zeros(raw.shape[:2]) if offsets is None else offsets)
        ) * radar.prf
        self._cycles = centroid / radar.prf
        self._gaps = [raw.echoes.gaps(channel) for channel in range(raw.shape[0])]
        self._remaining: dict[int, Gaps] = {}
        self.shape = raw.shape[0], math.floor(raw.duration * radar.prf + 1e-3) + 1, raw.shape[2]
        self._antenna_lines = radar.antenna_length and (
            radar.antenna_length / float(raw.geometry.platform_speed(raw.duration / 2)) * radar.prf
        )

    def gaps(self, channel: int) -> Gaps:
        if channel not in self._remaining:
            self._remaining[channel] = self._remaining_gaps(channel)
        return self._remaining[channel]

    def fill(self, backend: Backend, channel: int, lines: slice, samples: slice, target: Complexes) -> None:
        pulses, xp = self._pulses[channel], backend.xp
        wanted, taps = np.arange(lines.start, lines.stop), min(TAPS, pulses.size)
        first = np.clip(np.searchsorted(pulses, wanted) - taps // 2, 0, pulses.size - taps)
        echoes = self._filled(backend, channel, slice(first[0], first[-1] + taps), samples)

        offsets = xp.asarray(pulses[first[:, None] + np.arange(taps)] - wanted[:, None])
        nearest = abs(offsets).min(axis=1, keepdims=True)
        weights = abs(offsets) < ON_GRID
        if float(nearest.max()) >= ON_GRID:
            estimates = self._weights(offsets, xp.ones_like(offsets), lambda lag: xp.sinc(BAND * lag), NOISE)
            weights = xp.where(nearest < ON_GRID, weights, estimates * (nearest < FARTHEST_PULSE))
        rows = np.arange(wanted.size)
        backend.apply(MixLines.of(echoes, rows, first - first[0], 0, target.shape[1], weights=weights), target)

    def _filled(self, backend: Backend, channel: int, lines: slice, samples: slice) -> Complexes:
        """Read some lines, with each invalid sample replaced by its estimate."""
        pulses, xp = self._pulses[channel], backend.xp
        around = slice(max(lines.start - GAP_REACH, 0), min(lines.stop + GAP_REACH, pulses.size))
        if not (gaps := self._gaps[channel].cut(around, samples)):
            return self.raw.read_channel(channel, lines, samples, backend)
        echoes, wanted = self.raw.read_channel(channel, around, samples, backend), moved(lines, -around.start)
        rows, starts, stops, valid = _gap_patterns(gaps, wanted, echoes.shape)
        if rows.size:
            neighbours = np.clip(
                around.start + rows[:, None] + np.arange(-GAP_REACH, GAP_REACH + 1), 0, pulses.size - 1
            )
            offsets = xp.asarray(pulses[neighbours] - pulses[around.start + rows, None])
            weights = self._weights(offsets, xp.asarray(valid), self._correlation, GAP_NOISE)
            # Invalid neighbours have no weight, so it does not matter whether they have been filled yet.
            backend.apply(MixLines.of(echoes, rows, rows - GAP_REACH, starts, stops, weights=weights), echoes)
        return echoes[wanted]

    def _weights(
        self, offsets: Floats, valid: AnyArray, correlation: Callable[[Floats], Floats], noise: float
    ) -> Complexes:
        """Return the BLU weights, `(line, tap)`, of the valid pulses that lie at these offsets from each line."""
        xp = namespace(offsets)
        covariance = correlation(offsets[:, :, None] - offsets[:, None, :]) * (valid[:, :, None] * valid[:, None, :])
        covariance += noise * xp.eye(offsets.shape[1])
        weights = xp.linalg.solve(covariance, (correlation(offsets) * valid)[..., None])[..., 0]
        return weights * valid * xp.exp(-2j * np.pi * self._cycles * offsets)

    def _correlation(self, lag: Floats) -> Floats:
        """Return the correlation of echoes this many intervals apart, without their Doppler centroid."""
        xp = namespace(lag)
        if not self._antenna_lines:
            return xp.sinc(BAND * lag)
        # The two-way power pattern of a uniform antenna is sinc⁴, whose transform is a cubic B-spline.
        halves = 2 * abs(lag) / self._antenna_lines
        outer, inner = xp.maximum(2 - halves, 0), xp.maximum(1 - halves, 0)
        return outer * outer * outer / 4 - inner * inner * inner

    def _remaining_gaps(self, channel: int) -> Gaps:
        """Return the pauses between pulses, and the gaps that are too large to be estimated."""
        pulses, (_, lines, samples) = self._pulses[channel], self.shape
        before, after = np.append(-1, pulses), np.append(pulses, lines)  # A measured track may start late or end early.
        first, stop = np.floor(before + FARTHEST_PULSE) + 1, np.ceil(after - FARTHEST_PULSE)
        remaining = Gaps.of(first.astype(int), stop.astype(int), 0, samples)
        if self._gaps[channel]:
            edges, across = cell_edges(pulses.size, CELL_LINES), cell_edges(samples, CELL_SAMPLES)
            on_grid = np.rint(np.append(pulses, lines)).astype(int)
            for run in strips(edges.size - 1, 1, CELL_ROWS):
                down = edges[run.start : run.stop + 1]
                near = self._gaps[channel].cut(slice(down[0], down[-1]), slice(0, samples))
                remaining += Gaps.of_cells(near.shares(down - down[0], across) > MOST_FILLED, on_grid[down], across)
        return remaining.cut(slice(0, lines), slice(0, samples))


def _gap_patterns(gaps: Gaps, lines: slice, shape: tuple[int, ...]) -> tuple[Integers, Integers, Integers, Flags]:
    """Cut the gaps of some lines of a block into runs of samples that have the same valid neighbours.

    Returns each run's line, its first and stop sample, and which of its neighbours are valid. Runs that have no valid
    neighbour are left out. Only the gaps' edges are looked at, so the cost does not grow with their width.
    """
    count, span, taps = shape[0], shape[1] + 1, np.arange(-GAP_REACH, GAP_REACH + 1)
    # With the lines laid end to end, a place is in a gap if more gaps have started than stopped by then.
    rows, firsts, stops = gaps.spans()
    firsts, stops = np.sort(rows * span + firsts), np.sort(rows * span + stops)

    def is_invalid(places: Integers) -> Flags:
        return np.searchsorted(firsts, places, "right") > np.searchsorted(stops, places, "right")

    # A run can end only where a gap of its own line, or of a neighbour, starts or stops.
    edges = np.concatenate([firsts, stops]) + span * taps[:, None]
    edges = np.sort(edges[(edges >= lines.start * span) & (edges < lines.stop * span)])
    edges = edges[np.diff(edges, prepend=-1) > 0]  # `np.unique` hashes, and takes many times as long.
    inside = np.flatnonzero(is_invalid(edges))
    starts, ends = edges[inside], edges[inside + 1]
    rows = starts // span
    within = (rows[:, None] + taps >= 0) & (rows[:, None] + taps < count)
    valid = within & ~is_invalid(starts + span * taps[:, None]).T
    kept = valid.any(axis=1)
    return rows[kept], starts[kept] % span, ends[kept] % span, valid[kept]


def centroid_of_uneven_pulses(raw: Raw, channel: int, highest: float) -> float:
    """Returns a first Doppler centroid to resample with, of at most `highest` Hz in magnitude.

    The phase step between two pulses is proportional to their interval, so dithered pulses resolve the ambiguity too.
    If they do not, the candidate nearest zero is taken.
    """
    times, prf, steps, intervals = np.asarray(raw.line_times), raw.radar.prf, [], []
    for run in sample_runs(times.size, RUNS, RUN_LINES):
        lines = raw.fetch(channel, run)
        lines -= lines.mean(axis=1, keepdims=True)
        steps.append(to_host((lines[1:] * lines[:-1].conj()).sum(axis=1, dtype=np.complex128)))
        intervals.append(np.diff(times[run]))
    baseband = np.angle(np.sum(steps)) / (2 * np.pi * np.mean(intervals))
    centroids = baseband + np.arange(-MOST_AMBIGUITY, MOST_AMBIGUITY + 1) / np.mean(intervals)
    centroids = centroids[np.abs(centroids) <= max(highest, prf)]
    residuals = np.array(steps) * np.exp(-2j * np.pi * centroids[:, None, None] * intervals)  # (centroid, run, step)
    # The sum is coherent only within a run. A drift of the centroid between runs would look like a change of PRF.
    fits = np.abs(residuals.sum(axis=2)).sum(axis=1)
    as_good = centroids[fits >= 0.998 * fits.max()] if fits.min() > 0.9 * fits.max() else centroids[[fits.argmax()]]
    return float(as_good[np.abs(as_good).argmin()])
