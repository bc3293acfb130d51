"""The rows under a record's header, and the values in one of their columns."""

import csv
import re
from collections.abc import Callable, Sequence

import numpy as np

from adapters.storms.header import Column, Header, split
from optimizer.errors import FieldError, FormatError
from optimizer.model.arrays import Floats

_COMMENT = re.compile(r"%|#(?!N/A$|[A-Z/0]++[!?]$)")  # but not a spreadsheet's #N/A or #DIV/0!

Row = tuple[int, list[str]]  # its line, and its cells


def read_rows(lines: Sequence[str], header: Header, *, whole: bool) -> list[Row]:
    """Unless each must be `whole`, a row may stop after the last column that is read."""
    titles, source = header.cells, header.source
    width = max(place for place, title in enumerate(titles) if title) + 1
    needed = width if whole else max(column.place for column in header.columns) + 1
    rows = []
    for number, line in enumerate(lines[header.last_line :], start=header.last_line + 1):
        try:
            row = split(line, header.separator)
        except csv.Error as error:
            raise FieldError(f"not valid CSV: {error}", file=source, line=number) from None
        if not any(row) or _COMMENT.match(row[0]) or row == titles:
            continue
        if header.separator == " " and len(row) == width + 1 and ":" in row[1] and not header.date:
            row[:2] = [" ".join(row[:2])]  # a date and its time of day, under one title
        if len(row) < needed or any(row[width:]):
            hint = "; decimal commas need quotes, or semicolons between the columns" * (len(row) > width)
            cause = f"has {len(row)} cells, but the header has {width}{hint}"
            raise FieldError(cause, file=source, line=number)
        rows.append((number, row))
    if not rows:
        raise FormatError(f"there are no rows below the header on line {header.line}", file=source)
    return rows


def read_column(
    rows: Sequence[Row], column: Column, header: Header, read: Callable[[list[str]], float], advice: str = ""
) -> Floats:
    """`read` takes a row's cells, and may raise ValueError."""
    values, title = np.empty(len(rows)), column.title[:40]
    for place, (line, row) in enumerate(rows):
        try:
            values[place] = read(row)
        except ValueError as error:
            cause = f"{error}{advice}"
            raise FieldError(cause, file=header.source, line=line, column=title, field=title) from None
    return values
