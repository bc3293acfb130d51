"""An operating point for a dispatch that is already decided: only regulation and reactive output move."""

from functools import partial

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.plan import OperatingPoint
from optimizer.physics.flows import end_power
from optimizer.posed import Limits, Topology
from optimizer.recovery.network import AcSolver, Conditions, Solution, Statement


def hold(
    solver: AcSolver,
    topology: Topology,
    gic_a: Floats,
    target: OperatingPoint,
    deadline: float,
    near: Solution | None = None,
    *,
    limits: Limits | None = None,
    balancing: bool = False,
    soft: bool = False,
) -> Solution | None:
    """Serve the target's load with its MW outputs, at voltages near its own.

    `balancing` lets the units share a larger change in losses, as they do between the steps of a plan.
    `soft` breaks the network's limits as little as it can, instead of failing.
    """
    posed = solver.posed
    p_mw = target.p_mw
    lowest, highest = np.minimum(posed.p_min_mw, p_mw), np.maximum(posed.p_max_mw, p_mw)
    # A unit about to be disconnected waits at no output.
    highest = np.where(target.in_service, highest, p_mw)
    room = np.minimum(p_mw - lowest, highest - p_mw) * balancing
    band = posed.regulation_mw * (1 - 1e-6)
    conditions = Conditions(
        topology,
        gic_a,
        limits or posed.limits,
        np.where(room > band, lowest, np.maximum(lowest, p_mw - band)),
        np.where(room > band, highest, np.minimum(highest, p_mw + band)),
        np.where(topology.live, target.shed_mw, posed.load_mw),
        np.where(topology.live, target.shed_mvar, posed.load_mvar),
        1.0 if soft else None,
    )
    complete = partial(_stay_near, target=target, room_mw=room * (room > band))
    start = near or Solution(target, end_power(posed.grid, target), {})
    return solver.solve(conditions, complete, deadline, start, any_point=True)


def _stay_near(statement: Statement, target: OperatingPoint, room_mw: Floats) -> None:
    posed, program, units = statement.posed, statement.program, statement.units
    base = posed.grid.base_mva
    p = target.p_mw[units] / base
    weight = 1e-3 / np.maximum(posed.regulation_mw[units] / base, 1e-3)
    program.add_cost(statement.p, -2 * weight * p, weight)
    voltage = target.vm_pu[statement.buses]
    program.add_cost(statement.magnitude, -0.2 * voltage, 0.1 * (voltage > 0))
    sharing = np.flatnonzero(room_mw[units])
    share = program.add_variables("balancing", np.arange(min(len(sharing), 1)), -1.0, 1.0)
    if len(sharing):
        band = posed.regulation_mw[units[sharing]] / base
        rows = program.add_rows("regulation", units[sharing], p[sharing] - band, p[sharing] + band)
        program.add_terms(rows, statement.p[sharing], 1.0)
        program.add_terms(rows, share[0], -room_mw[units[sharing]] / base)
