"""Does advice hold when it is followed as written? The steps are taken, and the power flow solved again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optimizer.errors import InputError
from optimizer.model.arrays import Floats
from optimizer.model.grid import Grid
from optimizer.model.plan import CONFIRMED_TURNS_DEG, OperatingPoint, Plan
from optimizer.model.policy import TOLERANCE
from optimizer.model.prices import REGULATION_SHARE, Prices
from optimizer.model.state import GridState
from optimizer.model.steps import follow
from optimizer.verification.limits import LimitChecks, faults
from optimizer.verification.physics import Supply, gic_phasors, reactive_loss_mvar, turned_gic, worst_gic
from optimizer.verification.policy import forbidden_switching, generation_cost, misstated_cost, named
from optimizer.verification.power_flow import PolarPowerFlow


def verify_advice(plan: Plan, calm_guess: OperatingPoint | None = None) -> list[str]:
    """Least-harm steps need only be permitted, and break nothing with no field."""
    problem, state = plan.problem, plan.problem.state
    grid, supply, none = (
        state.applied_to(problem.grid),
        Supply.of(problem.grid, state, state.closed),
        np.zeros(len(state.load_mw)),
    )
    if not supply.running.any():
        return ["the grid as it stands has no running unit"]
    stored = OperatingPoint(
        grid.buses.vm_pu,
        grid.buses.va_deg,
        none,
        none,
        supply.running,
        state.p_mw,
        state.q_mvar,
        state.closed,
    )
    network = PolarPowerFlow(grid, state, supply)
    if not (settled := (plan.settled and network.solve(none, plan.settled)) or network.solve(none, stored)):
        return ["the grid as it stands has no power flow"]
    start = replace(state, p_mw=settled.p_mw)
    try:
        after = follow(grid, start, plan.steps)
    except InputError as error:
        return [str(error)]
    followed = _Followed(plan, LimitChecks(grid, problem.heating, settled), settled, supply, start, after)
    return [*followed.forbidden()] or [*followed.power_flows(calm_guess), *followed.misstated()]


class _Followed:
    def __init__(
        self,
        plan: Plan,
        limits: LimitChecks,
        settled: OperatingPoint,
        before: Supply,
        start: GridState,
        after: GridState,
    ) -> None:
        self._plan, self._limits, self._settled = plan, limits, settled
        self._before, self._start, self._after = before, start, after
        self._grid: Grid = after.applied_to(plan.problem.grid)
        self._supply = Supply.of(self._grid, start, after.closed)
        self._tolerance_mw = TOLERANCE * self._grid.base_mva
        # A plan saved before there were `steps` gave points that its actions alone do not lead to.
        self._has_own_points = plan.intervention is not None
        self._points: list[OperatingPoint] = []

    def forbidden(self) -> Iterator[str]:
        plan, grid, start, after, before, now = (
            self._plan,
            self._grid,
            self._start,
            self._after,
            self._before,
            self._supply,
        )
        policy, gen, units, tolerance = (
            plan.problem.policy,
            grid.generators,
            grid.generator_ids,
            self._tolerance_mw,
        )
        stopped, moved = before.running & ~now.running, np.abs(after.p_mw - start.p_mw)
        yield from forbidden_switching(plan.problem, after.closed, stopped)
        if (count := int((after.closed != start.closed).sum())) > policy.max_actions:
            yield f"the plan has {count} switchings, and the policy allows {policy.max_actions}"
        if plan.status != "no_safe_plan" and (plan.status == "no_action") != (not plan.steps):
            yield f"the status is {plan.status}, with {len(plan.steps)} steps"
        yield from faults(
            units,
            stopped & (np.abs(after.p_mw) > tolerance),
            "is cut off while it makes {:.1f} MW",
            after.p_mw,
        )
        served = np.hypot(after.load_mw, after.load_mvar)
        yield from faults(
            grid.bus_ids, before.live & ~now.live & (served > tolerance), "is cut off while it serves load"
        )
        pairs = {
            *zip(
                before.part[gen.bus[now.running]].tolist(),
                now.part[gen.bus[now.running]].tolist(),
                strict=True,
            )
        }
        if not len(pairs) == len(dict(pairs)) == len({part for _, part in pairs}):
            yield "the steps split a live island, or join two"
        retuned = after.v_set_pu != start.v_set_pu
        yield from faults(
            units, ~before.running & ((moved > 0) | now.running), "was stopped, and may not be started"
        )
        yield from faults(units, moved > gen.ramp_mw + tolerance, "moves further than its ramp limit")
        yield from faults(
            units,
            named(grid, units, start.doubtful) & before.running & ((moved > 0) | retuned),
            "is moved while in doubt",
        )

        offered = grid.shunts.switched | named(grid, grid.shunt_ids, policy.may_switch_shunts)
        offered &= ~named(grid, grid.shunt_ids, policy.never_switch | start.doubtful)
        switched = after.shunt_mvar != start.shunt_mvar
        whole = [
            np.isclose(settings, mvar).any()
            for settings, mvar in zip(grid.shunts.settings_mvar, after.shunt_mvar, strict=True)
        ]
        yield from faults(grid.shunt_ids, switched & ~offered, "may not be switched")
        yield from faults(
            grid.shunt_ids,
            switched & ~np.array(whole, dtype=bool),
            "has no blocks that give {:g} Mvar",
            after.shunt_mvar,
        )
        fitted = named(grid, grid.branch_ids, policy.neutral_blockers) & ~named(
            grid, grid.branch_ids, start.doubtful
        )
        yield from faults(
            grid.branch_ids,
            (after.neutral_blocked != start.neutral_blocked) & ~fitted,
            "has no neutral blocker that may be switched",
        )

    def power_flows(self, calm_guess: OperatingPoint | None) -> Iterator[str]:
        """With no field, and then at every bearing of each field."""
        plan, grid, supply = self._plan, self._grid, self._supply
        network, no_gic = (
            PolarPowerFlow(grid, self._after, supply),
            np.zeros(len(grid.transformers) + len(grid.generators)),
        )
        guesses = filter(None, (calm_guess, self._settled, plan.point))
        if not (
            calm := next(
                filter(None, (network.solve(np.zeros(len(grid.buses)), guess) for guess in guesses)), None
            )
        ):
            yield "with no field, the steps leave no power flow"
            return
        yield from (f"with no field, {fault}" for fault in self._broken(network, calm, no_gic))
        stated = {(each.field, each.turn_deg): each.point for each in plan.confirmations}
        live = np.r_[(supply.live | self._before.live)[grid.transformers.high_bus], supply.running]
        for place, field in enumerate(plan.problem.fields * (plan.status != "no_safe_plan")):
            phasors = gic_phasors(grid, self._after.closed, supply.running, field) * live
            if not np.isfinite(phasors).all():
                yield "the field is too strong for its GIC to be computed"
                return
            for turn in CONFIRMED_TURNS_DEG if field.any_direction else (0.0,):
                where, given = f"with field {place + 1} turned {turn:g} degrees", stated.get((place, turn))
                loss, guess = reactive_loss_mvar(grid, turned_gic(phasors, turn)), given or plan.point
                if not (
                    point := (guess and self._has_own_points and network.solve(loss, guess))
                    or network.follow(loss, calm)
                ):
                    yield f"{where}, the voltage collapses: there is no power flow"
                    return
                self._points.append(point)
                yield from (
                    f"{where}, {fault}" for fault in self._broken(network, point, worst_gic(phasors, field))
                )
                if given and self._has_own_points:
                    yield from (f"{where}, {fault}" for fault in self._differences(given, point))

    def _broken(self, network: PolarPowerFlow, point: OperatingPoint, gic_a: Floats) -> Iterator[str]:
        """A unit at the end of its range still takes its share of the losses, up to `REGULATION_SHARE`."""
        grid, gen, was = self._grid, self._grid.generators, self._start.p_mw
        plan = self._plan
        if (plan.steps or self._start.opened_by_advice) and plan.problem.policy.implied_step_ups == "prefer":
            owned = {each.equipment for each in plan.remaining}
            gic_a = (
                gic_a
                * np.r_[np.ones(len(grid.transformers)), [unit not in owned for unit in grid.generator_ids]]
            )
        yield from self._limits.broken(grid, point, gic_a)
        outside = np.abs(
            point.p_mw - np.clip(point.p_mw, np.minimum(gen.p_min_mw, was), np.maximum(gen.p_max_mw, was))
        )
        allowed = (REGULATION_SHARE + TOLERANCE) * network.capacity_mw + self._tolerance_mw
        yield from faults(
            grid.generator_ids,
            point.in_service & (outside > allowed),
            "is {:.3f} MW outside its range",
            outside,
        )

    def _differences(self, stated: OperatingPoint, solved: OperatingPoint) -> Iterator[str]:
        """Angles are compared within each island, as its reference is a matter of choice."""
        grid, start, after, most_mw = self._grid, self._start, self._after, 3 * self._tolerance_mw
        shift = np.exp(1j * np.radians(stated.va_deg - solved.va_deg))
        for island in np.unique(self._supply.part[self._supply.live]):
            own = self._supply.part == island
            shift[own] /= np.median(shift[own].real) + 1j * np.median(shift[own].imag)
        buses = np.abs(stated.vm_pu * shift - solved.vm_pu) > TOLERANCE
        buses |= (
            np.hypot(
                stated.shed_mw - start.load_mw + after.load_mw,
                stated.shed_mvar - start.load_mvar + after.load_mvar,
            )
            > most_mw
        )
        units = np.hypot(stated.p_mw - solved.p_mw, stated.q_mvar - solved.q_mvar) > most_mw
        cause = "is not left by the steps as the plan's point has it"
        yield from faults(grid.branch_ids, stated.closed != solved.closed, cause)
        yield from faults(grid.bus_ids, buses, cause)
        yield from faults(grid.generator_ids, units | (stated.in_service != solved.in_service), cause)

    def misstated(self) -> Iterator[str]:
        plan, point, grid, start, after = self._plan, self._plan.point, self._grid, self._start, self._after
        if point is None:
            return
        prices = Prices.of(grid, plan.problem.policy)
        cost = prices.action * (after.closed != start.closed).sum()
        cost += prices.shed * (np.abs(point.shed_mw).sum() + np.abs(point.shed_mvar).sum())
        if self._has_own_points:
            if plan.settled is None or np.abs(plan.settled.vm_pu - self._settled.vm_pu).max() > TOLERANCE:
                yield "the settled grid is not the starting state's power flow"
            if self._points:
                nearest = min(
                    self._points,
                    key=lambda solved: (
                        np.abs(solved.q_mvar - point.q_mvar).sum() + np.abs(solved.vm_pu - point.vm_pu).sum()
                    ),
                )
                yield from self._differences(point, nearest)
            touched = {
                (step.action, step.equipment) for step in plan.steps if step.action not in ("open", "close")
            }
            cost += prices.control * len(touched) + prices.redispatch * np.abs(after.p_mw - start.p_mw).sum()
        else:
            cost += (
                prices.redispatch
                * np.abs(point.p_mw - (plan.settled.p_mw if plan.settled else start.p_mw)).sum()
            )
        if (own := plan.intervention) and not (
            np.isclose(own.cost, cost, 1e-4, 1e-2) and own.lower_bound <= own.cost
        ):
            yield (
                f"the intervention is given as {own.cost:.2f} and at least {own.lower_bound:.2f}, and the "
                f"steps cost {cost:.2f}"
            )
        yield from misstated_cost(
            plan, (own.cost if own else cost) + generation_cost(grid, point.p_mw, self._before.running)
        )
