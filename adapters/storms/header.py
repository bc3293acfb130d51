"""Finds the header of a record of the electric or the magnetic field, and what its columns are."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from adapters.storms.zones import ZONE
from optimizer.errors import FieldError, FormatError
from optimizer.model.field import V_PER_KM_IN_V_PER_MILE

V_PER_KM = {"v/km": 1.0, "mv/km": 1e-3, "v/m": 1e3, "mv/m": 1.0, "uv/m": 1e-3}
V_PER_KM |= dict.fromkeys(("v/mile", "v/mi"), V_PER_KM_IN_V_PER_MILE)
# What the two components of a geoelectric field are called, once `_name_and_unit` has tidied a title.
ELECTRIC = "north(ward|south)?|ns?|e?x|ens?|enorth", "east(ward|west)?|ew?|e?y|eew?|eeast"

_LINES_SEARCHED = 200
_LONGEST_TITLE, _LONGEST_LINE = 200, 10_000  # characters that are looked at, so that a search stays quick
_SEPARATORS = (";", "\t", "|", ",", " ")
_IDLE_WORDS = re.compile("e?field|(geo)?electric|component|elapsed|utc?|in|standard|daylight")
_TIME_ROLES = {
    "time": "(date|unix)?time(stamp|tag)?(utc?)?|t|epoch|seconds|minutes|hours|hhmm(ss)?|",
    "date": "date(utc?)?|yyyymmdd",
    "zone": "zone|timezone|tz|offset",
}
_PARTS = {
    "year": "year|yyyy|yr",
    "month": "month|mon?",
    "day": "day|dd|dy",
    "doy": "doy|dayofyear",
    "hour": "hours?|hh|hr",
    "minute": "minutes?|min?|mn",
    "second": "seconds?|ss|sec",
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_UNIT_AFTER_NAME = re.compile(
    r"[\s_,/]([mu]?v(?:/|_|[\s_]per[\s_])(?:km|mile|mi|m)|m?s|secs?|seconds|min|minutes|h|hours"
    r"|[nup]t|arcmin|deg)$"
)
_UNIT_OF_A_FIELD = re.compile("(?!n/a)[a-z]+/[a-z]+|[nup]t|gamma|mg|gauss|t")


@dataclass(frozen=True)
class Column:
    place: int
    title: str
    unit: str  # folded; "" if the header gives none
    unit_row: str = ""  # its cell in a row of units under the header


@dataclass(frozen=True)
class Header:
    source: str
    dated: bool  # the record needs its times, so no step can stand in for them
    line: int
    last_line: int  # that of the row of units, if there is one
    titles: Sequence[str]  # the lines above it
    separator: str
    cells: list[str]
    parts: dict[str, Column]  # a column each for the year, the month and so on
    north: Column  # or a magnetometer's H
    east: Column  # or its D
    time: Column | None
    date: Column | None  # beside a time of day
    zone: Column | None

    @property
    def columns(self) -> list[Column]:
        named = (self.north, self.east, self.time, self.date, self.zone, *self.parts.values())
        return [column for column in named if column]


def folded_unit(text: str) -> str:
    unit = _folded(text).strip(" ()[]")
    unit = re.sub(r"[\s.*·]+(km|mi|m)\^?[-\u2212]1$", r"/\1", unit)
    return re.sub(r"[\s_]per[\s_]|_", "/", unit).replace(" ", "")


def split(line: str, separator: str) -> list[str]:
    """Raises `csv.Error` for a line that is not CSV."""
    if separator == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    if '"' in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]


def find_header(lines: Sequence[str], source: str, names: tuple[str, str], *, dated: bool) -> Header | None:
    """The first line with a column for each of the two `names`. Whatever is above it is a title.

    A `dated` record must have a time column too, which may be a data frame's index, with no title.
    """
    for number, separator, cells in _candidates(lines):
        found, parts = _roles(cells, {"north": names[0], "east": names[1], **_TIME_ROLES}), _parts(cells)
        if dated and not (found["time"] or found["date"] or parts or cells[0]):
            found["time"] = [Column(0, "", "")]
        has_time = found["time"] or parts or (dated and found["date"])
        # Any sentence splits at spaces, so there it takes a time column too to make a header.
        if not (found["north"] and found["east"]) or ((dated or separator == " ") and not has_time):
            continue
        for role in ("north", "east"):
            if len(found[role]) > 1:
                titles = " and ".join(repr(column.title[:40]) for column in found[role][:2])
                raise FormatError(f"{titles} could each be {role}; remove one", file=source, line=number)
        last, units = _row_of_units(lines, number, separator, cells, found["north"][0].place)
        column = {role: _with_unit(each[0], units, source, last) for role, each in found.items() if each}
        time, date = column.get("time"), column.get("date")
        if date or (time and "hour" in parts and time.place not in [part.place for part in parts.values()]):
            parts = {}
        named = column["north"], column["east"], time or date, time and date, column.get("zone")
        return Header(source, dated, number, last, lines[: number - 1], separator, cells, parts, *named)
    return None


def _candidates(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    for separators in (_SEPARATORS[:-1], _SEPARATORS[-1:]):
        for number, line in enumerate(lines[:_LINES_SEARCHED], start=1):
            for separator in separators:
                with suppress(csv.Error):
                    if len(cells := split(line[:_LONGEST_LINE].lstrip("#% "), separator)) > 1:
                        yield number, separator, cells


def _roles(cells: list[str], names: dict[str, str]) -> dict[str, list[Column]]:
    found: dict[str, list[Column]] = {role: [] for role in names}
    for place, title in enumerate(cells):
        name, unit = _name_and_unit(title)
        if not _meaning(name, names):
            name, unit = _name_and_unit(ZONE.sub(" ", title[:_LONGEST_TITLE]))
        # "" is what is left of a title such as "UTC" or "Elapsed". Z alone is the vertical component.
        is_zone = ZONE.match(title) and title[0] not in "Zz"
        if not name and not (title.lower().startswith(("ut", "elapsed")) or is_zone):
            continue
        if (role := _meaning(name, names)) and (name != "offset" or "utc" in title.lower()):
            is_unit = role == "time" and name.endswith(("s", "mm"))
            found[role].append(Column(place, title, unit or (name if is_unit else "")))
    return found


def _meaning(name: str, names: dict[str, str]) -> str | None:
    return next((meaning for meaning, pattern in names.items() if re.fullmatch(pattern, name)), None)


def _parts(cells: list[str]) -> dict[str, Column]:
    """Empty unless they make a whole date. MM is the month, and after the hour the minute."""
    parts: dict[str, Column] = {}
    for place, title in enumerate(cells):
        name = "".join(re.findall("[a-z]+", ZONE.sub(" ", title[:_LONGEST_TITLE]).lower()))
        if part := ("minute" if "hour" in parts else "month") if name == "mm" else _meaning(name, _PARTS):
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
            text = line[:_LONGEST_LINE].lstrip("#% ")
            with suppress(csv.Error):
                units = text.split() if separator == " " else split(text, separator)
                if separator == " ":  # nothing marks an empty cell, and the time is what may have no unit
                    units = [""] * (len(cells) - len(units)) + units
                unit = folded_unit(units[north]) if north < len(units) else "n/a"
                is_dash = unit in ("", "-") and len(cells) > 2 and not any(c[:1].isdigit() for c in units)
                if is_dash or _UNIT_OF_A_FIELD.fullmatch(unit):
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


def _name_and_unit(title: str) -> tuple[str, str]:
    text, unit = _folded(title).strip(), ""
    for match in _BRACKETED.finditer(text):
        if not re.fullmatch("|".join(ELECTRIC), match[1].strip()):  # as in "Ex (north)"
            unit = folded_unit(match[1])
    text = _BRACKETED.sub(" ", text).strip()
    words = re.findall(r"[^\W_]+", text)
    # "N_S" ends as if it were in seconds, and "B_H" in hours.
    if (suffix := _UNIT_AFTER_NAME.search(text)) and words[-2:] not in (["n", "s"], ["b", "h"]):
        unit, words = folded_unit(suffix[1]), re.findall(r"[^\W_]+", text[: suffix.start()])
    words = [word for word in words if not _IDLE_WORDS.fullmatch(word)]
    return "".join(words[1:] if len(words) > 1 and words[0] == "e" and words[1] != "w" else words), unit


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().replace("μ", "u")
