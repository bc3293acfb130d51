"""Reading every partition of some topics, with no group and no committed offsets."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from adapters.bus.connection import TIMEOUT_MS, Connection, failing_as, kafka
from adapters.bus.interface import BusError, Offsets, Record, Start

_BATCH = 2000
_LONGEST_ROUND_SECONDS = 0.5
_LATEST_TIMESTAMP_MS = 253_402_214_400_000  # the last day that a datetime can hold


class KafkaReader:
    def __init__(self, connection: Connection, starts: Mapping[str, Start]) -> None:
        self._connection = connection
        self._starts = starts
        self._consumer: Any = None
        self._next: dict[Any, int] = {}  # by TopicPartition; it outlives each consumer
        self._last_records = time.monotonic()

    def poll(self, timeout_seconds: float) -> list[Record]:
        with self._connected() as consumer:
            batches = self._fetch(consumer, timeout_seconds)
            for place, batch in batches.items():
                self._next[place] = batch[-1].offset + 1
            return [_record(found) for batch in batches.values() for found in batch]

    def ends(self) -> Offsets:
        with self._connected() as consumer:
            self._assign(consumer)
            ends = consumer.end_offsets(list(self._next), TIMEOUT_MS)
            for place in self._next:
                # The position also passes what holds no record: compacted gaps and transaction markers.
                if (position := consumer.position(place, TIMEOUT_MS)) is not None:
                    self._next[place] = position
            return {(place.topic, place.partition): end for place, end in ends.items()}

    def behind(self, ends: Offsets) -> dict[str, int]:
        lag = dict.fromkeys(self._starts, 0)
        for place, end in ends.items():
            lag[place[0]] += max(end - self._next[place], 0)
        return lag

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            with suppress(Exception):
                consumer.close(autocommit=False, timeout_ms=1000)

    def _fetch(self, consumer: Any, timeout_seconds: float) -> dict[Any, list[Any]]:
        """Kafka holds a fetch until it has records. Some brokers answer at once, and the library's own
        `poll` would then spin; so ask one round at a time, less often the longer the topics are silent.
        """
        timer = kafka.util.Timer(timeout_seconds * 1000)
        while True:
            asked = time.monotonic()
            if batches := consumer._poll_once(timer, _BATCH):
                self._last_records = time.monotonic()
                return dict(batches)
            round_seconds = min(0.005 + (asked - self._last_records) / 20, _LONGEST_ROUND_SECONDS)
            time.sleep(max(min(asked + round_seconds - time.monotonic(), timer.timeout_ms / 1000), 0))
            if timer.expired:
                return {}

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        try:
            with failing_as(f"read {', '.join(self._starts)}"):
                if self._consumer is None:
                    self._consumer = self._connection.open(
                        "KafkaConsumer",
                        enable_auto_commit=False,
                        allow_auto_create_topics=False,
                        auto_offset_reset="earliest",
                        isolation_level="read_committed",
                        metadata_max_age_ms=30_000,
                        metrics_enabled=False,
                    )
                    self._assign(self._consumer)
                yield self._consumer
        except BusError:
            self.close()
            raise

    def _assign(self, consumer: Any) -> None:
        places = set()
        for topic in self._starts:
            if not (partitions := consumer.partitions_for_topic(topic)):
                raise BusError(f"the topic {topic} does not exist, or this user may not describe it")
            places |= {kafka.TopicPartition(topic, partition) for partition in partitions}
        if places == consumer.assignment():
            return
        consumer.assign(sorted(places))
        first = self._first_offsets(consumer, [place for place in places if place not in self._next])
        self._next = {place: offset for place, offset in (self._next | first).items() if place in places}
        for place, offset in self._next.items():
            consumer.seek(place, offset)

    def _first_offsets(self, consumer: Any, places: list[Any]) -> dict[Any, int]:
        if not places:
            return {}
        first: dict[Any, int] = consumer.beginning_offsets(places, TIMEOUT_MS)
        for place, end in consumer.end_offsets(places, TIMEOUT_MS).items():
            start = self._starts[place.topic]
            if start.since is not None:
                since_ms = max(int(start.since.timestamp() * 1000), 0)
                found = consumer.offsets_for_times({place: since_ms}, TIMEOUT_MS)[place]
                first[place] = max(first[place], end - 1 if found is None else found.offset)
            if start.last is not None:
                first[place] = max(first[place], end - start.last)
        return first


def _record(found: Any) -> Record:
    milliseconds = min(max(found.timestamp or 0, 0), _LATEST_TIMESTAMP_MS)
    stamp = datetime.fromtimestamp(milliseconds / 1000, UTC)
    headers = tuple((name, value or b"") for name, value in found.headers or ())
    return Record(found.topic, found.partition, found.offset, stamp, found.key, found.value, headers)
