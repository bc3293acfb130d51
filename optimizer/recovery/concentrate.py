"""Fewer units to call. A least-cost dispatch spreads each change over every unit with a similar cost."""

from dataclasses import replace

import numpy as np

from optimizer.recovery.dispatch import Dispatch, dispatch
from optimizer.recovery.network import AcSolver

_ACTIONS_PER_UNIT = 0.02
"""Leaving one more unit alone is worth this share of a switching's price."""


def concentrated(solver: AcSolver, found: Dispatch, deadline: float) -> Dispatch:
    """The same topology with only the largest movers moving, if that costs little more."""
    posed, point = solver.posed, found.solution.point
    moved = (point.p_mw - posed.p_start_mw) * point.in_service
    called = np.abs(moved) > posed.regulation_mw
    for spare in (1.0, 2.0):
        free = np.zeros(len(moved), dtype=bool)
        for sign, limit in ((1, posed.p_max_mw), (-1, posed.p_min_mw)):
            movers = np.flatnonzero(called & (sign * moved > 0))
            movers = movers[np.argsort(-np.abs(moved[movers]))]
            # A unit is lowered for its own sake, and so gives only what it gave before.
            offers = np.abs((limit - posed.p_start_mw if sign > 0 else moved)[movers])
            needed = spare * np.abs(moved[movers]).sum() * (1.0 if sign > 0 else 0.97)
            free[movers[np.cumsum(offers) - offers < needed]] = True
        if (spared := int((called & ~free).sum())) == 0:
            break
        leeway = np.where(free, np.inf, 0.99 * posed.regulation_mw)
        span = (
            np.maximum(posed.p_min_mw, posed.p_start_mw - leeway),
            np.minimum(posed.p_max_mw, posed.p_start_mw + leeway),
        )
        fewer = dispatch(solver, found.topology, found.gic_a, deadline, found.solution, span)
        if fewer is None or np.abs(fewer.solution.point.shed_mw).sum() > np.abs(point.shed_mw).sum() + 1e-3:
            continue
        if fewer.cost - found.cost <= spared * _ACTIONS_PER_UNIT * posed.prices.action:
            # The search ranks its next moves by the prices of the free dispatch.
            return replace(fewer, solution=replace(fewer.solution, memory=found.solution.memory))
    return found
