"""The cheapest moves that mend a set of linearised limits, by a small linear program on HiGHS.

Controls enter the program only when their reduced cost asks for it. The price of touching a control is spread
over the size of its last move, which gathers the work onto few, and each is then tried without.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from optimizer.correction.controls import Controls, MoveLimits
from optimizer.correction.linearise import Rows
from optimizer.formulation.operator import GUARD_KEPT, OperatorProblem
from optimizer.model.arrays import NONE, Bools, Floats, Ints

_ROW_SCALE = 100.0  # margins are hundredths, and HiGHS's tolerances are for numbers near 1
_ENTERING = 25  # columns in each round of pricing
_MOST_PRICING_ROUNDS = 12
_REWEIGHTINGS = 2
_NEGLIGIBLE = 2e-4  # of a move: less than rounding takes away
_SMALLEST_WEIGHED = 0.02  # a smaller move spreads its control's price as one of this size does
_TIE_BREAK = 0.01  # of a control's price for each unit of a move, so that a free one stops where it may
_WORTH_ENTERING = 1.02  # times its price: a control that saves less stays out
_DEAREST = 1e9  # prices are capped at this many controls, to keep the program well scaled


class SolverError(RuntimeError):
    """HiGHS did not solve a program that always has a solution."""


@dataclass(frozen=True, eq=False)
class Proposal:
    moves: Floats
    saving: float  # the fall in merit that the linear model expects
    radius_used: float  # the least trust radius that the moves lie within
    branch_price: Floats  # $ for each MVA of room
    mvar_price: Floats  # $ for each Mvar supplied at a bus


class Program:
    """Column k raises control k, and column k + len(controls) lowers it."""

    def __init__(self, problem: OperatorProblem, controls: Controls, rows: Rows, limits: MoveLimits) -> None:
        now = limits.now
        self._problem, self._controls, self._rows, self._now = problem, controls, rows, now
        self._dead_zone = limits.dead_zone
        self._lowest, self._highest = limits.lowest.copy(), limits.highest.copy()
        self._money = max(problem.prices.control, problem.mw_price)
        self._touch, self._price = (
            problem.prices.control / self._money,
            controls.price / self._money + _TIE_BREAK,
        )
        self._slopes = _ROW_SCALE * np.where(np.abs(rows.slopes) > 1e-8, rows.slopes.clip(-1e6, 1e6), 0.0)
        self._ceiling = _ROW_SCALE * (rows.room - rows.margin) + self._slopes @ now
        self._give = _ROW_SCALE * np.maximum(rows.margin - rows.guard, 0)
        self._error = _ROW_SCALE * (1 - GUARD_KEPT) * np.maximum(rows.guard, 1e-6)
        self._soft, self._hard = (
            np.minimum(price / (_ROW_SCALE * self._money), _DEAREST)
            for price in (rows.margin_price, rows.margin_price + rows.limit_price)
        )
        self._weights = self._spread(np.where(now == 0, np.maximum(-self._lowest, self._highest), now))

        count = len(rows.room)
        self._highs = highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("simplex_scale_strategy", 0)):
            highs.setOptionValue(option, value)
        highs.addRows(count, np.full(count, -np.inf), self._ceiling, 0, [], [], [])
        places = np.arange(2 * count)
        upper = np.r_[self._give, np.full(count, np.inf)]
        highs.addCols(
            2 * count,
            np.r_[self._soft, self._hard],
            0 * places,
            upper,
            2 * count,
            places,
            places % count,
            -np.ones(2 * count),
        )
        self._first, self._columns = 2 * count, np.zeros(0, dtype=np.int64)
        self._duals = np.zeros(count)
        self._enter(np.flatnonzero(np.r_[now > 0, now < 0]))

    def solve(self, *, thorough: bool, may_shed: bool = True) -> Proposal:
        controls = self._controls
        if not may_shed:
            self._highest[controls.shed] = self._lowest[controls.shed] = np.where(
                self._lowest[controls.shed] == self._highest[controls.shed], self._lowest[controls.shed], 0.0
            )
        moves = self._gathered()
        if (moves - self._lowest)[controls.shed].any():
            # Load is never shed for a margin: it is settled with the margins given away.
            self._charge_slack(0 * self._soft)
            self._highest[controls.shed] = self._gathered()[controls.shed]
            duals = self._duals
            self._charge_slack(self._soft)
            moves = self._run()
            duals = np.minimum(duals, self._duals)
        else:
            self._highest[controls.shed], duals = self._lowest[controls.shed], self._duals
        moves = self._whole_shunts(moves)
        if thorough:
            moves = self._without_needless(moves)
        if (rounded := controls.rounded_set_points(moves)).any():
            self._lowest[controls.set_points] = self._highest[controls.set_points] = rounded
            moves = self._run(pricing=False)
        saving, step = (self._merit(self._now) - self._merit(moves)) * self._money, np.abs(moves - self._now)
        across = moves + self._dead_zone * (moves != 0) * (step > 1e-6)
        return Proposal(across, saving, (step / controls.stride).max(initial=0.0), *self._prices(duals))

    def _prices(self, duals: Floats) -> tuple[Floats, Floats]:
        problem, limit, by_row = self._problem, self._rows.limit, -duals * _ROW_SCALE * self._money
        branch = np.where(limit == NONE, NONE, problem.limits.branch(limit))
        per_mva = by_row[branch != NONE] / problem.size_mva[limit[branch != NONE]]
        by_branch = np.bincount(branch[branch != NONE], per_mva, len(problem.grid.branches))
        return by_branch.astype(float), -(by_row @ self._rows.by_mvar) / problem.grid.base_mva

    def _merit(self, moves: Floats) -> float:
        short = np.maximum(self._slopes @ moves - self._ceiling, 0)
        charge = self._soft @ np.minimum(short, self._give) + self._hard @ np.maximum(
            short - self._give - self._error, 0
        )
        return float(self._price @ np.abs(moves) + self._touch * np.count_nonzero(moves) + charge)

    def _spread(self, moves: Floats) -> Floats:
        return np.asarray(self._price + self._touch / np.maximum(np.abs(moves), _SMALLEST_WEIGHED))

    def _gathered(self) -> Floats:
        best = moves = self._run()
        weights = self._weights
        for _ in range(_REWEIGHTINGS):
            self._weights, before = np.where(moves != 0, self._spread(moves), self._weights), moves
            moves = self._run()
            if self._merit(moves) <= self._merit(best):
                best, weights = moves, self._weights
            if ((moves != 0) == (before != 0)).all():
                break
        self._weights = weights
        return best

    def _whole_shunts(self, moves: Floats) -> Floats:
        """Each shunt that moves is fixed at the better of the settings on either side, the largest first."""
        span, settled = self._controls.shunts, set()
        while len(
            left := [k for k in np.argsort(-np.abs(moves[span])) if moves[span][k] and k not in settled]
        ):
            settings, place = self._controls.settings[left[0]], span.start + left[0]
            above = min(int(np.searchsorted(settings, moves[place] - _NEGLIGIBLE)), len(settings) - 1)
            exact = abs(settings[above] - moves[place]) < _NEGLIGIBLE
            settled.add(left[0])
            tried = []
            for setting in settings[above if exact else max(above - 1, 0) : above + 1]:
                self._lowest[place] = self._highest[place] = setting
                tried.append(moves if exact else self._run())
            moves = min(tried, key=self._merit)
            self._lowest[place] = self._highest[place] = moves[place]
        idle = span.start + np.flatnonzero(moves[span] == 0)
        self._lowest[idle] = self._highest[idle] = 0.0
        return moves

    def _without_needless(self, moves: Floats) -> Floats:
        """Tries leaving each control alone, with the others making up for it."""
        self._weights = np.where(moves != 0, self._price, self._weights)
        merit = self._merit(moves := min(moves, self._run(), key=self._merit))
        effect = np.abs(moves) * (self._price + np.abs(self._duals @ self._slopes))
        free = (moves != 0) & (self._lowest * self._highest <= 0)
        free[self._controls.shunts] |= moves[self._controls.shunts] != 0
        for place in sorted(np.flatnonzero(free), key=effect.__getitem__):
            if not moves[place]:
                continue
            was = self._lowest[place], self._highest[place]
            self._lowest[place] = self._highest[place] = 0.0
            if (other := self._merit(without := self._run(pricing=False))) < merit:
                moves, merit = without, other
            else:
                self._lowest[place], self._highest[place] = was
        self._lowest[moves == 0] = self._highest[moves == 0] = 0.0
        return moves

    def _charge_slack(self, prices: Floats) -> None:
        self._highs.changeColsCost(len(prices), np.arange(len(prices)), prices)

    def _bounds(self) -> tuple[Floats, Floats]:
        lowest = np.minimum(self._lowest, self._highest)  # a negligible move may have been fixed at 0
        return np.r_[lowest, -self._highest].clip(0), np.r_[self._highest, -lowest].clip(0)

    def _enter(self, columns: Ints) -> None:
        count, size = len(columns), len(self._controls)
        dense = (self._slopes[:, columns % size] * np.where(columns < size, 1.0, -1.0)).T
        column, row = np.nonzero(dense)
        starts, nothing = np.searchsorted(column, np.arange(count)), np.zeros(count)
        added = self._highs.addCols(
            count, nothing, nothing, nothing, len(row), starts, row, dense[column, row]
        )
        if added == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused a column")
        self._columns = np.concatenate([self._columns, columns])

    def _run(self, *, pricing: bool = True) -> Floats:
        highs, size = self._highs, len(self._controls)
        (lower, upper), cost = self._bounds(), np.tile(self._weights, 2)
        outside: Bools = upper > 0
        outside[self._columns] = False
        entering = np.flatnonzero(outside & (lower > 0))
        for _ in range(_MOST_PRICING_ROUNDS):
            if len(entering):
                self._enter(entering)
                outside[entering] = False
            columns, places = self._columns, self._first + np.arange(len(self._columns))
            highs.changeColsBounds(len(columns), places, lower[columns], upper[columns])
            highs.changeColsCost(len(columns), places, cost[columns])
            self._optimise()
            solution = highs.getSolution()
            self._duals = np.array(solution.row_dual)
            if not pricing:
                break
            worth = self._duals @ self._slopes
            ratio = np.concatenate([worth, -worth]) / cost * outside
            entering = np.flatnonzero(ratio > _WORTH_ENTERING)
            if not len(entering):
                break
            entering = entering[np.argsort(-ratio[entering])[:_ENTERING]]
        values = np.zeros(2 * size)
        values[columns] = solution.col_value[self._first :]
        moves = values[:size] - values[size:]
        return np.asarray(np.where(np.abs(moves) < _NEGLIGIBLE, 0.0, moves))

    def _optimise(self) -> None:
        for _ in range(2):
            ran = self._highs.run()
            if (
                ran != highspy.HighsStatus.kError
                and self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            ):
                return
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_scale_strategy", 2)
        raise SolverError(f"HiGHS ended with {self._highs.modelStatusToString(self._highs.getModelStatus())}")
