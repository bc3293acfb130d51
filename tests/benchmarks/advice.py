"""The operator policy's advice: its length, time and memory, and whether it holds in OpenLoadFlow."""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

from adapters import load_grid
from optimizer import Field, GridState, Planner, Policy, Problem
from tests.benchmarks.solver import files, in_own_process, peak_mib

# Grid, V/km in any direction, budget in seconds, and what differs from the default policy.
CASES = [
    *(("rts24", v_per_km, 15, {}) for v_per_km in (3.6, 4.1, 5, 6, 8, 9)),
    *(("uiuc150", v_per_km, 30, {}) for v_per_km in (4.1, 5, 6, 8)),
    ("activsg2000", 4.1, 60, {}),
    ("activsg2000", 8, 60, {}),
    ("activsg2000", 8, 60, {"implied_step_ups": "require"}),
    ("activsg2000", 8, 120, {"max_actions": 50}),
    ("activsg10k", 3.2, 60, {}),
    ("activsg10k", 4.1, 60, {}),
]


def measure(file, v_per_km, budget, policy):
    """The clock starts once the grid is read and the power flow's machine code is loaded."""
    grid = load_grid(Path(file))
    problem = Problem(grid, GridState.of_case(grid), (Field.uniform(v_per_km),), Policy(**policy))
    with Planner() as planner:
        planner.prepare(grid)
        began = time.monotonic()
        plan = planner.plan(problem, budget_seconds=budget)
        seconds = time.monotonic() - began
    end_a, verbs = problem.heating.default.gic_a[-1], [step.action for step in plan.steps]

    def amps_past(kind):
        """Before and after the steps. An implied step-up goes by its unit's id."""
        own = [each for each in plan.transformers if each.equipment.startswith(kind)]
        sides = ([each.before for each in own], [each.after or each.before for each in own])
        return " to ".join(f"{sum(max(each.gic_a - end_a, 0) for each in side):.0f}" for side in sides)

    return {
        "status": plan.status,
        "seconds": seconds,
        "steps": len(verbs),
        "switchings": verbs.count("open") + verbs.count("close"),
        "shed_mw": sum(step.from_mw - step.to_mw for step in plan.steps if step.action == "shed"),
        "gap": plan.intervention and plan.intervention.gap,
        "amps_past": amps_past("branch"),
        "in_implied_step_ups": amps_past("gen"),
        "collapse_v_per_km": plan.margins.collapse.with_steps_v_per_km,
        "remaining": len(plan.remaining),
        "peak_mib": peak_mib(),
        "followed": followed(plan),
    }


def followed(plan):
    """OpenLoadFlow's verdict. Least-harm steps are tried with no field, and just short of their collapse."""
    from tests.open_load_flow import broken  # only now, as it would count toward the peak memory

    problem, named = plan.problem, {each.equipment for each in plan.remaining}
    if plan.status != "no_safe_plan":
        faults = [fault for fault in broken(problem, plan.steps) if named.isdisjoint(fault.split())]
        return faults[0] if faults else "holds" + f", but for {len(named)} implied step-ups" * bool(named)
    if faults := broken(problem, plan.steps, storm=False):
        return faults[0]
    kept = min(problem.fields[0].peak_v_per_km, 0.97 * (plan.margins.collapse.with_steps_v_per_km or 1e3))
    lost = any(
        "no power flow" in fault
        for fault in broken(replace(problem, fields=(Field.uniform(kept),)), plan.steps)
    )
    return f"breaks nothing with no field; {'no' if lost else 'a'} power flow at {kept:.2f} V/km"


def run(data, quick):
    grids = files(data)
    return [
        in_own_process(
            __name__,
            {
                "grid": name,
                "v_per_km": v_per_km,
                "budget": budget,
                "policy": " ".join(map(str, policy.values())),
            },
            str(grids[name]),
            v_per_km,
            budget,
            policy,
        )
        for name, v_per_km, budget, policy in (CASES[1:7:5] if quick else CASES)
        if name in grids
    ]


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
