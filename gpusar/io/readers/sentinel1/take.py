"""Turns the packets of a Sentinel-1 product into the recording of one swath, sub-swath or vignette."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from gpusar.core.acquisition import Acquisition, Burst, Pointing
from gpusar.core.arrays import Floats, Integers
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.core.swath import Swath
from gpusar.design import sentinel1
from gpusar.design.sentinel1 import DECIMATIONS, SWATHS, Timing
from gpusar.files.folders import MANIFEST
from gpusar.files.members import Member
from gpusar.io.readers.base import Given, Recording, chosen_channels, chosen_parts
from gpusar.io.readers.sentinel1 import timeline
from gpusar.io.readers.sentinel1.auxiliary import read_patterns
from gpusar.io.readers.sentinel1.ephemeris import on_board_vectors
from gpusar.io.readers.sentinel1.packets import MODES, TX_CAL, Damage, PacketDecoder, Packets
from gpusar.io.readers.sentinel1.timeline import Run, SwathPackets
from gpusar.io.readers.state_vectors import StateVectors
from gpusar.io.readers.time_stamps import TimeStamp
from gpusar.io.scene.settings import parse_bias
from gpusar.preprocess.repair.alignment import AlignedEchoes, Pulses
from gpusar.preprocess.repair.iq_balance import bias_note
from gpusar.preprocess.repair.lazy_echoes import JoinedEchoes
from gpusar.preprocess.repair.telemetry import commonest, listed, mend_setting
from gpusar.runtime.errors import InputError, Remark

POINTING = Pointing(steered=True, spread=100.0)
NOMINAL_VELOCITY = 7200.0  # m/s
BIAS_PACKETS, FEWEST_FOR_BIAS = 128, 64
CALIBRATION_PACKETS, LEAST_CORRELATION, MOST_DELAY_ERROR = 9, 0.9, 40e-9
FEWEST_VIGNETTE_PACKETS = 256
MOST_NOTES = 8


@dataclass(frozen=True, eq=False)
class Take:
    """The packets of a product. Its sub-swaths share them, so the files are walked and unpacked only once."""

    files: Sequence[Packets]
    label: str  # the names of its files, and its manifest
    mode: str
    epoch: int  # the GPS second from which times count

    _in_use: ClassVar["WeakValueDictionary[object, Take]"] = WeakValueDictionary()

    @classmethod
    def of(cls, data: Sequence[Member], others: Sequence[Member]) -> "Take":
        key = tuple(
            (each.path, each.container, each.size, each.container.stat().st_ctime_ns) for each in (*data, *others)
        )
        return cls._in_use.get(key) or cls._in_use.setdefault(key, cls._read(data, others))

    @classmethod
    def _read(cls, data: Sequence[Member], others: Sequence[Member]) -> "Take":
        named = {member.name: member for member in others}
        files = [Packets.of(each, named.get(each.name.replace(".dat", "-annot.dat"))) for each in data if each.size]
        if not (files := [each for each in files if each.chain.offsets.size]):
            raise InputError("it holds no Sentinel-1 packet; download it again", data[0].path)
        first, code = files[0], commonest(files[0]["ecc"])
        if commonest(first["test_mode"]) >= 4 or code not in sentinel1.MODES:
            raise InputError(
                f"it was taken in a mode for tests or calibration (ECC {code}); give a take of SM, IW, EW or WV"
            )
        manifest = named[MANIFEST].head(1 << 20).decode(errors="replace") if MANIFEST in named else ""
        label = f"{data[0].name} {data[0].path.parent.name} {manifest}"
        if len(files) < len(data):
            first.notes.append("left out a polarisation whose file holds no packet")
        return cls(files, label, sentinel1.MODES[code], int(np.median(first["coarse_time"][:99])))

    @cached_property
    def swaths(self) -> list[dict[int, SwathPackets]]:
        return [timeline.sort_into_swaths(packets, self.mode) for packets in self.files]

    @cached_property
    def parts(self) -> dict[str, tuple[int, list[Integers]]]:
        """The images that it gives, each with its swath's number and its runs of packets in the first file."""
        parts, swaths = dict[str, tuple[int, list[Integers]]](), self.swaths[0]
        for number in sorted(swaths, key=lambda each: swaths[each].chosen.size):  # The commoner S5 replaces the other.
            name, groups = SWATHS[number].name, timeline.split_at_pauses(swaths[number], self.mode, self.epoch)
            if self.mode == "WV":
                whole = [group for group in groups if group.size >= FEWEST_VIGNETTE_PACKETS] or groups[:1]
                parts |= {f"{name}_{count:03d}": (number, [group]) for count, group in enumerate(whole, 1)}
            else:
                parts[name] = number, groups
        if not parts:
            raise InputError("it holds no echoes, only noise or calibration packets; give the product of class S")
        return dict(sorted(parts.items()))

    @cached_property
    def runs(self) -> dict[str, tuple[list[Run], list[str]]]:
        """The intervals that hold each part's echoes, and the notes on finding them."""
        found = dict[str, tuple[list[Run], list[str]]]()
        for part, (number, groups) in self.parts.items():
            swath, notes = self.swaths[0][number], list[str]()
            times = [timeline.interval_times(swath, group, self.epoch, []) for group in groups]
            if not SWATHS[number].packets:
                found[part] = [timeline.whole_run(swath, times[0])], notes
                continue
            # A burst's first pulse has not yet come back in its first `rank` windows.
            bursts, rank = timeline.find_bursts(swath, groups, times, notes), swath.timing.rank
            found[part] = [Run(run.start + rank / swath.timing.prf, run.intervals - rank) for run in bursts], notes
        return found

    def recording(self, given: Given) -> Recording:
        notes, wanted = [note for packets in self.files for note in packets.notes], given.get("swath")
        parts = [part for part, (runs, _) in self.runs.items() if runs or wanted] or list(self.runs)
        notes += [f"left out {part}, which has no whole burst" for part in self.runs if part not in parts]
        part = chosen_parts(parts, wanted)[0]
        number, (runs, run_notes) = self.parts[part][0], self.runs[part]
        names = [_polarisation(packets) for packets in self.files]
        own = {name: swaths[number] for name, swaths in zip(names, self.swaths, strict=True) if number in swaths}
        if len(own) < len(names):
            notes.append(f"left out a polarisation that has no echoes of {part}, or repeats another")
        first, timing = self.swaths[0][number], self.swaths[0][number].timing
        own = {name: own[name] for name in chosen_channels(list(own), given)}
        satellite = self._satellite(notes)
        delay = self._internal_delay(satellite, notes) + sentinel1.SWST_BIASES[satellite]

        repairs, is_tops = list[str](), bool(SWATHS[number].packets)
        notes += run_notes
        channels = [_Channel.of(name, swath, self, delay, given, notes) for name, swath in own.items()]
        laid = [(run, [channel.pulses(run, repairs) for channel in channels]) for run in runs]
        if len(whole := [(run, pulses) for run, pulses in laid if all(each.usable.any() for each in pulses)]) < len(
            laid
        ):
            notes.append(f"left out {len(laid) - len(whole)} burst(s) that one polarisation lacks")
        if not whole:
            what = "whole burst" if is_tops else "sound echo"
            raise InputError(
                f"it holds no {what} of {part}; check that it is whole, or choose a polarisation with --set channels="
            )

        settings = _radar_settings(timing) | {"channels": list(own), "look_side": "right"}
        mission, epoch = f"Sentinel-1{satellite}", sentinel1.utc_of(self.epoch)
        if is_tops:
            recording = _burst_recording(mission, [pulses for _, pulses in whole], settings, repairs)
            settings = recording.settings
            settings["start_time"] = epoch + timedelta(seconds=settings["start_time"])
        else:
            recording = Recording.of(mission, whole[0][1], epoch, settings, POINTING, repairs, TimeStamp.PULSE)
        notes += repairs[:MOST_NOTES] + [f"made {len(repairs) - MOST_NOTES} more such repairs"] * (
            len(repairs) > MOST_NOTES
        )

        scale = complex(timing.pulse_phasor * 10 ** (commonest(first.packets["rx_gain"][first.chosen]) / 40))
        acquisition = replace(recording.acquisition, swath=self._swath(number, delay), scale=scale)
        files = list[Path]()
        if (calibration := given.get("aux_cal")) is not None:
            patterns, file = read_patterns(Path(calibration), satellite, epoch, SWATHS[number].name, list(own), notes)
            acquisition, files = replace(acquisition, patterns=patterns), [file]
        vectors = on_board_vectors(self.files[0], self.epoch)

        def orbit(orbit_notes: list[str]) -> StateVectors:
            assert vectors is not None
            orbit_notes.append(
                "took the orbit from the packets, good to a few metres; for interferometry, give --orbit"
            )
            return vectors

        return replace(
            recording,
            notes=notes,
            acquisition=acquisition,
            orbit=orbit if vectors else None,
            velocity=NOMINAL_VELOCITY,
            needs_orbit=True,
            parts=parts if is_tops or self.mode == "WV" else [],
            files=files,
            shared=self,
        )

    def _satellite(self, notes: list[str]) -> str:
        """The packets do not name their satellite."""
        if found := re.search(r"(?i)^s1([a-d])-|^\S* s1([a-d])_|number>([a-d])<", self.label):
            return "".join(filter(None, found.groups())).upper()
        notes.append("neither its name nor a manifest says which satellite took it; took the delays of Sentinel-1A")
        return "A"

    def _internal_delay(self, satellite: str, notes: list[str]) -> float:
        """Measure the delay within the instrument, from the pulses that are fed straight back to the receiver."""
        packets, usual = self.files[0], sentinel1.INTERNAL_DELAYS[satellite]
        pulses = np.flatnonzero((packets["signal_type"] == TX_CAL) & (packets["is_cal"] == 1) & packets.is_sound)
        chosen = (
            pulses[np.unique(np.linspace(0, pulses.size - 1, CALIBRATION_PACKETS).astype(int))] if pulses.size else ()
        )
        lags = [
            lag for index in chosen if abs((lag := calibration_lag(packets, int(index))) - usual) < MOST_DELAY_ERROR
        ]
        if lags:
            notes.append(
                Remark(f"measured an internal delay of {1e9 * np.median(lags):.1f} ns from its calibration pulses")
            )
        else:
            notes.append(f"took the usual internal delay of {1e9 * usual:.0f} ns, which is good to about 2 m in range")
        return float(np.median(lags)) if lags else usual

    def _swath(self, number: int, delay: float) -> Swath:
        design, swaths = SWATHS[number], self.swaths[0]
        # ESA dates all sub-swaths by the middle of the middle one.
        group = list(sentinel1.swaths_of(self.mode))
        middle = swaths.get(group[len(group) // 2] if design.packets else number, swaths[number])
        swst, quads = (commonest(middle.packets[name][middle.chosen]) for name in ("swst", "quads"))
        half = quads / middle.timing.sampling_rate - middle.timing.pulse_duration / 2
        numbers = re.search(r"(?i)\dt\d{6}[-_](\d{6})[-_]([0-9a-f]{6})", self.label)
        swath = design.swath(middle.timing.window_start(swst) - delay + half)
        swath = replace(swath, configuration=commonest(middle.packets["configuration"]))
        if track := re.search(r"relativeOrbitNumber[^>]*>(\d{1,3})<", self.label):
            swath = replace(swath, track=int(track[1]))
        return replace(swath, orbit_number=int(numbers[1]), data_take=int(numbers[2], 16)) if numbers else swath


@dataclass(frozen=True, eq=False)
class _Channel:
    """One polarisation of a swath, with the mended time and window of each packet."""

    name: str
    prefix: str  # for its notes
    swath: SwathPackets
    times: Floats
    window_starts: Floats  # samples after the pulse
    decoder: PacketDecoder

    @classmethod
    def of(cls, name: str, swath: SwathPackets, take: Take, delay: float, given: Given, notes: list[str]) -> "_Channel":
        packets, chosen, timing, own = swath.packets, swath.chosen, swath.timing, list(swath.notes)
        groups = timeline.split_at_pauses(swath, take.mode, take.epoch)
        times = np.concatenate([timeline.interval_times(swath, group, take.epoch, own) for group in groups])
        swst, quads = (
            np.asarray(mend_setting(packets[field][chosen], words, own))
            for field, words in (("swst", "window start"), ("quads", "line length"))
        )
        starts = (timing.window_start(0) + swst / sentinel1.CLOCK - delay + timing.early) * timing.sampling_rate
        if isinstance(bias := parse_bias(given.get("bias")), complex):
            pass
        elif (
            sound := np.flatnonzero(packets.is_sound[chosen] & (quads == commonest(quads)))
        ).size >= FEWEST_FOR_BIAS and quads.any():
            lines = packets.decoded(chosen[sound[:: max(sound.size // BIAS_PACKETS, 1)]], commonest(quads))
            bias = complex(lines.sum(dtype=complex) / max(lines.any(axis=1).sum() * lines.shape[1], 1))
            own.append(bias_note(bias))
        prefix = f"{name}: " * (len(take.files) > 1)
        notes += [type(note)(prefix + note) for note in own[:MOST_NOTES]]
        decoder = PacketDecoder(packets, chosen, quads, bias if isinstance(bias, complex) else 0j, Damage())
        return cls(name, prefix, swath, times, starts, decoder)

    def pulses(self, run: Run, notes: list[str]) -> Pulses:
        """Return one record for each interval of a run. Those that have no sound packet are not usable."""
        timing, decoder = self.swath.timing, self.decoder
        lines = np.rint(np.nan_to_num((self.times - run.start) * timing.prf, nan=-1)).astype(np.int64)
        inside = np.flatnonzero((lines >= 0) & (lines < run.intervals))
        sound = inside[decoder.packets.is_sound[decoder.chosen[inside]] & (decoder.quads[inside] > 0)]
        records, (filled, first) = np.full(run.intervals, -1), np.unique(lines[sound], return_index=True)
        records[filled] = sound[first]
        present, place = np.isin(np.arange(run.intervals), lines[inside]), f"from {run.start:.3f} s"
        if not present.all():
            notes.append(f"{self.prefix}filled {listed(~present, 'missing line')} of the echoes {place} with zeros")
        if (flagged := present & (records < 0)).any():
            notes.append(f"{self.prefix}zeroed {listed(flagged, 'flagged or damaged line')} of the echoes {place}")
        if sound.size > filled.size:
            notes.append(f"{self.prefix}dropped {sound.size - filled.size} duplicate packet(s)")
        return Pulses(
            self.name,
            replace(decoder, chosen=decoder.chosen[records], quads=decoder.quads[records]),
            time=run.start + (np.arange(run.intervals) - timing.rank) / timing.prf,
            prf=np.full(run.intervals, timing.prf),
            swst=self.window_starts[records],
            counts=2 * decoder.quads[records],
            usable=records >= 0,
            gain_db=np.zeros(run.intervals),
        )


def calibration_lag(packets: Packets, index: int) -> float:
    """Return the delay, in s, at which a calibration packet holds its nominal chirp, or NaN if it holds none."""
    timing = Timing(*(int(packets[name][index]) for name in timeline.FIXED_FIELDS[1:]))
    if timing.decimation not in DECIMATIONS or MODES[packets["baq_mode"][index]] < 0 or not packets["quads"][index]:
        return math.nan
    samples, rate = packets.decoded(np.array([index]), int(packets["quads"][index]))[0], timing.sampling_rate
    time = np.arange(min(math.ceil(timing.pulse_duration * rate), samples.size)) / rate
    chirp, size, fine = (
        np.exp(2j * np.pi * time * (timing.start_frequency + timing.chirp_rate * time / 2)),
        2 * samples.size,
        8,
    )
    spectrum = np.fft.fftshift(np.fft.fft(samples, size) * np.fft.fft(chirp, size).conj())
    peaks = fine * np.abs(np.fft.ifft(spectrum, fine * size))
    before, peak, after = peaks.take(peaks.argmax() + np.arange(-1, 2), mode="wrap")
    if not peak > LEAST_CORRELATION * np.linalg.norm(samples) * np.linalg.norm(chirp) or 2 * peak == before + after:
        return math.nan
    return float(peaks.argmax() + (after - before) / (4 * peak - 2 * before - 2 * after)) / (fine * rate)


def _polarisation(packets: Packets) -> str:
    return "HV"[commonest(packets["polarisation"]) // 4] + "VH"[commonest(packets["rx_channel"]) % 2]


def _radar_settings(timing: Timing) -> dict[str, Any]:
    return {
        "carrier_frequency": sentinel1.CARRIER,
        "antenna_length": sentinel1.ANTENNA_LENGTH,
        **{name: getattr(timing, name) for name in ("sampling_rate", "chirp_rate", "pulse_duration")},
    }


def _burst_recording(
    mission: str, bursts: Sequence[Sequence[Pulses]], settings: dict[str, Any], notes: list[str]
) -> Recording:
    """Join the bursts of a sub-swath. The start time that it sets counts from the take's epoch."""
    parts, table, line = [AlignedEchoes(channels, notes) for channels in bursts], [], 0
    for part in parts:
        near_range = part.first_sample * SPEED_OF_LIGHT / (2 * settings["sampling_rate"])
        time = part.first_time - parts[0].first_time
        table.append(
            Burst(0, line, part.shape[1], time=time, prf=part.prf, near_range=near_range, samples=part.shape[2])
        )
        line += part.shape[1]
    if moves := np.count_nonzero(np.diff([burst.near_range for burst in table])):
        notes.append(f"aligned {moves} move(s) of the sampling window between bursts")
    acquisition = Acquisition(mission, POINTING, stop_and_go=False, decoded=True)
    return Recording(
        JoinedEchoes(parts), settings | {"start_time": parts[0].first_time}, notes, acquisition, bursts=table
    )
