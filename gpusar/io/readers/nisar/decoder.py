"""Decodes the samples of a NISAR level 0B product, and applies the corrections that belong to each record."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpusar.backends.line_steps import Coding, Correct, Decode
from gpusar.backends.protocol import Backend
from gpusar.core.arrays import AnyArray, Complexes, Flags, Floats, Integers
from gpusar.core.echoes import iq_fields, moved, sample_runs
from gpusar.core.gaps import Gaps
from gpusar.files.chunks import ChunkedDataset
from gpusar.files.inputs import reading
from gpusar.files.members import Member
from gpusar.io.readers.base import Given
from gpusar.io.readers.nisar.caltone import Caltone
from gpusar.io.scene.settings import parse_bias
from gpusar.preprocess.repair.iq_balance import LEAST_IMBALANCE_IN_ARCHIVES, IqBalance, bias_note
from gpusar.preprocess.repair.telemetry import runs
from gpusar.runtime.errors import InputError

PROBES, PROBE_RECORDS = 12, 8  # places in the file that are examined, and records at each place
CODES, NO_TABLE = 1 << 16, np.zeros(1, np.float32)
LEAST_BIAS = 0.005  # of the samples' mean magnitude. A smaller bias is not worth a pass over the echoes.


@dataclass(frozen=True, eq=False)
class L0bSamples:
    """One channel's samples, without any correction. As `StoredBytes`, they are complex64 that the host decodes."""

    path: Path
    stored: ChunkedDataset
    table: Floats | None  # BFPQLUT: the value of every 16-bit block floating-point code

    @classmethod
    def of(cls, member: Member, dataset: Any, table: Any) -> "L0bSamples":
        if dataset.dtype.kind != "c" and not iq_fields(dataset.dtype):
            raise InputError(f"its echoes are of type {dataset.dtype}, not I and Q; fetch it again")
        values = None
        if dataset.dtype.kind == "V" and dataset.dtype[0].kind == "u":
            if table is None or not 0 < table.size <= CODES:
                raise InputError("its echoes are codes, but their table BFPQLUT is missing; fetch it again")
            padded = np.pad(np.ravel(table[()]).astype(np.float32), (0, CODES - table.size))
            values = np.nan_to_num(padded, posinf=0, neginf=0)
        return cls(member.path, ChunkedDataset(member, dataset), table=values)

    def decoding(self, backend: Backend, records: Integers, samples: slice, valid: Integers) -> Decode:
        """Returns the step that decodes these samples. The host decodes only unusual types and filters."""
        with reading(self.path, "NISAR echoes"):
            if self._coding and self.stored.is_direct:
                (coding, table), (content, offsets, chunks) = (
                    self._coding,
                    self.stored.locate(backend, records, samples),
                )
            else:
                pages = np.unique(records // self.stored.chunk[0])
                content, coding, table, chunks = backend.read_pages(self, pages), Coding.FLOATS, NO_TABLE, None
                offsets = (records - pages[0] * self.stored.chunk[0]) * 8 * self.stored.shape[1]
        return Decode(content, coding, table, offsets, np.full(records.size, samples.start), valid, chunks)

    @cached_property
    def _coding(self) -> tuple[Coding, Floats] | None:
        """The coding and its table, if a backend can decode this type. A table serves any type of 16 bits."""
        dtype = self.stored.dtype
        if dtype == "<c8":
            return Coding.FLOATS, NO_TABLE
        if not (names := iq_fields(dtype)) or dtype != np.dtype([(name, dtype[0]) for name in names]):
            return None
        if dtype[0].itemsize != 2:
            return (Coding.FLOATS, NO_TABLE) if dtype[0] == "<f4" else None
        return Coding.PARTS, self._values(np.arange(CODES, dtype="<u2").view(dtype[0])).astype(np.float32)

    def _values(self, parts: AnyArray) -> AnyArray:
        return parts if self.table is None else self.table.take(parts, mode="clip")

    def lines(self, first: int, target: Complexes) -> None:
        """Fills `target` with whole lines from the record `first` on, with NumPy."""
        with reading(self.path, "NISAR echoes"):
            whole = slice(first, first + len(target)), slice(0, target.shape[1])
            for rows, columns, stored in self.stored.pieces(*whole):
                if names := iq_fields(stored.dtype):
                    target[rows, columns].real, target[rows, columns].imag = (self._values(stored[n]) for n in names)
                else:
                    target[rows, columns] = stored

    @property
    def page_bytes(self) -> int:
        return 8 * self.stored.chunk[0] * self.stored.shape[1]

    def __len__(self) -> int:
        return 8 * self.stored.shape[0] * self.stored.shape[1]

    def read_into(self, start: int, target: AnyArray) -> None:
        width = self.stored.shape[1]
        self.lines(start // (8 * width), target.view(np.complex64).reshape(-1, width))


@dataclass(frozen=True, eq=False)
class L0bDecoder:
    """A `Decoder` of one channel's echoes. Samples outside the valid intervals become zero."""

    samples: L0bSamples
    valid: Integers  # (interval, record, first and stop)
    balance: IqBalance = field(default_factory=IqBalance)
    caltone: Caltone | None = None
    phasors: Complexes | None = None  # a factor for each record
    probed: dict[bytes, Complexes] = field(default_factory=dict)  # the lines that were examined, by their records

    def __call__(self, backend: Backend, records: Integers, firsts: Integers, target: Complexes) -> None:
        first, width = int(firsts[0]), self.samples.stored.shape[1]  # All records have one sampling window.
        start, stop = max(first, 0), min(first + target.shape[1], width)
        if start >= stop or not (known := records >= 0).any():
            target[...] = 0
            return
        valid = np.clip(self.valid[:, records].swapaxes(0, 1), 0, width) * known[:, None, None]
        records, wanted = np.where(known, records, records.max()), slice(first, first + target.shape[1])
        # Whole blocks of the tone are decoded, so that a sample is the same however the line is cut.
        block = self.caltone.block if self.caltone else 1
        wide = slice(min(start - start % block, first), max(min(stop + -stop % block, width), wanted.stop))
        wide = slice(wide.start - wide.start % block, wide.stop)
        lines = target if wide == wanted else backend.xp.empty((records.size, wide.stop - wide.start), np.complex64)
        backend.apply(self.samples.decoding(backend, records, wide, valid), lines)
        if self.balance != IqBalance():
            backend.apply(self.balance.correction, lines)
        if self.caltone:
            backend.apply(self.caltone.removal(wide.start, lines.shape[1], valid), lines)
        if self.phasors is not None:
            backend.apply(Correct(line_gain=self.phasors[records]), lines)
        if lines is not target:
            target[...] = lines[:, moved(wanted, -wide.start)]

    def lines(self, records: Integers) -> Complexes:
        """Returns a few lines to examine, with only the I/Q balance applied. They are too few to be worth a kernel."""
        if (lines := self.probed.get(records.tobytes())) is None:
            width = self.samples.stored.shape[1]
            lines = self.probed[records.tobytes()] = np.empty((records.size, width), np.complex64)
            for start, length in zip(*runs(records - np.arange(records.size)), strict=True):
                self.samples.lines(int(records[start]), lines[start : start + length])
            invalid = Gaps.outside(self.valid[:, records], width).mask(slice(0, records.size), slice(0, width))
            lines[False if invalid is None else invalid] = 0
        return lines if self.balance == IqBalance() else self.balance.applied(lines)

    def hold_echoes(self, flagged: Integers, ordinary: Flags) -> bool:
        """Returns whether lines flagged as calibration correlate with their neighbours as echoes do.

        Files converted from other missions flag some ordinary echoes in this way.
        """
        correlations = []
        for record in flagged[np.linspace(0, flagged.size - 1, min(flagged.size, PROBES)).astype(int)]:
            side = 1 if ordinary[record + 1 : record + 3].sum() == 2 else -1
            if not 0 <= record + 2 * side < ordinary.size:
                continue
            suspect, near, far = self.lines(np.sort(record + side * np.arange(3)))[::side]
            correlations.append([_correlation(suspect, near), _correlation(near, far)])
        if not correlations:
            return False
        of_flagged, usual = np.median(correlations, axis=0)
        return bool(usual > 4 / np.sqrt(suspect.size) and of_flagged > 0.6 * usual)

    def _probes(self, usable: Flags) -> list[Complexes]:
        good = np.flatnonzero(usable)
        return [self.lines(good[run]) for run in sample_runs(good.size, PROBES, PROBE_RECORDS)]

    def without_caltone(self, usable: Flags, cycles: float, notes: list[str]) -> "L0bDecoder":
        """Returns a decoder that removes the calibration tone, of so many cycles a sample, if the echoes hold it."""
        lines = np.concatenate(self._probes(usable) or [np.zeros((0, 0), np.complex64)])
        if not np.isfinite(lines).all() or (caltone := Caltone.found_in(lines, cycles)) is None:
            return self
        notes.append(f"removed the calibration tone, which held {caltone.share:.1%} of the power")
        return replace(self, caltone=caltone)

    def balanced(self, usable: Flags, given: Given, notes: list[str]) -> "L0bDecoder":
        """Returns a decoder that corrects the bias and the I/Q imbalance, where they are significant."""
        # Invalid samples would pass for a lack of bias.
        probes = [probe if probe.all() else probe[probe != 0][None] for probe in self._probes(usable) if probe.any()]
        if not all(np.isfinite(probe).all() for probe in probes):
            return self  # Focusing will report the first sample that is not finite.
        bias = parse_bias(given.get("bias"))
        least = np.inf if given.get("balance_iq") is False else LEAST_IMBALANCE_IN_ARCHIVES
        balance = IqBalance.measured(probes, least, bias if isinstance(bias, complex) else None)
        if not isinstance(bias, complex):
            means = np.array([probe.mean(dtype=np.complex128) for probe in probes] or [0j])
            spread = np.mean([np.abs(probe).mean(dtype=np.float64) for probe in probes] or [0.0])
            if abs(balance.bias) > max(LEAST_BIAS * spread, 4 * means.std() / np.sqrt(means.size)):
                notes.append(bias_note(balance.bias))
            else:
                balance = replace(balance, bias=0j)
        notes += balance.imbalance_note()
        return replace(self, balance=balance)


def _correlation(a: Complexes, b: Complexes) -> float:
    energy = max(float(np.vdot(a, a).real), float(np.vdot(b, b).real), 1e-30)
    return float(abs(np.vdot(a, b)) / energy)
