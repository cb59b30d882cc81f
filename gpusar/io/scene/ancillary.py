"""Reads the small tables beside a scene: state vectors, line gains and times, antenna patterns and pulse replicas."""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from gpusar.core.arrays import Complexes, Floats
from gpusar.core.orbit import Orbit
from gpusar.core.radar import MOST_REPLICA_SAMPLES
from gpusar.files.arrays import array_format
from gpusar.files.cells import listed
from gpusar.files.headings import is_unit, unit_size
from gpusar.files.inputs import read_text, reading
from gpusar.files.numerals import counts_up
from gpusar.files.spreadsheet import MOST_BYTES, Sheet, parse_sheet, plain_column, read_sheet
from gpusar.files.timestamps import is_timestamp, parse_timestamps
from gpusar.runtime.errors import InputError, naming_file

ORBIT_KIND = "a table of state vectors"
ORBIT_COLUMNS = {"time": "s", "x": "m", "y": "m", "z": "m", "vx": "m/s", "vy": "m/s", "vz": "m/s"}
TARGET_COLUMNS = {"azimuth_time": "s", "slant_range": "m", "amplitude": "", "phase_deg": "deg"}
REPLICA_COLUMNS = {"i": "", "q": ""}
_IQ_COLUMN_NAMES = (
    ("i", "re", "real", "real part", "in phase"),
    ("q", "im", "imag", "imaginary", "imaginary part", "quadrature"),
)
TIME_NAMES = ["time", "utc", "utc time", "time utc", "date time", "date time utc", "utc date time", "timestamp"]
TIME_NAMES += ["epoch", "epoch utc", "time of day", "azimuth time", "t"]
_DATE_NAMES = "date", "utc date", "date utc"
_CALENDAR_NAMES = ("year",), ("month",), ("day",), ("hour",), ("minute", "min"), ("second", "seconds", "sec")
_VECTOR_ALIASES = {
    prefix + axis: [form.format(word, axis) for word in words for form in ("{0} {1}", "{1} {0}")]
    for prefix, words in (("", ("pos", "position", "ecef", "p", "r")), ("v", ("vel", "velocity", "dot", "ecef v")))
    for axis in "xyz"
}
_PATTERN_ALIASES = {
    "look_deg": ("look", "look angle", "off-nadir angle"),
    "gain_db": ("gain", "two-way gain", "antenna gain"),
}
DAY = 86400.0


class OrbitTable(NamedTuple):
    """The times of `orbit` count from the first line, unless they are UTC: then from `epoch`, or from some midnight."""

    orbit: Orbit
    is_utc: bool
    epoch: datetime | None


def read_orbit(path: Path, notes: list[str]) -> Orbit:
    """Read an orbit for a simulation, which has no start time."""
    table = parse_orbit(read_text(path, ORBIT_KIND, MOST_BYTES), path, notes)
    if table.is_utc:
        raise InputError("its times are UTC, but a simulation has no date; give seconds from the first line", path)
    return table.orbit


def parse_orbit(text: str, path: Path, notes: list[str]) -> OrbitTable:
    sheet = parse_sheet(text, path, ORBIT_KIND, notes)
    with naming_file(path):
        if not sheet.header:
            sheet = _with_orbit_header(sheet)
        stamps = timestamps_of(sheet)
        units = {name: unit for name, unit in ORBIT_COLUMNS.items() if not stamps or name != "time"}
        aliases = _VECTOR_ALIASES | {"time": [*TIME_NAMES, "seconds", "seconds of day"]}
        found = [sheet.require([name, *aliases[name]], list(ORBIT_COLUMNS)) for name in units]
        rows, epoch = sheet.converted(found, list(units.values())), None
        if stamps:
            epoch, seconds = parse_timestamps(*stamps)
            rows = np.column_stack([seconds if epoch else np.unwrap(seconds, period=DAY), rows])
        ordered, kept = np.unique(rows, axis=0, return_index=True)
        if not np.array_equal(ordered, rows):
            repeated = np.delete([row.line for row in sheet.rows], kept).tolist()
            dropped = f", dropping {len(repeated)} repeated on {listed(repeated)}" if repeated else ""
            notes.append(f"sorted the state vectors of {path.name} by time{dropped}")
        return OrbitTable(Orbit(ordered[:, 0], ordered[:, 1:4], ordered[:, 4:]), stamps is not None, epoch)


def _with_orbit_header(sheet: Sheet) -> Sheet:
    """Name the columns of a table without a header, if their number shows what they are."""
    columns = sheet.unlabelled()
    first = [sheet.rows[0].cells[column] for column in columns]
    times = {7: ["time"]}
    if len(first) > 1 and is_timestamp(first[1]):
        times[8] = ["date", "time"]
    if first and re.fullmatch(r"(19|20)\d\d", first[0]):
        times[12] = [names[0] for names in _CALENDAR_NAMES]
    if len(columns) not in times:
        return sheet
    names = dict(zip(columns, [*times[len(columns)], *list(ORBIT_COLUMNS)[1:]], strict=True))
    sheet.note(f"it has no header; took its columns as {','.join(names.values())}")
    return replace(sheet, header=[names.get(column, "") for column in range(sheet.width)])


