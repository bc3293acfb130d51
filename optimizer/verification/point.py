"""Checks on one operating point: supply, balance and every limit."""

from collections.abc import Iterator, Sequence

import numpy as np

from optimizer.model.arrays import NONE, Bools, Floats
from optimizer.model.plan import OperatingPoint
from optimizer.model.problem import Problem
from optimizer.verification.physics import energised, measure

TOLERANCE_PU = 1e-4
_MOST_NAMED = 5


def faults(ids: Sequence[str], bad: Bools, cause: str, size: Floats | None = None) -> Iterator[str]:
    rows = np.flatnonzero(bad)
    for row in rows[:_MOST_NAMED]:
        yield f"{ids[row]}: {cause.format(size[row]) if size is not None else cause}"
    if len(rows) > _MOST_NAMED:
        yield f"and {len(rows) - _MOST_NAMED} more like {ids[rows[0]]}"


class PointChecks:
    def __init__(self, problem: Problem, settled: OperatingPoint | None) -> None:
        self.problem, self.grid, self.settled = problem, problem.grid, settled
        grid, state = problem.grid, problem.state
        self.tolerance_mw = TOLERANCE_PU * grid.base_mva
        supplied = energised(grid, state.closed, state.load_mw)
        self.demand = np.where(supplied, state.load_mw + 1j * state.load_mvar, 0)
        self.running_at_start: Bools = state.in_service & supplied[grid.generators.bus]
        self.curves = problem.heating.for_grid(grid).curves

    def supply_and_balance(self, point: OperatingPoint, gic_a: Floats) -> Iterator[str]:
        grid, gen, tolerance = self.grid, self.grid.generators, self.tolerance_mw
        buses, units = grid.bus_ids, grid.generator_ids
        live = energised(grid, point.closed, self.problem.state.load_mw)
        yield from faults(buses, live & (point.vm_pu <= 0), "is connected but has no voltage")
        yield from faults(
            buses, ~live & ((point.vm_pu != 0) | (point.va_deg != 0)), "is cut off but has a voltage"
        )
        yield from faults(units, point.in_service & ~live[gen.bus], "runs but is cut off")
        step_up_open = (grid.step_up != NONE) & ~np.isin(grid.step_up, np.flatnonzero(point.closed))
        should_run = self.running_at_start & ~step_up_open
        yield from faults(
            units, point.in_service & ~should_run, "runs, but was stopped or has an open step-up"
        )
        yield from faults(units, ~point.in_service & should_run, "is stopped, but no step-up was opened")
        for output, lowest, highest, unit in (
            (point.p_mw, gen.p_min_mw, gen.p_max_mw, "MW"),
            (point.q_mvar, gen.q_min_mvar, gen.q_max_mvar, "Mvar"),
        ):
            outside = np.abs(output - np.clip(output, lowest, highest) * point.in_service)
            yield from faults(units, outside > tolerance, f"is {{:.3f}} {unit} outside its range", outside)
        for shed, demand in ((point.shed_mw, self.demand.real), (point.shed_mvar, self.demand.imag)):
            outside = np.abs(shed - np.clip(shed, np.minimum(demand, 0), np.maximum(demand, 0)))
            yield from faults(buses, outside > tolerance, "sheds more than its load, or less than none")

        surplus = (
            point.shed_mw + 1j * point.shed_mvar - self.demand - measure(grid, point).absorbed * grid.base_mva
        )
        np.add.at(surplus, gen.bus, point.p_mw + 1j * point.q_mvar)
        high = grid.transformers.high_bus
        loss = (
            grid.transformers.k_factor
            * point.vm_pu[high]
            * gic_a
            * grid.buses.base_kv[high]
            * 1.5**0.5
            / 1000
        )
        np.add.at(surplus, high, -1j * loss)
        for part, unit in ((surplus.real, "MW"), (surplus.imag, "Mvar")):
            yield from faults(buses, np.abs(part) > tolerance, f"is out of balance by {{:.3f}} {unit}", part)

    def limits(self, point: OperatingPoint, gic_a: Floats) -> Iterator[str]:
        """A limit that the settled grid already breaks may be broken by as much, and no more."""
        grid, bus, b = self.grid, self.grid.buses, self.grid.branches
        now, rate = measure(grid, point), b.rate_mva / grid.base_mva
        rated = rate[grid.transformers.branch]
        lowest, highest, narrowest, widest = bus.vm_min_pu, bus.vm_max_pu, b.angle_min_deg, b.angle_max_deg
        excess = np.zeros(len(rated))
        if self.settled is not None:
            was, vm = measure(grid, self.settled), self.settled.vm_pu
            lowest, highest = np.where((vm > 0) & (vm < lowest), vm, lowest), np.maximum(highest, vm)
            narrowest = np.where(was.on & (was.angle_deg < narrowest), was.angle_deg, narrowest)
            widest = np.where(was.on & (was.angle_deg > widest), was.angle_deg, widest)
            rate, excess = np.maximum(rate, was.apparent), np.maximum(was.current - rated, 0)

        outside = (point.vm_pu < lowest - TOLERANCE_PU) | (point.vm_pu > highest + TOLERANCE_PU)
        yield from faults(
            grid.bus_ids, outside & (point.vm_pu > 0), "is at {:.4f} pu, past its limit", point.vm_pu
        )
        over = now.apparent > rate + TOLERANCE_PU
        yield from faults(
            grid.branch_ids, over, "carries {:.2f} MVA, past its rating", now.apparent * grid.base_mva
        )
        wide = np.radians(np.abs(now.angle_deg - np.clip(now.angle_deg, narrowest, widest))) > TOLERANCE_PU
        yield from faults(
            grid.branch_ids, wide & now.on, "spans {:.2f} degrees, past its limit", now.angle_deg
        )
        for t, curve in enumerate(self.curves):
            if not now.on[grid.transformers.branch[t]]:
                continue
            share = np.interp(gic_a[t], curve.gic_a, curve.allowed) if gic_a[t] >= curve.gic_a[0] else 1.0
            if gic_a[t] > curve.gic_a[-1] + 1e-6:
                yield f"{grid.transformer_ids[t]}: is energised at {gic_a[t]:.2f} A, past its curve's end"
            elif np.isfinite(rated[t]) and now.current[t] > share * rated[t] + excess[t] + TOLERANCE_PU:
                yield (
                    f"{grid.transformer_ids[t]}: is loaded to {now.current[t] / rated[t]:.2%}, "
                    f"and {gic_a[t]:.2f} A of GIC allows {share:.2%}"
                )
