"""Takes events and the time; says what to solve and what to publish."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from adapters.messages.advisory import Advisory
from adapters.messages.field import FieldMessage
from adapters.messages.magnetometer import MagnetometerMessage
from adapters.messages.state import StateUpdate
from adapters.messages.wire import format_time
from adapters.swpc.outlook import Outlook
from adapters.swpc.settings import OutlookSettings
from daemon.decision.answers import Answers
from daemon.decision.in_force import InForce
from daemon.decision.inputs.magnetometers import Station
from daemon.decision.jobs import Answer, Job, in_background
from daemon.decision.playbook import UNIT_FIELD, PlaybookKeeper
from daemon.decision.publishing.writer import AdvisoryWriter
from daemon.decision.scheduling import Scheduler
from daemon.decision.settings import AdviceSettings, HotspotSettings, MeterSettings
from daemon.decision.status import Status, status_of
from daemon.decision.store import InputStore, InputTopic
from optimizer.errors import InputError
from optimizer.model.grid import Grid
from optimizer.model.heating import Heating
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
        operator = template.policy.name == "operator"
        self._store = store = InputStore(
            grid,
            template.heating,
            settings,
            hotspot or HotspotSettings(),
            outlook,
            holds_peaks=operator,
            meters=meters,
            stations=stations,
        )
        self._in_force = InForce(store, template, settings)
        self._keeper = None
        if operator and settings.playbook:
            self._keeper = PlaybookKeeper(template, outlook, settings, budget_seconds, gap)
        self._scheduler = Scheduler(
            store, self._in_force, self._keeper, template, settings, budget_seconds, gap
        )
        self._pacing = self._scheduler.pacing
        self._writer = AdvisoryWriter(store, self._in_force, settings, source, budget_seconds)
        self._answers = Answers(self._in_force, self._scheduler, self._writer, settings)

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
        self._writer.sequence_floor = sequence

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
            self._answers.failure = None
        return job

    def wants_interrupt(self, now: datetime) -> bool:
        """Whether the job that is out should end now, with the best that it has."""
        running = self._scheduler.running
        if running and not running.interrupted and self._pacing.looks(now):
            running.interrupted = self._scheduler.wants_interrupt(self._in_force.situation(now), now)
        return running is not None and running.interrupted

    def on_solved(self, job: Job, answer: Answer, now: datetime) -> Advisory | None:
        """The advisory to publish, if there is one."""
        return self._answers.on_solved(job, answer, now)

    def on_failed(self, job: Job, reason: str, now: datetime) -> None:
        self._answers.on_failed(job, reason, now)

    def on_abandoned(self, job: Job) -> None:
        self._answers.on_abandoned(job)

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
            failure=self._answers.failure,
            playbook=self._keeper.playbook if self._keeper else None,
        )

    # Bookkeeping

    def _read_to(self, topic: InputTopic, position: Position | None) -> None:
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
