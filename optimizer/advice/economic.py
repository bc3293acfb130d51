"""The steps of an economic plan, each with its reason. Only their end is checked, not their order."""

from collections.abc import Iterator

import numpy as np

from optimizer.advice.reports import relief
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import Floats
from optimizer.model.steps import Step
from optimizer.recovery.dispatch import Dispatch, branch_prices


def economic_steps(problem: EconomicProblem, found: Dispatch) -> tuple[Step, ...]:
    """The dispatch, then the closings, then the openings."""
    grid, closed, goal = problem.grid, problem.state.closed.copy(), found.topology.closed
    steps, gic_a = list(_dispatch(problem, found)), problem.gic_a(problem.start)
    rows = sorted(np.flatnonzero(closed != goal).tolist(), key=lambda row: not goal[row])
    for number, row in enumerate(rows, start=1 + bool(steps)):
        closed[row] = goal[row]
        before, gic_a = gic_a, problem.gic_a(problem.topology(closed))
        reason = _why_switched(problem, found, row, before, gic_a)
        steps.append(
            Step(
                number,
                "close" if goal[row] else "open",
                grid.branch_ids[row],
                grid.branches.name[row],
                reason,
            )
        )
    return tuple(steps)


def _dispatch(problem: EconomicProblem, found: Dispatch) -> Iterator[Step]:
    """Moves beyond regulation, the largest first, and then shedding."""
    grid, point = problem.grid, found.solution.point
    moved = point.p_mw - problem.p_start_mw
    units = [g for g in np.argsort(-np.abs(moved)) if abs(moved[g]) > problem.regulation_mw[g] + 1e-6]
    shedding = np.flatnonzero((point.shed_mw != 0) | (point.shed_mvar != 0))
    limit = _tightest(problem, found) if units or len(shedding) else ""
    for g in sorted(units, key=lambda g: moved[g] > 0):
        name, reason = (
            grid.buses.name[grid.generators.bus[g]],
            _why_moved(problem, found, int(g), moved, limit),
        )
        yield Step(
            1,
            "redispatch",
            grid.generator_ids[g],
            name,
            reason,
            float(problem.p_start_mw[g]),
            float(point.p_mw[g]),
        )
    for i in shedding:
        cause = "before the bus is disconnected" if point.vm_pu[i] == 0 else f"that cannot be served {limit}"
        reason, load = (
            f"sheds {point.shed_mw[i]:.1f} MW and {point.shed_mvar[i]:.1f} Mvar {cause}",
            float(problem.load_mw[i]),
        )
        yield Step(
            1, "shed", grid.bus_ids[i], grid.buses.name[i], reason, load, load - float(point.shed_mw[i])
        )


def _tightest(problem: EconomicProblem, found: Dispatch) -> str:
    price = branch_prices(problem, found)
    if not len(price) or price.max() < 1e-3 * problem.typical_price:
        return "within voltage and generation limits"
    dearest = [row for row in np.argsort(-price)[:2] if price[row] > 0.1 * price.max()]
    return f"within the limit of {' and '.join(problem.grid.branch_label(int(row)) for row in dearest)}"


def _why_moved(problem: EconomicProblem, found: Dispatch, unit: int, moved: Floats, limit: str) -> str:
    grid, step_up = problem.grid, int(problem.grid.step_up[unit])
    if not found.topology.running[unit]:
        return f"unloads the unit by {-moved[unit]:.0f} MW before {grid.branch_label(step_up)} is opened"
    own = found.gic_a * (grid.transformers.branch == step_up)
    if moved[unit] < 0 and (allowed := problem.curves.allowed(own).min(initial=1.0)) < 1:
        return (
            f"lowers by {-moved[unit]:.1f} MW: at {own.max():.0f} A per phase, "
            f"{grid.branch_label(step_up)} may carry {allowed:.0%} of its rating"
        )
    verb = "raises" if moved[unit] > 0 else "lowers"
    return f"{verb} by {abs(moved[unit]):.1f} MW, for the cheapest dispatch {limit}"


def _why_switched(problem: EconomicProblem, found: Dispatch, row: int, before: Floats, after: Floats) -> str:
    grid, rows = problem.grid, problem.grid.transformers.branch
    if effects := relief(
        problem.curves, lambda t: grid.branch_label(int(rows[t])), before, after, rows != row
    ):
        return f"takes {effects}"
    highest = f"the highest GIC is then {after.max(initial=0.0):.0f} A per phase"
    if found.topology.closed[row]:
        ours = grid.branch_ids[row] in map(grid.canonical_id, problem.state.opened_by_advice)
        return (
            f"{'restores what was opened for the storm' if ours else 'adds a path for the flow'}; {highest}"
        )
    if len(units := np.flatnonzero((grid.step_up == row) & problem.available)):
        return f"stops {', '.join(grid.generator_ids[g] for g in units)}; {highest}"
    return f"reroutes the flow, so that the dispatch costs less; {highest}"
