"""What the search knows of the cost of overloads, and of each switch, from one walk to the next."""

import numpy as np

from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import Floats, Ints
from optimizer.physics.linear_flows import LinearFlows

_LEVERAGE_RANK = 3  # a relief is judged by the third best unit, as the best alone seldom has the range


class Experience:
    def __init__(self, branches: int) -> None:
        self.overload_price: Floats = np.zeros(branches)  # $ per MVA, by linear programs; 0 if none has said
        self.surprise: Floats = np.zeros(
            2 * branches
        )  # by switch: how much dearer than estimated it has been
        self._relief_price: Floats = np.full(branches, np.nan)

    def relief_price(self, posed: OperatorProblem, flows: LinearFlows, branches: Ints) -> Floats:
        """$ per MVA taken off each branch: by moving units if they bear on it, and else by shedding load."""
        if len(new := branches[np.isnan(self._relief_price[branches])]):
            may, grid = posed.switchable, posed.grid
            movable = grid.generators.bus[may.units & (may.p_max_mw > may.p_min_mw)]
            shares = np.sort(np.vstack([flows.shares(new)[movable], np.zeros(len(new))]), axis=0)
            rank = min(_LEVERAGE_RANK, len(shares) // 4)
            leverage = np.where(np.isin(new, grid.step_up), 1.0, shares[-1 - rank] - shares[rank])
            by_shedding = 2 * posed.harm_price  # a load is seldom fed by one branch alone
            self._relief_price[new] = np.minimum(2 * posed.mw_price / np.maximum(leverage, 1e-9), by_shedding)
        return self._relief_price[branches]
