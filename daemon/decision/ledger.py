"""What was advised, what SCADA shows was done, and so what is still to be undone."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from adapters.messages.advice import AdvisoryData, Change, ControlChange
from daemon.decision.inputs.scada import Scada, column
from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.model.state import GridState
from optimizer.model.steps import Step, Verb

Entry = Change | ControlChange

SHOWN_BY = {
    "open": "status",
    "close": "status",
    "redispatch": "p_mw",
    "shed": "load_mw",
    "set_voltage": "v_set_pu",
    "switch_shunt": "mvar",
    "block_neutral": "neutral_blocked",
    "unblock_neutral": "neutral_blocked",
}
"""The SCADA value that shows each kind of step to have been taken."""

_UNITS = {"redispatch": "mw", "shed": "mw", "set_voltage": "pu", "switch_shunt": "mvar"}
_SWITCHED_TO = {"open": 0.0, "close": 1.0, "block_neutral": 1.0, "unblock_neutral": 0.0}
_RELEASED = ("redispatch", "shed")  # these go back with normal dispatch, and not by steps
_UNDONE_BY: dict[str, Verb] = {
    "close": "open",
    "set_voltage": "set_voltage",
    "switch_shunt": "switch_shunt",
    "block_neutral": "unblock_neutral",
    "unblock_neutral": "block_neutral",
}
# Shares of the way from the old value to the advised. They differ, so that noise does not toggle an entry.
_UNDONE, _DONE, _ARRIVED = 0.25, 0.5, 0.9
_LONGEST_BLIND_WAIT = timedelta(hours=24)  # without SCADA, a step may have been taken unseen

Entries = dict[tuple[str, str], Entry]


class Ledger:
    """All of it is written into each advisory, so the newest advisory is enough to rebuild it."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._awaited: Entries = {}
        self._done: Entries = {}
        self._released = False
        self._released_until: datetime | None = None

    @property
    def to_restore(self) -> tuple[Entry, ...]:
        return tuple(self._done.values())

    @property
    def opened(self) -> frozenset[str]:
        return frozenset(entry.equipment for entry in self._done.values() if entry.action == "open")

    @property
    def undo(self) -> tuple[Step, ...]:
        """The steps that put set-points, shunts, blockers and lines closed on advice back as they were."""
        return tuple(
            Step(
                1,
                _UNDONE_BY[entry.action],
                entry.equipment,
                entry.name,
                "puts it back as it was before the storm",
                from_pu=entry.to_pu,
                to_pu=entry.from_pu,
                from_mvar=entry.to_mvar,
                to_mvar=entry.from_mvar,
            )
            for entry in self._done.values()
            if isinstance(entry, ControlChange)
        )

    def adopt(self, data: AdvisoryData) -> None:
        self.await_only(data)
        self._done = self._keyed([*data.to_restore, *data.controls_to_restore])
        self._released = bool(data.release)
        steps_left = self.opened or self.undo
        self._released_until = data.release[0].time if data.release and not steps_left else None

    def await_only(self, data: AdvisoryData | None) -> None:
        self._awaited = self._keyed([*data.awaited, *data.controls_awaited] if data else ())

    def reconcile(self, scada: Scada) -> None:
        for key, entry in list(self._awaited.items()):
            if (reading := scada.reading(*key)) and _progress(entry, reading[1]) >= _DONE:
                first = {}
                if unit := _UNITS.get(entry.action):
                    first[f"from_{unit}"] = getattr(self._done.get(key, entry), f"from_{unit}")
                whole = entry.model_copy(update={"time": reading[0], **first})
                # A unit that is only ramping past its first setting has not gone back to it.
                if _progress(whole, reading[1]) >= _DONE or _progress(entry, reading[1]) >= _ARRIVED:
                    self._done[key] = whole
                    del self._awaited[key]
        undone = [
            key
            for key, entry in self._done.items()
            if key not in self._awaited  # or it is on its way to where later advice sends it
            and (reading := scada.reading(*key))
            and reading[0] >= entry.time
            and _progress(entry, reading[1]) < _UNDONE
        ]
        if self._released and any(value == "p_mw" for _, value in undone):
            # Normal dispatch has resumed, and need not put every unit back where it was.
            undone += [key for key in self._done if key[1] == "p_mw"]
        for key in undone:
            self._done.pop(key, None)

    def lapse(self, now: datetime, *, scada_live: bool) -> None:
        """A line that opens after the advice has lapsed is someone else's to close."""
        cutoff = now if scada_live else now - _LONGEST_BLIND_WAIT
        self._awaited = {key: entry for key, entry in self._awaited.items() if entry.time > cutoff}
        if self._released_until is not None and now >= self._released_until:
            self._done = {key: entry for key, entry in self._done.items() if entry.action not in _RELEASED}
            self._released_until = None

    def awaiting(self, steps: Iterable[Step], state: GridState, until: datetime) -> tuple[Entry, ...]:
        """Withdrawn steps stay until they lapse, since the operator may already have begun them."""
        awaited = dict(self._awaited)
        for step in steps:
            key = (step.equipment, SHOWN_BY[step.action])
            values: dict[str, Any] = {"action": step.action, "equipment": step.equipment, "name": step.name}
            if unit := _UNITS.get(step.action):
                values[f"from_{unit}"] = measured(self._grid, state, step)
                values[f"to_{unit}"] = target(step)
            elif key in self._done:
                continue  # it undoes an earlier switching
            kind = Change if step.action in ("open", *_RELEASED) else ControlChange
            awaited[key] = kind(**values, time=until)
        return tuple(awaited.values())

    def release(self, until: datetime) -> tuple[Change, ...]:
        """Loads and prices move on during a storm, so a release is said once and not chased."""
        lapses = {"time": self._released_until or until}
        return tuple(change.model_copy(update=lapses) for change in self._moves)

    def released(self, state: GridState) -> GridState | None:
        """The state with shed load and moved units back, or None if there are none."""
        return put_back(self._grid, state, self._moves) if self._moves else None

    @property
    def _moves(self) -> list[Change]:
        return [
            entry for entry in self._done.values() if isinstance(entry, Change) and entry.action != "open"
        ]

    def _keyed(self, entries: Iterable[Entry]) -> Entries:
        """A new case file may lack some of what an old advisory names."""
        kept: Entries = {}
        for entry in entries:
            try:
                kept[self._grid.canonical_id(entry.equipment), SHOWN_BY[entry.action]] = entry
            except (InputError, KeyError):
                continue
        return kept


