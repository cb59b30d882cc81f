"""The steps of backprojection and polar format. `cpu/projection_kernels.py` and `projection.cu` hold their kernels.

They work on range profiles, complex64 `(block, pulse, sample)` and contiguous. A block is a rectangle of pixels. Its
profiles are referred to its centre: the echo from there peaks at the middle sample, and has zero phase.

Distances to a centre are float64, because they may be 10⁸ wavelengths. Only the small differences within a tile of
pixels are float32.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from gpusar.core.antennas import Antennas
from gpusar.core.arrays import AnyArray, Floats, Integers

TAPS, FRACTIONS = 8, 1024  # of every interpolation here
LEAD = TAPS // 2 - 1  # An interpolated position lies between this tap and the next.
WIDTH_MULTIPLE = 16  # The profiles that `Factorise` fills are a multiple of this many samples long.
MOST_TILE_PIXELS = 1024


@dataclass(frozen=True, eq=False)
class Sampling:
    """The pulses and the range axis of some profiles."""

    antennas: Antennas
    samples_per_metre: float
    turns_per_metre: float  # 2/λ at the carrier that was removed

    @property
    def numbers(self) -> Floats:
        return np.array([self.samples_per_metre, self.turns_per_metre, self.antennas.coupling, self.antennas.lag])


@dataclass(frozen=True, eq=False)
class Factorise:
    """Fill the profiles of smaller blocks: refer their parent's pulses to their centre, and merge them into fewer.

    Pulse n is added to the target's pulses from `firsts[n]` on, with `weights[n]`. Samples beyond a parent are zero.
    """

    source: AnyArray
    sampling: Sampling  # of the source
    parents: Integers  # the source's block for each of the target's
    centres: Floats  # `(block, own and parent's, 3)`
    firsts: Integers  # These never fall. Pulses past the target's last are dropped.
    weights: Floats  # float32 `(pulse, TAPS)`
    kernel: Floats  # float32 `(FRACTIONS, TAPS)`, for the shift in range


@dataclass(frozen=True, eq=False)
class Upsample:
    """Fill sample `j · factor + k` of each profile with `Σ kernel[k, tap] · source[j + tap]`. The factor is 4 or 8."""

    source: AnyArray
    kernel: Floats  # float32 `(factor, TAPS)`


@dataclass(frozen=True, eq=False)
class BeamTaper:
    """Weights each pulse at each pixel by `table`, which spans −1 to 1 of `(place in the beam − centre) · scale`."""

    planes: AnyArray  # float32 `(centre and scale, row, column)` on the backend
    table: Floats  # float32. Its ends hold beyond that span.


@dataclass(frozen=True, eq=False)
class Backproject:
    """Add every pulse to every pixel of the target: its profile at the pixel's range, with the carrier restored.

    Profiles are interpolated linearly. Blocks cover the target row by row, and each holds whole tiles.
    """

    profiles: AnyArray
    sampling: Sampling
    middle: float  # the sample of the block's centre
    centres: Floats  # `(block, 3)`
    points: AnyArray  # float64 `(3, row, column)` on the backend
    block: tuple[int, int]
    tile: tuple[int, int]  # It has 16 to `MOST_TILE_PIXELS` pixels, a power of two.
    is_bistatic: bool  # If not, one antenna between the two gives the distances within a tile.
    taper: BeamTaper | None = None


@dataclass(frozen=True, eq=False)
class Unwarp:
    """Add a polar-format image to the target's pixels, each from the place where plane waves have put it.

    That place, and the carrier's phase there, are weighted sums of the pixel's true ranges from a few pulses.
    """

    image: AnyArray  # complex64 `(row, column)` on the backend, contiguous
    antennas: Antennas
    ranges: Floats  # `(pulse, range and envelope)` of the centre, which are subtracted from the pixel's
    mixing: Floats  # `(row and column and turns, pulse)`. The centre lies at the middle of the image.
    points: AnyArray  # float64 `(3, row, column)` on the backend
    kernel: Floats  # float32 `(FRACTIONS, TAPS)`


ProjectionStep: TypeAlias = Factorise | Upsample | Backproject | Unwarp


def interpolation_weights(fractions: Floats, band: float, droop: float = 0.0) -> Floats:
    """Return the `TAPS` weights with the least squared error, for each position `LEAD + fraction`.

    The signal fills `band` of the sampling rate. The weights also undo the mean loss of a later linear interpolation
    between results that lie `droop` samples apart.
    """
    frequency, taps = band * (np.arange(32) + 0.5) / 64, np.arange(TAPS) - LEAD
    waves = np.exp(2j * np.pi * np.outer(frequency, taps))
    wanted = np.exp(2j * np.pi * np.outer(frequency, fractions)) / np.sinc(droop * frequency[:, None]) ** 2
    normal = (waves.conj().T @ waves).real + 1e-9 * np.eye(TAPS)
    return np.ascontiguousarray(np.linalg.solve(normal, (waves.conj().T @ wanted).real).T, np.float32)


@lru_cache(maxsize=8)
def interpolation_kernel(band: float) -> Floats:
    """Return `interpolation_weights` for all `FRACTIONS`."""
    return interpolation_weights(np.arange(FRACTIONS) / FRACTIONS, band)
