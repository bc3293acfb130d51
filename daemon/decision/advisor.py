"""Takes events and the time; says what to solve and what to publish."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adapters.messages.advice import Phase
from adapters.messages.advisory import Advisory
from adapters.messages.field import FieldMessage
from adapters.messages.plan.convert import to_plan
from adapters.messages.state import StateUpdate
from adapters.messages.wire import format_time
from adapters.swpc.outlook import Outlook
from adapters.swpc.settings import OutlookSettings
from daemon.decision.inputs.observed import SLIGHT, Sample
from daemon.decision.job import Job, Reason, Result
from daemon.decision.pacing import Pacing
from daemon.decision.publishing.compose import compose, phase_of
from daemon.decision.publishing.permission import objection
from daemon.decision.settings import AdviceSettings, HotspotSettings
from daemon.decision.situation import Situation, exceeds
from daemon.decision.status import Status
from daemon.decision.store import CALM, InputStore, Topic
from optimizer.errors import InputError
from optimizer.model.arrays import Bools
from optimizer.model.field import Field
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.plan import Plan
from optimizer.model.policy import Policy
from optimizer.model.problem import Problem, StandingAdvice
from optimizer.model.state import GridState

Position = tuple[int, int]
"""A record's partition and offset."""


class Advisor:
    """Call it from one thread. At most one job is out at a time."""

    def __init__(
        self,
        grid: Grid,
        *,
        source: str,
        policy: Policy | None = None,
        heating: Heating | None = None,
        settings: AdviceSettings | None = None,
        hotspot: HotspotSettings | None = None,
        outlook: OutlookSettings | None = None,
        budget_seconds: float = 60.0,
        gap: float = 0.05,
    ) -> None:
        self._grid, self._source = grid, source
        self._settings = settings or AdviceSettings()
        self._budget_seconds, self._gap = budget_seconds, gap
        # Making a problem checks the equipment that the policy and the curves name.
        self._template = Problem(
            grid, GridState.of_case(grid), (Field.uniform(0),), policy or Policy(), heating or Heating()
        )
        self._economic = self._template.policy.name == "economic"
        self._store = InputStore(
            grid,
            self._template.heating,
            self._settings,
            hotspot or HotspotSettings(),
            outlook or OutlookSettings(),
            holds_peaks=not self._economic,
        )
        self._pacing = Pacing(self._settings.settle_seconds)
        self._advisory: Advisory | None = None
        self._plan: Plan | None = None
        self._answered: Situation | None = None  # what the advisory in force is an answer to
        self._standing: Plan | None = None  # the last that had an operating point
        self._out: tuple[Job, Situation] | None = None
        self._jobs = 0
        self._field_arrived: datetime | None = None
        self._overtaken = False
        self._failure: str | None = None

    @property
    def advisory(self) -> Advisory | None:
        """The newest, valid or not."""
        return self._advisory

    # Events

    def on_state(
        self, updates: Sequence[StateUpdate], now: datetime, position: Position | None = None
    ) -> None:
        """Keeps the sound entries, then refuses any that is dated in the future."""
        self._read_to("state", position)
        scada, latest = self._store.scada, self._latest(now)
        switchings = scada.switchings
        early = None
        for update in updates:
            if update.time > latest:
                early = update
            else:
                scada.take(update)
        self._pacing.note(now, pressing=scada.switchings != switchings)
        if early is not None:
            self._refuse_future(early.equipment, early.time, now)

    def on_field(
        self, message: FieldMessage, now: datetime, position: Position | None = None, key: str | None = None
    ) -> None:
        self._read_to("field", position)
        self._refuse_future("the field", message.time, now)
        self._store.take_field(message, key, now)
        self._field_arrived = now
        self._pacing.note(now, pressing=True)

    def on_outlook(self, outlook: Outlook, now: datetime, position: Position | None = None) -> None:
        self._read_to("outlook", position)
        self._refuse_future("the outlook", outlook.time, now)
        self._store.forecasts.take_outlook(outlook, now)
        self._pacing.note(now, pressing=True)

    def on_state_tombstone(self, key: str, now: datetime) -> None:
        self._store.scada.forget(key)
        self._pacing.note(now, pressing=False)

    def on_field_tombstone(self, key: str, now: datetime) -> None:
        """Withdraws the forecasts that were sent under that key. What was observed stays observed."""
        self._store.forecasts.withdraw(key)
        self._pacing.note(now, pressing=False)

    def recall(self, advisory: Advisory) -> None:
        """Take up an advisory from the topic, if it is newer than the one in force."""
        data, current = advisory.data, self._advisory
        if current and (data.sequence, advisory.time) <= (current.data.sequence, current.time):
            return
        plan = self._plan_of(advisory)
        self._adopt(advisory, plan, None if plan is None else Situation.behind(data, plan.problem))
        for basis in data.basis:
            if basis.kind == "outlook":
                self._store.forecasts.recall(basis)
        if plan is not None:
            problem, template = plan.problem, self._template
            remembered = problem.state.doubtful | self._store.ledger.opened
            self._store.scada.fall_back(problem.state, remembered, advisory.time)
            if (problem.policy, problem.heating) != (template.policy, template.heating):
                self._answered = None

    def retract(self, published: Advisory | None) -> None:
        """The last advisory made never reached the topic. `published` is the newest that did."""
        self._advisory, self._answered = published, None
        self._plan = None if published is None else self._plan_of(published)
        self._store.ledger.await_only(published.data.awaited if published else ())
        self._pacing.look_again(succeeded=False)

    def tick(self, now: datetime) -> None:
        self._store.follow_scada()
        self._store.forecasts.expire(now)

    # Deciding

    def due(self, now: datetime) -> datetime | None:
        """When `next_job` next wants to be called, if no event comes first."""
        return None if self._out else self._pacing.due(now)

    def next_job(self, now: datetime) -> Job | None:
        """Call this only when caught up with the topics."""
        if self._out is not None or not self._pacing.looks(now):
            return None
        self.tick(now)
        self._store.ledger.lapse(now, scada_live=self._store.state_quality(now) == "live")
        situation = self._situation(now)
        reason = self._reason_to_solve(situation, now) if situation.fields else None
        arrived, self._field_arrived = self._field_arrived, None
        if reason is None:
            self._failure = None
            return None
        urgent = self._urgency(situation)
        ledger = self._store.ledger
        self._jobs += 1
        job = Job(
            number=self._jobs,
            reason=reason,
            problem=replace(self._template, state=situation.state, fields=situation.fields),
            budget_seconds=self._budget_seconds,
            gap=self._gap,
            patience_seconds=np.inf if self._economic else self._settings.patience_seconds,
            standing=self._standing_advice(situation.state),
            urgent=urgent is not False,
            observed=situation.observed if urgent is None else (),
            restore=situation.may_restore and bool(ledger.opened),
            released=ledger.released(situation.state) if situation.may_restore else None,
            field_arrived=arrived,
        )
        self._out = (job, situation)
        return job

    def is_obsolete(self, job: Job) -> bool:
        return not self._store.scada.has_topology_of(job.problem.state)

    def is_current(self, advisory: Advisory) -> bool:
        """Whether it was made for the topology that stands now."""
        then, state = advisory.data.starting_state, self._store.scada.snapshot()
        return np.array_equal(then.closed, state.closed) and np.array_equal(then.in_service, state.in_service)

    def on_solved(self, job: Job, result: Result, now: datetime) -> Advisory | None:
        """The advisory to publish, or None if the result has been overtaken and another job follows."""
        if self._out is None or self._out[0].number != job.number:
            return None
        job, situation = self._out
        actions = result.plan.actions
        if fault := objection(actions, job.problem):
            self.on_failed(job, f"the plan was withheld: {fault}", now)
            return None
        self._out, self._failure = None, None
        self._pacing.look_again(succeeded=True)
        present = self._situation(now)
        phase = phase_of(result, situation)
        grown = self._field_exceeds(present, situation)
        # Advice to act is never held back for a newer field or load: a steady stream would starve it.
        # An all-clear is, once. Advice to restore always is.
        all_clear = not actions and result.plan.status != "no_safe_plan"
        if (
            self.is_obsolete(job)
            or objection(actions, replace(job.problem, state=present.state))
            or (phase == "restore" and (grown or not present.may_restore))
            or (phase == "quiet" and present.field_quality != "live")
            or (all_clear and grown and not self._overtaken)
        ):
            self._overtaken = self._overtaken or grown
            self._field_arrived = self._field_arrived or job.field_arrived
            return None
        self._overtaken = False
        advisory = compose(
            job,
            result,
            situation,
            self._store,
            self._advisory,
            self._plan,
            settings=self._settings,
            source=self._source,
            overtaken=grown,
            now=now,
        )
        self._adopt(advisory, result.plan, situation)
        return advisory

    def on_failed(self, job: Job, reason: str, now: datetime) -> None:
        if self._out is not None and self._out[0].number == job.number:
            self._out, self._failure = None, reason
            self._pacing.failed(now)

    def on_abandoned(self, job: Job) -> None:
        if self._out is not None and self._out[0].number == job.number:
            self._out = None
            self._field_arrived = self._field_arrived or job.field_arrived
            self._pacing.look_again(succeeded=False)

    def status(self, now: datetime) -> Status:
        store, advisory = self._store, self._advisory
        situation = self._situation(now)
        planning_gic_a = store.worst_gic_a(situation.fields, situation.state)[0]
        in_time = advisory is not None and now < advisory.data.valid_until
        phase: Phase = advisory.data.phase if advisory and in_time else "unknown"
        if phase in ("quiet", "restore"):
            stormy = bool((planning_gic_a > CALM * store.cutoff_a).any())
            unanswered = self._answered is None or self._field_exceeds(situation, self._answered)
            if situation.field_quality != "live" or self._failure or (stormy and unanswered):
                phase = "unknown"
            elif phase == "restore" and situation.to_restore and not situation.may_restore:
                phase = "hold"
        return Status(
            time=now,
            phase=phase,
            advisory=advisory,
            plan=self._plan,
            advisory_valid=in_time
            and self._plan is not None
            and store.scada.has_topology_of(self._plan.problem.state),
            solving=self._out is not None,
            failure=self._failure,
            state=situation.state,
            state_quality=situation.state_quality,
            state_time=situation.inputs.state.time,
            field_quality=situation.field_quality,
            field_time=situation.inputs.field.time,
            field=store.observation[1] if store.observation else None,
            planning_v_per_km=max((field.peak_v_per_km for field in situation.fields), default=None),
            forecasts=len(store.forecasts.in_force(now)),
            outlook=store.forecasts.outlook,
            gic_a=store.hot_spots.gic_a,
            hot_spot_c=store.hot_spots.temperature_c(now),
            hot_spots=store.hot_spots.worst(now, planning_gic_a),
            neutral_gic=situation.neutral_gic,
            to_restore=situation.to_restore,
        )

    # Reasons

    def _situation(self, now: datetime) -> Situation:
        if self._standing is not None:
            self._store.advised_closed = self._topology_advised(self._standing, self._store.scada.snapshot())
        situation = self._store.situation(now)
        if situation.fields or not situation.to_restore or self._plan is None or self._advisory is None:
            return situation
        # The forecast that was acted on has ended, and nothing says what the field is now.
        return replace(situation, fields=self._plan.problem.fields, basis=self._advisory.data.basis)

    def _reason_to_solve(self, situation: Situation, now: datetime) -> Reason | None:
        advisory, answered = self._advisory, self._answered
        if advisory is None or answered is None:
            return "start"
        reason = situation.change_since(answered, self._settings, now)
        if reason != "topology" and (
            self._field_exceeds(situation, answered) or self._field_exceeds(answered, situation)
        ):
            return "field"
        aged = abs((now - advisory.time).total_seconds()) >= self._settings.replan_seconds
        return reason or ("renewal" if aged and advisory.data.phase != "unknown" else None)

    def _field_exceeds(self, one: Situation, other: Situation) -> bool:
        """Judged for the observed fields too, since it is they that turn "prepare" into "act"."""
        state, gic_a = self._store.scada.snapshot(), self._store.worst_gic_a
        if exceeds(gic_a(one.fields, state), gic_a(other.fields, state), self._settings):
            return True
        if not (self._standing and self._standing.actions and one.forecasts):
            return False
        observed_a = gic_a(one.observed, state)
        return bool((observed_a > SLIGHT * self._store.cutoff_a).any()) and exceeds(
            observed_a, gic_a(other.observed, state), self._settings
        )

    def _urgency(self, situation: Situation) -> bool | None:
        """Whether any steps would be for the field observed; None if it takes a solve to tell."""
        if not situation.forecasts:
            return True
        observed_a = self._store.worst_gic_a(situation.observed, situation.state)
        if (observed_a <= SLIGHT * self._store.cutoff_a).all():
            return False
        return (
            True if (observed_a >= self._store.worst_gic_a(situation.fields, situation.state)).all() else None
        )

    def _standing_advice(self, state: GridState) -> StandingAdvice | None:
        plan = self._standing
        if plan is None or plan.point is None or not (plan.actions or self._economic):
            return None
        saves = 0.0 if self._economic else self._settings.replace_if_saves
        return StandingAdvice(plan.steps, saves)

    def _topology_advised(self, plan: Plan, state: GridState, *, permitted_only: bool = False) -> Bools:
        """The plan's switchings on top of whatever else has happened since."""
        closed = state.closed.copy()
        problem = replace(self._template, state=state) if permitted_only else None
        for action in plan.actions:
            if action.action in ("open", "close") and not (problem and objection([action], problem)):
                closed[self._grid.find(action.equipment)[1]] = action.action == "close"
        return closed

    # Bookkeeping

    def _adopt(self, advisory: Advisory, plan: Plan | None, answered: Situation | None) -> None:
        """The one way in for an advisory, just made or read back, so that a restart changes nothing."""
        data, store = advisory.data, self._store
        self._advisory, self._plan = advisory, plan
        if data.phase == "restore":
            self._standing, store.advised_closed = None, None
        elif plan is not None and plan.point is not None:
            self._standing = plan
        store.ledger.adopt(data)
        store.hold_until = data.hold_until
        fields = answered.fields if answered else ()
        samples = [
            Sample(
                basis.time,
                fields[basis.field]
                if basis.field is not None and 0 <= basis.field < len(fields)
                else Field.uniform(basis.peak_v_per_km),
            )
            for basis in data.basis
            if basis.kind == "observed"
        ]
        store.carried = samples if data.phase == "act" or data.to_restore else []
        if answered is not None and not answered.observed:
            answered = replace(answered, observed=tuple(sample.field for sample in samples))
        self._answered = answered
        self._pacing.look_again(succeeded=False)

    def _plan_of(self, advisory: Advisory) -> Plan | None:
        try:
            return to_plan(advisory.data, self._grid)
        except InputError:  # the case has been replaced; what is to be restored still counts
            return None

    def _read_to(self, topic: Topic, position: Position | None) -> None:
        if position is not None:
            offsets = self._store.offsets[topic]
            offsets[position[0]] = max(position[1], offsets.get(position[0], 0))

    def _latest(self, now: datetime) -> datetime:
        return now + timedelta(seconds=self._settings.future_seconds)

    def _refuse_future(self, what: str, time: datetime, now: datetime) -> None:
        """Such a time would beat every true one until the clock caught up with it."""
        if time > self._latest(now):
            ahead = (time - now).total_seconds()
            raise InputError(
                f"{what} is dated {format_time(time)}, {ahead:,.0f} s in the future; check its source's clock"
            )
