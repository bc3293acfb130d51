"""Reads a magnetometer record in plain CSV: a time, and X and Y or H and D."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from adapters.magnetometers.samples import MagneticRecord, make_record, numbers
from adapters.storms import cells
from adapters.storms.header import Header, find_header
from adapters.storms.rows import Row, read_rows
from adapters.storms.times import EPOCH_SECONDS, read_times
from optimizer.errors import DataError, FieldError, FormatError

_NT_IN = {"": 1.0, "nt": 1.0, "gamma": 1.0, "pt": 1e-3, "ut": 1e3, "mg": 100.0, "gauss": 1e5, "t": 1e9}
_ARCMIN_IN = {"min": 1.0, "arcmin": 1.0, "deg": 60.0, "degrees": 60.0, "°": 60.0}
# Three letters before X or Y are a station's code.
_NAMES = {
    "XY": (
        "(d?b|mag|[a-z]{3})?x|(d?b|mag)?north(ward)?|d?bn",
        "(d?b|mag|[a-z]{3})?y|(d?b|mag)?east(ward)?|d?be",
    ),
    "HD": ("b?h", "d|dec|declination"),
}
_POINT_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


def parse_table(text: str, source: str) -> MagneticRecord:
    lines = text.split("\n")
    for pair, names in _NAMES.items():
        if header := find_header(lines, source, names, dated=True):
            return _read(read_rows(lines, header, whole=True), header, pair)
    raise FormatError(
        "not a magnetometer record; expected IAGA-2002, the USGS service's JSON, "
        "or CSV with a header such as time,x,y",
        file=source,
    )


def _read(rows: Sequence[Row], header: Header, pair: str) -> MagneticRecord:
    def fault(row: int, cause: str) -> DataError:
        return FieldError(cause, file=header.source, line=rows[row][0])

    mark, elements, notes = _decimal_mark(rows, header), {}, list[str]()
    for letter, column in zip(pair, (header.north, header.east), strict=True):
        if (scale := (_ARCMIN_IN if letter == "D" else _NT_IN).get(column.unit)) is None:
            advice = "write D (min) or D (deg)" if letter == "D" else "a magnetic field is in nT"
            cause = f"{letter} is in {column.unit[:40] or 'no unit'!r}; {advice}"
            raise FieldError(cause, file=header.source, line=header.line, field=column.title)
        elements[letter] = scale * numbers([row[column.place] for _, row in rows], fault, mark)
    seconds = read_times(rows, header, mark, notes)
    only_time = None if header.date or header.parts else header.time
    is_count = only_time and cells.is_number(rows[0][1][only_time.place])
    earliest, latest = EPOCH_SECONDS if is_count else (-EPOCH_SECONDS[1], EPOCH_SECONDS[1])
    if (undated := (seconds < earliest) | (seconds > latest)).any():
        cause = "the time must be a date such as 2024-05-10 17:05:00, or seconds since 1970"
        raise fault(int(undated.argmax()), cause)
    record = make_record(seconds, elements, fault)
    return replace(record, notes=(*notes, *record.notes))


def _decimal_mark(rows: Sequence[Row], header: Header) -> str:
    def marked() -> Iterator[tuple[int, str]]:
        for place in (header.north.place, header.east.place):
            yield from ((line, row[place]) for line, row in rows if "." in row[place] or "," in row[place])

    # Where semicolons part the columns, 16.609 is as likely to be sixteen thousand.
    first = next(marked(), None)
    if header.separator == ";" and first and all(_POINT_GROUPED.fullmatch(cell) for _, cell in marked()):
        cause = (
            f"the point in {first[1]!r} could mark decimals or thousands; "
            "save the file with commas between the columns and no thousands separators"
        )
        raise FieldError(cause, file=header.source, line=first[0])
    return cells.decimal_mark(marked(), header.source)
