"""Describes the channels of a CPHD as phase history, and allows for what its vendors are known to do."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpusar.backends.fourier import fast_length, transform
from gpusar.backends.line_steps import Correct, MixLines
from gpusar.backends.plan import Phase, RowPolynomials
from gpusar.backends.protocol import Backend
from gpusar.core.antennas import Antennas
from gpusar.core.arrays import Complexes, Floats
from gpusar.core.echoes import MOST_CHANNELS, MOST_SAMPLES
from gpusar.core.ground import LocalFrame
from gpusar.core.phase_history import PhaseHistory, Vectors
from gpusar.core.radar import RADAR_BOUNDS, SPEED_OF_LIGHT
from gpusar.core.troposphere import slant_delay
from gpusar.files.members import Member
from gpusar.io.readers.base import Given, MissionProduct, chosen_channels
from gpusar.io.readers.cphd.container import CphdFile, SignalArray
from gpusar.io.readers.cphd.scene import area_of, dwell_of, ground_of
from gpusar.io.scene.settings import CPHD_KEYS, parse_time, refuse_other_keys
from gpusar.runtime.errors import InputError, within

Pvps = dict[str, np.ndarray]
_REQUIRED = (
    "TxTime",
    "TxPos",
    "TxVel",
    "RcvTime",
    "RcvPos",
    "RcvVel",
    "SRPPos",
    "FX1",
    "FX2",
    "TOA1",
    "TOA2",
    "SC0",
    "SCSS",
)
_OPTIONAL = {"AmpSF": 1.0, "aFDOP": 0.0, "aFRR1": 0.0, "TDTropoSRP": 0.0}
_VENDORS = "capella", "umbra", "iceye"
TOA_PADDING = 1.1  # It keeps the two ends of a vector of delays from mixing.


def find(members: Sequence[Member]) -> Iterator[MissionProduct]:
    for member in members:
        if member.start.startswith(b"CPHD/"):
            yield MissionProduct(member.path.stem, [member], partial(_read, member))


def _read(member: Member, given: Given) -> PhaseHistory:
    refuse_other_keys(given, (*CPHD_KEYS, "terrain_height", "dem", "geoid", "channels"), "a CPHD")
    file, notes = CphdFile(member), list[str]()
    collector = file.text("CollectionID/CollectorName") or ""
    vendor = next((name for name in _VENDORS if name in collector.lower()), "")
    ground, sign, names = ground_of(file, given), _sign(file, vendor, given, notes), _channel_names(file)
    assert ground.frame is not None
    area, chosen = area_of(file, ground.frame, notes), chosen_channels(list(names), given)
    if len(chosen) > MOST_CHANNELS:
        raise InputError(f"it has {len(chosen)} channels, past the limit of {MOST_CHANNELS}; choose some with channels")
    parts = []
    for identifier in (names[name] for name in chosen):
        pvps = _sound(file.pvps(identifier), notes)
        vectors = _vectors(file, file.signal(identifier), pvps, sign, ground.frame, given, notes)
        vectors = _without_troposphere(vectors, pvps, ground.frame, vendor, given, notes)
        assert vectors.time is not None
        parameters = file.by_identifier("Channel/Parameters", identifier)
        if parameters is not None and (dwell := dwell_of(file, parameters, vectors.time, area)):
            vectors = replace(vectors, antennas=vectors.antennas.with_beam(vectors.time, 0.0), dwell=dwell)
        parts.append([vectors])
    facts = {
        "mission": collector or None,
        "mode": file.text("CollectionID/RadarMode/ModeType"),
        "format": f"CPHD {file.version}",
    }
    return PhaseHistory(
        parts=parts,
        ground=ground,
        channels=tuple(chosen),
        start_time=parse_time(file.text("Global/Timeline/CollectionStart")),
        notes=tuple(dict.fromkeys(notes)),
        area=area,
        facts=facts,
    )


def _channel_names(file: CphdFile) -> dict[str, str]:
    """Name the channels by their polarisations if those tell them apart. Return the identifier for each name."""
    owners = [file.by_identifier("Channel/Parameters", identifier) for identifier in file.channels]
    pairs = [
        "".join(file.text(f"Polarization/{end}", owner) or "?" for end in ("TxPol", "RcvPol"))
        if owner is not None
        else "?"
        for owner in owners
    ]
    is_telling = len(set(pairs)) == len(pairs) and all(set(pair) <= set("HV") for pair in pairs)
    names = pairs if is_telling else [str(identifier).strip().upper() for identifier in file.channels]
    return dict(
        zip(names if len(set(names)) == len(names) else map(str, range(len(names))), file.channels, strict=True)
    )


def _sign(file: CphdFile, vendor: str, given: Given, notes: list[str]) -> int:
    stated = given["sign"] if "sign" in given else file.numbers("Global", "SGN")[0]
    if stated not in (-1, 1):
        raise InputError(f"the sign of its phase is {stated!r}; give sign = -1 or 1")
    if vendor == "capella" and stated == 1 and "sign" not in given:
        notes.append("Capella states SGN = +1 for samples that follow −1, so took −1; --set sign=1 follows the file")
        return -1
    return int(stated)


def _sound(pvps: Pvps, notes: list[str]) -> Pvps:
    """Fill in the optional PVPs. A vector that is marked as abnormal, or whose PVPs are unusable, gets a gain of zero."""
    if missing := [name for name in _REQUIRED if name not in pvps]:
        raise InputError(f"its vectors lack the parameters {', '.join(missing)}; download it again")
    count = len(pvps["SC0"])
    own = {name: pvps[name] for name in _REQUIRED} | {
        name: pvps.get(name, np.full(count, usual)) for name, usual in _OPTIONAL.items()
    }
    is_usable = (
        (np.abs(np.column_stack(list(own.values()))) < 1e30).all(axis=1) & (own["SCSS"] > 0) & (own["FX2"] > own["FX1"])
    )
    is_usable &= (
        np.abs(np.linalg.norm([own[name] for name in ("TxPos", "RcvPos", "SRPPos")], axis=-1) - 1e9) < 1e9 - 1e6
    ).all(axis=0)
    if not is_usable.any():
        raise InputError("none of its vectors has usable parameters; download it again")
    is_normal = is_usable & (pvps.get("SIGNAL", is_usable) != 0)
    if not is_normal.any():
        notes.append("all of its vectors are marked as abnormal; used them anyway")
        is_normal = is_usable
    if left_out := count - np.count_nonzero(is_normal):
        notes.append(
            f"left out {left_out} of {count} vectors, which are marked as abnormal or have no usable parameters"
        )
    index, kept = np.arange(count), np.flatnonzero(is_normal)
    for name, values in own.items() if left_out else ():
        own[name] = np.apply_along_axis(lambda column: np.interp(index, kept, column[kept]), 0, values)
    return own | {"AmpSF": own["AmpSF"] * is_normal}


def _vectors(
    file: CphdFile, signal: SignalArray, pvps: Pvps, sign: int, frame: LocalFrame, given: Given, notes: list[str]
) -> Vectors:
    transmit, receive, srp = (frame.to_local(pvps[name]) for name in ("TxPos", "RcvPos", "SRPPos"))
    out, back = (np.linalg.norm(antenna - srp, axis=1) for antenna in (transmit, receive))
    velocity, with_doppler = (pvps["TxVel"] + pvps["RcvVel"]) / 2 @ frame.axes.T, given.get("doppler_terms", True)
    coupling = with_doppler * SPEED_OF_LIGHT / 2 * float(np.median(pvps["aFRR1"]))
    direction = ((srp - transmit) / out[:, None] + (srp - receive) / back[:, None]) / 2
    stretch = 1 + with_doppler * pvps["aFDOP"]
    if not (np.abs(stretch - 1).max() < 1e-3 and abs(coupling) < 1e3):
        raise InputError("its aFDOP or aFRR1 is absurd; leave those terms out with --set doppler_terms=false")
    for frequency in pvps["FX1"].min(), pvps["FX2"].max():
        within("a frequency of its band", frequency, *RADAR_BOUNDS["carrier_frequency"][:3])

    def read(backend: Backend, pulses: slice) -> Complexes:
        samples, gain = signal.read(backend, pulses), pvps["AmpSF"][pulses]
        if (blank := np.flatnonzero(gain == 0)).size:  # These may hold NaN, which a gain of zero would keep.
            backend.apply(MixLines.of(samples, blank, blank, 0, signal.samples, weights=np.zeros((1, 1))), samples)
        backend.apply(Correct(q_gain=-float(sign), line_gain=gain), samples)
        return samples

    vectors = Vectors(
        read=read,
        samples=signal.samples,
        antennas=Antennas.of(transmit, receive, velocity, (out + back) / 2, coupling=coupling),
        first_frequency=pvps["SC0"],
        step=pvps["SCSS"],
        span=(SPEED_OF_LIGHT / 2 * float(pvps["TOA1"].min()), SPEED_OF_LIGHT / 2 * float(pvps["TOA2"].max())),
        time=pvps["TxTime"] + (pvps["RcvTime"] - pvps["TxTime"]) * out / (out + back),
        band=np.column_stack([pvps["FX1"], pvps["FX2"]]) * stretch[:, None],
        reference_rate=-(direction * velocity).sum(axis=1),
    )
    if (domain := file.text("Global/DomainType")) == "TOA":
        vectors = _from_delays(vectors, pvps)
    elif domain != "FX":
        raise InputError(f"its domain is {domain}, and neither FX nor TOA; download it again")
    elif (folds := float(((pvps["TOA2"] - pvps["TOA1"]) * pvps["SCSS"]).max())) > 1.001:
        notes.append(
            f"it claims {folds:.1f} times the ranges that its frequency step can tell apart, so targets may repeat"
        )
    first, step = vectors.first_frequency, vectors.step
    is_within = (pvps["FX1"] < first + vectors.samples * step) & (pvps["FX2"] > first)
    if not (is_within.all() and step.max() < 2 * step.min() and np.ptp(first) < 4 * vectors.samples * step.max()):
        raise InputError("its vectors' frequencies (SC0, SCSS, FX1 and FX2) do not fit together; download it again")
    return replace(vectors, first_frequency=first * stretch, step=step * stretch)


def _from_delays(delays: Vectors, pvps: Pvps) -> Vectors:
    """Transform vectors of the TOA domain, which are compressed pulses at baseband, to frequency."""
    first, interval = pvps["SC0"], pvps["SCSS"]
    ends = float(first.min()), float((first + delays.samples * interval).max())
    if not (needed := (ends[1] - ends[0]) / interval.min()) < 4 * MOST_SAMPLES:
        raise InputError("its vectors' delays (SC0 and SCSS) do not fit together; download it again")
    length = fast_length(math.ceil(TOA_PADDING * needed))
    step, index = 1 / (length * interval), np.arange(length) - length / 2

    def read(backend: Backend, pulses: slice) -> Complexes:
        spectra = backend.xp.roll(transform("fft", delays.read(backend, pulses), length, axis=1), length // 2, axis=1)
        backend.apply(Phase(RowPolynomials(np.outer(-first[pulses] * step[pulses], [0, 1]), index)), spectra)
        return spectra

    lowest, span = (pvps["FX1"] + pvps["FX2"]) / 2 - length / 2 * step, [SPEED_OF_LIGHT / 2 * end for end in ends]
    return replace(
        delays, read=read, samples=length, first_frequency=lowest, step=step, span=(span[0], span[1]), repeats=False
    )


def _without_troposphere(
    vectors: Vectors, pvps: Pvps, frame: LocalFrame, vendor: str, given: Given, notes: list[str]
) -> Vectors:
    """By the standard the delay to the reference point is removed already. Some vendors leave it in."""
    delay: Floats = SPEED_OF_LIGHT / 2 * pvps["TDTropoSRP"]
    if is_modelled := not delay.any():
        antenna = vectors.antennas.midpoints
        delay = slant_delay(
            frame.place[2], frame.to_geodetic(antenna)[2], antenna[:, 2] / np.linalg.norm(antenna, axis=1)
        )
    size = f"{np.median(delay):.1f} m" + " in a standard atmosphere" * is_modelled
    if not given.get("remove_troposphere", vendor == "capella" and not is_modelled):
        if vendor and "remove_troposphere" not in given:
            notes.append(
                f"this vendor may leave the troposphere's delay in, {size}; --set remove_troposphere=true removes it"
            )
        return vectors
    if not np.abs(delay).max() < 1e3:
        raise InputError("its TDTropoSRP is absurd; leave the delay in with --set remove_troposphere=false")
    notes.append(f"removed the troposphere's delay, {size}; --set remove_troposphere=false leaves it in")
    antennas = vectors.antennas
    nearer = Antennas.of(
        antennas.transmit, antennas.receive, antennas.velocity, antennas.reference - delay, coupling=antennas.coupling
    )
    return replace(vectors, antennas=nearer)
