"""An operating point for a dispatch that is already decided: only regulation and reactive output move."""

from functools import partial

import numpy as np

from optimizer.model.arrays import Floats
from optimizer.model.plan import OperatingPoint
from optimizer.recovery.dispatch import Dispatch
from optimizer.recovery.network import AcPoint, AcSolver, Conditions, OptimalPowerFlow


def hold(solver: AcSolver, found: Dispatch, gic_a: Floats, deadline: float, near: AcPoint) -> AcPoint | None:
    """Serve the same load with the same MW outputs, under other GIC, at voltages near the same ones."""
    problem, target = solver.problem, found.solution.point
    band = problem.regulation_mw * (1 - 1e-6)
    lowest, highest = (
        np.clip(target.p_mw + side * band, problem.p_min_mw, problem.p_max_mw) for side in (-1, 1)
    )
    conditions = Conditions(found.topology, gic_a, lowest, highest, target.shed_mw, target.shed_mvar)
    return solver.solve(conditions, partial(_stay_near, target=target), deadline, near, any_point=True)


def _stay_near(statement: OptimalPowerFlow, target: OperatingPoint) -> None:
    problem, program, units = statement.problem, statement.program, statement.units
    base = problem.grid.base_mva
    weight = 1e-3 / np.maximum(problem.regulation_mw[units] / base, 1e-3)
    program.add_cost(statement.p, -2 * weight * target.p_mw[units] / base, weight)
    program.add_cost(statement.magnitude, -0.2 * target.vm_pu[statement.buses], 0.1)
