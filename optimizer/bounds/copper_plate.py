"""The cheapest bound: one price for the whole grid, and each unit and load left to answer it alone.

For any price, that is a Lagrangian relaxation of "generation covers load". It needs no solver.
"""

import numpy as np

from optimizer.formulation.economic import EconomicProblem, best_response


def copper_plate(problem: EconomicProblem) -> float:
    """The best bound over all prices."""
    grid, shed_price = problem.grid, problem.prices.shed
    stopped = np.where(np.append(problem.switchable, False)[grid.step_up], 0.0, np.inf)
    shunts = (np.minimum(grid.buses.shunt_mw, 0) * problem.limits.vm_max**2).sum()
    demand = problem.load_mw.sum() + shunts + np.minimum(problem.least_branch_loss(), 0).sum() * grid.base_mva
    # The bound is concave in the price, so each table closes in around the last one's best.
    prices = np.linspace(0, 1, 16) ** 3 * max(shed_price, 1.0)
    for _ in range(4):
        _, net = best_response(problem, prices[:, None] + np.zeros(len(stopped)))
        shed = np.minimum(shed_price - prices, 0.0) * np.maximum(problem.load_mw, 0).sum()
        bounds = np.minimum(net, stopped) @ problem.available + prices * demand + shed
        best = int(np.argmax(bounds))
        prices = np.linspace(prices[max(best - 1, 0)], prices[min(best + 1, len(prices) - 1)], 17)
    return float(bounds[best])
