"""What generation costs, and what an intervention does."""

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.grid import Grid
from optimizer.model.prices import Prices
from optimizer.model.state import GridState


def running_cost(grid: Grid, p_mw: Floats) -> tuple[Floats, Floats]:
    """Each unit's cost while it runs at this output, and a slope of it. Units are on the last axis."""
    gen, pieces = grid.generators, grid.cost_pieces
    value, slope = np.zeros((2, *p_mw.shape))
    if len(pieces.generator):
        lines = pieces.slope * p_mw[..., pieces.generator] + pieces.intercept
        value[..., pieces.generator] = slope[..., pieces.generator] = -np.inf
        np.maximum.at(value.T, pieces.generator, lines.T)
        on_top = np.where(lines == value[..., pieces.generator], pieces.slope, -np.inf)
        np.maximum.at(slope.T, pieces.generator, on_top.T)
    value += (gen.cost_quadratic * p_mw + gen.cost_linear) * p_mw + gen.cost_constant
    return value, slope + 2 * gen.cost_quadratic * p_mw + gen.cost_linear


def intervention_cost(grid: Grid, prices: Prices, before: GridState, after: GridState) -> float:
    """Switchings, MW moved, load shed, and a price for each other control that is touched."""
    moved, shed = after.p_mw - before.p_mw, before.load_mw - after.load_mw
    set_points = np.unique(grid.generators.regulated_bus[after.v_set_pu != before.v_set_pu])
    touched = (
        moved,
        shed,
        after.shunt_mvar != before.shunt_mvar,
        after.neutral_blocked != before.neutral_blocked,
    )
    return float(
        prices.action * np.count_nonzero(after.closed != before.closed)
        + prices.control * (len(set_points) + sum(map(np.count_nonzero, touched)))
        + prices.redispatch * np.abs(moved).sum()
        + prices.shed * (np.abs(shed).sum() + np.abs(before.load_mvar - after.load_mvar).sum())
    )
