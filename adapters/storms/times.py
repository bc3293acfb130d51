"""The time of each row of a storm record: elapsed, or a date and a time of day in one column or several."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from adapters.storms import cells
from adapters.storms.header import Column, Header, folded_unit
from adapters.storms.rows import Row, read_column
from adapters.storms.zones import ZONE, find_zone
from optimizer.errors import FieldError
from optimizer.model.arrays import Floats

USE_STEP = "or give the time between rows with --step SECONDS"
EPOCH_SECONDS = (1e8, 3e10)  # since 1970, from 1973 to 2920: a smaller number is elapsed time
_DAY = 86400
_SECONDS_IN = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), float(_DAY)),
    "ms": 1e-3,
}
_DATE = re.compile(
    r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)|-?(\d{3}))(?:[T ]00:00(?::00)?)?", re.ASCII
)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[T _]?(\d\d)(\d\d)(\d\d)?(Z?)", re.ASCII | re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(:[\d.]+)?\s*([ap]m)?", re.ASCII | re.IGNORECASE)
_OWN_ZONE = re.compile(r"(?<=\d)\s*(z|[a-z]{2,4}|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)$", re.IGNORECASE)
_ZONE_IN_TITLE = re.compile(r"(?:time[\s_]*zone|\btz\b|\btimes?\s+(?:are\s+|is\s+)?in\b)(.*)", re.IGNORECASE)


def read_times(rows: Sequence[Row], header: Header, mark: str, notes: list[str]) -> Floats:
    """Seconds, since 1970 if the rows are dated."""
    time, date, mend = header.time, header.date, f"; correct it{_or_step(header)}"
    with suppress(ValueError):  # the usual form is read all at once, and any other row by row
        if time and not (header.zone or header.parts) and _stated_zone(header) is UTC:
            places = [column.place for column in (date, time) if column]
            return cells.plain_times([" ".join([row[place] for place in places]) for _, row in rows])
    if header.parts:
        local = read_column(rows, header.parts["year"], header, lambda row: _from_parts(row, header, mark))
    elif time is None:
        cause = f"no column is named time; add one{_or_step(header)}"
        raise FieldError(cause, file=header.source, line=header.line)
    elif not cells.is_number(first := rows[0][1][time.place]) or (
        _PACKED.fullmatch(first) and not time.unit.endswith("ms") and not date
    ):
        local = read_column(rows, time, header, lambda row: _clock_time(row, time, date), mend)
        if local[0] < _DAY and not date:  # a time of day alone
            return np.asarray(local + _DAY * np.r_[0, np.cumsum(np.diff(local) < -_DAY / 2)])
    else:
        numbers = read_column(rows, time, header, lambda row: _elapsed(row[time.place], mark), mend)
        if not date:
            return _in_seconds(numbers, time, header, notes)
        days = read_column(rows, date, header, lambda row: _midnight(row[date.place]))
        of_day = _time_of_day(numbers, [row[time.place] for _, row in rows], days, time, header)
        steps = np.diff(of_day)
        runs_on = np.ptp(days) and of_day[0] == 0 and ((steps > 0) & (steps < _DAY / 2)).all()
        if of_day.max() > _DAY or runs_on:
            notes.append("the time runs on from one date to the next, so it was read as elapsed time")
            return of_day
        local = days + of_day
    return _in_utc(local, rows, header, notes)


def _or_step(header: Header) -> str:
    return "" if header.dated else f", {USE_STEP}"


def _elapsed(cell: str, mark: str) -> float:
    if math.isnan(value := cells.number(cell, mark)) or abs(value) > 1e15:
        raise ValueError("the time is missing or out of range")
    return value


def _unit(time: Column) -> str:
    return folded_unit(ZONE.sub("", time.unit)).strip(",;/")


def _in_seconds(numbers: Floats, time: Column, header: Header, notes: list[str]) -> Floats:
    if (unit := _unit(time)) in ("hhmmss", "hhmm"):
        return _unpacked(numbers * (100 if unit == "hhmm" else 1))
    if unit not in _SECONDS_IN:
        cause = f"the time is in {unit[:40]!r}; use s, min or h{_or_step(header)}"
        raise FieldError(cause, file=header.source, field=time.title)
    if not unit:
        # A spreadsheet's dates are days, which read as seconds would make the storm last a moment.
        if len(numbers) > 1 and 0 < np.ptp(numbers) / (len(numbers) - 1) < 0.1:
            cause = f"the time's steps are too small for seconds; give it a unit{_or_step(header)}"
            raise FieldError(cause, file=header.source, field=time.title)
        notes.append("the time column has no unit, and was read as seconds")
    return numbers * _SECONDS_IN[unit]


def _unpacked(hhmmss: Floats) -> Floats:
    return np.asarray(hhmmss // 10_000 * 3600 + hhmmss // 100 % 100 * 60 + hhmmss % 100)


def _time_of_day(numbers: Floats, texts: list[str], days: Floats, time: Column, header: Header) -> Floats:
    """With no unit, it may be hhmmss, hhmm or seconds. Spreadsheets drop leading zeros."""
    if _unit(time):
        return _in_seconds(numbers, time, header, [])
    readings = {}
    for digits, packed in ((6, numbers), (4, numbers * 100)):
        is_clock = (packed % 100 < 60) & (packed % 10_000 < 6000) & (packed <= 240_000)
        if is_clock.all() and (digits == 6 or not (numbers % 1).any()):
            readings[digits] = _unpacked(packed)
    widths = {len(re.split("[.,]", text)[0]) for text in texts}
    if len(widths) == 1 and (width := widths.pop()) in readings and (width == 6 or texts[0][0] == "0"):
        return readings[width]
    possible = [*readings.values(), *([numbers] if numbers.max() <= _DAY or not readings else [])]
    even = [seconds for seconds in possible if len(set(np.diff(days + seconds).tolist())) == 1]
    if len(possible) == 1 or len(even) == 1:
        return (even or possible)[0]
    cause = "the time beside the date could be hhmmss, hhmm or seconds; say which, as in: time (hhmmss)"
    raise FieldError(cause, file=header.source, line=header.line, field=time.title)


def _midnight(cell: str) -> float:
    if re.fullmatch(r"\d{8}\.0+|\d\.\d{7}0*[eE]\+?0*7", cell):  # a spreadsheet took it for a number
        cell = f"{float(cell):.0f}"
    if not (match := _DATE.fullmatch(cells.with_year_first(cell))):
        raise ValueError(f"{cell[:40]!r} is not a date with the year first, such as 2024-05-10 or 20240510")
    year, *rest = (int(part) for part in match.groups() if part)
    return _day(year, *rest)


def _day(year: int, *month_and_day: int) -> float:
    """With no month, the day is that of the year."""
    if len(month_and_day) == 2:
        return datetime(year, month_and_day[0], month_and_day[1], tzinfo=UTC).timestamp()
    if not 1 <= month_and_day[0] <= 366:
        raise ValueError("the day of the year must be from 1 to 366")
    return datetime(year, 1, 1, tzinfo=UTC).timestamp() + (month_and_day[0] - 1) * _DAY


def _clock_time(row: list[str], time: Column, date: Column | None) -> float:
    """As if the clock showed UTC."""
    text = row[time.place]
    if _zone_of_cell(text):
        text = _OWN_ZONE.sub("", text)
    if packed := _PACKED.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*packed.groups("00"))
    if date and (clock := _TIME_OF_DAY.fullmatch(text)):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        return _midnight(row[date.place]) + cells.moment(f"{hour}:{clock[2]}{clock[3] or ':00'}").timestamp()
    return cells.moment(text).timestamp()


def _zone_of_cell(text: str) -> tzinfo | None:
    own = _OWN_ZONE.search(text[-40:]) if ":" in text or _PACKED.fullmatch(text) else None
    return find_zone(own[1]) if own else None


def _from_parts(row: list[str], header: Header, mark: str) -> float:
    values = {part: _elapsed(row[column.place], mark) for part, column in header.parts.items()}
    date_parts = ("year", "month", "day") if "month" in values else ("year", "doy")
    try:
        day = _day(*(int(values[part]) for part in date_parts))
    except OverflowError:
        raise ValueError("the date is out of range") from None
    if "hour" not in values and header.time:
        return day + cells.moment(row[header.time.place]).timestamp()
    return day + 3600 * values.get("hour", 0) + 60 * values.get("minute", 0) + values.get("second", 0)


def _time_columns(header: Header) -> list[Column]:
    return [column for column in (header.time, header.date, *header.parts.values()) if column]


def _stated_zone(header: Header) -> tzinfo:
    """The zone in the header or a title above it, or else UTC. Raises ValueError if it is unclear."""
    statements = [f"{column.title} {column.unit_row}" for column in _time_columns(header)]
    statements += [found[1] for line in header.titles if (found := _ZONE_IN_TITLE.search(line[:200]))]
    return next(filter(None, map(find_zone, statements)), UTC)


def _in_utc(local: Floats, rows: Sequence[Row], header: Header, notes: list[str]) -> Floats:
    """A row's own zone comes before the header's."""
    previous, stated = -math.inf, None
    utc = np.empty(len(rows))
    for at, (line, row) in enumerate(rows):
        try:
            zone = _zone_of_cell(row[header.time.place]) if header.time else None
            if not zone and header.zone and not (zone := find_zone(row[header.zone.place])):
                raise ValueError(f"{row[header.zone.place][:40]!r} is not a time zone, such as UTC-05:00")
            if not zone:
                line = header.line
                zone = stated = stated or _stated_zone(header)
            clock = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=local[at])).replace(tzinfo=zone)
            # When clocks go back, an hour comes twice.
            previous = utc[at] = clock.replace(fold=int(clock.timestamp() <= previous)).timestamp()
        except (ValueError, OverflowError) as error:
            raise FieldError(
                str(error), file=header.source, line=line, field=_time_columns(header)[0].title
            ) from None
    if stated not in (None, UTC):
        notes.append(f"the times are in {stated}, and were converted to UTC")
    return utc
