"""NERC's benchmark storm on the 24-bus grid, with and without a forecast."""

import time
from dataclasses import replace
from pathlib import Path

from adapters.cases.load import load_case
from adapters.storms.record import read_storm
from daemon.replay.report import summarise
from daemon.replay.simulation import ReplayInputs, simulate
from optimizer.planning.planner import Planner

ROOT = Path(__file__).parents[2]
STEP_SECONDS = 10
QUICK_ROWS = slice(2100, 2300)  # half an hour around the first severe peak


def run(data: Path | None, quick: bool) -> list[dict]:
    if data is None:
        return []
    grid = load_case(ROOT / "daemon" / "examples" / "rts24_gmd.m").grid
    storm = read_storm(data / "storms" / "nerc_tpl007_benchmark_efield.csv", step_seconds=STEP_SECONDS)
    if quick:
        storm = replace(
            storm,
            seconds=storm.seconds[QUICK_ROWS] - storm.seconds[QUICK_ROWS.start],
            north_v_per_km=storm.north_v_per_km[QUICK_ROWS],
            east_v_per_km=storm.east_v_per_km[QUICK_ROWS],
        )
    rows = []
    for forecast in (None, 8.0):
        started = time.perf_counter()
        with Planner() as planner:
            outcome = simulate(ReplayInputs(grid, storm, forecast), planner)
        seconds, summary = time.perf_counter() - started, summarise(outcome)
        rows.append(
            {
                "case": "no forecast" if forecast is None else f"forecast of {forecast:g} V/km",
                "record_hours": round(summary["record_seconds"] / 3600, 1),
                "seconds": round(seconds, 1),
                "solve_seconds": round(sum(said.solve_seconds for said in outcome.advisories), 1),
                "advisories": summary["advisories"],
                "switching_advice_changes": summary["switching_advice_changes"],
                "no_safe_plan": summary["no_safe_plan"],
                "past_curve": len(summary["advised"]["past_curve"]),
                "past_curve_doing_nothing": len(summary["do_nothing"]["past_curve"]),
                "seconds_past_curve": summary["advised"]["seconds_past_curve"],
                "shed_mwh": round(summary["advised"]["shed_mwh"], 1),
                "restored": summary["restored"],
            }
        )
    return rows