def put_back(grid: Grid, state: GridState, moves: Iterable[Change]) -> GridState:
    """The state once this shedding and redispatch have ended."""
    after = state.copy()
    load_mw, load_mvar = after.load_mw, after.load_mvar
    for change in moves:
        row = grid.find(change.equipment)[1]
        if change.action == "redispatch":
            after.p_mw[row] = change.from_mw or 0.0
            after.in_service[row] |= not change.to_mw  # it was stopped on advice
            continue
        load_mw[row] += (change.from_mw or 0.0) - (change.to_mw or 0.0)
        known = state if state.load_mw[row] else grid.buses  # shed at constant power factor
        if known.load_mw[row]:
            load_mvar[row] = load_mw[row] * known.load_mvar[row] / known.load_mw[row]
    return after


def measured(grid: Grid, state: GridState, step: Step) -> float:
    """The value that a step changes, as SCADA has it. A plan starts from figures settled to balance."""
    return float(column(state, SHOWN_BY[step.action])[grid.find(step.equipment)[1]])


def target(step: Step | Entry) -> float:
    """What SCADA will show once the step is taken."""
    unit = _UNITS.get(step.action)
    return getattr(step, f"to_{unit}") or 0.0 if unit else _SWITCHED_TO[step.action]


def _progress(entry: Entry, value: float) -> float:
    """0 where the equipment was, 1 where it was advised to go."""
    unit, end = _UNITS.get(entry.action), target(entry)
    start = getattr(entry, f"from_{unit}") or 0.0 if unit else 1 - end
    return (value - start) / (end - start) if end != start else 0.0
