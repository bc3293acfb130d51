"""Takes events and the time; says what to solve and what to publish."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from adapters.messages.advisory import Advisory
from adapters.messages.field import FieldMessage
from adapters.messages.magnetometer import MagnetometerMessage
from adapters.messages.state import StateUpdate
from adapters.messages.wire import format_time
from adapters.swpc.outlook import Outlook
from adapters.swpc.settings import OutlookSettings
from daemon.decision.in_force import InForce
from daemon.decision.inputs.magnetometers import Station
from daemon.decision.inputs.meter_settings import MeterSettings
from daemon.decision.jobs import (
    AdviceJob,
    Answer,
    Job,
    PlaybookJob,
    Result,
    ScreenJob,
    WithstandJob,
    in_background,
)
from daemon.decision.phases import Facts, next_phase
from daemon.decision.playbook import UNIT_FIELD, PlaybookKeeper
from daemon.decision.publishing.compose import Composer
from daemon.decision.publishing.permission import objection
from daemon.decision.scheduling import Running, Scheduler
from daemon.decision.settings import AdviceSettings, HotspotSettings
from daemon.decision.situation import Situation, drifted
from daemon.decision.status import Status, status_of
from daemon.decision.store import InputStore, Topic
from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
from optimizer.model.plan import Plan
from optimizer.model.policy import Policy
from optimizer.model.problem import Problem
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
        meters: MeterSettings | None = None,
        stations: Mapping[str, Station] | None = None,
        budget_seconds: float = 60.0,
        gap: float = 0.05,
    ) -> None:
        self._grid = grid
        self._settings = settings = settings or AdviceSettings()
        outlook = outlook or OutlookSettings()
        # Making a problem checks the equipment that the policy and the curves name.
        template = Problem(
            grid, GridState.of_case(grid), (UNIT_FIELD,), policy or Policy(), heating or Heating()
        )
        self._operator = template.policy.name == "operator"
        self._store = store = InputStore(
            grid,
            template.heating,
            settings,
            hotspot or HotspotSettings(),
            outlook,
            holds_peaks=self._operator,
            meters=meters,
            stations=stations,
        )
        self._in_force = InForce(store, template, settings)
        self._keeper = None
        if self._operator and settings.playbook:
            self._keeper = PlaybookKeeper(template, outlook, settings, budget_seconds, gap)
        self._scheduler = Scheduler(
            store, self._in_force, self._keeper, template, settings, budget_seconds, gap
        )
        self._pacing = self._scheduler.pacing
        self._composer = Composer(store, self._in_force, settings, source, budget_seconds)
        self._budget_seconds = budget_seconds
        self._held_back = False  # the last result was not published, as the field had grown
        self._failure: str | None = None

    @property
    def advisory(self) -> Advisory | None:
        """The newest, valid or not."""
        return self._in_force.advisory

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
        if any(update.neutral_gic_a is not None for update in updates):
            self._store.follow_meters(now)
        self._pacing.note(now, pressing=scada.switchings != switchings)
        if early is not None:
            self._refuse_future(early.equipment, early.time, now)

    def on_field(
        self, message: FieldMessage, now: datetime, position: Position | None = None, key: str | None = None
    ) -> None:
        self._read_to("field", position)
        self._refuse_future("the field", message.time, now)
        self._store.take_field(message, key, now)
        self._scheduler.field_arrived = now
        self._pacing.note(now, pressing=True)

    def on_magnetometer(self, message: MagnetometerMessage, now: datetime) -> None:
        newest = max(message.samples, key=lambda sample: sample.time)
        self._refuse_future(f"magnetometer {newest.station}", newest.time, now)
        self._store.take_magnetometer(message)
        self._scheduler.field_arrived = now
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

    def on_unreadable(self, topics: frozenset[str], now: datetime) -> None:
        """The input topics that have a partition which cannot be read."""
        if topics != self._in_force.unreadable:
            self._in_force.unreadable = topics
            self._pacing.note(now, pressing=False)

    def on_input_warnings(self, feed: str, warnings: tuple[str, ...], now: datetime) -> None:
        """What is wrong with a feed at present, for the advisories and the page."""
        if warnings != self._in_force.notices.get(feed, ()):
            self._in_force.notices[feed] = warnings
            self._pacing.note(now, pressing=False)

    def number_after(self, sequence: int) -> None:
        """Where `sequence` goes on from, if the topic holds no advisory to supersede."""
        self._composer.sequence_floor = sequence

    def recall(self, advisory: Advisory) -> None:
        """Take up an advisory from the topic, if it is newer than the one in force."""
        if self._in_force.recall(advisory):
            self._scheduler.start_afresh()

    def retract(self, published: Advisory | None) -> None:
        """The last advisory made never reached the topic. `published` is the newest that did."""
        self._in_force.retract(published)
        self._scheduler.start_afresh()

    def tick(self, now: datetime) -> None:
        self._store.follow_scada()
        self._store.forecasts.expire(now)

    # Jobs

    def due(self, now: datetime) -> datetime | None:
        """When `next_job` or `wants_interrupt` next wants to be called, if no event comes first."""
        running = self._scheduler.running
        return None if running and running.interrupted else self._pacing.due(now)

    def next_job(self, now: datetime) -> Job | None:
        """Call this only when caught up with the topics."""
        if self._scheduler.running or not self._pacing.looks(now):
            return None
        self.tick(now)
        self._store.ledger.lapse(now, scada_live=self._store.state_quality(now) == "live")
        job = self._scheduler.next_job(self._in_force.situation(now), now)
        if job is None or in_background(job):
            self._failure = None
        return job

    def wants_interrupt(self, now: datetime) -> bool:
        """Whether the job that is out should end now, with the best that it has."""
        running = self._scheduler.running
        if running and not running.interrupted and self._pacing.looks(now):
            running.interrupted = self._scheduler.wants_interrupt(self._in_force.situation(now), now)
        return running is not None and running.interrupted

    def on_solved(self, job: Job, answer: Answer, now: datetime) -> Advisory | None:
        """The advisory to publish, if there is one."""
        if (running := self._scheduler.finish(job)) is None:
            return None
        match job, answer:
            case AdviceJob() as job, Result() as result:
                return self._on_result(job, result, running, now)
            case ScreenJob() as job, Plan() as plan if not running.interrupted:
                return self._on_screened(job, plan, now)
            case PlaybookJob() as job, Plan() as plan if self._keeper:
                if not running.interrupted or (plan.status != "no_safe_plan" and not plan.shed_mw):
                    self._keeper.take_plan(job, plan, now)
            case WithstandJob() as job, float(v_per_km) if self._keeper:
                self._keeper.take_strongest(job, v_per_km, now)
        return None

    def on_failed(self, job: Job, reason: str, now: datetime) -> None:
        if self._scheduler.finish(job) is None:
            return
        if isinstance(job, AdviceJob):
            self._fail(job, reason, now)
        elif isinstance(job, ScreenJob):
            self._scheduler.background.take_report(job, None, now)
        elif self._keeper:
            self._keeper.failed(job, now)

    def on_abandoned(self, job: Job) -> None:
        if self._scheduler.finish(job) and isinstance(job, AdviceJob):
            self._scheduler.field_arrived = self._scheduler.field_arrived or job.field_arrived

    def is_current(self, advisory: Advisory) -> bool:
        """Whether it was made for the topology that stands now."""
        return self._store.scada.has_topology_of(advisory.data.starting_state.to_state(self._grid))

    def status(self, now: datetime) -> Status:
        running = self._scheduler.running
        return status_of(
            self._store,
            self._in_force,
            now,
            solving=running is not None and not in_background(running.job),
            failure=self._failure,
            playbook=self._keeper.playbook if self._keeper else None,
        )

    # Results

    def _on_result(self, job: AdviceJob, result: Result, running: Running, now: datetime) -> Advisory | None:
        scheduler, in_force = self._scheduler, self._in_force
        plan, then, present = result.plan, running.situation, in_force.situation(now)
        grown = in_force.stronger(present, then)
        if fault := objection(plan.steps, job.problem, job.undo):
            return self._fail(job, f"the plan was withheld: {fault}", now)
        seconds = (now - running.started).total_seconds()
        if job.reason == "improve":
            better = scheduler.improvement.settle(result, in_force.standing, seconds)
            if not better or present.steps_taken != then.steps_taken:
                return None  # an operator who has begun a list is left to finish it
            result = replace(result, provisional=False)
        elif plan.status == "no_safe_plan" and running.interrupted:
            self.on_abandoned(job)
            return None
        elif plan.failure == "time_ran_out" and not plan.steps and self._still_holds(then, now):
            return self._fail(job, "time ran out, and the advice in force stands", now)
        self._failure = None
        self._pacing.look_again(succeeded=True)
        if running.interrupted or self._is_overtaken(job, result, then, present, grown=grown):
            self._held_back = self._held_back or grown
            scheduler.recheck_later(job, result, then)
            return None
        self._held_back = False
        standing = in_force.standing
        sheds_more = plan.shed_mw > (standing.shed_mw if standing else 0.0) * (
            1 + self._settings.replace_if_saves
        )
        if self._operator and (
            result.provisional or (sheds_more and job.reason != "improve" and not result.searched)
        ):
            scheduler.improvement.allow(self._budget_seconds - seconds)
        elif result.searched or plan.status == "no_action" or result.restoring:
            scheduler.improvement.allow(0.0)
        result = replace(result, plan=scheduler.background.with_report(plan, now))
        advisory = self._composer.compose(
            result, then, now, grown=grown, searching=scheduler.improvement.wanted
        )
        in_force.adopt(advisory, result.plan, then)
        return advisory

    def _is_overtaken(
        self, job: AdviceJob, result: Result, then: Situation, present: Situation, *, grown: bool
    ) -> bool:
        """Advice to act is never held back for a newer field, nor twice for newer loads: a steady stream
        would starve it. An all-clear is held back for a stronger field once, and a restoration always.
        """
        plan, phase = result.plan, self._composer.phase(result, then)
        facts = Facts(
            field_live=present.field_quality == "live",
            outstanding=bool(present.to_restore),
            may_restore=present.may_restore,
            unanswered=grown and phase == "restore",
        )
        moved = self._operator and bool(plan.steps) and drifted(present.state, then.state, self._settings)
        return (
            not self._store.scada.has_topology_of(then.state)
            or objection(plan.steps, replace(job.problem, state=present.state), job.undo) is not None
            or next_phase(phase, "inputs", facts) != phase
            or (result.searched and moved)
            or (plan.status == "no_action" and grown and not self._held_back)
        )

    def _still_holds(self, situation: Situation, now: datetime) -> bool:
        """Whether safe advice is in force for this grid, these loads and a field at least as strong."""
        advisory, answered = self._in_force.advisory, self._in_force.answered
        return (
            advisory is not None
            and answered is not None
            and advisory.data.status != "no_safe_plan"
            and now < advisory.data.valid_until
            and self.is_current(advisory)
            and not drifted(situation.state, answered.state, self._settings)
            and not self._in_force.stronger(situation, answered)
        )

    def _on_screened(self, job: ScreenJob, plan: Plan, now: datetime) -> Advisory | None:
        """If anything has changed meanwhile, the report goes out with the advisory that follows."""
        in_force = self._in_force
        self._scheduler.background.take_report(job, plan, now)
        if job.plan is not in_force.plan or in_force.reason_to_solve(in_force.situation(now), now):
            return None
        advisory = self._composer.with_contingencies(plan, now)
        in_force.adopt(advisory, plan, in_force.answered)
        return advisory

    def _fail(self, job: AdviceJob, reason: str, now: datetime) -> Advisory | None:
        if job.reason == "improve":
            self._scheduler.improvement.allow(0.0)
        else:
            self._failure = reason
            self._pacing.failed(now)
        return None

    # Bookkeeping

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
