"""Planning under the operator policy: the anytime loop, and the quick answers that need no search."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from optimizer.advice.compose import Composer, UnverifiedError
from optimizer.advice.reports import contingency_report
from optimizer.advice.standing import after, outstanding, restored
from optimizer.bounds.counting import Counting
from optimizer.correction.correct import Correction
from optimizer.formulation.judge import Evaluation
from optimizer.formulation.operator import OperatorProblem, Switchings
from optimizer.formulation.security import Screen, Security
from optimizer.model.arrays import Bools
from optimizer.model.plan import Choice, Failure, Intervention, Plan
from optimizer.model.problem import StandingAdvice
from optimizer.model.state import GridState
from optimizer.model.steps import Step
from optimizer.planning.clock import Clock
from optimizer.planning.explain import trials
from optimizer.planning.request import Request
from optimizer.search.operator.pool import Candidate
from optimizer.search.operator.search import OperatorSearch

_BOUND_PROBLEM = (
    "the operator policy, over every permitted list of steps that holds, "
    "and that leaves the units at most 0.5% of their capacity to share"
)
_IMPROVEMENT = 0.02  # of the merit: a smaller gain does not keep the search going
# The search ends after this many topologies without one. Each costs more on a larger grid, so it gets fewer.
_IDLE_TRIALS_X_BUSES, _IDLE_TRIALS = 5000, (2, 40)
_SETS_COUNTED_PER_SECOND = 400_000  # roughly; the bound is given as long as the search has had
_SHARE_FOR_A_WEAK_BOUND = 0.1  # and only this much of that, where it cannot close the gap
_FINISHING_IN_EVALUATIONS = 8  # the time held back to prune, order and verify, in judgements of the grid
_LENIENCY = 0.1  # least-harm steps shed little load for a limit that they cannot mend anyway
_INSISTENCE = 30.0  # and before giving up, the limits are made this much dearer than usual
_SHARE_TO_REPORT = 0.01  # of the budget: an N-1 screen ends this early
_RIVALS = 3
_RIVALS_SCREENED_TO_BUSES = 500
_SWITCHINGS_PER_NEW_OUTAGE, _SWITCHINGS_FOR_NO_ORDER = 0.25, 1.0  # how a rival's faults count against it


class OperatorPlanning:
    """One problem, and one budget."""

    def __init__(self, problem: OperatorProblem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._composer, self._security = Composer(problem, clock.stage), Security(problem)
        began = time.monotonic()
        with clock.stage("baseline"):
            self._nothing = problem.doing_nothing
        self._evaluation_seconds = time.monotonic() - began
        self._counting = Counting(problem)
        self._plans: dict[Candidate, Plan | None] = {}
        self._notes: list[str] = []
        self._first_plan_seconds: float | None = None
        self._search_until = clock.deadline

    def plan(self, request: Request) -> Plan:
        """Judge doing nothing; else search, bounding as it goes; then prune, order and verify the best."""
        problem, clock = self._problem, self._clock
        if self._nothing.holds:
            return self._screened(self._as_it_stands(), self._nothing, request.screen)
        search = self._search(screen=request.screen)
        with clock.stage("search"):
            kept = self._standing(search, request.standing)
            finished = self._improve(search, request, kept)
            unpruned = [best for best in search.pool.leaders[:1] if best.holds]
            self._polish(search)
            self._search_until = (self._search_until + clock.deadline) / 2
            search.prune()
        preferred = self._preferred(search, request, kept)
        for candidate in (*preferred[:1], *unpruned, *preferred[1:]):
            if plan := self._composed(candidate):
                plan = replace(
                    plan,
                    choices=(*plan.choices, *self._choices(search, candidate)),
                    trials=trials(problem, search.pool, candidate),
                )
                if candidate.holds:
                    return self._screened(
                        self._stamped(plan, candidate), candidate.correction.evaluation, request.screen
                    )
                return self._failure(plan, finished)
        return self._failure(self._composer.compose(self._nothing, clock.expired), finished)

    def recheck(self, steps: Sequence[Step], *, mend: bool = False) -> Plan:
        problem = self._problem
        at, order = outstanding(problem, steps)
        if mend and not at.holds and (found := self._corrected(problem.switchings(at.state), at.state)):
            return found[0]
        try:
            plan = self._composer.compose(at, self._clock.expired if mend else lambda: False, order)
        except UnverifiedError as error:
            self._notes.append(f"The steps failed verification ({error}).")
            return self._stamp(self._composer.doing_nothing(), None)
        return self._stamp(plan, at if at.holds else None)

    def assess(self, closed: Bools) -> Plan:
        """These breakers, with their cheapest moves."""
        switchings = self._problem.switchings(replace(self._problem.start, closed=closed))
        if not switchings and self._nothing.holds:
            return self._screened(self._as_it_stands(), self._nothing, wanted=True)
        if found := self._corrected(switchings, None):
            return self._screened(*found, wanted=True)
        return self._failure(self._composer.doing_nothing(), finished=not self._search_stopped())

    def restore(self, undo: Sequence[Step]) -> Plan | None:
        """As many of these steps as hold, in a sound order. None if there is none."""
        states, left = restored(self._problem, undo, self._clock.expired)
        for at in states:
            try:
                plan = self._composer.compose(at, self._clock.expired, restoring=True)
            except UnverifiedError:
                continue
            if plan.order == "checked":
                done = {(step.action, step.equipment) for step in plan.steps}
                waiting = [step.equipment for step in left if (step.action, step.equipment) not in done]
                self._notes += [f"Not restored by this advice: {', '.join(waiting)}."] * bool(waiting)
                return self._screened(
                    self._stamp(plan, at),
                    at,
                    wanted=len(self._problem.grid.buses) <= _RIVALS_SCREENED_TO_BUSES,
                )
        return None

    def screen(self, plan: Plan) -> Plan:
        at, _ = after(self._problem, plan.steps)
        screened = self._screened(plan, at, wanted=at.holds)
        return replace(
            screened,
            solve_seconds=plan.solve_seconds,
            stage_seconds={**screened.stage_seconds, **plan.stage_seconds},
        )

    # The search

    def _search(self, *, screen: bool) -> OperatorSearch:
        self._search_until = self._clock.deadline - self._reserve(screen)
        return OperatorSearch(
            self._problem,
            self._search_stopped,
            self._objection if self._problem.policy.n1 == "require" else None,
        )

    def _corrected(self, switchings: Switchings, moves: GridState | None) -> tuple[Plan, Evaluation] | None:
        with self._clock.stage("search"):
            found = self._held(self._search(screen=False), switchings, moves)
        if found and (found.holds or found.objection) and (plan := self._composed(found)):
            return self._stamped(plan, found), found.correction.evaluation
        return None

    def _held(
        self, search: OperatorSearch, switchings: Switchings, moves: GridState | None
    ) -> Candidate | None:
        """These switchings with their cheapest moves, insisting on any limit that was cheaper to break."""
        problem, found = self._problem, search.correct(switchings, moves)
        if (
            not found
            or found.holds
            or found.objection
            or problem.amps_past(found.correction.evaluation.gic_a)
        ):
            return found
        usual = problem.severity
        search.pool.reprice(_INSISTENCE)
        search.correct(switchings, found.state, found.correction)
        search.pool.reprice(usual)
        return next((each for each in search.pool.leaders if each.switchings == switchings), found)

    def _improve(self, search: OperatorSearch, request: Request, kept: Candidate | None) -> bool:
        """Until the gap is met or the search stops improving; but a plan that sheds gets the whole budget.

        Returns whether it ended before the time did.
        """
        problem, clock = self._problem, self._clock
        patience = min(max(_IDLE_TRIALS_X_BUSES // len(problem.grid.buses), _IDLE_TRIALS[0]), _IDLE_TRIALS[1])
        found, mark, idle, shown_at = search.run(self._search_until), math.inf, 0, -math.inf
        while True:
            if (best := search.pool.best) and best.holds:
                mark, idle = (
                    (best.rank[-1], 0) if best.rank[-1] < (1 - _IMPROVEMENT) * mark else (mark, idle + 1)
                )
                cost = problem.cost(best.state)
                gap = (
                    max(request.gap, request.standing.replace_if_saves)
                    if best is kept and request.standing
                    else request.gap
                )
                self._raise_bound((1 - gap) * cost)
                proven = cost - self._counting.floor.intervention <= gap * cost
                if not problem.shed_mw(best.state) and (proven or idle >= patience or clock.impatient):
                    return True
                if request.on_plan and not idle and time.monotonic() >= shown_at:
                    began = time.monotonic()
                    shown = kept if kept and self._keeps(kept, best, request) else best
                    if plan := self._composed(shown):
                        request.on_plan(self._stamped(plan, shown))
                    shown_at = began + 4 * (time.monotonic() - began)
            if next(found, None) is None:
                self._raise_bound(math.inf)
                return not self._search_stopped()

    def _standing(self, search: OperatorSearch, standing: StandingAdvice | None) -> Candidate | None:
        """The advice in force: as it is if it holds, and else with the same switchings and other moves."""
        if standing is None:
            return None
        problem = self._problem
        at, order = outstanding(problem, standing.steps)
        if not order:
            return None
        switchings = problem.switchings(at.state)
        found: Candidate | None = None
        if at.holds and standing.replace_if_saves and problem.policy.n1 != "require":
            found = search.pool.admit(switchings, Correction(at, problem.merit(at), complete=True))
        found = found or self._held(search, switchings, at.state)
        return found if found and found.holds and standing.replace_if_saves else None

    def _keeps(self, kept: Candidate, best: Candidate, request: Request) -> bool:
        assert request.standing is not None
        return best.rank[-1] >= (1 - request.standing.replace_if_saves) * kept.rank[-1]

    def _polish(self, search: OperatorSearch) -> None:
        """One more correction of the best topology, with the prices that its outcome calls for."""
        problem, best = self._problem, search.pool.best
        if best is None:
            search.correct(frozenset(), None)
        elif not best.holds:
            if not problem.amps_past(best.correction.evaluation.gic_a):
                search.pool.reprice(_INSISTENCE)
                search.correct(best.switchings, best.state, best.correction)
            if (best := search.pool.best) and not best.holds:
                search.pool.reprice(_LENIENCY)
                search.correct(best.switchings, best.state, best.correction)
        elif problem.shed_mw(best.state):
            search.correct(best.switchings, best.state, best.correction, may_shed=False)

    def _preferred(self, search: OperatorSearch, request: Request, kept: Candidate | None) -> list[Candidate]:
        """The pool, with the plan to publish first. Among near rivals, N-1 and a sound order count too."""
        problem, pool = self._problem, list(search.pool.leaders)
        self._search_until = self._clock.deadline
        if kept and pool and self._keeps(kept, pool[0], request):
            return [kept, *pool]
        screened = problem.policy.n1 == "prefer" and len(problem.grid.buses) <= _RIVALS_SCREENED_TO_BUSES
        scores: dict[Candidate, float] = {}
        for rival in pool[:_RIVALS] * (len(pool) > 1):
            if (
                not rival.holds
                or rival.rank[-1] >= min(scores.values(), default=math.inf)
                or (scores and self._clock.expired())
            ):
                break
            plan, faults = self._composed(rival), 0.0
            if plan and screened:
                with self._clock.stage("contingencies"):
                    faults += _SWITCHINGS_PER_NEW_OUTAGE * len(
                        self._screen(rival.correction.evaluation, self._clock.expired).new
                    )
            if plan and not (problem.shed_mw(rival.state) > problem.shed_mw(pool[0].state)):
                scores[rival] = rival.rank[-1] + problem.prices.action * (
                    faults + _SWITCHINGS_FOR_NO_ORDER * (plan.order == "none_found")
                )
        return [*sorted(scores, key=scores.__getitem__), *pool]

    def _objection(self, correction: Correction) -> str | None:
        """For `n1 = "require"`: outages that do new harm become scenarios to correct for."""
        with self._clock.stage("contingencies"):
            screen = self._screen(correction.evaluation, self._search_stopped)
        if screen.secure:
            return None
        if self._security.require(correction.evaluation, screen):
            return ""
        lost = next((outage.equipment(self._problem.grid) for outage in screen.new), None)
        return (
            f"the loss of {lost} would do new harm" if lost else "time ran out before its N-1 screen was done"
        )

    def _screen(self, at: Evaluation, stopped: Callable[[], bool]) -> Screen:
        def expired() -> bool:
            return self._clock.left <= _SHARE_TO_REPORT * self._clock.budget_seconds

        return self._security.screen(at, lambda: expired() or stopped(), expired)

    def _raise_bound(self, target: float) -> None:
        with self._clock.stage("bound"):
            while sets := self._counting.next_sets(target):
                seconds = max(self._clock.stages["search"], 0.05)
                seconds *= 1.0 if self._counting.next_could_reach(target) else _SHARE_FOR_A_WEAK_BOUND
                if (
                    sets > _SETS_COUNTED_PER_SECOND * min(seconds, self._clock.left / 2)
                    or self._search_stopped()
                ):
                    return
                self._counting.list_next_size(self._search_stopped)

    def _search_stopped(self) -> bool:
        return time.monotonic() >= self._search_until or self._clock.interrupted()

    def _reserve(self, screen: bool) -> float:
        """The time held back from the search: to finish the plan, and for N-1 up to a fifth of the budget."""
        problem, budget = self._problem, self._clock.budget_seconds
        finishing = min(
            _FINISHING_IN_EVALUATIONS * self._evaluation_seconds + 0.03 * budget + 0.1, 0.4 * budget
        )
        outages = len(problem.grid.branches) * self._evaluation_seconds / len(problem.judge.scenarios)
        return finishing + min(outages, 0.2 * budget) * (screen and problem.policy.n1 != "off")

    # The answer

    def _as_it_stands(self) -> Plan:
        try:
            plan = self._composer.compose(self._nothing, self._clock.expired)
        except UnverifiedError as error:
            raise RuntimeError(f"the all-clear failed verification: {error}") from None
        return self._stamp(
            replace(
                plan,
                choices=(
                    *plan.choices,
                    replace(plan.choices[0], name="no_switching"),
                    replace(plan.choices[0], name="plan"),
                ),
            ),
            self._nothing,
        )

    def _composed(self, candidate: Candidate) -> Plan | None:
        """The candidate's plan, or None if it is not fit."""
        if candidate not in self._plans:
            at = candidate.correction.evaluation
            try:
                if candidate.objection:
                    raise UnverifiedError(candidate.objection)
                self._plans[candidate] = self._composer.compose(at, self._clock.finishing())
            except UnverifiedError as error:
                self._plans[candidate] = None
                self._notes += [f"A candidate was refused: {error}."] * (len(self._notes) < _RIVALS)
        return self._plans[candidate]

    def _choices(self, search: OperatorSearch, chosen: Candidate) -> list[Choice]:
        unswitched = search.pool.unswitched
        if unswitched is None:
            past = self._nothing.gic_a > self._problem.limits.curves.cutoff_a
            ids = tuple(
                equipment
                for equipment, hot in zip(self._problem.limits.transformer_ids, past, strict=True)
                if hot
            )
            choices = [Choice("no_switching", False if ids else None, ids, None, None)]
        else:
            choices = [self._composer.choice("no_switching", unswitched.correction.evaluation)]
        return choices + [self._composer.choice("plan", chosen.correction.evaluation)] * chosen.holds

    def _screened(self, plan: Plan, at: Evaluation, wanted: bool) -> Plan:
        n1 = self._problem.policy.n1
        if n1 == "off" or not (wanted or (n1 == "require" and plan.steps)):
            return plan
        with self._clock.stage("contingencies"):
            report = contingency_report(self._problem, self._screen(at, self._clock.expired))
        return replace(
            plan,
            contingencies=report,
            solve_seconds=self._clock.elapsed,
            stage_seconds=dict(self._clock.stages),
        )

    def _failure(self, plan: Plan, finished: bool) -> Plan:
        proven = self._counting.floor.intervention == math.inf
        failure: Failure = "none_exists" if proven else "none_found" if finished else "time_ran_out"
        return self._stamp(
            replace(plan, status="no_safe_plan", point=None, cost=None, confirmations=(), failure=failure),
            None,
        )

    def _stamped(self, plan: Plan, candidate: Candidate) -> Plan:
        return self._stamp(plan, candidate.correction.evaluation)

    def _stamp(self, plan: Plan, safe: Evaluation | None) -> Plan:
        """The plan with the bound and the times as they are now."""
        if safe is not None and plan.cost is not None:
            self._first_plan_seconds = self._first_plan_seconds or self._clock.elapsed
            cost, floor = self._problem.cost(safe.state), self._counting.floor
            plan = replace(
                plan,
                intervention=Intervention(
                    cost, min(floor.intervention, cost) if floor.intervention <= cost * (1 + 1e-9) else 0.0
                ),
                lower_bound=min(floor.total, plan.cost),
                bound_source="count of switchings",
                bound_problem=_BOUND_PROBLEM,
            )
        return replace(
            plan,
            notes=(*plan.notes, *self._notes),
            solve_seconds=self._clock.elapsed,
            first_plan_seconds=self._first_plan_seconds,
            stage_seconds=dict(self._clock.stages),
        )
