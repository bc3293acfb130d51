"""Rows of text from a case file, read a column at a time.

A bad value is recorded with its line, equipment and field, and a harmless one takes its place so that reading
can go on. In equipment that is out of service it is no fault: the row is marked to be left out.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from adapters.cases.report import Findings
from adapters.limits import CASE_LINE_CHARACTERS, CASE_TABLE_ROWS
from optimizer.errors import DataError, FieldError, FormatError, UnknownEquipmentError
from optimizer.model.arrays import NONE, Bools, Floats, Ints

Key = TypeVar("Key", bound=Hashable)

_LARGEST = 1e15  # keeps every product of a few values finite, and every integer exact
_COLOUR = re.compile(r"\x1b\[[\d;]*+m")  # in text that was saved from a terminal
_OPERATING_LIMITS = re.compile(r"[PQ][BT]|NVLO|NVHI|(?:RATE|rate)[ABC]|(?:[PQV]|ang)(?:min|max)|ramp_\w+")


def numbered_lines(text: str, source: str) -> list[tuple[int, str]]:
    if text.count("\n") > 10 * CASE_TABLE_ROWS:
        raise FormatError(f"has more than the limit of {10 * CASE_TABLE_ROWS:,} lines", file=source)
    lines = list(enumerate(_COLOUR.sub("", text).split("\n"), 1))
    for number, line in lines:
        if len(line) > CASE_LINE_CHARACTERS:
            cause = f"is longer than the limit of {CASE_LINE_CHARACTERS:,} characters"
            raise FormatError(cause, file=source, line=number)
    return lines


@dataclass
class Table:
    source: str
    name: str
    findings: Findings
    columns: Sequence[str] = ()
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    titles: Mapping[str, str] = field(default_factory=dict)  # where the file has its own name for a column
    equipment: Callable[[int], str | None] = lambda _: None  # a row's id
    idle: Bools | None = None  # the rows that are out of service
    left_out: set[int] = field(default_factory=set)  # those of them that have a fault

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, cells: list[str], line: int) -> None:
        self.rows.append(cells)
        self.lines.append(line)
        if len(self.rows) > CASE_TABLE_ROWS:
            cause = f"there are more than the limit of {CASE_TABLE_ROWS:,} rows"
            raise FormatError(cause, file=self.source, line=line, section=self.name)

    def follow(self, other: "Table") -> None:
        """This table's rows describe the same equipment as the other's."""
        self.equipment, self.idle, self.left_out = other.equipment, other.idle, other.left_out

    def is_idle(self) -> Bools:
        return np.zeros(len(self), dtype=bool) if self.idle is None else self.idle

    def is_left_out(self) -> Bools:
        return np.isin(np.arange(len(self)), list(self.left_out))

    def fault(
        self, row: int, cause: str, column: str | None = None, kind: type[DataError] = FieldError
    ) -> DataError:
        return kind(
            cause,
            file=self.source,
            line=self.lines[row],
            section=self.name,
            equipment=self.equipment(row),
            field=column and self.titles.get(column, column),
        )

    def reject(
        self,
        row: int,
        cause: str,
        column: str | None = None,
        kind: type[DataError] = FieldError,
        *,
        derived: bool = True,
    ) -> None:
        fault = self.fault(row, cause, column, kind)
        place = f"{fault.equipment or self.name} (line {fault.line}: {cause})"
        if self.findings.gic_only and _OPERATING_LIMITS.fullmatch(column or ""):
            self.findings.suspect.add("a limit has a fault, which stops a plan but not GIC", place)
        elif self.idle is None or not self.idle[row]:
            self.findings.add_fault(fault, derived=derived)
        elif row not in self.left_out:
            self.left_out.add(row)
            self.findings.suspect.add("it plays no part and has a fault, so it is left out", place)

    def refuse(self, bad: Bools, cause: str, column: str | None = None) -> None:
        for row in np.flatnonzero(bad).tolist():
            self.reject(row, cause, column)

    def labels(self, chosen: Bools) -> list[str]:
        rows = np.flatnonzero(chosen).tolist()
        return [self.equipment(row) or f"line {self.lines[row]} of {self.name}" for row in rows]

    def note(self, chosen: Bools, message: str) -> None:
        self.findings.suspect.add_any(message, self.labels(chosen))

    def cell(self, row: int, column: str, default: str = "") -> str:
        at = self.columns.index(column) if column in self.columns else None
        return (self.rows[row][at].strip() if at is not None and at < len(self.rows[row]) else "") or default

    def put(self, row: int, column: str, text: str) -> None:
        if column not in self.columns:
            self.columns = [*self.columns, column]
        at, cells = self.columns.index(column), self.rows[row]
        self.rows[row] = [*cells[:at], *[""] * (at - len(cells)), text, *cells[at + 1 :]]

    def texts(self, column: str, default: str = "") -> list[str]:
        if column not in self.columns:
            return [default] * len(self)
        at = self.columns.index(column)
        return [(row[at].strip() if at < len(row) else "") or default for row in self.rows]

    def blank(self, column: str) -> Bools:
        return np.array([not cell for cell in self.texts(column)], dtype=bool)

    def peek(self, column: str, default: float) -> Floats:
        """The default stands in for anything but a usable number, and nothing is reported."""
        return usable_numbers(self.texts(column), default)

    def optional(self, column: str, default: float) -> Floats:
        """For a field that a case can do without: one that is not a number is reported, and no fault."""
        values = self.peek(column, np.nan)
        if (absent := np.isnan(values)).any():
            self.note(absent & ~self.blank(column), f"{column} is not a usable number, and is not used")
        return np.where(absent, default, values)

    def numbers(
        self, column: str, default: float | Floats | None = None, *, infinite: bool = False
    ) -> Floats:
        """With no default, the value is required. For `infinite`, some programs write the largest float."""
        cells = self.texts(column)
        values = _numbers(cells)
        if infinite:
            values = np.where(np.abs(values) > _LARGEST, np.copysign(np.inf, values), values)
        bad = ~(np.abs(values) <= _LARGEST) & ~(infinite & np.isinf(values))
        for row in np.flatnonzero(bad).tolist():
            if cells[row] or default is None:
                what = f"{cells[row][:40]!r}, which is not a usable number" if cells[row] else "missing"
                self.reject(row, f"{self.titles.get(column, column)} is {what}", column, derived=False)
        values[np.abs(values) < 1 / _LARGEST**2] = 0.0
        return np.where(bad, 1.0 if default is None else default, values)

    def integers(self, column: str, default: int | None = None) -> Ints:
        values = self.numbers(column, default)
        self.refuse(values != np.trunc(values), f"{column} must be a whole number", column)
        return values.astype(np.int64)

    def codes(self, column: str, default: int | None, allowed: range) -> Ints:
        """A status or a switch. Some programs write these as reals; Fortran drops the fraction."""
        given = self.numbers(column, default)
        # PSS/E 35 has written 1 as 1e-7 in RAWX.
        values = np.where((given > 0) & (given < 1e-6), 1, given).astype(np.int64)
        for row in np.flatnonzero((values < allowed[0]) | (values > allowed[-1])).tolist():
            self.reject(row, f"{column} must be from {allowed[0]} to {allowed[-1]}", column, derived=False)
            values[row] = 1
        return values

    def positive(self, column: str, values: Floats, cause: str = "must be positive") -> Floats:
        self.refuse(values <= 0, f"{column} {cause}", column)
        return np.where(values > 0, values, 1.0)

    def not_negative(self, column: str, default: float | None = None, *, infinite: bool = False) -> Floats:
        values = self.numbers(column, default, infinite=infinite)
        for row in np.flatnonzero(values < 0).tolist():
            self.reject(row, f"{column} is negative", column, derived=False)
        return np.maximum(values, 0.0)

    def index(self, column: str) -> dict[int, int]:
        """The row of each number in a column of keys."""
        rows: dict[int, int] = {}
        for row, key in enumerate(self.integers(column).tolist()):
            if rows.setdefault(key, row) != row:
                cause = f"{column} {key} is already used on line {self.lines[rows[key]]}"
                self.findings.add_fault(self.fault(row, cause, column), derived=True)
        return rows

    def look_up(self, column: str, rows: Mapping[int, int], what: str, keys: Ints | None = None) -> Ints:
        """The row that each number in the column refers to. A sign only marks a metered end."""
        keys = np.abs(self.integers(column)) if keys is None else keys
        found = rows_of(rows, keys.tolist())
        for row in np.flatnonzero(found == NONE).tolist():
            if _number(self.cell(row, column)) in (keys[row], -keys[row]):  # else it is at fault already
                cause = f"there is no {what} {keys[row]}"
                self.reject(row, cause, column, UnknownEquipmentError, derived=False)
        return np.maximum(found, 0)


def rows_of(rows: Mapping[Key, int], keys: Iterable[Key]) -> Ints:
    """The row of each key, or NONE."""
    return np.array([rows.get(key, NONE) for key in keys], dtype=np.int64)


def usable_numbers(cells: list[str], default: float = np.nan) -> Floats:
    values = _numbers(cells)
    return np.where(np.abs(values) <= _LARGEST, values, default)


def _numbers(cells: list[str]) -> Floats:
    if "_" not in "".join(cells):  # Python would read 1_0 as 10
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    return np.array([_number(cell) for cell in cells], dtype=float)


def _number(cell: str) -> float:
    try:
        return float(cell.lower().replace("d", "e").replace("_", "?"))  # Fortran's and MATLAB's 1.5D-3
    except ValueError:
        return np.nan
