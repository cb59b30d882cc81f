"""The steps that turn stored bytes into echoes, and that finish an image. Each fills or changes a block of lines.

A step holds small tables, which may be on the host, and arrays of samples, which must be on the backend already.
`Backend.apply` runs it with a kernel of its own: see `cpu/line_kernels.py` and `cpu/baq_kernel.py`, and `decode.cu`,
`baq.cu` and `lines.cu`.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar, TypeAlias

import numpy as np

from gpusar.backends.plan import Phase, Resample
from gpusar.core.arrays import AnyArray, Complexes, Floats, Integers

FBAQ_SAMPLES = 63  # in a block


class Coding(StrEnum):
    """How one sample is stored. All numbers are little-endian."""

    PAIRS = "pairs"  # Two bytes index a table of complex values.
    INDICES = "indices"  # Two bytes index a table of uint16 codes, which the azimuth FFT decodes.
    PARTS = "parts"  # I and Q have 16 bits each, which index a table of floats, as in block floating point.
    FLOATS = "floats"  # I and Q are float32.
    # One byte is a sample. With the level that leads its block of 63, as the high byte, it indexes a table of complex
    # values. This is Envisat's flexible block adaptive quantisation (FBAQ).
    LEVELS = "levels"

    @property
    def sample_bytes(self) -> int:
        return {"parts": 4, "floats": 8, "levels": 1}.get(self, 2)


@dataclass(frozen=True, eq=False)
class Chunks:
    """The layout of lines that are cut into chunks of `width` samples, as HDF5 stores them."""

    rows: Integers  # for each line, its row of `offsets`
    offsets: Integers  # `(row, chunk)`: the byte at which each chunk starts
    width: int
    byte_stride: int = 1  # from one byte of a sample to the next. It is over 1 if the chunks are shuffled.


@dataclass(frozen=True, eq=False)
class Decode:
    """Fill each line with a record's samples, starting at its sample `firsts[line]`. Invalid samples become zero."""

    content: AnyArray  # uint8
    coding: Coding
    table: AnyArray
    offsets: Integers  # for each line, the byte at which its record starts in `content`, or in each of its chunks
    firsts: Integers  # These undo changes of the sampling window start time (SWST), and may be negative.
    valid: Integers  # `(line, span, first and stop)`, in samples of the record
    chunks: Chunks | None = None

    def layout(self) -> tuple[Chunks, int]:
        """Return the chunks, where a whole record counts as one, and the bytes from one sample to the next."""
        chunks = self.chunks or Chunks(np.zeros_like(self.offsets), np.zeros((1, 1), np.int64), 1 << 30)
        return chunks, self.coding.sample_bytes if chunks.byte_stride == 1 else 1


@dataclass(frozen=True, eq=False)
class BaqTables:
    """The codes and values of block adaptive quantisation (BAQ). Each table has one part for each quantiser.

    A code is a magnitude times two, plus one if the sample is negative.
    """

    PEEK: ClassVar[int] = 10  # the bits of the longest code
    BLOCK: ClassVar[int] = 128  # the codes of a block, in each of the four sections
    # A packet's mode is its quantiser, or one of these. With FDBAQ, each block chooses among the first five.
    FDBAQ: ClassVar[int] = 0
    BIT_RATES: ClassVar[int] = 5
    UNCOMPRESSED: ClassVar[int] = 8

    codes: Integers  # uint16 `(quantiser, next bits)`: the code, plus its length in bits shifted left by `PEEK`
    values: Floats  # float32 `(quantiser · 256 + threshold index, code)`


@dataclass(frozen=True, eq=False)
class DecodeBaq:
    """Fill each line with the samples of a Sentinel-1 packet, from its sample `firsts[line]`, less a bias.

    A packet whose codes do not end with its bytes is damaged. Its line becomes zero, as do samples outside a packet.
    """

    content: AnyArray  # uint8
    tables: BaqTables
    packets: Integers  # `(line, 4)`: the first byte of the codes, their bytes, the codes in each section, and the mode
    firsts: Integers
    bias: complex
    damaged: AnyArray  # int32 on the backend. Each line sets its entry to 1 or 0.


@dataclass(frozen=True, eq=False)
class Correct:
    """Subtract a bias, replace Q by `q_gain · Q + i_gain · I`, and apply gains. Zeros are padding, and stay zero."""

    bias: complex = 0j
    i_gain: float = 0.0
    q_gain: float = 1.0
    line_gain: Complexes | None = None
    sample_gain: Complexes | None = None

    def gains(self, shape: tuple[int, ...]) -> list[Complexes]:
        """Return the gain of each line and of each sample, as complex64."""
        pairs = zip((self.line_gain, self.sample_gain), shape, strict=True)
        return [np.array(np.ones(size) if gain is None else gain, np.complex64) for gain, size in pairs]


@dataclass(frozen=True, eq=False)
class RemoveTone:
    """In each block of samples, fit the amplitude of a known tone to the valid samples, and subtract it from them."""

    tone: Complexes  # a unit phasor for each sample
    block: int
    valid: Integers  # `(line, span, first and stop)`. The other samples must be zero.


@dataclass(frozen=True, eq=False)
class MixLines:
    """Set spans of lines to weighted sums of neighbouring lines of `source`. This interpolates, copies or clears.

    Span s sets samples `first:stop` of its line to `Σ weights[s, k] · source[source_line + k · stride]`. Samples with a
    weight of zero are not read. So they may lie outside the source, and the source may be the target.
    """

    source: AnyArray
    spans: Integers  # `(span, line and source_line and first and stop)`
    weights: AnyArray = field(default_factory=lambda: np.ones((1, 1)))  # complex `(span, tap)`, or one row for all
    stride: int = 1

    @classmethod
    def of(cls, source: AnyArray, *bounds: Integers | int, weights: AnyArray = None) -> "MixLines":
        """Take one array or number for each of the four columns of `spans`. Without weights, the spans are copied."""
        spans = np.stack(np.broadcast_arrays(*bounds), axis=1).astype(np.int64)
        return cls(source, spans) if weights is None else cls(source, spans, weights)


@dataclass(frozen=True, eq=False)
class ProjectOut:
    """Remove from each line its projection on some orthonormal waveforms, `(waveform, sample)`."""

    waveforms: Complexes


@dataclass(frozen=True, eq=False)
class Quantise:
    """Fill int16 lines, of I and Q in turn, with `source · scale` rounded. Values beyond ±32767 are clipped."""

    source: AnyArray
    scale: float
    clipped: AnyArray  # int32 on the backend. Each line adds the number of its clipped pixels to its entry.


@dataclass(frozen=True, eq=False)
class ResampleLines:
    """Fill each line by interpolating the same line of `source`. The target's width must be a multiple of 8."""

    source: AnyArray
    resample: Resample


LineStep: TypeAlias = (
    Decode | DecodeBaq | Correct | RemoveTone | MixLines | ProjectOut | Quantise | ResampleLines | Phase
)
