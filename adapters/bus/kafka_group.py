"""Leadership by Kafka's group membership: the member that is assigned a topic's partition 0 leads."""

import time
import uuid
from contextlib import closing, suppress
from typing import Any

from adapters.bus.connection import TIMEOUT_MS, Connection, failing_as, kafka
from adapters.bus.interface import BusError

_DEPOSED = (
    kafka.errors.CommitFailedError,
    kafka.errors.IllegalGenerationError,
    kafka.errors.RebalanceInProgressError,
    kafka.errors.UnknownMemberIdError,
)
_protocol = kafka.coordinator.assignors.range


class _KeepTheLeader(kafka.coordinator.assignors.abstract.AbstractPartitionAssignor):  # type: ignore[misc]
    """The member that led most recently leads again, so a standby that joins interrupts no solve."""

    name = "stormswitch-leader"

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._led_in = -1  # a generation of the group
        self.leads = False

    def metadata(self, topics: Any) -> Any:
        claim = self._led_in.to_bytes(4, "big", signed=True)
        return _protocol.ConsumerProtocolSubscription(0, list(topics), claim)

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        def claim(member: Any) -> tuple[int, str]:
            return int.from_bytes(member.metadata.user_data or b"", "big", signed=True), member.member_id

        leader = max(members, key=claim)
        return {
            member.member_id: _protocol.ConsumerProtocolAssignment(
                0, [(self._topic, [0])] if member is leader else [], b""
            )
            for member in members
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self.leads = bool(assignment.partitions())
        self._led_in = generation if self.leads else -1


class KafkaMembership:
    """The broker ends a silent member's session. Not every broker does, so the members keep watch too:
    the leader commits a pulse, and a member that sees none for longer than a session removes the others.
    Any that were alive join again.
    """

    def __init__(self, connection: Connection, group: str, topic: str) -> None:
        self._connection = connection
        self._group = group
        self._place = kafka.TopicPartition(topic, 0)
        self._assignor = _KeepTheLeader(topic)
        self._consumer: Any = None
        self._session_ms = int(connection.failover_seconds * 1000)
        self._heartbeat_ms = self._session_ms // 5
        self._patience_ms = self._session_ms + self._heartbeat_ms
        self._pulse: object = None
        self._pulse_changed = self._looked = 0.0

    def poll(self) -> bool:
        try:
            with failing_as(f"take part in the group {self._group}"):
                if self._consumer is None:
                    self._subscribe()
                if self._consumer._coordinator.need_rejoin():
                    self._join()
                if self._place in self._consumer.assignment():
                    self._consumer.pause(self._place)  # the partition is a token: nothing is read from it
                self._consumer.poll(timeout_ms=5)
                if 1000 * (time.monotonic() - self._looked) >= self._heartbeat_ms:
                    self._looked = time.monotonic()
                    if not self.confirm():
                        self._watch_the_pulse()
        except BusError:
            self.close()
            raise
        return self._assignor.leads

    def confirm(self) -> bool:
        """The broker accepts a commit only from a member of the group's present generation."""
        if self._consumer is None or not self._assignor.leads:
            return False
        with failing_as(f"confirm the lead of the group {self._group}"):
            pulse = kafka.OffsetAndMetadata(0, uuid.uuid4().hex, -1)
            try:
                self._consumer.commit({self._place: pulse}, TIMEOUT_MS)
            except _DEPOSED:
                return False
        self._pulse_changed = time.monotonic()
        return True

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            with suppress(Exception):
                consumer.close(autocommit=False, timeout_ms=2000)
        self._assignor = _KeepTheLeader(self._place.topic)

    def _subscribe(self) -> None:
        self._consumer = self._connection.open(
            "KafkaConsumer",
            group_id=self._group,
            partition_assignment_strategy=(self._assignor,),
            session_timeout_ms=self._session_ms,
            heartbeat_interval_ms=self._heartbeat_ms,
            max_poll_interval_ms=self._session_ms + 3 * TIMEOUT_MS,
            request_timeout_ms=self._session_ms + 4 * TIMEOUT_MS,
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )
        self._consumer.subscribe([self._place.topic])

    def _join(self) -> None:
        # kafka-python throws away a join that ends between two polls and starts another, so members that
        # poll briefly would rebalance for ever. This waits for the join instead.
        join = self._consumer._coordinator.ensure_active_group
        if not join(self._patience_ms):
            self._remove_the_others()
            if not join(TIMEOUT_MS):
                raise BusError(f"cannot join the group {self._group}: the broker does not answer")
        self._pulse_changed, self._looked = time.monotonic(), 0.0

    def _watch_the_pulse(self) -> None:
        if self._assignor.leads:
            return  # the group is choosing again
        pulse = self._consumer.committed(self._place, metadata=True, timeout_ms=TIMEOUT_MS)
        if pulse != self._pulse:
            self._pulse, self._pulse_changed = pulse, time.monotonic()
        elif 1000 * (time.monotonic() - self._pulse_changed) > self._patience_ms:
            self._remove_the_others()
            self._consumer._coordinator.request_rejoin()

    def _remove_the_others(self) -> None:
        own = self._consumer._coordinator._generation.member_id
        with closing(self._connection.open("KafkaAdminClient")) as admin:
            members = admin.describe_groups([self._group])[self._group]["members"]
            others = {member["member_id"] for member in members} - {own}
            admin.remove_group_members(self._group, [kafka.admin.MemberToRemove(name) for name in others])
