"""Reads AFRL's Gotcha volumetric data set, in which one MATLAB file holds one degree of a circular pass."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpusar.core.arrays import Complexes, Floats
from gpusar.core.phase_history import PhaseHistory, Vectors
from gpusar.files.arrays import format_of
from gpusar.files.inputs import reading
from gpusar.files.members import Member
from gpusar.files.stored_arrays import StoredArray, stored_arrays
from gpusar.io.readers.base import Given, MissionProduct, chosen_channels
from gpusar.io.scene.settings import GROUND_KEYS, parse_time, refuse_other_keys
from gpusar.io.scene.tracks import read_ground
from gpusar.runtime.errors import InputError, within
from gpusar.runtime.machine import require_memory

MOST_FILE_BYTES = 1 << 26  # Larger files are not looked into, because that would slow every search of a folder.
_FIELDS = "fp", "freq", "x", "y", "z"
_NAME = re.compile(r"data_3dsar_pass\d+_az\d+_[hv]{2}\.mat")


class _Degree(NamedTuple):
    """The content of one file."""

    samples: Complexes  # `(pulse, frequency)`
    frequencies: Floats
    positions: Floats

    @property
    def azimuth(self) -> float:
        x, y, _ = self.positions[len(self.positions) // 2]
        return float(np.arctan2(y, x))


def find(members: Sequence[Member]) -> Iterator[MissionProduct]:
    if own := [member for member in members if is_gotcha(member)]:
        yield replace(product_of(own), name=own[0].path.absolute().parent.name or "gotcha", is_folder=True)


def product_of(members: Sequence[Member]) -> MissionProduct:
    return MissionProduct(members[0].path.stem, members, partial(_read, members))


def is_gotcha(member: Member) -> bool:
    if _NAME.fullmatch(member.name):  # A damaged file must give an error, and not just a shorter aperture.
        return True
    with suppress(InputError):
        return member.name.endswith(".mat") and member.size < MOST_FILE_BYTES and set(_FIELDS) <= _fields(member).keys()
    return False


def _fields(member: Member) -> dict[str, StoredArray]:
    kind = format_of(member)
    arrays = stored_arrays(member, kind) if kind in ("mat", "mat7.3") else []
    return {array.name.removeprefix("data."): array for array in arrays if array.name.startswith("data.")}


def _read(members: Sequence[Member], given: Given) -> PhaseHistory:
    refuse_other_keys(given, (*GROUND_KEYS, "channels", "conjugate", "prf", "start_time"), "Gotcha's files")
    if len(passes := {found[0] for member in members if (found := re.search(r"pass\d+", member.name))}) > 1:
        raise InputError(
            f"it mixes {', '.join(sorted(passes))}, which are not coherent; give one pass a folder of its own"
        )
    by_channel: dict[str, list[Member]] = {}
    for member in members:
        found = re.search(r"[_-]([hv]{2})\b", member.name)
        by_channel.setdefault(found[1].upper() if found else "0", []).append(member)
    names = chosen_channels(sorted(by_channel), given)
    notes = list[str]()
    channels = [_channel(by_channel[name], given, notes) for name in names]
    if len({len(each) for each in channels}) > 1:
        counts = ", ".join(f"{len(each)} in {name}" for name, each in zip(names, channels, strict=True))
        notes.append(f"its channels have different pulses ({counts}), so their images differ in resolution")
    if "prf" in given:  # The files have no times, which only a SICD needs.
        prf = within("prf", given["prf"], 1e-3, 1e6, "Hz", "70.0")
        channels = [replace(each, time=np.arange(len(each)) / prf) for each in channels]
    return PhaseHistory(
        parts=[[each] for each in channels],
        ground=read_ground(given),
        channels=tuple(names),
        start_time=parse_time(given.get("start_time")),
        notes=tuple(dict.fromkeys(notes)),
        facts={"mission": "Gotcha", "mode": "SPOTLIGHT"},
    )


def _channel(members: Sequence[Member], given: Given, notes: list[str]) -> Vectors:
    """Join one channel's files in the order of their azimuth. The stored r0 is too coarse, so it is not used."""
    fields = [_checked_fields(member) for member in members]
    require_memory(3 * sum(each["fp"].memory for each in fields), "loading it", "give a folder of fewer files")
    files = [_load(member, arrays) for member, arrays in zip(members, fields, strict=True)]
    frequencies = files[0].frequencies
    for member, file in zip(members, files, strict=True):
        if file.frequencies.shape != frequencies.shape or not np.allclose(file.frequencies, frequencies, 1e-6):
            raise InputError(
                f"its frequencies are not those of {members[0].path.name}; move it to another folder", member.path
            )
    files = _by_azimuth(files)
    samples = np.concatenate([file.samples for file in files]).astype(np.complex64, order="C", copy=False)
    positions = np.concatenate([file.positions for file in files])
    distances = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    if distances.size and (gaps := np.count_nonzero(distances > 10 * np.median(distances))):
        notes.append(f"the aperture has {gaps} gap(s), as if files were missing, which raises the sidelobes")
    history = PhaseHistory.from_arrays(samples.conj() if given.get("conjugate") else samples, frequencies, positions)
    return history.parts[0][0]


def _checked_fields(member: Member) -> dict[str, StoredArray]:
    fields = _fields(member)
    if missing := [name for name in _FIELDS if name not in fields]:
        raise InputError(f"it is not a whole Gotcha file: it has no data.{missing[0]}; download it again", member.path)
    return fields


def _load(member: Member, arrays: dict[str, StoredArray]) -> _Degree:
    with reading(member.path, "a Gotcha file"):
        samples, frequencies, *axes = (np.asarray(arrays[name].open()[...]) for name in _FIELDS)
        positions = np.column_stack([axis.ravel() for axis in axes]).astype(np.float64)
        if samples.dtype.kind != "c" or samples.shape != (frequencies.size, len(positions)) or not samples.size:
            raise InputError("its fp is not complex samples of freq by pulse; download it again")
        if not all(np.isfinite(each).all() for each in (samples, frequencies, positions)):
            raise InputError("it holds NaN or infinity; download it again")
        return _Degree(samples.T, frequencies.ravel(), positions)


def _by_azimuth(files: Sequence[_Degree]) -> list[_Degree]:
    """Sort the files so that the aperture starts after the widest gap. It may then run through 360°."""
    files = sorted(files, key=lambda file: file.azimuth)
    steps = np.diff([file.azimuth for file in files], append=files[0].azimuth + 2 * np.pi)
    if (steps < 1e-9).any():
        raise InputError("two of its files hold the same pulses; remove the copy")
    first = int(steps.argmax()) + 1
    return files[first:] + files[:first]
