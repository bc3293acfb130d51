"""What the planner and its workers tell one another."""

import math
from dataclasses import dataclass

from optimizer.model.arrays import Bools
from optimizer.posed import Posed
from optimizer.recovery.dispatch import Dispatch


@dataclass(frozen=True, eq=False)
class Bound:
    value: float  # infinite when no plan exists
    source: str
    any_field: bool = False  # it holds whatever the field, and so outlives this solve


NO_BOUND = Bound(-math.inf, "")


@dataclass(frozen=True, eq=False)
class Candidate:
    closed: Bools
    any_field: bool = False


@dataclass(frozen=True, eq=False)
class LadderEnded:
    """No further bound is coming."""

    error: str = ""


@dataclass(frozen=True, eq=False)
class Job:
    posed: Posed
    seconds: float
    gap: float
    seed: int
    proves: bool  # climbs the ladder of bounds as well as searching
    floor: Bound
    best: Dispatch | None


News = Bound | Candidate | Dispatch | LadderEnded
