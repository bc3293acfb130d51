"""Which of the safe topologies found so far becomes the plan."""

import math
import time
from collections.abc import Callable

import numpy as np

from optimizer.model.plan import Plan
from optimizer.planning.sitting import Sitting
from optimizer.recovery.dispatch import Dispatch

_RIVALS = 5
_ACTIONS_PER_NEW_OUTAGE = 0.25
"""An outage that newly does harm counts against a plan as this share of one switching."""


class Selection:
    def __init__(self, sitting: Sitting, meets_gap: Callable[[float], bool]) -> None:
        self._sitting, self._meets_gap = sitting, meets_gap
        self._posed, self._search, self._clock = sitting.posed, sitting.search, sitting.clock
        self._plans: dict[Dispatch, Plan] = {}
        self._new_outages: dict[Dispatch, int] = {}

    def choose(self) -> tuple[Plan, Dispatch] | None:
        """The preferred topology that passes every check. Those that fail one leave the search's pool."""
        unordered = None
        while self._search.best and (found := self._preferred()):
            plan = self._plans.get(found) or self._sitting.composer.compose(found, self._clock.deadline)
            if plan is None:
                if self._clock.left <= 0:
                    break
                self._search.discard(found)
                continue
            self._plans[found] = plan
            if plan.order != "none_found" or unordered:
                return unordered if plan.order == "none_found" else (plan, found)
            unordered = (plan, found)
        return unordered

    def _preferred(self) -> Dispatch | None:
        if not self._posed.operator:
            return self._search.best
        deadline = self._clock.deadline - 0.5 * self._clock.left
        with self._clock.stage("search"):
            while (
                (best := self._search.best)
                and not self._minimal(best, deadline)
                and self._search.best is not best
            ):
                pass
        if best is None:
            return None
        with self._clock.stage("contingencies"):
            # Safety from outages is preferred among the plans that are as well certified as the cheapest.
            rivals = [
                r
                for r in self._search.pool[:_RIVALS]
                if self._meets_gap(r.cost) or not self._meets_gap(best.cost)
            ]
            ranked = sorted(rivals, key=lambda rival: self._score(rival, deadline))
        with self._clock.stage("search"):
            return next((rival for rival in ranked if rival is best or self._minimal(rival, deadline)), best)

    def _score(self, found: Dispatch, deadline: float) -> float:
        """The cost, plus a charge for new N-1 harm, and for having no safe order of steps."""
        plan, n1, price = self._plans.get(found), self._posed.problem.policy.n1, self._posed.prices.action
        score = found.cost + 2 * price * bool(plan and plan.order == "none_found")
        if n1 == "off" or len(self._search.pool) == 1:
            return score
        if found not in self._new_outages:
            if time.monotonic() >= deadline:
                return math.inf
            self._new_outages[found] = self._sitting.composer.outages.new_outages(found, deadline)
        return score + _ACTIONS_PER_NEW_OUTAGE * price * self._new_outages[found]

    def _minimal(self, found: Dispatch, deadline: float) -> bool:
        """Whether leaving out any one switching is unsafe, or costs more than that switching's price."""
        for row in np.flatnonzero(found.topology.closed != self._posed.state.closed):
            closed = found.topology.closed.copy()
            closed[row] ^= True
            topology = self._posed.permitted(closed)
            if topology is None or (key := topology.closed.tobytes()) == found.topology.closed.tobytes():
                continue
            if key not in self._search.costs:
                self._search.judge(topology, deadline, found.solution)
            if self._search.costs.get(key, -math.inf) <= found.cost:
                return False
        return True
