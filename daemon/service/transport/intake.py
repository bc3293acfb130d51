"""The thread that reads the topics and parses their records for the loop."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import structlog

from adapters.bus.interface import Bus, BusError, Offsets, Reader, Record, Start
from adapters.messages.advisory import Advisory, parse_advisory
from adapters.messages.field import FieldMessage, parse_field
from adapters.messages.state import StateMessage, parse_state
from adapters.swpc.outlook import Outlook, parse_outlook
from daemon.config.sections import Config
from daemon.service.publication import RECENT_ADVISORIES
from daemon.service.transport.outage import Outage
from optimizer.errors import InputError
from optimizer.model.grid import Grid

_PROBE_SECONDS = 2.0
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


Content = StateMessage | FieldMessage | Outlook | Advisory | Refusal | None  # None is a tombstone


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

    def catch_up(self) -> int:
        """Ask for a `CaughtUp`, which will carry this number."""
        self._requested += 1
        return self._requested

    def taken(self) -> None:
        """The loop has finished with one `Arrived`."""
        self._room.release()

    def run(self, stop: threading.Event) -> None:
        topics = self._topics
        history = Start(since=datetime.now(UTC) - timedelta(hours=self._config.kafka.history_hours))
        reader = self._bus.reader(
            {
                topics.advisories: Start(last=RECENT_ADVISORIES),
                topics.state: Start(),
                topics.field: history,
                topics.outlook: history,
            }
        )
        outage = Outage("reading")
        try:
            while not stop.is_set():
                try:
                    self._bus.ensure_topics(
                        topics.specs("state", "field", "outlook", "advisories", "rejected")
                    )
                    self._follow(reader, outage, stop)
                except BusError as error:
                    self._post(Probed(None))
                    stop.wait(outage.failed(error))
        finally:
            reader.close()

    def _follow(self, reader: Reader, outage: Outage, stop: threading.Event) -> None:
        request, probed = -1, 0.0
        goal: Offsets | None = None
        while not stop.is_set():
            asked = self._requested
            if asked != request or time.monotonic() - probed > _PROBE_SECONDS:
                ends = reader.ends()
                probed = time.monotonic()
                outage.ended()
                self._post(Probed(reader.behind(ends)))
                if asked != request:
                    request, goal = asked, ends
                elif goal is not None:  # a topic that was emptied meanwhile will never reach its old end
                    goal = {place: min(end, ends[place]) for place, end in goal.items() if place in ends}
            if goal is not None and not any(reader.behind(goal).values()):
                self._deliver([self._passed_over] if self._passed_over else [], stop)
                self._passed_over = goal = None
                self._post(CaughtUp(request))
            records = reader.poll(0.5)
            self._deliver(records if goal is None else self._without_old_maps(records), stop)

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
        if not records:
            return
        now = datetime.now(UTC)
        items = [(record, self._parse(record, now)) for record in records]
        while not (self._room.acquire(timeout=0.5) or stop.is_set()):
            pass
        self._post(Arrived(items, now))

    def _parse(self, record: Record, now: datetime) -> Content:
        if record.value is None:
            return None
        try:
            if record.topic == self._topics.state:
                return parse_state(record.value, self._grid)
            if record.topic == self._topics.field:
                return parse_field(record.value, key=record.key, timestamp=record.timestamp)
            if record.topic == self._topics.outlook:
                return parse_outlook(record.value, now=now)
            return parse_advisory(record.value)
        except InputError as error:
            return Refusal("invalid", str(error))
        except Exception as error:  # every restart would meet this record again, so it must stop nothing
            log.exception("parser_failed", topic=record.topic, offset=record.offset)
            return Refusal.of_fault(error)
