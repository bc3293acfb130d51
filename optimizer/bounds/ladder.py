"""The bounds in order of cost. Each is tried only while those before it leave the gap open."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from optimizer.bounds.matrices import Matrices
from optimizer.bounds.outer import OuterApproximation
from optimizer.bounds.relaxation import FULL, Detail, relaxation
from optimizer.bounds.results import Bound, Suggestion
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import NONE, Bools
from optimizer.recovery.dispatch import Dispatch


@dataclass(frozen=True)
class Rung:
    name: str
    layers: Detail
    share: float  # of the time left
    most_branches: float  # beyond this it would not finish its first step in a usual budget


COMMITMENT = Rung(
    "commitment and convex losses", Detail(reactive=False, angles=False, gic=False), 0.5, math.inf
)
CIRCUIT = Rung("switched DC circuit", Detail(reactive=False, angles=False), 0.3, 600)
CONES = Rung("second-order cones", Detail(angles=False, gic=False), 0.3, 600)
QUADRATIC_CONVEX = Rung("full quadratic-convex relaxation", FULL, 0.5, 300)


class Ladder:
    """`best` gives the incumbent, and `stopped` says when the planner wants no more."""

    def __init__(
        self,
        problem: EconomicProblem,
        floor: float,
        gap: float,
        tell: Callable[[Bound | Suggestion], None],
        best: Callable[[], Dispatch | None],
        stopped: Callable[[], bool],
    ) -> None:
        self._problem, self._gap, self._tell, self._best, self._stopped = problem, gap, tell, best, stopped
        self.bound = floor
        rungs = [COMMITMENT, CONES, CIRCUIT, QUADRATIC_CONVEX]
        self.rungs = [rung for rung in rungs if len(problem.grid.branches) <= rung.most_branches]

    def climb(self, deadline: float) -> None:
        """Work on the next rung."""
        self._rung = rung = self.rungs.pop(0)
        until, problem = time.monotonic() + rung.share * (deadline - time.monotonic()), self._problem
        outer = OuterApproximation(Matrices(relaxation(problem, rung.layers)))
        outer.tighten(self, until)
        if (best := self._best()) and rung.layers.gic:
            outer.bound_topology(problem, self, until, best.topology.closed)
        # Cuts around each optimum make the next one harder to reach, until the relaxation itself is met.
        while not self.enough() and time.monotonic() < until:
            before, best = outer.bound, self._best()
            cutoff = best.cost if best and rung.layers.gic else math.inf
            closed = outer.branch(self, until, gap=1e-3, cutoff=cutoff)
            if closed is None or not rung.layers.gic or outer.bound - before < 1e-3 * abs(outer.bound):
                break
            outer.bound_topology(problem, self, until, closed)

    def proven(self, bound: float) -> None:
        # HiGHS proves a bound to its own tolerances, so a hair is taken off.
        bound = bound - 1e-6 * abs(bound) if math.isfinite(bound) else bound
        if bound > self.bound:
            self.bound = bound
            self._tell(Bound(bound, self._rung.name, any_field=not self._rung.layers.gic))

    def candidate(self, closed: Bools) -> None:
        if not self._rung.layers.gic:
            # Only the step-ups are whole numbers here.
            problem, relaxed = self._problem, closed
            step_ups = problem.grid.step_up[problem.available & (problem.grid.step_up != NONE)]
            closed = problem.state.closed.copy()
            closed[step_ups] = relaxed[step_ups]
        self._tell(Suggestion(closed, any_field=not self._rung.layers.gic))

    def enough(self) -> bool:
        best = self._best()
        met = best is not None and self.bound >= best.cost - self._gap * abs(best.cost)
        return met or self.bound == math.inf or self._stopped()
