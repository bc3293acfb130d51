"""Writes an advisory: the plan, its phase, and all that a restart must know."""

from datetime import datetime, timedelta

from adapters.messages.advice import AdvisoryData, Change, ControlChange, Phase
from adapters.messages.advisory import Advisory, make_advisory
from adapters.messages.plan.convert import to_document
from adapters.messages.plan.reports import ContingencyReport
from daemon.decision.in_force import InForce
from daemon.decision.jobs import AdviceResult
from daemon.decision.phases import Facts, next_phase
from daemon.decision.publishing.difference import differs
from daemon.decision.publishing.headline import headline
from daemon.decision.publishing.warnings import input_warnings, plan_warnings
from daemon.decision.settings import AdviceSettings
from daemon.decision.situation import Situation
from daemon.decision.store import InputStore
from optimizer.model.plan import Plan


class AdvisoryWriter:
    def __init__(
        self,
        store: InputStore,
        in_force: InForce,
        settings: AdviceSettings,
        source: str,
        budget_seconds: float,
    ) -> None:
        self._store, self._in_force, self._settings, self._source = store, in_force, settings, source
        self._life = timedelta(seconds=2 * settings.replan_seconds + budget_seconds)
        self.sequence_floor = 0

    def phase(self, result: AdviceResult, situation: Situation) -> Phase:
        previous = self._in_force.advisory
        facts = Facts(
            undoes=result.restoring or result.releasing,
            unsafe=bool(result.plan.steps) or result.plan.status == "no_safe_plan",
            urgent=result.urgent,
            field_live=situation.field_quality == "live",
            forecast=bool(situation.forecasts),
            outstanding=bool(situation.to_restore),
        )
        return next_phase(previous.data.phase if previous else "unknown", "solved", facts)

    def write(
        self, result: AdviceResult, situation: Situation, now: datetime, *, grown: bool, searching: bool
    ) -> Advisory:
        """`grown` if the field has since grown; `searching` if the search for a better list goes on."""
        plan, store, settings = result.plan, self._store, self._settings
        previous, previous_plan = self._in_force.advisory, self._in_force.plan
        operator = plan.problem.policy.name == "operator"
        phase = self.phase(result, situation)
        valid_until = now if phase == "unknown" else now + self._life
        decide_by = situation.decide_by(settings) if phase == "prepare" else None
        release = store.ledger.release(valid_until) if result.releasing else ()
        # Under the economic policy units move for price, so there is no normal dispatch to return to.
        to_undo = [
            step for step in plan.steps if not result.restoring and (operator or step.action == "open")
        ]
        awaited = store.ledger.awaiting(to_undo, situation.state, valid_until)
        if phase == "restore":  # a move back must not be taken for a step that the storm once called for
            awaited = tuple(entry for entry in awaited if entry.action in ("open", "close"))
        holds = [store.hold_until] if store.hold_until else []
        if phase == "act" and situation.observed and operator:
            holds.append(situation.basis[0].time + timedelta(seconds=settings.quiet_seconds))
        data = AdvisoryData(
            **dict(to_document(plan)),
            phase=phase,
            headline=headline(phase, plan, situation, decide_by, release),
            warnings=(
                *input_warnings(situation, store, now),
                *plan_warnings(plan, store.scada, grown=grown, searching=searching),
            ),
            changed=previous is None
            or previous_plan is None
            or (phase, bool(release)) != (previous.data.phase, bool(previous.data.release))
            or differs(plan, previous_plan, settings),
            sequence=(previous.data.sequence if previous else self.sequence_floor) + 1,
            supersedes=previous.id if previous else None,
            valid_until=valid_until,
            decide_by=decide_by,
            hold_until=max((time for time in holds if time > now), default=None),
            state_quality=situation.state_quality,
            field_quality=situation.field_quality,
            doubtful=tuple(sorted(situation.state.doubtful)),
            inputs=situation.inputs,
            basis=situation.basis,
            awaited=tuple(entry for entry in awaited if isinstance(entry, Change)),
            controls_awaited=tuple(entry for entry in awaited if isinstance(entry, ControlChange)),
            to_restore=tuple(entry for entry in store.ledger.to_restore if isinstance(entry, Change)),
            controls_to_restore=tuple(e for e in store.ledger.to_restore if isinstance(e, ControlChange)),
            release=release,
            hot_spots=store.hot_spots.worst(now, store.worst_gic_a(situation.fields, situation.state)[0]),
            neutral_gic=situation.neutral_gic,
            field_sources=situation.field_sources,
        )
        return make_advisory(data, source=self._source, time=now)

    def with_contingencies(self, plan: Plan, now: datetime) -> Advisory:
        """The advisory in force once more, now with its N-1 report."""
        previous = self._in_force.advisory
        assert previous is not None
        update = {
            "contingencies": plan.contingencies and ContingencyReport.model_validate(plan.contingencies),
            "stage_seconds": dict(plan.stage_seconds),
            "changed": False,
            "sequence": previous.data.sequence + 1,
            "supersedes": previous.id,
        }
        return make_advisory(previous.data.model_copy(update=update), source=self._source, time=now)
