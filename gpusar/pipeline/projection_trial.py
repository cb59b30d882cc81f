"""Small cases that together reach every kernel of backprojection and polar format.

The samples are noise, so every pulse and frequency matters at every pixel. The sizes leave tiles and blocks unfilled.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from gpusar.backends import cpu_backend
from gpusar.backends.protocol import Backend, difference_db
from gpusar.core.antennas import Antennas
from gpusar.core.arrays import Complexes
from gpusar.core.phase_history import Dwell, PhaseHistory
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.core.window import Window
from gpusar.focusing.options import Options
from gpusar.pipeline.engine import focus_image

PULSES, FREQUENCIES = 270, 21
GRID = "-3.6:3.6:0.1,-0.9:0.9:0.05"
# Each case has an algorithm, and says what its phase history has beyond the plainest.
CASES = {
    "spotlight, bp": ("bp", ""),
    "spotlight, ffbp": ("ffbp", ""),
    "spotlight, pfa": ("pfa", ""),
    "slow sweeps, bp": ("bp", "sweep"),
    "a beam, bp": ("bp", "beam"),
    "two antennas, bp": ("bp", "beam receiver"),
}


def projection_differences(backend: Backend) -> dict[str, float]:
    """Return, for each case, how far the backend's image lies from the CPU's, in dB."""
    return {name: difference_db(case_image(name, backend), case_image(name, cpu_backend())) for name in CASES}


def case_image(name: str, backend: Backend) -> Complexes:
    algorithm, features = CASES[name]
    options = Options(algorithm, range_window=Window("none"), azimuth_window=Window("none"), grid=GRID)
    return focus_image(_history(features), options, backend).data[0]


def matched_filter(name: str, step: int) -> Complexes | None:
    """Return one in `step` rows and columns of a case's image by its definition, in float64, unless it has a beam."""
    (vectors,) = _history(CASES[name][1]).parts[0]
    if vectors.dwell:
        return None
    x, y = np.meshgrid(np.linspace(-3.6, 3.6, 73)[::step], np.linspace(-0.9, 0.9, 37)[::step])
    paths = vectors.antennas.paths(np.dstack([x, y, np.zeros_like(x)]))
    frequency = vectors.first_frequency[:, None] + vectors.step[:, None] * np.arange(FREQUENCIES)
    from_middle = frequency - frequency.mean(axis=1, keepdims=True)
    metres = (paths.range - vectors.antennas.reference)[..., None] * frequency
    metres += (paths.envelope - paths.range)[..., None] * from_middle
    metres -= vectors.video_rate / SPEED_OF_LIGHT * paths.range[..., None] ** 2
    samples = vectors.read(cpu_backend(), slice(0, PULSES))
    return (np.exp(4j * np.pi / SPEED_OF_LIGHT * metres) * samples).mean(axis=(2, 3))


@cache
def _history(features: str) -> PhaseHistory:
    random, along = np.random.default_rng(0), np.linspace(-1, 1, PULSES)
    positions = np.column_stack([12 * along, -800 + 0.2 * np.sin(3 * along), 600 + along**2])
    noise = random.standard_normal((PULSES, FREQUENCIES, 2), np.float32).view(np.complex64)[..., 0]
    receiver = np.add(positions, [100.0, 740.0, -580.0]) if "receiver" in features else None
    history = PhaseHistory.from_arrays(
        noise, np.linspace(2.9e9, 3.1e9, FREQUENCIES), positions, receive_positions=receiver
    )
    ((vectors,),) = history.parts
    if "sweep" in features:
        antennas = Antennas.of(positions, positions, np.array([30.0, 0, 0]), vectors.antennas.reference, coupling=0.01)
        vectors = replace(vectors, antennas=antennas, step=vectors.step * (1 + 0.01 * along), video_rate=3e11)
    if "beam" in features:
        dwell = Dwell(lambda points: (0.1 * points[..., 0], 1.0))
        vectors = replace(vectors, antennas=vectors.antennas.with_beam(along, np.array([1.0, 0, 0])), dwell=dwell)
    return replace(history, parts=[[vectors]])
