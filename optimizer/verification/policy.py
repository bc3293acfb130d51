"""What either policy forbids, and what generation costs."""

from collections.abc import Iterator

import numpy as np

from optimizer.model.arrays import Bools, Floats
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem
from optimizer.verification.limits import faults
from optimizer.verification.physics import usable


def named(grid: Grid, ids: tuple[str, ...], names: frozenset[str]) -> Bools:
    """By row of a table with these ids: whether it is among the names."""
    wanted = {grid.canonical_id(name) for name in names}
    return np.array([each in wanted for each in ids], dtype=bool)


def forbidden_switching(problem: Problem, closed: Bools, stopped: Bools) -> Iterator[str]:
    grid, state, policy, branches = problem.grid, problem.state, problem.policy, problem.grid.branch_ids
    switched = closed != state.closed
    forbidden = (
        named(grid, branches, policy.never_switch) | ~grid.branches.switchable | ~usable(grid, switched)
    )
    closable = named(grid, branches, policy.may_close | state.opened_by_advice) & ~state.closed
    if policy.may_switch is not None:
        forbidden |= ~named(grid, branches, policy.may_switch | policy.may_close) & ~closable
    yield from faults(branches, switched & forbidden, "may not be switched")
    yield from faults(
        branches, switched & named(grid, branches, state.doubtful), "is switched while in doubt"
    )
    yield from faults(branches, switched & closed & ~closable, "may not be closed")
    yield from faults(
        grid.generator_ids,
        stopped & named(grid, grid.generator_ids, policy.never_switch),
        "may not be stopped",
    )
    yield from faults(
        grid.generator_ids,
        stopped & named(grid, grid.generator_ids, state.doubtful),
        "is stopped while in doubt",
    )


def generation_cost(grid: Grid, p_mw: Floats, paid: Bools) -> float:
    gen, pieces = grid.generators, grid.cost_pieces
    highest: dict[int, float] = {}
    for unit, slope, intercept in zip(pieces.generator.tolist(), pieces.slope, pieces.intercept, strict=True):
        highest[unit] = max(highest.get(unit, -np.inf), slope * p_mw[unit] + intercept)
    polynomial = gen.cost_quadratic * p_mw**2 + gen.cost_linear * p_mw + gen.cost_constant
    return float(polynomial[paid].sum() + sum(cost for unit, cost in highest.items() if paid[unit]))


def misstated_cost(plan: Plan, cost: float) -> Iterator[str]:
    slack = 1e-6 * max(abs(cost), 1.0)
    if plan.cost is None or not abs(plan.cost - cost) <= slack:
        yield f"the cost is given as {plan.cost}, and the operating point costs {cost:.2f}"
    if plan.lower_bound is not None and not plan.lower_bound <= cost + slack:
        yield f"the lower bound {plan.lower_bound:.2f} is above the cost {cost:.2f}"
