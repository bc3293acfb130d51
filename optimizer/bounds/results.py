"""What the economic policy's relaxations give back. Importing this does not load Pyomo."""

import math
from dataclasses import dataclass

from optimizer.model.arrays import Bools


@dataclass(frozen=True, eq=False)
class Bound:
    value: float  # infinite when no plan exists
    source: str
    any_field: bool = False  # it holds whatever the field, and so outlives this solve


NO_BOUND = Bound(-math.inf, "")


@dataclass(frozen=True, eq=False)
class Suggestion:
    """A topology that is good in a relaxation."""

    closed: Bools
    any_field: bool = False
