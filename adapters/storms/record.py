"""Reads a storm record. A missing value leaves a gap in time; it never becomes zero."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from adapters.limits import STORM_BYTES
from adapters.storms import cells
from adapters.storms.header import V_PER_KM, Column, Header, find_header, folded_unit, split
from adapters.text import read_text
from optimizer.errors import InputError
from optimizer.model.arrays import Floats

LONGEST_SECONDS = 366 * 86400

_FILLERS = (99999.0, 999999.0, 99999.9, 99999.99, 88888.0, -9999.0, -99999.0, -999999.0)
_STRONGEST_V_PER_KM = 1000
_SECONDS_IN = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds", "utc", "ut"), 1.0),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    "ms": 1e-3,
}
_DATED = (1e8, 3e10)  # seconds since 1970 in this range are dates; fewer are elapsed time
_USE_STEP = "or give the time between rows with --step SECONDS"

Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Storm:
    seconds: Floats  # since the first row, rising
    north_v_per_km: Floats
    east_v_per_km: Floats
    start: datetime | None = None  # where the record is dated
    notes: tuple[str, ...] = ()  # what was assumed or left out


def read_storm(path: Path, *, step_seconds: float | None = None, unit: str | None = None) -> Storm:
    text = read_text(path, limit_bytes=STORM_BYTES)
    return parse_storm(text, str(path), step_seconds=step_seconds, unit=unit)


def parse_storm(
    text: str, source: str, *, step_seconds: float | None = None, unit: str | None = None
) -> Storm:
    """With `step_seconds`, the time column gives only the rows' order and the start."""
    if step_seconds is not None and not 1e-3 <= step_seconds <= 86400:
        raise InputError(f"--step is {step_seconds:g}; it must be from 0.001 to 86400 seconds")
    lines = text.split("\n")
    header = find_header(lines, source)
    rows = _rows(lines, header, source)
    units = [""] * len(header.cells)
    if rows and folded_unit(rows[0][1][header.north.place]) in V_PER_KM:  # a second header line
        units = [folded_unit(cell) for cell in rows.pop(0)[1]]
    if not rows:
        raise InputError(f"{source}: there are no rows below the header on line {header.line}")
    numeric = (
        (line, cell) for line, row in rows for cell in _read_cells(row, header) if cells.is_number(cell)
    )
    mark = cells.decimal_mark(numeric, source)

    def component(column: Column) -> Floats:
        scale = _v_per_km(column, column.unit or units[column.place], unit, source)
        values = _column(rows, column, source, lambda row: cells.number(row[column.place], mark))
        values[np.isin(values, _FILLERS)] = np.nan
        if (huge := np.abs(values) > _STRONGEST_V_PER_KM / scale).any():
            line, row = rows[int(huge.argmax())]
            raise InputError(
                f"{source}, line {line}: {row[column.place][:40]!r} is above {_STRONGEST_V_PER_KM} V/km; "
                "is the unit right?"
            )
        return values * scale

    north, east = component(header.north), component(header.east)
    notes: list[str] = []
    try:
        times = _times(rows, header, units, mark, source, notes if step_seconds is None else [])
    except InputError:
        # A step stands in for times that cannot be read, but a row such as "Total" is still not a sample.
        labels = [row[header.time.place] for _, row in rows] if header.time else []
        if step_seconds is None or any(label.isalpha() for label in labels):
            raise
        times = np.zeros(len(rows))
    if times[0] > times[-1] and (np.diff(times) <= 0).all():
        times, north, east, rows = times[::-1], north[::-1], east[::-1], rows[::-1]
        notes.append("the rows run newest first, and were turned round")
    if step_seconds is None:
        _check_rising(times, rows, source)
    seconds = times - times[0] if step_seconds is None else step_seconds * np.arange(len(rows), dtype=float)
    if seconds[-1] > LONGEST_SECONDS:
        raise InputError(f"{source}: the record spans more than a year; check the time's unit, {_USE_STEP}")
    known = np.isfinite(north) & np.isfinite(east)
    if not known.any():
        raise InputError(f"{source}: no row has both a north and an east value")
    if not known.all():
        first = rows[int(known.argmin())][0]
        notes.append(f"rows left out for a missing value: {(~known).sum():,}, the first on line {first}")
    start = (
        datetime.fromtimestamp(times[0], UTC)
        if _DATED[0] <= abs(times[0]) and -5e9 < times[0] < _DATED[1]
        else None
    )
    return Storm(seconds[known], north[known], east[known], start, tuple(notes))


