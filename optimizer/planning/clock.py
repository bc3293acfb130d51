"""A solve's budget, and where its time went."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from optimizer.errors import InputError

_FINISHING_SECONDS = 2.0


class Clock:
    def __init__(
        self,
        budget_seconds: float,
        patience_seconds: float = math.inf,
        interrupted: Callable[[], bool] | None = None,
    ) -> None:
        if not (math.isfinite(budget_seconds) and budget_seconds > 0):
            raise InputError(f"the budget is {budget_seconds} seconds; it must be more than zero")
        self.budget_seconds = budget_seconds
        self.began = self._since = time.monotonic()
        self.deadline = self.began + budget_seconds
        self.impatient_at = self.began + patience_seconds
        self.interrupted = interrupted or (lambda: False)
        self._stages: dict[str, float] = defaultdict(float)
        self._open: list[str] = []

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def impatient(self) -> bool:
        return time.monotonic() >= self.impatient_at

    def expired(self) -> bool:
        return self.left <= 0 or self.interrupted()

    def finishing(self) -> Callable[[], bool]:
        """As `expired`, for work that begins now and that an answer needs: an interruption waits a little."""
        spared_until = time.monotonic() + _FINISHING_SECONDS
        return lambda: self.left <= 0 or (time.monotonic() >= spared_until and self.interrupted())

    @property
    def stages(self) -> dict[str, float]:
        """Seconds by stage. One inside another does not count toward the outer one."""
        now = time.monotonic()
        if self._open:
            self._stages[self._open[-1]] += now - self._since
        self._since = now
        return self._stages

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.stages[name] += 0.0
        self._open.append(name)
        try:
            yield
        finally:
            self.stages[name] += 0.0
            self._open.pop()
