"""The cheapest dispatch and shedding for one topology: the paper's AC recovery."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import Floats
from optimizer.physics.topology import Topology
from optimizer.recovery.network import AcPoint, AcSolver, Conditions, OptimalPowerFlow
from optimizer.recovery.program import recall


@dataclass(frozen=True, eq=False)
class Dispatch:
    topology: Topology
    gic_a: Floats
    solution: AcPoint
    cost: float


def dispatch(
    solver: AcSolver,
    topology: Topology,
    gic_a: Floats,
    deadline: float,
    near: AcPoint | None = None,
    cost_cap: float | None = None,
) -> Dispatch | None:
    """Transformers past the end of their curves are the caller's to refuse: here they keep its last share."""
    problem = solver.problem
    conditions = Conditions(topology, gic_a, problem.p_min_mw, problem.p_max_mw)
    warm = near is not None and "shed_p" in near.memory
    solution = solver.solve(conditions, partial(_least_cost, cap=cost_cap), deadline, near, warm=warm)
    return Dispatch(topology, gic_a, solution, problem.cost(solution.point)) if solution else None


def bus_prices(problem: EconomicProblem, solution: AcPoint) -> tuple[Floats, Floats]:
    """$ per MW and per Mvar of load at each bus."""
    by_bus = partial(recall, solution.memory, size=len(problem.grid.buses))
    return by_bus("p_balance") * problem.typical_price, by_bus("q_balance") * problem.typical_price


def branch_prices(problem: EconomicProblem, found: Dispatch) -> Floats:
    """$ per MVA of room on each branch, from its rating and its heating curve together."""
    memory, count = found.solution.memory, len(problem.grid.branches)
    price = recall(memory, "rate", 2 * count).reshape(2, -1).sum(axis=0) / problem.limits.rate
    allowed = np.maximum(problem.allowed_current(found.gic_a), 1e-5)
    price[problem.grid.transformers.branch] += recall(memory, "heating", len(allowed)) / allowed
    return np.asarray(2 * problem.typical_price * price)


def _least_cost(statement: OptimalPowerFlow, cap: float | None) -> None:
    """The objective is in units of (typical price x base MVA), which keeps the multipliers near 1."""
    problem, program, units = statement.problem, statement.program, statement.units
    gen, base, unit = problem.grid.generators, problem.grid.base_mva, problem.typical_price
    program.add_cost(statement.p, gen.cost_linear[units] / unit, gen.cost_quadratic[units] * base / unit)
    _add_shedding(statement)

    pieces = problem.grid.cost_pieces
    used = np.flatnonzero(statement.conditions.topology.running[pieces.generator])
    if len(used):
        priced, owner = np.unique(pieces.generator[used], return_inverse=True)
        highest = program.add_variables("piece_cost", priced, -np.inf, np.inf, cost=1.0)
        rows = program.add_rows("pieces", used, pieces.intercept[used] / (unit * base), np.inf)
        program.add_terms(rows, highest[owner], 1.0)
        program.add_terms(
            rows, statement.p[np.searchsorted(units, pieces.generator[used])], -pieces.slope[used] / unit
        )

    if cap is not None:
        topology = statement.conditions.topology
        fixed = float(gen.cost_constant @ topology.running)
        fixed += problem.prices.shed * (np.abs(statement.shed_mw).sum() + np.abs(statement.shed_mvar).sum())
        program.cap_objective((cap - fixed) / (unit * base))


def _add_shedding(statement: OptimalPowerFlow) -> None:
    """Shares of each load: one for its MW, and one for its Mvar."""
    problem = statement.problem
    p, q = problem.load_mw[statement.buses], problem.load_mvar[statement.buses]
    for name, parts in (("shed_p", (p, 0 * q)), ("shed_q", (0 * p, q))):
        p_pu, q_pu = np.array(parts) / problem.grid.base_mva
        size = np.abs(p_pu) + np.abs(q_pu)
        at = np.flatnonzero(size)
        cost = size[at] * problem.prices.shed / problem.typical_price
        share = statement.program.add_variables(name, statement.buses[at], 0.0, 1.0, cost=cost)
        statement.program.add_terms(statement.p_balance[at], share, -p_pu[at])
        statement.program.add_terms(statement.q_balance[at], share, -q_pu[at])
