"""A control room that takes the listed steps after a delay, and SCADA that shows how the grid answers."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adapters.messages.advice import AdvisoryData
from adapters.messages.state import StateUpdate
from daemon.decision.ledger import put_back
from daemon.decision.publishing.difference import switchings
from optimizer.errors import InputError
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint, Plan
from optimizer.model.state import GridState
from optimizer.model.steps import follow
from optimizer.physics.power_flow import respond
from optimizer.physics.topology import Bridges, Topology, running_units

_CONTROLS = ("closed", "neutral_blocked", "shunt_mvar", "v_set_pu", "load_mw")


class ControlRoom:
    def __init__(self, grid: Grid, delay_seconds: float) -> None:
        self._grid, self._delay = grid, timedelta(seconds=delay_seconds)
        self._reading: tuple[AdvisoryData, Plan] | None = None
        case = GridState.of_case(grid)
        if (point := respond(grid, case, None)) is None:
            raise InputError("the grid has no power flow as it stands, so there is nothing to run a storm on")
        # A case file's outputs seldom add up to its load, and a running grid's do.
        self.normal = self.state = replace(case, p_mw=point.p_mw)
        self.point: OperatingPoint | None = point  # with no field; None once the steps have brought collapse
        self.due: datetime | None = None

    @property
    def shed_mw(self) -> float:
        return float(np.abs(self.normal.load_mw - self.state.load_mw).sum())

    @property
    def is_normal(self) -> bool:
        """Whether every breaker, control and load is back. Normal dispatch sees to the units."""
        return all(np.allclose(getattr(self.state, key), getattr(self.normal, key)) for key in _CONTROLS)

    def read(self, data: AdvisoryData, plan: Plan, now: datetime) -> None:
        """A new switching starts the delay again. New figures for the same steps do not."""
        if not (plan.steps or data.release):
            self._reading = self.due = None
            return
        due = max(now, data.decide_by or now) + self._delay
        if self._reading and self.due and switchings(plan.steps) <= switchings(self._reading[1].steps):
            due = min(due, self.due)
        self._reading, self.due = (data, plan), due

    def act(self, now: datetime) -> Plan | None:
        """Takes the steps in hand, and nothing else, if their time has come. Returns their plan."""
        if self._reading is None or self.due is None or now < self.due:
            return None
        data, plan = self._reading
        self._enter(put_back(self._grid, follow(self._grid, self.state, plan.steps), data.release))
        return plan

    def trip(self, branches: Iterable[str]) -> None:
        """Loses, for good, the first of these that splits nothing. Advice in hand is then put aside."""
        state, self.normal = self.state.copy(), self.normal.copy()
        spare = state.closed & ~Bridges(self._grid, Topology.of(self._grid, state), state.load_mw).is_bridge
        first = [row for _, row in map(self._grid.find, branches) if spare[row]][:1]
        state.closed[first] = self.normal.closed[first] = False
        self._enter(state)

    def snapshot(self, now: datetime, field: Field | None = None) -> list[StateUpdate]:
        """What SCADA shows under this field. A grid that has collapsed gives only its settings."""
        point = self.point if field is None else respond(self._grid, self.state, field)
        return list(self._readings(point, now))

    def _enter(self, state: GridState) -> None:
        """A unit stops when its step-up opens, and does not start by itself when that closes."""
        self.state = replace(state, in_service=running_units(self._grid, state, state.closed))
        self.point = respond(self._grid, self.state, None)
        if self.point is not None:  # the next steps start from where the units have settled
            self.state = replace(self.state, p_mw=self.point.p_mw)
        self._reading = self.due = None

    def _readings(self, point: OperatingPoint | None, now: datetime) -> Iterator[StateUpdate]:
        grid, state = self._grid, self.state
        transformers = set(grid.transformers.branch.tolist())
        for row, name in enumerate(grid.branch_ids):
            yield StateUpdate(
                equipment=name,
                time=now,
                status="closed" if state.closed[row] else "open",
                neutral_blocked=bool(state.neutral_blocked[row]) if row in transformers else None,
            )
        for row, name in enumerate(grid.bus_ids):
            yield StateUpdate(
                equipment=name,
                time=now,
                load_mw=state.load_mw[row],
                load_mvar=state.load_mvar[row],
                vm_pu=point.vm_pu[row] if point else None,
            )
        for row, name in enumerate(grid.generator_ids):
            yield StateUpdate(
                equipment=name,
                time=now,
                in_service=bool(state.in_service[row]),
                p_mw=(point or state).p_mw[row],
                v_set_pu=state.v_set_pu[row] if state.regulating[row] and state.in_service[row] else None,
            )
        for name, mvar in zip(grid.shunt_ids, state.shunt_mvar, strict=True):
            yield StateUpdate(equipment=name, time=now, mvar=mvar)
