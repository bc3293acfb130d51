"""One given topology, dispatched and verified."""

from optimizer.model.arrays import Bools
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem
from optimizer.planner import Planner


def solve_topology(problem: Problem, closed: Bools, *, budget_seconds: float = 60.0) -> Plan:
    return Planner(cores=1).assess(problem, closed, budget_seconds=budget_seconds)
