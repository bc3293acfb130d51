"""Gives each parsed record to the advisor, or refuses it."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime

import structlog

from adapters.bus.interface import Record
from adapters.messages.advisory import Advisory
from adapters.messages.field import FieldMessage
from adapters.messages.magnetometer import MagnetometerMessage
from adapters.messages.state import StateMessage
from adapters.swpc.outlook import Outlook
from daemon.config.kafka import Topics
from daemon.decision.advisor import Advisor
from daemon.service.monitoring.metrics import Metrics
from daemon.service.transport.intake import Arrived, Content, Refusal
from daemon.service.transport.rejections import Rejections
from optimizer.errors import InputError

_LOGGED_A_SECOND = 5  # a flood of bad records must not fill the disk; `rejected` has them all

log = structlog.get_logger()


class Router:
    def __init__(
        self,
        advisor: Advisor,
        topics: Topics,
        rejections: Rejections,
        metrics: Metrics,
        on_advisory: Callable[[Advisory], None],
    ) -> None:
        self._advisor, self._rejections, self._metrics = advisor, rejections, metrics
        self._on_advisory = on_advisory
        self._streams = {topic: stream for stream, topic in asdict(topics).items()}
        self._second, self._logged = 0, 0

    def take(self, arrived: Arrived) -> None:
        updates = 0
        for record, content in arrived.items:
            try:
                refusal = self._apply(record, content, arrived.time)
            except InputError as error:
                refusal = Refusal("unusable", str(error))
            except Exception as error:  # every restart would meet this record again, so it must stop nothing
                log.exception("message_failed", topic=record.topic, offset=record.offset)
                refusal = Refusal.of_fault(error)
            if refusal is not None:
                self._refuse(record, refusal, arrived.time)
            updates += len(content.updates) if isinstance(content, StateMessage) else 0
        self._metrics.state_updates.inc(updates)
        for topic, count in Counter(record.topic for record, _ in arrived.items).items():
            self._metrics.messages.labels(self._streams[topic]).inc(count)

    def _apply(self, record: Record, content: Content, now: datetime) -> Refusal | None:
        position = (record.partition, record.offset)
        key = record.key.decode(errors="replace") if record.key else None
        match content:
            case StateMessage():
                self._advisor.on_state(content.updates, now, position)
                return Refusal("invalid", reason) if (reason := content.refusal) else None
            case FieldMessage():
                self._advisor.on_field(content, now, position, key)
            case MagnetometerMessage():
                self._advisor.on_magnetometer(content, now)
            case Outlook():
                self._advisor.on_outlook(content, now, position)
            case Advisory():
                self._on_advisory(content)
            case Refusal():
                return content
            case None if key and self._streams[record.topic] == "state":
                self._advisor.on_state_tombstone(key, now)
            case None if key and self._streams[record.topic] == "field":
                self._advisor.on_field_tombstone(key, now)
        return None

    def _refuse(self, record: Record, refusal: Refusal, now: datetime) -> None:
        self._metrics.rejected.labels(self._streams[record.topic], refusal.kind).inc()
        self._rejections.add(record, refusal.reason, now)
        second = int(time.monotonic())
        self._second, self._logged = second, self._logged + 1 if second == self._second else 1
        if self._logged <= _LOGGED_A_SECOND:
            place = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
            log.warning("message_rejected", **place, reason=refusal.reason[:500])
