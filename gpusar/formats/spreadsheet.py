"""Tables of numbers as spreadsheets and people save them, in any locale."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpusar.formats.inputs import read_text, reading
from gpusar.model.arrays import Floats
from gpusar.model.errors import InputError, suggestion

MOST_BYTES = 1 << 26
_SPACES = re.compile("[\\s'’\u200b]")  # pad a number, or group its digits
_UNIT = re.compile(r"\s*[(\[]([^)\]]*)[)\]]$")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    digits = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:{digits}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eEdD][-+]?[0-9]+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True)
class Sheet:
    """Rows of equal length, and the names above them if there are any."""

    header: list[str]
    rows: list[Row]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0][1])

    def columns(self, units: dict[str, str]) -> Floats:
        """The columns with these names, `(row, name)`. A unit given in the header must be the one wanted."""
        names = [_UNIT.sub("", name).strip().lower() for name in self.header]
        for name, unit in units.items():
            if names.count(name) != 1:
                others = [other for other in names if other not in units]
                hint = suggestion(name, others) if others else ""
                hint = hint.replace("did you mean", "is it").join((" (", ")")) if hint.endswith("?") else ""
                found = "more than one" if name in names else "no"
                raise InputError(
                    f"the header has {found} column '{name}'{hint}; start the file with {','.join(units)}"
                )
            stated = _UNIT.search(self.header[names.index(name)])
            if stated and stated[1].strip().lower() not in (
                unit,
                *(("sec", "seconds") if unit == "s" else ()),
            ):
                raise InputError(f"column '{name}' is in {stated[1]}; give it in {unit}")
        return self.numbers([names.index(name) for name in units])

    def numbers(self, columns: Sequence[int]) -> Floats:
        cells = [(line, row[column]) for line, row in self.rows for column in columns]
        decimal = self._decimal_mark(cells)
        plain = str.maketrans({"," if decimal == "." else ".": None, decimal: ".", "d": "e", "D": "e"})
        values = np.array([float(_compact(cell).translate(plain)) for _, cell in cells])
        return values.reshape(len(self.rows), len(columns))

    def _decimal_mark(self, cells: Iterable[tuple[int, str]]) -> str:
        """The one mark under which every cell is a number."""
        marks, doubtful = set(_NUMBERS), None
        for line, cell in cells:
            if not (fitting := _marks(cell)):
                raise InputError(
                    f"line {line} has {cell[:40]!r} where a number belongs; correct or remove it"
                )
            if not marks & fitting:
                raise InputError(
                    f"line {line} has {cell!r}, but earlier lines use the other decimal mark; use one"
                )
            marks &= fitting
            if doubtful is None and ("," in cell or ("." in cell and self.delimiter == ";")):
                doubtful = line, cell
        if len(marks) == 1:
            return marks.pop()
        if doubtful is None:
            return "."
        raise InputError(
            f"line {doubtful[0]} has {doubtful[1]!r}, whose mark may be decimal or may group thousands; "
            "save the file with decimal points and commas between columns"
        )


def read_sheet(path: Path, kind: str, *, one_column: bool = False) -> Sheet:
    """Titles, comments and empty rows are passed over. With `one_column`, a lone comma may be decimal."""
    text = read_text(path, kind, MOST_BYTES).replace("\u2212", "-")
    with reading(path, kind):
        lines = [
            (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\u00a0')
        ]
        body = [line for _, line in lines if not _is_comment(line)]
        if not body:
            raise InputError(f"it holds no numbers; give {kind}")
        delimiter = _delimiter(body[-50:], one_column)
        rows = [(number, _cells(line.lstrip(" #%"), delimiter)) for number, line in lines]
        comments = {number for number, line in lines if _is_comment(line)}
        first = next(
            (i for i, (line, cells) in enumerate(rows) if line not in comments and _is_data(cells)), None
        )
        if first is None:
            raise InputError(f"it holds no row of numbers; give {kind}")
        data = [row for row in rows[first:] if row[0] not in comments]
        width = max(len(cells) for _, cells in data)
        above = [(line in comments, cells) for line, cells in rows[:first] if len(cells) >= width]
        # The header is the nearest row above that is no row of units; a comment serves only for want of one.
        named = [
            entry
            for entry in above
            if not all(_UNIT.fullmatch(cell) or cell in ("s", "m", "m/s") for cell in entry[1])
        ]
        header = min(reversed(named), key=lambda entry: entry[0], default=(False, []))[1]
        data = [(line, cells) for line, cells in data if cells != header]
        if header and len(header) == width - 1:
            raise InputError("the rows have more cells than the header; name every column")
        for line, cells in data:
            cells += [""] * (width - len(cells))
        used = [c for c in range(width) if any(cells[c] for _, cells in data)]
        header = [header[column] for column in used] if header else []
        return Sheet(header, [(line, [cells[column] for column in used]) for line, cells in data], delimiter)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//", "sep=", '"sep=')) and not re.match(
        r"#(N/A|[A-Z/0]+[!?]|##)", line
    )


def _delimiter(lines: Sequence[str], one_column: bool) -> str:
    unquoted = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines]
    for mark in ";\t|":
        if sum(mark in line.strip("\t") for line in unquoted) > len(lines) / 2:
            return mark
    numeric = [line for line in unquoted if not re.search("[a-cf-zA-CF-Z]", line)] or unquoted
    if one_column and all(
        re.fullmatch(r"[-+]?[0-9]*(,[0-9]+)?([eE][-+]?[0-9]+)?", line.strip()) for line in numeric
    ):
        named_pair = any(re.search(",[^,]*[a-zA-Z]", line) for line in unquoted if line not in numeric)
        counting = [line.partition(",")[0] for line in numeric]
        if not named_pair and not (
            len(counting) > 2 and counts_up([float(n) for n in counting if n.isdecimal()], len(counting))
        ):
            return ";"
    if any(re.search(r"[0-9] +[-+]?[0-9]", line) for line in numeric) and not any(
        ", " in line for line in numeric
    ):
        spaced = all(all(map(_marks, line.split())) for line in numeric)
        return " " if spaced or not any("," in line for line in numeric) else ","
    return ","


def counts_up(values: Sequence[float] | Floats, length: int) -> bool:
    """Whether these are `length` row numbers."""
    return len(values) == length and bool((np.diff(values) == 1).all())


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.partition(" #")[0]
    if delimiter == " ":
        cells = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+", line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _compact(cell: str) -> str:
    return _SPACES.sub("", cell)


def _marks(cell: str) -> set[str]:
    """The decimal marks under which this is a number."""
    if re.search(r"[0-9.,]\s+(?![0-9]{3}(?![0-9]))\S", cell):  # two numbers, not groups of digits
        return set()
    return {mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(_compact(cell))}


def _is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_marks(cell)) or cell.lower() in ("nan", "inf", "-inf") for cell in filled) > len(
        filled
    )
