"""Reads magnetometer records of any format."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from adapters.limits import STORM_BYTES
from adapters.magnetometers.iaga import COLUMNS, parse_iaga
from adapters.magnetometers.samples import MagneticRecord, clock
from adapters.magnetometers.table import parse_table
from adapters.magnetometers.usgs import parse_usgs
from adapters.text import read_text
from optimizer.errors import DataError

_HEADER_CHARACTERS = 100_000
_MAGNETIC_COLUMN = re.compile(r"^[^#%\n]*\b([xyh][ _(\[]+nt|b_?[xy])\b", re.IGNORECASE | re.MULTILINE)


def read_record(paths: Sequence[Path]) -> MagneticRecord:
    """One station's files, in any order, as one record."""
    parts = [(parse_record(read_text(path, limit_bytes=STORM_BYTES), path), path) for path in map(str, paths)]
    parts.sort(key=lambda part: part[0].seconds[0])
    for (earlier, first), (later, second) in pairwise(parts):
        if earlier.station and later.station and earlier.station != later.station:
            cause = f"is from {later.station[:40]}, but {first} is from {earlier.station[:40]}"
            raise DataError(cause, file=second)
        # The USGS's replies include both of their ends, so one day's last row is the next day's first.
        repeat = np.array_equal(later.b_nt[0], earlier.b_nt[-1], equal_nan=True)
        if later.seconds[0] < earlier.seconds[-1] or (later.seconds[0] == earlier.seconds[-1] and not repeat):
            raise DataError(f"starts at {clock(later.seconds[0])}, before {first} has ended", file=second)
    records = [record for record, _ in parts]
    seconds, rows = np.unique(np.concatenate([record.seconds for record in records]), return_index=True)
    return MagneticRecord(
        seconds,
        np.concatenate([record.b_nt for record in records])[rows],
        max(record.station for record in records),
        tuple(dict.fromkeys(note for record in records for note in record.notes)),
    )


def is_magnetic(path: Path) -> bool:
    """Whether a file is plainly a magnetometer's, and not a record of the geoelectric field."""
    head = read_text(path, limit_bytes=STORM_BYTES)[:_HEADER_CHARACTERS]
    return bool(head.lstrip().startswith("{") or COLUMNS.search(head) or _MAGNETIC_COLUMN.search(head))


def parse_record(text: str, source: str) -> MagneticRecord:
    if text.lstrip().startswith("{"):
        return parse_usgs(text, source)
    return (parse_iaga if COLUMNS.search(text[:_HEADER_CHARACTERS]) else parse_table)(text, source)
