"""Converts a magnetometer record to the geoelectric field, and reports its gaps and faults."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from adapters.magnetometers.samples import MagneticRecord, clock
from adapters.storms.record import Storm
from optimizer.errors import DataError
from optimizer.model.arrays import Bools, Floats
from optimizer.physics.earth import EarthFilter
from optimizer.physics.magnetogram import FROZEN_SECONDS, Magnetogram

_GAP_STEPS = 1.5  # a step this many times the usual one has lost a sample
_JITTER_SECONDS = 2.0  # a logger's clock may stray this far with nothing lost
_COARSE_SECONDS = 30.0  # between the usual 10-second and minute data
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
    notes += _listed("gaps, where the field is unknown", _spells(record.seconds, ~measured[1:]))
    for kind in ("spike", "baseline step"):
        found = [
            f"{one.size_nt:,.0f} nT at {clock(one.seconds)}"
            for one in converted.artefacts
            if one.kind == kind
        ]
        notes += _listed(f"{kind}s taken out", found)
    frozen = _spells(record.seconds, (np.diff(record.b_nt, axis=0) == 0).all(axis=1), FROZEN_SECONDS)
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


def _spells(seconds: Floats, steps: Bools, shortest_seconds: float = 0) -> list[str]:
    """When each run of these steps starts and ends."""
    ends = seconds[np.flatnonzero(np.diff(steps, prepend=False, append=False))].reshape(-1, 2)
    return [f"{clock(start)} to {clock(end)}" for start, end in ends if end - start >= shortest_seconds]


def _listed(what: str, items: list[str]) -> list[str]:
    more = f"; and {len(items) - _ITEMS_SHOWN:,} more" * (len(items) > _ITEMS_SHOWN)
    return [f"{what}: {'; '.join(items[:_ITEMS_SHOWN])}{more}"] if items else []
