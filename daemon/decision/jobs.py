"""The work that the advisor asks of a planner. A job runs wherever there is one."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING

from adapters.swpc.outlook import Level
from daemon.decision.situation import Reason
from optimizer.model.field import Field
from optimizer.model.plan import Failure, Plan
from optimizer.model.problem import Problem, StandingAdvice
from optimizer.model.state import GridState
from optimizer.model.steps import Step, follow

if TYPE_CHECKING:
    from optimizer.planning.planner import Planner

Interrupted = Callable[[], bool]

# In present danger a list that holds waits no longer than this for a better one. Nobody switches within a
# second, and the search of a small grid is over by then.
_AT_ONCE_SECONDS = 1.0
# Shed load is not quickly brought back, and a search's first list often sheds where its next does not.
_SHEDDING_SECONDS = 3.0
# Shares of the budget, so that a search still has time if these fail.
_MEND_SHARE, _RESTORE_SHARE = 0.25, 0.5
_LEAST_SECONDS = 0.01  # a planner needs a positive budget


def _never() -> bool:
    return False


@dataclass(frozen=True, eq=False)
class AdviceResult:
    plan: Plan
    urgent: bool  # its steps, if any, are needed under the field observed and not only under a forecast
    restoring: bool = False  # its steps undo earlier advice
    releasing: bool = False  # after them, shed load and moved units may go back
    searched: bool = False  # it comes from a search, and not from checking a list that was known
    provisional: bool = False  # a search that is left to finish may find a better list


@dataclass(frozen=True, eq=False)
class KnownList:
    """A list of steps that is known already, and is tried before any search."""

    steps: tuple[Step, ...]
    mend: bool = True  # if it does not hold, keep its switchings and adjust the rest
    failure: Failure | None = None  # why it is only least harm
    provisional: bool = False
    prepared: bool = False  # it was made before this field came, so it may not be needed at all
    # Given if it may ask too much. It then serves only in present danger, after this long a search in vain.
    wait_seconds: float | None = None

    def check(self, planner: "Planner", problem: Problem, seconds: float) -> Plan | None:
        """The list as it applies to this problem, or None if it will not do."""
        if self.mend and self.steps and not self.failure:
            plan = planner.mend(problem, self.steps, budget_seconds=seconds)
        else:
            plan = planner.recheck(problem, self.steps)
        if self.prepared and not any(each.name == "do_nothing" and not each.safe for each in plan.choices):
            plan = clear if (clear := planner.recheck(problem, ())).status == "no_action" else plan
        if plan.status != "no_safe_plan":
            return plan
        return replace(plan, failure=self.failure) if self.failure else None


@dataclass(frozen=True, eq=False)
class AdviceJob:
    """Finds what to advise."""

    problem: Problem
    budget_seconds: float
    reason: Reason
    gap: float
    patience_seconds: float = math.inf  # for a better list than the first, under a forecast
    known_lists: tuple[KnownList, ...] = ()
    standing: StandingAdvice | None = None
    urgent: bool = True  # unless `observed` shows otherwise
    observed: tuple[Field, ...] = ()  # given when only a power flow can tell whether these call for action
    restore: bool = False  # first try to close `state.opened_by_advice`, and to take the steps of `undo`
    undo: tuple[Step, ...] = ()
    released: GridState | None = None  # the state with shed load and moved units back: does that hold?
    screen: bool = False  # the N-1 screen is quick enough to wait for
    field_arrived: datetime | None = None

    def run(
        self,
        planner: "Planner",
        on_result: Callable[[AdviceResult], None] | None = None,
        interrupted: Interrupted = _never,
    ) -> AdviceResult:
        """`on_result` sees each publishable result on the way."""
        started = time.monotonic()
        result = (self.restore and self._restoration(planner)) or self._advice(
            planner, started, on_result or (lambda _: None), interrupted
        )
        plan = result.plan
        if self.screen and plan.status != "no_safe_plan" and plan.contingencies is None:
            plan = planner.screen(plan, budget_seconds=self._left(started), interrupted=interrupted)
        return replace(result, plan=plan)

    def _advice(
        self,
        planner: "Planner",
        started: float,
        on_result: Callable[[AdviceResult], None],
        interrupted: Interrupted,
    ) -> AdviceResult:
        problem = self.problem
        urgent = self.urgent and not (
            self.observed and holds(planner, replace(problem, fields=self.observed))
        )
        releasing = self._releases(planner, ())

        def result(plan: Plan, *, searched: bool, provisional: bool) -> AdviceResult:
            clear = plan.status == "no_action"
            return AdviceResult(plan, urgent, False, releasing and clear, searched, provisional and not clear)

        def checked(known: KnownList) -> AdviceResult | None:
            plan = known.check(planner, problem, _MEND_SHARE * self.budget_seconds)
            return result(plan, searched=False, provisional=known.provisional) if plan else None

        def search(*, give_up_seconds: float = math.inf) -> AdviceResult:
            began, patience = time.monotonic(), self.patience_seconds
            if urgent and math.isfinite(patience):
                patience = min(patience, _AT_ONCE_SECONDS)
            ends, stopped = began + give_up_seconds, False
            first_found: float | None = None

            def on_plan(plan: Plan) -> None:
                nonlocal ends, first_found
                first_found = first_found or time.monotonic()
                ends = max(started + patience, first_found + _SHEDDING_SECONDS * bool(plan.shed_mw))
                on_result(result(plan, searched=True, provisional=True))

            def stop() -> bool:
                nonlocal stopped
                stopped = stopped or time.monotonic() >= ends or interrupted()
                return stopped

            plan = planner.plan(
                problem,
                budget_seconds=self._left(started),
                gap=self.gap,
                standing=self.standing,
                on_plan=on_plan,
                screen=problem.policy.name == "economic",
                interrupted=stop,
            )
            return result(plan, searched=True, provisional=stopped)

        for known in self.known_lists:
            if known.wait_seconds and urgent:
                brief = search(give_up_seconds=known.wait_seconds)
                if brief.plan.status != "no_safe_plan" or not brief.provisional or interrupted():
                    return brief
            if (urgent or known.wait_seconds is None) and (answer := checked(known)):
                return answer
        return search()

    def _restoration(self, planner: "Planner") -> AdviceResult | None:
        """Undoing at the price of load, or of a new opening, is no return to normal."""
        seconds = _RESTORE_SHARE * self.budget_seconds
        plan = planner.restore(self.problem, budget_seconds=seconds, undo=self.undo)
        wanted = {("close", branch) for branch in self.problem.state.opened_by_advice}
        wanted |= {(step.action, step.equipment) for step in self.undo}
        taken = {(step.action, step.equipment) for step in plan.steps}
        costly = any(action in ("open", "shed", "block_neutral") for action, _ in taken - wanted)
        if plan.status != "plan" or costly or not taken & wanted:
            return None
        return AdviceResult(plan, urgent=False, restoring=True, releasing=self._releases(planner, plan.steps))

    def _releases(self, planner: "Planner", steps: tuple[Step, ...]) -> bool:
        if self.released is None:
            return False
        others = (step for step in steps if step.action != "redispatch")
        return holds(planner, replace(self.problem, state=follow(self.problem.grid, self.released, others)))

    def _left(self, started: float) -> float:
        return max(started + self.budget_seconds - time.monotonic(), _LEAST_SECONDS)


@dataclass(frozen=True, eq=False)
class ScreenJob:
    """Adds the N-1 report to advice that went out without it."""

    plan: Plan
    budget_seconds: float

    def run(self, planner: "Planner", _: object = None, interrupted: Interrupted = _never) -> Plan:
        return planner.screen(self.plan, budget_seconds=self.budget_seconds, interrupted=interrupted)


@dataclass(frozen=True, eq=False)
class PlaybookJob:
    """Prepares the advice for one storm level."""

    problem: Problem
    budget_seconds: float
    level: Level
    gap: float
    standing: StandingAdvice | None = None
    known_list: KnownList | None = None

    def run(self, planner: "Planner", _: object = None, interrupted: Interrupted = _never) -> Plan:
        known = self.known_list and self.known_list.check(planner, self.problem, self.budget_seconds)
        return known or planner.plan(
            self.problem,
            budget_seconds=self.budget_seconds,
            gap=self.gap,
            standing=self.standing,
            screen=False,
            interrupted=interrupted,
        )


@dataclass(frozen=True, eq=False)
class WithstandJob:
    """Finds the strongest field that the grid takes as it stands, in V/km: infinite if there is none."""

    problem: Problem
    budget_seconds: float

    def run(self, planner: "Planner", _: object = None, interrupted: Interrupted = _never) -> float:
        strongest = planner.strongest_field(self.problem)
        return math.inf if strongest is None else strongest


Job = AdviceJob | ScreenJob | PlaybookJob | WithstandJob
Answer = AdviceResult | Plan | float


def in_background(job: Job) -> bool:
    """Whether no advisory is waiting for it."""
    return not isinstance(job, AdviceJob) or job.reason == "improve"


def holds(planner: "Planner", problem: Problem) -> bool:
    """Whether the grid holds as it stands. A power flow decides this, so it needs no budget."""
    policy = replace(problem.policy, name="operator", n1="off")
    return planner.recheck(replace(problem, policy=policy), ()).status == "no_action"
