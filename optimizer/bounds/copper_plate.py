"""The cheapest bound: one price for the whole grid, and each unit and load left to answer it alone.

For any price, that is a Lagrangian relaxation of "generation covers load". It needs no solver.
"""

import numpy as np

from optimizer.model.arrays import NONE, Floats
from optimizer.posed import Posed


def best_response(posed: Posed, price: Floats) -> tuple[Floats, Floats]:
    """For each running unit at its own price: the best output, and a proven floor on cost - price x output."""
    gen, pieces = posed.grid.generators, posed.grid.cost_pieces
    low, high = posed.p_min_mw.copy(), posed.p_max_mw.copy()
    reach = np.abs(gen.cost_linear) + 2 * gen.cost_quadratic * np.maximum(np.abs(low), np.abs(high))
    np.add.at(reach, pieces.generator, np.abs(pieces.slope))
    for _ in range(30):  # bisection on the slope of a convex function
        middle = (low + high) / 2
        falling = posed.marginal_cost(middle) < price
        low, high = np.where(falling, middle, low), np.where(falling, high, middle)
    error = (high - low) * (reach + posed.prices.redispatch + np.abs(price))
    return low, posed.unit_cost(low) - price * low - error


def copper_plate_bound(posed: Posed) -> float:
    grid, prices = posed.grid, posed.prices
    may_stop = (grid.step_up != NONE) & np.append(posed.switchable, False)[grid.step_up]
    stopped = np.where(may_stop, posed.stopped_cost(), np.inf)
    shunts = (np.minimum(grid.buses.shunt_mw, 0) * posed.limits.vm_max**2).sum()
    demand = posed.load_mw.sum() + shunts + np.minimum(posed.least_branch_loss(), 0).sum() * grid.base_mva
    sheddable = np.maximum(posed.load_mw, 0).sum()
    low, high, best = 0.0, max(prices.shed, 1.0), -np.inf
    for _ in range(24):
        price = (low + high) / 2
        output, net = best_response(posed, np.full(len(grid.generators), price))
        value = np.minimum(net, stopped)[posed.available].sum() + price * demand
        best = max(best, value + min(prices.shed - price, 0.0) * sheddable)
        short = output[posed.available & (net <= stopped)].sum() < demand
        low, high = (price, high) if short else (low, price)
    return float(best)
