"""One economic solve's context: its search and bound, and how a dispatch becomes a plan."""

import hashlib
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from optimizer.advice.economic import economic_steps
from optimizer.advice.reports import stresses
from optimizer.bounds.copper_plate import copper_plate
from optimizer.bounds.results import NO_BOUND, Bound
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import Bools
from optimizer.model.plan import (
    CONFIRMED_TURNS_DEG,
    Choice,
    ChoiceName,
    Confirmation,
    Failure,
    OperatingPoint,
    Plan,
    Stress,
)
from optimizer.model.problem import Problem
from optimizer.physics.flows import end_power
from optimizer.physics.gic import Circuit, implied_step_ups, turned, worst
from optimizer.physics.loading import transformer_loading
from optimizer.planning.clock import Clock
from optimizer.recovery.dispatch import Dispatch
from optimizer.recovery.hold import hold
from optimizer.recovery.network import AcPoint
from optimizer.search.economic.search import EconomicSearch
from optimizer.verification.verify import verify

_REFUSALS_NOTED = 3


@dataclass(eq=False)
class WarmStart:
    """What one solve leaves for the next on the same grid."""

    last: AcPoint | None = None
    commitment: Bools | None = None  # the relaxation's choice of units
    bound: Bound = NO_BOUND  # it holds only while the state and the policy stay the same
    situation: bytes = b""

    def update(self, problem: Problem) -> None:
        values = (*vars(problem.state).values(), *vars(problem.policy).values())
        plain = [
            sorted(v) if isinstance(v, frozenset) else v.tobytes() if isinstance(v, np.ndarray) else v
            for v in values
        ]
        if (situation := hashlib.sha256(repr(plain).encode()).digest()) != self.situation:
            self.situation, self.bound = situation, NO_BOUND