def timestamps_of(sheet: Sheet) -> tuple[list[tuple[int, str]], str] | None:
    """Return the date and time of each row as one text, and their headings. Returns None if the times are seconds."""
    if (time := sheet.find(*TIME_NAMES)) is not None and not any(is_timestamp(text) for _, text in sheet.texts(time)):
        return None
    date = sheet.find(*_DATE_NAMES)
    if time is None and date is None:
        parts = [column for names in _CALENDAR_NAMES if (column := sheet.find(*names)) is not None]
        if len(parts) < len(_CALENDAR_NAMES):
            return None
        fields = ((line, [cells[column].zfill(2) for column in parts]) for line, cells in sheet.rows)
        return [(line, "{}-{}-{} {}:{}:{}".format(*cells)) for line, cells in fields], ""
    if time is not None and re.search(r"\d{4}", re.split(r"\d:\d", sheet.rows[0].cells[time])[0]):
        date = None  # The time column has the date too.
    if time is None and not any(":" in text or "T" in text for _, text in sheet.texts(date or 0)):
        return None
    columns = [column for column in (date, time) if column is not None]
    texts = [(line, " ".join(cells[column] for column in columns)) for line, cells in sheet.rows]
    return texts, " ".join(sheet.header[column] for column in columns)


def read_line_values(path: Path, word: str, notes: list[str] | None = None) -> Floats:
    """Read one value for each line, from a column, a single row, or a column beside line numbers and remarks.

    `word` is "gain" or "time", and selects the column if the header has it. Times may be UTC.
    """
    if (plain := plain_column(path, kind := f"one {word} for each line")) is not None:
        return plain
    sheet = read_sheet(path, kind, notes, one_column=True)
    with naming_file(path):
        columns = sheet.unlabelled()
        named = [column for column, name in enumerate(sheet.header) if word in name.lower()]
        if len(named := [column for column in named if column in columns] or named) == 1:
            columns = named
        elif len(columns) == 2 and counts_up(sheet.numbers(columns[:1], small=True)[:, 0]):
            columns = columns[1:]
        if not columns or min(len(sheet.rows), len(columns)) > 1:
            sheet.numbers(columns, small=True)  # A faulty cell is the likelier cause, and its error names the line.
            raise InputError(f"it has {sheet.width} columns; give one number a line, or name the column '{word}'")
        if word == "time" and len(columns) == 1 and is_timestamp(sheet.rows[0].cells[columns[0]]):
            epoch, seconds = parse_timestamps(sheet.texts(columns[0]), "".join(sheet.header[columns[0] :][:1]))
            return (seconds if epoch else np.unwrap(seconds, period=DAY)) - seconds[0]
        unit, stated = "dB" if word == "gain" else "s", sheet.unit(columns[0])
        if unit_size(stated, unit) is None and not is_unit(stated):
            sheet.note(f"'{stated}' is not a known unit; took the {word}s to be in {unit}")
            return sheet.numbers(columns, small=True).ravel()
        return sheet.numbers(columns, small=True).ravel() * sheet.scale(columns[0], unit)


def read_pattern(path: Path, notes: list[str] | None = None) -> Floats:
    """Read an elevation antenna pattern, as rows of look angle (degrees) and gain (dB)."""
    sheet = read_sheet(path, "a table of look_deg and gain_db", notes)
    with naming_file(path):
        return sheet.columns({"look_deg": "deg", "gain_db": "dB"}, _PATTERN_ALIASES)


def write_table(file: BinaryIO, columns: dict[str, str], rows: Floats) -> None:
    """Write a CSV table with every digit, so that reading it gives the same numbers."""
    lines = (",".join(map(repr, row)) for row in rows.tolist())
    file.write("\n".join([",".join(columns), *lines, ""]).encode())


def read_replica(path: Path) -> Complexes:
    """Read a pulse replica: complex numbers, columns of I and Q, or one column for a real-valued code."""
    with naming_file(path):
        if (kind := array_format(path)) is None:
            values = _read_replica_table(path)
        elif kind == "npy":
            with reading(path, "npy data"):
                values = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
        else:
            raise InputError("a replica is read from a .npy file or a table of I and Q; save it as one")
        in_pairs = values.ndim == 2 and values.shape[1] == 2 and values.dtype.kind != "c"
        if values.dtype.kind not in "ifc" or values.ndim > 1 + in_pairs or values.size > 2 * MOST_REPLICA_SAMPLES:
            raise InputError(
                f"it holds {values.dtype} of shape {values.shape}; give one pulse of up to {MOST_REPLICA_SAMPLES} "
                "signed samples, complex or as columns of I and Q"
            )
        return np.atleast_1d(values @ np.array([1, 1j]) if in_pairs else np.array(values, complex))


def _read_replica_table(path: Path) -> np.ndarray:
    sheet = read_sheet(path, "a table of I and Q")
    named = [column for names in _IQ_COLUMN_NAMES if (column := sheet.find(*names)) is not None]
    columns = named if len(named) == 2 else sheet.unlabelled()
    for cells in filter(None, [sheet.header, sheet.rows[0].cells]):
        pattern = r"(^|\s)[-+]?\d[\d.,]*$" if cells is sheet.header else r"[a-z]\s+[-+]?\d[\d.,]*$"
        if damaged := [cells[column] for column in columns if re.search(pattern, cells[column])]:
            raise InputError(f"the row with {damaged[0]!r} is neither a header nor a sample; correct it")
    values = sheet.numbers(columns)
    if len(named) == 2:
        return values
    return (values[:, 1:] if len(columns) > 1 and counts_up(values[:, 0]) else values).squeeze()
