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
_ORDER_NOTES = {
    "checked": (),
    "none_found": ("No order of these steps was found that keeps every state on the way within its limits.",),
    "not_checked": ("Time ran out before a safe order of steps was found.",),
}


class UnverifiedError(Exception):
    """The verifier does not agree with the planner about these steps."""


class Composer:
    def __init__(self, posed: OperatorProblem, stage: Callable[[str], AbstractContextManager[None]]) -> None:
        """`stage` times a part of the work."""
        self._posed, self._stage = posed, stage

    def compose(
        self,
        at: Evaluation,
        stopped: Callable[[], bool],
        order: list[Stage] | None = None,
        *,
        restoring: bool = False,
    ) -> Plan:
        """`at` must have every case solved. The plan has no bound and no N-1 report yet."""
        posed, unchanged = self._posed, at.state is self._posed.start
        with self._stage("ordering"):
            order, checked = Ordering(posed, at, stopped).find(order)
            steps = StepWriter(posed, at, restoring=restoring).write(order)
        with self._stage("margins"):
            room = margins(posed, at, self._collapse(at))
        after = self._before if unchanged else stresses_in(posed, at)
        plan = self.doing_nothing()
        plan = replace(
            plan,
            steps=steps,
            order=checked,
            remaining=remaining(posed, at),
            margins=room,
            transformers=transformer_reports(posed.grid, self._before, after)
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
        posed = self._posed
        return Plan(
            "no_safe_plan",
            posed.given,
            failure="none_found",
            settled=posed.judge.as_it_stands.point(),
            transformers=transformer_reports(posed.grid, self._before, None),
            choices=(self.choice("do_nothing", posed.doing_nothing),),
            already_broken=already_broken(posed),
            uncovered_lines=posed.judge.exposure.uncovered_lines,
            warnings=voltage_warnings(posed),
            notes=tuple(input_notes(posed.given, posed.topology, posed.judge.exposure)),
        )

    def choice(self, name: ChoiceName, at: Evaluation) -> Choice:
        posed = self._posed
        stresses = self._before if at is posed.doing_nothing else stresses_in(posed, at)
        at_risk = tuple(
            equipment
            for equipment, stress in zip(posed.limits.transformer_ids, stresses, strict=True)
            if stress.at_risk
        )
        priced = at.holds or name == "do_nothing"
        return Choice(
            name,
            at.holds,
            at_risk,
            posed.shed_mw(at.state) if priced else None,
            self.cost(at) if priced else None,
        )

    def cost(self, at: Evaluation) -> float:
        """Generation and the intervention. A unit that is stopped saves no constant cost."""
        solution = at.results[at.heaviest].solution or self._posed.judge.as_it_stands
        generation = running_cost(self._posed.grid, solution.p_mw)[0] @ self._posed.topology.running
        return float(generation) + self._posed.cost(at.state)

    def _as_safe(self, plan: Plan, at: Evaluation) -> Plan:
        posed = self._posed
        points = {case: self._point(at.results[case].solution) for case in posed.judge.cases[1:]}
        extra = sorted({step.action for step in plan.steps} - set(ACTION_VERBS))
        note = f"Take every one of the steps: `actions` leaves out {', '.join(extra)}, and is not safe alone."
        units = ", ".join(each.equipment for each in plan.remaining)
        warning = f"The steps leave the step-ups of {units}, which the case only implies, past their curves."
        return replace(
            plan,
            status="plan" if plan.steps else "no_action",
            failure=None,
            point=points[at.heaviest],
            cost=self.cost(at),
            intervention=Intervention(posed.cost(at.state), 0.0),
            confirmations=tuple(
                Confirmation(case.field, case.turn_deg, point)
                for case, point in points.items()
                if len(points) > 1
            ),
            notes=(*plan.notes, *[note] * bool(extra)),
            warnings=(*plan.warnings, *[warning] * bool(plan.remaining)),
        )

    def _point(self, solution: Solution | None) -> OperatingPoint:
        assert solution is not None
        return solution.point(self._posed.start)

    @cached_property
    def _before(self) -> list[Stress]:
        return stresses_in(self._posed, self._posed.doing_nothing)

    def _collapse(self, at: Evaluation) -> Collapse | None:
        posed, peak = self._posed, self._posed.peak_v_per_km
        if not peak:
            return None
        with_steps = (
            self._nose_without if at.state is posed.start else posed.judge.nose(at, self._sought / peak)
        )
        without, with_steps = (
            None if nose is None else round(nose * peak, 2) for nose in (self._nose_without, with_steps)
        )
        return Collapse(without, with_steps, self._sought)

    @property
    def _sought(self) -> float:
        return max(_COLLAPSE_SOUGHT_V_PER_KM, _COLLAPSE_SOUGHT_MULTIPLE * self._posed.peak_v_per_km)

    @cached_property
    def _nose_without(self) -> float | None:
        return self._posed.judge.nose(self._posed.doing_nothing, self._sought / self._posed.peak_v_per_km)

    def _unrated(self, after: list[Stress]) -> list[str]:
        limits = self._posed.limits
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
