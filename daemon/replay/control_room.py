"""A control room that follows the advice after a delay, and the SCADA that shows what it did."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adapters.messages.advice import AdvisoryData
from adapters.messages.state import StateUpdate
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan
from optimizer.model.state import GridState


class ControlRoom:
    def __init__(self, grid: Grid, state: GridState, delay_seconds: float) -> None:
        self._grid, self._normal = grid, state
        self._delay = timedelta(seconds=delay_seconds)
        self._reading: tuple[AdvisoryData, Plan] | None = None
        self.state = state
        self.due: datetime | None = None

    @property
    def shed_mw(self) -> float:
        return float(np.abs(self._normal.load_mw - self.state.load_mw).sum())

    @property
    def is_normal(self) -> bool:
        state, normal = self.state, self._normal
        return bool(
            (state.closed == normal.closed).all() and not self.shed_mw and (state.p_mw == normal.p_mw).all()
        )

    def read(self, data: AdvisoryData, plan: Plan, now: datetime) -> None:
        """A new switching starts the delay again. New figures for the same steps do not."""
        if not (plan.actions or data.release):
            self._reading = self.due = None
            return
        due = max(now, data.decide_by or now) + self._delay
        if self._reading and self.due and _switchings(plan) <= _switchings(self._reading[1]):
            due = min(due, self.due)
        self._reading, self.due = (data, plan), due

    def act(self, now: datetime) -> Plan | None:
        """Takes every step of the advice in hand if its time has come, and returns that plan."""
        if self._reading is None or self.due is None or now < self.due:
            return None
        (data, plan), state = self._reading, self.state
        self._reading = self.due = None
        if plan.point is not None and plan.actions:
            point = plan.point
            state = replace(
                self.state,
                closed=point.closed,
                load_mw=state.load_mw - point.shed_mw,
                load_mvar=state.load_mvar - point.shed_mvar,
                in_service=point.in_service,
                p_mw=point.p_mw,
            )
        # With nothing to release, what is left is the drift in losses, which ends with the last closing.
        only_openings = all(change.action == "open" for change in data.to_restore)
        closed_up = data.phase == "restore" and (state.closed == self._normal.closed).all()
        if data.release or (closed_up and only_openings):
            # A unit starts again once its step-up is closed.
            back = np.append(state.closed, True)[self._grid.step_up]
            state = replace(
                self._normal,
                closed=state.closed,
                in_service=self._normal.in_service & back,
                p_mw=np.where(back | ~self._normal.in_service, self._normal.p_mw, 0.0),
            )
        self.state = state
        return plan

    def snapshot(self, now: datetime) -> list[StateUpdate]:
        grid, state = self._grid, self.state
        return [
            *(
                StateUpdate(equipment=name, time=now, status="closed" if closed else "open")
                for name, closed in zip(grid.branch_ids, state.closed, strict=True)
            ),
            *(
                StateUpdate(equipment=name, time=now, load_mw=mw, load_mvar=mvar)
                for name, mw, mvar in zip(grid.bus_ids, state.load_mw, state.load_mvar, strict=True)
            ),
            *(
                StateUpdate(equipment=name, time=now, p_mw=mw, in_service=bool(running))
                for name, mw, running in zip(grid.generator_ids, state.p_mw, state.in_service, strict=True)
            ),
        ]

    def heartbeat(self, now: datetime) -> StateUpdate:
        """Shows that SCADA is alive, at less cost than a snapshot."""
        return StateUpdate(equipment=self._grid.bus_ids[0], time=now, load_mw=self.state.load_mw[0])


def _switchings(plan: Plan) -> set[tuple[str, str]]:
    return {(step.action, step.equipment) for step in plan.actions if step.action in ("open", "close")}
