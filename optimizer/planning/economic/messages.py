"""What the planner and its workers tell one another."""

from dataclasses import dataclass

from optimizer.bounds.results import Bound, Suggestion
from optimizer.formulation.economic import EconomicProblem
from optimizer.recovery.dispatch import Dispatch


@dataclass(frozen=True, eq=False)
class LadderEnded:
    """No further bound is coming."""

    error: str = ""


@dataclass(frozen=True, eq=False)
class WorkOrder:
    problem: EconomicProblem
    seconds: float
    gap: float
    floor: Bound
    seed: int = 0
    proves: bool = True  # climbs the ladder of bounds as well as searching


Progress = Bound | Suggestion | Dispatch | LadderEnded
