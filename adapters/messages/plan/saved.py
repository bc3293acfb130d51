"""A plan that someone kept: reading it, and checking it again."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.limits import JSON_FILE_BYTES
from adapters.messages.plan.convert import misfits, require_same_grid, to_plan
from adapters.messages.plan.document import PlanDocument
from adapters.messages.plan.problem import PricesUsed
from adapters.messages.wire import excerpt, validated
from adapters.text import parse_json, read_text
from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan
from optimizer.model.steps import follow
from optimizer.physics.gic import Circuit, Exposure, worst
from optimizer.physics.topology import running_units
from optimizer.verification.verify import verify

_GIC_TOLERANCE_A = 0.01


def read_plan(path: Path) -> PlanDocument:
    """The plan in a file, which may hold the plan alone or a whole advisory."""
    source = str(path)
    value = parse_json(read_text(path, limit_bytes=JSON_FILE_BYTES), source)
    if isinstance(value, dict) and "schema" not in value and "data" in value:
        value, source = value["data"], f"{source}: data"
    if not (isinstance(value, dict) and "schema" in value):
        raise InputError(f"{source}: not a plan or an advisory; `stormswitch plan --json` writes one")
    if value["schema"] != 1:
        raise InputError(
            f"{source}: its schema is {excerpt(value['schema'])}, and this release reads only the number 1"
        )
    return validated(PlanDocument, value, source)


def recheck(document: PlanDocument, grid: Grid) -> list[str]:
    """Why this is not a safe, truthful plan for the grid. Empty if it is one."""
    if document.grid.ignores_switches_of(grid):
        return ["it was made without the case's node-breaker data, which splits or ties buses; plan again"]
    require_same_grid(document, grid)
    if document.status == "no_safe_plan":
        at_risk = ", ".join(document.at_risk) or "none"
        return [f"its status is no_safe_plan, so it holds nothing to verify; transformers at risk: {at_risk}"]
    if document.operating_point is None:
        return [f"its status is {document.status}, but it has no operating point"]
    if faults := list(misfits(document, grid)):
        return faults
    try:
        # Overflow ends in NaN, and NaN is past no limit.
        with np.errstate(over="raise"):
            plan = _at_its_own_prices(to_plan(document, grid), document.prices)
            return [*verify(plan), *_misstated(document, plan)] or [*_misreported(plan)]
    except ArithmeticError:
        return ["it holds a number too large to compute with"]


def _at_its_own_prices(plan: Plan, prices: PricesUsed) -> Plan:
    policy = replace(
        plan.problem.policy,
        shed_price=prices.shed,
        action_price=prices.action,
        redispatch_price=prices.redispatch,
        control_price=prices.control,
    )
    return replace(plan, problem=replace(plan.problem, policy=policy))


def _misstated(document: PlanDocument, plan: Plan) -> Iterator[str]:
    """Figures that the document derives from others, which the verifier therefore never sees."""
    figures = [("gap", document.gap, plan.gap), ("shed_mw", document.shed_mw, plan.shed_mw)]
    for place, (entry, field) in enumerate(zip(document.fields, plan.problem.fields, strict=True)):
        figures.append((f"fields[{place}].peak_v_per_km", entry.peak_v_per_km, field.peak_v_per_km))
    for name, stated, true in figures:
        if stated is None or true is None:
            agree = stated == true
        else:
            agree = math.isclose(stated, true, rel_tol=1e-6, abs_tol=1e-6)
        if not agree:
            yield f"{name} is given as {excerpt(stated)}, but the plan's own figures make it {excerpt(true)}"
    if [(a.step, a.action, a.equipment, a.from_mw, a.to_mw) for a in document.actions] != [
        (a.step, a.action, a.equipment, a.from_mw, a.to_mw) for a in plan.actions
    ]:
        yield "actions does not list those of the steps that open, close, redispatch or shed"
    if document.at_risk != plan.at_risk:
        yield "at_risk does not list the transformers that the plan's own report puts at risk"


def _misreported(plan: Plan) -> Iterator[str]:
    """The GIC shown for each energised transformer, before and after, must be what the fields drive."""
    grid, state, point = plan.problem.grid, plan.problem.state, plan.point
    assert point is not None
    reports = {report.equipment: report for report in plan.transformers}
    listed = (report.equipment for report in plan.transformers if report.equipment not in grid.generator_ids)
    if sorted(listed) != sorted(grid.transformer_ids):
        yield "transformers does not list each of the grid's transformers once"
        return
    volts = Exposure(grid, plan.problem.fields).volts
    for when, settings, running in (
        ("before", state, running_units(grid, state, state.closed)),
        ("after", replace(follow(grid, state, plan.steps), closed=point.closed), point.in_service),
    ):
        amps = worst(Circuit(grid, settings.closed, running, settings).signed_gic(volts))
        for equipment, true in zip(grid.transformer_ids, amps, strict=True):
            stress = getattr(reports[equipment], when)
            if stress is None:
                yield f"{equipment}: its report has no {when}"
            elif stress.energised and not abs(stress.gic_a - true) <= _GIC_TOLERANCE_A:
                yield f"{equipment}: {when}.gic_a is given as {stress.gic_a:.2f}, but it is {true:.2f}"
