"""The four cases under one field, all with the economic policy.

C1 switches as if there were no storm. C2 switches with the storm in view. C3 keeps C1's topology and C4 the
case file's, and both meet the storm by dispatch and shedding alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimizer.model.arrays import Bools
from optimizer.model.field import Field
from optimizer.model.plan import OperatingPoint, Plan
from optimizer.model.policy import TOLERANCE
from optimizer.model.problem import Problem, StandingAdvice
from optimizer.physics.gic import compute_gic
from optimizer.physics.loading import transformer_loading
from optimizer.planning.planner import Planner


@dataclass(frozen=True)
class StudyField:
    label: str  # the strength as the user wrote it
    v_per_km: float
    bearing_deg: float


@dataclass(frozen=True)
class Overheating:
    """A transformer past its curve."""

    transformer: int
    gic_a: float
    loading: float  # share of rated current; NaN without a rating
    allowed_loading: float  # 0 past the curve's end, where no dispatch can help


@dataclass(frozen=True)
class Calm:
    """The two ways to run the grid that take no notice of the storm."""

    switched: Plan  # C1
    unswitched: Plan  # C4 with no field


@dataclass(frozen=True)
class Comparison:
    storm: StudyField
    c2: Plan
    c3: Plan
    c4: Plan
    switched_overheating: tuple[Overheating, ...]  # if the calm plans were left to run through the storm
    unswitched_overheating: tuple[Overheating, ...] | None  # None if that grid has no calm solution

    @property
    def fixed(self) -> dict[str, Plan]:
        return {"C3": self.c3, "C4": self.c4}

    def saving(self, fixed: Plan) -> float | None:
        """The share of a fixed topology's cost that switching saves; None unless both are safe."""
        if self.c2.cost is None or not fixed.cost:
            return None
        return (fixed.cost - self.c2.cost) / abs(fixed.cost)


@dataclass(frozen=True)
class Study:
    calm: Calm
    outcomes: tuple[Comparison, ...]  # none if even the calm grid has no safe plan

    def by_strength(self) -> dict[str, list[Comparison]]:
        groups: dict[str, list[Comparison]] = {}
        for outcome in self.outcomes:
            groups.setdefault(outcome.storm.label, []).append(outcome)
        return groups


def solve_calm(problem: Problem, planner: Planner, budget_seconds: float, gap: float) -> Calm:
    problem = replace(problem, fields=(Field.uniform(0.0, 0.0),))
    # Every other case is measured against C1, so it is held to a finer gap.
    switched = planner.plan(problem, budget_seconds=budget_seconds, gap=gap / 4)
    return Calm(switched, planner.assess(problem, problem.state.closed, budget_seconds=budget_seconds))


def solve_storm(
    calm: Calm, storm: StudyField, planner: Planner, budget_seconds: float, gap: float
) -> Comparison:
    assert calm.switched.point is not None
    problem = replace(calm.switched.problem, fields=(Field.uniform(storm.v_per_km, storm.bearing_deg),))
    c3 = planner.assess(problem, calm.switched.point.closed, budget_seconds=budget_seconds)
    c4 = planner.assess(problem, problem.state.closed, budget_seconds=budget_seconds)
    # C2 may choose either fixed topology, so it starts from the cheaper and can only improve on it.
    start = min(c3, c4, key=_cost)
    standing = StandingAdvice((start if start.point else calm.switched).steps, replace_if_saves=0.0)
    c2 = planner.plan(problem, budget_seconds=budget_seconds, gap=gap, standing=standing)
    unswitched = None if calm.unswitched.point is None else overheating(problem, calm.unswitched.point)
    return Comparison(storm, c2, c3, c4, overheating(problem, calm.switched.point), unswitched)


def borrow(
    outcome: Comparison, topologies: Sequence[Bools], planner: Planner, budget_seconds: float, gap: float
) -> Comparison:
    """Plans C2 again from the best of these topologies, if one of them beats it."""
    own = outcome.c2
    tried = [planner.assess(own.problem, closed, budget_seconds=budget_seconds) for closed in topologies]
    best = min([own, *tried], key=_cost)
    if best is own or best.point is None:
        return outcome
    standing = StandingAdvice(best.steps, replace_if_saves=0.0)
    again = planner.plan(own.problem, budget_seconds=budget_seconds, gap=gap, standing=standing)
    return replace(outcome, c2=min(own, again, key=_cost))


def _cost(plan: Plan) -> float:
    return math.inf if plan.cost is None else plan.cost


def overheating(problem: Problem, point: OperatingPoint) -> tuple[Overheating, ...]:
    """The transformers that the problem's field puts past their curves at a calm day's loading."""
    state = replace(problem.state, closed=point.closed, in_service=point.in_service)
    report = compute_gic(problem.grid, state, problem.fields[0], problem.heating)
    loading, allowed = transformer_loading(problem.grid, point), report.allowed_loading
    past = (allowed == 0) | ((allowed < 1) & (loading > allowed + TOLERANCE))
    return tuple(
        Overheating(row, float(report.gic_a[row]), float(loading[row]), float(allowed[row]))
        for row in np.flatnonzero(past).tolist()
    )
