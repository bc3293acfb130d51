"""Finds a storm record's header, and what its columns are."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from adapters.storms.zones import ZONE
from optimizer.errors import FieldError, FormatError
from optimizer.model.arrays import Floats
from optimizer.model.field import V_PER_KM_IN_V_PER_MILE

V_PER_KM = {
    "v/km": 1.0,
    "mv/km": 1e-3,
    "v/mile": V_PER_KM_IN_V_PER_MILE,
    "v/mi": V_PER_KM_IN_V_PER_MILE,
    "v/m": 1e3,
    "mv/m": 1.0,
    "uv/m": 1e-3,
}

_LINES_SEARCHED = 200
_SEPARATORS = (";", "\t", "|", ",", " ")
_FILLERS = {
    "field",
    "efield",
    "electric",
    "geoelectric",
    "component",
    "elapsed",
    "utc",
    "ut",
    "in",
    "standard",
    "daylight",
}
_NAMES = {
    "north": {"north", "northward", "northsouth", "ns", "n", "x", "ex", "en", "ens", "enorth"},
    "east": {"east", "eastward", "eastwest", "ew", "e", "y", "ey", "ee", "eew", "eeast"},
    "time": {
        "time",
        "t",
        "timestamp",
        "datetime",
        "timetag",
        "epoch",
        "seconds",
        "minutes",
        "hours",
        "",
        "hhmmss",
        "hhmm",
    },
    "date": {"date", "yyyymmdd"},
    "zone": {"zone", "timezone", "tz", "offset"},
}
PARTS = ("year", "month", "day", "doy", "hour", "minute", "second")
_PART_NAMES = {
    **{part: part for part in PARTS},
    **{
        "yyyy": "year",
        "yr": "year",
        "mo": "month",
        "mon": "month",
        "dd": "day",
        "dy": "day",
        "dayofyear": "doy",
    },
    **{
        "hh": "hour",
        "hr": "hour",
        "min": "minute",
        "mi": "minute",
        "mn": "minute",
        "ss": "second",
        "sec": "second",
    },
    **{"hours": "hour", "minutes": "minute", "seconds": "second"},
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(
    r"[\s_,]([mu]?v(?:/|_|[\s_]per[\s_])(?:km|mile|mi|m)|m?s|secs?|seconds|min|minutes|h|hours)$"
)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    place: int
    title: str
    unit: str  # folded; "" if the header gives none
    unit_row: str = ""  # its cell in a row of units under the header


@dataclass(frozen=True)
class Header:
    source: str
    line: int
    last_line: int  # that of the row of units, if there is one
    titles: Sequence[str]  # the lines above it
    separator: str
    cells: list[str]
    north: Column
    east: Column
    time: Column | None
    date: Column | None  # beside a time of day
    zone: Column | None
    parts: dict[str, Column]  # a column each for the year, the month and so on

    @property
    def columns(self) -> list[Column]:
        named = (self.north, self.east, self.time, self.date, self.zone, *self.parts.values())
        return [column for column in named if column]


def read_column(
    rows: Sequence[Row], column: Column, header: Header, read: Callable[[list[str]], float], advice: str = ""
) -> Floats:
    """`read` takes a row's cells, and may raise ValueError."""
    values = np.empty(len(rows))
    for place, (line, row) in enumerate(rows):
        try:
            values[place] = read(row)
        except ValueError as error:
            title = column.title[:40]
            raise FieldError(
                f"{error}{advice}", file=header.source, line=line, column=title, field=title
            ) from None
    return values


def folded_unit(text: str) -> str:
    unit = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").strip(" ()[]")
    unit = re.sub(r"[\s.*·]+(km|mi|m)\^?[-\u2212]1$", r"/\1", unit)
    return re.sub(r"[\s_]per[\s_]|_", "/", unit).replace(" ", "")


def split(line: str, separator: str) -> list[str]:
    """Raises ValueError for a line that is not CSV."""
    if separator == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(str(error)) from None
    return [cell.strip() for cell in cells]


def find_header(lines: Sequence[str], source: str) -> Header:
    """The first line with a north and an east column. Whatever is above it is a title."""
    for number, separator, cells in _candidates(lines):
        found, parts = _roles(cells), _parts(cells)
        # Any sentence splits at spaces, so there it takes a time column too to make a header.
        if not (found["north"] and found["east"]) or (separator == " " and not (found["time"] or parts)):
            continue
        for role in ("north", "east"):
            if len(found[role]) > 1:
                titles = " and ".join(repr(column.title[:40]) for column in found[role][:2])
                raise FormatError(f"{titles} could each be {role}; remove one", file=source, line=number)
        last_line, units = _row_of_units(lines, number, separator, cells, found["north"][0].place)
        north, east, time, date, zone = (
            _with_unit(found[role][0], units, source, last_line) if found[role] else None for role in _NAMES
        )
        assert north
        assert east
        parts = (
            {}
            if date or (time and "hour" in parts and time.place not in [c.place for c in parts.values()])
            else parts
        )
        time, date = time or date, time and date
        return Header(
            source,
            number,
            last_line,
            lines[: number - 1],
            separator,
            cells,
            north,
            east,
            time,
            date,
            zone,
            parts,
        )
    raise FormatError(
        "no header names a north and an east column; "
        "start the table with a line such as: time (s),north (V/km),east (V/km)",
        file=source,
    )


