"""Rows of text from a case file, read a column at a time. Every error names the line and the column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from adapters.limits import CASE_LINE_CHARACTERS, CASE_TABLE_ROWS
from optimizer.errors import InputError
from optimizer.model.arrays import Bools, Floats, Ints

_LARGEST = 1e15  # keeps every product of a few values finite, and every integer exact


def numbered_lines(text: str, source: str) -> list[tuple[int, str]]:
    if text.count("\n") > 10 * CASE_TABLE_ROWS:
        raise InputError(f"{source}: has more than the limit of {10 * CASE_TABLE_ROWS:,} lines")
    lines = list(enumerate(text.split("\n"), 1))
    for number, line in lines:
        if len(line) > CASE_LINE_CHARACTERS:
            raise InputError(
                f"{source}, line {number}: is longer than the limit of {CASE_LINE_CHARACTERS:,} characters"
            )
    return lines


@dataclass
class Table:
    source: str
    name: str
    columns: Sequence[str] = ()
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, cells: list[str], line: int) -> None:
        self.rows.append(cells)
        self.lines.append(line)
        if len(self.rows) > CASE_TABLE_ROWS:
            raise self.fault(-1, f"there are more than the limit of {CASE_TABLE_ROWS:,} rows")

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]} ({self.name}): {cause}")

    def refuse(self, bad: Bools, cause: str) -> None:
        if bad.any():
            raise self.fault(int(np.argmax(bad)), cause)

    def texts(self, column: str, default: str = "") -> list[str]:
        if column not in self.columns:
            return [default] * len(self)
        at = self.columns.index(column)
        return [(row[at].strip() if at < len(row) else "") or default for row in self.rows]

    def blank(self, column: str) -> Bools:
        return np.array([not cell for cell in self.texts(column)], dtype=bool)

    def numbers(
        self, column: str, default: float | Floats | None = None, *, infinite: bool = False
    ) -> Floats:
        """With no default, the value is required."""
        cells = self.texts(column)
        values = np.array([_number(cell) for cell in cells], dtype=float)
        bad = ~(np.abs(values) <= _LARGEST) & ~(infinite & np.isinf(values))
        for row in np.flatnonzero(bad).tolist():
            if cells[row]:
                raise self.fault(row, f"{column} is {cells[row][:40]!r}, which is not a usable number")
            if default is None:
                raise self.fault(row, f"{column} is missing")
        values[np.abs(values) < 1 / _LARGEST**2] = 0.0
        return values if default is None else np.where(bad, default, values)

    def integers(self, column: str, default: int | None = None) -> Ints:
        values = self.numbers(column, default)
        self.refuse(values != np.trunc(values), f"{column} must be a whole number")
        return values.astype(np.int64)

    def codes(self, column: str, default: int | None, allowed: range) -> Ints:
        """A status or a switch. Some programs write these as reals; Fortran drops the fraction."""
        values = self.numbers(column, default).astype(np.int64)
        bad = (values < allowed[0]) | (values > allowed[-1])
        self.refuse(bad, f"{column} must be from {allowed[0]} to {allowed[-1]}")
        return values

    def index(self, column: str) -> dict[int, int]:
        """The row of each number in a column of keys."""
        rows: dict[int, int] = {}
        for row, key in enumerate(self.integers(column).tolist()):
            if rows.setdefault(key, row) != row:
                raise self.fault(row, f"{column} {key} is already used on line {self.lines[rows[key]]}")
        return rows

    def look_up(self, keys: Ints, rows: Mapping[int, int], what: str) -> Ints:
        found = [rows.get(key) for key in keys.tolist()]
        if None in found:
            row = found.index(None)
            raise self.fault(row, f"there is no {what} {keys[row]}")
        return np.array(found, dtype=np.int64)


def _number(cell: str) -> float:
    try:
        return float(cell) if "_" not in cell else np.nan
    except ValueError:
        pass
    try:
        return float(cell.lower().replace("d", "e"))  # Fortran's and MATLAB's 1.5D-3
    except ValueError:
        return np.nan
