"""The planner: one call from a problem to a verified plan, its bound and its true gap."""

import math
import os
from collections.abc import Callable
from typing import Self

from threadpoolctl import ThreadpoolController

from optimizer.errors import InputError
from optimizer.model.arrays import Bools
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem, StandingAdvice
from optimizer.planning.anytime import Anytime, job_for
from optimizer.planning.clock import Clock
from optimizer.planning.crew import Crew
from optimizer.planning.restoration import restoration
from optimizer.planning.sitting import Memory, Sitting, pose

_MOST_CORES = 8


class Planner:
    """Makes verified plans. Keep one for many problems: it holds worker processes and reuses its work."""

    def __init__(self, *, cores: int | None = None) -> None:
        """`cores` defaults to all that this process may use, up to eight."""
        if cores is None:
            usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            cores = min(usable or 1, _MOST_CORES)
        self._crew = Crew(max(cores - 1, 0))
        self._threads = ThreadpoolController()
        self._memory: Memory | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the workers. They also end by themselves when this process dies."""
        self._crew.close()

    def plan(
        self,
        problem: Problem,
        *,
        budget_seconds: float = 60.0,
        gap: float = 0.05,
        patience_seconds: float = math.inf,
        standing: StandingAdvice | None = None,
        on_plan: Callable[[Plan], None] | None = None,
    ) -> Plan:
        """The best verified plan when the gap is met or the budget ends. `on_plan` sees each on the way.

        After `patience_seconds`, any plan that sheds no load will do.
        """
        if not 0 <= gap <= 1:
            raise InputError(f"the gap is {gap}; it must be from 0 to 1")
        clock, memory = Clock(budget_seconds, patience_seconds), self._memory_for(problem)
        with self._threads.limit(limits=1):
            posed = pose(problem, memory, clock)
            try:
                # Under the operator policy most solves end at "no action", with nothing for a worker to do.
                if not posed.operator:
                    self._crew.begin(job_for(posed, memory, clock.left, gap))
                sitting = Sitting(posed, memory, clock)
                if safe := sitting.as_it_stands():
                    return sitting.stamp(*safe)
                if posed.operator:
                    self._crew.begin(job_for(posed, memory, clock.left, gap))
                return Anytime(sitting, self._crew, memory, gap, on_plan).run(standing)
            finally:
                self._crew.stop()

    def restore(self, problem: Problem, *, budget_seconds: float = 60.0) -> Plan:
        """Close as many of `state.opened_by_advice` as is safe under the fields, in a checked order.

        If none can be closed, the answer is that of `plan`.
        """
        clock, memory = Clock(budget_seconds), self._memory_for(problem)
        with self._threads.limit(limits=1):
            plan = restoration(Sitting(pose(problem, memory, clock), memory, clock))
        return plan or self.plan(problem, budget_seconds=max(clock.left, 1e-3))

    def assess(self, problem: Problem, closed: Bools, *, budget_seconds: float = 60.0) -> Plan:
        """The cheapest safe dispatch and shedding with the breakers as given."""
        clock, memory = Clock(budget_seconds), self._memory_for(problem)
        with self._threads.limit(limits=1):
            sitting = Sitting(pose(problem, memory, clock), memory, clock)
            topology = sitting.posed.permitted(closed)
            with clock.stage("search"):
                found = sitting.search.judge(topology, clock.deadline) if topology else None
            plan = sitting.composer.compose(found, clock.deadline) if found else None
            return sitting.stamp(plan, found) if plan else sitting.failure(in_time=clock.left > 0)

    def _memory_for(self, problem: Problem) -> Memory:
        if self._memory is None or not self._memory.is_for(problem.grid):
            self._memory = Memory(problem.grid)
        return self._memory
