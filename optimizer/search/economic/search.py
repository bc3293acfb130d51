"""Iterated local search: walk on the estimate, judge the best few in AC, learn, and go again."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import Bools
from optimizer.physics.gic_switching import GicSwitching
from optimizer.physics.topology import Topology
from optimizer.recovery.dispatch import Dispatch, branch_prices, bus_prices, dispatch
from optimizer.recovery.network import AcPoint, AcSolver
from optimizer.search.economic.estimate import EconomicEstimator, SupplyCurve, Tariff
from optimizer.search.walk import walk

_POOL = 12
_SCARCITY_SHARES = (0.002, 0.1)  # each walk charges some share of the reactive prices seen in a shortage
_MOST_IDLE_ROUNDS = 25
_JUDGED_PER_WALK = 3


class EconomicSearch:
    def __init__(
        self, problem: EconomicProblem, floor: float, seed: int = 0, near: AcPoint | None = None
    ) -> None:
        self.problem, self.floor, self.solver = problem, floor, AcSolver(problem)
        self.pool: list[Dispatch] = []  # safe topologies, the cheapest first
        self.costs: dict[bytes, float] = {}  # of every topology judged; infinite if unsafe
        self.idle_rounds = 0  # since one that met a topology with an AC solution
        self.solve_seconds = 0.0  # a recent AC solve's
        self.interrupt: Callable[[], bool] = lambda: False
        self._rng = np.random.default_rng(seed)
        self._near = near
        self._suggested: deque[Topology] = deque()
        self._current: Dispatch | None = None
        self._calm: Dispatch | None = None  # the same grid with no storm
        self._rounds = 0
        self._overload_price = np.zeros(len(problem.grid.branches))  # from AC solves; 0 if none has set it
        self._scarcity = np.zeros(len(problem.grid.buses))  # reactive prices, where they have been high
        self._tools: tuple[SupplyCurve, GicSwitching] | None = None
        self._descended: set[bytes] = set()

    @property
    def best(self) -> Dispatch | None:
        return self.pool[0] if self.pool else None

    @property
    def exhausted(self) -> bool:
        """Many rounds in a row have met no new topology that solves in AC."""
        return self.idle_rounds > _MOST_IDLE_ROUNDS and not self._suggested

    def suggest(self, closed: Bools) -> None:
        """A topology to start the next round from. It need not be safe."""
        if (topology := self.problem.permitted(closed)) is not None:
            self._suggested.append(topology)

    def judge(self, topology: Topology, deadline: float, near: AcPoint | None = None) -> Dispatch | None:
        """The topology's cheapest safe operating point, if it has one."""
        key, gic_a = topology.closed.tobytes(), self.problem.gic_a(topology)
        if known := next((each for each in self.pool if each.topology.closed.tobytes() == key), None):
            return known
        found = None
        if (gic_a <= self.problem.curves.cutoff_a).all():
            began = time.monotonic()
            near = near or (self._current.solution if self._current else self._near)
            if cap := self.problem.given.policy.recovery_cost_cap:
                found = dispatch(self.solver, topology, gic_a, deadline, near, cost_cap=cap * self.floor)
            # A failure under the cap proves nothing.
            found = found or dispatch(self.solver, topology, gic_a, deadline, near)
            if found is None and time.monotonic() >= deadline:
                return None
            self.solve_seconds = time.monotonic() - began if found else self.solve_seconds
        self.costs[key] = found.cost if found else np.inf
        if found:
            self.admit(found)
        return found

    def admit(self, found: Dispatch) -> None:
        key = found.topology.closed.tobytes()
        self.costs[key], self.idle_rounds = found.cost, 0
        others = [each for each in self.pool if each.topology.closed.tobytes() != key]
        self.pool = sorted([*others, found], key=lambda each: each.cost)[:_POOL]
        price = branch_prices(self.problem, found) * self.problem.grid.base_mva
        binding = price > 1e-3 * self.problem.typical_price * self.problem.grid.base_mva
        learnt = np.where(self._overload_price > 0, (self._overload_price + price) / 2, price)
        self._overload_price = np.where(binding, learnt, self._overload_price)
        reactive = np.clip(bus_prices(self.problem, found.solution)[1], 0, self.problem.prices.shed)
        if reactive.max() > self.problem.typical_price:
            self._scarcity += (reactive - self._scarcity) * (0.3 if self._scarcity.any() else 1.0)
        if self._current is None or found is self.pool[0]:
            self._current = found

    def discard(self, found: Dispatch) -> None:
        """Forget a topology that failed a later check."""
        self.costs[found.topology.closed.tobytes()] = np.inf
        self.pool = [each for each in self.pool if each is not found]

    def round(self, deadline: float) -> None:
        """One walk and its AC solves."""
        self._rounds += 1
        self.idle_rounds += 1
        frozen = np.zeros(len(self._overload_price), dtype=bool)
        if self._suggested:
            start = self._suggested.pop()
            if start.closed.tobytes() not in self.costs and self.judge(start, deadline):
                return
            anchor = self._calm = self._without_storm(start, deadline) or self._calm
        elif self._current and self._current.topology.closed.tobytes() not in self._descended:
            self._descend(self._current, deadline)
            return
        else:
            start, frozen = self._kick()
            anchor = self._current if self._current and self._rng.random() < 0.5 else None
        if anchor is None:
            anchor = self._calm = self._calm or self._without_storm(
                self.problem.topology(self.problem.state.closed), deadline
            )
        if (anchor := anchor or self._current) is None:
            self.judge(start, deadline)
            return

        problem, rng = self.problem, self._rng
        low, high = np.log([0.3 * problem.typical_price, max(problem.prices.shed, problem.typical_price)])
        unknown = problem.grid.base_mva * np.exp(
            rng.uniform(low, high) if self._rounds > 1 else (low + high) / 2
        )
        proposals = walk(
            self._estimator(anchor, unknown, np.exp(rng.uniform(*np.log(_SCARCITY_SHARES)))),
            start.closed,
            stake=(0.03 * abs(anchor.cost) + 1) * np.exp(rng.normal()),
            frozen=frozen,
            seen=self.costs,
            rng=rng,
            deadline=deadline,
        )
        judged: list[Dispatch] = []
        tried: list[Bools] = []
        for _, closed in proposals:
            if len(tried) == _JUDGED_PER_WALK or self.interrupt():
                break
            topology = problem.permitted(closed)
            # The runners-up are mostly the winner again with one trifling change.
            if topology is None or any((closed != other).sum() <= 2 for other in tried):
                continue
            if topology.closed.tobytes() not in self.costs:
                tried.append(closed)
                if found := self.judge(topology, deadline, anchor.solution):
                    judged.append(found)
            self.costs.setdefault(closed.tobytes(), np.inf)
        if judged and (best := self.best):
            winner = min(judged, key=lambda each: each.cost)
            if winner.cost - best.cost < rng.exponential(0.5) * (best.cost - self.floor):
                self._current = winner

    def _descend(self, here: Dispatch, deadline: float) -> None:
        """Try the single switchings that the prices favour, and move to the first that pays."""
        problem, base = self.problem, self.problem.grid.base_mva
        self._descended.add(here.topology.closed.tobytes())
        scan = self._estimator(here, problem.typical_price * base, _SCARCITY_SHARES[0]).scan(
            here.topology.closed
        )
        change = scan.cost[1:] - scan.cost[0]
        hoped = np.where(scan.excess[:, 1:].any(axis=0), np.inf, change)
        worthwhile, tries = 0.01 * max(here.cost - self.floor, 0.0) + 1e-6, 0
        for k in np.argsort(hoped):
            if hoped[k] > -worthwhile or tries == 4 or self.interrupt() or time.monotonic() >= deadline:
                break
            closed = here.topology.closed.copy()
            closed[scan.moves[k]] ^= True
            if (topology := problem.permitted(closed)) is None or topology.closed.tobytes() in self.costs:
                continue
            tries += 1
            found = self.judge(topology, deadline, here.solution)
            if found and found.cost < here.cost - worthwhile:
                self._current = found
                return

    def _kick(self) -> tuple[Topology, Bools]:
        """Undo a few of the current switchings and make a few others, at random."""
        problem, rng = self.problem, self._rng
        if self.best and rng.random() < 0.3:
            self._current = self.best
        here = self._current.topology if self._current else problem.topology(problem.state.closed)
        changed = here.closed != problem.state.closed
        closed = here.closed.copy()
        lines = changed & ~np.isin(np.arange(len(closed)), problem.grid.step_up)
        closed[
            rng.permutation(np.flatnonzero(lines if rng.random() < 0.7 else changed))[: rng.geometric(0.3)]
        ] ^= True
        closed[
            rng.permutation(np.flatnonzero(problem.switchable & ~changed))[
                : rng.integers(2) * (self._rounds > 1)
            ]
        ] ^= True
        there = problem.permitted(closed) or here
        return there, there.closed != here.closed

    def _without_storm(self, topology: Topology, deadline: float) -> Dispatch | None:
        near = self._calm or self._current
        no_gic = np.zeros(len(self.problem.grid.transformers))
        return dispatch(self.solver, topology, no_gic, deadline, near.solution if near else self._near)

    def _estimator(
        self, anchor: Dispatch, unknown_overload: float, scarcity_share: float
    ) -> EconomicEstimator:
        overload = np.where(self._overload_price > 0, self._overload_price, unknown_overload)
        tariff = Tariff(overload, scarcity_share * self._scarcity)
        self._tools = self._tools or (
            SupplyCurve(self.problem),
            GicSwitching(self.problem.grid, self.problem.exposure.volts),
        )
        return EconomicEstimator(self.problem, *self._tools, anchor, self.floor, tariff, self._rng)
