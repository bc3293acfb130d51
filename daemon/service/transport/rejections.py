"""The thread that tells the rejected topic of each refused record, once across restarts and fail-overs."""

import json
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from pydantic import TypeAdapter, ValidationError

from adapters.bus.interface import Bus, BusError, NewRecord, Record, Start, read_to_end
from adapters.messages.rejected import Rejected
from daemon.service.transport.backoff import Backoff

# Every start reads the topics again and refuses the same records. Each report carries, in this header,
# the greatest offset and timestamp reported from each partition, so the last report tells which are new.
_HEADER = "stormswitch-reported-v1"
_MARKS = TypeAdapter(dict[str, tuple[int, float]])
_MOST_WAITING = 50_000
_BATCH = 500


@dataclass(frozen=True, slots=True)
class _Report:
    place: str
    offset: int
    timestamp: float  # tells a new record from an old one at the same offset, in a topic made afresh
    value: bytes


class Rejections:
    def __init__(self, bus: Bus, topic: str, on_failure: Callable[[], None]) -> None:
        self._bus, self._topic, self._on_failure = bus, topic, on_failure
        self._waiting: deque[_Report] = deque(maxlen=_MOST_WAITING)
        self._work = threading.Event()
        self._term: object | None = None

    def add(self, record: Record, reason: str, now: datetime) -> None:
        if self._term is not None and len(self._waiting) == _MOST_WAITING:
            self._on_failure()
        report = Rejected.of(
            record.topic,
            record.partition,
            record.offset,
            reason,
            time=now,
            key=record.key,
            value=record.value,
        )
        place = f"{record.topic}/{record.partition}"
        self._waiting.append(_Report(place, record.offset, record.timestamp.timestamp(), report.to_bytes()))
        self._work.set()

    def lead(self, leads: bool) -> None:
        """Reports go out only while this instance leads. Between its terms, another may have sent some."""
        self._term = object() if leads else None
        self._work.set()

    def run(self, stop: threading.Event) -> None:
        backoff = Backoff("reporting refusals")
        marks: dict[str, tuple[int, float]] = {}
        marks_term = None
        batch: list[_Report] = []
        while not stop.is_set():
            self._work.wait()
            self._work.clear()
            while (term := self._term) is not None and (batch or self._waiting) and not stop.is_set():
                batch = batch or [self._waiting.popleft() for _ in range(min(len(self._waiting), _BATCH))]
                try:
                    if term != marks_term:
                        marks, marks_term = self._read_marks(), term
                    self._send(batch, marks)
                    batch = []
                    backoff.ended()
                except BusError as error:
                    marks_term = None
                    self._on_failure()
                    stop.wait(backoff.failed(error))

    def _read_marks(self) -> dict[str, tuple[int, float]]:
        marks: dict[str, tuple[int, float]] = {}
        for record in sorted(read_to_end(self._bus, self._topic, Start(last=1)), key=lambda r: r.timestamp):
            try:
                marks |= _MARKS.validate_json(dict(record.headers).get(_HEADER, b"{}"))
            except ValidationError:
                continue  # someone else's record: the worst that follows is a repeated report
        return marks

    def _send(self, batch: list[_Report], marks: dict[str, tuple[int, float]]) -> None:
        messages = []
        for report in batch:
            offset, timestamp = marks.get(report.place, (-1, 0.0))
            if report.offset > offset or report.timestamp > timestamp:
                marks[report.place] = (report.offset, max(report.timestamp, timestamp))
                messages.append(
                    NewRecord(report.value, b"rejected", ((_HEADER, json.dumps(marks).encode()),))
                )
        if messages:
            self._bus.send(self._topic, *messages)
