"""An order for a plan's steps in which every state on the way is sound."""

import time

import numpy as np

from optimizer.advice.baseline import Baseline
from optimizer.model.arrays import NONE
from optimizer.model.plan import OperatingPoint
from optimizer.recovery.hold import hold
from optimizer.recovery.network import AcSolver

DISPATCH = NONE
"""In an order, the step at which generation moves and load is shed. The other entries are branches."""


class OutOfTimeError(Exception):
    pass


def usual_order(
    solver: AcSolver, baseline: Baseline, point: OperatingPoint, *, dispatches: bool
) -> list[int]:
    """Dispatch, then closings, then at each step the opening that most relieves the transformers."""
    posed, closed = solver.posed, baseline.topology.closed.copy()
    closings = np.flatnonzero(point.closed & ~closed).tolist()
    closed[closings] = True
    openings = np.flatnonzero(closed & ~point.closed).tolist()

    def stress(row: int) -> float:
        after = closed.copy()
        after[row] = False
        return float(((posed.gic_a(posed.topology(after)) / posed.curves.cutoff_a) ** 4).sum())

    order = [DISPATCH] * dispatches + closings
    while openings:
        order.append(min(openings, key=stress) if posed.operator and len(openings) > 1 else openings[0])
        openings.remove(order[-1])
        closed[order[-1]] = False
    return order


def checked_order(
    solver: AcSolver, baseline: Baseline, point: OperatingPoint, preferred: list[int], deadline: float
) -> list[int] | None:
    """The sound order nearest to the preferred one, or None if there is none.

    Each state must solve in AC under the storm, cut nobody off, and break only limits that doing nothing
    breaks too. Whether it does depends on the steps done and not on their order, so each is solved once.
    """
    posed, start = solver.posed, baseline.point or point
    limits = baseline.broken.lifted(posed.limits)
    dead_ends: set[frozenset[int]] = set()

    def sound(done: frozenset[int]) -> bool:
        closed = baseline.topology.closed.copy()
        closed[list(done - {DISPATCH})] ^= True
        topology = posed.topology(closed)
        target = point if DISPATCH in done or DISPATCH not in preferred else start
        served = np.abs(posed.load_mw - target.shed_mw) + np.abs(posed.load_mvar - target.shed_mvar)
        tripped = ~topology.running & (np.abs(target.p_mw) > posed.regulation_mw)
        stranded = topology.running & ~topology.live[posed.grid.generators.bus]
        if (served[~topology.live] > 1e-6).any() or tripped.any() or stranded.any():
            return False
        gic_a = posed.gic_a(topology)
        if ((gic_a > posed.curves.cutoff_a) & ~baseline.broken.heating).any():
            return False
        solved = hold(solver, topology, gic_a, target, deadline, limits=limits, balancing=True)
        if solved is None and time.monotonic() >= deadline:
            raise OutOfTimeError
        return solved is not None

    def extend(order: list[int]) -> list[int] | None:
        left = [step for step in preferred if step not in order]
        if len(left) <= 1:
            return order + left  # the last state is the plan's own
        for step in left:
            done = frozenset([*order, step])
            if done not in dead_ends and sound(done) and (whole := extend([*order, step])):
                return whole
            dead_ends.add(done)
        return None

    return extend([])
