"""Finds a storm record's header, and what its columns are."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from optimizer.errors import InputError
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
_FILLERS = {"field", "efield", "electric", "geoelectric", "component", "elapsed", "utc", "ut", "in"}
_NAMES = {
    "north": {"north", "northward", "northsouth", "ns", "n", "x", "ex", "en", "ens", "enorth"},
    "east": {"east", "eastward", "eastwest", "ew", "e", "y", "ey", "ee", "eew", "eeast"},
    "time": {"time", "t", "timestamp", "datetime", "timetag", "epoch", "seconds", "minutes", "hours", ""},
    "date": {"date"},
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(
    r"[\s_,]([mu]?v(?:/|_|[\s_]per[\s_])(?:km|mile|mi|m)|m?s|secs?|seconds|min|minutes|h|hours)$"
)


@dataclass(frozen=True)
class Column:
    place: int
    title: str
    unit: str  # folded; "" if the header gives none


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    cells: list[str]
    north: Column
    east: Column
    time: Column | None
    date: Column | None  # beside a time of day


def folded_unit(text: str) -> str:
    unit = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").strip(" ()[]")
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
        found: dict[str, list[Column]] = {role: [] for role in _NAMES}
        for place, title in enumerate(cells):
            name, unit = _name_and_unit(title)
            for role, names in _NAMES.items():
                # "" is what is left of a title such as "UTC" or "Elapsed".
                if name in names and (name or title.strip().lower().startswith(("ut", "elapsed"))):
                    found[role].append(
                        Column(place, title, unit or (name if name.endswith("s") and role == "time" else ""))
                    )
        # Any sentence splits at spaces, so there it takes a time column too to make a header.
        if not (found["north"] and found["east"]) or (separator == " " and not found["time"]):
            continue
        for role in ("north", "east"):
            if len(found[role]) > 1:
                titles = " and ".join(repr(column.title[:40]) for column in found[role][:2])
                raise InputError(f"{source}, line {number}: {titles} could each be {role}; remove one")
        time, date = (next(iter(found[role]), None) for role in ("time", "date"))
        north, east = found["north"][0], found["east"][0]
        return Header(number, separator, cells, north, east, time or date, time and date)
    raise InputError(
        f"{source}: no header names a north and an east column; "
        "start the table with a line such as: time (s),north (V/km),east (V/km)"
    )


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
