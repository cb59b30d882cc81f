"""RADARSAT-1, in its single-beam modes."""

import math
from collections.abc import Sequence
from datetime import datetime
from functools import partial

import numpy as np

from gpusar.formats.members import Member
from gpusar.missions.ceos import SignalRecords, bit_field, day_clock
from gpusar.missions.codes import BYTES, ByteRecords
from gpusar.missions.leader import Leader
from gpusar.missions.product import SCANSAR, Given, Recording, needed
from gpusar.missions.state_vectors import DAY, second_of_day
from gpusar.model.acquisition import Pointing
from gpusar.model.arrays import Floats, Integers
from gpusar.model.errors import InputError
from gpusar.model.radar import SPEED_OF_LIGHT
from gpusar.repair.alignment import Pulses
from gpusar.repair.telemetry import commonest, listed, odd_ones_out, steady, steady_gain
from gpusar.repair.timing import Clock, pulse_times

CARRIER, PULSE, ANTENNA_LENGTH, OSCILLATOR = 5.3e9, 42e-6, 15.0, 129.2683e6
CHIRP_RATES = -7.214e11, -4.1619e11, -2.7931e11
AUXILIARY, FIRST_SAMPLE, COUNT_SAMPLES, DELAY, REPLICA = 192, 242, 6, 4.04e-6, 44.559e-6
# Pulses in flight, for beams 1 to 20: standard, wide, extended, fine.
RANKS = (7, 7, 8, 8, 8, 9, 9, 7, 8, 9, 8, 10, 10, 11, 11, 8, 8, 8, 9, 9)
FINE_3, FINE_3_RANGE = 18, 1.03e6  # the sources give it 8 or 9, so take what puts it between its neighbours
POINTING = Pointing(False, spread=700.0)
VALUES = np.where(BYTES % 16 < 8, BYTES % 16 + 0.5, BYTES % 16 - 15.5)


def read(leader: Leader, data: Sequence[Member], given: Given) -> Recording:
    notes: list[str] = []
    records = SignalRecords.of(data[0], notes)
    bits = partial(bit_field, records.prefixes[:, AUXILIARY:FIRST_SAMPLE])
    if commonest(bits(176, 2)):
        raise InputError(SCANSAR.format("RADARSAT-1 data"))
    intervals = bits(200, 13)
    codes = steady(intervals, "PRF", notes, valid := intervals > 500)
    if codes is None or (sampling := commonest(bits(178, 2))) >= len(CHIRP_RATES):
        raise InputError("its records hold no PRF and sampling rate; check that it is RADARSAT-1 raw data")
    rate = OSCILLATOR / (4 + 3 * sampling)
    prf = rate / (COUNT_SAMPLES * (codes + 2))
    window = COUNT_SAMPLES * (np.asarray(steady(bits(216, 12), "window start", notes, valid)) + 5) - DELAY * rate
    start = window + _rank(commonest(bits(155, 5)), window[0] / rate, prf[0], leader, given, notes) * rate / prf
    wavelength = leader.value("wavelength", 500, 1.0, SPEED_OF_LIGHT / CARRIER, notes, 2e-4)
    radar = {
        "carrier_frequency": SPEED_OF_LIGHT / wavelength,
        "sampling_rate": rate,
        "chirp_rate": CHIRP_RATES[sampling],
        "pulse_duration": leader.value("pulse length", 742, 1e-6, PULSE, notes, 1e-3, room=10),
        "antenna_length": ANTENNA_LENGTH,
    }

    stated = COUNT_SAMPLES * (np.asarray(steady(bits(232, 12), "window length", notes, valid)) + 1)
    room = (records.lengths - FIRST_SAMPLE) // 2
    replica = _replica_samples(bits(393, 1), room, math.floor(REPLICA * rate), notes)
    offsets = records.offsets + FIRST_SAMPLE + 2 * replica
    samples = ByteRecords.of(data[0], offsets, np.minimum(stated, room - replica), VALUES, 0j, bits=4)
    attenuation = bits(394, 6)
    gain_db = steady_gain(np.where(attenuation > 31, attenuation - 24, attenuation), notes, valid)
    usable = samples.usable(odd_ones_out(bits(64, 3) == 0b100), gain_db, notes)

    seconds = np.where(valid, bits(355, 17) + bits(372, 10) / 1e3 + bits(382, 10) / 1e6, np.nan)
    dated = day_clock(records.field(36), records.field(40), seconds) or _dated_by(leader, seconds, notes)
    time = pulse_times(prf, None, Clock(dated[1] if dated else seconds, 1e-6), notes)
    pulses = Pulses("HH", samples.balanced(usable, given, notes), time, prf, start, samples.counts, usable, gain_db)
    return Recording.of("RADARSAT-1", [pulses], dated and dated[0], radar, POINTING, notes)


def _rank(beam: int, window: float, prf: float, leader: Leader, given: Given, notes: list[str]) -> int:
    if 1 <= beam <= len(RANKS) and beam != FINE_3:
        return RANKS[beam - 1]
    gate = (leader.summary.number(726) or 0.0) * 1e-6
    if not 4e-3 < gate < 1.2e-2:
        gate = 2 * needed("near_range", FINE_3_RANGE if beam == FINE_3 else None, given) / SPEED_OF_LIGHT
    rank = round((gate - window) * prf)
    notes.append(f"took beam {beam} to have {rank} pulses in flight; one more or less would move it by 115 km")
    return rank


def _replica_samples(flags: Integers, room: Integers, length: int, notes: list[str]) -> Integers:
    """Before each echo. A flag is overruled if the record's length, beside its neighbours', says otherwise."""
    echo = room - flags * length
    usual = np.asarray(steady(echo, "", []))
    if (wrong := np.abs(echo - usual) == length).any():
        notes.append(f"mended bit errors in the replica flag of {listed(wrong, 'record')}")
    return np.where(wrong, np.clip(room - usual, 0, length), flags * length)


def _dated_by(leader: Leader, seconds: Floats, notes: list[str]) -> tuple[datetime, Floats] | None:
    if (centre := leader.summary.time(68)) is None:
        return None
    notes.append("the records have no date; took the leader's")
    return centre, (seconds - second_of_day(centre) + DAY / 2) % DAY - DAY / 2
