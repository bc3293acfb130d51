"""What is kept from one economic solve to the next, and the ways to start one."""

from collections.abc import Callable

from optimizer.formulation.economic import EconomicProblem
from optimizer.formulation.switchable import listed
from optimizer.model.arrays import Bools
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem
from optimizer.planning.clock import Clock
from optimizer.planning.economic.anytime import Anytime
from optimizer.planning.economic.context import SolveContext, WarmStart
from optimizer.planning.economic.messages import WorkOrder
from optimizer.planning.economic.pool import WorkerPool
from optimizer.planning.request import Request


class EconomicPlanning:
    """`nothing` is always the report on the grid as it stands."""

    def __init__(self, workers: int) -> None:
        self._pool = WorkerPool(max(workers, 0))
        self._grid: Grid | None = None
        self._warm = WarmStart()

    def start(self) -> None:
        self._pool.start()

    def close(self) -> None:
        self._pool.close()

    def plan(self, given: Problem, nothing: Callable[[], Plan], clock: Clock, request: Request) -> Plan:
        problem, warm = EconomicProblem(given), self._warm_start(given)
        if not problem.start.islands:
            return nothing()
        try:
            self._pool.begin(WorkOrder(problem, clock.left, request.gap, warm.bound))
            return Anytime(SolveContext(problem, nothing(), warm, clock), self._pool, request).run()
        finally:
            self._pool.stop()

    def assess(self, given: Problem, nothing: Plan, clock: Clock, closed: Bools) -> Plan:
        problem = EconomicProblem(given)
        return (
            SolveContext(problem, nothing, self._warm_start(given), clock).assess(closed)
            if problem.start.islands
            else nothing
        )

    def restore(self, problem: Problem, nothing: Plan, clock: Clock) -> Plan | None:
        """All that advice opened, closed again. None if that is not safe, or sheds load."""
        ours = (
            listed(problem.grid, problem.state.opened_by_advice, "branch")
            & EconomicProblem(problem).switchable
        )
        if not (ours & ~problem.state.closed).any():
            return None
        plan = self.assess(problem, nothing, clock, problem.state.closed | ours)
        return plan if plan.status == "plan" and not plan.shed_mw else None

    def _warm_start(self, problem: Problem) -> WarmStart:
        if self._grid is None or not (problem.grid is self._grid or problem.grid.digest == self._grid.digest):
            self._grid, self._warm = problem.grid, WarmStart()
        self._warm.update(problem)
        return self._warm
