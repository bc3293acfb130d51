"""What the search learns from one walk to the next: what overloads cost, and how far to trust an estimate."""

import numpy as np

from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import Bools, Floats, Ints
from optimizer.physics.linear_flows import LinearFlows
from optimizer.search.operator.pool import Candidate

_LEVERAGE_RANK = 3  # a relief is judged by the third best unit, as the best alone seldom has the range
_MW_SHED_PER_MVA, _MOST_MW_SHED_PER_MVA = 2, 5  # of relief: a load is seldom fed by one branch alone
_LEAST_REACH, _REACH_GROWTH, _FAR_OUT = 3, 2, 3.0  # a merit this many times its estimate shortens the reach


class Experience:
    def __init__(self, problem: OperatorProblem) -> None:
        self._problem, branches = problem, len(problem.grid.branches)
        self.reach = np.inf  # the most switchings from its anchor at which an estimate is trusted
        self.surprise: Floats = np.zeros(
            2 * branches
        )  # by switch: how much dearer than estimated it has been
        self._learnt, self._reckoned = np.zeros(branches), np.full(branches, np.nan)

    def overload_price(self, flows: LinearFlows, branches: Ints) -> Floats:
        """$ per MVA taken off each branch, by moving units or shedding, or as a linear program has found."""
        if len(new := branches[np.isnan(self._reckoned[branches])]):
            problem, may, grid = self._problem, self._problem.switchable, self._problem.grid
            movable = grid.generators.bus[may.units & (may.p_max_mw > may.p_min_mw)]
            shares = np.sort(np.vstack([flows.shares(new)[movable], np.zeros(len(new))]), axis=0)
            rank = min(_LEVERAGE_RANK, len(shares) // 4)
            leverage = np.where(np.isin(new, grid.step_up), 1.0, shares[-1 - rank] - shares[rank])
            by_moving = 2 * problem.mw_price / np.maximum(leverage, 1e-9)
            self._reckoned[new] = np.minimum(by_moving, _MW_SHED_PER_MVA * problem.harm_price)
        return np.asarray(np.maximum(self._reckoned, self._learnt)[branches])

    def learn(self, found: Candidate, switches: Bools, anchor: Bools, estimate: float, *, best: bool) -> None:
        """From a corrected topology: the prices of its overloads, and how far its estimate was out."""
        problem, correction = self._problem, found.correction
        if correction.branch_price is not None:
            priced = np.minimum(correction.branch_price, _MOST_MW_SHED_PER_MVA * problem.harm_price)
            np.copyto(self._learnt, priced, where=priced > 0)
        new, distance = switches & ~anchor, int((switches != anchor).sum())
        if best:
            self.reach = max(self.reach, _REACH_GROWTH * distance)
            return
        if not correction.evaluation.holds_with_no_field or correction.merit > _FAR_OUT * estimate:
            self.reach = max(min(self.reach, distance / _REACH_GROWTH), _LEAST_REACH)
        # The blame is shared among the new switchings, and never rules one out for good.
        most = max(problem.cost(found.state), problem.prices.action) / max(distance / _LEAST_REACH, 1)
        self.surprise[new] += np.clip(correction.merit - estimate, 0, most) / (2 * max(new.sum(), 1))
