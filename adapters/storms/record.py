"""Reads a storm record. A missing value leaves a gap in time; it never becomes zero."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from adapters.limits import STORM_BYTES, STRONGEST_V_PER_KM
from adapters.storms import cells
from adapters.storms.header import ELECTRIC, V_PER_KM, Column, Header, find_header, folded_unit
from adapters.storms.rows import Row, read_column, read_rows
from adapters.storms.times import EPOCH_SECONDS, USE_STEP, read_times
from adapters.text import read_text
from optimizer.errors import FieldError, FormatError, InputError
from optimizer.model.arrays import Bools, Floats

_LONGEST_SECONDS = 366 * 86400

_FILLERS = (99999.0, 999999.0, 99999.9, 99999.99, 88888.0, 9999.99, -9999.99, -9999.0, -99999.0, -999999.0)
_FILLERS_ABOVE = 1e20  # 1e31 and netCDF's 9.97e36 among them
_MAY_BE_FILLER = re.compile(r"9{3,}(\.9+)?|8{4,}(\.8+)?|3276[78]")
_MAY_BE_FILLER_IF_STRONG = re.compile(r"99(\.9+)?")
_STRONG_V_PER_KM = 50.0  # several times any field on record
_EARLIEST_SECONDS = -5e9  # about 1810, before any storm on record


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
    if (header := find_header(lines, source, ELECTRIC, dated=False)) is None:
        raise FormatError(
            "no header names a north and an east column; "
            "start the table with a line such as: time (s),north (V/km),east (V/km)",
            file=source,
        )
    rows = read_rows(lines, header, whole=False)
    numeric = (
        (line, cell) for line, row in rows for cell in _read_cells(row, header) if cells.is_number(cell)
    )
    mark = cells.decimal_mark(numeric, source)

    def read(column: Column) -> tuple[Floats, float]:
        scale = _v_per_km(column, unit, source)
        return read_column(rows, column, header, lambda row: cells.number(row[column.place], mark)), scale

    given = read(header.north), read(header.east)
    in_both = given[0][0] == given[1][0]

    def component(column: Column, values: Floats, scale: float) -> Floats:
        values[_is_filler(values, scale, in_both)] = np.nan
        if (huge := np.abs(values) > STRONGEST_V_PER_KM / scale).any():
            line, row = rows[int(huge.argmax())]
            cause = f"{row[column.place][:40]!r} is above {STRONGEST_V_PER_KM} V/km; is the unit right?"
            raise FieldError(cause, file=source, line=line, field=column.title)
        return values * scale

    north, east = component(header.north, *given[0]), component(header.east, *given[1])
    notes: list[str] = []
    try:
        times = read_times(rows, header, mark, notes if step_seconds is None else [])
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
    if seconds[-1] > _LONGEST_SECONDS:
        raise FieldError(f"the record spans more than a year; check the time's unit, {USE_STEP}", file=source)
    known = np.isfinite(north) & np.isfinite(east)
    if not known.any():
        raise FieldError("no row has both a north and an east value", file=source)
    if not known.all():
        first = rows[int(known.argmin())][0]
        notes.append(
            f"rows left out for a missing value or a filler: {(~known).sum():,}, the first on line {first}"
        )
    dated = abs(times[0]) >= EPOCH_SECONDS[0] and _EARLIEST_SECONDS < times[0] < EPOCH_SECONDS[1]
    start = datetime.fromtimestamp(times[0], UTC) if dated else None
    return Storm(seconds[known], north[known], east[known], start, tuple(notes))


def _is_filler(values: Floats, v_per_km: float, in_both: Bools) -> Bools:
    """A run of nines is a true reading only if it is in one component, and its neighbours come near."""
    size = np.abs(values)
    filler = np.isin(values, _FILLERS) | (size > _FILLERS_ABOVE)
    suspects = [
        value
        for value in np.unique(size[size >= 99]).tolist()
        if _MAY_BE_FILLER.fullmatch(text := f"{value:.15g}")
        or (_MAY_BE_FILLER_IF_STRONG.fullmatch(text) and value * v_per_km > _STRONG_V_PER_KM)
    ]
    suspect = np.isin(size, suspects)
    sound = np.flatnonzero(~(filler | suspect | np.isnan(values)))
    padded, after = np.r_[0, size[sound], 0], np.searchsorted(sound, np.arange(len(values)))
    stands_out = np.maximum(padded[after], padded[after + 1]) < size / 2
    return np.asarray(filler | (suspect & (stands_out | in_both)))


def _read_cells(row: list[str], header: Header) -> list[str]:
    places = [header.north.place, header.east.place]
    if header.time and not header.date and row[header.time.place].count(".") < 2:  # not 10.05.2024
        places.append(header.time.place)
    return [row[place] for place in places]


def _v_per_km(column: Column, flag: str | None, source: str) -> float:
    known = "V/km, mV/km or V/mile"
    if flag is not None and folded_unit(flag) not in V_PER_KM:
        raise InputError(f"--unit {flag[:40]!r} is not known; use {known}")
    unit = column.unit or folded_unit(flag or "")
    if not unit:
        cause = f"has no unit; add one to the header, or give --unit {known}"
    elif unit not in V_PER_KM:
        cause = f"is in {unit[:40]!r}, which is not an electric field; use {known}"
    elif flag is not None and V_PER_KM[folded_unit(flag)] != V_PER_KM[unit]:
        cause = f"has a unit of its own, which is not {flag}; leave out --unit"
    else:
        return V_PER_KM[unit]
    raise FieldError(f"column {column.title[:40]!r} {cause}", file=source, field=column.title)


def _check_rising(times: Floats, rows: Sequence[Row], source: str) -> None:
    if (stalled := np.diff(times) <= 0).any():
        at = int(stalled.argmax())
        line = rows[at + 1][0]
        if times[at + 1] < times[at]:
            raise FieldError(f"the time goes backwards; sort the rows, {USE_STEP}", file=source, line=line)
        likely = f" (the first rows are {times[1] - times[0]:g} s apart)" if at else ""
        raise FieldError(
            "the time repeats that of the row before, as it does when the column has "
            f"been rounded; give the time between rows with --step SECONDS{likely}",
            file=source,
            line=line,
        )
