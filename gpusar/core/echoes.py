"""One small interface to raw samples, however they are stored."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusar.core.arrays import (
    ALL,
    AnyArray,
    AnyBackend,
    Complexes,
    Integers,
    as_pairs,
    current_device,
    is_plain,
    mapping_of,
    on_device,
    release,
    to_host,
)
from gpusar.core.gaps import Gaps
from gpusar.runtime.errors import InputError

MOST_CHANNELS, MOST_LINES, MOST_SAMPLES = 16, 1 << 26, 1 << 20
PAIR_TYPES = tuple(np.dtype(name) for name in ("int8", "uint8", "int16", "float32"))
STRIP_SAMPLES = 1 << 20
MAPPED_STRIP_BYTES = 1 << 23
_FIELD_NAMES = (("r", "i"), ("re", "im"), ("real", "imag"), ("i", "q"))


@dataclass(frozen=True, eq=False)
class Codes:
    """Samples `(line, sample)` held as two-byte codes.

    A sample's value is `table[indices] · line_gain`. Both factors are complex64.
    """

    indices: Integers  # uint16, on the host or on a device
    table: Complexes
    line_gain: Complexes


class Echoes(ABC):
    """Echoes of shape `(channel, line, sample)`, read a few lines at a time.

    `read`, `cut` and `copy_to` serve the host. `fetch`, `fetch_to`, `codes` and `load` give the samples on a backend,
    which does as much of the work as it can.
    """

    shape: tuple[int, int, int]
    unsigned: bool = False  # Unsigned samples always have a bias.
    is_real: bool = False  # whether the samples have no Q, which is then read as zero
    zero_copy: bool = False  # whether `read` returns views, so that a whole channel costs no memory
    device: int | None = None  # the GPU that holds them, if one does

    @abstractmethod
    def read(self, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        """Return I and Q as `(line, sample, 2)`, in one of `PAIR_TYPES`. Each line is contiguous."""

    @property
    def pair_type(self) -> np.dtype[Any]:
        return self.read(0, slice(1), slice(1)).dtype

    def codes(self, backend: AnyBackend, channel: int, lines: slice = ALL, samples: slice = ALL) -> Codes | None:
        """Return the samples as codes, which take a quarter of the bytes. Return None if no one table decodes them."""
        return None

    def gaps(self, channel: int) -> Gaps:
        """Return the samples that hold no echo, such as lost lines and transmit gaps. They are read as zero."""
        return Gaps()

    def repair_notes(self) -> list[str]:
        """Return notes on what was repaired during reading."""
        return []

    def cut(self, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        """Like `read`, but for a part of any size. The result is in memory, and is never a view of a file."""
        down, across = range(self.shape[1])[lines], range(self.shape[2])[samples]
        pairs = np.empty((len(down), len(across), 2), self.pair_type)
        self.copy_to(channel, pairs, down.start, across.start)
        return pairs

    def copy_to(self, channel: int, pairs: AnyArray, line: int = 0, sample: int = 0) -> None:
        """Fill a host array `(line, sample, 2)`, starting at this line and sample, with little extra memory."""
        samples = slice(sample, sample + pairs.shape[1])
        for strip in strips(*pairs.shape[:2]):
            pairs[strip] = to_host(self.read(channel, moved(strip, line), samples))

    def fetch(self, backend: AnyBackend, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        """Like `cut`, but the result is in the backend's memory."""
        return backend.upload(self.cut(channel, lines, samples))

    def fetch_to(self, backend: AnyBackend, channel: int, pairs: AnyArray, line: int = 0, sample: int = 0) -> None:
        """Like `copy_to`, but for an array in the backend's memory."""
        if on_device(pairs):
            pairs[...] = self.fetch(
                backend, channel, slice(line, line + len(pairs)), slice(sample, sample + pairs.shape[1])
            )
        else:
            self.copy_to(channel, pairs, line, sample)

    def load(self, backend: AnyBackend, channel: int, lines: slice = ALL, samples: slice = ALL) -> "Echoes":
        """Return a part of one channel in the backend's memory, in the most compact form that a plan can take."""
        if codes := self.codes(backend, channel, lines, samples):
            return CodedEchoes(codes)
        return ArrayEchoes(self.fetch(backend, channel, lines, samples))


