"""Fewer units to call. A least-cost dispatch spreads a change over every cheap unit with room."""

from dataclasses import replace

import numpy as np

from optimizer.recovery.dispatch import Dispatch, dispatch
from optimizer.recovery.network import AcSolver

_ACTIONS_PER_UNIT = 0.04
"""Leaving one more unit alone is worth this share of a switching's price."""


def concentrated(solver: AcSolver, found: Dispatch, deadline: float) -> Dispatch:
    """The same topology with as few units moving as can cover the change, if that costs little more."""
    posed, point = solver.posed, found.solution.point
    moved = (point.p_mw - posed.p_start_mw) * point.in_service
    called = np.abs(moved) > posed.regulation_mw
    for spare in (1.0, 2.0):
        free = np.zeros(len(moved), dtype=bool)
        # A unit is lowered for its own sake, so the largest of those stay. Any unit with room can rise.
        lowered, raised = np.maximum(-moved, 0) * called, np.maximum(moved, 0) * called
        room = np.minimum((posed.p_max_mw - posed.p_start_mw) * point.in_service, spare * raised.sum())
        for offers, needed in ((lowered, 0.97 * spare * lowered.sum()), (room, spare * raised.sum())):
            units = np.lexsort((posed.marginal_cost(posed.p_start_mw), -offers))
            free[units[(np.cumsum(offers[units]) - offers[units] < needed) & (offers[units] > 0)]] = True
        if (spared := int(called.sum() - free.sum())) <= 0:
            break
        span = (
            np.where(free, posed.p_min_mw, posed.p_start_mw),
            np.where(free, posed.p_max_mw, posed.p_start_mw),
        )
        fewer = dispatch(solver, found.topology, found.gic_a, deadline, found.solution, span)
        if fewer is None or np.abs(fewer.solution.point.shed_mw).sum() > np.abs(point.shed_mw).sum() + 1e-3:
            continue
        if fewer.cost - found.cost <= spared * _ACTIONS_PER_UNIT * posed.prices.action:
            # The search ranks its next moves by the prices of the free dispatch.
            return replace(fewer, solution=replace(fewer.solution, memory=found.solution.memory))
    return found
