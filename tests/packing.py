"""Writes echoes in the missions' formats. Every offset and constant is from the formats' published facts, and
none is imported from the readers."""

import struct
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cache

import h5py
import numpy as np
from scenes import C, Case, orbit, orbit_position, orbit_velocity

import gpusar
from gpusar import Geometry, Radar, Target

START = datetime(2008, 5, 19, 23, 59, 59, 600000, UTC)  # the scenes cross midnight
MIDNIGHT = START.replace(hour=0, minute=0, second=0, microsecond=0)
SECOND = (START - MIDNIGHT).total_seconds()
EPOCHS = np.arange(-120.0, 121.0, 60.0)
ERS_RATE, ERS_UNIT = 18.962468e6, 4 / 18.962468e6
RADARSAT_RATE = 129.2683e6 / 4


def _case(radar, delay, doppler, shape):
    return Case(radar, Geometry(C / 2 * delay, None, doppler, orbit(), "right"), shape)


MISSIONS = {
    "ers": _case(
        Radar(5.3e9, ERS_RATE, 4.17788e11, 37.12e-6, 1 / (2822 * ERS_UNIT), 10.0),
        (9 * 2822 + 1010) * ERS_UNIT - 6.622e-6,
        230.0,
        (1500, 1100),
    ),
    "palsar": _case(Radar(C / 0.2360571, 16e6, -14e6 / 27e-6, 27e-6, 2150.538, 8.9), 2 * 867166 / C, 60.0, (1500, 800)),
    "jers": _case(
        Radar(1.275e9, 17.076e6, -4.285714e11, 35e-6, 1555.2, 11.9),
        7 / 1555.2 + 21 * 10e-6 - 26.75e-6,
        -900.0,
        (1100, 1300),
    ),
    "radarsat": _case(
        Radar(5.3e9, RADARSAT_RATE, -7.214e11, 42e-6, RADARSAT_RATE / (6 * 4285), 15.0),
        6 * (8 * 4285 + 1245) / RADARSAT_RATE - 4.04e-6,
        -6900.0,
        (1100, 1740),
    ),
    "seasat": _case(
        Radar(1.275e9, 22.765e6, 5.62130178e11, 33.8e-6, 1647.0, 10.7), (9 + 22 / 64) / 1647, 1200.0, (1100, 1200)
    ),
}
MISSIONS["jers"] = MISSIONS["jers"].with_geometry(orbit=orbit(altitude=570e3))


@cache
def simulated(name):
    """Two targets, and their echoes with a little noise."""
    case = MISSIONS[name]
    places = [(case.shape[0] / 2 - 40.3, 130.4), (case.shape[0] / 2 + 50.6, 240.7)]
    targets = [Target.seen_at(case.radar, case.geometry, *place) for place in places]
    return targets, gpusar.simulate(case.radar, case.geometry, case.shape, targets, snr_db=15).data


@dataclass
class Take:
    """Records to be written: one row of each array for each."""

    case: Case
    echoes: np.ndarray
    pulse: np.ndarray  # its number
    time: np.ndarray  # s from START
    values: dict = field(default_factory=dict)  # of telemetry, by name: one for all records, or one for each

    @classmethod
    def of(cls, name, echoes=None, **values):
        case, echoes = MISSIONS[name], simulated(name)[1] if echoes is None else echoes
        return cls(case, echoes.copy(), np.arange(len(echoes)), np.arange(len(echoes)) / case.radar.prf, values)

    def keeping(self, records):
        values = {name: np.asarray(value)[records] if np.ndim(value) else value for name, value in self.values.items()}
        return replace(
            self, echoes=self.echoes[records], pulse=self.pulse[records], time=self.time[records], values=values
        )

    def get(self, name, default):
        return np.broadcast_to(self.values.get(name, default), self.pulse.shape)

    def codes(self, bits, scale):
        pairs = np.ascontiguousarray(self.echoes, np.complex64).view(np.float32)
        return np.clip(np.floor(scale * pairs + 2 ** (bits - 1)), 0, 2**bits - 1).astype(np.uint8)


def put(records, offset, size, values):
    shifts = 8 * np.arange(size - 1, -1, -1)
    records[:, offset : offset + size] = (
        np.broadcast_to(np.asarray(values, np.int64), len(records))[:, None] >> shifts & 255
    )


