"""The anytime loop: a verified plan early, then a better plan and bound until the gap or budget is met."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from optimizer.model.plan import Plan
from optimizer.model.problem import StandingAdvice
from optimizer.model.steps import follow
from optimizer.planning.crew import Crew
from optimizer.planning.news import Bound, Candidate, Job, LadderEnded, News
from optimizer.planning.selection import Selection
from optimizer.planning.sitting import Memory, Sitting
from optimizer.posed import Posed
from optimizer.recovery.dispatch import Dispatch
from optimizer.recovery.hold import hold

if TYPE_CHECKING:
    from optimizer.bounds.ladder import Ladder


class Anytime:
    def __init__(
        self, sitting: Sitting, crew: Crew, memory: Memory, gap: float, on_plan: Callable[[Plan], None] | None
    ) -> None:
        self._sitting, self._crew, self._memory, self._gap, self._on_plan = (
            sitting,
            crew,
            memory,
            gap,
            on_plan,
        )
        self._search, self._clock, self._posed = sitting.search, sitting.clock, sitting.posed
        self._selection = Selection(sitting, self._met)
        self._plan: tuple[Plan, Dispatch] | None = None
        self._kept: tuple[Plan, Dispatch] | None = None
        self._keep_share = 0.0
        self._offered = math.inf  # the cheapest cost that has been through selection
        self._told: Dispatch | None = None
        self._composing_seconds, self._composed_at = 0.0, 0.0
        self._proving, self._ladder_at = True, 0.0
        self._ladder: Ladder | None = None
        self._candidate: Candidate | None = None
        self._search.interrupt = self._interrupt

    def run(self, standing: StandingAdvice | None) -> Plan:
        sitting, search = self._sitting, self._search
        with self._clock.stage("search"):
            self._begin(standing)
        while not self._done() and time.monotonic() < (until := self._search_deadline()):
            best = search.best
            if best and best.cost < self._offered and self._worth_composing(best):
                self._compose()
            elif self._climb(until):
                pass
            elif not search.exhausted:
                with self._clock.stage("search"):
                    search.round(until)
            elif self._proving:
                with self._clock.stage("bound"):
                    self._hear(self._crew.news(min(until - time.monotonic(), 0.2)))
            else:
                break
            self._exchange()
        self._crew.stop()
        if not self._done() and search.best and search.best.cost < self._offered:
            self._compose()
        self._hear(self._crew.news())
        if (answer := self._answer()) is None:
            return sitting.failure(in_time=search.exhausted and not self._proving)
        self._memory.last = answer[1].solution
        return sitting.stamp(*answer)

    def _begin(self, standing: StandingAdvice | None) -> None:
        search, posed, deadline = self._search, self._posed, self._clock.deadline
        last = self._memory.last.point.closed if self._memory.last else None
        if self._memory.commitment is not None:
            search.suggest(self._memory.commitment)
        if (
            start := follow(posed.grid, posed.state, standing.steps).closed if standing else last
        ) is not None and (topology := posed.permitted(start)):
            found = search.judge(topology, deadline)
            search.suggest(start)
            if found and standing and standing.replace_if_saves:
                self._keep(found, standing)
        self._sitting.unswitched = search.judge(self._sitting.baseline.topology, deadline)
        self._exchange()

    def _keep(self, found: Dispatch, standing: StandingAdvice) -> None:
        """The standing topology is still safe. Keep its dispatch too, if that is."""
        posed, point = self._posed, found.solution.point
        p_mw = follow(posed.grid, replace(posed.state, p_mw=posed.p_start_mw), standing.steps).p_mw
        within = (p_mw >= posed.p_min_mw - 1e-6) & (p_mw <= posed.p_max_mw + 1e-6)
        if posed.operator and (within | ~point.in_service).all():
            target = replace(point, p_mw=p_mw * point.in_service)
            held = hold(
                self._search.solver, found.topology, found.gic_a, target, self._clock.deadline, found.solution
            )
            if held and (cost := posed.cost(held.point)) * (1 - standing.replace_if_saves) <= found.cost:
                found = replace(found, solution=replace(held, memory=found.solution.memory), cost=cost)
        if plan := self._sitting.composer.compose(found, self._clock.deadline):
            self._kept, self._keep_share = (plan, found), standing.replace_if_saves
            self._publish()

    def _met(self, cost: float, gap: float | None = None) -> bool:
        return cost - self._sitting.bound.value <= (self._gap if gap is None else gap) * abs(cost)

    def _answer(self) -> tuple[Plan, Dispatch] | None:
        if self._kept and self._plan:
            saving = self._kept[1].cost - self._plan[1].cost
            return self._plan if saving > self._keep_share * abs(self._kept[1].cost) else self._kept
        return self._kept or self._plan

    def _done(self) -> bool:
        if self._kept and self._met(self._kept[1].cost, max(self._keep_share, self._gap)):
            return True
        return self._met(self._plan[1].cost) if self._plan else self._sitting.bound.value == math.inf

    def _interrupt(self) -> bool:
        """Called by the search between AC solves."""
        self._exchange()
        best = self._search.best
        return self._done() or bool(
            best and best.cost < self._offered and (self._plan is None or self._met(best.cost))
        )

    def _search_deadline(self) -> float:
        """The budget, less the time that the last plan will take to confirm, order and verify."""
        solves = len(self._sitting.composer.turns) + 10 * self._posed.operator
        needed = 1.5 * self._composing_seconds or (solves + 0.3) * self._search.solve_seconds
        until = self._clock.deadline - min(needed + 0.02, 0.5 * self._clock.budget_seconds)
        answer = self._answer()
        return min(until, self._clock.impatient_at) if answer and not answer[0].shed_mw else until

    def _worth_composing(self, best: Dispatch) -> bool:
        if self._plan is None or self._met(best.cost) or self._search.exhausted:
            return True
        rested = time.monotonic() - self._composed_at > 4 * self._composing_seconds
        return self._on_plan is not None and rested and self._plan[1].cost - best.cost > 0.01 * abs(best.cost)

    def _compose(self) -> None:
        began = time.monotonic()
        chosen = self._selection.choose()
        if chosen and (self._plan is None or chosen[1] is not self._plan[1]):
            before, self._plan = self._answer(), chosen
            self._composing_seconds = time.monotonic() - began
            if self._answer() is not before:
                self._publish()
        self._composed_at = time.monotonic()
        self._offered = self._search.best.cost if chosen and self._search.best else math.inf

    def _publish(self) -> None:
        if answer := self._answer():
            self._sitting.first_plan_seconds = self._sitting.first_plan_seconds or self._clock.elapsed
            if self._on_plan:
                self._on_plan(self._sitting.stamp(*answer))

    def _climb(self, until: float) -> bool:
        """With no worker, take turns between the search and the ladder."""
        if len(self._crew) or not self._proving:
            return False
        if time.monotonic() < self._ladder_at and not self._search.exhausted:
            return False
        from optimizer.bounds.ladder import Ladder  # Pyomo is slow to import, and workers usually do this

        def tell(news: News) -> None:
            self._hear([news])

        with self._clock.stage("bound"):
            job = job_for(self._posed, self._memory, self._clock.left, self._gap)
            self._ladder = self._ladder or Ladder(job, tell, lambda: self._search.best, self._done)
            if self._ladder.rungs and self._ladder_at:
                self._ladder.climb(time.monotonic() + 0.5 * (until - time.monotonic()))
        self._proving = bool(self._ladder.rungs)
        self._ladder_at = time.monotonic() + (
            0.15 * self._clock.left if self._ladder_at else min(0.1 * self._clock.left, 0.3)
        )
        return True

    def _exchange(self) -> None:
        self._hear(self._crew.news())
        if self._candidate:
            self._search.suggest(self._candidate.closed)
            self._candidate = None
        if (best := self._search.best) and best is not self._told:
            self._told = best
            self._crew.tell(best)

    def _hear(self, items: list[News]) -> None:
        for news in items:
            if isinstance(news, Bound):
                if news.any_field and news.value > self._memory.bound.value:
                    self._memory.bound = news
                if news.value > self._sitting.bound.value:
                    self._sitting.bound, self._search.floor = news, news.value
                    self._crew.tell(news)
            elif isinstance(news, Candidate):
                self._candidate = news
                self._memory.commitment = news.closed if news.any_field else self._memory.commitment
            elif isinstance(news, LadderEnded):
                self._proving = False
                self._sitting.notes += [f"The bound may be weaker than usual: {news.error}."] * bool(
                    news.error
                )
            elif news.topology.closed.tobytes() not in self._search.costs:
                self._search.admit(news)


def job_for(posed: Posed, memory: Memory, seconds: float, gap: float) -> Job:
    return Job(posed, seconds, gap, seed=0, proves=True, floor=memory.bound, best=None)
