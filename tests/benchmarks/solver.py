"""Time to a verified, certified economic plan. Each case runs cold, in a process of its own."""

import csv
import json
import math
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
GAP = 0.05
BASELINE_CAP_SECONDS = 300
# Fixed beforehand: both strengths, and bearings spread evenly.
BASELINE_CASES = {
    "rts24": [(12, 0), (12, 60), (12, 120), (14, 30), (14, 90), (14, 150)],
    "uiuc150": [(12, 0), (14, 90)],
}


def peak_mib(pid="self"):
    """One process's own: `getrusage` would start from its parent's."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def measure(file, v_per_km, bearing, budget, gap, method):
    """The clock starts once the code is loaded and the grid is read, and covers starting the workers."""
    import optimizer.planning.economic.planning  # noqa: F401
    from adapters.cases.load import load_case
    from optimizer import Field, GridState, Planner, Policy, Problem, verify

    grid = load_case(Path(file)).grid
    field = Field.uniform(v_per_km, bearing)
    problem = Problem(grid, GridState.of_case(grid), (field,), Policy("economic"))
    if method == "baseline":
        from tests.benchmarks import baseline

        result, workers_mib = baseline.solve(problem, GAP, budget), 0
    else:
        began = time.monotonic()
        with Planner() as planner:
            planner.prepare(grid, problem.policy)
            starting = time.monotonic() - began
            plan = planner.plan(problem, budget_seconds=budget, gap=gap)
            seconds = time.monotonic() - began
            workers_mib = sum(peak_mib(child.pid) for child in psutil.Process().children())
        result = {
            "verified": not verify(plan),
            "first_plan_seconds": plan.first_plan_seconds and starting + plan.first_plan_seconds,
            "seconds": seconds,
            "certified": plan.gap is not None and plan.gap <= GAP,
            "cost": plan.cost,
            "gap": plan.gap,
            "shed_mw": plan.shed_mw,
            "switchings": sum(action.action in ("open", "close") for action in plan.actions),
            "overrun_seconds": max(seconds - starting - budget, 0.0),
            "bound": plan.bound_source,
        }
    # The two peaks need not coincide, so their sum errs on the high side.
    return result | {"peak_mib": peak_mib() + workers_mib}


def in_own_process(module, row, *arguments):
    """The row, with what the module's `measure` finds."""
    command = [sys.executable, "-m", module, json.dumps(arguments)]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    row |= json.loads(output.splitlines()[-1])
    print(json.dumps(row), file=sys.stderr, flush=True)
    return row


def solved(work, file, v_per_mile, bearing, budget, *, gap=GAP, method="ours"):
    row = {"work": work, "case": f"{v_per_mile:g} V/mile, {bearing:g} deg"}
    return in_own_process(__name__, row, str(file), 0.621371 * v_per_mile, bearing, budget, gap, method)


def best_known(name):
    with (ROOT / "tests" / "reference" / f"{name}_best_known.csv").open() as file:
        return {(int(r["v_per_mile"]), int(r["bearing"])): float(r["cost"]) for r in csv.DictReader(file)}


def summary(work, rows):
    gaps = [1.0 if row["gap"] is None else row["gap"] for row in rows]
    return {
        "work": f"{work}: summary",
        "cases": len(rows),
        "verified": sum(row["verified"] for row in rows),
        "certified": sum(row["certified"] for row in rows),
        "median_seconds": statistics.median(row["seconds"] for row in rows),
        "latest_first_plan_seconds": max(row["first_plan_seconds"] or math.inf for row in rows),
        "mean_gap": statistics.mean(gaps),
        "worst_gap": max(gaps),
        "most_shed_mw": max(row["shed_mw"] for row in rows),
        "worst_overrun_seconds": max(row["overrun_seconds"] for row in rows),
        "peak_mib": max(row["peak_mib"] for row in rows),
    }


def files(data):
    public = (
        {"uiuc150": "uiuc150.m", "activsg2000": "activsg2000_mod.m", "activsg10k": "activsg10k.m"}
        if data
        else {}
    )
    return {"rts24": ROOT / "daemon" / "examples" / "rts24_gmd.m"} | {
        k: data / "grids" / v for k, v in public.items()
    }


def run(data, quick):
    grids, rows = files(data), []
    for name, budget, gap in (("rts24", 60, GAP), ("rts24", 10, 0.01), ("uiuc150", 60, GAP)):
        if name in grids:
            work = f"{name}, {budget} s, gap {gap:g}"
            done = [
                solved(work, grids[name], *case, budget, gap=gap) | {"best_known": cost}
                for case, cost in list(best_known(name).items())[: 2 if quick else None]
            ]
            rows += [*done, summary(work, done)]
    if "activsg2000" in grids and not quick:
        done = [
            solved("activsg2000, 120 s", grids["activsg2000"], 12, bearing, 120)
            for bearing in (0, 45, 90, 135)
        ]
        rows += [*done, summary("activsg2000, 120 s", done)]
    return rows


def run_against_baseline(data, quick):
    """A capped baseline counts as its cap. Ours counts as the cap too, unless it is certified."""
    rows, cap = [], 5 if quick else BASELINE_CAP_SECONDS
    for name, file in files(data).items():
        for case in BASELINE_CASES.get(name, [])[: 1 if quick else None]:
            ours = solved(f"{name}, ours", file, *case, cap)
            theirs = solved(f"{name}, baseline", file, *case, cap, method="baseline")
            rows.append(
                {"work": "against the baseline", "case": f"{name}, {ours['case']}"}
                | {key: ours[key] for key in ("seconds", "cost", "gap", "peak_mib")}
                | {f"baseline_{key}": theirs[key] for key in ("seconds", "capped", "cost", "gap", "peak_mib")}
                | {"ratio": theirs["seconds"] / (ours["seconds"] if ours["certified"] else cap)}
            )
    mean = statistics.geometric_mean(row["ratio"] for row in rows)
    return [*rows, {"work": "against the baseline: summary", "geometric_mean_ratio": mean}]


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
