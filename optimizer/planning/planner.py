"""The planner: one call from a problem to a verified plan, its bound and its true gap."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from optimizer.advice.compose import Composer
from optimizer.advice.notes import unsolved
from optimizer.errors import InputError
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import Bools
from optimizer.model.field import FieldMap
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan
from optimizer.model.policy import Policy
from optimizer.model.problem import Problem, StandingAdvice
from optimizer.model.state import GridState
from optimizer.model.steps import Step, follow
from optimizer.physics.power_flow import Solution, as_it_stands
from optimizer.physics.sensitivity import Sensitivity
from optimizer.physics.threads import Threads
from optimizer.planning.clock import Clock
from optimizer.planning.operator import OperatorPlanning
from optimizer.planning.request import Request
from optimizer.planning.withstand import strongest_field

if TYPE_CHECKING:
    from optimizer.planning.economic.planning import EconomicPlanning

_MOST_CORES = 8
_RECHECK_SECONDS = 60.0  # a recheck is a few power flows; only the economic policy's could use much of this


class Planner:
    """Makes verified plans. Keep one for many problems: it holds threads and workers, and reuses its work.

    `plan` is the public method, and docs/python.md describes it. The others serve the daemon.
    """

    def __init__(self, *, cores: int | None = None) -> None:
        """`cores` defaults to all that this process may use, up to eight."""
        if cores is None:
            usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            cores = min(usable or 1, _MOST_CORES)
        self._cores, self._threads, self._libraries = cores, Threads(cores), ThreadpoolController()
        self._settled: Solution | None = None
        self._economic_planning: EconomicPlanning | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the threads and workers. They also end by themselves when this process dies."""
        self._threads.close()
        if self._economic_planning:
            self._economic_planning.close()

    def prepare(self, grid: Grid, policy: Policy | None = None) -> None:
        """Do now what the first plan would otherwise wait for: compiling, and starting any workers."""
        if policy and policy.name == "economic":
            self._economic.start()
        if self._settled is None and (settled := self._settle(grid, GridState.of_case(grid))):
            Sensitivity(settled).to_collapse(np.abs(settled.power[:1]).sum() + settled.loss)

    def plan(
        self,
        problem: Problem,
        *,
        budget_seconds: float = 60.0,
        gap: float = 0.05,
        patience_seconds: float = math.inf,
        standing: StandingAdvice | None = None,
        on_plan: Callable[[Plan], None] | None = None,
        screen: bool = True,
        interrupted: Callable[[], bool] | None = None,
    ) -> Plan:
        """The best verified plan when the gap is met or the budget ends. `on_plan` sees each on the way.

        After `patience_seconds`, any plan that sheds no load will do.
        """
        if not 0 <= gap <= 1:
            raise InputError(f"the gap is {gap}; it must be from 0 to 1")
        request = Request(gap, standing, on_plan, screen)
        with self._solving(problem, budget_seconds, patience_seconds, interrupted) as (problem, clock):
            if problem.policy.name == "economic":
                return self._economic.plan(
                    problem, lambda: self._doing_nothing(problem, clock), clock, request
                )
            return self._operator(problem, clock, lambda planning: planning.plan(request))

    def recheck(self, problem: Problem, steps: Sequence[Step]) -> Plan:
        """Whether those of the steps that are still to be taken hold, as they are. There is no search."""
        return self._with_steps(problem, steps, _RECHECK_SECONDS, mend=False)

    def mend(self, problem: Problem, steps: Sequence[Step], *, budget_seconds: float = 60.0) -> Plan:
        """As `recheck`; but if the steps do not hold, their switchings are kept and the rest adjusted."""
        return self._with_steps(problem, steps, budget_seconds, mend=True)

    def screen(
        self, plan: Plan, *, budget_seconds: float = 60.0, interrupted: Callable[[], bool] | None = None
    ) -> Plan:
        """The plan with its N-1 report, for one that was made with `screen=False`."""
        if plan.problem.policy.name == "economic" or plan.settled is None:
            return plan
        with self._solving(plan.problem, budget_seconds, interrupted=interrupted) as (problem, clock):
            return self._operator(problem, clock, lambda planning: planning.screen(plan))

    def restore(self, problem: Problem, *, budget_seconds: float = 60.0, undo: Sequence[Step] = ()) -> Plan:
        """Close as many of `state.opened_by_advice`, and take as many steps of `undo`, as is safe.

        If there is none, the answer is that of `plan`.
        """
        with self._solving(problem, budget_seconds) as (problem, clock):
            if problem.policy.name == "economic":
                plan = self._economic.restore(problem, self._doing_nothing(problem, clock), clock)
                return plan or self.plan(problem, budget_seconds=max(clock.left, 1e-3))
            return self._operator(
                problem, clock, lambda planning: planning.restore(undo) or planning.plan(Request())
            )

    def assess(self, problem: Problem, closed: Bools, *, budget_seconds: float = 60.0) -> Plan:
        """The cheapest safe dispatch and shedding with the breakers as given."""
        with self._solving(problem, budget_seconds) as (problem, clock):
            if problem.policy.name == "economic":
                return self._economic.assess(problem, self._doing_nothing(problem, clock), clock, closed)
            return self._operator(problem, clock, lambda planning: planning.assess(closed))

    def strongest_field(self, problem: Problem) -> float | None:
        """The strongest uniform field, in V/km and any direction, that needs no steps. None is past 50."""
        with self._libraries.limit(limits=1):
            settled = self._settle(problem.grid, problem.state)
            return 0.0 if settled is None else strongest_field(problem, settled, self._threads)

    def _with_steps(
        self, problem: Problem, steps: Sequence[Step], budget_seconds: float, *, mend: bool
    ) -> Plan:
        if problem.policy.name == "economic":
            return self.assess(
                problem, follow(problem.grid, problem.state, steps).closed, budget_seconds=budget_seconds
            )
        with self._solving(problem, budget_seconds) as (problem, clock):
            return self._operator(problem, clock, lambda planning: planning.recheck(steps, mend=mend))

    @contextmanager
    def _solving(
        self,
        problem: Problem,
        budget_seconds: float,
        patience_seconds: float = math.inf,
        interrupted: Callable[[], bool] | None = None,
    ) -> Iterator[tuple[Problem, Clock]]:
        """The problem with each map cut down to the grid, and a clock started once the code is compiled."""
        grid = problem.grid
        if (concave := grid.generators.cost_quadratic < 0).any():
            raise InputError(
                f"{grid.generator_ids[int(concave.argmax())]}: its cost curve is concave, and "
                "planning needs convex costs"
            )
        fields = tuple(
            replace(f, pattern=f.pattern.around(grid)) if isinstance(f.pattern, FieldMap) else f
            for f in problem.fields
        )
        with self._libraries.limit(limits=1):
            self.prepare(grid, problem.policy)
            yield replace(problem, fields=fields), Clock(budget_seconds, patience_seconds, interrupted)

    def _settle(self, grid: Grid, state: GridState) -> Solution | None:
        last = self._settled if self._settled and self._settled.flow.grid is grid else None
        found = as_it_stands(grid, state, last)
        self._settled = found or last
        return found

    def _operator(self, problem: Problem, clock: Clock, work: Callable[[OperatorPlanning], Plan]) -> Plan:
        with clock.stage("settling"):
            settled = self._settle(problem.grid, problem.state)
        if settled is None:
            return replace(unsolved(problem), solve_seconds=clock.elapsed)
        return work(OperatorPlanning(OperatorProblem(problem, settled, self._threads), clock))

    def _doing_nothing(self, problem: Problem, clock: Clock) -> Plan:
        with clock.stage("baseline"):
            if (settled := self._settle(problem.grid, problem.state)) is None:
                return unsolved(problem)
            return Composer(OperatorProblem(problem, settled, self._threads), clock.stage).doing_nothing()

    @property
    def _economic(self) -> "EconomicPlanning":
        from optimizer.planning.economic.planning import EconomicPlanning  # Ipopt is slow to import

        self._economic_planning = self._economic_planning or EconomicPlanning(self._cores - 1)
        return self._economic_planning
