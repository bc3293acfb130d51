"""A bound by counting switchings, for policies that charge for each.

A big-M circuit says almost nothing until its breakers are fixed. But when every switching has a price, a
cheap plan has few, and those can be listed. Each set of k switchings gets its exact GIC by a low-rank update,
and most leave some transformer past its curve. The rest are bounded on a copper plate with their step-ups
derated, and the cheapest of them with losses and then with cones. Longer plans pay for k + 1 switchings.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np

from optimizer.bounds.copper_plate import CopperPlate
from optimizer.bounds.outer import Listener
from optimizer.model.arrays import Bools, Floats, Ints
from optimizer.physics.gic import Circuit, worst
from optimizer.physics.gic_switching import GicSwitching
from optimizer.posed import Posed

_BATCH = 20_000
_MOST_KEPT = 50_000
_ROUNDING_A = 0.05  # taken off each GIC, far more than the update's error


class Enumeration:
    """Each of `stages` bounds one topology more closely than the last, and may stop once past the cutoff."""

    def __init__(self, posed: Posed, stages: Sequence[Callable[[Bools, float], float]]) -> None:
        self._posed, self._stages = posed, stages
        grid, start = posed.grid, posed.topology(posed.state.closed)
        self._plate = CopperPlate(posed)
        circuit = Circuit(grid, start.closed, start.running)
        self._free = np.flatnonzero(posed.switchable)
        self._update = GicSwitching(grid, posed.exposure.volts).for_sets(circuit, self._free)
        self._energised = start.on[grid.transformers.branch]
        self._hottest_first = np.argsort(-worst(self._update.now) / posed.curves.cutoff_a)
        self._waiting: list[tuple[float, int, tuple[int, ...]]] = []  # bound, stages done, switchings
        self._dropped = math.inf  # the least bound of any set that is no longer tracked

    def run(self, listener: Listener, deadline: float, cutoff: Callable[[], float]) -> None:
        """Nothing that costs `cutoff()` or more is pursued."""
        posed, size = self._posed, 0
        while not listener.enough() and time.monotonic() < deadline:
            longer = math.inf
            if size <= min(posed.max_actions, len(self._free)):
                longer = self._plate.bound + size * posed.prices.action
            least = self._waiting[0][0] if self._waiting else math.inf
            listener.proven(min(least, longer, self._dropped))
            if min(least, longer) >= min(self._dropped, cutoff()):
                return
            if longer < least:
                if not self._list(size, listener, deadline, cutoff()):
                    return
                size += 1
                continue
            _, stage, rows = heapq.heappop(self._waiting)
            if stage == len(self._stages):
                return
            closed = posed.state.closed.copy()
            closed[list(rows)] ^= True
            topology = posed.permitted(closed)
            if topology is not None and (topology.closed == closed).all():
                bound = max(least, self._stages[stage](closed, cutoff()))
                heapq.heappush(self._waiting, (bound, stage + 1, rows))
                if bound < cutoff() and stage + 1 == len(self._stages):
                    listener.candidate(closed)

    def _list(self, size: int, listener: Listener, deadline: float, cutoff: float) -> bool:
        price = size * self._posed.prices.action
        alone = self._plate.with_switchings(self._free[:, None]) + price
        self._dropped = min(self._dropped, alone[alone >= cutoff].min(initial=math.inf))
        places = np.flatnonzero(alone < cutoff)
        for batch in _subsets(len(places), size):
            if listener.enough() or time.monotonic() >= deadline:
                return False
            for sets, gic_a in self._within_curves(places[batch]):
                bounds = self._plate.with_switchings(self._free[sets], gic_a) + price
                kept = bounds < cutoff
                self._dropped = min(self._dropped, bounds[~kept].min(initial=math.inf))
                rows = map(tuple, self._free[sets[kept]].tolist())
                self._waiting += [
                    (bound, 0, each) for bound, each in zip(bounds[kept].tolist(), rows, strict=True)
                ]
            if len(self._waiting) > 2 * _MOST_KEPT:
                self._waiting.sort()
                self._dropped = min(self._dropped, self._waiting[_MOST_KEPT][0])
                del self._waiting[_MOST_KEPT:]
        heapq.heapify(self._waiting)
        return True

    def _within_curves(self, sets: Ints) -> Iterator[tuple[Ints, Floats]]:
        """The sets that leave no transformer past its curve's end, with their GIC (set x transformer)."""
        posed, hottest = self._posed, self._hottest_first
        for chosen, edges, currents in self._update.currents(sets):
            # The few hottest transformers rule out most sets, so they are tried first.
            for transformers in (hottest[:1], hottest[1:4], np.arange(len(hottest))):
                signed = self._update.signed_gic(transformers, edges, currents)
                toggled = (
                    self._free[chosen][:, :, None] == posed.grid.transformers.branch[transformers]
                ).any(axis=1)
                gic_a = np.maximum(worst(signed) - _ROUNDING_A, 0) * (
                    self._energised[transformers] != toggled
                )
                safe = ~(gic_a > posed.curves.cutoff_a[transformers]).any(axis=1)
                chosen, edges, currents, gic_a = chosen[safe], edges[safe], currents[safe], gic_a[safe]
            if len(chosen):
                yield chosen, gic_a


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
