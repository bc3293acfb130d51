"""The paper's method as published: the full relaxation solved cold to 5%, and then AC recovery.

SCIP gets the same Pyomo model as HiGHS does, with its cones as true quadratic constraints, the same proven
bounds on every variable, our first cuts as a head start, and its own default settings.
"""

import tempfile
import time

import numpy as np
import pyscipopt

from optimizer.bounds.matrices import Matrices
from optimizer.bounds.relaxation import FULL, relaxation
from optimizer.formulation.economic import EconomicProblem
from optimizer.planning.planner import Planner


def scip_model(matrices):
    model, whole = pyscipopt.Model(), set(matrices.integer.tolist())
    model.hideOutput()
    x = [
        model.addVar(
            vtype="B" if column in whole else "C",
            lb=lower if np.isfinite(lower) else None,
            ub=upper if np.isfinite(upper) else None,
            obj=cost,
        )
        for column, (lower, upper, cost) in enumerate(
            zip(matrices.lower, matrices.upper, matrices.cost, strict=True)
        )
    ]
    model.addObjoffset(matrices.offset)
    cuts = matrices.first_cuts()
    no_more_than_zero = (cuts, np.full(cuts.shape[0], -np.inf), np.zeros(cuts.shape[0]))
    for rows, lowers, uppers in ((matrices.rows, matrices.row_lower, matrices.row_upper), no_more_than_zero):
        for first, last, lower, upper in zip(rows.indptr, rows.indptr[1:], lowers, uppers, strict=False):
            terms = zip(rows.indices[first:last], rows.data[first:last], strict=True)
            total = pyscipopt.quicksum(value * x[column] for column, value in terms)
            sides = (lower if np.isfinite(lower) else None, upper if np.isfinite(upper) else None)
            model.addCons(pyscipopt.ExprCons(total, *sides))
    for (value, a, b), scale in zip(matrices.squares.T, matrices.square_scale, strict=True):
        model.chgVarLb(x[b], max(matrices.lower[b], 0.0))
        model.addCons(x[value] * x[value] <= scale * x[a] * x[b])
    for (east, north, radius), scale in zip(matrices.discs.T, matrices.disc_scale, strict=True):
        model.addCons(x[east] * x[east] + x[north] * x[north] <= scale**2 * x[radius] * x[radius])
    return model, x


def solve(problem, gap, cap_seconds):
    """The clock stops at the first recovery, even where the plan that it gives is not within the gap."""
    began = time.monotonic()
    matrices = Matrices(relaxation(EconomicProblem(problem), FULL))
    model, x = scip_model(matrices)
    # SCIP divides by the bound, and the paper's solver by the incumbent.
    model.setParam("limits/gap", gap / (1 - gap))
    model.setParam("limits/time", max(cap_seconds - (time.monotonic() - began), 0.0))
    with tempfile.NamedTemporaryFile("w", suffix=".opt") as options:
        # The Ipopt inside pyscipopt's wheel corrupts its heap when MUMPS orders a matrix by METIS.
        print("mumps_pivot_order 0", file=options, flush=True)
        model.setParam("nlpi/ipopt/optfile", options.name)
        model.optimize()
    capped, bound, plan = model.getStatus() == "timelimit", model.getDualbound(), None
    if model.getNSols():
        closed = np.array([model.getVal(x[column]) > 0.5 for column in matrices.breakers])
        with Planner(cores=1) as planner:
            plan = planner.assess(problem, closed)
    cost = plan and plan.cost
    return {
        "seconds": cap_seconds if capped else time.monotonic() - began,
        "capped": capped,
        "cost": cost,
        "gap": cost and (cost - bound) / cost,
    }
