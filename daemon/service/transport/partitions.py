"""Which partitions the advice must do without."""

import time
from dataclasses import asdict

import structlog

from adapters.bus.interface import WHOLE_TOPIC, Offsets, Place, Reader
from daemon.config.kafka import Topics

# A cluster takes 9 s to give up a silent broker and choose new leaders. That is waited out without a word.
_ELECTION_SECONDS = 15.0
_FIRST_WAIT_SECONDS = 3.0  # at the start, when a fault is likelier to be an old one

log = structlog.get_logger()


class PartitionWatch:
    def __init__(self, topics: Topics) -> None:
        self._streams = {topic: stream for stream, topic in asdict(topics).items()}
        self._patience_seconds = _FIRST_WAIT_SECONDS
        self._awaited: set[Place] = set()  # failing, but not yet given up
        self._lost: dict[Place, Offsets | None] = {}  # and once it answers again, the backlog to be read
        self.advisories_partition: int | None = None

    def update(self, reader: Reader, ends: Offsets) -> None:
        faults = reader.faults()
        for place, fault in faults.items():
            if place in self._lost or time.monotonic() - fault.since >= self._patience_seconds:
                if place not in self._lost:
                    offset = reader.bookmark(place[0]).offsets.get(place[1])
                    where = {"topic": place[0], "partition": place[1], "offset": offset}
                    log.warning("partition_unreadable", **where, cause=str(fault.error))
                self._lost[place] = None
        self._awaited = faults.keys() - self._lost.keys()
        for place in self._lost.keys() - faults.keys():
            its_ends = {at: end for at, end in ends.items() if place in (at, (at[0], WHOLE_TOPIC))}
            backlog = self._lost[place] = self._lost[place] or its_ends
            if not any(
                reader.behind({at: min(end, ends.get(at, 0)) for at, end in backlog.items()}).values()
            ):
                log.info("partition_readable", topic=place[0], partition=place[1])
                del self._lost[place]

    def has_reached(self, reader: Reader, goal: Offsets) -> bool:
        """Whether all that can be read has been, up to these offsets."""
        readable = {place: end for place, end in goal.items() if not self._is_lost(place)}
        if self._awaited or self.lacks_advisories or any(reader.behind(readable).values()):
            return False
        self._patience_seconds = _ELECTION_SECONDS
        return True

    @property
    def unreadable(self) -> frozenset[str]:
        """The streams of input that have lost a partition."""
        return frozenset(self._streams[topic] for topic, _ in self._lost) - {"advisories"}

    @property
    def lacks_advisories(self) -> bool:
        """All advisories have one key, and so one partition. Until one has been read, it could be any."""
        lost = {partition for topic, partition in self._lost if self._streams[topic] == "advisories"}
        return bool(
            lost if self.advisories_partition is None else lost & {self.advisories_partition, WHOLE_TOPIC}
        )

    @property
    def lacks_a_topic(self) -> bool:
        return any(partition == WHOLE_TOPIC for _, partition in (*self._awaited, *self._lost))

    def _is_lost(self, place: Place) -> bool:
        return place in self._lost or (place[0], WHOLE_TOPIC) in self._lost
