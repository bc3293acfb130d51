"""The committed records among the record batches that a fetch returns."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from adapters.bus.connection import cause_of, kafka
from adapters.bus.interface import Gap, Record

_LATEST_TIMESTAMP_MS = 253_402_214_400_000  # the last day that a datetime can hold
_LENGTH = slice(8, 12)  # of a batch, after its first offset
_HEADER_BYTES = 61
_DECOMPRESSORS = {
    0: bytes,
    1: kafka.codec.gzip_decode,
    2: kafka.codec.snappy_decode,
    3: kafka.codec.lz4_decode,
    4: kafka.codec.zstd_decode,
}

_Fields = tuple[int, int | None, bytes | None, bytes | None, Iterable[tuple[str, bytes | None]]]
"""A record's offset, timestamp in ms, key, value and headers."""


@dataclass
class Cursor:
    """A place in one partition."""

    topic: str
    partition: int
    offset: int  # the next to read
    gap: Gap | None = None  # for the next record to carry
    resume_at: int = 0  # from where another reader would meet that gap too

    def advance(self, data: bytes, aborted: Iterable[tuple[int, int]], records: list[Record]) -> None:
        """Adds to `records`. `aborted` gives each aborted transaction's first offset and producer."""
        upcoming, aborting = deque(sorted(aborted)), set[int]()
        for raw in _split(data):
            batch = kafka.record.MemoryRecords(raw).next_batch()
            if batch.magic < 2:  # written before Kafka 0.11, which brought headers and transactions
                self._take(records, _decoded(batch))
                continue
            while upcoming and upcoming[0][0] <= batch.last_offset:
                aborting.add(upcoming.popleft()[1])
            if batch.base_offset > self.offset:
                self.gap = self.gap or "compacted"
            if batch.is_control_batch:
                # The log cleaner leaves some of these empty, and then the transaction's records are gone.
                if any(marker.abort for marker in batch):
                    aborting.discard(batch.producer_id)
            elif not (batch.is_transactional and batch.producer_id in aborting):
                self._take_batch(records, batch, raw)
            self.offset = max(self.offset, batch.next_offset)
            if self.gap is None:
                self.resume_at = self.offset

    def _take_batch(self, records: list[Record], batch: Any, raw: bytes) -> None:
        try:
            if not batch.validate_crc():
                raise ValueError("its checksum is wrong")
            try:
                self._take(records, _decoded(batch))
            except kafka.errors.CorruptRecordError:
                self._take(records, _decoded_without_headers(batch, raw))
        except Exception as error:  # each codec has errors of its own
            span = f"offsets {self.offset} to {batch.last_offset}"
            damage = f"the record batch at {span} cannot be decoded and is skipped: {cause_of(error)}"
            place, stamp = (self.topic, self.partition, self.offset), _time(batch.max_timestamp)
            records.append(Record(*place, stamp, None, None, gap="deleted", damage=damage))
        else:
            if self.offset < batch.next_offset:
                self.gap = self.gap or "compacted"

    def _take(self, records: list[Record], decoded: Iterable[_Fields]) -> None:
        for offset, milliseconds, key, value, headers in decoded:
            if offset >= self.offset:
                gap = self.gap or ("compacted" if offset > self.offset else None)
                named = tuple((name, content or b"") for name, content in headers) if headers else ()
                records.append(
                    Record(self.topic, self.partition, offset, _time(milliseconds), key, value, named, gap)
                )
                self.offset = self.resume_at = offset + 1
                self.gap = None


@lru_cache(maxsize=1)  # in a flood, many records in a row have the same
def _time(milliseconds: int | None) -> datetime:
    return datetime.fromtimestamp(min(max(milliseconds or 0, 0), _LATEST_TIMESTAMP_MS) / 1000, UTC)


def _split(data: bytes) -> Iterator[bytes]:
    """The whole batches. A fetch may end in part of one."""
    rest = memoryview(data)
    while (size := _LENGTH.stop + int.from_bytes(rest[_LENGTH])) <= len(rest):
        yield bytes(rest[:size])
        rest = rest[size:]


def _decoded(batch: Any) -> Iterator[_Fields]:
    return ((found.offset, found.timestamp, found.key, found.value, found.headers) for found in batch)


def _decoded_without_headers(batch: Any, raw: bytes) -> Iterator[_Fields]:
    """Kafka stores header names that are not UTF-8, and kafka-python cannot read past one.

    A record is its length, attributes, timestamp delta, offset delta, key, value and headers.
    """
    data = bytearray(_DECOMPRESSORS[batch.compression_type](raw[_HEADER_BYTES:]))
    at = 0

    def number() -> int:
        nonlocal at
        value, at = kafka.record.util.decode_varint(data, at)
        return int(value)

    def sized() -> bytes | None:
        nonlocal at
        if (size := number()) < 0:
            return None
        at += size
        return bytes(data[at - size : at])

    for _ in range(batch.records_count):
        end = number() + at
        _, delay_ms, place = number(), number(), number()
        milliseconds = batch.max_timestamp if batch.timestamp_type else batch.first_timestamp + delay_ms
        yield batch.base_offset + place, milliseconds, sized(), sized(), ()
        at = end