class SolveContext:
    def __init__(self, problem: EconomicProblem, nothing: Plan, warm: WarmStart, clock: Clock) -> None:
        """`nothing` reports on the grid as it stands, by power flow."""
        self.problem, self.warm, self.clock, self._nothing = problem, warm, clock, nothing
        with clock.stage("bound"):
            self.bound = max(
                Bound(copper_plate(problem), "copper plate"), warm.bound, key=lambda bound: bound.value
            )
        point = nothing.settled
        settled = None if point is None else AcPoint(point, end_power(problem.grid, point), {})
        self.search = EconomicSearch(problem, self.bound.value, near=warm.last or settled)
        self.unswitched: Dispatch | None = None
        self.first_plan_seconds: float | None = None
        self.notes: list[str] = []
        self._refusals: list[str] = []  # why each dispatch that was offered did not become a plan
        fields = problem.given.fields
        self.turns = [
            (place, turn)
            for place, field in enumerate(fields)
            for turn in (CONFIRMED_TURNS_DEG if field.any_direction else (0.0,) * (len(fields) > 1))
        ]

    def assess(self, closed: Bools) -> Plan:
        """The cheapest safe dispatch and shedding with the breakers as given."""
        topology = self.problem.permitted(closed)
        with self.clock.stage("search"):
            found = self.search.judge(topology, self.clock.deadline) if topology else None
        plan = self.compose(found) if found else None
        return self.stamp(plan, found) if plan else self.failure(in_time=self.clock.left > 0)

    def compose(self, found: Dispatch) -> Plan | None:
        """None if the point fails a check, or if there was no time to confirm it."""
        with self.clock.stage("confirmation"):
            confirmations = self._confirm(found)
        if confirmations is None:
            return None
        steps, after = economic_steps(self.problem, found), self._stresses(found)
        unchecked = ", ".join(equipment for equipment, stress in after.items() if stress.at_risk)
        plan = replace(
            self._nothing,
            status="plan" if steps else "no_action",
            point=found.solution.point,
            cost=found.cost,
            failure=None,
            steps=steps,
            confirmations=confirmations,
            settled=None,
            transformers=tuple(
                replace(report, after=after[report.equipment]) for report in self._nothing.transformers
            ),
            notes=self._nothing.notes
            + (
                "The economic policy does not protect step-ups that the case only implies. These are "
                f"past their curves: {unchecked}.",
            )
            * bool(unchecked),
        )
        with self.clock.stage("verification"):
            faults = verify(plan)
        self._refusals += [f"failed verification ({fault})" for fault in faults[:1]]
        return None if faults else plan

    def _confirm(self, found: Dispatch) -> tuple[Confirmation, ...] | None:
        problem, solver, deadline = self.problem, self.search.solver, self.clock.deadline
        signed = (
            problem.signed_gic(found.topology) * found.topology.on[problem.grid.transformers.branch, None]
        )
        near, confirmations = found.solution, []
        for field, turn in self.turns:
            gic_a = np.abs(turned(signed, field, turn))
            held = hold(solver, found, gic_a, deadline, near) or hold(
                solver, found, gic_a, deadline, found.solution
            )
            if held is None:
                if time.monotonic() < deadline:
                    self._refusals.append(f"had no AC solution with the field turned {turn:g} degrees")
                return None
            confirmations.append(Confirmation(field, turn, (near := held).point))
        return tuple(confirmations)

    def _stresses(self, found: Dispatch) -> dict[str, Stress]:
        problem, grid, topology = self.problem, self.problem.grid, found.topology
        loading, on = transformer_loading(grid, found.solution.point), topology.on[grid.transformers.branch]
        own = stresses(problem.curves, found.gic_a, loading, on, np.zeros_like(on))
        units, to_gic = implied_step_ups(grid)
        gic_a = worst(
            to_gic @ Circuit(grid, topology.closed, topology.running).edge_currents(problem.exposure.volts)
        )
        curves = problem.given.heating.for_implied(len(units))
        implied = stresses(
            curves, gic_a, np.full(len(units), np.nan), topology.running[units], gic_a > curves.cutoff_a
        )
        return dict(
            zip((*grid.transformer_ids, *(grid.generator_ids[g] for g in units)), own + implied, strict=True)
        )

    def stamp(self, plan: Plan, found: Dispatch | None) -> Plan:
        """The plan with the bound, the choices and the times as they are now."""
        if found is not None:
            self.first_plan_seconds = self.first_plan_seconds or self.clock.elapsed
        bound, notes = self.bound.value if math.isfinite(self.bound.value) else None, self.notes.copy()
        if bound is not None and plan.cost is not None and bound > plan.cost:
            # A verified point may sit a tolerance outside the set that the bound is for. More is a fault.
            contradicts = bound > plan.cost + 1e-4 * max(abs(plan.cost), 1.0)
            notes += [
                f"The bound from the {self.bound.source} contradicts this verified plan, and is withheld."
            ] * contradicts
            bound = None if contradicts else plan.cost
        return replace(
            plan,
            lower_bound=bound,
            bound_source="" if bound is None else self.bound.source,
            bound_problem="" if bound is None else self._in_words(),
            choices=(
                *self._nothing.choices,
                self._no_switching(),
                *([_choice("plan", found)] if found else []),
            ),
            notes=(*plan.notes, *notes),
            solve_seconds=self.clock.elapsed,
            first_plan_seconds=self.first_plan_seconds,
            stage_seconds=dict(self.clock.stages),
        )

    def failure(self, *, in_time: bool) -> Plan:
        self.notes += [f"A candidate {why}." for why in dict.fromkeys(self._refusals)][:_REFUSALS_NOTED]
        failure: Failure = (
            "none_exists" if self.bound.value == math.inf else "none_found" if in_time else "time_ran_out"
        )
        return self.stamp(replace(self._nothing, failure=failure, settled=None), None)

    def _no_switching(self) -> Choice:
        if self.unswitched:
            return _choice("no_switching", self.unswitched)
        past = tuple(
            report.equipment
            for report in self._nothing.transformers
            if report.before.at_risk and not report.before.allowed_loading
        )
        tried = self.problem.state.closed.tobytes() in self.search.costs
        return Choice(
            "no_switching", False if tried or past else None, past or self._nothing.at_risk, None, None
        )

    def _in_words(self) -> str:
        storm = (
            "with every transformer at its own worst GIC over the fields and directions"
            if self.turns
            else "under the field as given"
        )
        return f"the economic policy, over every permitted topology, {storm}"


def _choice(name: ChoiceName, found: Dispatch) -> Choice:
    point: OperatingPoint = found.solution.point
    return Choice(name, True, (), float(np.abs(point.shed_mw).sum()), found.cost)