def _rows(lines: Sequence[str], header: Header, source: str) -> list[Row]:
    titles = header.cells
    width = max(place for place, title in enumerate(titles) if title) + 1
    needed = max(column.place for column in _columns(header)) + 1
    rows = []
    for number, line in enumerate(lines[header.line :], start=header.line + 1):
        try:
            row = split(line, header.separator)
        except ValueError as error:
            raise InputError(f"{source}, line {number}: not valid CSV: {error}") from None
        if not any(row) or row[0].startswith(("#", "%")) or row == titles:
            continue
        if len(row) < needed or any(row[width:]):
            hint = "; decimal commas need quotes, or semicolons between the columns" * (len(row) > width)
            raise InputError(
                f"{source}, line {number}: has {len(row)} cells, but the header has {width}{hint}"
            )
        rows.append((number, row))
    return rows


def _columns(header: Header) -> list[Column]:
    return [column for column in (header.north, header.east, header.time, header.date) if column]


def _read_cells(row: list[str], header: Header) -> list[str]:
    places = [header.north.place, header.east.place]
    if header.time and not header.date and row[header.time.place].count(".") < 2:  # not 10.05.2024
        places.append(header.time.place)
    return [row[place] for place in places]


def _column(rows: Sequence[Row], column: Column, source: str, read: Callable[[list[str]], float]) -> Floats:
    values = np.empty(len(rows))
    for place, (line, row) in enumerate(rows):
        try:
            values[place] = read(row)
        except ValueError as error:
            raise InputError(f"{source}, line {line}, column {column.title[:40]!r}: {error}") from None
    return values


def _v_per_km(column: Column, stated: str, flag: str | None, source: str) -> float:
    known = "V/km, mV/km or V/mile"
    place = f"{source}: column {column.title[:40]!r}"
    if flag is not None and folded_unit(flag) not in V_PER_KM:
        raise InputError(f"--unit {flag[:40]!r} is not known; use {known}")
    if stated and stated not in V_PER_KM:
        raise InputError(f"{place} is in {stated[:40]!r}, which is not an electric field; use {known}")
    if flag is None and not stated:
        raise InputError(f"{place} has no unit; add one to the header, or give --unit {known}")
    scale = V_PER_KM[stated or folded_unit(flag or "")]
    if flag is not None and V_PER_KM[folded_unit(flag)] != scale:
        raise InputError(f"{place} has a unit of its own, which is not {flag}; leave out --unit")
    return scale


def _times(
    rows: Sequence[Row], header: Header, units: list[str], mark: str, source: str, notes: list[str]
) -> Floats:
    """Seconds, since 1970 if the rows are dated."""
    time, date = header.time, header.date
    if time is None:
        raise InputError(f"{source}, line {header.line}: no column is named time; add one, {_USE_STEP}")

    def dated(row: list[str]) -> float:
        return cells.moment(f"{row[date.place]} {row[time.place]}" if date else row[time.place]).timestamp()

    def elapsed(row: list[str]) -> float:
        if math.isnan(value := cells.number(row[time.place], mark)) or abs(value) > 1e15:
            raise ValueError("the time is missing or out of range")
        return value

    is_elapsed = cells.is_number(rows[0][1][time.place])
    try:
        times = _column(rows, time, source, elapsed if is_elapsed else dated)
    except InputError as error:
        raise InputError(f"{error}; correct it, {_USE_STEP}") from None
    if not is_elapsed:
        return times
    unit = time.unit or units[time.place]
    if unit not in _SECONDS_IN:
        raise InputError(f"{source}: the time is in {unit[:40]!r}; use s, min or h, {_USE_STEP}")
    if not unit:
        # A spreadsheet's dates are days, which read as seconds would make the storm last a moment.
        if len(times) > 1 and 0 < np.ptp(times) / (len(times) - 1) < 0.1:
            raise InputError(
                f"{source}: the time's steps are too small for seconds; give it a unit, {_USE_STEP}"
            )
        notes.append("the time column has no unit, and was read as seconds")
    return times * _SECONDS_IN[unit]


def _check_rising(times: Floats, rows: Sequence[Row], source: str) -> None:
    if (stalled := np.diff(times) <= 0).any():
        at = int(stalled.argmax())
        line = rows[at + 1][0]
        if times[at + 1] < times[at]:
            raise InputError(f"{source}, line {line}: the time goes backwards; sort the rows, {_USE_STEP}")
        likely = f" (the first rows are {times[1] - times[0]:g} s apart)" if at else ""
        raise InputError(
            f"{source}, line {line}: the time repeats that of the row before, as it does when the column has "
            f"been rounded; give the time between rows with --step SECONDS{likely}"
        )
