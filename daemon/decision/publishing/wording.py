"""An advisory's headline and warnings."""

from collections.abc import Sequence
from datetime import datetime

from adapters.messages.advice import Change, Phase
from daemon.decision.situation import Situation
from optimizer.model.plan import Plan

_NAMES_SHOWN = 4
_FAILURES = {
    "time_ran_out": "Time ran out before a safe plan was found",
    "none_exists": "No safe plan exists",
    "none_found": "No safe plan was found",
}


def headline(
    phase: Phase, plan: Plan, situation: Situation, decide_by: datetime | None, release: Sequence[Change]
) -> str:
    names = {report.equipment: report.name or report.equipment for report in plan.transformers}
    at_risk = f" At risk: {_listed([names[item] for item in plan.at_risk])}." if plan.at_risk else ""
    field = f"{max(field.peak_v_per_km for field in situation.fields):.1f} V/km"
    levels = [basis.level for basis in situation.forecasts if basis.level]
    storm = f"a {levels[0] if levels else 'forecast'} storm (planning for {field})"
    if plan.status == "no_safe_plan":
        threat = storm if phase == "prepare" else field
        return f"{_FAILURES[plan.failure or 'none_found']} for {threat}.{at_risk}"
    match phase:
        case "act":
            return f"Act now, for {field}: {_steps(plan)}.{at_risk}"
        case "prepare" if plan.actions:
            deadline = f"Decide by {_clock(decide_by)}" if decide_by else "Decide now"
            return f"Prepare for {storm}. {deadline}: {_steps(plan)}.{at_risk}"
        case "prepare":
            return f"Prepare for {storm}. The grid is safe for it as it stands."
        case "hold":
            return f"Hold: the grid is safe for {field}. Restore nothing yet: {situation.holding_for}."
        case "restore":
            return f"Restore: {'; then '.join(filter(None, [_steps(plan), _release(release)]))}."
        case "unknown":
            return "No all-clear: there is no fresh field data, so the danger is unknown."
    return f"No action: the grid is safe for {field} as it stands."


def warnings(situation: Situation, *, overtaken: bool, storm_unresolved: bool) -> tuple[str, ...]:
    inputs, found = situation.inputs, []
    if situation.field_quality == "missing":
        found.append(
            "No field observation has arrived. The real field may be stronger than the one planned for."
        )
    elif situation.field_quality == "stale":
        found.append(f"The field data stops at {_clock(inputs.field.time)}. The field may have grown since.")
    if situation.state_quality == "case_file":
        found.append("No SCADA has arrived. This advice is for the grid as its case file describes it.")
    elif situation.state_quality == "stale":
        found.append(f"SCADA stops at {_clock(inputs.state.time)}. Check the grid's state before each step.")
    if doubtful := sorted(situation.state.doubtful):
        found.append(f"Doubtful, so kept at the last good value and not switched: {_listed(doubtful)}.")
    if meters := [meter for meter in situation.neutral_gic if meter.disagrees]:
        readings = [
            f"{meter.name or meter.equipment} ({abs(meter.measured_a):.0f} A against "
            f"{abs(meter.modelled_a or 0):.0f} A)"
            for meter in meters
        ]
        found.append(f"Measured neutral GIC disagrees with the model: {_listed(readings)}.")
    if storm_unresolved:
        found.append("The storm outlook is unknown: its feed failed while a storm was called.")
    if overtaken:
        found.append("The field grew while this plan was being made. A new plan follows.")
    return tuple(found)


def _steps(plan: Plan) -> str:
    def named(kind: str) -> list[str]:
        return [action.name or action.equipment for action in plan.actions if action.action == kind]

    parts = [f"{kind} {_listed(names)}" for kind in ("open", "close") if (names := named(kind))]
    if units := len(set(named("redispatch"))):
        parts.append(f"redispatch {_counted(units, 'unit')}")
    if named("shed"):
        parts.append(f"shed {plan.shed_mw:.1f} MW")
    return "; ".join(parts)


def _release(release: Sequence[Change]) -> str:
    shed = [(change.from_mw or 0) - (change.to_mw or 0) for change in release if change.action == "shed"]
    parts = [f"bring back {sum(shed):.1f} MW of shed load"] if shed else []
    if units := len(release) - len(shed):
        parts.append(f"return {_counted(units, 'unit')} to normal dispatch")
    return " and ".join(parts)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _clock(time: datetime | None) -> str:
    return "an unknown time" if time is None else f"{time:%H:%M} UTC on {time:%Y-%m-%d}"
