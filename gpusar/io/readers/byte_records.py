"""Decodes records whose samples are pairs of bytes, I then Q, through one look-up table."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gpusar.backends.line_steps import Coding, Decode
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import AnyArray, Complexes, Flags, Floats, Integers, release
from gpusar.core.echoes import MAPPED_STRIP_BYTES, STRIP_SAMPLES, sample_runs, strips
from gpusar.files.members import Member
from gpusar.io.readers.base import Given
from gpusar.io.scene.settings import parse_bias
from gpusar.preprocess.repair.agc import bad_lines
from gpusar.preprocess.repair.iq_balance import LEAST_IMBALANCE_IN_ARCHIVES, IqBalance, bias_note
from gpusar.preprocess.repair.telemetry import listed, runs
from gpusar.runtime.errors import InputError

MOST_RECORDS = 1 << 22
POWER_PLACES, POWER_SAMPLES = 6, 32  # for a rough power: places along each record, and samples at each place
PROBES, PROBE_RECORDS = 32, 4  # for the bias and imbalance: places in the file, and records at each place
BYTES = np.arange(256)


def gather(content: NDArray[np.uint8], offsets: Integers, width: int) -> NDArray[np.uint8]:
    """Copies `width` bytes from each offset, and releases the mapped pages. Offsets rise along their first axis."""
    gathered = np.empty((*offsets.shape, width), np.uint8)
    windows = sliding_window_view(content, width)
    firsts = offsets.reshape(len(offsets), -1)[:, 0] if offsets.size else offsets
    for start, length in zip(*runs(firsts // MAPPED_STRIP_BYTES), strict=True):
        part = offsets[start : start + length]
        gathered[start : start + length] = windows[part]
        release(content[part.min() : part.max() + width])
    return gathered


def fixed_records(member: Member, first: int, length: int, notes: list[str]) -> Integers:
    """Returns the offset of each whole record, in a file whose records all have the same length."""
    count, left_over = divmod(member.size - first, length)
    if not 0 < count <= MOST_RECORDS:
        raise InputError(
            f"its {member.size} bytes make {max(count, 0)} lines of {length}, where 1 to {MOST_RECORDS} are read; "
            "check that it is whole",
            member.path,
        )
    if left_over:
        notes.append(f"dropped a truncated last record of {member.path.name}, at byte {first + count * length}")
    return first + length * np.arange(count)


@dataclass(frozen=True, eq=False)
class ByteRecords:
    """A `Decoder` of byte pairs. In its table, only padding is exactly zero."""

    content: NDArray[np.uint8]
    offsets: Integers  # of each record's first sample
    counts: Integers  # of samples in each record
    table: AnyArray  # indexed by I + 256·Q
    zero: complex  # the I and Q codes that stand for zero signal
    largest_code: int = 255

    @classmethod
    def of(
        cls,
        member: Member,
        offsets: Integers,
        counts: Integers | int,
        *,
        zero: complex,
        bits: int = 8,
        values: Floats | None = None,
    ) -> "ByteRecords":
        """Builds the table for codes of `bits` bits, ignoring any higher bits.

        `values` gives each code's value before `zero` is subtracted, or NaN for padding. By default it is the code.
        """
        values = (BYTES * 1.0 if values is None else values)[BYTES % (1 << bits)]
        table = (values[None, :] + 1j * values[:, None] - zero).ravel().astype(np.complex64)
        table[table == 0] = 1e-9  # Only padding may be exactly zero.
        table[np.isnan(table)] = 0
        counts = np.clip(counts, 0, (member.size - offsets) // 2)
        if np.median(counts) < POWER_SAMPLES:
            raise InputError(
                f"its records hold {np.median(counts):.0f} samples; check that it is raw data", member.path
            )
        return cls(member.content, offsets, counts, table=table, zero=zero, largest_code=(1 << bits) - 1)

    def __call__(self, backend: Backend, records: Integers, firsts: Integers, target: AnyArray) -> None:
        counts, offsets = self.counts[records] * (records >= 0), self.offsets[records]
        if not (used := counts > 0).any():
            target[...] = 0
            return
        low, high = offsets[used].min(), (offsets + 2 * counts)[used].max()
        step = Decode(
            content=backend.upload(self.content[low:high]),
            coding=Coding.INDICES if self.table.dtype == np.uint16 else Coding.PAIRS,
            table=self.table,
            offsets=offsets - low,
            firsts=firsts,
            valid=np.stack([np.zeros_like(counts), counts], axis=1)[:, None],
        )
        backend.apply(step, target)

    @cached_property
    def indexed(self) -> tuple["ByteRecords", Complexes]:
        """Implements `TableDecoder`. Codes of eight bits leave no index free for zero, unless some pair is padding."""
        values, indices = np.unique(np.append(self.table.view(np.uint64), np.uint64(0)), return_inverse=True)
        if values.size > self.table.size:
            return replace(self, table=np.arange(self.table.size, dtype=np.uint16)), self.table
        return replace(self, table=indices[:-1].astype(np.uint16)), values.view(np.complex64)

    def rough_power(self) -> Floats:
        """Estimates each record's variance from a few places along it."""
        power, long = np.zeros(self.counts.size), np.flatnonzero(self.counts >= POWER_SAMPLES)
        for strip in strips(long.size, POWER_PLACES * POWER_SAMPLES):
            places = np.linspace(0.05, 0.95, POWER_PLACES) * (self.counts[long[strip], None] - POWER_SAMPLES)
            codes = gather(
                self.content, self.offsets[long[strip], None] + 2 * places.astype(np.int64), 2 * POWER_SAMPLES
            )
            power[long[strip]] = _variance(self._decoded(codes.reshape(len(codes), -1)))
        return power

    def power(self, records: Integers) -> Floats:
        """Returns the variance of each of these records, from all its samples."""
        power = np.zeros(records.size)
        for start, length in zip(*runs(self.counts[records]), strict=True):
            count = int(self.counts[records[start]])
            for strip in strips(length * (count > 0), count, STRIP_SAMPLES):
                codes = gather(self.content, self.offsets[records[start:][strip]], 2 * count)
                power[start:][strip] = _variance(self._decoded(codes))
        return power

    def usable(self, flagged: Flags, gain_db: Floats, notes: list[str], rough_power: Floats | None = None) -> Flags:
        """Returns which records hold echoes: those that are not `flagged`, and whose power is normal."""
        if flagged.any():
            notes.append(f"zeroed {listed(flagged, 'record')} flagged as calibration, noise or filler")
        rough_power = self.rough_power() if rough_power is None else rough_power
        return ~flagged & ~bad_lines(rough_power, self.power, gain_db, ~flagged, notes)

    def balanced(self, usable: Flags, given: Given, notes: list[str], *, quadrature: bool = True) -> "ByteRecords":
        """Returns a decoder whose table corrects the bias and any I/Q imbalance, at no cost per sample."""
        good = np.flatnonzero(usable & (self.counts > 0))
        groups = [good[run] for run in sample_runs(good.size, PROBES, PROBE_RECORDS)]
        codes = [gather(self.content, self.offsets[group], 2 * int(self.counts[group].min())) for group in groups]
        if codes and (share := np.mean([(each > self.largest_code).mean() for each in codes])):
            notes.append(f"{share:.2%} of the sample codes are above {self.largest_code}; ignored their high bits")
        bias = parse_bias(given.get("bias"))
        least = LEAST_IMBALANCE_IN_ARCHIVES if quadrature and given.get("balance_iq") is not False else np.inf
        fixed = bias - self.zero if isinstance(bias, complex) else None
        balance = IqBalance.measured([self._decoded(each) for each in codes], least, fixed)
        if fixed is None:
            measured = self.zero + balance.bias
            notes.append(bias_note(measured))
        notes += balance.imbalance_note()
        return replace(self, table=balance.applied(self.table))

    def _decoded(self, codes: AnyArray) -> Complexes:
        """Decodes with NumPy. Opening a product reads too few samples to be worth loading a kernel."""
        return self.table.take(codes.view("<u2"))


def _variance(samples: Complexes) -> Floats:
    """Returns each line's variance. Subtracting the first sample makes it exactly zero for a constant line."""
    offsets = samples - samples[:, :1]
    parts = offsets.view(np.float32)
    return np.einsum("ij,ij->i", parts, parts) / samples.shape[1] - np.abs(offsets.mean(axis=1)) ** 2
