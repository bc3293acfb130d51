"""One piece of solving: made by the advisor, run wherever there is a planner."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Literal

from optimizer.model.field import Field
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem, StandingAdvice
from optimizer.model.state import GridState

if TYPE_CHECKING:
    from optimizer.planner import Planner

Reason = Literal["start", "topology", "field", "power", "quality", "restore", "renewal"]

ANY_GAP = 0.999  # the first verified answer will do

# Shares of the budget. Danger comes first; a return to normal is simple to plan, and can spare more.
_URGENCY_SHARE = 0.2
_RESTORE_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Result:
    plan: Plan
    urgent: bool  # its steps, if any, are needed under the field observed and not only under a forecast
    restoring: bool = False  # its steps undo earlier advice
    releasing: bool = False  # after them, shed load and moved units may go back


@dataclass(frozen=True, eq=False)
class Job:
    number: int
    reason: Reason
    problem: Problem
    budget_seconds: float
    gap: float
    patience_seconds: float = math.inf  # for a better plan, when the need is urgent
    standing: StandingAdvice | None = None
    urgent: bool = True  # unless `observed` shows otherwise
    observed: tuple[Field, ...] = ()  # given when only a solve can tell whether these alone call for action
    restore: bool = False  # first try to close `state.opened_by_advice`
    released: GridState | None = None  # the state with shed load and moved units back: is that safe?
    field_arrived: datetime | None = None

    def run(self, planner: "Planner", on_result: Callable[[Result], None] | None = None) -> Result:
        """`on_result` sees each publishable result on the way."""
        deadline = time.monotonic() + self.budget_seconds

        def seconds_left() -> float:
            return max(deadline - time.monotonic(), 0.01)

        if self.restore:
            plan = planner.restore(self.problem, budget_seconds=_RESTORE_SHARE * self.budget_seconds)
            if self._only_restores(plan):
                return Result(
                    plan,
                    urgent=False,
                    restoring=True,
                    releasing=self._releases(planner, plan, seconds_left()),
                )
        urgent = self.urgent
        if self.observed:
            alone = self._probe(
                planner, replace(self.problem, fields=self.observed), _URGENCY_SHARE * self.budget_seconds
            )
            undecided = alone.failure == "time_ran_out" and not alone.at_risk
            urgent = alone.status != "no_action" and not undecided
        releasing = not self.restore and self._releases(planner, None, _RESTORE_SHARE * self.budget_seconds)

        def result(plan: Plan) -> Result:
            return Result(plan, urgent, releasing=releasing and plan.status == "no_action")

        return result(
            planner.plan(
                self.problem,
                budget_seconds=seconds_left(),
                gap=self.gap,
                patience_seconds=self.patience_seconds if urgent else math.inf,
                standing=self.standing,
                on_plan=None if on_result is None else lambda plan: on_result(result(plan)),
            )
        )

    def _only_restores(self, plan: Plan) -> bool:
        """Closing at the price of load, or of another opening, is no return to normal."""
        kinds = {action.action for action in plan.actions}
        return plan.status == "plan" and "close" in kinds and kinds <= {"close", "redispatch"}

    def _releases(self, planner: "Planner", restoration: Plan | None, seconds: float) -> bool:
        if self.released is None:
            return False
        state = self.released
        if restoration is not None and restoration.point is not None:
            state = replace(state, closed=restoration.point.closed)
        return self._probe(planner, replace(self.problem, state=state), seconds).status == "no_action"

    def _probe(self, planner: "Planner", problem: Problem, seconds: float) -> Plan:
        """Asks only whether the grid is safe as it stands."""
        policy = replace(problem.policy, name="operator", max_actions=0, n1="off")
        return planner.plan(replace(problem, policy=policy), budget_seconds=seconds, gap=ANY_GAP)
