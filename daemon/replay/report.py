"""A replay's summary and tables."""

import json
import math
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from adapters.messages.wire import format_time
from daemon.decision.publishing.phrases import movement
from daemon.replay.course import Course, Moment
from daemon.replay.simulation import Issued, Replay
from daemon.tables import write_csv

_OF_AN_ADVISORY = ("phase", "status", "changed", "switching_changed", "headline")


def summarise(replay: Replay) -> dict[str, Any]:
    inputs, ticks, issued = replay.inputs, replay.ticks, replay.advisories
    storm = inputs.storm

    def course(totals: Course, moments: list[Moment | None]) -> dict[str, Any]:
        ids = np.array(inputs.grid.transformer_ids)
        past = [tick.lasts_seconds for tick, at in zip(ticks, moments, strict=True) if at and at.past_curve]
        return {
            "past_curve": ids[totals.seconds_past_curve > 0].tolist(),
            "seconds_past_curve": float(sum(past)),
            "past_hot_spot_limit": ids[totals.seconds_past_limit > 0].tolist(),
            "peak_gic_a": float(totals.peak_gic_a.max()),
            "peak_hot_spot_c": float(totals.peak_c.max()),
            "seconds_collapsed": totals.seconds_collapsed,
            "seconds_outside_voltage_limits": totals.seconds_outside_voltage_limits,
        }

    return {
        "schema": 1,
        "grid": inputs.grid.name,
        "record_seconds": float(storm.seconds[-1]),
        "simulated_seconds": ticks[-1].seconds - ticks[0].seconds,
        "peak_v_per_km": float(np.hypot(storm.north_v_per_km, storm.east_v_per_km).max()),
        "forecast_v_per_km": inputs.forecast_v_per_km,
        "delay_seconds": inputs.delay_seconds,
        "advisories": len(issued),
        "switching_advice_changes": sum(advice.switching_changed for advice in issued),
        "no_safe_plan": sum(advice.status == "no_safe_plan" for advice in issued),
        "withheld": len(replay.withheld),
        "most_switched": max(tick.switched for tick in ticks),
        "restored": replay.restored,
        "advised": {
            **course(replay.advised, [tick.advised for tick in ticks]),
            "shed_mwh": sum(tick.shed_mw * tick.lasts_seconds for tick in ticks) / 3600,
        },
        "do_nothing": {**course(replay.do_nothing, [tick.do_nothing for tick in ticks]), "shed_mwh": 0.0},
        "notes": [*storm.notes, *sorted(set(replay.withheld))],
    }


def write_tables(replay: Replay, folder: Path) -> None:
    def when(seconds: float) -> list[object]:
        dated = replay.inputs.storm.start is not None
        return [round(seconds, 3), format_time(replay.start + timedelta(seconds=seconds)) if dated else None]

    def figures(moment: Moment | None) -> list[object]:
        return (
            [round(moment.gic_a, 2), round(moment.hot_spot_c, 2), moment.past_curve] if moment else [None] * 3
        )

    (folder / "summary.json").write_text(json.dumps(summarise(replay), indent=2) + "\n", encoding="utf-8")
    both = [
        f"{course}_{name}"
        for course in ("advised", "do_nothing")
        for name in ("gic_a", "hot_spot_c", "past_curve")
    ]
    field = ["north_v_per_km", "east_v_per_km", "planning_v_per_km"]
    write_csv(
        folder / "timeline.csv",
        ["seconds", "time", *field, "phase", "switched", "shed_mw", *both],
        (
            [
                *when(tick.seconds),
                *(round(value, 6) for value in tick.field_v_per_km or (math.nan, math.nan)),
                tick.planning_v_per_km and round(tick.planning_v_per_km, 6),
                tick.phase,
                tick.switched,
                round(tick.shed_mw, 2),
                *figures(tick.advised),
                *figures(tick.do_nothing),
            ]
            for tick in replay.ticks
        ),
    )
    write_csv(
        folder / "advisories.csv",
        ["seconds", "time", *_OF_AN_ADVISORY, "steps", "solve_seconds"],
        (
            [
                *when(issued.seconds),
                *(getattr(issued, key) for key in _OF_AN_ADVISORY),
                _steps(issued),
                round(issued.solve_seconds, 3),
            ]
            for issued in replay.advisories
        ),
    )
    grid = replay.inputs.grid
    totals = {
        f"{name}_{key}": values.round(2).tolist()
        for name, course in (("advised", replay.advised), ("do_nothing", replay.do_nothing))
        for key, values in (
            ("peak_gic_a", course.peak_gic_a),
            ("peak_hot_spot_c", course.peak_c),
            ("seconds_past_curve", course.seconds_past_curve),
        )
    }
    write_csv(
        folder / "transformers.csv",
        ["equipment", "name", *totals],
        zip(
            grid.transformer_ids,
            map(grid.branch_label, grid.transformers.branch),
            *totals.values(),
            strict=True,
        ),
    )


def _steps(issued: Issued) -> str:
    return "; ".join(
        f"{step.step}: {step.action} {step.equipment} {movement(step)}".rstrip() for step in issued.steps
    )
