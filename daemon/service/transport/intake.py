"""The thread that reads the topics and parses their records for the loop."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import structlog

from adapters.bus.interface import Bus, BusError, Offsets, Reader, Record, Start, read_to_end
from adapters.messages.advice import AdvisoryData
from adapters.messages.advisory import Advisory, parse_advisory
from adapters.messages.field import FieldMessage, parse_field
from adapters.messages.magnetometer import MagnetometerMessage, parse_magnetometer
from adapters.messages.state import StateMessage, parse_state
from adapters.swpc.outlook import Outlook, parse_outlook
from daemon.config.sections import Config
from daemon.service.kafka_checks import log_findings, used_streams
from daemon.service.publication import RECENT_ADVISORIES
from daemon.service.transport.backoff import Backoff
from daemon.service.transport.checkpoint import Checkpoints
from daemon.service.transport.partitions import PartitionWatch
from daemon.service.transport.state_history import StateHistory
from optimizer.errors import InputError
from optimizer.model.grid import Grid

_PROBE_SECONDS = 2.0  # between readings of the lag, which also show that the broker is up
_POLL_SECONDS = 0.5  # the longest that a request to stop or to catch up waits
_CREATE_SECONDS = 10.0  # between attempts to make a topic that is missing
_BATCH_RECORDS = 2000  # keeps one turn of the loop short
_MOST_LOGGED = 20  # ids in one log event
_EARTH_MEMORY = timedelta(hours=1)  # of magnetometer samples, before the first field worked out from them
_BATCHES_AHEAD = 3  # of the loop; past that, records wait in Kafka and not in memory
_SMALLEST_MAP_BYTES = 16_384  # a forecast is a few hundred

log = structlog.get_logger()


@dataclass(frozen=True)
class Refusal:
    kind: Literal["invalid", "unusable", "internal"]
    reason: str

    @classmethod
    def of_fault(cls, error: Exception) -> "Refusal":
        return cls("internal", f"StormSwitch failed on this message: {error!r}")


Content = StateMessage | FieldMessage | MagnetometerMessage | Outlook | Advisory | Refusal | None
"""None is a tombstone."""


@dataclass(frozen=True)
class Arrived:
    items: list[tuple[Record, Content]]
    time: datetime


@dataclass(frozen=True)
class CaughtUp:
    """Everything that the topics held when this request was made has arrived."""

    request: int
    sequence_floor: int = 0  # with no advisory to supersede, the next one's `sequence` must be above this


@dataclass(frozen=True)
class Probed:
    lag: dict[str, int] | None  # by topic; None when the broker does not answer
    unreadable: frozenset[str] = frozenset()  # streams, such as "state", with a partition that cannot be read


class Intake:
    def __init__(
        self, bus: Bus, config: Config, grid: Grid, post: Callable[[Arrived | CaughtUp | Probed], None]
    ) -> None:
        self._bus, self._config, self._grid, self._post = bus, config, grid, post
        self._topics = config.kafka.topics
        self._room = threading.Semaphore(_BATCHES_AHEAD)
        self._requested = 0
        self._passed_over: Record | None = None
        future = timedelta(seconds=config.advice.future_seconds)
        self._history = StateHistory(grid, future, self._last_advice)
        self._checkpoints = Checkpoints(bus, self._topics, grid, self._history)
        self._partitions = PartitionWatch(self._topics)
        self._creation_backoffs = {stream: Backoff("creating topics") for stream in used_streams(config)}
        self._created = 0.0

    def catch_up(self) -> int:
        """Ask for a `CaughtUp`, which will carry this number."""
        self._requested += 1
        return self._requested

    def taken(self) -> None:
        """The loop has finished with one `Arrived`."""
        self._room.release()

    def run(self, stop: threading.Event) -> None:
        backoff = Backoff("reading")
        reader = None
        while not stop.is_set():
            try:
                reader = reader or self._open(stop)
                self._follow(reader, backoff, stop)
            except BusError as error:
                self._post(Probed(None))
                stop.wait(backoff.failed(error))
        if reader is not None:
            self._checkpoints.save_last(reader.bookmark(self._topics.state))
            reader.close()

    def _open(self, stop: threading.Event) -> Reader:
        """Makes the missing topics, and hands the loop the checkpoint in place of the records before it."""
        topics, now = self._topics, datetime.now(UTC)
        self._bus.ensure_topics([])  # raises if no broker answers
        self._create_topics()
        updates, offsets = self._checkpoints.recover()
        last_read = [Record(topics.state, n, at - 1, now, None, None) for n, at in offsets.items() if at]
        items: list[tuple[Record, Content]] = [(record, StateMessage(())) for record in last_read]
        if updates:
            carrier = last_read[0] if last_read else Record(topics.state, 0, 0, now, None, None)
            items[:1] = [(carrier, StateMessage(updates))]
        self._hand_over(items, now, stop)
        threading.Thread(target=log_findings, args=[self._bus, self._config], daemon=True).start()
        history = Start(since=now - timedelta(hours=self._config.kafka.history_hours))
        starts = {
            topics.advisories: Start(last=RECENT_ADVISORIES),
            topics.state: Start(offsets=offsets),
            topics.field: history,
            topics.outlook: history,
        }
        if self._config.magnetometers.stations:
            watched = timedelta(seconds=self._config.advice.quiet_seconds) + _EARTH_MEMORY
            starts[topics.magnetometer] = Start(since=now - watched)
        return self._bus.reader(starts)

    def _create_topics(self) -> None:
        """One that cannot be made does not stop the others from being read."""
        self._created = time.monotonic()
        for stream, backoff in self._creation_backoffs.items():
            try:
                self._bus.ensure_topics(self._topics.specs(stream))
            except BusError as error:
                backoff.failed(error)

    def _follow(self, reader: Reader, backoff: Backoff, stop: threading.Event) -> None:
        request, probe_at = -1, 0.0
        goal: Offsets | None = None
        while not stop.is_set():
            asked = self._requested
            if asked != request or time.monotonic() >= probe_at:
                ends = self._probe(reader)
                backoff.ended()
                if asked != request or self._partitions.lacks_advisories:
                    request, goal = asked, ends
                elif goal is not None:  # a topic that was emptied meanwhile will never reach its old end
                    goal = {place: min(goal.get(place, end), end) for place, end in ends.items()}
                probe_at = time.monotonic() + (_PROBE_SECONDS if goal is None else _POLL_SECONDS)
            if goal is not None and self._partitions.has_reached(reader, goal):
                self._deliver([self._passed_over] if self._passed_over else [], stop)
                self._post(CaughtUp(request, self._sequence_floor(goal)))
                self._passed_over = goal = None
            records = reader.poll(_POLL_SECONDS if goal is None else _POLL_SECONDS / 5)
            self._deliver(records if goal is None else self._without_old_maps(records), stop)
            if goal is None:
                self._checkpoints.save_if_due(reader.bookmark(self._topics.state))

    def _probe(self, reader: Reader) -> Offsets:
        ends, state = reader.ends(), self._topics.state
        self._partitions.update(reader, ends)
        if self._partitions.lacks_a_topic and time.monotonic() - self._created > _CREATE_SECONDS:
            self._create_topics()
        read_to = {(state, partition): at for partition, at in reader.bookmark(state).offsets.items()}
        self._history.note_ends({place: end for place, end in ends.items() if place[0] == state}, read_to)
        # The last advisory is the daemon's memory, so there is no advice without that partition.
        lag = None if self._partitions.lacks_advisories else reader.behind(ends)
        self._post(Probed(lag, self._partitions.unreadable))
        return ends

    def _sequence_floor(self, ends: Offsets) -> int:
        """Advisories come less often than one a second, so the clock is ahead of any count that was lost."""
        written = any(end for (topic, _), end in ends.items() if topic == self._topics.advisories)
        known = self._checkpoints.sequence
        return max(known, int(time.time())) if written or known else 0

    def _last_advice(self) -> AdvisoryData | None:
        try:
            records = read_to_end(self._bus, self._topics.advisories, Start(last=1))
        except BusError:
            return None
        parsed = [self._parse(record, datetime.now(UTC)) for record in records]
        found = [each.data for each in parsed if isinstance(each, Advisory)]
        return max(found, key=lambda data: data.sequence, default=None)

    def _without_old_maps(self, records: list[Record]) -> list[Record]:
        """History is read for its forecasts. Of the maps too old to matter, only the last is parsed."""
        advice = self._config.advice
        oldest = datetime.now(UTC) - timedelta(seconds=advice.quiet_seconds + 2 * advice.field_stale_seconds)
        kept = []
        for record in records:
            is_map = record.topic == self._topics.field and len(record.value or b"") > _SMALLEST_MAP_BYTES
            if not (is_map and record.timestamp < oldest):
                kept.append(record)
            elif self._passed_over is None or record.timestamp >= self._passed_over.timestamp:
                self._passed_over = record
        return kept

    def _deliver(self, records: list[Record], stop: threading.Event) -> None:
        for first in range(0, len(records), _BATCH_RECORDS):
            now = datetime.now(UTC)
            items: list[tuple[Record, Content]] = []
            for record in records[first : first + _BATCH_RECORDS]:
                content = self._parse(record, now)
                items.append((record, content))
                if isinstance(content, Advisory):
                    self._checkpoints.sequence = max(self._checkpoints.sequence, content.data.sequence)
                    self._partitions.advisories_partition = record.partition
                elif record.topic == self._topics.state:
                    message = content if isinstance(content, StateMessage) else None
                    if doubts := self._history.take(record, message, now):
                        named = sorted({update.equipment for update in doubts})
                        log.warning("state_in_doubt", offset=record.offset, equipment=named[:_MOST_LOGGED])
                        items.append((record, StateMessage(tuple(doubts))))
            self._hand_over(items, now, stop)

    def _hand_over(self, items: list[tuple[Record, Content]], now: datetime, stop: threading.Event) -> None:
        if items:
            while not (self._room.acquire(timeout=_POLL_SECONDS) or stop.is_set()):
                pass
            self._post(Arrived(items, now))

    def _parse(self, record: Record, now: datetime) -> Content:
        if record.value is None:
            return Refusal("invalid", record.damage) if record.damage else None
        try:
            if record.topic == self._topics.state:
                return parse_state(record.value, self._grid)
            if record.topic == self._topics.field:
                return parse_field(record.value, key=record.key, timestamp=record.timestamp)
            if record.topic == self._topics.outlook:
                return parse_outlook(record.value, now=now)
            if record.topic == self._topics.magnetometer:
                return parse_magnetometer(record.value)
            return parse_advisory(record.value)
        except InputError as error:
            return Refusal("invalid", str(error))
        except Exception as error:  # every restart would meet this record again, so it must stop nothing
            log.exception("parser_failed", topic=record.topic, offset=record.offset)
            return Refusal.of_fault(error)
