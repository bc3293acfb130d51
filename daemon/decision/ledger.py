"""What was advised, what SCADA shows was done, and so what is still to be undone."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from adapters.messages.advice import AdvisoryData, Change
from daemon.decision.inputs.scada import Scada
from optimizer.model.grid import Grid
from optimizer.model.state import GridState
from optimizer.model.steps import Step

_DONE = 0.5  # of the way from the old MW to the advised
_UNDONE = 0.25
_LONGEST_BLIND_WAIT = timedelta(hours=24)


class Ledger:
    """All of it is written into each advisory, so the newest advisory is enough to rebuild it."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._awaited: dict[str, Change] = {}
        self._done: dict[str, Change] = {}
        self._released = False
        self._released_until: datetime | None = None

    @property
    def to_restore(self) -> tuple[Change, ...]:
        return tuple(self._done.values())

    @property
    def opened(self) -> frozenset[str]:
        return frozenset(change.equipment for change in self._done.values() if change.action == "open")

    def adopt(self, data: AdvisoryData) -> None:
        self.await_only(data.awaited)
        self._done = self._by_equipment(data.to_restore)
        self._released = bool(data.release)
        self._released_until = data.release[0].time if data.release and not self.opened else None

    def await_only(self, changes: Iterable[Change]) -> None:
        self._awaited = self._by_equipment(changes)

    def _by_equipment(self, changes: Iterable[Change]) -> dict[str, Change]:
        """A new case file may lack some of what an old advisory names."""
        grid = self._grid
        known = {"open": grid.branch_ids, "redispatch": grid.generator_ids, "shed": grid.bus_ids}
        return {change.equipment: change for change in changes if change.equipment in known[change.action]}

    def reconcile(self, scada: Scada) -> None:
        undone = [
            change
            for change in self._done.values()
            if (reading := scada.reading(change.equipment))
            and reading[0] >= change.time
            and _progress(change, reading[1]) < _UNDONE
        ]
        if self._released and any(change.action == "redispatch" for change in undone):
            # Normal dispatch has resumed, and need not put every unit back where it was.
            undone += [change for change in self._done.values() if change.action == "redispatch"]
        for change in undone:
            self._done.pop(change.equipment, None)
        for equipment, change in list(self._awaited.items()):
            reading = scada.reading(equipment)
            if reading and _progress(change, reading[1]) >= _DONE:
                first = self._done.get(equipment, change)
                self._done[equipment] = change.model_copy(
                    update={"time": reading[0], "from_mw": first.from_mw}
                )
                del self._awaited[equipment]

    def lapse(self, now: datetime, *, scada_live: bool) -> None:
        """A line that opens after the advice has lapsed is someone else's to close."""
        cutoff = now if scada_live else now - _LONGEST_BLIND_WAIT
        self._awaited = {key: change for key, change in self._awaited.items() if change.time > cutoff}
        if self._released_until is not None and now >= self._released_until:
            self._done = {key: change for key, change in self._done.items() if change.action == "open"}
            self._released_until = None

    def awaiting(self, actions: Iterable[Step], state: GridState, until: datetime) -> tuple[Change, ...]:
        """Withdrawn steps stay until they lapse, since the operator may already have begun them."""
        awaited = dict(self._awaited)
        for step in actions:
            if step.action != "close":
                awaited[step.equipment] = Change(
                    action=step.action,
                    equipment=step.equipment,
                    name=step.name,
                    from_mw=None if step.action == "open" else measured_mw(self._grid, state, step.equipment),
                    to_mw=step.to_mw,
                    time=until,
                )
        return tuple(awaited.values())

    def release(self, until: datetime) -> tuple[Change, ...]:
        """Loads and prices move on during a storm, so a release is said once and not chased."""
        lapses = {"time": self._released_until or until}
        return tuple(
            change.model_copy(update=lapses) for change in self.to_restore if change.action != "open"
        )

    def released(self, state: GridState) -> GridState | None:
        """The state with shed load and moved units back, or None if there are none."""
        moves = [change for change in self.to_restore if change.action != "open"]
        if not moves:
            return None
        load_mw, load_mvar, p_mw = state.load_mw.copy(), state.load_mvar.copy(), state.p_mw.copy()
        for change in moves:
            _, row = self._grid.find(change.equipment)
            if change.action == "redispatch":
                p_mw[row] = change.from_mw or 0.0
                continue
            load_mw[row] += (change.from_mw or 0.0) - (change.to_mw or 0.0)
            known = state if state.load_mw[row] else self._grid.buses  # shed at constant power factor
            if known.load_mw[row]:
                load_mvar[row] = load_mw[row] * known.load_mvar[row] / known.load_mw[row]
        return replace(state, load_mw=load_mw, load_mvar=load_mvar, p_mw=p_mw)


def measured_mw(grid: Grid, state: GridState, equipment: str) -> float:
    """A unit's output or a bus's load as SCADA has it. A plan starts from figures settled to balance."""
    kind, row = grid.find(equipment)
    return float((state.p_mw if kind == "gen" else state.load_mw)[row])


def _progress(change: Change, value: float) -> float:
    """0 where the equipment was, 1 where it was advised to go."""
    if change.action == "open":
        return 1 - value
    start, end = change.from_mw or 0.0, change.to_mw or 0.0
    return (value - start) / (end - start) if end != start else 0.0
