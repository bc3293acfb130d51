"""The bus inside one process, for the demo and for tests. Each topic has one partition."""

import threading
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from itertools import islice

from adapters.bus.interface import (
    MOST_RECORD_BYTES,
    Bookmark,
    BusError,
    Description,
    NewRecord,
    Offsets,
    Place,
    ReadFailure,
    Record,
    Right,
    Start,
    Topic,
)

_BATCH = 2000
_RETAINED_BYTES = 64 * 2**20  # for each topic, so that a demo left running does not grow
_RECORD_OVERHEAD_BYTES = 300


def _size(record: Record) -> int:
    return len(record.value or b"") + _RECORD_OVERHEAD_BYTES


class _TopicLog:
    def __init__(self) -> None:
        self.records: deque[Record] = deque()
        self.end = 0
        self._bytes = 0

    @property
    def beginning(self) -> int:
        return self.end - len(self.records)

    def append(self, record: Record) -> None:
        self.records.append(record)
        self.end += 1
        self._bytes += _size(record)
        while self._bytes > _RETAINED_BYTES and len(self.records) > 1:
            self._bytes -= _size(self.records.popleft())

    def first_offset(self, start: Start) -> int:
        offset = max(self.beginning, start.offsets.get(0, 0))
        if start.since is not None:
            recent = (record.offset for record in self.records if record.timestamp >= start.since)
            offset = next(recent, max(offset, self.end - 1))
        return offset if start.last is None else max(offset, self.end - start.last)


class MemoryBus:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._logs: defaultdict[str, _TopicLog] = defaultdict(_TopicLog)
        self._groups: defaultdict[str, list[MemoryMembership]] = defaultdict(list)

    def ensure_topics(self, topics: Sequence[Topic], *, dry_run: bool = False) -> list[str]:
        with self._changed:
            missing = [topic.name for topic in topics if topic.name not in self._logs]
            if not dry_run:
                self._logs.update({name: _TopicLog() for name in missing})
        return missing

    def describe(self, topic: str) -> Description | None:
        return Description(topic, replicas=1, brokers=1) if topic in self._logs else None

    def settings(self, topic: str) -> Mapping[str, str]:
        return {}

    def try_right(self, right: Right, name: str) -> None:
        """Everything is allowed."""

    def send(self, topic: str, *messages: NewRecord) -> None:
        with self._changed:
            log = self._logs[topic]
            self._changed.notify_all()
            for message in messages:
                if len(message.value or b"") > MOST_RECORD_BYTES:
                    raise BusError(f"a message for {topic} is larger than {MOST_RECORD_BYTES:,} bytes")
                time = message.timestamp or datetime.now(UTC)
                log.append(Record(topic, 0, log.end, time, message.key, message.value, message.headers))

    def reader(self, starts: Mapping[str, Start]) -> "MemoryReader":
        with self._changed:
            return MemoryReader(self._changed, {topic: self._logs[topic] for topic in starts}, starts)

    def membership(self, group: str, topic: str) -> "MemoryMembership":
        with self._changed:
            return MemoryMembership(self._changed, self._groups[group])

    def close(self) -> None:
        """There is no connection to end, and the records stay for the bus's other users."""


class MemoryReader:
    def __init__(
        self, changed: threading.Condition, logs: Mapping[str, _TopicLog], starts: Mapping[str, Start]
    ) -> None:
        self._changed = changed
        self._logs = logs
        self._next = {topic: log.first_offset(starts[topic]) for topic, log in logs.items()}

    def poll(self, timeout_seconds: float) -> list[Record]:
        records: list[Record] = []
        with self._changed:
            self._changed.wait_for(lambda: any(self.behind(self.ends()).values()), timeout_seconds)
            for topic, log in self._logs.items():
                skip = max(self._next[topic] - log.beginning, 0)
                if batch := list(islice(log.records, skip, skip + _BATCH)):
                    self._next[topic] = batch[-1].offset + 1
                    records += batch
        return records

    def ends(self) -> Offsets:
        return {(topic, 0): log.end for topic, log in self._logs.items()}

    def behind(self, ends: Offsets) -> dict[str, int]:
        return {topic: max(end - self._next[topic], 0) for (topic, _), end in ends.items()}

    def faults(self) -> Mapping[Place, ReadFailure]:
        return {}

    def bookmark(self, topic: str) -> Bookmark:
        return Bookmark(topic, {0: self._next[topic]})

    def close(self) -> None:
        """A reader holds nothing but its place."""


class MemoryMembership:
    """The member of longest standing leads."""

    def __init__(self, lock: threading.Condition, members: list["MemoryMembership"]) -> None:
        self._lock = lock
        self._members = members

    def poll(self) -> bool:
        with self._lock:
            if self not in self._members:
                self._members.append(self)
            return self.confirm()

    def confirm(self) -> bool:
        with self._lock:
            return self._members[:1] == [self]

    def close(self) -> None:
        with self._lock:
            if self in self._members:
                self._members.remove(self)
