"""Recheck a plan from its own numbers: the physics, the policy, the steps and the cost."""

from collections.abc import Iterator

import numpy as np

from optimizer.errors import InputError
from optimizer.model.arrays import Bools, Floats
from optimizer.model.plan import CONFIRMED_TURNS_DEG, OperatingPoint, Plan
from optimizer.model.prices import Prices, regulation_mw
from optimizer.verification.physics import gic_phasors, usable
from optimizer.verification.point import PointChecks, faults


def verify(plan: Plan) -> list[str]:
    """The plan's faults: none if it is sound. The bound's proof and the order of steps are not replayed."""
    point = plan.point
    if plan.status == "no_safe_plan" or point is None:
        return ["there is no safe plan to verify"]
    points = [point, *(c.point for c in plan.confirmations), *([plan.settled] if plan.settled else [])]
    if not all(_well_formed(plan, each) for each in points):
        return ["an operating point has the wrong number of rows, or a value that is not a finite number"]
    checks = PointChecks(plan.problem, plan.settled)
    gen = plan.problem.grid.generators
    measured = np.clip(plan.problem.state.p_mw, gen.p_min_mw, gen.p_max_mw) * checks.running_at_start
    start_mw = plan.settled.p_mw if plan.settled else measured
    return [
        *_settling(plan, checks, measured),
        *_safety(plan, point, checks),
        *_policy(plan, point, checks, start_mw),
        *_steps(plan, point, checks, start_mw),
        *_cost(plan, point, checks, start_mw),
    ]


def _well_formed(plan: Plan, point: OperatingPoint) -> bool:
    grid = plan.problem.grid
    tables = [
        (len(grid.buses), (point.vm_pu, point.va_deg, point.shed_mw, point.shed_mvar)),
        (len(grid.generators), (point.in_service, point.p_mw, point.q_mvar)),
        (len(grid.branches), (point.closed,)),
    ]
    return all(a.shape == (rows,) and np.isfinite(a).all() for rows, arrays in tables for a in arrays)


def _settling(plan: Plan, checks: PointChecks, measured: Floats) -> Iterator[str]:
    if (settled := plan.settled) is None:
        return
    if plan.problem.policy.name != "operator":
        yield "only the operator policy starts from a settled grid"
    if (
        (settled.closed != plan.problem.state.closed).any()
        or settled.shed_mw.any()
        or settled.shed_mvar.any()
    ):
        yield "the settled grid is not the starting state"
    moved = settled.p_mw - measured
    if (moved > checks.tolerance_mw).any() and (moved < -checks.tolerance_mw).any():
        yield "the settled grid moves generation from one unit to another"
    for fault in checks.supply_and_balance(settled, np.zeros(len(checks.curves))):
        yield f"as the grid stands, {fault}"


def _safety(plan: Plan, point: OperatingPoint, checks: PointChecks) -> Iterator[str]:
    """The point is safe with every transformer at its own worst, and each confirmation at its own angle."""
    grid, fields = plan.problem.grid, plan.problem.fields
    phasors = [gic_phasors(grid, point.closed, point.in_service, field) for field in fields]
    worst = np.max(
        [np.abs(p if f.any_direction else p.real) for p, f in zip(phasors, fields, strict=True)], axis=0
    )
    if not np.isfinite(worst).all():
        yield "the field is too strong for its GIC to be computed"
        return
    yield from checks.supply_and_balance(point, worst)
    yield from checks.limits(point, worst)

    given = {(c.field, c.turn_deg): c.point for c in plan.confirmations}
    for place, field in enumerate(fields):
        for turn in CONFIRMED_TURNS_DEG if field.any_direction else (0.0,) * (len(fields) > 1):
            where = f"with field {place + 1} turned {turn:g} degrees"
            if (other := given.get((place, turn))) is None:
                yield f"the plan is not confirmed {where}"
                continue
            same = ("closed", "in_service", "shed_mw", "shed_mvar")
            if not all(np.array_equal(getattr(other, name), getattr(point, name)) for name in same):
                yield f"{where}, the topology or the shedding is not the plan's"
            gic_a = np.abs((phasors[place] * np.exp(1j * np.radians(turn))).real)
            strays = np.abs(other.p_mw - point.p_mw) > regulation_mw(grid) + checks.tolerance_mw
            for fault in (
                *faults(grid.generator_ids, strays, "is not at the plan's output"),
                *checks.supply_and_balance(other, gic_a),
                *checks.limits(other, gic_a),
            ):
                yield f"{where}, {fault}"


