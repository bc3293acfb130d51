"""Turn a safe operating point into a whole, verified plan."""

import time
from dataclasses import replace

import numpy as np

from optimizer.advice.baseline import Baseline, already_broken
from optimizer.advice.order import OutOfTimeError, checked_order, usual_order
from optimizer.advice.outages import OutageStudy
from optimizer.advice.reports import transformer_reports
from optimizer.advice.steps import dispatch_actions, in_order
from optimizer.model.plan import CONFIRMED_TURNS_DEG, Confirmation, Plan
from optimizer.physics.gic import turned
from optimizer.planning.clock import Clock
from optimizer.recovery.dispatch import Dispatch
from optimizer.recovery.hold import hold
from optimizer.recovery.network import AcSolver, Solution
from optimizer.verification.verify import verify


class Composer:
    def __init__(self, solver: AcSolver, baseline: Baseline, clock: Clock) -> None:
        self._solver, self._posed, self._baseline, self._clock = solver, solver.posed, baseline, clock
        self.outages = OutageStudy(solver, baseline)
        self.refusals: list[str] = []  # why each point that was offered did not become a plan
        fields = self._posed.problem.fields
        self.turns = [
            (place, turn)
            for place, field in enumerate(fields)
            for turn in (CONFIRMED_TURNS_DEG if field.any_direction else (0.0,) * (len(fields) > 1))
        ]

    def no_plan(self) -> Plan:
        posed, notes = self._posed, []
        if self._baseline.settled is None:
            notes.append(
                "No AC solution was found for the grid as it stands, so its readings are taken as they are."
            )
        elif self._baseline.collapses:
            notes.append("No AC solution was found for doing nothing: voltage may collapse.")
        if lost := float(np.abs(posed.state.load_mw - posed.load_mw)[posed.grid.buses.in_service].sum()):
            notes.append(f"{lost:.1f} MW of load is already cut off from the main island, and is left out.")
        if posed.exposure.uncovered_lines:
            count = len(posed.exposure.uncovered_lines)
            notes.append(f"The field map does not cover {count} of the lines; they take its nearest value.")
        return Plan(
            "no_safe_plan",
            posed.problem,
            settled=posed.settled,
            transformers=transformer_reports(posed, self._baseline, None),
            already_broken=already_broken(posed),
            uncovered_lines=posed.exposure.uncovered_lines,
            notes=tuple(notes),
        )

    def compose(self, found: Dispatch, deadline: float) -> Plan | None:
        """None if the point fails a check, or if there was no time to confirm it."""
        posed, point, clock = self._posed, found.solution.point, self._clock
        with clock.stage("confirmation"):
            confirmations = self._confirm(found, deadline)
        if confirmations is None:
            return None
        plan = replace(self.no_plan(), point=point, cost=found.cost, confirmations=confirmations)
        with clock.stage("ordering"):
            plan = self._with_steps(plan, found, (time.monotonic() + deadline) / 2)
        with clock.stage("verification"):
            faults = verify(plan)
        if faults:
            self.refusals.append(f"failed verification ({faults[0]})")
            return None
        if posed.operator and posed.problem.policy.n1 != "off":
            with clock.stage("contingencies"):
                study = self.outages.study(found, deadline)
            plan = replace(plan, contingencies=study)
            unproven = study.screened < study.outages or any(finding.new for finding in study.findings)
            if posed.problem.policy.n1 == "require" and plan.actions and unproven:
                self.refusals.append("added an N-1 violation or a radial supply, which the policy forbids")
                return None
        return replace(plan, transformers=transformer_reports(posed, self._baseline, found))

    def _confirm(self, found: Dispatch, deadline: float) -> tuple[Confirmation, ...] | None:
        posed, topology, point = self._posed, found.topology, found.solution.point
        signed = posed.signed_gic(topology) * topology.on[posed.grid.transformers.branch, None]
        near: Solution | None = found.solution
        confirmations = []
        for field, turn in self.turns:
            gic_a = np.abs(turned(signed, field, turn))
            near = hold(self._solver, topology, gic_a, point, deadline, near) or hold(
                self._solver, topology, gic_a, point, deadline
            )
            if near is None:
                if time.monotonic() < deadline:
                    self.refusals.append(f"had no AC solution with the field turned {turn:g} degrees")
                return None
            confirmations.append(Confirmation(field, turn, near.point))
        # The storm comes in pulses, and the switching stays in place between them.
        if posed.operator and (topology.closed != posed.state.closed).any():
            calm = np.zeros(len(found.gic_a))
            if hold(self._solver, topology, calm, point, deadline, found.solution, balancing=True) is None:
                if time.monotonic() < deadline:
                    self.refusals.append("had no AC solution once the field drops away")
                return None
        return tuple(confirmations)

    def _with_steps(self, plan: Plan, found: Dispatch, deadline: float) -> Plan:
        posed, point = self._posed, found.solution.point
        dispatch = dispatch_actions(posed, found)
        order = usual_order(self._solver, self._baseline, point, dispatches=bool(dispatch))
        if posed.operator:
            try:
                checked = checked_order(self._solver, self._baseline, point, order, deadline)
            except OutOfTimeError:
                plan = replace(
                    plan, notes=(*plan.notes, "Time ran out before a safe order of steps was found.")
                )
            else:
                if checked is None:
                    note = "No order of these steps keeps every state on the way within its limits."
                    plan = replace(plan, order="none_found", notes=(*plan.notes, note))
                else:
                    plan, order = replace(plan, order="checked"), checked
        actions = tuple(in_order(posed, self._baseline, found, dispatch, order))
        return replace(plan, status="plan" if actions else "no_action", steps=actions)
