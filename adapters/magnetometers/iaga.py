"""Reads IAGA-2002, the observatories' exchange format."""

import re

from adapters.magnetometers.samples import (
    PAIRS_NEEDED,
    MagneticRecord,
    horizontal_pair,
    make_record,
    numbers,
    times,
)
from optimizer.errors import DataError, FieldError, FormatError

COLUMNS = re.compile(r"^[ \t]*DATE[ \t]+TIME[ \t]+DOY[ \t]+(.*)$", re.IGNORECASE | re.MULTILINE)

_LEADING_COLUMNS = 3  # date, time and day of the year


def parse_iaga(text: str, source: str) -> MagneticRecord:
    """Files joined end to end are read as one, if their headers agree."""
    names: list[str] = []
    columns: dict[str, int] = {}
    rows, row_lines, baselines = [], [], set()
    for line, content in enumerate(text.split("\n"), start=1):
        words = content.split()
        if names and words and words[0][0].isdigit():
            if len(words) != (width := _LEADING_COLUMNS + len(names)):
                cause = f"has {len(words)} columns, but the DATE line names {width}"
                raise FormatError(cause, file=source, line=line)
            rows.append((f"{words[0]} {words[1]}", *(words[at] for at in columns.values())))
            row_lines.append(line)
        elif match := COLUMNS.match(content):
            found = match[1].upper().replace("|", " ").split()
            if names and found != names:
                raise FormatError("the columns differ from those above", file=source, line=line)
            names, columns = found, _horizontal_columns(found, source)
        elif match := re.match(r"\s*#\s*DECBAS\b[\s:=]*(\S*)", content, re.IGNORECASE):
            if not re.fullmatch(r"[-+]?\d{1,6}(\.\d*)?", match[1], re.ASCII):
                cause = f"DECBAS is {match[1][:40]!r}, not tenths of a minute"
                raise FieldError(cause, file=source, line=line, field="DECBAS")
            baselines.add(float(match[1]))
        elif names and words and not (words[0].startswith("#") or words[-1].endswith("|")):
            raise FormatError(f"{content.strip()[:40]!r} is not a row of data", file=source, line=line)
    if not rows:
        raise FormatError("there are no rows below the DATE line", file=source)
    if len(baselines) > 1:
        raise FieldError("gives more than one DECBAS; keep the files apart", file=source, field="DECBAS")

    def fault(row: int, cause: str) -> DataError:
        return FieldError(cause, file=source, line=row_lines[row])

    return make_record(
        times([row[0] for row in rows], fault),
        {letter: numbers([row[at] for row in rows], fault) for at, letter in enumerate(columns, start=1)},
        fault,
        station=names[min(columns.values()) - _LEADING_COLUMNS][:-1],
        decbas_min=max(baselines, default=0) / 10,  # DECBAS is in tenths
    )


def _horizontal_columns(names: list[str], source: str) -> dict[str, int]:
    """A column is named by its station's code and then its element's letter."""
    letters = [name[-1] for name in names]
    if (pair := horizontal_pair(letters)) is None:
        raise FormatError(f"the columns are {' '.join(names)[:80]}; {PAIRS_NEEDED}", file=source)
    return {letter: _LEADING_COLUMNS + letters.index(letter) for letter in pair}
