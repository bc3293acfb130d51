"""A solve's budget, and where its time went."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from optimizer.errors import InputError


class Clock:
    def __init__(self, budget_seconds: float, patience_seconds: float = math.inf) -> None:
        if not (math.isfinite(budget_seconds) and budget_seconds > 0):
            raise InputError(f"the budget is {budget_seconds} seconds; it must be more than zero")
        self.budget_seconds = budget_seconds
        self.began = time.monotonic()
        self.deadline = self.began + budget_seconds
        self.impatient_at = self.began + patience_seconds
        self.stages: dict[str, float] = defaultdict(float)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self.stages[name] += time.monotonic() - began
