"""Steps, lists and times in an operator's words."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby

from daemon.decision.ledger import Entry
from optimizer.model.plan import Margins, Plan
from optimizer.model.steps import Step

VERBS = {
    "open": "Open",
    "close": "Close",
    "redispatch": "Redispatch",
    "shed": "Shed load",
    "set_voltage": "Set voltage",
    "switch_shunt": "Switch shunt",
    "block_neutral": "Block neutral",
    "unblock_neutral": "Unblock neutral",
}
_NAMES_SHOWN = 4
_CLAUSES_SHOWN = 6


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def clock(time: datetime | None) -> str:
    return "an unknown time" if time is None else f"{time:%H:%M} UTC on {time:%Y-%m-%d}"


def movement(step: Step | Entry) -> str:
    """From what to what, or nothing for a step that only operates a breaker."""

    def span(unit: str, digits: int) -> str:
        start, end = (getattr(step, f"{side}_{unit.lower()}", None) for side in ("from", "to"))
        return "" if start is None or end is None else f"{start:.{digits}f} to {end:.{digits}f} {unit}"

    kv = span("kV", 2)
    return (span("pu", 3) or span("Mvar", 1) or span("MW", 1)) + (kv and f" ({kv})")


def in_brief(steps: Sequence[Step]) -> str:
    """The steps in their order, with each run of one kind as a clause."""
    kinds = list(VERBS)
    ordered = sorted(steps, key=lambda step: (step.step, kinds.index(step.action)))
    runs = [list(run) for _, run in groupby(ordered, key=lambda step: step.action)]
    clauses = [_clause(run) for run in runs[:_CLAUSES_SHOWN]]
    if rest := [step for run in runs[_CLAUSES_SHOWN:] for step in run]:
        shed = [step for step in rest if step.action == "shed"]
        clauses.append(f"then {len(rest)} more" + (f", which {_clause(shed)}" if shed else ""))
    return "; ".join(clauses)


def at_risk(plan: Plan) -> str:
    """A sentence to append: what the steps leave at risk, or else what they protect."""
    names = {report.equipment: report.name or report.equipment for report in plan.transformers}
    if left := [names.get(item.equipment, item.equipment) or "voltage collapse" for item in plan.remaining]:
        return f" Still at risk: {listed(list(dict.fromkeys(left)))}."
    return f" At risk: {listed([names[item] for item in plan.at_risk])}." if plan.at_risk else ""


def plan_in_brief(plan: Plan) -> str:
    steps, left = in_brief(plan.steps), at_risk(plan) if plan.remaining else ""
    if plan.status == "no_safe_plan":
        return "No safe plan." + (f" To do the least harm: {steps}." if steps else "") + left
    return (f"{steps[0].upper()}{steps[1:]}." if steps else "No action.") + left


def withstands(v_per_km: float | None) -> str:
    """Rounded down, so that the figure shown is one that holds."""
    field = "any credible field" if v_per_km is None else f"up to {math.floor(10 * v_per_km) / 10} V/km"
    return f"As it stands, the grid takes {field}, in any direction."


def margin_lines(margins: Margins | None) -> list[tuple[str, str, str]]:
    """Each kind of limit, the least margin left, and where that is."""
    if margins is None:
        return []
    lines = []
    if voltage := margins.voltage:
        lines.append(("Voltage", f"{voltage.margin:.3f} pu", voltage.equipment))
    for name, margin in (("MVA", margins.mva), ("Heating", margins.heating)):
        if margin:
            lines.append((name, f"{margin.margin:.1%} of the rating", margin.equipment))
    if collapse := margins.collapse:
        without, with_steps = (
            f"past {collapse.searched_to_v_per_km:.1f} V/km" if field is None else f"at {field:.1f} V/km"
            for field in (collapse.without_steps_v_per_km, collapse.with_steps_v_per_km)
        )
        lines.append(("Voltage collapse", f"{with_steps}; with no steps, {without}", ""))
    return lines


def _clause(run: Sequence[Step]) -> str:
    names = list(dict.fromkeys(step.name or step.equipment for step in run))
    match run[0].action:
        case "redispatch":
            return f"redispatch {counted(len({step.equipment for step in run}), 'unit')}"
        case "set_voltage":
            return f"move {counted(len({step.equipment for step in run}), 'voltage set-point')}"
        case "shed":
            return f"shed {sum((step.from_mw or 0) - (step.to_mw or 0) for step in run):.1f} MW"
        case "switch_shunt":
            return f"switch {listed(names)}"
        case "block_neutral" | "unblock_neutral" as verb:
            return f"{verb.removesuffix('_neutral')} the neutral of {listed(names)}"
        case verb:
            return f"{verb} {listed(names)}"
