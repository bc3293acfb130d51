"""An assessment as plain data, and as CSV."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from daemon.assess.events import BEARINGS_DEG, Assessment, assumed_step_ups, covered, high_side_kv
from daemon.tables import write_csv
from optimizer.model.plan import Plan

_NO_GIC_A = 1e-6  # under this there is no worst bearing to speak of
_LIMITS = {"gic": "transformer heating", "heating": "transformer heating", "mva": "MVA", "mw": "MW"}
_COLUMNS = (
    *("id", "name", "high_side_kv", "covered", "gic_a", "bearing", "needs_thermal_assessment"),
    *("gic_north_a", "gic_east_a", "mvar_loss", "peak_hot_spot_c", "hot_spot_limit_c"),
)


def summarise(assessment: Assessment) -> dict[str, Any]:
    """The transformers come largest GIC first."""
    mvar = assessment.mvar_by_bearing
    return {
        "alpha": assessment.alpha,
        "beta": assessment.beta,
        "peak_v_per_km": assessment.v_per_km,
        "screen_a": assessment.event.screen_a,
        "screened_in": len(assessment.screened_in),
        "mvar_loss": float(mvar.max()),
        "mvar_loss_bearing": float(BEARINGS_DEG[mvar.argmax()]),
        "power_flow": _power_flow(assessment),
        "transformers": _transformers(assessment),
        "assumed_step_ups": [
            {"id": unit, "gic_a": gic_a * assessment.v_per_km}
            for unit, gic_a in sorted(assumed_step_ups(assessment.grid).items(), key=lambda one: -one[1])
            if gic_a * assessment.v_per_km >= assessment.event.screen_a
        ],
    }


def write_tables(assessment: Assessment, summary: dict[str, Any], folder: Path) -> None:
    name, series = assessment.event.name, assessment.series
    write_csv(folder / f"{name}.csv", _COLUMNS, (list(row.values()) for row in summary["transformers"]))
    write_csv(
        folder / f"{name}_mvar.csv",
        ("bearing", "mvar_loss"),
        zip(BEARINGS_DEG.tolist(), assessment.mvar_by_bearing.tolist(), strict=True),
    )
    columns = ["seconds", *(assessment.grid.transformer_ids[row] for row in assessment.screened_in)]
    for quantity in ("gic_a", "hot_spot_c"):
        path = folder / f"{name}_{quantity}.csv"
        if series is None:
            path.unlink(missing_ok=True)  # an earlier run's would pass for this one's
        else:
            write_csv(
                path, columns, np.column_stack([series.seconds, getattr(series, quantity)]).round(3).tolist()
            )


def _transformers(assessment: Assessment) -> list[dict[str, Any]]:
    grid, series = assessment.grid, assessment.series
    gic_a, bearing = assessment.gic_a, assessment.bearing_deg
    kv, is_covered = high_side_kv(grid), covered(grid)
    places = {row: place for place, row in enumerate(assessment.screened_in.tolist())}

    def values(row: int) -> tuple[object, ...]:
        heat: tuple[float | None, ...] = (None, None)
        if series is not None and row in places:
            heat = float(series.hot_spot_c[:, places[row]].max()), float(series.limit_c[places[row]])
        return (
            grid.transformer_ids[row],
            grid.branches.name[grid.transformers.branch[row]],
            float(kv[row]) or None,
            bool(is_covered[row]),
            float(gic_a[row]),
            float(bearing[row]) if gic_a[row] > _NO_GIC_A else 0.0,
            row in places,
            *assessment.unit_gic_a[row].tolist(),
            float(gic_a[row] * grid.mvar_per_amp[row]),
            *heat,
        )

    return [
        dict(zip(_COLUMNS, values(row), strict=True)) for row in np.argsort(-gic_a, kind="stable").tolist()
    ]


def _power_flow(assessment: Assessment) -> dict[str, Any] | None:
    if (plan := assessment.power_flow) is None:
        return None
    collapse = plan.margins.collapse if plan.margins else None
    collapses = any(one.kind == "collapse" for one in plan.remaining)
    return {
        "holds": plan.status == "no_action",
        "collapses": collapses,
        "collapse_v_per_km": collapse.without_steps_v_per_km if collapse else None,
        "verdict": _verdict(plan, collapses),
        "violations": [asdict(violation) for violation in plan.remaining],
        "already_broken": list(plan.already_broken),
    }


def _verdict(plan: Plan, collapses: bool) -> str:
    if plan.settled is None:
        return "The case has no power flow even with no field, so the storm's effect cannot be judged."
    if plan.status == "no_action":
        verdict = "The power flow holds at every bearing, and the storm breaks no limit."
    elif collapses:
        verdict = "The power flow does not hold."
    elif counts := Counter(_LIMITS.get(one.kind, one.kind) for one in plan.remaining):
        broken = ", ".join(f"{count:,} on {limit}" for limit, count in counts.items())
        verdict = f"The power flow has a solution at every bearing, but the storm breaks limits: {broken}."
    else:
        return "The power flow could not be verified."
    if plan.margins and (collapse := plan.margins.collapse):
        if collapse.without_steps_v_per_km is None:
            return f"{verdict} The voltage does not collapse up to {collapse.searched_to_v_per_km:.0f} V/km."
        return f"{verdict} The voltage collapses at {collapse.without_steps_v_per_km:.1f} V/km."
    return verdict
