"""Writes an advisory: the plan, its phase, and all that a restart must know."""

import hashlib
from collections.abc import Iterable
from datetime import datetime, timedelta

from adapters.messages.advice import AdvisoryData, Phase
from adapters.messages.advisory import Advisory, make_advisory
from adapters.messages.plan.convert import to_document
from daemon.decision.job import Job, Result
from daemon.decision.ledger import measured_mw
from daemon.decision.publishing import wording
from daemon.decision.settings import AdviceSettings
from daemon.decision.situation import Situation
from daemon.decision.store import InputStore
from optimizer.model.field import Uniform
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem
from optimizer.model.steps import Step


def phase_of(result: Result, situation: Situation) -> Phase:
    if result.restoring or result.releasing:
        return "restore"
    if result.plan.actions or result.plan.status == "no_safe_plan":
        return "act" if result.urgent else "prepare"
    if situation.to_restore:
        return "hold"
    if situation.forecasts:
        return "prepare"
    return "quiet" if situation.field_quality == "live" else "unknown"


def compose(
    job: Job,
    result: Result,
    situation: Situation,
    store: InputStore,
    previous: Advisory | None,
    previous_plan: Plan | None,
    *,
    settings: AdviceSettings,
    source: str,
    overtaken: bool,
    now: datetime,
) -> Advisory:
    plan, ledger = result.plan, store.ledger
    phase = phase_of(result, situation)
    life_seconds = 0 if phase == "unknown" else 2 * settings.replan_seconds + job.budget_seconds
    valid_until = now + timedelta(seconds=life_seconds)
    decide_by = situation.decide_by(settings) if phase == "prepare" else None
    release = ledger.release(valid_until) if result.releasing else ()
    # Under the economic policy units move for price, so there is no normal dispatch to return to.
    to_undo = [
        action
        for action in plan.actions
        if not result.restoring and (action.action == "open" or job.problem.policy.name == "operator")
    ]
    holds = [store.hold_until] if store.hold_until else []
    if phase == "act" and situation.observed and job.problem.policy.name == "operator":
        holds.append(situation.basis[0].time + timedelta(seconds=settings.quiet_seconds))
    hold_until = max((time for time in holds if time > now), default=None)
    supersedes = previous.id if previous else None
    data = AdvisoryData(
        **dict(to_document(plan)),
        phase=phase,
        headline=wording.headline(phase, plan, situation, decide_by, release),
        warnings=wording.warnings(
            situation, overtaken=overtaken, storm_unresolved=store.forecasts.storm_unresolved(now)
        ),
        changed=previous is None
        or previous_plan is None
        or (phase, bool(release)) != (previous.data.phase, bool(previous.data.release))
        or _differs(plan, previous_plan, settings),
        sequence=previous.data.sequence + 1 if previous else 1,
        supersedes=supersedes,
        valid_until=valid_until,
        decide_by=decide_by,
        hold_until=hold_until,
        state_quality=situation.state_quality,
        field_quality=situation.field_quality,
        doubtful=tuple(sorted(situation.state.doubtful)),
        inputs=situation.inputs,
        basis=situation.basis,
        awaited=ledger.awaiting(to_undo, situation.state, valid_until),
        to_restore=ledger.to_restore,
        release=release,
        hot_spots=store.hot_spots.worst(now, store.worst_gic_a(situation.fields, situation.state)[0]),
        neutral_gic=situation.neutral_gic,
    )
    # The advisory replaced is an input too: without it, a renewal would be discarded as a repeat.
    inputs = situation.inputs
    identity = [
        supersedes,
        phase,
        inputs.state.time,
        inputs.field.time,
        situation.basis,
        _digest(job.problem),
    ]
    return make_advisory(data, source=source, time=now, identity=identity)


def _differs(plan: Plan, previous: Plan, settings: AdviceSettings) -> bool:
    """Whether the plan asks for something else than what was left of the previous one."""
    if plan.point is None or previous.point is None:
        return (plan.point is None) != (previous.point is None)
    grid, state = plan.problem.grid, plan.problem.state

    def switchings(actions: Iterable[Step]) -> set[tuple[str, str]]:
        return {
            (action.action, action.equipment)
            for action in actions
            if action.action in ("open", "close")
            and state.closed[grid.find(action.equipment)[1]] == (action.action == "open")
        }

    def targets(actions: Iterable[Step]) -> dict[str, float]:
        return {action.equipment: action.to_mw for action in actions if action.to_mw is not None}

    def present_mw(equipment: str) -> float:
        return measured_mw(grid, state, equipment)

    new, old = targets(plan.actions), targets(previous.actions)
    return switchings(plan.actions) != switchings(previous.actions) or any(
        abs(new.get(item, present_mw(item)) - old.get(item, present_mw(item))) > settings.power_change_mw
        for item in new.keys() | old.keys()
    )


def _digest(problem: Problem) -> str:
    state = problem.state
    digest = hashlib.sha256(repr([problem.policy.name, sorted(state.doubtful)]).encode())
    for values in (state.closed, state.load_mw, state.load_mvar, state.in_service, state.p_mw):
        digest.update(values.tobytes())
    for field in problem.fields:
        pattern = field.pattern
        if isinstance(pattern, Uniform):
            digest.update(repr([float(pattern.north_v_per_km), float(pattern.east_v_per_km)]).encode())
        else:
            digest.update(pattern.north_v_per_km.tobytes() + pattern.east_v_per_km.tobytes())
        digest.update(repr([field.any_direction, float(field.scale)]).encode())
    return digest.hexdigest()