class ArrayEchoes(Echoes):
    """Echoes in anything that slices like an array: complex, or with I and Q as fields or a last axis."""

    def __init__(self, array: AnyArray) -> None:
        self._array = array
        dtype, shape = np.dtype(array.dtype), tuple(int(size) for size in array.shape)
        self._fields = iq_fields(dtype)
        part = dtype[self._fields[0]] if self._fields else dtype
        if part.kind not in "iufc":
            raise InputError(f"the array holds {dtype}, not numbers; give complex samples")
        if part.kind != "c" and not self._fields:
            if len(shape) < 3 or shape[-1] != 2:
                raise InputError(
                    f"the samples are real-valued ({dtype}, shape {shape}), but focusing needs I and Q; "
                    "give a complex array, or one whose last axis holds I and Q"
                )
            shape = shape[:-1]
        self._has_channels = len(shape) == 3
        self.shape = checked_shape((1, *shape) if len(shape) == 2 else shape)
        self.unsigned = part.kind == "u"
        self.device = array.device.id if on_device(array) else None
        plain = (dtype == np.complex64 or dtype in PAIR_TYPES) and hasattr(array, "strides")
        self.zero_copy = plain and _has_plain_lines(self._part(0, ALL, ALL))

    def read(self, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        with current_device(self.device):
            return self._as_pairs(self._part(channel, lines, samples))

    def cut(self, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        in_memory = self.device is not None or (self.zero_copy and mapping_of(self._array) is None)
        return (self.read if in_memory else super().cut)(channel, lines, samples)

    def fetch(self, backend: AnyBackend, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        if backend.device is not None and is_plain(self._array):  # The GPU converts the type and the order of axes.
            return self._as_pairs(backend.upload(self._part(channel, lines, samples)))
        return super().fetch(backend, channel, lines, samples)

    def copy_to(self, channel: int, pairs: AnyArray, line: int = 0, sample: int = 0) -> None:
        if mapping_of(self._array) is None:
            super().copy_to(channel, pairs, line, sample)
            return
        # Go through the file in its own order, which may be column by column, and release the pages that were read.
        part = self._part(channel, moved(slice(0, len(pairs)), line), moved(slice(0, pairs.shape[1]), sample))
        axis = int(abs(part.strides[1]) > abs(part.strides[0]))
        for strip in strips(part.shape[axis], abs(part.strides[axis]), MAPPED_STRIP_BYTES):
            index = (ALL, strip) if axis else (strip,)
            pairs[index] = self._as_pairs(part[index])
            release(part[index])

    def _as_pairs(self, block: AnyArray) -> AnyArray:
        if self._fields:
            block = np.stack([block[name] for name in self._fields], axis=-1)
        if not self.zero_copy:
            native = block.dtype.newbyteorder("=")
            wanted = np.complex64 if native.kind == "c" else native if native in PAIR_TYPES else np.float32
            with np.errstate(over="ignore", invalid="ignore"):  # focusing reports what is not finite
                block = block.astype(wanted, order="C")
        return block.view(np.float32).reshape(*block.shape, 2) if block.dtype.kind == "c" else block

    def _part(self, channel: int, lines: slice, samples: slice) -> AnyArray:
        return self._array[channel, lines, samples] if self._has_channels else self._array[lines, samples]


class StackedEchoes(Echoes):
    """The channels of several sources, one after another."""

    def __init__(self, parts: Sequence[Echoes]) -> None:
        if len(sizes := {part.shape[1:] for part in parts}) > 1:
            raise InputError(f"the channels differ in size, {sorted(sizes)}; cut them alike or focus each alone")
        self._channels = [(part, channel) for part in parts for channel in range(part.shape[0])]
        self.shape = checked_shape((len(self._channels), *parts[0].shape[1:]))
        self.unsigned = any(part.unsigned for part in parts)
        self.zero_copy = all(part.zero_copy for part in parts)

    @property
    def pair_type(self) -> np.dtype[Any]:
        return np.result_type(*(part.pair_type for part, _ in self._channels))

    def read(self, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        part, index = self._channels[channel]
        return part.read(index, lines, samples)

    def copy_to(self, channel: int, pairs: AnyArray, line: int = 0, sample: int = 0) -> None:
        part, index = self._channels[channel]
        part.copy_to(index, pairs, line, sample)

    def fetch(self, backend: AnyBackend, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        part, index = self._channels[channel]
        return part.fetch(backend, index, lines, samples)


class CutEchoes(Echoes):
    """A rectangle cut from other echoes, in one channel or else in all."""

    def __init__(self, whole: Echoes, lines: slice, samples: slice, channel: int | None = None) -> None:
        self._whole, self._corner, self._first = whole, (lines.start, samples.start), channel or 0
        self.shape = whole.shape[0] if channel is None else 1, lines.stop - lines.start, samples.stop - samples.start
        self.unsigned, self.zero_copy = whole.unsigned, whole.zero_copy and whole.device is None

    @property
    def pair_type(self) -> np.dtype[Any]:
        return self._whole.pair_type

    def read(self, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        return to_host(self._whole.read(self._first + channel, *self._in_whole(lines, samples)))

    def codes(self, backend: AnyBackend, channel: int, lines: slice = ALL, samples: slice = ALL) -> Codes | None:
        return self._whole.codes(backend, self._first + channel, *self._in_whole(lines, samples))

    def fetch(self, backend: AnyBackend, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        return self._whole.fetch(backend, self._first + channel, *self._in_whole(lines, samples))

    def fetch_to(self, backend: AnyBackend, channel: int, pairs: AnyArray, line: int = 0, sample: int = 0) -> None:
        self._whole.fetch_to(backend, self._first + channel, pairs, line + self._corner[0], sample + self._corner[1])

    def copy_to(self, channel: int, pairs: AnyArray, line: int = 0, sample: int = 0) -> None:
        self._whole.copy_to(self._first + channel, pairs, line + self._corner[0], sample + self._corner[1])

    def gaps(self, channel: int) -> Gaps:
        return self._whole.gaps(self._first + channel).cut(*self._in_whole(ALL, ALL))

    def repair_notes(self) -> list[str]:
        return self._whole.repair_notes()

    def _in_whole(self, lines: slice, samples: slice) -> Iterator[slice]:
        runs = zip((lines, samples), self.shape[1:], self._corner, strict=True)
        return (moved(slice(*run.indices(size)), by) for run, size, by in runs)


class CodedEchoes(Echoes):
    """One channel, held in memory as `Codes`."""

    def __init__(self, codes: Codes) -> None:
        self._codes, self.shape = codes, (1, codes.indices.shape[0], codes.indices.shape[1])

    def read(self, channel: int, lines: slice, samples: slice = ALL) -> AnyArray:
        own = self._codes
        return as_pairs(own.table[to_host(own.indices[lines, samples])] * own.line_gain[lines, None])

    def codes(self, backend: AnyBackend, channel: int, lines: slice = ALL, samples: slice = ALL) -> Codes:
        own = self._codes
        return Codes(backend.upload(own.indices[lines, samples]), own.table, own.line_gain[lines])


def strips(count: int, each: int, most: int = STRIP_SAMPLES) -> Iterator[slice]:
    """Yield slices that cover `count` items of size `each`. A slice holds one item, or a total size up to `most`."""
    step = max(1, most // max(each, 1))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def sample_runs(count: int, runs: int, length: int) -> list[slice]:
    """Return at most `runs` slices of this length, spread evenly over `count` items."""
    firsts = np.unique(np.linspace(0, max(count - length, 0), runs).astype(int))[:count]
    return [slice(first, first + length) for first in firsts.tolist()]


def moved(run: slice, by: int) -> slice:
    return slice(run.start + by, run.stop + by)


def checked_shape(shape: Sequence[int]) -> tuple[int, int, int]:
    """Return the shape as `(channel, line, sample)`. Raise `InputError` if it is empty or beyond the limits."""
    if len(shape) != 3 or min(shape) < 1:
        raise InputError(f"the array has shape {tuple(shape)}; give (line, sample) or (channel, line, sample)")
    channels, lines, samples = shape
    if channels > MOST_CHANNELS or lines > MOST_LINES or samples > MOST_SAMPLES:
        raise InputError(
            f"{channels} channels × {lines} lines × {samples} samples is past the limit of {MOST_CHANNELS} × "
            f"{MOST_LINES} × {MOST_SAMPLES}; check that the axes are in the order (channel, line, sample)"
        )
    return channels, lines, samples


def iq_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the names of the I and Q fields of a structured type, or None if it has no such pair."""
    names = {name.lower(): name for name in dtype.names or ()}
    return next(((names[i], names[q]) for i, q in _FIELD_NAMES if names.keys() == {i, q}), None)


def _has_plain_lines(block: AnyArray) -> bool:
    return bool(block[0].flags.c_contiguous and block.strides[0] > 0 and getattr(block.flags, "aligned", True))
