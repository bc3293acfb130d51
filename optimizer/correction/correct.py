"""Successive linear programs around the power flow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from optimizer.correction.controls import Controls
from optimizer.correction.linearise import Rows, Watched, linearise, watch
from optimizer.correction.program import Program, SolverError
from optimizer.correction.prune import pruned
from optimizer.formulation.judge import NO_FIELD, Case, Evaluation
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import COLLAPSE_GUARD, COLLAPSE_MARGIN, GUARD_KEPT, OperatorProblem
from optimizer.model.arrays import NONE, Floats
from optimizer.model.policy import TOLERANCE
from optimizer.model.state import GridState

_MOST_ROUNDS = 80
_MOST_SETBACKS = 3  # in a row, once the limits are kept and only the cost is at stake
_CUT_ROUNDS, _COLLAPSE_CUTS = (
    2,
    12,
)  # collapse can start in one area after another, so its tangents last longer
_SMALLEST_RADIUS = 0.01
_WORTHWHILE = 0.01  # of the cost: a round that promises less is not taken
_ROUNDS_TO_GAIN, _LEAST_GAIN = 6, 0.1  # a limit that moves cannot mend would draw ever more of them
_NOSE_SOUGHT_TO = 1 + 3 * COLLAPSE_MARGIN
_CASES_ADDED = 2  # at a time: neighbouring bearings mostly break the same limits
_FEW_MOVES = 30  # trying each one without takes a linear program, so more wait for a thorough correction
_STEADY = 0.03  # a forecast that changes by less than this from one round to the next is believed
_HOPELESS = 1.15  # times the ceiling: the linear model is rarely this pessimistic


@dataclass(frozen=True, eq=False)
class Correction:
    """A topology with its moves, and the prices that the last linear program put on its limits."""

    evaluation: Evaluation
    merit: float
    complete: bool  # every case has been solved; else the correction was given up, and `merit` is a forecast
    branch_price: Floats | None = None  # $ for each MVA of room
    mvar_price: Floats | None = None  # $ for each Mvar supplied at a bus


class Corrector:
    """It remembers which bearings have mattered, and solves only those until the moves have settled."""

    def __init__(self, posed: OperatorProblem, stopped: Callable[[], bool]) -> None:
        self._posed, self._stopped = posed, stopped
        self._controls = Controls(posed)
        self._binding: list[Case] = [NO_FIELD]
        self._goals: dict[Case, float] = {}  # the cases that have been near collapse
        self._add_cases(posed.doing_nothing)

    def correct(
        self,
        state: GridState,
        near: Evaluation,
        *,
        ceiling: float = np.inf,
        thorough: bool = False,
        may_shed: bool = True,
    ) -> Correction:
        """Solve, linearise, move, and repeat. It gives up once the merit looks sure to pass `ceiling`."""
        posed, controls = self._posed, self._controls
        here = best = self._evaluate(state, near)
        watched: Watched = {}
        cuts: list[tuple[Rows, Floats]] = []
        prices: tuple[Floats, Floats] | tuple[None, None] = (None, None)
        radius, setbacks, last_forecast = 1.0, 0, np.inf
        merits = [np.inf] * _ROUNDS_TO_GAIN
        for _ in range(_MOST_ROUNDS):
            if self._stopped() or not np.isfinite(merit := posed.merit(here)):
                break
            region = controls.region(
                here, radius, repairing=not self._is_mended(here) and here.state is not state
            )
            watch(posed, here, watched)
            fresh = linearise(posed, controls, here, watched, region.gain)
            rows = Rows.joined([fresh, *(cut.after(region.now - then, here) for cut, then in cuts)])
            # Tangents where a limit was broken are kept a while, so that the moves do not swing back there.
            cuts = [
                (cut.where(cut.limit == NONE), then) for cut, then in cuts[-_COLLAPSE_CUTS:-_CUT_ROUNDS]
            ] + cuts[-_CUT_ROUNDS:]
            cuts.append(
                (
                    fresh.where((fresh.room < 0) & ~np.append(posed.limits.is_balance, False)[fresh.limit]),
                    region.now,
                )
            )
            mended = self._is_mended(here)
            try:
                proposal = Program(posed, controls, rows, region).solve(
                    thorough=mended and (thorough or int(np.count_nonzero(region.now)) <= _FEW_MOVES),
                    may_shed=may_shed,
                )
            except SolverError:
                break
            moved = controls.state(region.across_dead_zones(proposal.moves), here.state)
            if here is best:
                prices = self._prices(rows, proposal.row_prices)
            cost, forecast = posed.cost(moved), merit - proposal.saving
            stalled = here is best and proposal.saving < _WORTHWHILE * (
                cost if mended or best.reach == 1 else merit
            )
            merits.append(posed.merit(best) - posed.price_of_excess(best))
            stalled |= merits[-1] > (1 - _LEAST_GAIN) * merits[-1 - _ROUNDS_TO_GAIN]
            steady, last_forecast = abs(forecast - last_forecast) < _STEADY * forecast, forecast
            if min(forecast, cost) > _HOPELESS * ceiling or (forecast > ceiling and (stalled or steady)):
                return Correction(best, forecast, False, *prices)
            if stalled or radius < _SMALLEST_RADIUS or (mended and setbacks >= _MOST_SETBACKS):
                if not self._add_cases(whole := self._everywhere(best)) or not self._is_mended(best):
                    best = whole
                    break
                here = best = self._evaluate(best.state, whole)
                merits += [np.inf] * _ROUNDS_TO_GAIN
                radius, setbacks = min(max(2 * radius, 0.1), 1.0), 0
                continue
            here = self._evaluate(moved, here)
            if (gain := posed.merit(best) - posed.merit(here)) > 0:
                if gain > 0.7 * proposal.saving and not setbacks:
                    radius = min(1.5 * radius, 1.0)
                best, setbacks = here, 0
            else:
                # A step that overshoots is usually mended by the next. If not, go back and take shorter ones.
                setbacks += 1
                radius = (
                    min(radius, region.share_used(proposal.moves, controls.stride)) / 2
                    if setbacks % 2 == 0 or here.reach < best.reach
                    else radius * 0.7
                )
                if setbacks % 2 == 0 or here.reach < best.reach:
                    watch(posed, here, watched)
                    here, radius = best, max(radius, 0.9 * _SMALLEST_RADIUS)
        best = self._everywhere(best)
        return Correction(best, posed.merit(best), True, *prices)

    def prune(self, found: Correction) -> Correction:
        """The same, without each move that it does not need."""
        if not found.evaluation.holds_with_no_field:
            return found
        fewer = pruned(
            self._posed,
            self._controls,
            self._evaluate(found.evaluation.state, found.evaluation),
            self._evaluate,
            self._stopped,
        )
        whole = self._everywhere(fewer)
        better = whole.holds >= found.evaluation.holds and (merit := self._posed.merit(whole)) < found.merit
        return replace(found, evaluation=whole, merit=merit) if better else found

    def _prices(self, rows: Rows, row_prices: Floats) -> tuple[Floats, Floats]:
        posed = self._posed
        branch = np.where(rows.limit == NONE, NONE, posed.limits.branch(rows.limit))
        on_flow = branch != NONE
        per_mva = row_prices[on_flow] / posed.size_mva[rows.limit[on_flow]]
        by_branch = np.bincount(branch[on_flow], per_mva, len(posed.grid.branches))
        return by_branch.astype(float), -(row_prices @ rows.by_mvar) / posed.grid.base_mva

    def _evaluate(self, state: GridState, near: Evaluation) -> Evaluation:
        found = self._posed.judge.evaluate(state, self._binding, near, self._goals)
        self._goals |= {
            case: _NOSE_SOUGHT_TO
            for case, result in found.results.items()
            if result.lost and case != NO_FIELD
        }
        return found

    def _everywhere(self, at: Evaluation) -> Evaluation:
        goals = (
            dict.fromkeys(self._posed.cases, 1 + GUARD_KEPT * COLLAPSE_GUARD)
            if self._goals and at.reach == 1
            else None
        )
        return self._posed.judge.evaluate(at.state, self._posed.cases, at, goals)

    def _is_mended(self, at: Evaluation) -> bool:
        """Whether all that moves can mend is mended. They cannot change GIC."""
        return at.reach == 1 and bool(
            at.room[self._posed.limits.of_kind[Kind.GIC].stop :].min() >= -TOLERANCE
        )

    def _add_cases(self, whole: Evaluation) -> bool:
        """Takes up the cases that break a limit, or lose half a margin, where the binding ones do not."""
        posed, before = self._posed, len(self._binding)
        for _ in range(_CASES_ADDED):
            solved = [whole.results[case] for case in self._binding if case in whole.results]
            known = np.minimum.reduce([posed.margins, *(result.room for result in solved)])
            known = np.minimum(known, 0) + np.maximum(known, 0) / 2 - TOLERANCE
            reach = min(
                [1 + GUARD_KEPT * COLLAPSE_GUARD, *(result.reach for result in solved if result.lost)]
            )
            worse = {
                case: (
                    result.lost * max(reach - result.reach, 0),
                    np.maximum(known - result.room, 0) @ posed.limit_price,
                )
                for case, result in whole.results.items()
            }
            case = max(worse, key=worse.__getitem__)
            if worse[case] == (0, 0):
                break
            self._binding.append(case)
        return len(self._binding) > before
