"""The numbers and times in a storm record's cells."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from adapters.messages.wire import MONTHS, parse_time
from optimizer.errors import FieldError
from optimizer.model.arrays import Floats

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", re.ASCII) for mark in ",."}
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": "", "\u202f": "", "\u2019": "", "'": ""})
_NAMED_MONTH = re.compile(r"(\d\d?)[- ]([a-z]{3})[a-z]*+[- ](\d{4})", re.ASCII | re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ]+(\d\d?)(:.*)", re.ASCII | re.IGNORECASE)


def decimal_mark(cells: Iterable[tuple[int, str]], source: str) -> str:
    """The mark that the numbers themselves show. 1,234 alone could be read either way, so it is refused."""
    unclear = None
    for line, cell in cells:
        text = cell.translate(_TIDY)
        marks = sorted((mark for mark in ",." if mark in text), key=text.rfind)
        if len(marks) == 2 or (marks and not _GROUPED[marks[0]].fullmatch(text)):
            return marks[-1]
        if marks == [","]:
            unclear = unclear or (line, cell)
    if unclear:
        advice = "save the file with decimal points and no thousands separators"
        cause = f"the comma in {unclear[1]!r} could mark decimals or thousands; {advice}"
        raise FieldError(cause, file=source, line=unclear[0])
    return "."


def number(cell: str, mark: str) -> float:
    """NaN for a cell that says it is missing. Raises ValueError."""
    text = cell.translate(_TIDY).lower()
    if text in _MISSING:
        return math.nan
    whole, point, fraction = text.partition(mark)
    other = "," if mark == "." else "."
    if _GROUPED[other].fullmatch(whole.replace(" ", other)):
        whole = whole.replace(" ", "").replace(other, "")
    text = whole + ("." if point else "") + fraction
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f"{cell[:40]!r} is not a number with {mark!r} as its decimal mark")
    return value


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d., ]+(e[-+]?\d+)?", cell.translate(_TIDY), re.IGNORECASE))


def with_year_first(cell: str) -> str:
    """A date that names its month, as 13-Mar-1989 does, can be read only one way."""
    match = _NAMED_MONTH.match(cell)
    if not match or match[2].lower() not in MONTHS:
        return cell
    return f"{match[3]}-{MONTHS.index(match[2].lower()) + 1}-{match[1]}{cell[match.end() :]}"


def plain_times(texts: Sequence[str]) -> Floats:
    """Seconds since 1970. Raises ValueError unless each is a whole date and time, in UTC or with no zone."""
    plain = [text.removesuffix("Z").removesuffix("+00:00") for text in texts]
    # NumPy is quick but lax, so it gets nothing else.
    if all(len(text) >= 19 and text[16] == ":" and not text[19:].lstrip(".0123456789") for text in plain):
        stamps = np.array(plain, dtype="datetime64[us]")
        if np.datetime64("1800") <= stamps.min() and stamps.max() < np.datetime64("3000"):
            return np.asarray(stamps.astype(np.int64) / 1e6)
    raise ValueError("the times are not all plain")


def moment(cell: str) -> datetime:
    """A date and time with the year first, in UTC unless it says otherwise. Raises ValueError."""
    if clock := re.fullmatch(r"(\d{1,3}):([0-5]\d):([0-5]\d(\.\d+)?)", cell, re.ASCII):
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
        return datetime.fromtimestamp(seconds, UTC)
    if match := _YEAR_FIRST.fullmatch(with_year_first(cell)):
        year, month, day, hour = (int(part) for part in match.groups()[:4])
        return parse_time(f"{year:04}-{month:02}-{day:02}T{hour:02}{match[5]}", unmarked_is_utc=True)
    raise ValueError(
        f"{cell[:40]!r} is not a number or a time with the year first, such as 2024-05-10 17:05:00"
    )
