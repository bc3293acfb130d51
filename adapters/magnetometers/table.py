"""Reads a magnetometer record in plain CSV: a time, and X and Y or H and D."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters.magnetometers.samples import (
    MagneticRecord,
    RowPlace,
    horizontal_pair,
    make_record,
    numbers,
    times,
)
from adapters.storms import cells
from adapters.storms.header import split
from optimizer.errors import InputError
from optimizer.model.arrays import Floats

_LINES_SEARCHED = 200
_SEPARATORS = (";", "\t", "|", ",", " ")
_NT_IN = {"": 1.0, "nt": 1.0, "gamma": 1.0, "pt": 1e-3, "ut": 1e3, "mg": 100.0, "gauss": 1e5, "t": 1e9}
_ARCMIN_IN = {"min": 1.0, "arcmin": 1.0, "deg": 60.0, "degrees": 60.0, "°": 60.0}
_ROLES = {
    "X": r"(d?b|mag|[a-z]{3})?x|(d?b|mag)?north(ward)?|d?bn",
    "Y": r"(d?b|mag|[a-z]{3})?y|(d?b|mag)?east(ward)?|d?be",
    "H": r"b?h",
    "D": r"d|dec|declination",
    "time": r"(date)?time(stamp|tag)?(utc?)?|t|utc?|epoch|unixtime|",
    "date": r"date(utc?)?",
}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]|[\s_/](nt|ut|pt|min|arcmin|deg)$")
_POINT_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_EPOCH_SECONDS = (1e8, 3e10)  # 1973 to 2920: a smaller number is no date


@dataclass(frozen=True)
class _Header:
    line: int
    separator: str
    titles: list[str]
    columns: dict[str, tuple[int, str]]  # by role: its place and its unit


def parse_table(text: str, source: str) -> MagneticRecord:
    lines = text.split("\n")
    header = _find_header(lines, source)
    rows, row_lines = _rows(lines, header, source)
    columns = {role: [row[at].strip() for row in rows] for role, (at, _) in header.columns.items()}
    units = {role: unit for role, (_, unit) in header.columns.items()}
    pair = horizontal_pair(list(columns)) or ""
    if rows and not re.search(r"\d", "".join(values[0] for values in columns.values())):  # a row of units
        units = {
            role: _folded(values.pop(0)).strip("()[]-") or units[role] for role, values in columns.items()
        }
        row_lines.pop(0)
    if not row_lines:
        raise InputError(f"{source}: there are no rows below the header on line {header.line}")

    def place(row: int) -> str:
        return f"{source}, line {row_lines[row]}"

    mark = _decimal_mark([columns[role] for role in pair], row_lines, header.separator, source)
    elements = {}
    for role in pair:
        known = _ARCMIN_IN if role == "D" else _NT_IN
        if units[role] not in known:
            raise InputError(
                f"{source}, line {header.line}: {role} is in {units[role][:40] or 'no unit'!r}; "
                + ("write D (min) or D (deg)" if role == "D" else "a magnetic field is in nT")
            )
        elements[role] = numbers(columns[role], place, mark) * known[units[role]]
    return make_record(_seconds(columns, units, place, mark), elements, place)


def _folded(title: str) -> str:
    return unicodedata.normalize("NFKC", title).lower().replace("μ", "u").strip()


def _find_header(lines: list[str], source: str) -> _Header:
    """The first line that names a time and the field. Whatever is above it is a title."""
    for line, content in enumerate(lines[:_LINES_SEARCHED], start=1):
        for separator in _SEPARATORS:
            try:
                titles = split(content.lstrip("#% "), separator)
            except ValueError:
                continue
            found: dict[str, list[tuple[int, str]]] = {}
            for at, title in enumerate(map(_folded, titles)):
                unit = _UNIT.search(title)
                name = re.sub(r"[\W_]|component|field", "", _UNIT.sub("", title))
                role = next((role for role, names in _ROLES.items() if re.fullmatch(names, name)), None)
                if role and (name or at == 0):
                    found.setdefault(role, []).append(
                        (at, (unit[1] or unit[2] or "").replace(" ", "") if unit else "")
                    )
            if len(found.get("time", ())) > 1 and not titles[0]:  # a data frame's index
                del found["time"][0]
            if (pair := horizontal_pair(list(found))) and found.keys() & {"time", "date"}:
                roles = [role for role in (*pair, "time", "date") if role in found]
                if twice := [role for role in roles if len(found[role]) > 1]:
                    raise InputError(f"{source}, line {line}: two columns could be {twice[0]}; keep one")
                return _Header(line, separator, titles, {role: found[role][0] for role in roles})
    raise InputError(
        f"{source}: not a magnetometer record; expected IAGA-2002, the USGS service's JSON, "
        "or CSV with a header such as time,x,y"
    )


def _rows(lines: list[str], header: _Header, source: str) -> tuple[list[list[str]], list[int]]:
    width = max(at for at, title in enumerate(header.titles) if title) + 1
    rows, row_lines = [], []
    for line, content in enumerate(lines[header.line :], start=header.line + 1):
        if header.separator == " ":
            row = content.split()
            if len(row) == width + 1 and ":" in row[1] and "date" not in header.columns:
                row[:2] = [" ".join(row[:2])]
        elif '"' not in content:
            row = content.split(header.separator)
        else:
            try:
                row = next(csv.reader([content], delimiter=header.separator, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{source}, line {line}: not valid CSV: {error}") from None
        if not "".join(row).strip() or row[0].startswith(("#", "%")) or row == header.titles:
            continue
        if len(row) < width or "".join(row[width:]).strip():
            raise InputError(f"{source}, line {line}: has {len(row)} cells, but the header has {width}")
        rows.append(row)
        row_lines.append(line)
    return rows, row_lines


def _decimal_mark(columns: list[list[str]], row_lines: list[int], separator: str, source: str) -> str:
    def marked() -> Iterator[tuple[int, str]]:
        for column in columns:
            yield from (entry for entry in zip(row_lines, column, strict=True) if re.search("[.,]", entry[1]))

    # Where semicolons part the columns, 16.609 is as likely to be sixteen thousand.
    first = next(marked(), None)
    if separator == ";" and first and all(_POINT_GROUPED.fullmatch(cell) for _, cell in marked()):
        raise InputError(
            f"{source}, line {first[0]}: the point in {first[1]!r} could mark decimals or thousands; "
            "save the file with commas between the columns and no thousands separators"
        )
    return cells.decimal_mark(marked(), source)


def _seconds(columns: dict[str, list[str]], units: dict[str, str], place: RowPlace, mark: str) -> Floats:
    roles = [role for role in ("date", "time") if role in columns]
    unit = units[roles[-1]]
    if len(roles) == 1 and cells.is_number(columns[roles[0]][0]):
        seconds = numbers(columns[roles[0]], place, mark) / (1000 if unit == "ms" else 1)
        if not (dated := (seconds >= _EPOCH_SECONDS[0]) & (seconds <= _EPOCH_SECONDS[1])).all():
            raise InputError(
                f"{place(int(np.argmin(dated)))}: the time must be a date such as 2024-05-10 17:05:00, "
                "or seconds since 1970"
            )
        return seconds
    if unit not in ("", "utc", "ut", "gmt", "z") and not re.search("yy|hh|iso", unit):
        raise InputError(f"{place(0)}: the time is in {unit[:40]!r}; give UTC, or an offset with each time")
    return times([" ".join(parts) for parts in zip(*(columns[role] for role in roles), strict=True)], place)