def _roles(cells: list[str]) -> dict[str, list[Column]]:
    found: dict[str, list[Column]] = {role: [] for role in _NAMES}
    for place, title in enumerate(cells):
        name, unit = _name_and_unit(title)
        if not any(name in names for names in _NAMES.values()):
            name, unit = _name_and_unit(ZONE.sub(" ", title[:200]))
        # "" is what is left of a title such as "UTC" or "Elapsed".
        if not name and not (title.strip().lower().startswith(("ut", "elapsed")) or ZONE.match(title)):
            continue
        if name == "offset" and "utc" not in title.lower():
            continue
        for role, names in _NAMES.items():
            if name in names:
                is_unit = role == "time" and name.endswith(("s", "mm"))
                found[role].append(Column(place, title, unit or (name if is_unit else "")))
    return found


def _parts(cells: list[str]) -> dict[str, Column]:
    """Empty unless they make a whole date. MM is the month, and after the hour the minute."""
    parts: dict[str, Column] = {}
    for place, title in enumerate(cells):
        name = "".join(re.findall("[a-z]+", ZONE.sub(" ", title[:200]).lower()))
        if part := ("minute" if "hour" in parts else "month") if name == "mm" else _PART_NAMES.get(name):
            parts.setdefault(part, Column(place, title, ""))
    if "month" in parts and "day" not in parts:
        del parts["month"]
    return parts if "year" in parts and parts.keys() & {"month", "doy"} else {}


def _row_of_units(
    lines: Sequence[str], header_line: int, separator: str, cells: list[str], north: int
) -> tuple[int, list[str]]:
    """The line under the header and its cells, if it gives the north column a unit, or a dash for none."""
    for number, line in enumerate(lines[header_line : header_line + _LINES_SEARCHED], header_line + 1):
        if line.strip(f" {separator}"):
            text = line[:10_000].lstrip("#% ")
            with suppress(ValueError):
                units = text.split() if separator == " " else split(text, separator)
                if separator == " ":  # nothing marks an empty cell, and the time is what may have no unit
                    units = [""] * (len(cells) - len(units)) + units
                unit = folded_unit(units[north]) if north < len(units) else "n/a"
                is_dash = unit in ("", "-") and len(cells) > 2 and not any(c[:1].isdigit() for c in units)
                if is_dash or (re.fullmatch(r"[a-z]+/[a-z]+|nt", unit) and unit != "n/a"):
                    return number, units
            break
    return header_line, []


def _with_unit(column: Column, units: list[str], source: str, line: int) -> Column:
    cell = units[column.place] if column.place < len(units) else ""
    unit = folded_unit(cell).strip("-")
    if unit in V_PER_KM and V_PER_KM.get(column.unit, V_PER_KM[unit]) != V_PER_KM[unit]:
        cause = f"{cell[:40]!r} is not the unit of {column.title[:40]!r} above it; remove one"
        raise FieldError(cause, file=source, line=line, field=column.title)
    return replace(column, unit=column.unit or unit, unit_row=cell)


def _candidates(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    for separators in (_SEPARATORS[:-1], _SEPARATORS[-1:]):
        for number, line in enumerate(lines[:_LINES_SEARCHED], start=1):
            for separator in separators:
                try:
                    yield number, separator, split(line[:10_000].lstrip("#% "), separator)
                except ValueError:
                    continue


def _name_and_unit(title: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", title).lower().strip()
    unit = ""
    for match in _BRACKETED.finditer(text):
        if match[1].strip() not in _NAMES["north"] | _NAMES["east"]:  # as in "Ex (north)"
            unit = folded_unit(match[1])
    text = _BRACKETED.sub(" ", text).strip()
    words = re.findall(r"[^\W_]+", text)
    # "N_S" ends as if it were in seconds.
    if (suffix := _SUFFIX.search(text)) and words[-2:] != ["n", "s"]:
        unit, words = folded_unit(suffix[1]), re.findall(r"[^\W_]+", text[: suffix.start()])
    words = [word for word in words if word not in _FILLERS]
    return "".join(words[1:] if len(words) > 1 and words[0] == "e" and words[1] != "w" else words), unit