def bits(fields, width, count):
    """Rows of single bits, from (first bit, width, values)."""
    rows = np.zeros((count, width), np.uint8)
    for first, size, values in fields:
        rows[:, first : first + size] = (
            np.broadcast_to(np.asarray(values, np.int64), count)[:, None] >> np.arange(size)[::-1] & 1
        )
    return rows


def text_record(number, codes, length, fields):
    record = bytearray(struct.pack(">I4BI", number, *codes, length).ljust(length))
    for offset, text in fields.items():
        record[offset : offset + len(text)] = text.encode()
    return bytes(record)


def stamp(time):
    return time.strftime("%Y%m%d%H%M%S%f")[:-3]


def leader(case, mission, summary=(), *, inertial=False, units=(1, 1), platform=()):
    radar, altitude = case.radar, np.linalg.norm(case.geometry.orbit.position[0]) - 6378137.0
    position, velocity = orbit_position(EPOCHS, altitude), orbit_velocity(EPOCHS, altitude)
    if inertial:
        angle = np.radians(47.5) + 7.292115e-5 * (EPOCHS - EPOCHS[0])
        velocity = velocity + np.cross([0, 0, 7.292115e-5], position)
        turns = np.array([[[np.cos(a), -np.sin(a), 0], [np.sin(a), np.cos(a), 0], [0, 0, 1]] for a in angle])
        position, velocity = (np.einsum("kij,kj->ki", turns, vectors) for vectors in (position, velocity))
    vectors = np.column_stack([position * units[0], velocity * units[1]])
    fields = {
        68: stamp(START + timedelta(seconds=case.shape[0] / radar.prf / 2)),
        396: mission,
        476: f"{90.0:8.3f}",
        500: f"{radar.wavelength:16.7f}",
        710: f"{radar.sampling_rate / 1e6:16.7f}",
        742: f"{radar.pulse_duration * 1e6:16.7f}",
        1110: "UNPROCESSED SIGNAL DATA",
    }
    placing = {
        140: f"{len(EPOCHS):4}2008   5  19 140{SECOND + EPOCHS[0]:22.15E}{60.0:22.15E}",
        204: "INERTIAL" if inertial else "ECR",
        268: f"{47.5:22.15f}" if inertial else "",
        386: "".join(f"{value:22.15E}".replace("E", "D") for value in vectors.ravel()),
    }
    return (
        text_record(1, (63, 192, 18, 18), 720, {})
        + text_record(2, (10, 10, 31, 20), 4096, fields | dict(summary))
        + text_record(3, (10, 30, 31, 20), 386 + 132 * len(EPOCHS), placing | dict(platform))
    )


def signal_records(take, length, *, dated=True):
    records = np.zeros((len(take.pulse), length), np.uint8)
    put(records, 0, 4, np.arange(len(records)) + 2)
    records[:, 4:8] = 50, 10, 18, 20
    put(records, 8, 4, length)
    put(records, 12, 4, np.arange(len(records)) + 1)
    if dated:
        day, millisecond = np.divmod(np.rint((SECOND + take.time) * 1000), 86_400_000)
        for offset, values in (36, 2008), (40, 140 + day), (44, take.get("millisecond", millisecond)):
            put(records, offset, 4, values)
    return records


# Counter, first sample and suffix.
ERS_LAYOUTS = {
    "ESA": (210, 412, 0),
    "CCRS": (200, 412, 416),
    "MSAR": (206, 408, 0),
    "ASF": (200, 242, 0),
    "CO": (214, 416, 0),
    "EIC": (198, 410, 2),
    "unknown": (230, 300, 0),
}


def ers_records(take, layout="ESA"):
    at, first, suffix = ERS_LAYOUTS.get(layout, layout)
    codes = take.codes(5, 6)
    records = signal_records(take, first + codes.shape[1] + suffix, dated=layout == "CCRS")
    records[:, first : first + codes.shape[1]] = codes
    put(records, at - 6, 4, take.get("ticks", 3_000_000 + np.floor((take.time + 100) * 256)))
    put(records, at - 2, 1, take.get("activity", 0b101 << 5))
    put(records, at, 4, take.get("counter", 5000 + take.pulse))
    put(records, at + 4, 2, take.get("window", 1010))
    put(records, at + 6, 2, take.get("pri", 2820))
    put(records, at + 9, 1, take.get("attenuation", 30))
    return records


