"""Turn a judged state into a whole, verified plan under the operator policy."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np

from optimizer.advice.notes import input_notes
from optimizer.advice.order import Ordering, Stage
from optimizer.advice.reports import stresses_in, transformer_reports
from optimizer.advice.steps import StepWriter
from optimizer.advice.violations import already_broken, margins, remaining, voltage_warnings
from optimizer.formulation.costs import running_cost
from optimizer.formulation.judge import NO_FIELD, Evaluation
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.plan import (
    Choice,
    ChoiceName,
    Collapse,
    Confirmation,
    Intervention,
    OperatingPoint,
    Plan,
    Stress,
)
from optimizer.model.steps import ACTION_VERBS
from optimizer.physics.power_flow import Solution
from optimizer.verification.operator import verify_advice

# The nose is sought to NERC's supplemental peak field, or to this multiple of the one planned for.
_COLLAPSE_SOUGHT_V_PER_KM, _COLLAPSE_SOUGHT_MULTIPLE = 12.0, 2.0
_FAINTEST_V_PER_KM = 1e-9  # a fainter field has no pattern that could be scaled up
_ORDER_NOTES = {
    "checked": (),
    "none_found": ("No order of these steps was found that keeps every state on the way within its limits.",),
    "not_checked": ("Time ran out before a safe order of steps was found.",),
}


class UnverifiedError(Exception):
    """The verifier does not agree with the planner about these steps."""


class Composer:
    def __init__(
        self, problem: OperatorProblem, stage: Callable[[str], AbstractContextManager[None]]
    ) -> None:
        """`stage` times a part of the work."""
        self._problem, self._stage = problem, stage

    def compose(
        self,
        at: Evaluation,
        stopped: Callable[[], bool],
        order: list[Stage] | None = None,
        *,
        restoring: bool = False,
    ) -> Plan:
        """`at` must have every scenario solved. The plan has no bound and no N-1 report yet."""
        problem, unchanged = self._problem, at.state is self._problem.start
        with self._stage("ordering"):
            order, checked = Ordering(problem, at, stopped).find(order)
            steps = StepWriter(problem, at, restoring=restoring).write(order)
        with self._stage("margins"):
            room = margins(problem, at, self._collapse(at))
        after = self._before if unchanged else stresses_in(problem, at)
        plan = self.doing_nothing()
        plan = replace(
            plan,
            steps=steps,
            order=checked,
            remaining=remaining(problem, at),
            margins=room,
            transformers=transformer_reports(problem.grid, self._before, after)
            if at.holds or steps
            else plan.transformers,
            notes=(*plan.notes, *self._unrated(after), *_ORDER_NOTES[checked]),
        )
        if at.holds:
            plan = self._as_safe(plan, at)
        with self._stage("verification"):
            faults = (
                verify_advice(plan, self._point(at.results[NO_FIELD].solution))
                if at.holds or (steps and at.holds_with_no_field)
                else []
            )
        if faults:
            raise UnverifiedError(faults[0])
        return plan

    def doing_nothing(self) -> Plan:
        """The report on the grid as it stands, with no verdict."""
        problem = self._problem
        return Plan(
            "no_safe_plan",
            problem.given,
            failure="none_found",
            settled=problem.judge.as_it_stands.point(),
            transformers=transformer_reports(problem.grid, self._before, None),
            choices=(self.choice("do_nothing", problem.doing_nothing),),
            already_broken=already_broken(problem),
            uncovered_lines=problem.judge.exposure.uncovered_lines,
            warnings=voltage_warnings(problem),
            notes=tuple(input_notes(problem.given, problem.topology, problem.judge.exposure)),
        )

    def choice(self, name: ChoiceName, at: Evaluation) -> Choice:
        problem = self._problem
        stresses = self._before if at is problem.doing_nothing else stresses_in(problem, at)
        at_risk = tuple(
            equipment
            for equipment, stress in zip(problem.limits.transformer_ids, stresses, strict=True)
            if stress.at_risk
        )
        priced = at.holds or name == "do_nothing"
        return Choice(
            name,
            at.holds,
            at_risk,
            problem.shed_mw(at.state) if priced else None,
            self.cost(at) if priced else None,
        )

    def cost(self, at: Evaluation) -> float:
        """Generation and the intervention. A unit that is stopped saves no constant cost."""
        solution = at.results[at.heaviest].solution or self._problem.judge.as_it_stands
        generation = running_cost(self._problem.grid, solution.p_mw)[0] @ self._problem.topology.running
        return float(generation) + self._problem.cost(at.state)

    def _as_safe(self, plan: Plan, at: Evaluation) -> Plan:
        problem = self._problem
        points = {
            scenario: self._point(at.results[scenario].solution) for scenario in problem.judge.scenarios[1:]
        }
        extra = sorted({step.action for step in plan.steps} - set(ACTION_VERBS))
        note = f"Take every one of the steps: `actions` leaves out {', '.join(extra)}, and is not safe alone."
        units = ", ".join(each.equipment for each in plan.remaining)
        warning = f"The step-ups of {units}, which the case only implies, are left past their curves."
        return replace(
            plan,
            status="plan" if plan.steps else "no_action",
            failure=None,
            point=points[at.heaviest],
            cost=self.cost(at),
            intervention=Intervention(problem.cost(at.state), 0.0),
            confirmations=tuple(
                Confirmation(scenario.field, scenario.turn_deg, point)
                for scenario, point in points.items()
                if len(points) > 1
            ),
            notes=(*plan.notes, *[note] * bool(extra)),
            warnings=(*plan.warnings, *[warning] * bool(plan.remaining)),
        )

    def _point(self, solution: Solution | None) -> OperatingPoint:
        assert solution is not None
        return solution.point(self._problem.start)

    @cached_property
    def _before(self) -> list[Stress]:
        return stresses_in(self._problem, self._problem.doing_nothing)

    def _collapse(self, at: Evaluation) -> Collapse | None:
        problem, peak = self._problem, self._problem.peak_v_per_km
        if peak < _FAINTEST_V_PER_KM:
            return None
        with_steps = (
            self._nose_without if at.state is problem.start else problem.judge.nose(at, self._sought / peak)
        )
        without, with_steps = (
            None if nose is None else round(nose * peak, 2) for nose in (self._nose_without, with_steps)
        )
        return Collapse(without, with_steps, self._sought)

    @property
    def _sought(self) -> float:
        return max(_COLLAPSE_SOUGHT_V_PER_KM, _COLLAPSE_SOUGHT_MULTIPLE * self._problem.peak_v_per_km)

    @cached_property
    def _nose_without(self) -> float | None:
        return self._problem.judge.nose(
            self._problem.doing_nothing, self._sought / self._problem.peak_v_per_km
        )

    def _unrated(self, after: list[Stress]) -> list[str]:
        limits = self._problem.limits
        rows = [
            t for t in np.flatnonzero(~np.isfinite(limits.rated)).tolist() if 0 < after[t].allowed_loading < 1
        ]
        named = ", ".join(
            f"{limits.transformer_label(t)} ({after[t].gic_a:.0f} A, {after[t].allowed_loading:.0%})"
            for t in rows[:5]
        )
        more = f" and {len(rows) - 5} more" * (len(rows) > 5)
        return [
            "The case gives no rating for these, so check their load against what their GIC allows: "
            f"{named}{more}."
        ] * bool(rows)
