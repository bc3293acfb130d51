"""Reads magnetometer records of any format, and converts them to the geoelectric field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from adapters.limits import STORM_BYTES
from adapters.magnetometers.iaga import COLUMNS, parse_iaga
from adapters.magnetometers.samples import MagneticRecord, clock
from adapters.magnetometers.table import parse_table
from adapters.magnetometers.usgs import parse_usgs
from adapters.storms.record import Storm
from adapters.text import read_text
from optimizer.errors import DataError
from optimizer.model.arrays import Bools, Floats
from optimizer.physics.earth import EarthFilter
from optimizer.physics.magnetogram import FROZEN_SECONDS, Magnetogram

_HEADER_CHARACTERS = 100_000
_MAGNETIC_COLUMN = re.compile(r"^[^#%\n]*\b([xyh][ _(\[]+nt|b_?[xy])\b", re.IGNORECASE | re.MULTILINE)
_GAP_STEPS = 1.5  # a step this many times the usual one has lost a sample
_JITTER_SECONDS = 2.0  # a logger's clock may stray this far with nothing lost
_COARSE_SECONDS = 30.0
_ITEMS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class FieldRecord:
    record: MagneticRecord
    field_v_per_km: Floats  # row by (north, east): the mean over the step just ended; NaN where unknown
    notes: tuple[str, ...]

    def to_storm(self) -> Storm:
        known = np.isfinite(self.field_v_per_km[:, 0])
        seconds = self.record.seconds[known]
        north, east = self.field_v_per_km[known].T
        return Storm(seconds - seconds[0], north, east, datetime.fromtimestamp(seconds[0], UTC), self.notes)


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


def convert(record: MagneticRecord, earth: EarthFilter, source: str) -> FieldRecord:
    """The field is unknown in the first row, in a gap, and in the row after one."""
    rows = np.flatnonzero(np.isfinite(record.b_nt[:, 0]))
    converted = Magnetogram(earth).extend(record.seconds[rows], record.b_nt[rows])
    steps = np.diff(record.seconds, prepend=record.seconds[0])
    measured = np.zeros(len(steps), dtype=bool)
    measured[rows[1:]] = np.diff(rows) == 1
    measured &= ~_are_gaps(steps)
    field = np.full_like(record.b_nt, np.nan)
    field[rows[1 : 1 + len(converted.seconds)]] = converted.field_v_per_km
    field[~measured] = np.nan
    if np.isnan(field).all():
        raise DataError("no two rows in succession have both horizontal components", file=source)
    notes = [*record.notes]
    if (usual := float(np.median(steps[1:]))) > _COARSE_SECONDS:
        notes.append(f"samples {usual:g} s apart miss the sharpest peaks; minute means lose about a fifth")
    gaps = [
        f"{clock(record.seconds[a - 1])} to {clock(record.seconds[b - 1])}"
        for a, b in _runs(~measured[1:], 1)
    ]
    notes += _listed("gaps, where the field is unknown", gaps)
    for kind in ("spike", "baseline step"):
        found = [
            f"{one.size_nt:,.0f} nT at {clock(one.seconds)}"
            for one in converted.artefacts
            if one.kind == kind
        ]
        notes += _listed(f"{kind}s taken out", found)
    frozen = [
        f"{clock(record.seconds[a - 1])} to {clock(record.seconds[b - 1])}"
        for a, b in _runs((np.diff(record.b_nt, axis=0) == 0).all(axis=1), 1)
        if record.seconds[b - 1] - record.seconds[a - 1] >= FROZEN_SECONDS
    ]
    notes += _listed("spells with no change at all, as from a frozen instrument", frozen)
    if len(converted.seconds) + 1 < len(rows):
        notes.append("the record ends on a jump that may be a fault, so its last field is unknown")
    return FieldRecord(record, field, tuple(notes))


def _are_gaps(steps: Floats) -> Bools:
    """A long step among shorter ones. A change of sampling rate is no gap."""
    around = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
    usual = np.median(steps[1:]) if len(steps) > 1 else 0.0
    repeated = np.isclose(steps, around) & (steps <= 60)
    return np.asarray((steps > max(_GAP_STEPS * usual, usual + _JITTER_SECONDS)) & ~repeated)


def _runs(flags: Bools, offset: int) -> list[tuple[int, int]]:
    """Where each run of true values starts and stops."""
    edges = (np.flatnonzero(np.diff(flags, prepend=False, append=False)) + offset).tolist()
    return list(zip(edges[0::2], edges[1::2], strict=True))


def _listed(what: str, items: list[str]) -> list[str]:
    more = f"; and {len(items) - _ITEMS_SHOWN:,} more" * (len(items) > _ITEMS_SHOWN)
    return [f"{what}: {'; '.join(items[:_ITEMS_SHOWN])}{more}"] if items else []
