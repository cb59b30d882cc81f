"""Opens the recordings of FMCW radars: real samples, sound files, and the captures of TI's DCA1000."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusar.core.arrays import ALL, AnyArray, Floats, Integers, release
from gpusar.core.echoes import MOST_CHANNELS, MOST_SAMPLES, Echoes, StackedEchoes, checked_shape
from gpusar.files.inputs import reading
from gpusar.files.iq_layouts import long_axes
from gpusar.files.members import Member
from gpusar.files.stored_arrays import LazyArray, StoredArray
from gpusar.files.toml_tables import Table
from gpusar.runtime.errors import InputError, naming_file, one_of, whole
from gpusar.runtime.machine import require_memory

REAL, DCA1000 = "none", "dca1000"  # values of the keys iq and format
SWEEP_FILE_KEYS = ("receivers", "lanes", "wav_channels")
_ROLES = ("echo", "i", "q", "sync", "none")
PROBE = 1 << 18  # samples that are looked at to recognise a square wave, or the width of an ADC


class SweepEchoes(Echoes):
    """Echoes whose I, and Q if they have one, are arrays `(channel, line, sample)` of any type and layout."""

    def __init__(self, i: AnyArray, q: AnyArray | None = None, *, bits: int = 0, notes: Sequence[str] = ()) -> None:
        """`bits` is given if the samples are two's complement numbers of that width, with zeros above their sign."""
        self._parts, self._bits, self._notes = (i,) if q is None else (i, q), bits, list(notes)
        self.is_real, self.unsigned = q is None, i.dtype.kind == "u"
        self.shape = checked_shape((*i.shape[:2], int(np.prod(i.shape[2:]))))

    def repair_notes(self) -> list[str]:
        return self._notes

    def read(self, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        pairs = np.zeros((len(range(self.shape[1])[lines]), self.shape[2], 2), np.float32)
        for index, part in enumerate(self._parts):
            pairs[..., index] = np.reshape(stored := part[channel, lines], pairs.shape[:2])
            release(stored)
        if self._bits:
            pairs[pairs >= 1 << (self._bits - 1)] -= 1 << self._bits
        return pairs[:, samples]


class _Windows:
    """The runs of a stream that begin at `starts`, as an array `(channel, line, sample)`."""

    def __init__(self, stream: AnyArray, starts: Integers, samples: int) -> None:
        self._stream, self._starts = stream, starts
        self.shape, self.dtype = (stream.shape[1], starts.size, samples), stream.dtype

    def __getitem__(self, index: tuple[int, slice]) -> AnyArray:
        values = self._stream[self._starts[index[1], None] + np.arange(self.shape[2]), index[0]]
        release(self._stream)
        return values


@dataclass(frozen=True, eq=False)
class SampleStream:
    """Samples that are not yet cut into lines. The arrays are `(sample, channel)`."""

    i: AnyArray
    q: AnyArray | None = None
    sync: AnyArray | None = None  # `(sample,)`. It rises at the start of each line.
    rate: float | None = None  # Hz, as the file states it

    def lines(self, period: float | None, samples: int, notes: list[str]) -> tuple[SweepEchoes, Floats, Floats]:
        """Cut lines of so many samples at the edges of the sync, or else `period` samples apart.

        Returns the echoes, and for each line its true start and the lateness of its first sample, both in samples.
        """
        if self.sync is not None:
            starts = _rising_edges(self.sync)
        elif period is None:
            raise InputError("[radar] lacks prf, and there is no sync channel to tell it; add it")
        else:
            starts = period * np.arange(int((len(self.i) - samples) / period + 1e-6) + 1)
            notes.append(f"took a line to start at the first sample, and again every {period:.9g} samples")
        firsts = np.ceil(starts - 1e-6).astype(np.int64)
        if np.count_nonzero(kept := firsts + samples <= len(self.i)) < 2:
            raise InputError("it holds fewer than two whole sweeps; check pulse_duration, prf and the sync channel")
        if self.sync is not None:
            notes.append(f"found {np.count_nonzero(kept)} sweeps by the sync channel; times count from the first")
        parts = (_Windows(part, firsts[kept], samples) for part in (self.i, self.q) if part is not None)
        return SweepEchoes(*parts), starts[kept], (firsts - starts)[kept]


def real_echoes(arrays: Sequence[StoredArray]) -> Echoes | SampleStream:
    """Open arrays of real samples, each with one channel or several. One long vector, real or complex, is a stream."""
    parts = []
    for array in arrays:
        with reading(array.path, "an array"):
            if len(arrays) == 1 and len(long_axes(array)) == 1 and array.dtype.kind in "iufc":
                require_memory(array.memory, "loading it", "save it as .npy, which is read in parts")
                stream = np.asarray(array.open()[(ALL,) * len(array.shape)]).reshape(-1, 1)
                return SampleStream(stream.real, stream.imag if array.dtype.kind == "c" else None)
            if array.dtype.kind not in "iuf" or len(array.shape) not in (2, 3):
                raise InputError(f"it holds {array.dtype} of shape {array.shape}; give real samples as (line, sample)")
            require_memory(array.memory, "loading it", "save it as .npy, which is read in parts")
            parts.append(SweepEchoes(array.open() if len(array.shape) == 3 else _one_channel(array.open())))
    echoes = parts[0] if len(parts) == 1 else StackedEchoes(parts)
    echoes.is_real = True
    return echoes


def _one_channel(lines: AnyArray) -> LazyArray:
    return LazyArray((1, *lines.shape), lines.dtype, lambda index: lines[index[1:]])


def is_wav(member: Member) -> bool:
    return member.start[:4] in (b"RIFF", b"RIFX", b"RF64") and member.start[8:12] == b"WAVE"


def read_wav(member: Member, data: Table, notes: list[str]) -> SampleStream:
    import warnings

    from scipy.io import wavfile

    with reading(member.path, "a WAV file"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate, samples = wavfile.read(member.source, mmap=not member.packed)
        except ValueError:  # Samples of 24 bits cannot be mapped, nor can a file that is cut short.
            rate, samples = wavfile.read(member.source)
    if any("EOF" in str(each.message) for each in caught):
        notes.append(f"{member.path.name} is shorter than its header says; used what is there")
    with naming_file(member.path):
        if len(samples) < 2:
            raise InputError("it holds no samples; check that it was saved whole")
        samples = np.asarray(samples).reshape(len(samples), -1)
        roles = _roles(samples, data, notes)
    if roles.count("sync") > 1 or ("echo" in roles) == ("i" in roles) or roles.count("i") != roles.count("q"):
        raise InputError('wav_channels must name "echo", or as many "i" as "q", and at most one "sync"; correct it')

    def columns(role: str) -> AnyArray:
        found = [index for index, each in enumerate(roles) if each == role]
        return samples[:, found[0], None] if len(found) == 1 else samples[:, found]  # One column needs no copy.

    sync = samples[:, roles.index("sync")] if "sync" in roles else None
    if "echo" in roles:
        return SampleStream(columns("echo"), None, sync, rate)
    return SampleStream(columns("i"), columns("q"), sync, rate)


def _roles(samples: AnyArray, data: Table, notes: list[str]) -> list[str]:
    """Return what each channel of a sound file holds."""
    if "wav_channels" in data:
        roles = [one_of("wav_channels", role, _ROLES) for role in data.texts("wav_channels")]
        if len(roles) != samples.shape[1]:
            raise InputError(f"it has {samples.shape[1]} channels, but wav_channels names {len(roles)}; name each one")
        return roles
    if samples.shape[1] == 1:
        return ["echo"]
    square = [_is_square_wave(column) for column in samples[len(samples) // 2 :][:PROBE].T]
    if samples.shape[1] > 2 or all(square):
        raise InputError(
            'it is unclear what its channels hold; say so under [data], as in wav_channels = ["sync", "echo"]'
        )
    roles = ["sync" if each else "echo" for each in square] if any(square) else ["i", "q"]
    notes.append(f"took the sound file's channels as {roles[0]} and {roles[1]}; give wav_channels if they are not")
    return roles


def _is_square_wave(values: AnyArray) -> bool:
    """A sine spends a fifth of its time within a third of its amplitude, and a square wave next to none."""
    low, high = np.quantile(values, [0.02, 0.98])
    return bool(high > low and np.mean(np.abs(values - (low + high) / 2) < (high - low) / 6) < 0.05)


def _rising_edges(sync: AnyArray) -> Floats:
    """Return where the sync rises through its middle, in fractional samples. It must first have been well below."""
    values = np.asarray(sync, np.float32)
    low, high = np.quantile(values[:: 1 + values.size // PROBE], [0.02, 0.98])
    middle, margin = (low + high) / 2, (high - low) / 6
    decided = np.flatnonzero(np.abs(values - middle) > margin)
    rises = np.flatnonzero((values[decided[:-1]] < middle) & (values[decided[1:]] > middle))
    before, after = decided[rises], decided[rises + 1]
    return before + (after - before) * (middle - values[before]) / (values[after] - values[before])


def read_dca1000(member: Member, data: Table, *, is_real: bool) -> SweepEchoes:
    """Map a capture, in the orders of TI's report SWRA581, "Mmwave Radar Device ADC Raw Data Capture"."""
    data.require("samples")
    samples = whole("samples", data.number("samples"), 2, MOST_SAMPLES)
    lanes, parts = whole("lanes", data.number("lanes", 2), 2, 4), 1 if is_real else 2
    receivers = whole("receivers", data.number("receivers", 4 if lanes == 4 else 1), 1, MOST_CHANNELS)
    if lanes == 3 or (lanes == 4 and receivers > 4) or (lanes == 2 and samples % 2):
        raise InputError(
            "a DCA1000 has 2 lanes and an even number of samples, or 4 lanes of up to 4 receivers; correct it"
        )
    line_bytes = 2 * parts * samples * (4 if lanes == 4 else receivers)
    with reading(member.path, "a DCA1000 capture"):
        if not member.size or member.size % line_bytes:
            raise InputError(
                f"its {member.size} bytes are not a whole number of chirps of {line_bytes} bytes; check samples, "
                "receivers and lanes, and that the packets' headers have been removed"
            )
        words: Any = member.content.view("<i2")
    if lanes == 4:  # Each sample has I for the four lanes, and then Q.
        planes = words.reshape(-1, samples, parts, 4).transpose(2, 3, 0, 1)[:, :receivers]
    else:  # Each receiver's chirp is whole, and goes in groups of I₀ I₁ Q₀ Q₁.
        planes = words.reshape(-1, receivers, samples // 2, parts, 2).transpose(3, 1, 0, 2, 4)
    notes = [] if "receivers" in data else [f"took the capture to hold {receivers} receiver(s); give receivers if not"]
    if bits := _unextended_bits(words):
        notes.append(f"took the capture's samples as {bits}-bit numbers, because none is negative as 16 bits")
    return SweepEchoes(*planes, bits=bits, notes=notes)


def _unextended_bits(words: AnyArray) -> int:
    """Return 12 or 14 for an ADC of that width, whose sign the DCA1000 does not extend to 16 bits. Otherwise zero."""
    some = words[len(words) // 2 :][:PROBE]
    least, most = int(some.min()), int(some.max())
    # Small numbers of either sign lie at both ends of such an ADC's range.
    return next((bits for bits in (12, 14) if 0 <= least < 2**bits / 16 and 15 / 16 <= most / 2**bits < 1), 0)
