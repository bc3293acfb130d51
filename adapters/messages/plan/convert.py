"""Plan to document and back, losing nothing."""

from collections.abc import Iterator

from adapters.messages.plan.document import PlanDocument
from adapters.messages.plan.points import ConfirmationEntry, PointArrays, PointRows
from adapters.messages.plan.problem import FieldEntry, GridIdentity, StartingState
from adapters.messages.plan.reports import ContingencyReport, MarginsEntry, TransformerEntry
from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.model.plan import (
    Choice,
    Collapse,
    Confirmation,
    Contingencies,
    Finding,
    Intervention,
    Margin,
    Margins,
    Plan,
    Stress,
    TransformerReport,
    Trial,
    Violation,
)
from optimizer.model.prices import Prices
from optimizer.model.problem import Problem
from optimizer.model.steps import Step

# These have the same name and the same value on both sides.
_PLAIN = (
    *("status", "cost", "lower_bound", "bound_source", "bound_problem", "failure", "order"),
    *("already_broken", "uncovered_lines", "notes", "solve_seconds", "first_plan_seconds", "stage_seconds"),
)
# The document reads these from the plan's own attributes.
_BY_ATTRIBUTE = (
    *("gap", "shed_mw", "at_risk", "actions", "steps", "remaining", "margins", "intervention"),
    *("choices", "contingencies", "transformers"),
)


def to_document(plan: Plan, *, explain: bool = False) -> PlanDocument:
    problem, point = plan.problem, plan.point
    return PlanDocument.model_validate(
        {
            **{key: getattr(plan, key) for key in (*_PLAIN, *_BY_ATTRIBUTE)},
            "schema": 1,
            "policy": problem.policy.name,
            "operating_point": None if point is None else PointRows.of(point, problem.grid),
            "grid": GridIdentity.of(problem.grid),
            "fields": [FieldEntry.of(field) for field in problem.fields],
            "input_warnings": plan.warnings,
            "trials": plan.trials if explain else (),
            "starting_state": StartingState.of(problem.state, problem.grid),
            "policy_settings": problem.policy,
            "prices": Prices.of(problem.grid, problem.policy),
            "heating": problem.heating,
            "settled": None if plan.settled is None else PointArrays.of(plan.settled, None),
            "confirmations": [
                ConfirmationEntry(field=c.field, turn_deg=c.turn_deg, point=PointArrays.of(c.point, point))
                for c in plan.confirmations
            ],
        }
    )


def to_plan(document: PlanDocument, grid: Grid) -> Plan:
    require_same_grid(document, grid)
    if fault := next(misfits(document, grid), None):
        raise InputError(fault)
    problem = Problem(
        grid,
        document.starting_state.to_state(grid),
        tuple(entry.to_field() for entry in document.fields),
        document.policy_settings.to_policy(document.policy),
        document.heating.to_heating(),
    )
    point = None if document.operating_point is None else document.operating_point.to_point()
    cost = document.intervention
    return Plan(
        **{key: getattr(document, key) for key in _PLAIN},
        problem=problem,
        point=point,
        steps=tuple(Step(**dict(entry)) for entry in document.steps),
        remaining=tuple(Violation(**dict(entry)) for entry in document.remaining),
        margins=None if document.margins is None else _margins(document.margins),
        intervention=None if cost is None else Intervention(cost.cost, cost.lower_bound),
        warnings=document.input_warnings,
        trials=tuple(Trial(**dict(entry)) for entry in document.trials),
        settled=None if document.settled is None else document.settled.to_point(point),
        confirmations=tuple(
            Confirmation(c.field, c.turn_deg, c.point.to_point(point)) for c in document.confirmations
        ),
        transformers=tuple(_transformer(entry) for entry in document.transformers),
        choices=tuple(Choice(**dict(entry)) for entry in document.choices),
        contingencies=None if document.contingencies is None else _contingencies(document.contingencies),
    )


def require_same_grid(document: PlanDocument, grid: Grid) -> None:
    if document.grid.fingerprint != GridIdentity.of(grid).fingerprint:
        state = document.starting_state
        raise InputError(
            f"the plan is for another grid: it was made for {document.grid.name!r} ({len(state.load_mw)} "
            f"buses, {len(state.closed)} branches), and {grid.name!r} ({len(grid.buses)} buses, "
            f"{len(grid.branches)} branches) does not have the same equipment in the same order"
        )


def misfits(document: PlanDocument, grid: Grid) -> Iterator[str]:
    """Where the document's rows and arrays do not line up with the grid's."""
    if (rows := document.operating_point) is not None:
        for name, table, ids in (
            ("buses", rows.buses, grid.bus_ids),
            ("generators", rows.generators, grid.generator_ids),
            ("branches", rows.branches, grid.branch_ids),
        ):
            given = tuple(row.id for row in table)
            if len(given) != len(ids):
                yield f"operating_point.{name} has {len(given)} rows, and the grid has {len(ids)}"
            elif given != ids:
                place = next(i for i, expected in enumerate(ids) if given[i] != expected)
                yield f"operating_point.{name}[{place}] is {given[place][:60]!r}, not {ids[place]}"
    parts: dict[str, StartingState | PointArrays] = {"starting_state": document.starting_state}
    if document.settled is not None:
        parts["settled"] = document.settled
    for place, confirmation in enumerate(document.confirmations):
        parts[f"confirmations[{place}].point"] = confirmation.point
        if confirmation.field >= len(document.fields):
            yield f"confirmations[{place}] is for field {confirmation.field}, which the plan does not have"
    sizes = {
        **dict.fromkeys(("vm_pu", "va_deg", "shed_mw", "shed_mvar", "load_mw", "load_mvar"), len(grid.buses)),
        **dict.fromkeys(("in_service", "p_mw", "q_mvar", "v_set_pu", "regulating"), len(grid.generators)),
        **dict.fromkeys(("closed", "tap", "neutral_blocked"), len(grid.branches)),
        "shunt_mvar": len(grid.shunts),
    }
    for name, part in parts.items():
        for key, values in part:
            if values is None and rows is None and name != "starting_state":
                yield f"{name}.{key} is null, and there is no operating point to take it from"
            elif values is not None and key in sizes and len(values) != sizes[key]:
                yield f"{name}.{key} has {len(values)} values, and the grid needs {sizes[key]}"


def _transformer(entry: TransformerEntry) -> TransformerReport:
    after = None if entry.after is None else Stress(**dict(entry.after))
    return TransformerReport(entry.equipment, entry.name, Stress(**dict(entry.before)), after)


def _margins(entry: MarginsEntry) -> Margins:
    voltage, mva, heating = (
        None if m is None else Margin(**dict(m)) for m in (entry.voltage, entry.mva, entry.heating)
    )
    return Margins(
        voltage, mva, heating, None if entry.collapse is None else Collapse(**dict(entry.collapse))
    )


def _contingencies(report: ContingencyReport) -> Contingencies:
    findings = tuple(Finding(**dict(entry)) for entry in report.findings)
    return Contingencies(**{**dict(report), "findings": findings})
