"""Recheck a plan with code that shares no equations with the solvers."""

import numpy as np

from optimizer.model.plan import OperatingPoint, Plan
from optimizer.verification.economic import EconomicChecks
from optimizer.verification.operator import verify_advice


def verify(plan: Plan) -> list[str]:
    """The plan's faults: none if it is sound. The bound's proof and the order of steps are not replayed."""
    point = plan.point
    if plan.status == "no_safe_plan" or point is None:
        return ["there is no safe plan to verify"]
    points = [point, *(c.point for c in plan.confirmations), *([plan.settled] if plan.settled else [])]
    if not all(_well_formed(plan, each) for each in points):
        return ["an operating point has the wrong number of rows, or a value that is not a finite number"]
    if plan.problem.policy.name == "operator":
        return verify_advice(plan)
    return list(EconomicChecks(plan, point).faults())


def _well_formed(plan: Plan, point: OperatingPoint) -> bool:
    grid = plan.problem.grid
    tables = [
        (len(grid.buses), (point.vm_pu, point.va_deg, point.shed_mw, point.shed_mvar)),
        (len(grid.generators), (point.in_service, point.p_mw, point.q_mvar)),
        (len(grid.branches), (point.closed,)),
    ]
    return all(a.shape == (rows,) and np.isfinite(a).all() for rows, arrays in tables for a in arrays)
