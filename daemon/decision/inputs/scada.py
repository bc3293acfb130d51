"""The grid's state, kept from SCADA updates. For each value the newest source time wins."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import Any

from adapters.messages.state import StateUpdate
from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.model.state import GridState

_NEUTRAL = "neutral_gic_a"
_MAIN_VALUE = {"branch": "status", "bus": "load_mw", "gen": "p_mw"}  # what doubt with no value is about
_TOPOLOGY = ("status", "in_service")


def _columns(state: GridState) -> dict[str, Any]:
    return {
        "status": state.closed,
        "load_mw": state.load_mw,
        "load_mvar": state.load_mvar,
        "in_service": state.in_service,
        "p_mw": state.p_mw,
    }


class Scada:
    """Memory is bounded by the grid: one time and one doubt for each value."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._state = GridState.of_case(grid)  # its arrays are written in place, and never handed out
        self._columns = _columns(self._state)
        self._good_at: dict[tuple[str, str], datetime] = {}
        self._doubted_at: dict[tuple[str, str], datetime] = {}
        self.neutral: dict[str, tuple[datetime, float]] = {}
        self.time: datetime | None = None  # neutral meters do not count: they often have a link of their own
        self.switched_at: datetime | None = None
        self.switchings = 0

    def take(self, update: StateUpdate) -> None:
        equipment, time = update.equipment, update.time
        kind, row = self._grid.find(equipment)
        doubtful = update.doubtful
        for name, value in (update.values or {_MAIN_VALUE[kind]: 0.0}).items():
            if name != _NEUTRAL and (self.time is None or time > self.time):
                self.time = time
            key = (equipment, name)
            if time < self._good_at.get(key, time):
                continue
            if doubtful:
                self._doubted_at[key] = max(time, self._doubted_at.get(key, time))
                continue
            self._good_at[key] = time
            if key in self._doubted_at and time >= self._doubted_at[key]:
                del self._doubted_at[key]
            if name == _NEUTRAL:
                self.neutral[equipment] = (time, float(value))
            else:
                self._write(name, row, value == "closed" if name == "status" else value, time)

    def forget(self, key: str) -> None:
        """A tombstone. The case file's value would be a guess, so the last one stays, in doubt."""
        try:
            equipment = self._grid.canonical_id(key)
        except InputError:
            return
        self.neutral.pop(equipment, None)
        self._doubted_at.pop((equipment, _NEUTRAL), None)
        for name in self._columns:
            if (time := self._good_at.get((equipment, name))) is not None:
                self._doubted_at.setdefault((equipment, name), time)

    def fall_back(self, state: GridState, equipment: Iterable[str], time: datetime) -> None:
        """Compaction may leave only a doubtful update. An earlier advisory has the last good values."""
        earlier = _columns(state)
        names = {"branch": ("status",), "bus": ("load_mw", "load_mvar"), "gen": ("p_mw", "in_service")}
        for item in equipment:
            kind, row = self._grid.find(item)
            for name in names[kind]:
                if (item, name) not in self._good_at:
                    self._write(name, row, earlier[name][row], time)

    def reading(self, equipment: str) -> tuple[datetime, float] | None:
        """The last good status (1 is closed), load or output, if SCADA has given one."""
        kind, row = self._grid.find(equipment)
        time = self._good_at.get((equipment, _MAIN_VALUE[kind]))
        return None if time is None else (time, float(self._columns[_MAIN_VALUE[kind]][row]))

    def trusted_neutrals(self) -> dict[str, tuple[datetime, float]]:
        return {key: value for key, value in self.neutral.items() if (key, _NEUTRAL) not in self._doubted_at}

    def has_topology_of(self, state: GridState) -> bool:
        return all((self._columns[name] == _columns(state)[name]).all() for name in _TOPOLOGY)

    def snapshot(self) -> GridState:
        return replace(
            self._state.copy(),
            doubtful=frozenset(equipment for equipment, _ in self._doubted_at),
        )

    def _write(self, name: str, row: int, value: object, time: datetime) -> None:
        column = self._columns[name]
        if name in _TOPOLOGY and column[row] != value:
            self.switchings += 1
            self.switched_at = time
        column[row] = value
