"""The strongest field that a grid takes as it stands, by bisection on the judge."""

from dataclasses import replace

from optimizer.formulation.operator import OperatorProblem
from optimizer.model.field import Field
from optimizer.model.problem import Problem
from optimizer.physics.power_flow import Solution
from optimizer.physics.threads import Threads

_STRONGEST_SOUGHT_V_PER_KM = 50.0  # four times NERC's supplemental event
_PRECISION_V_PER_KM = 0.02


def strongest_field(problem: Problem, as_it_stands: Solution, threads: Threads) -> float | None:
    """In V/km and any direction, rounded down. None if it takes the strongest that is sought."""

    def under(v_per_km: float) -> OperatorProblem:
        return OperatorProblem(replace(problem, fields=(Field.uniform(v_per_km),)), as_it_stands, threads)

    # GIC is linear in the field, so the first transformer to reach the end of its curve caps the search.
    unit = under(1.0)
    stress = float((unit.doing_nothing.gic_a / unit.limits.curves.cutoff_a).max(initial=0.0))
    if stress * _STRONGEST_SOUGHT_V_PER_KM < 1 and under(_STRONGEST_SOUGHT_V_PER_KM).doing_nothing.holds:
        return None
    low, high = 0.0, 1 / max(stress, 1 / _STRONGEST_SOUGHT_V_PER_KM)
    while high - low > _PRECISION_V_PER_KM:
        middle = max(round((low + high) / 2, 2), low + 0.01)
        low, high = (middle, high) if under(middle).doing_nothing.holds else (low, middle)
    return low
