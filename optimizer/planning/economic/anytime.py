"""The anytime loop: a verified plan early, then a better plan and bound until the gap or budget is met."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from optimizer.bounds.results import Bound, Suggestion
from optimizer.model.plan import Plan
from optimizer.model.problem import StandingAdvice
from optimizer.model.steps import follow
from optimizer.planning.economic.context import SolveContext
from optimizer.planning.economic.messages import LadderEnded, Progress
from optimizer.planning.economic.pool import WorkerPool
from optimizer.planning.request import Request
from optimizer.recovery.dispatch import Dispatch

if TYPE_CHECKING:
    from optimizer.bounds.ladder import Ladder


class Anytime:
    def __init__(self, context: SolveContext, pool: WorkerPool, request: Request) -> None:
        self._context, self._pool, self._request = context, pool, request
        self._search, self._clock, self._problem, self._warm = (
            context.search,
            context.clock,
            context.problem,
            context.warm,
        )
        self._plan: tuple[Plan, Dispatch] | None = None
        self._kept: tuple[Plan, Dispatch] | None = None  # the standing advice's topology, while it is safe
        self._keep_share = request.standing.replace_if_saves if request.standing else 0.0
        self._told: Dispatch | None = None
        self._composing_seconds, self._composed_at = 0.0, 0.0
        self._proving, self._ladder_at = True, 0.0
        self._ladder: Ladder | None = None
        self._suggestion: Suggestion | None = None
        self._search.interrupt = self._interrupt

    def run(self) -> Plan:
        context, search = self._context, self._search
        with self._clock.stage("search"):
            self._begin(self._request.standing)
        while not self._done() and time.monotonic() < (until := self._search_deadline()):
            if (best := self._better()) and self._worth_composing(best):
                self._compose()
            elif self._climb(until):
                pass
            elif not search.exhausted:
                with self._clock.stage("search"):
                    search.round(until)
            elif self._proving:
                with self._clock.stage("bound"):
                    self._hear(self._pool.progress(min(until - time.monotonic(), 0.2)))
            else:
                break
            self._exchange()
        self._pool.stop()
        if not self._done():
            self._compose()
        self._hear(self._pool.progress())
        if (answer := self._answer()) is None:
            return context.failure(in_time=search.exhausted and not self._proving)
        self._warm.last = answer[1].solution
        return context.stamp(*answer)

    def _begin(self, standing: StandingAdvice | None) -> None:
        search, problem, warm, deadline = self._search, self._problem, self._warm, self._clock.deadline
        if warm.commitment is not None:
            search.suggest(warm.commitment)
        last = warm.last.point.closed if warm.last else None
        start = follow(problem.grid, problem.state, standing.steps).closed if standing else last
        if start is not None and (topology := problem.permitted(start)):
            found = search.judge(topology, deadline)
            search.suggest(start)
            if found and self._keep_share and (plan := self._context.compose(found)):
                self._kept = plan, found
                self._publish()
        self._context.unswitched = search.judge(problem.topology(problem.state.closed), deadline)
        self._exchange()

    def _met(self, cost: float, gap: float = 0.0) -> bool:
        return cost - self._context.bound.value <= max(gap, self._request.gap) * abs(cost)

    def _better(self) -> Dispatch | None:
        """The search's best, if it is cheaper than the plan so far."""
        best = self._search.best
        return best if best and (self._plan is None or best.cost < self._plan[1].cost) else None

    def _answer(self) -> tuple[Plan, Dispatch] | None:
        if self._kept and self._plan:
            saving = self._kept[1].cost - self._plan[1].cost
            return self._plan if saving > self._keep_share * abs(self._kept[1].cost) else self._kept
        return self._kept or self._plan

    def _done(self) -> bool:
        if self._clock.interrupted() or (self._kept and self._met(self._kept[1].cost, self._keep_share)):
            return True
        return self._met(self._plan[1].cost) if self._plan else self._context.bound.value == math.inf

    def _interrupt(self) -> bool:
        """Called by the search between AC solves."""
        self._exchange()
        return self._done() or bool((best := self._better()) and (self._plan is None or self._met(best.cost)))

    def _search_deadline(self) -> float:
        """The budget, less the time that the last plan will take to confirm and verify."""
        needed = (
            1.5 * self._composing_seconds or (len(self._context.turns) + 0.3) * self._search.solve_seconds
        )
        until = self._clock.deadline - min(needed + 0.02, 0.5 * self._clock.budget_seconds)
        answer = self._answer()
        return min(until, self._clock.impatient_at) if answer and not answer[0].shed_mw else until

    def _worth_composing(self, best: Dispatch) -> bool:
        if self._plan is None or self._met(best.cost) or self._search.exhausted:
            return True
        rested = time.monotonic() - self._composed_at > 4 * self._composing_seconds
        return (
            bool(self._request.on_plan) and rested and self._plan[1].cost - best.cost > 0.01 * abs(best.cost)
        )

    def _compose(self) -> None:
        """The cheapest topology that passes every check. Those that fail one leave the search's pool."""
        began = time.monotonic()
        while found := self._better():
            if plan := self._context.compose(found):
                before, self._plan = self._answer(), (plan, found)
                self._composing_seconds = time.monotonic() - began
                if self._answer() is not before:
                    self._publish()
            elif self._clock.left <= 0:
                break
            else:
                self._search.discard(found)
        self._composed_at = time.monotonic()

    def _publish(self) -> None:
        if answer := self._answer():
            plan = self._context.stamp(*answer)
            if self._request.on_plan:
                self._request.on_plan(plan)

    def _climb(self, until: float) -> bool:
        """With no worker, take turns between the search and the ladder."""
        if self._pool.size or not self._proving:
            return False
        if time.monotonic() < self._ladder_at and not self._search.exhausted:
            return False
        from optimizer.bounds.ladder import Ladder  # Pyomo is slow to import, and workers usually do this

        with self._clock.stage("bound"):
            self._ladder = self._ladder or Ladder(
                self._problem,
                self._warm.bound.value,
                self._request.gap,
                lambda found: self._hear([found]),
                lambda: self._search.best,
                self._done,
            )
            if self._ladder.rungs and self._ladder_at:
                self._ladder.climb(time.monotonic() + 0.5 * (until - time.monotonic()))
        self._proving = bool(self._ladder.rungs)
        self._ladder_at = time.monotonic() + (
            0.15 * self._clock.left if self._ladder_at else min(0.1 * self._clock.left, 0.3)
        )
        return True

    def _exchange(self) -> None:
        self._hear(self._pool.progress())
        if self._suggestion:
            self._search.suggest(self._suggestion.closed)
            self._suggestion = None
        if (best := self._search.best) and best is not self._told:
            self._told = best
            self._pool.tell(best)

    def _hear(self, items: Sequence[Progress]) -> None:
        for item in items:
            if isinstance(item, Bound):
                if item.any_field and item.value > self._warm.bound.value:
                    self._warm.bound = item
                if item.value > self._context.bound.value:
                    self._context.bound, self._search.floor = item, item.value
                    self._pool.tell(item)
            elif isinstance(item, Suggestion):
                self._suggestion = item
                self._warm.commitment = item.closed if item.any_field else self._warm.commitment
            elif isinstance(item, LadderEnded):
                self._proving = False
                self._context.notes += [f"The bound may be weaker than usual: {item.error}."] * bool(
                    item.error
                )
            elif item.topology.closed.tobytes() not in self._search.costs:
                self._search.admit(item)
