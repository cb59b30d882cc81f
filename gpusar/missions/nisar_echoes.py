"""The samples of a NISAR level 0B product."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpusar.formats.arrays import open_hdf5
from gpusar.formats.inputs import reading
from gpusar.formats.members import Member
from gpusar.formats.settings import parse_bias
from gpusar.missions.product import Given
from gpusar.model.arrays import Complexes, Flags, Floats, Integers
from gpusar.model.echoes import iq_fields
from gpusar.model.errors import InputError
from gpusar.repair.balance import LEAST_IN_ARCHIVES, Balance

PROBES, PROBE_RECORDS = 12, 8
MOST_CHUNK_BYTES = 1 << 28
LEAST_BIAS = 0.005  # of the samples' spread; less is not worth a pass


@dataclass(frozen=True, eq=False)
class Samples:
    """A `Decoder`."""

    member: Member
    name: str
    table: Floats | None
    valid: Integers  # (interval, record, first and stop)
    width: int
    balance: Balance = field(default_factory=Balance)

    @classmethod
    def of(cls, member: Member, dataset: Any, table: Any, valid: Integers) -> "Samples":
        if dataset.dtype.kind != "c" and not iq_fields(dataset.dtype):
            raise InputError(f"its echoes are of type {dataset.dtype}, not I and Q; fetch it again")
        if np.prod(dataset.chunks or 1, dtype=np.float64) * dataset.dtype.itemsize > MOST_CHUNK_BYTES:
            raise InputError(f"its chunks are past the limit of {MOST_CHUNK_BYTES >> 20} MiB; repack it with h5repack")
        coded = dataset.dtype.kind == "V" and dataset.dtype[0].kind == "u"
        if coded and (table is None or not 0 < table.size <= 1 << 16):
            raise InputError("its echoes are codes, but their table BFPQLUT is missing; fetch it again")
        values = np.nan_to_num(np.asarray(table[()], np.float32), posinf=0, neginf=0) if coded else None
        return cls(member, dataset.name, values, valid, dataset.shape[1])

    def __call__(self, records: Integers, samples: slice) -> Complexes:
        with reading(self.member.path, "NISAR echoes"), open_hdf5(self.member.source) as file:
            stored = file[self.name][records[0] : records[-1] + 1, samples]
        stored = stored if len(stored) == records.size else stored[records - records[0]]
        if names := iq_fields(stored.dtype):
            lines = np.empty(stored.shape, np.complex64)
            lines.real, lines.imag = (
                stored[n] if self.table is None else self.table.take(stored[n], mode="clip") for n in names
            )
        else:
            lines = stored.astype(np.complex64, copy=False)
        first, stop = np.moveaxis(self.valid[:, records], -1, 0)
        if not ((first <= samples.start) & (stop >= samples.stop)).any(axis=0).all():
            columns = np.arange(samples.start, samples.stop)
            lines[~((columns >= first[..., None]) & (columns < stop[..., None])).any(axis=0)] = 0
        return lines if self.balance == Balance() else self.balance.applied(lines)

    def hold_echoes(self, flagged: Integers, ordinary: Flags) -> bool:
        """Whether lines flagged as calibration follow their neighbours as echoes do. Converted files flag some so."""
        likeness = []
        for record in flagged[np.linspace(0, flagged.size - 1, min(flagged.size, PROBES)).astype(int)]:
            side = 1 if ordinary[record + 1 : record + 3].sum() == 2 else -1
            if not 0 <= record + 2 * side < ordinary.size:
                continue
            odd, near, far = self(np.sort(record + side * np.arange(3)), slice(0, self.width))[::side]
            likeness.append(
                [
                    abs(np.vdot(a, b)) / max(np.vdot(a, a).real, np.vdot(b, b).real, 1e-30)
                    for a, b in ((odd, near), (near, far))
                ]
            )
        if not likeness:
            return False
        flagged_likeness, usual = np.median(likeness, axis=0)
        return bool(usual > 4 / np.sqrt(self.width) and flagged_likeness > 0.6 * usual)

    def balanced(self, usable: Flags, given: Given, notes: list[str]) -> "Samples":
        good = np.flatnonzero(usable)
        firsts = np.unique(np.linspace(0, max(good.size - PROBE_RECORDS, 0), PROBES).astype(int))[: good.size]
        groups = (good[first : first + PROBE_RECORDS] for first in firsts)
        probes = [self(group[group < group[0] + 4 * PROBE_RECORDS], slice(0, self.width)) for group in groups]
        if not all(np.isfinite(probe).all() for probe in probes):
            return self  # focusing names the first such sample
        bias, least = parse_bias(given.get("bias")), np.inf if given.get("balance_iq") is False else LEAST_IN_ARCHIVES
        balance = Balance.measured(probes, least, bias if isinstance(bias, complex) else None)
        if not isinstance(bias, complex):
            means = np.array([probe.mean(dtype=np.complex128) for probe in probes] or [0j])
            spread = np.mean([np.abs(probe).mean(dtype=np.float64) for probe in probes] or [0.0])
            if abs(balance.bias) > max(LEAST_BIAS * spread, 4 * means.std() / np.sqrt(means.size)):
                notes.append(f"subtracted the measured bias, I {balance.bias.real:.3f} and Q {balance.bias.imag:.3f}")
            else:
                balance = replace(balance, bias=0j)
        notes += balance.imbalance_note()
        return replace(self, balance=balance)
