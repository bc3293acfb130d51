"""A plan's actions, each with a plain reason."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optimizer.advice.baseline import Baseline
from optimizer.advice.order import DISPATCH
from optimizer.model.arrays import Floats
from optimizer.model.steps import Step
from optimizer.posed import Posed
from optimizer.recovery.dispatch import Dispatch, branch_prices

_NOTICEABLE_A = 1.0


def dispatch_actions(posed: Posed, found: Dispatch) -> list[Step]:
    """Moves beyond regulation, the largest first, and then shedding. Their step is set by `in_order`."""
    grid, point = posed.grid, found.solution.point
    moved = point.p_mw - posed.p_start_mw
    units = [g for g in np.argsort(-np.abs(moved)) if abs(moved[g]) > posed.regulation_mw[g] + 1e-6]
    shedding = np.flatnonzero((point.shed_mw != 0) | (point.shed_mvar != 0))
    limit = _tightest(posed, found) if units or len(shedding) else ""
    actions = []
    for g in sorted(units, key=lambda g: moved[g] > 0):
        reason = _why_moved(posed, found, int(g), moved, limit)
        name = grid.buses.name[grid.generators.bus[g]]
        actions.append(
            Step(
                0,
                "redispatch",
                grid.generator_ids[g],
                name,
                reason,
                float(posed.p_start_mw[g]),
                float(point.p_mw[g]),
            )
        )
    for i in shedding:
        amount = f"sheds {point.shed_mw[i]:.1f} MW and {point.shed_mvar[i]:.1f} Mvar"
        cause = "before the bus is disconnected" if point.vm_pu[i] == 0 else f"that cannot be served {limit}"
        load = float(posed.load_mw[i])
        actions.append(
            Step(
                0,
                "shed",
                grid.bus_ids[i],
                grid.buses.name[i],
                f"{amount} {cause}",
                load,
                load - float(point.shed_mw[i]),
            )
        )
    return actions


def _tightest(posed: Posed, found: Dispatch) -> str:
    price = branch_prices(posed, found)
    if not len(price) or price.max() < 1e-3 * posed.typical_price:
        return "within voltage and generation limits"
    dearest = [row for row in np.argsort(-price)[:2] if price[row] > 0.1 * price.max()]
    return f"within the limit of {' and '.join(posed.grid.branch_label(int(row)) for row in dearest)}"


def _why_moved(posed: Posed, found: Dispatch, unit: int, moved: Floats, limit: str) -> str:
    grid, step_up = posed.grid, int(posed.grid.step_up[unit])
    if not found.topology.running[unit]:
        return f"unloads the unit by {-moved[unit]:.0f} MW before {grid.branch_label(step_up)} is opened"
    own = found.gic_a * (grid.transformers.branch == step_up)
    if moved[unit] < 0 and (allowed := posed.curves.allowed(own).min(initial=1.0)) < 1:
        return (
            f"lowers by {-moved[unit]:.1f} MW: at {own.max():.0f} A per phase, "
            f"{grid.branch_label(step_up)} may carry {allowed:.0%} of its rating"
        )
    if not posed.operator:
        verb = "raises" if moved[unit] > 0 else "lowers"
        return f"{verb} by {abs(moved[unit]):.1f} MW, for the cheapest dispatch {limit}"
    if moved[unit] < 0:
        return f"lowers by {-moved[unit]:.1f} MW, to keep the grid {limit}"
    lowered = abs(moved[moved < 0].sum())
    return f"raises by {moved[unit]:.1f} MW, to cover losses and the {lowered:.1f} MW taken off elsewhere"


def in_order(
    posed: Posed, baseline: Baseline, found: Dispatch, dispatch: list[Step], order: list[int]
) -> Iterator[Step]:
    grid, closed, gic_a = posed.grid, baseline.topology.closed.copy(), baseline.gic_a
    for step, row in enumerate(order, start=1):
        if row == DISPATCH:
            yield from (replace(action, step=step) for action in dispatch)
            continue
        closed[row] ^= True
        before, gic_a = gic_a, posed.gic_a(posed.topology(closed))
        reason = _why_switched(posed, found, row, before, gic_a)
        yield Step(
            step, "close" if closed[row] else "open", grid.branch_ids[row], grid.branches.name[row], reason
        )


def _why_switched(posed: Posed, found: Dispatch, row: int, before: Floats, after: Floats) -> str:
    grid, rows = posed.grid, posed.grid.transformers.branch
    derated = (posed.curves.allowed(before) < 1) & (before - after > _NOTICEABLE_A)
    relief = (before / posed.curves.cutoff_a) ** 4 - (after / posed.curves.cutoff_a) ** 4
    effects = [
        f"{grid.branch_label(row)} out of service at {before[t]:.0f} A per phase"
        if rows[t] == row
        else f"{grid.branch_label(int(rows[t]))} from {before[t]:.0f} to {after[t]:.0f} A per phase"
        for t in np.argsort(-relief)[:2]
        if derated[t]
    ]
    if effects:
        return f"takes {' and '.join(effects)}"
    highest = f"the highest GIC is then {after.max(initial=0.0):.0f} A per phase"
    if found.topology.closed[row]:
        ours = grid.branch_ids[row] in map(grid.canonical_id, posed.state.opened_by_advice)
        return (
            f"{'restores what was opened for the storm' if ours else 'adds a path for the flow'}; {highest}"
        )
    if len(units := np.flatnonzero((grid.step_up == row) & posed.available)):
        return f"stops {', '.join(grid.generator_ids[g] for g in units)}; {highest}"
    return f"reroutes the flow, so that the dispatch costs less; {highest}"
