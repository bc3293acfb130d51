"""An economic plan is an operating point. Its balance, limits, steps and cost are recomputed from it."""

from collections.abc import Iterator

import numpy as np

from optimizer.errors import InputError
from optimizer.model.arrays import Bools, Floats
from optimizer.model.plan import CONFIRMED_TURNS_DEG, OperatingPoint, Plan
from optimizer.model.policy import TOLERANCE
from optimizer.model.prices import Prices, regulation_mw
from optimizer.model.problem import ASSUMED_ANGLE_LIMIT_DEG
from optimizer.verification.limits import LimitChecks, faults
from optimizer.verification.physics import (
    Supply,
    gic_phasors,
    measure,
    mvar_limits,
    parts,
    reactive_loss_mvar,
    turned_gic,
    worst_gic,
)
from optimizer.verification.policy import forbidden_switching, generation_cost, misstated_cost, named


class EconomicChecks:
    def __init__(self, plan: Plan, point: OperatingPoint) -> None:
        state = plan.problem.state
        self._plan, self._point, self._grid = plan, point, state.applied_to(plan.problem.grid)
        grid, gen = self._grid, self._grid.generators
        self._before = Supply.of(grid, state, state.closed)
        self._limits = LimitChecks(grid, plan.problem.heating, assumed_angle_deg=ASSUMED_ANGLE_LIMIT_DEG)
        self._tolerance_mw = TOLERANCE * grid.base_mva
        self._demand = (state.load_mw + 1j * state.load_mvar) * self._before.live
        self._start_mw = np.clip(state.p_mw, gen.p_min_mw, gen.p_max_mw) * self._before.running

    def faults(self) -> Iterator[str]:
        plan, point, grid = self._plan, self._point, self._grid
        if plan.settled is not None:
            yield "only the operator policy starts from a settled grid"
        yield from self._safety()
        yield from forbidden_switching(plan.problem, point.closed, self._before.running & ~point.in_service)
        moved = np.abs(point.p_mw - self._start_mw) > regulation_mw(grid) + self._tolerance_mw
        yield from faults(
            grid.generator_ids,
            moved & named(grid, grid.generator_ids, plan.problem.state.doubtful),
            "is moved while in doubt",
        )
        yield from self._steps()
        shedding = Prices.of(grid, plan.problem.policy).shed * (
            np.abs(point.shed_mw).sum() + np.abs(point.shed_mvar).sum()
        )
        yield from misstated_cost(plan, generation_cost(grid, point.p_mw, point.in_service) + shedding)

    def _safety(self) -> Iterator[str]:
        """The point is safe with each transformer at its worst, and each confirmation at its own angle."""
        grid, point, fields = self._grid, self._point, self._plan.problem.fields
        live = point.vm_pu[grid.transformers.high_bus] > 0
        phasors = [
            gic_phasors(grid, point.closed, point.in_service, field)[: len(live)] * live for field in fields
        ]
        worst = np.max([worst_gic(*pair) for pair in zip(phasors, fields, strict=True)], axis=0)
        if not np.isfinite(worst).all():
            yield "the field is too strong for its GIC to be computed"
            return
        yield from self._sound(point, worst)

        given = {(c.field, c.turn_deg): c.point for c in self._plan.confirmations}
        for place, field in enumerate(fields):
            for turn in CONFIRMED_TURNS_DEG if field.any_direction else (0.0,) * (len(fields) > 1):
                where = f"with field {place + 1} turned {turn:g} degrees"
                if (other := given.get((place, turn))) is None:
                    yield f"the plan is not confirmed {where}"
                    continue
                same = ("closed", "in_service", "shed_mw", "shed_mvar")
                if not all(np.array_equal(getattr(other, name), getattr(point, name)) for name in same):
                    yield f"{where}, the topology or the shedding is not the plan's"
                strays = np.abs(other.p_mw - point.p_mw) > regulation_mw(grid) + self._tolerance_mw
                found = (
                    *faults(grid.generator_ids, strays, "is not at the plan's output"),
                    *self._sound(other, turned_gic(phasors[place], turn)),
                )
                yield from (f"{where}, {fault}" for fault in found)

    def _live(self, closed: Bools) -> Bools:
        """Of each island that was live, the part with the most load."""
        part, before = parts(self._grid, closed), self._before
        size = np.abs(self._demand.real) + 1e-6
        heaviest = [
            np.bincount(part, size * (before.part == island)).argmax()
            for island in np.unique(before.part[before.live])
        ]
        return np.isin(part, heaviest)

    def _sound(self, point: OperatingPoint, gic_a: Floats) -> Iterator[str]:
        """Supply, balance and every limit."""
        grid, gen, tolerance, live = (
            self._grid,
            self._grid.generators,
            self._tolerance_mw,
            self._live(point.closed),
        )
        buses, units = grid.bus_ids, grid.generator_ids
        yield from faults(buses, live & (point.vm_pu <= 0), "is connected but has no voltage")
        yield from faults(
            buses, ~live & ((point.vm_pu != 0) | (point.va_deg != 0)), "is cut off but has a voltage"
        )
        yield from faults(units, point.in_service & ~live[gen.bus], "runs but is cut off")
        should_run = self._before.running & ~np.isin(grid.step_up, np.flatnonzero(~point.closed))
        yield from faults(
            units, point.in_service & ~should_run, "runs, but was stopped or has an open step-up"
        )
        yield from faults(units, ~point.in_service & should_run, "is stopped, but no step-up was opened")
        for output, span, unit in (
            (point.p_mw, (gen.p_min_mw, gen.p_max_mw), "MW"),
            (point.q_mvar, mvar_limits(grid, point.p_mw), "Mvar"),
        ):
            outside = np.abs(output - np.clip(output, *span) * point.in_service)
            yield from faults(units, outside > tolerance, f"is {{:.3f}} {unit} outside its range", outside)
        for shed, demand in ((point.shed_mw, self._demand.real), (point.shed_mvar, self._demand.imag)):
            outside = np.abs(shed - np.clip(shed, np.minimum(demand, 0), np.maximum(demand, 0)))
            yield from faults(buses, outside > tolerance, "sheds more than its load, or less than none")

        surplus = (
            point.shed_mw
            + 1j * point.shed_mvar
            - self._demand
            - measure(grid, point).absorbed * grid.base_mva
        )
        surplus -= 1j * reactive_loss_mvar(grid, gic_a) * point.vm_pu
        np.add.at(surplus, gen.bus, point.p_mw + 1j * point.q_mvar)
        for part, unit in ((surplus.real, "MW"), (surplus.imag, "Mvar")):
            yield from faults(buses, np.abs(part) > tolerance, f"is out of balance by {{:.3f}} {unit}", part)
        yield from self._limits.broken(grid, point, gic_a)

    def _steps(self) -> Iterator[str]:
        """Following the steps from the starting state must arrive at the operating point."""
        plan, grid, point, tolerance = self._plan, self._grid, self._point, self._tolerance_mw
        if (plan.status == "no_action") != (not plan.steps):
            yield f"the status is {plan.status}, with {len(plan.steps)} steps"
        closed, p_mw, served = (
            plan.problem.state.closed.copy(),
            self._start_mw.copy(),
            self._demand.real.copy(),
        )
        leeway = regulation_mw(grid).copy()
        for step in plan.steps:
            try:
                kind, row = grid.find(step.equipment)
            except InputError as error:
                yield f"step {step.step}: {error}"
                continue
            if (
                step.action in ("open", "close")
                and kind == "branch"
                and closed[row] == (step.action == "open")
            ):
                closed[row] = not closed[row]
            elif step.action == "redispatch" and kind == "gen" and step.to_mw is not None:
                p_mw[row], leeway[row] = step.to_mw, 0.0
            elif step.action == "shed" and kind == "bus" and step.to_mw is not None:
                served[row] = step.to_mw
            else:
                yield f"step {step.step}: {step.action} {step.equipment} cannot be done"
        cause = "is not left by the steps as the operating point has it"
        yield from faults(grid.branch_ids, closed != point.closed, cause)
        yield from faults(grid.generator_ids, ~(np.abs(p_mw - point.p_mw) <= leeway + tolerance), cause)
        yield from faults(
            grid.bus_ids, ~(np.abs(self._demand.real - point.shed_mw - served) <= tolerance), cause
        )
