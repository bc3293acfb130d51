"""The operator policy's bound, by counting switchings.

Every switching has a price, so a cheap list has few, and those can be listed. Each set of k switchings gets
its exact GIC by a low-rank update, and most leave some transformer past its curve. The rest must pay at least
for the MW that their derated step-ups cannot carry. A longer list pays for k + 1 switchings.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from optimizer.formulation.costs import running_cost
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import NONE, Floats, Ints
from optimizer.model.policy import TOLERANCE
from optimizer.model.prices import REGULATION_SHARE
from optimizer.physics.gic import worst

_BATCH = 20_000
_MOST_SWITCHES = 600  # their coupling is a dense matrix
_ROUNDING_A = 0.05  # taken off each GIC, far more than the update's error
_SHARED = REGULATION_SHARE + TOLERANCE  # of its capacity: the most that a unit moves unasked


@dataclass(frozen=True)
class Floor:
    """No list of steps that holds costs less. Both are infinite if none holds."""

    intervention: float
    total: float  # with the cost of generation


class Counting:
    """Each cost is a pair: the intervention's, and the same net of the generation that it saves."""

    def __init__(self, problem: OperatorProblem) -> None:
        grid, start, prices, may = problem.grid, problem.start, problem.prices, problem.switchable
        self._problem, count, running = problem, len(grid.branches), problem.topology.running
        switching = problem.judge.gic_switching
        free = np.flatnonzero(np.r_[may.branches, may.blockers, may.shunts])
        self._switches = free[(free < count) | (switching.edges[free] != NONE).any(axis=1)]
        self._price = np.where(self._switches < count, prices.action, prices.control)
        self._most = min(problem.policy.max_actions, int(may.branches.sum())) + int(
            (self._switches >= count).sum()
        )
        # The update toggles each edge once, so it cannot follow a closing together with that branch's
        # blocker.
        self._exact = not (may.blockers & may.branches & ~start.closed).any()

        self._capacity = problem.judge.as_it_stands.flow.capacity_mw
        cost, slope = running_cost(grid, start.p_mw)
        rising, falling = prices.redispatch + slope, prices.redispatch - slope
        # Generation is convex, so it costs at least its tangent. A move that pays for itself is granted in
        # full.
        spans = (
            np.maximum(may.p_max_mw - start.p_mw, 0),
            np.maximum(start.p_mw - np.minimum(may.p_min_mw, 0), 0),
        )
        granted = np.minimum(rising, 0) * spans[0] + np.minimum(falling, 0) * spans[1]
        shared = np.abs(
            np.bincount(problem.topology.island[grid.generators.bus] + 1, slope * self._capacity)
        ).sum()
        self._generation = float(
            (cost + granted) @ running
            - _SHARED * (shared + np.abs(slope * self._capacity) @ (grid.step_up != NONE) * (slope < 0).any())
        )
        self._falling = np.array([np.full(len(slope), prices.redispatch), np.maximum(falling, 0)])
        dearer = float(np.maximum(rising, 0)[running].min(initial=prices.shed))
        self._rising = np.minimum([prices.redispatch, dearer], prices.shed)
        lossy = (grid.branches.r >= 0).all() and (grid.buses.shunt_mw >= 0).all()
        lossy &= (grid.branches.shunt_from.real >= 0).all() and (grid.branches.shunt_to.real >= 0).all()
        losses = start.p_mw @ running - start.load_mw @ problem.topology.live
        self._spare_mw = losses + _SHARED * self._capacity.sum() if lossy else np.inf

        self._size = 0
        self._listed = np.full(2, np.inf)  # the least over the sets listed so far

    @property
    def floor(self) -> Floor:
        problem, longer = self._problem, math.inf
        if self._size <= self._most:
            longer = float(np.sort(self._price)[: self._size].sum())
        least = np.minimum(self._listed, longer)
        if not problem.doing_nothing.holds:
            least = np.maximum(least, min(problem.prices.action, problem.prices.control))
        return Floor(float(least[0]), float(least[1]) + self._generation)

    def next_sets(self, target: float) -> int:
        """How many sets the next size has; 0 if listing them cannot raise the bound toward `target`."""
        if (
            self._size > self._most
            or not self._exact
            or (self._size and len(self._switches) > _MOST_SWITCHES)
        ):
            return 0
        if np.sort(self._price)[: self._size].sum() >= min(self._listed.max(), target):
            return 0
        return math.comb(len(self._switches), self._size)

    def next_could_reach(self, target: float) -> bool:
        return bool(min(np.sort(self._price)[: self._size + 1].sum(), self._listed[0]) >= target)

    def list_next_size(self, stopped: Callable[[], bool]) -> None:
        problem, least = self._problem, self._listed
        switches = self._switches[: len(self._switches) * bool(self._size)]
        update = problem.judge.gic_switching.for_sets(
            problem.judge.switching(problem.start).circuit, switches
        )
        cutoff_a, count = problem.limits.curves.cutoff_a, len(problem.grid.branches)
        cutoff_a = np.where(problem.judge.excused, np.inf, cutoff_a)
        hottest = np.argsort(-worst(update.now) / cutoff_a)
        branch = np.r_[problem.grid.transformers.branch, np.full(len(problem.limits.implied), NONE)]
        energised = problem.limits.energised(problem.topology)
        for batch in _subsets(len(switches), self._size):
            if stopped():
                return
            rows = switches[batch]
            allowed = (rows < count).sum(axis=1) <= problem.policy.max_actions
            # Blocking the neutral of a transformer that is opened adds a price and nothing else.
            allowed &= ~((rows[:, :, None] + count == rows[:, None, :]) & (rows < count)[:, :, None]).any(
                axis=(1, 2)
            )
            for chosen, edges, currents in update.currents(batch[allowed]):
                # The few hottest transformers rule out most sets, so they are tried first.
                for some in (hottest[:1], hottest[1:4], np.arange(len(hottest))):
                    opened = (switches[chosen][:, :, None] == branch[some]).any(axis=1)
                    gic_a = np.maximum(worst(update.signed_gic(some, edges, currents)) - _ROUNDING_A, 0)
                    gic_a *= energised[some] & ~opened
                    safe = ~(gic_a > cutoff_a[some]).any(axis=1)
                    chosen, edges, currents, gic_a = chosen[safe], edges[safe], currents[safe], gic_a[safe]
                if len(chosen):
                    costs = self._price[chosen].sum(axis=1) + self._redispatch(switches[chosen], gic_a)
                    least = np.minimum(least, costs.min(axis=1))
        self._listed, self._size = least, self._size + 1

    def _redispatch(self, sets: Ints, gic_a: Floats) -> Floats:
        """Pair x set: the price of unloading units to what their step-ups can carry, and making that up."""
        problem, grid, p_mw = self._problem, self._problem.grid, self._problem.start.p_mw
        stopped = (sets[:, :, None] == grid.step_up).any(axis=1) & problem.topology.running
        most_mw = self._most_output(gic_a) + _SHARED * self._capacity
        lowered = np.where(stopped, np.maximum(p_mw, 0), np.maximum(p_mw - most_mw, 0))
        short = np.maximum(lowered.sum(axis=1) - self._spare_mw, 0)
        controls = problem.prices.control * ((lowered > 0).sum(axis=1) + (short > 0))
        cost = self._falling @ lowered.T + self._rising[:, None] * short + controls
        return np.where((~stopped & (most_mw < problem.switchable.p_min_mw)).any(axis=1), np.inf, cost)

    def _most_output(self, gic_a: Floats) -> Floats:
        """Set x unit: the most that it can send through its step-up, where it is alone behind it."""
        problem, grid, limits, b = (
            self._problem,
            self._problem.grid,
            self._problem.limits,
            self._problem.grid.branches,
        )
        bus, running = grid.generators.bus, problem.topology.running
        alone = running & (grid.by_bus(running)[bus] == 1) & (grid.step_up != NONE)
        units = np.flatnonzero(alone & (problem.start.load_mw[bus] == 0) & (grid.buses.shunt_mw[bus] == 0))
        rows = grid.step_up[units]
        transformer = np.zeros(len(b), dtype=np.int64)
        transformer[grid.transformers.branch] = np.arange(len(grid.transformers))
        own, ceilings = transformer[rows], limits.ceilings(np.zeros(len(limits.rated))) + TOLERANCE
        highest = ceilings[limits.of_kind[Kind.HIGH_VOLTAGE]]
        share = limits.curves.derated(gic_a.T).T[:, own] - 1 + ceilings[limits.of_kind[Kind.HEATING]][own]
        current = np.minimum(share * limits.rated[own], 1e6)
        either, ratio = (
            np.maximum(highest[b.from_bus[rows]], highest[b.to_bus[rows]]),
            problem.start.tap[rows],
        )
        ratio, shunts = np.maximum(ratio, 1 / ratio), np.abs(b.shunt_from[rows]) + np.abs(b.shunt_to[rows])
        series = ratio * (current + (shunts + np.abs(b.charging[rows]) * ratio**2) * either)
        most = np.full((len(gic_a), len(bus)), np.inf)
        lost = np.abs(b.r[rows]) * series**2 + shunts * either**2
        most[:, units] = (current * highest[grid.transformers.high_bus[own]] + lost) * grid.base_mva
        return most


def _subsets(count: int, size: int) -> Iterator[Ints]:
    """Every subset of range(count) of this size, one to a row, in batches."""
    if size < 2:
        yield np.arange(count)[:, None] if size else np.zeros((1, 0), dtype=np.int64)
        return
    pairs = np.column_stack(np.triu_indices(count, 1))
    first_pair = np.searchsorted(pairs[:, 0], np.arange(count + 1))
    batch: list[Ints] = []
    rows = 0
    for head in combinations(range(count), size - 2):
        tails = pairs[first_pair[head[-1] + 1 if head else 0] :]
        batch.append(np.hstack([np.full((len(tails), size - 2), head, dtype=np.int64), tails]))
        rows += len(tails)
        if rows >= _BATCH:
            yield np.concatenate(batch)
            batch, rows = [], 0
    if rows:
        yield np.concatenate(batch)
