"""Reading every partition of some topics, each apart from the others, with no group."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from adapters.bus.batches import Cursor
from adapters.bus.cluster import Cluster, error_of, response_of, timeout_seconds
from adapters.bus.connection import Connection, cause_of, kafka
from adapters.bus.interface import WHOLE_TOPIC, Bookmark, BusError, Offsets, Place, ReadFailure, Record, Start

_protocol = kafka.protocol.consumer
_READ_COMMITTED = 1
_LATEST, _EARLIEST = -1, -2  # in place of a time
_METADATA_SECONDS = 2.0  # how soon a new partition or leader is noticed when nothing has failed
_RETRY_SECONDS = 0.5
_LONGEST_ROUND_SECONDS = 0.5  # a broker holds a fetch this long when it has no records
_FETCH_SECONDS = 30.0  # enough for the largest record on a slow network
_PARTITION_BYTES = 2**18  # small, so that a backlog of SCADA does not hold up a field
_LOOK_BACK_FACTOR = 16  # how much further back each search for a last record starts
_LONGEST_LOOK_BACK = 2**16  # offsets


@dataclass
class _Partition:
    start: Start
    leader: str | None = None  # its address
    epoch: int = -1
    cursor: Cursor | None = None  # until `start` has been turned into an offset
    look_back: range | None = None  # the offsets to search for a last record, while none has been found
    retry_at: float = 0.0


class KafkaReader:
    def __init__(self, connection: Connection, starts: Mapping[str, Start]) -> None:
        self._cluster = Cluster(connection)
        self._starts = starts
        self._topic_ids: dict[str, str] = {}
        self._partitions: dict[Place, _Partition] = {}  # those served least recently come first
        self._faults: dict[Place, ReadFailure] = {}
        self._fetches: dict[Future[Any], tuple[str, dict[Place, int], float]] = {}
        self._refreshed = -_METADATA_SECONDS
        self._last_records = time.monotonic()

    def poll(self, timeout_seconds: float) -> list[Record]:
        deadline = time.monotonic() + timeout_seconds
        while True:
            if time.monotonic() - self._refreshed > (_RETRY_SECONDS if self._faults else _METADATA_SECONDS):
                self._refresh()
            wake_at = min(self._fetch(), deadline)
            seconds = max(wake_at - time.monotonic(), 0)
            if not self._fetches:
                time.sleep(seconds)
            answered = wait(self._fetches, seconds, FIRST_COMPLETED).done
            if records := [record for answer in answered for record in self._fetched(answer)]:
                self._last_records = time.monotonic()
                self._fetch()  # the next are on their way while the caller works on these
                return records
            if time.monotonic() >= deadline:
                return []

    def ends(self) -> Offsets:
        self._refresh()
        return self._offsets({place: _LATEST for place, part in self._partitions.items() if part.cursor})

    def behind(self, ends: Offsets) -> dict[str, int]:
        lag = dict.fromkeys(self._starts, 0)
        for place, end in ends.items():
            if (partition := self._partitions.get(place)) and partition.cursor:
                lag[place[0]] += max(end - partition.cursor.offset, 0)
        return lag

    def faults(self) -> Mapping[Place, ReadFailure]:
        return dict(self._faults)

    def bookmark(self, topic: str) -> Bookmark:
        offsets = {}
        for (name, number), partition in self._partitions.items():
            if name == topic:
                unread = partition.start.offsets.get(number, 0)
                offsets[number] = partition.cursor.resume_at if partition.cursor else unread
        return Bookmark(self._topic_ids.get(topic, ""), offsets)

    def close(self) -> None:
        self._cluster.close()

    def _fail(self, place: Place, error: BusError) -> None:
        earlier = self._faults.get(place)
        self._faults[place] = ReadFailure(error, earlier.since if earlier else time.monotonic())
        if partition := self._partitions.get(place):
            partition.retry_at = time.monotonic() + _RETRY_SECONDS

    def _refresh(self) -> None:
        """Take up new topics, partitions and leaders."""
        for topic in self._cluster.metadata(self._starts).topics:
            if error := error_of(topic.error_code, "Read", "topic", topic.name):
                self._fail((topic.name, WHOLE_TOPIC), error)
                continue
            self._faults.pop((topic.name, WHOLE_TOPIC), None)
            start = self._starts[topic.name]
            if self._topic_ids.setdefault(topic.name, str(topic.topic_id)) != str(topic.topic_id):
                self._topic_ids[topic.name], start = str(topic.topic_id), Start()  # it has been made afresh
                for place in [place for place in self._partitions if place[0] == topic.name]:
                    del self._partitions[place]
                    self._faults.pop(place, None)
            for found in topic.partitions:
                place = (topic.name, found.partition_index)
                partition = self._partitions.setdefault(place, _Partition(start))
                if found.leader_epoch >= partition.epoch:  # a broker that was cut off tells of old leaders
                    partition.leader = self._cluster.brokers.get(found.leader_id)
                    partition.epoch = found.leader_epoch
                if partition.leader is None:
                    self._fail(place, BusError(f"partition {place[1]} of {place[0]} has no leader"))
        self._refreshed = time.monotonic()
        self._find_starts()

    def _find_starts(self) -> None:
        new = {place: part.start for place, part in self._partitions.items() if part.cursor is None}
        beginnings = self._offsets(dict.fromkeys(new, _EARLIEST))
        ends = self._offsets(dict.fromkeys(beginnings, _LATEST))
        times = {
            place: max(int(since.timestamp() * 1000), 0) for place in ends if (since := new[place].since)
        }
        recent = self._offsets(times)
        for place, end in ends.items():
            start, beginning = new[place], beginnings[place]
            if place in times and place not in recent:
                continue
            wanted = start.offsets.get(place[1], 0)
            wanted = wanted if wanted <= end else 0  # the broker has lost records that were once read
            first = max(wanted, beginning)
            if start.since is not None:
                first = max(first, end - 1 if recent[place] < 0 else recent[place])
            if start.last is not None:
                first = max(first, end - start.last)
            partition = self._partitions[place]
            from_the_end = start.since is not None or start.last is not None
            if from_the_end and first < end:
                partition.look_back = range(max(beginning, end - _LONGEST_LOOK_BACK), end)
            deleted = wanted < beginning and not from_the_end
            partition.cursor = Cursor(
                *place, first, "deleted" if deleted else None, wanted if deleted else first
            )

    def _offsets(self, times: Mapping[Place, int]) -> dict[Place, int]:
        """The first offset at or after a time, or -1. A broker that has just failed is not waited for."""
        part = _protocol.ListOffsetsRequest.ListOffsetsTopic
        answers = []
        for address, places in self._by_leader(times).items():
            if error := self._cluster.link(address).error:
                self._fail_all(places, error)
                continue
            topics = defaultdict(list)
            for name, number in places:
                at = times[name, number]
                topics[name].append(part.ListOffsetsPartition(partition_index=number, timestamp=at))
            request = _protocol.ListOffsetsRequest(
                replica_id=-1,
                isolation_level=_READ_COMMITTED,
                topics=[part(name=name, partitions=partitions) for name, partitions in topics.items()],
                max_version=7,
            )
            answers.append((places, self._cluster.link(address).ask(request, timeout_seconds())))
        offsets = {}
        for places, answer in answers:
            try:
                response = response_of(answer, timeout_seconds())
            except BusError as error:
                self._fail_all(places, error)
                continue
            for topic in response.topics:
                for found in topic.partitions:
                    place = (topic.name, found.partition_index)
                    if refusal := error_of(found.error_code, "Read", "topic", topic.name):
                        self._fail(place, refusal)
                    else:
                        offsets[place] = found.offset
        return offsets

    def _fetch(self) -> float:
        """Ask each leader that is free for more. Returns when there may be another to ask."""
        now = time.monotonic()
        for answer, (_, _, asked_at) in list(self._fetches.items()):
            if now - asked_at > _FETCH_SECONDS + timeout_seconds():
                self._forget(answer)
        busy = {address for address, _, _ in self._fetches.values()}
        idle = {
            place: partition
            for place, partition in self._partitions.items()
            if partition.cursor and partition.leader and partition.leader not in busy
        }
        due = {place: part for place, part in idle.items() if part.retry_at <= now}
        part = _protocol.FetchRequest.FetchTopic
        for address, places in self._by_leader(due).items():
            offsets = {place: cursor.offset for place in places if (cursor := due[place].cursor)}
            request = _protocol.FetchRequest(
                max_wait_ms=int(1000 * _LONGEST_ROUND_SECONDS),
                min_bytes=1,
                isolation_level=_READ_COMMITTED,
                topics=[
                    part(
                        topic=topic,
                        partitions=[
                            part.FetchPartition(
                                partition=number, fetch_offset=offset, partition_max_bytes=_PARTITION_BYTES
                            )
                        ],
                    )
                    for (topic, number), offset in offsets.items()
                ],
                max_version=12,  # the last that names topics
            )
            answer = self._cluster.link(address, slow=True).ask(request, _FETCH_SECONDS)
            self._fetches[answer] = (address, offsets, now)
        waiting = [partition.retry_at for place, partition in idle.items() if place not in due]
        return min(waiting, default=now + _RETRY_SECONDS)

    def _forget(self, answer: Future[Any]) -> tuple[dict[Place, Cursor], float]:
        """The partitions for which a fetch still counts, since they have not moved on, and when it began."""
        address, offsets, asked_at = self._fetches.pop(answer)
        return {
            place: partition.cursor
            for place, offset in offsets.items()
            if (partition := self._partitions.get(place))
            and partition.cursor
            and (partition.leader, partition.cursor.offset) == (address, offset)
        }, asked_at

    def _fetched(self, answer: Future[Any]) -> list[Record]:
        cursors, asked_at = self._forget(answer)
        if error := answer.exception():
            self._fail_all(cursors, BusError(str(error)))
            return []
        records, moved = [], False
        for topic in answer.result().responses:
            for found in topic.partitions:
                if cursor := cursors.get((topic.topic, found.partition_index)):
                    before = cursor.offset
                    records += self._records_of(cursor, found)
                    moved = moved or cursor.offset != before
        if not moved:
            # Kafka holds a fetch until it has records, but some brokers answer at once. Ask those less
            # often, the longer the topics are silent.
            round_seconds = min(0.005 + (asked_at - self._last_records) / 20, _LONGEST_ROUND_SECONDS)
            for place in cursors:
                partition = self._partitions[place]
                partition.retry_at = max(partition.retry_at, asked_at + round_seconds)
        return records

    def _records_of(self, cursor: Cursor, found: Any) -> list[Record]:
        place = (cursor.topic, cursor.partition)
        partition = self._partitions[place]
        if found.error_code == kafka.errors.OffsetOutOfRangeError.errno:
            partition.start, partition.cursor = Start(offsets={cursor.partition: cursor.offset}), None
        if error := error_of(found.error_code, "Read", "topic", cursor.topic):
            self._fail(place, error)
            return []
        first = cursor.offset
        aborted = [(each.first_offset, each.producer_id) for each in found.aborted_transactions or ()]
        records: list[Record] = []
        try:
            cursor.advance(bytes(found.records or b""), aborted, records)
        except Exception as failure:  # not even the batch's length or offsets can be trusted
            where = f"partition {cursor.partition} of {cursor.topic} at offset {cursor.offset}"
            self._fail(place, BusError(f"{where} is damaged: {cause_of(failure)}"))
            return records
        self._faults.pop(place, None)
        if cursor.offset > first:
            # Only the first partition of a fetch may exceed its share, so each must come first in turn.
            self._partitions[place] = self._partitions.pop(place)
        if records or (partition.look_back and first <= partition.look_back.start):
            partition.look_back = None
        elif (span := partition.look_back) and cursor.offset >= span.stop:  # it held only transaction markers
            cursor.offset = max(span.stop - _LOOK_BACK_FACTOR * (span.stop - first), span.start)
        return records

    def _fail_all(self, places: Iterable[Place], error: BusError) -> None:
        for topic, number in places:
            self._fail((topic, number), BusError(f"the leader of partition {number} of {topic}, {error}"))

    def _by_leader(self, places: Iterable[Place]) -> dict[str, list[Place]]:
        leaders = defaultdict(list)
        for place in places:
            if leader := self._partitions[place].leader:
                leaders[leader].append(place)
        return leaders