def _policy(plan: Plan, point: OperatingPoint, checks: PointChecks, start_mw: Floats) -> Iterator[str]:
    grid, state, policy = plan.problem.grid, plan.problem.state, plan.problem.policy
    branches, units = grid.branch_ids, grid.generator_ids

    def listed(ids: tuple[str, ...], names: frozenset[str]) -> Bools:
        return np.isin(ids, [grid.canonical_id(name) for name in names])

    switched = point.closed != state.closed
    forbidden = listed(branches, policy.never_switch) | ~grid.branches.switchable | ~usable(grid, switched)
    closable = listed(branches, policy.may_close | state.opened_by_advice) & ~state.closed
    if policy.may_switch is not None:
        forbidden |= ~listed(branches, policy.may_switch | policy.may_close) & ~closable
    yield from faults(branches, switched & forbidden, "may not be switched")
    yield from faults(branches, switched & listed(branches, state.doubtful), "is switched while in doubt")
    yield from faults(branches, switched & point.closed & ~closable, "may not be closed")
    stopped = checks.running_at_start & ~point.in_service
    yield from faults(units, stopped & listed(units, policy.never_switch), "may not be stopped")
    moved = np.abs(point.p_mw - start_mw) - checks.tolerance_mw
    in_doubt = listed(units, state.doubtful) & (stopped | (moved > regulation_mw(grid)))
    yield from faults(units, in_doubt, "is moved while in doubt")
    if policy.name == "operator":
        if switched.sum() > policy.max_actions:
            yield f"the plan has {switched.sum()} switchings, and the policy allows {policy.max_actions}"
        yield from faults(units, moved > grid.generators.ramp_mw, "moves further than its ramp limit")
        skew = np.abs((checks.demand.conj() * (point.shed_mw + 1j * point.shed_mvar)).imag)
        uneven = skew > checks.tolerance_mw * np.abs(checks.demand)
        yield from faults(grid.bus_ids, uneven, "is not shed at constant power factor")


def _steps(plan: Plan, point: OperatingPoint, checks: PointChecks, start_mw: Floats) -> Iterator[str]:
    """Following the steps from the starting state must arrive at the operating point."""
    grid = plan.problem.grid
    if (plan.status == "no_action") != (not plan.actions):
        yield f"the status is {plan.status}, with {len(plan.actions)} actions"
    closed, p_mw, served = plan.problem.state.closed.copy(), start_mw.copy(), checks.demand.real.copy()
    leeway = regulation_mw(grid).copy()
    for action in plan.actions:
        try:
            kind, row = grid.find(action.equipment)
        except InputError as error:
            yield f"step {action.step}: {error}"
            continue
        if (
            action.action in ("open", "close")
            and kind == "branch"
            and closed[row] == (action.action == "open")
        ):
            closed[row] = not closed[row]
        elif action.action == "redispatch" and kind == "gen" and action.to_mw is not None:
            p_mw[row], leeway[row] = action.to_mw, 0.0
        elif action.action == "shed" and kind == "bus" and action.to_mw is not None:
            served[row] = action.to_mw
        else:
            yield f"step {action.step}: {action.action} {action.equipment} cannot be done"
    cause = "is not left by the steps as the operating point has it"
    yield from faults(grid.branch_ids, closed != point.closed, cause)
    yield from faults(grid.generator_ids, ~(np.abs(p_mw - point.p_mw) <= leeway + checks.tolerance_mw), cause)
    kept = np.abs(checks.demand.real - point.shed_mw - served) <= checks.tolerance_mw
    yield from faults(grid.bus_ids, ~kept, cause)


def _cost(plan: Plan, point: OperatingPoint, checks: PointChecks, start_mw: Floats) -> Iterator[str]:
    grid, policy = plan.problem.grid, plan.problem.policy
    gen, pieces, prices = grid.generators, grid.cost_pieces, Prices.of(grid, policy)
    cost = prices.shed * float(np.abs(point.shed_mw).sum() + np.abs(point.shed_mvar).sum())
    cost += prices.action * int((point.closed != plan.problem.state.closed).sum())
    for unit in np.flatnonzero(checks.running_at_start if policy.name == "operator" else point.in_service):
        p, own = point.p_mw[unit], pieces.generator == unit
        cost += gen.cost_quadratic[unit] * p**2 + gen.cost_linear[unit] * p + gen.cost_constant[unit]
        cost += max(pieces.slope[own] * p + pieces.intercept[own], default=0.0)
        cost += prices.redispatch * abs(p - start_mw[unit])
    slack = 1e-6 * max(abs(cost), 1.0)
    if plan.cost is None or not abs(plan.cost - cost) <= slack:
        yield f"the cost is given as {plan.cost}, and the operating point costs {cost:.2f}"
    if plan.lower_bound is not None and not plan.lower_bound <= cost + slack:
        yield f"the lower bound {plan.lower_bound:.2f} is above the cost {cost:.2f}"