def ers(folder, take, layout="ESA", summary=(), **orbit_options):
    records, suffix = ers_records(take, layout), ERS_LAYOUTS[layout][2]
    fields = {982: f"{3_000_000:16}{stamp(START - timedelta(seconds=100))}", **dict(summary)}
    (folder / "LEA_01.001").write_bytes(
        leader(take.case, "ERS-1" if layout == "CCRS" else "ERS1", fields, **orbit_options)
    )
    sizes = {280: f"{2 * take.echoes.shape[1]:8}{suffix:4}"}
    (folder / "DAT_01.001").write_bytes(text_record(1, (63, 192, 18, 18), records.shape[1], sizes) + records.tobytes())
    (folder / "VDF_DAT.001").write_bytes(
        text_record(1, (192, 192, 18, 18), 360, {}) + text_record(2, (219, 192, 18, 18), 360, {})
    )
    return folder


def palsar(folder, takes, scene="ALPSRP123490610", summary=()):
    case = next(iter(takes.values())).case
    fields = {
        388: f"{len(takes):4}",
        425: "02"[len(takes) == 4],
        550: f"{-case.radar.chirp_rate:16.7E}",
        818: f"{15.5:16.7f}",
    }
    (folder / f"LED-{scene}-H1.0__A").write_bytes(leader(case, "ALOS", fields | dict(summary)))
    for name, take in takes.items():
        codes, counts = take.codes(5, 6), take.get("count", take.echoes.shape[1])
        records = signal_records(take, 412 + codes.shape[1] + 80)
        records[:, 412 : 412 + codes.shape[1]] = codes
        prf = take.get("prf", case.radar.prf) * 1000 * (1 + (len(takes) == 4))
        values = {
            8: 492 + 2 * counts,
            24: counts,
            28: 40,
            56: np.rint(prf),
            68: 27000,
            92: 24,
            96: take.get("nought", 0),
        }
        for offset, value in (
            values | {116: take.get("range", 867166), 284: take.get("frame", 900 + take.pulse)}
        ).items():
            put(records, offset, 4, value)
        content = b"".join(record[: 492 + 2 * count].tobytes() for record, count in zip(records, counts, strict=True))
        (folder / f"IMG-{name}-{scene}-H1.0__A").write_bytes(text_record(1, (50, 192, 18, 18), 720, {}) + content)
    return folder


def jers(folder, take, *, descriptor=True):
    attenuation, offset = take.get("attenuation", 6), take.get("stc", 2)
    delay = np.arange(take.echoes.shape[1]) / 17.076 + 10 * offset[:, None]
    control = sum((delay >= start) * 1.0 for start in (50, 60, 80, 110, 150)) - sum(
        delay >= start for start in (260, 300, 330, 350, 370)
    )
    codes = replace(take, echoes=take.echoes * 10 ** (-(attenuation[:, None] + control) / 20)).codes(3, 4)
    records = signal_records(take, 412 + codes.shape[1])
    records[:, 412:] = codes
    fields = [
        (0, 1, 1),
        (1, 3, 2),
        (4, 1, take.get("calibration", 0)),
        (5, 1, 1),
        (16, 5, take.get("window", 20)),
        (21, 3, offset),
    ]
    fields += [(24, 1, 1), (26, 5, attenuation), (31, 5, 17), (69, 24, (2**24 - 300 + take.pulse) % 2**24)]
    records[:, 300:331] = bits(fields, 93, len(records)).reshape(-1, 31, 3) @ [4, 2, 1] + 0b1010_1000
    (folder / "SARL_01.DAT").write_bytes(leader(take.case, "JERS1", inertial=True, units=(1e-3, 1e-3)))
    (folder / "IMOP_01.DAT").write_bytes(text_record(1, (50, 192, 18, 18), 720, {}) * descriptor + records.tobytes())
    return folder


