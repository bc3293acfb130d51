"""What every kind of solve starts from and ends with: the grid as it stands, a bound, and a stamped plan."""

import hashlib
import math
from dataclasses import dataclass, replace

from optimizer.advice.baseline import Baseline
from optimizer.advice.compose import Composer
from optimizer.advice.reports import choices
from optimizer.bounds.copper_plate import CopperPlate
from optimizer.model.arrays import Bools
from optimizer.model.field import FieldMap
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint, Plan
from optimizer.model.problem import Problem
from optimizer.planning.clock import Clock
from optimizer.planning.news import NO_BOUND, Bound
from optimizer.posed import Posed
from optimizer.recovery.dispatch import Dispatch
from optimizer.recovery.network import AcSolver, Solution
from optimizer.recovery.settle import settle
from optimizer.search.search import Search


@dataclass(eq=False)
class Memory:
    """What one solve leaves for the next on the same grid."""

    grid: Grid
    last: Solution | None = None
    commitment: Bools | None = None  # the relaxation's choice of units
    # These hold only while the state and the policy stay the same.
    situation: bytes = b""
    settled: OperatingPoint | None = None
    bound: Bound = NO_BOUND

    def is_for(self, grid: Grid) -> bool:
        return grid is self.grid or grid.digest == self.grid.digest

    def update(self, problem: Problem) -> None:
        state = [
            value.tobytes() if hasattr(value, "tobytes") else sorted(value)
            for value in vars(problem.state).values()
        ]
        policy = [
            sorted(value) if isinstance(value, frozenset) else value
            for value in vars(problem.policy).values()
        ]
        situation = hashlib.sha256(repr((state, policy)).encode()).digest()
        if situation != self.situation:
            self.situation, self.settled, self.bound = situation, None, NO_BOUND


def pose(problem: Problem, memory: Memory, clock: Clock) -> Posed:
    fields = tuple(
        replace(field, pattern=field.pattern.around(problem.grid))
        if isinstance(field.pattern, FieldMap)
        else field
        for field in problem.fields
    )
    problem = replace(problem, fields=fields)
    memory.update(problem)
    if problem.policy.name == "economic":
        return Posed(problem)
    return Posed(problem, _settled(problem, memory, clock))


def _settled(problem: Problem, memory: Memory, clock: Clock) -> OperatingPoint | None:
    if memory.settled is None:
        with clock.stage("settling"):
            share = 0.6 if problem.policy.name == "operator" else 0.2
            memory.settled = settle(AcSolver(Posed(problem)), clock.began + share * clock.budget_seconds)
        if problem.policy.name == "operator":
            memory.bound = NO_BOUND  # it was for moves measured from another start
    return memory.settled


class Sitting:
    def __init__(self, posed: Posed, memory: Memory, clock: Clock) -> None:
        self.posed, self.clock = posed, clock
        settled = posed.settled if posed.operator else _settled(posed.problem, memory, clock)
        solver = AcSolver(posed)
        with clock.stage("baseline"):
            self.baseline = Baseline.of(solver, settled, clock.deadline - 0.3 * clock.left)
        with clock.stage("bound"):
            self.bound = max(
                Bound(CopperPlate(posed).bound, "copper plate"), memory.bound, key=lambda b: b.value
            )
        self.composer = Composer(solver, self.baseline, clock)
        self.search = Search(posed, self.bound.value, near=memory.last or self.baseline.stormed)
        self.unswitched: Dispatch | None = None
        self.first_plan_seconds: float | None = None
        self.notes: list[str] = []

    def as_it_stands(self) -> tuple[Plan, Dispatch] | None:
        """`no_action`, if the operator policy finds the grid safe."""
        baseline = self.baseline
        if not (self.posed.operator and baseline.safe and baseline.stormed):
            return None
        found = Dispatch(
            baseline.topology, baseline.gic_a, baseline.stormed, self.posed.cost(baseline.stormed.point)
        )
        if (plan := self.composer.compose(found, self.clock.deadline)) is None or plan.actions:
            return None
        self.unswitched = found
        return plan, found

    def stamp(self, plan: Plan, found: Dispatch | None) -> Plan:
        """The plan with the bound, the choices and the times as they are now."""
        if found is not None:
            self.first_plan_seconds = self.first_plan_seconds or self.clock.elapsed
        tried = self.baseline.topology.closed.tobytes() in self.search.costs
        bound = self.bound.value if math.isfinite(self.bound.value) else None
        notes = self.notes.copy()
        if bound is not None and plan.cost is not None and bound > plan.cost:
            # A verified point may sit a tolerance outside the set that the bound is for. More is a fault.
            if bound > plan.cost + 1e-4 * max(abs(plan.cost), 1.0):
                notes.append(
                    f"The bound from the {self.bound.source} contradicts this verified plan, and is withheld."
                )
                bound = None
            else:
                bound = plan.cost
        return replace(
            plan,
            lower_bound=bound,
            bound_source="" if bound is None else self.bound.source,
            bound_problem="" if bound is None else _in_words(self.posed),
            choices=choices(self.posed, self.baseline, self.unswitched, tried, found),
            notes=(*plan.notes, *notes),
            solve_seconds=self.clock.elapsed,
            first_plan_seconds=self.first_plan_seconds,
            stage_seconds=dict(self.clock.stages),
        )

    def failure(self, *, in_time: bool) -> Plan:
        plan = self.composer.no_plan()
        if self.bound.value == math.inf:
            plan = replace(plan, failure="none_exists")
        else:
            plan = replace(plan, failure="none_found" if in_time else "time_ran_out")
        self.notes += [f"A candidate {why}." for why in dict.fromkeys(self.composer.refusals)][:3]
        return self.stamp(plan, None)


def _in_words(posed: Posed) -> str:
    fields = posed.problem.fields
    if len(fields) == 1 and not fields[0].any_direction:
        storm = "under the field as given"
    else:
        storm = "with every transformer at its own worst GIC over the fields and directions"
    return f"the {posed.problem.policy.name} policy, over every permitted topology, {storm}"
