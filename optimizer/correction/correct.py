"""The cheapest moves that make one topology hold, by successive linear programs around the power flow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from optimizer.correction.controls import Controls
from optimizer.correction.linearise import LinearModel
from optimizer.correction.program import Program, Proposal, SolverError
from optimizer.correction.trust_region import TrustRegion
from optimizer.formulation.judge import NO_FIELD, Evaluation, Scenario
from optimizer.formulation.operator import COLLAPSE_GUARD, COLLAPSE_MARGIN, GUARD_KEPT, OperatorProblem
from optimizer.model.arrays import Floats
from optimizer.model.policy import TOLERANCE
from optimizer.model.state import GridState

_MOST_ROUNDS = 80
_NOSE_SOUGHT_TO, _NOSE_KEPT_BEYOND = 1 + 3 * COLLAPSE_MARGIN, 1 + GUARD_KEPT * COLLAPSE_GUARD
_SCENARIOS_ADDED = 2  # at a time: neighbouring bearings mostly break the same limits
_FEW_MOVES = 30  # trying each one without takes a linear program, so more wait for a thorough correction
_FIRST_SHED = 0.6  # of each load, for a start where there is no power flow otherwise
_STEADY = 0.03  # a forecast that changes by less than this from one round to the next is believed
_HOPELESS = 1.15  # times the ceiling: the linear model is rarely this pessimistic


@dataclass(frozen=True, eq=False)
class Correction:
    """A topology with its moves, and the prices that the last linear program put on its limits."""

    evaluation: Evaluation
    merit: float
    complete: bool  # every scenario has been solved; else it was given up, and `merit` is a forecast
    branch_price: Floats | None = None  # $ for each MVA of room
    mvar_price: Floats | None = None  # $ for each Mvar supplied at a bus


class Corrector:
    """It remembers which bearings have mattered, and solves only those until the moves have settled."""

    def __init__(self, problem: OperatorProblem, stopped: Callable[[], bool]) -> None:
        self._problem, self._stopped, self._controls = problem, stopped, Controls(problem)
        self._binding: list[Scenario] = [NO_FIELD]
        self._goals: dict[Scenario, float] = {}  # for those that have been near collapse
        self._add_scenarios(problem.doing_nothing)

    def correct(
        self,
        state: GridState,
        near: Evaluation,
        *,
        ceiling: float = np.inf,
        thorough: bool = False,
        may_shed: bool = True,
    ) -> Correction:
        """Linearise, move, solve, and repeat. It gives up once the merit looks sure to pass `ceiling`."""
        problem, model = self._problem, LinearModel(self._problem, self._controls)
        region, forecast = TrustRegion(problem, self._solvable(state, near)), np.inf
        prices: tuple[Floats | None, Floats | None] = (None, None)
        for _ in range(_MOST_ROUNDS):
            here, repairing = region.here, region.here.state is not state and not region.here.mended
            if not (proposal := self._proposal(model, region, repairing, thorough, may_shed)):
                break
            if here is region.best:
                prices = proposal.branch_price, proposal.mvar_price
            moved, merit = self._controls.state(proposal.moves, here.state), problem.merit(here)
            cost, before, forecast = problem.cost(moved), forecast, merit - proposal.saving
            stalled = region.has_stalled(proposal.saving, cost if region.best.reach == 1 else merit)
            steady = stalled or abs(forecast - before) < _STEADY * forecast
            if min(forecast, cost) > _HOPELESS * ceiling or (forecast > ceiling and steady):
                return Correction(region.best, forecast, False, *prices)
            if not (stalled or region.is_spent):
                region.step(model.watch(self._evaluate(moved, here)), proposal.saving, proposal.radius_used)
            elif self._add_scenarios(whole := self._everywhere(region.best)) and region.best.mended:
                region.restart(self._evaluate(whole.state, whole))
            else:
                return Correction(whole, problem.merit(whole), True, *prices)
        whole = self._everywhere(region.best)
        return Correction(whole, problem.merit(whole), True, *prices)

    def prune(self, found: Correction) -> Correction:
        """A move stays only if the merit is worse without it. The smallest are tried first."""
        problem, controls = self._problem, self._controls
        if not found.evaluation.holds_with_no_field:
            return found
        at = self._evaluate(found.evaluation.state, found.evaluation)
        moves, free = controls.moves(at.state), controls.move_limits(at, np.inf)
        made = np.flatnonzero((moves != 0) & (free.lowest != free.highest))
        for place in made[np.argsort(np.abs(moves[made]), kind="stable")]:
            if self._stopped():
                break
            fewer = np.where(np.arange(len(moves)) == place, 0.0, moves)
            without = self._evaluate(controls.state(fewer, at.state), at)
            if problem.merit(without) <= problem.merit(at) and without.holds >= at.holds:
                at, moves = without, fewer
        whole = self._everywhere(at)
        better = whole.holds >= found.evaluation.holds and (merit := problem.merit(whole)) < found.merit
        return replace(found, evaluation=whole, merit=merit) if better else found

    def _proposal(
        self, model: LinearModel, region: TrustRegion, repairing: bool, thorough: bool, may_shed: bool
    ) -> Proposal | None:
        """None if time is up, or there is no power flow to linearise, or HiGHS fails."""
        if self._stopped() or not (here := region.here).results[NO_FIELD].solution:
            return None
        limits = self._controls.move_limits(here, region.radius, repairing=repairing)
        thorough = here.mended and (thorough or int(np.count_nonzero(limits.now)) <= _FEW_MOVES)
        try:
            program = Program(self._problem, self._controls, model.rows_with_cuts(here, limits), limits)
            return program.solve(thorough=thorough, may_shed=may_shed)
        except SolverError:
            return None

    def _solvable(self, state: GridState, near: Evaluation) -> Evaluation:
        """A topology that cannot carry the load at all starts with less, where there are few loads."""
        controls, at = self._controls, self._evaluate(state, near)
        moves, loads = controls.moves(state), controls.highest[controls.shed]
        if at.results[NO_FIELD].solution or len(loads) > _FEW_MOVES:
            return at
        moves[controls.shed] = np.maximum(moves[controls.shed], _FIRST_SHED * loads)
        return self._evaluate(controls.state(moves, state), near)

    def _evaluate(self, state: GridState, near: Evaluation) -> Evaluation:
        found = self._problem.judge.evaluate(state, self._binding, near, self._goals)
        self._goals |= {
            s: _NOSE_SOUGHT_TO for s, result in found.results.items() if result.lost and s != NO_FIELD
        }
        return found

    def _everywhere(self, at: Evaluation) -> Evaluation:
        every = self._problem.scenarios
        goals = dict.fromkeys(every, _NOSE_KEPT_BEYOND) if self._goals and at.reach == 1 else None
        return self._problem.judge.evaluate(at.state, every, at, goals)

    def _add_scenarios(self, whole: Evaluation) -> bool:
        """Takes up those that break a limit, or lose half a margin, where the binding ones do not."""
        problem, before = self._problem, len(self._binding)
        for _ in range(_SCENARIOS_ADDED):
            solved = [whole.results[scenario] for scenario in self._binding if scenario in whole.results]
            known = np.minimum.reduce([problem.margins, *(result.room for result in solved)])
            known = np.minimum(known, 0) + np.maximum(known, 0) / 2 - TOLERANCE
            reach = min([_NOSE_KEPT_BEYOND, *(result.reach for result in solved if result.lost)])
            worse = {
                scenario: (
                    r.lost * max(reach - r.reach, 0),
                    np.maximum(known - r.room, 0) @ problem.limit_price,
                )
                for scenario, r in whole.results.items()
            }
            if worse[worst := max(worse, key=worse.__getitem__)] == (0, 0):
                break
            self._binding.append(worst)
        return len(self._binding) > before
