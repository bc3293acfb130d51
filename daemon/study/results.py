"""A study's results as rows, files and a summary."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from adapters.messages.plan.convert import to_document
from daemon.study.cases import Comparison, Overheating, Study, StudyField
from daemon.tables import write_csv
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan

_STORM_COLUMNS = ("field", "v_per_km", "bearing_deg")
_RESULT_COLUMNS = (
    "case",
    "status",
    "cost",
    "lower_bound",
    "gap",
    "shed_mw",
    "saved_by_c2",
    "opened",
    "overheated",
)
_OVERHEATING_COLUMNS = ("topology", "transformer", "name", "gic_a", "loading", "allowed_loading")


def write_results(study: Study, folder: Path) -> list[Path]:
    """Writes the two tables, and each plan of C1 and C2 for `stormswitch verify`."""
    grid = study.calm.switched.problem.grid
    results, overheated, plans = folder / "results.csv", folder / "overheated.csv", folder / "plans"
    write_csv(
        results,
        (*_STORM_COLUMNS, *_RESULT_COLUMNS),
        ((*_storm_cells(o.storm), *row) for o in study.outcomes for row in _result_rows(study, o)),
    )
    write_csv(
        overheated,
        (*_STORM_COLUMNS, *_OVERHEATING_COLUMNS),
        ((*_storm_cells(o.storm), *row) for o in study.outcomes for row in _overheating_rows(grid, o)),
    )
    plans.mkdir(exist_ok=True)
    named = {f"C2_{o.storm.label}_{o.storm.bearing_deg:03g}": o.c2 for o in study.outcomes}
    for name, plan in {"C1": study.calm.switched, **named}.items():
        (plans / (re.sub(r"[^\w.]+", "-", name) + ".json")).write_bytes(to_document(plan).to_bytes())
    return [results, overheated, plans]


def summarise(study: Study) -> list[dict[str, Any]]:
    """One row for each strength and case. Figures are over the bearings at which the case is safe."""
    rows = []
    for label, outcomes in study.by_strength().items():
        c1 = [study.calm.switched for o in outcomes if not o.switched_overheating]
        rows.append(_summary(label, "C1", len(outcomes), c1, []))
        rows.append(_summary(label, "C2", len(outcomes), [o.c2 for o in outcomes], []))
        for case in ("C3", "C4"):
            savings = [o.saving(o.fixed[case]) for o in outcomes]
            rows.append(_summary(label, case, len(outcomes), [o.fixed[case] for o in outcomes], savings))
    return rows


def _summary(
    label: str, case: str, bearings: int, plans: Sequence[Plan], savings: Sequence[float | None]
) -> dict[str, Any]:
    safe = [plan for plan in plans if plan.cost is not None]
    costs = [plan.cost for plan in plans if plan.cost is not None]
    gaps = [plan.gap for plan in safe if plan.gap is not None and case in ("C1", "C2")]
    return {
        "field": label,
        "case": case,
        "bearings": bearings,
        "safe_bearings": len(safe),
        "mean_cost": fmean(costs) if costs else None,
        "highest_cost": max(costs, default=None),
        "most_shed_mw": max((plan.shed_mw for plan in safe), default=None),
        "widest_gap": max(gaps, default=None),
        "most_saved_by_c2": max((saving for saving in savings if saving is not None), default=None),
    }


def _storm_cells(storm: StudyField) -> tuple[object, ...]:
    return storm.label, storm.v_per_km, storm.bearing_deg


def _result_rows(study: Study, outcome: Comparison) -> Iterator[tuple[object, ...]]:
    c1 = study.calm.switched
    grid, start = c1.problem.grid, c1.problem.state.closed

    def opened(plan: Plan) -> str:
        rows = () if plan.point is None else np.flatnonzero(start & ~plan.point.closed)
        return " ".join(grid.branch_ids[row] for row in rows)

    def ids(found: Sequence[Overheating]) -> str:
        return " ".join(grid.transformer_ids[entry.transformer] for entry in found)

    hot = outcome.switched_overheating
    status = "overheats" if hot else "within_curves"
    yield "C1", status, c1.cost, c1.lower_bound, c1.gap, c1.shed_mw, None, opened(c1), ids(hot)
    c2 = outcome.c2
    shed = None if c2.point is None else c2.shed_mw
    status = "no_safe_plan" if c2.point is None else "safe"
    yield "C2", status, c2.cost, c2.lower_bound, c2.gap, shed, None, opened(c2), ""
    for case, topology, found in (("C3", opened(c1), hot), ("C4", "", outcome.unswitched_overheating or ())):
        plan = outcome.fixed[case]
        if plan.point is not None:
            yield case, "safe", plan.cost, None, None, plan.shed_mw, outcome.saving(plan), topology, ""
        else:
            beyond = [entry for entry in found if entry.allowed_loading == 0]
            status = "past_curve_end" if beyond else "no_safe_plan"
            yield case, status, None, None, None, None, None, topology, ids(beyond)


def _overheating_rows(grid: Grid, outcome: Comparison) -> Iterator[tuple[object, ...]]:
    for topology, found in (("C1", outcome.switched_overheating), ("C4", outcome.unswitched_overheating)):
        for entry in found or ():
            branch = grid.transformers.branch[entry.transformer]
            name = grid.branches.name[branch]
            yield topology, grid.branch_ids[branch], name, entry.gic_a, entry.loading, entry.allowed_loading
