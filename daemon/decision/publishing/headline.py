"""The advice in a sentence."""

from collections.abc import Sequence
from datetime import datetime

from adapters.messages.advice import Change, Phase
from daemon.decision.publishing.phrases import at_risk, clock, counted, in_brief
from daemon.decision.situation import Situation
from optimizer.model.plan import Plan

_FAILURES = {
    "time_ran_out": "Time ran out before a safe plan was found",
    "none_exists": "No safe plan exists",
    "none_found": "No safe plan was found",
}


def headline(
    phase: Phase, plan: Plan, situation: Situation, decide_by: datetime | None, release: Sequence[Change]
) -> str:
    field = f"{max(field.peak_v_per_km for field in situation.fields):.1f} V/km"
    levels = [basis.level for basis in situation.forecasts if basis.level]
    storm = f"a {levels[0] if levels else 'forecast'} storm (planning for {field})"
    steps, risk = in_brief(plan.steps), at_risk(plan)
    if plan.status == "no_safe_plan":
        failure = f"{_FAILURES[plan.failure or 'none_found']} for {storm if phase == 'prepare' else field}."
        return f"{failure} To do the least harm: {steps}.{risk}" if steps else failure + risk
    # A limit that is broken with no storm is no cause to act, but the grid cannot be called safe.
    count, left = len(plan.already_broken), risk if plan.remaining else ""
    broken = (f" It already breaks {counted(count, 'limit')} with no storm." if count else "") + left
    safe = "needs no further step at" if left else "breaks no further limit at" if count else "is safe for"
    match phase:
        case "act":
            return f"Act now, for {field}: {steps}.{risk}"
        case "prepare" if steps:
            deadline = f"Decide by {clock(decide_by)}" if decide_by else "Decide now"
            return f"Prepare for {storm}. {deadline}: {steps}.{risk}"
        case "prepare":
            return f"Prepare for {storm}. The grid {safe} that strength as it stands.{broken}"
        case "hold":
            return f"Hold: the grid {safe} {field}.{broken} Restore nothing yet: {situation.holding_for}."
        case "restore":
            return f"Restore: {'; then '.join(filter(None, [steps, _release(release)]))}.{left}"
        case "unknown":
            return "No all-clear: there is no fresh field data, so the danger is unknown."
    return f"No action: the grid {safe} {field} as it stands.{broken}"


def _release(release: Sequence[Change]) -> str:
    shed = [(change.from_mw or 0) - (change.to_mw or 0) for change in release if change.action == "shed"]
    parts = [f"bring back {sum(shed):.1f} MW of shed load"] if shed else []
    if units := len(release) - len(shed):
        parts.append(f"return {counted(units, 'unit')} to normal dispatch")
    return " and ".join(parts)
