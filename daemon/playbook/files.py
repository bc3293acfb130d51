"""Writes a playbook into a folder."""

import json
from pathlib import Path
from typing import Any

from adapters.messages.plan.convert import to_document
from adapters.messages.wire import format_time
from daemon.decision.playbook import Playbook
from daemon.playbook.sheet import sheet
from optimizer.model.grid import Grid

_FROM_THE_PLAN = {"status", "failure", "at_risk", "steps", "remaining", "margins", "shed_mw", "order"}


def write_playbook(playbook: Playbook, grid: Grid, folder: Path) -> dict[str, Any]:
    """Returns what playbook.json holds. Each level's whole plan has a file of its own, for `verify`."""
    levels = []
    for entry in playbook.entries:
        document, name = to_document(entry.plan), f"{entry.level.value}.json"
        (folder / name).write_bytes(document.to_bytes())
        levels.append(
            {"level": entry.level.value, "v_per_km": entry.v_per_km, "plan_file": name}
            | document.model_dump(mode="json", include=_FROM_THE_PLAN)
        )
    summary = {
        "schema": 1,
        "grid": grid.name,
        "time": format_time(playbook.time),
        "strongest_v_per_km": playbook.strongest_v_per_km,
        "levels": levels,
    }
    (folder / "playbook.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    (folder / "playbook.html").write_text(sheet(playbook, grid), encoding="utf-8")
    return summary
