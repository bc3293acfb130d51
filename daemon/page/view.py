"""Everything that the page shows at one moment, as plain values. Its shape is private to the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from adapters.messages.advisory import Advisory
from adapters.messages.wire import Message
from daemon.decision.inputs.scada import same_topology
from daemon.decision.ledger import Entry
from daemon.decision.playbook import Playbook
from daemon.decision.publishing.phrases import VERBS, margin_lines, movement, plan_in_brief, withstands
from daemon.decision.status import Status
from daemon.page.drawing import Drawing
from optimizer.model.plan import Plan
from optimizer.model.steps import Step

_FEWEST_TRANSFORMERS, _MOST_TRANSFORMERS, _MOST_FINDINGS, _MOST_HOT_SPOTS = 7, 40, 6, 5
_MOST_REMAINING = 12
_ADVICE = {
    *("status", "headline", "valid_until", "decide_by", "hold_until", "order"),
    *("choices", "gap", "intervention", "shed_mw", "already_broken", "release", "sequence"),
}


@dataclass(frozen=True, eq=False)
class View:
    status: Status
    recent: Sequence[Advisory]  # newest first
    ready: bool
    active: bool  # False on a standby
    broker_up: bool
    synthetic: bool = False
    fault: str | None = None  # an access right that this instance lacks


def describe(view: View, drawing: Drawing) -> dict[str, Any]:
    status = view.status

    def age(time: datetime | None) -> float | None:
        return None if time is None else max((status.time - time).total_seconds(), 0.0)

    outlook = status.outlook
    outlook_quality = "missing" if not outlook else "stale" if outlook.has_expired(status.time) else "live"
    shown = {"expected", "observed", "window", "kp", "complete"}
    return {
        "time": status.time.isoformat(),
        "phase": status.phase,
        "ready": view.ready,
        "active": view.active,
        "broker_up": view.broker_up,
        "synthetic": view.synthetic,
        "solving": status.solving,
        "failure": status.failure,
        "storm": outlook and outlook.at(status.time).model_dump(mode="json", include=shown),
        "inputs": {
            "state": {"age": age(status.state_time), "quality": status.state_quality},
            "field": {"age": age(status.field_time), "quality": status.field_quality},
            "outlook": {"age": age(outlook.time if outlook else None), "quality": outlook_quality},
        },
        "field_v_per_km": status.field and status.field.peak_v_per_km,
        "planning_v_per_km": status.planning_v_per_km,
        "advice": status.advisory and _advice(status.advisory, status.plan, status.advisory_valid, drawing),
        "playbook": status.playbook and _playbook(status.playbook, status, drawing),
        "notices": [*status.notices, *filter(None, [view.fault])],
        "sources": [
            source.model_dump(mode="json") | {"age": age(source.time)} for source in status.field_sources
        ],
        "hot_spots": _named(status.hot_spots[:_MOST_HOT_SPOTS], drawing),
        "disagreements": _named(
            [meter for meter in status.neutral_gic if meter.disagrees or meter.fault], drawing
        ),
        "to_restore": _changes(
            sorted(status.to_restore, key=lambda change: change.action != "open"), drawing
        ),
        "recent": [
            {
                "time": advisory.time.isoformat(),
                "sequence": advisory.data.sequence,
                "phase": advisory.data.phase,
                "headline": advisory.data.headline,
                "changed": advisory.data.changed,
            }
            for advisory in view.recent
        ],
        "map": drawing.layers(status),
    }


def _advice(advisory: Advisory, plan: Plan | None, valid: bool, drawing: Drawing) -> dict[str, Any]:
    data = advisory.data
    ranked = sorted(
        data.transformers,
        key=lambda entry: (
            not entry.before.at_risk,
            -max(entry.before.gic_a, (entry.after or entry.before).gic_a),
        ),
    )
    count = min(max(len(data.at_risk), _FEWEST_TRANSFORMERS), _MOST_TRANSFORMERS)
    n1 = None
    if data.contingencies:
        findings = [finding for finding in data.contingencies.findings if finding.new]
        n1 = data.contingencies.model_dump(mode="json", exclude={"findings"}) | {
            "total": len(data.contingencies.findings),
            "new": len(findings),
            "findings": [finding.model_dump(mode="json") for finding in findings[:_MOST_FINDINGS]],
        }
    return data.model_dump(mode="json", include=_ADVICE) | {
        "id": advisory.id,
        "time": advisory.time.isoformat(),
        "valid": valid,
        "warnings": _for_people(data.warnings),
        "notes": _for_people(data.notes),
        "planned_v_per_km": max(field.peak_v_per_km for field in data.fields),
        "any_direction": any(field.any_direction for field in data.fields),
        "at_risk": len(data.at_risk),
        "transformers": _named(ranked[:count], drawing),
        "steps": _steps(plan.steps if plan else (), drawing),
        "remaining": [violation.detail for violation in data.remaining[:_MOST_REMAINING]],
        "remaining_count": len(data.remaining),
        "margins": margin_lines(plan.margins if plan else None),
        "n1": n1,
    }


def _for_people(texts: Sequence[str]) -> list[str]:
    """The page shows every step, so what is said to programs that read only `actions` is left out."""
    return [text for text in texts if "`actions`" not in text]


def _playbook(playbook: Playbook, status: Status, drawing: Drawing) -> dict[str, Any]:
    return {
        "withstands": withstands(playbook.strongest_v_per_km),
        "current": same_topology(playbook.state, status.state),
        "levels": [
            {
                "level": entry.level.value,
                "v_per_km": entry.v_per_km,
                "safe": entry.plan.status != "no_safe_plan" and not entry.plan.remaining,
                "brief": plan_in_brief(entry.plan),
                "steps": _steps(entry.plan.steps, drawing),
                "time": entry.time.isoformat(),
                "current": same_topology(entry.plan.problem.state, status.state),
            }
            for entry in playbook.entries
        ],
    }


def _steps(steps: Sequence[Step], drawing: Drawing) -> list[dict[str, Any]]:
    return [
        row | {"step": step.step, "reason": step.reason}
        for step, row in zip(steps, _changes(steps, drawing), strict=True)
    ]


def _changes(changes: Sequence[Step | Entry], drawing: Drawing) -> list[dict[str, Any]]:
    return [
        {
            "verb": VERBS[change.action],
            "equipment": change.equipment,
            "name": change.name or drawing.name(change.equipment),
            "move": movement(change),
            "time": None if isinstance(change, Step) else change.time.isoformat(),
        }
        for change in changes
    ]


def _named(entries: Sequence[Message], drawing: Drawing) -> list[dict[str, Any]]:
    dumped = [entry.model_dump(mode="json") for entry in entries]
    return [entry | {"name": entry["name"] or drawing.name(entry["equipment"])} for entry in dumped]
