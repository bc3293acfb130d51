"""The grid's state, kept from SCADA updates. For each value the newest source time wins."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from adapters.messages.advice import StateQuality
from adapters.messages.state import StateUpdate
from optimizer.errors import InputError
from optimizer.model.arrays import Bools
from optimizer.model.grid import Grid
from optimizer.model.state import GridState
from optimizer.model.steps import regulating_with

_NEUTRAL = "neutral_gic_a"
_VALUES = {  # the first is what doubt with no value is about
    "branch": ("status", "tap", "neutral_blocked"),
    "bus": ("load_mw", "load_mvar", "vm_pu"),
    "gen": ("p_mw", "in_service", "v_set_pu", "q_mvar", "regulating"),
    "shunt": ("mvar",),
}
_SWITCHES = ("status", "in_service", "neutral_blocked")
_POWERS = ("load_mw", "p_mw")
_VOLTAGE_AGE_SECONDS = 300  # an older voltage says nothing about a power flow of the newest loads


def column(state: GridState, value: str) -> Any:
    """The array that holds a value, by the name that a state message gives it."""
    return getattr(state, {"status": "closed", "mvar": "shunt_mvar"}.get(value, value))


def topology(state: GridState) -> Bools:
    """All that decides where direct current can flow. A shunt is a path only while it is a reactor."""
    return np.concatenate([*(column(state, value) for value in _SWITCHES), state.shunt_mvar < 0])


def same_topology(one: GridState, other: GridState) -> bool:
    return np.array_equal(topology(one), topology(other))


class Scada:
    """Memory is bounded by the grid: one time and one doubt for each value."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._state = GridState.of_case(grid)  # its arrays are written in place, and never handed out
        self._columns = {value: column(self._state, value) for kind in _VALUES.values() for value in kind}
        self._good_at = {value: np.full(len(array), -math.inf) for value, array in self._columns.items()}
        self._good_at[_NEUTRAL] = np.full(len(grid.branches), -math.inf)
        self._doubted_at: dict[tuple[str, str], float] = {}
        self._neutral: dict[str, tuple[datetime, float]] = {}
        self.time: datetime | None = None  # of the newest good value. Neutral meters have their own link
        self.switched_at: datetime | None = None
        self.switchings = 0

    def take(self, update: StateUpdate) -> None:
        equipment, time, seconds = update.equipment, update.time, update.time.timestamp()
        kind, row = self._grid.find(equipment)
        doubtful = update.doubtful
        for name, value in (update.values or {_VALUES[kind][0]: 0.0}).items():
            key = (equipment, name)
            if seconds < self._good_at[name][row]:
                continue
            if doubtful:
                self._doubted_at[key] = max(seconds, self._doubted_at.get(key, seconds))
                continue
            self._good_at[name][row] = seconds
            if seconds >= self._doubted_at.get(key, math.inf):
                del self._doubted_at[key]
            if name == _NEUTRAL:
                self._neutral[equipment] = (time, float(value))
            else:
                self._write(name, row, value == "closed" if name == "status" else value, time)
                self.time = max(time, self.time or time)

    def forget(self, key: str) -> None:
        """A tombstone. The case file's value would be a guess, so the last one stays, in doubt."""
        try:
            equipment = self._grid.canonical_id(key)
        except InputError:
            return
        self._neutral.pop(equipment, None)
        self._doubted_at.pop((equipment, _NEUTRAL), None)
        kind, row = self._grid.find(equipment)
        for name in _VALUES[kind]:
            if math.isfinite(seconds := self._good_at[name][row]):
                self._doubted_at.setdefault((equipment, name), seconds)

    def fall_back(self, state: GridState, equipment: Iterable[str], time: datetime) -> None:
        """Compaction may leave only a doubtful update. An earlier advisory has the last good values."""
        for item in equipment:
            kind, row = self._grid.find(item)
            for name in _VALUES[kind]:
                if not math.isfinite(self._good_at[name][row]):
                    self._write(name, row, column(state, name)[row], time)

    def reading(self, equipment: str, value: str) -> tuple[datetime, float] | None:
        """The last good value and its time, if SCADA has given one. A closed breaker is 1."""
        row = self._grid.find(equipment)[1]
        # Any unit of a plant may be the one that reports the set-point that they share.
        rows = regulating_with(self._grid, row) if value == "v_set_pu" else row
        seconds = float(np.max(self._good_at[value][rows]))
        if not math.isfinite(seconds):
            return None
        return datetime.fromtimestamp(seconds, UTC), float(self._columns[value][row])

    def quality(self, now: datetime, stale_seconds: float) -> StateQuality:
        if self.time is None:
            return "case_file"
        return "live" if now.timestamp() - self._median_seconds() <= stale_seconds else "stale"

    def coverage(self) -> tuple[int, int]:
        """How many of the loads and running units SCADA has given the MW of, and how many there are."""
        given = [self._good_at[name][self._columns[name] != 0] for name in _POWERS]
        return sum(int(np.isfinite(times).sum()) for times in given), sum(map(len, given))

    def trusted_neutrals(self) -> dict[str, tuple[datetime, float]]:
        return {key: value for key, value in self._neutral.items() if (key, _NEUTRAL) not in self._doubted_at}

    def has_topology_of(self, state: GridState) -> bool:
        return same_topology(self._state, state)

    def snapshot(self) -> GridState:
        state = self._state.copy()
        newest = self.time.timestamp() if self.time else 0.0
        state.vm_pu[self._trusted_at("vm_pu") < newest - _VOLTAGE_AGE_SECONDS] = np.nan
        return replace(state, doubtful=frozenset(item for item, name in self._doubted_at if name != "vm_pu"))

    def _trusted_at(self, value: str) -> Any:
        seconds = self._good_at[value].copy()
        seconds[[self._grid.find(item)[1] for item, name in self._doubted_at if name == value]] = -math.inf
        return seconds

    def _median_seconds(self) -> float:
        """The time since which half of SCADA's values have been read and found good.

        Many systems send a value only when it changes, so breakers and idle equipment may rightly be silent
        for days. Loads and outputs are therefore the measure, wherever SCADA gives any.
        """
        given = {name: np.isfinite(self._good_at[name]) for name in self._columns}
        flowing = {name: given[name] & (self._columns[name] != 0) for name in _POWERS}
        counted = flowing if any(rows.any() for rows in flowing.values()) else given
        seconds = np.sort(np.concatenate([self._trusted_at(name)[rows] for name, rows in counted.items()]))
        return float(seconds[len(seconds) // 2])

    def _write(self, name: str, row: int, value: Any, time: datetime) -> None:
        values = self._columns[name]
        if values[row] == value:
            return
        if name in _SWITCHES or (name == "mvar" and (values[row] < 0) != (value < 0)):
            self.switchings += 1
            self.switched_at = time
        values[row] = value
        if name == "v_set_pu":
            values[regulating_with(self._grid, row) & np.isinf(self._good_at[name])] = value
