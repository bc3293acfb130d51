"""What a caller asks of a search, besides its budget."""

from collections.abc import Callable
from dataclasses import dataclass

from optimizer.model.plan import Plan
from optimizer.model.problem import StandingAdvice


@dataclass(frozen=True)
class Request:
    gap: float = 0.05
    standing: StandingAdvice | None = None
    on_plan: Callable[[Plan], None] | None = None
    screen: bool = True
