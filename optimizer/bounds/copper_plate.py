"""The cheapest bound: one price for the whole grid, and each unit and load left to answer it alone.

For any price, that is a Lagrangian relaxation of "generation covers load". It needs no solver.
"""

import numpy as np

from optimizer.model.arrays import NONE, Floats, Ints
from optimizer.posed import Posed


def best_response(posed: Posed, price: Floats) -> tuple[Floats, Floats]:
    """Each running unit's best output at its price, and a proven floor on cost - price x output."""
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


class CopperPlate:
    """The bound at a table of prices. The best of them is `bound`."""

    def __init__(self, posed: Posed) -> None:
        self._posed = posed
        grid, prices = posed.grid, posed.prices
        may_stop = np.append(posed.switchable, False)[grid.step_up]
        self._stopped = np.where(may_stop, posed.stopped_cost(), np.inf)
        shunts = (np.minimum(grid.buses.shunt_mw, 0) * posed.limits.vm_max**2).sum()
        self._demand = (
            posed.load_mw.sum() + shunts + np.minimum(posed.least_branch_loss(), 0).sum() * grid.base_mva
        )
        # The bound is concave in the price, so each table closes in around the last one's best.
        table = np.linspace(0, 1, 16) ** 3 * max(prices.shed, 1.0)
        for _ in range(3):
            best = int(np.argmax(self._at(table)[2]))
            table = np.linspace(table[max(best - 1, 0)], table[min(best + 1, len(table) - 1)], 17)
        best_price = table[np.argmax(self._at(table)[2])]
        self._prices = np.append(
            best_price + posed.typical_price * np.array([0, 0.6, 1.1, 1.4, 2]), prices.shed
        )
        self._output, self._net, self._values = self._at(self._prices)
        self.bound = float(self._values.max())

    def _at(self, prices: Floats) -> tuple[Floats, Floats, Floats]:
        """Each unit's output and least net cost (price x unit), and the bound at each price."""
        posed = self._posed
        output, net = best_response(posed, prices[:, None] + np.zeros(len(posed.available)))
        net = np.minimum(net, self._stopped) * posed.available
        shed = np.minimum(posed.prices.shed - prices, 0.0) * np.maximum(posed.load_mw, 0).sum()
        return output, net, net.sum(axis=1) + prices * self._demand + shed

    def with_switchings(self, sets: Ints, gic_a: Floats | None = None) -> Floats:
        """The bound for each row of toggled branches, given its GIC (set x transformer) if that is known."""
        posed, grid = self._posed, self._posed.grid
        stops = (sets[:, :, None] == grid.step_up).any(axis=1) & posed.available
        most_mw = np.full(stops.shape, np.inf) if gic_a is None else _most_output(posed, gic_a)
        bounds = np.full(len(sets), -np.inf)
        for price, output, net, value in zip(
            self._prices, self._output, self._net, self._values, strict=True
        ):
            held = np.minimum(most_mw, output)
            derated = np.where(held < output, np.maximum(posed.unit_cost(held) - price * held - net, 0), 0)
            extra = np.where(stops, posed.stopped_cost() - net, derated) @ posed.available
            bounds = np.maximum(bounds, value + extra)
        return bounds


def _most_output(posed: Posed, gic_a: Floats) -> Floats:
    """The most that each unit can send through its step-up, where it is alone behind it (set x unit)."""
    grid, b, bus = posed.grid, posed.grid.branches, posed.grid.generators.bus
    alone = (np.bincount(bus, posed.available, len(grid.buses))[bus] == 1) & (grid.step_up != NONE)
    units = np.flatnonzero(alone & (posed.load_mw[bus] == 0) & (grid.buses.shunt_mw[bus] == 0))
    rows = grid.step_up[units]
    transformer = np.zeros(len(b), dtype=np.int64)
    transformer[grid.transformers.branch] = np.arange(len(grid.transformers))
    highest = posed.limits.vm_max
    carried = posed.allowed_current(gic_a.T, posed.limits).T * highest[grid.transformers.high_bus]
    lost = np.abs(b.r) * posed.most_series_current() ** 2
    lost += (
        np.abs(b.shunt_from.real) * highest[b.from_bus] ** 2
        + np.abs(b.shunt_to.real) * highest[b.to_bus] ** 2
    )
    most = np.full((len(gic_a), len(bus)), np.inf)
    most[:, units] = (carried[:, transformer[rows]] + lost[rows]) * grid.base_mva
    return most