def radarsat(folder, take, summary=()):
    attenuation = take.get("attenuation", 4)
    codes = (replace(take, echoes=take.echoes * 10 ** (-attenuation[:, None] / 20)).codes(4, 4) + 8) % 16
    second, microsecond = np.divmod(np.rint((SECOND + take.time) * 1e6).astype(np.int64), 1_000_000)
    replica = take.pulse % 8 == 6
    fields = [
        (0, 32, 0x352EF853),
        (64, 3, take.get("status", 4)),
        (144, 16, take.get("beam", 16)),
        (176, 2, take.get("beams", 0)),
    ]
    fields += [(200, 13, 4283), (216, 12, take.get("window", 1240)), (232, 12, codes.shape[1] // 12 - 1)]
    fields += [
        (355, 17, take.get("second", second % 86400)),
        (372, 10, microsecond // 1000),
        (382, 10, microsecond % 1000),
    ]
    fields += [(393, 1, take.get("replica", replica)), (394, 6, attenuation)]
    records = signal_records(take, 242)
    records[:, 192:] = np.packbits(bits(fields, 400, len(records)), axis=1)
    put(records, 8, 4, 242 + codes.shape[1] + 2880 * replica)
    content = b"".join(
        head.tobytes() + bytes(2880 * int(has)) + line.tobytes()
        for head, has, line in zip(records, replica, codes, strict=True)
    )
    (folder / "lea_01.001").write_bytes(leader(take.case, "RSAT-1", summary, inertial=True, units=(1, 1e3)))
    (folder / "dat_01.001").write_bytes(text_record(1, (63, 192, 18, 18), 16252, {}) + content)
    return folder


def offset_video(echoes, samples):
    """Real samples at twice the rate, with the echoes on a carrier of a quarter of it."""
    spectrum = np.fft.fftshift(np.fft.fft(np.pad(echoes, ((0, 0), (0, samples - echoes.shape[1])))), axes=1)
    real = np.fft.ifft(spectrum, 2 * samples).real * 2
    return np.clip(np.floor(6 * real + 16 + np.random.default_rng(0).uniform(-0.5, 0.5, real.shape)), 0, 31).astype(
        np.uint8
    )


def seasat(folder, take, *, with_orbit=True):
    (folder / "swath.dat").write_bytes(offset_video(take.echoes, 6840).tobytes())
    day, millisecond = np.divmod(np.rint((SECOND + take.time) * 1000) - 2500, 86_400_000)
    table = np.zeros((len(take.pulse), 20), np.int64)
    for column, values in {
        1: take.pulse,
        3: 10,
        4: 8,
        5: 185 + day,
        6: millisecond,
        7: 2500,
        9: 5,
        11: 4,
        12: take.get("delay", 22),
    }.items():
        table[:, column - 1] = values
    np.savetxt(folder / "swath.hdr", table, "%d")
    if with_orbit:
        led(folder / "swath.LED", 1978, 185)
    return folder


def led(path, year=2008, day=140):
    rows = [
        (year, day + (SECOND + time) // 86400, (SECOND + time) % 86400, *orbit_position(time), *orbit_velocity(time))
        for time in EPOCHS
    ]
    np.savetxt(
        path, rows, "%d %d %.3f" + " %.6f" * 6, header=f"{len(rows)} {year} {day} {rows[0][2]:.3f} 60.000", comments=""
    )


def gmtsar(folder, take, **changes):
    """Of ERS."""
    radar, records = take.case.radar, ers_records(take)
    (folder / "scene.raw").write_bytes(bytes(records.shape[1]) + records.tobytes())
    led(folder / "scene.LED")
    settings = {
        "input_file": "/elsewhere/scene.raw",
        "led_file": "scene.LED",
        "SC_identity": 1,
        "lookdir": "R",
        "Flip_iq": "n",
        "bytes_per_line": records.shape[1],
        "good_bytes_per_line": records.shape[1],
        "first_sample": 206,
        "num_lines": 7,
        "I_mean": 15.5,
        "Q_mean": 15.5,
        "PRF": radar.prf,
        "rng_samp_rate": radar.sampling_rate,
        "SC_vel": 7100.0,
        "chirp_slope": radar.chirp_rate,
        "pulse_dur": radar.pulse_duration,
        "radar_wavelength": radar.wavelength,
        "near_range": take.case.geometry.near_range,
        "fd1": 0.0,
        "fdd1": 0.0,
        "num_rng_bins": 6144,
        "clock_start": f"{140 + SECOND / 86400:.12f}",
        "SC_clock_start": f"{2008140 + SECOND / 86400:.7f}",
    } | changes
    (folder / "scene.PRM").write_text(
        "PRF\t= 1.0\n" + "".join(f"{key}\t\t= {value} \n" for key, value in settings.items() if value is not None)
    )
    return folder


def roi_pac(folder, take, **changes):
    radar, real = take.case.radar, changes.get("PLATFORM") == "SEASAT"
    codes = offset_video(take.echoes, take.echoes.shape[1]) if real else take.codes(5, 6)
    (folder / "080519.raw").write_bytes(np.pad(codes, ((0, 0), (266, 0))).tobytes())
    settings = {
        "WIDTH": 266 + codes.shape[1],
        "FILE_LENGTH": len(codes),
        "XMIN": 267,
        "XMAX": 265 + codes.shape[1],
        "RANGE_BIAS": 40.0,
        "I_BIAS": 15.5,
        "Q_BIAS": 15.5,
        "PRF": radar.prf,
        "RANGE_SAMPLING_FREQUENCY": radar.sampling_rate,
        "WAVELENGTH": radar.wavelength,
        "STARTING_RANGE": take.case.geometry.near_range + 40,
        "ONE_WAY_DELAY": "",
        "PULSE_LENGTH": radar.pulse_duration,
        "CHIRP_SLOPE": radar.chirp_rate,
        "ANTENNA_SIDE": -1.0,
        "PLATFORM": "ERS2",
        "FIRST_LINE_YEAR": 2008,
        "FIRST_LINE_MONTH_OF_YEAR": 5,
        "FIRST_LINE_DAY_OF_MONTH": 19,
        "FIRST_LINE_UTC": SECOND,
        "DOPPLER_RANGE0": take.case.geometry.doppler_centroid / radar.prf,
        "ANTENNA_LENGTH": radar.antenna_length,
        "VELOCITY": np.linalg.norm(orbit_velocity(0.0)),
        "HEIGHT": 790.7e3,
        "EARTH_RADIUS": 6367.4e3,
    } | changes
    (folder / "080519.raw.rsc").write_text("".join(f"{key:40} {value}\n" for key, value in settings.items()))
    vectors = np.column_stack([(SECOND + EPOCHS) % 86400, orbit_position(EPOCHS), orbit_velocity(EPOCHS)])
    np.savetxt(folder / "hdr_data_points_080519.rsc", vectors, "%.6f")
    return folder


def nisar(folder, take, *, stored="codes", old=False, valid=None, packing=None):
    radar, (lines, samples) = take.case.radar, take.echoes.shape
    with h5py.File(folder / "l0b.h5", "w") as file:
        file["science/LSAR/identification/lookDirection"], file["science/LSAR/identification/missionId"] = (
            "RIGHT",
            "ALOS",
        )
        band = file.create_group("science/LSAR/RRSD/swaths/frequencyA")
        sender, home = band.create_group("txH"), band if old else None
        for name, value in {
            "centerFrequency": radar.carrier_frequency,
            "chirpDuration": radar.pulse_duration,
            "chirpSlope": radar.chirp_rate,
            "slantRangeSpacing": radar.range_spacing,
            "slantRange": take.case.geometry.near_range + radar.range_spacing * np.arange(samples),
        }.items():
            (home or sender)[name] = value
        sender.create_dataset("UTCTime" if old else "UTCtime", data=SECOND + take.time).attrs["units"] = (
            "seconds since 2008-05-19 00:00:00"
        )
        sender["rangeLineIndex"], sender["calType"] = take.pulse + 1, take.get("calType", 0)
        for number, interval in enumerate([(0, 99999)] if valid is None else valid, 1):
            sender[f"validSamplesSubSwath{number}"] = np.broadcast_to(interval, (lines, 2))
        if stored == "codes":
            sender["rxH/BFPQLUT"] = np.where(np.arange(65536) < 256, 127.5 - np.arange(65536), 0).astype("f4") / 40
            values = (255 - take.codes(8, 40)).astype("u2").view([("r", "u2"), ("i", "u2")])
        else:
            values = (
                take.echoes
                if stored == "complex"
                else take.echoes.view("f4").astype("f2").view([("r", "f2"), ("i", "f2")])
            )
        filters = {"codes": {"compression": 1, "shuffle": True}, "half": {"fletcher32": True}, "complex": {}}
        sender.create_dataset(
            "rxH/HH",
            data=values,
            chunks=(min(lines, 63), 138),
            **(filters[stored] if packing is None else packing),
        )
        track = file.create_group(f"science/LSAR/RRSD/{'telemetry' if old else 'lowRateTelemetry'}/orbit")
        track.create_dataset("time", data=SECOND - 3600 + EPOCHS).attrs["units"] = (
            "seconds since 2008-05-19T01:00:00.000000000"
        )
        track["position"], track["velocity"] = orbit_position(EPOCHS), orbit_velocity(EPOCHS)
    return folder


WRITERS = {
    "ers": ("ers", ers),
    "palsar": ("palsar", lambda folder, take: palsar(folder, {"HH": take})),
    "jers": ("jers", jers),
    "radarsat": ("radarsat", radarsat),
    "seasat": ("seasat", seasat),
    "gmtsar": ("ers", gmtsar),
    "roi_pac": ("ers", roi_pac),
    "nisar": ("palsar", nisar),
}
