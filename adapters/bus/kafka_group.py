"""Leadership by Kafka's group membership: the member that is assigned a topic's partition 0 leads."""

from contextlib import suppress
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
    def __init__(self, connection: Connection, group: str, topic: str) -> None:
        self._connection = connection
        self._group = group
        self._place = kafka.TopicPartition(topic, 0)
        self._assignor = _KeepTheLeader(topic)
        self._consumer: Any = None
        self._session_ms = int(connection.failover_seconds * 1000)
        self._join_ms = self._session_ms + 3 * TIMEOUT_MS

    def poll(self) -> bool:
        try:
            with failing_as(f"join the group {self._group}"):
                if self._consumer is None:
                    self._join()
                # kafka-python throws away a join that ends between two polls and starts another, so members
                # that poll briefly would rebalance for ever. Wait for the join instead.
                coordinator = self._consumer._coordinator
                if coordinator.need_rejoin() and not coordinator.ensure_active_group(self._join_ms):
                    raise BusError(f"cannot join the group {self._group}: the broker does not answer")
                if self._place in self._consumer.assignment():
                    self._consumer.pause(self._place)  # the partition is a token: nothing is read from it
                self._consumer.poll(timeout_ms=20)
        except BusError:
            self.close()
            raise
        return self._assignor.leads

    def confirm(self) -> bool:
        """The broker accepts a commit only from a member of the group's present generation."""
        if self._consumer is None or not self._assignor.leads:
            return False
        with failing_as(f"confirm the lead of the group {self._group}"):
            try:
                self._consumer.commit({self._place: kafka.OffsetAndMetadata(0, "", -1)}, TIMEOUT_MS)
            except _DEPOSED:
                return False
        return self._assignor.leads  # a rebalance may have ended, on the network thread, meanwhile

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            with suppress(Exception):
                consumer.close(autocommit=False, timeout_ms=2000)
        self._assignor = _KeepTheLeader(self._place.topic)

    def _join(self) -> None:
        self._consumer = self._connection.open(
            "KafkaConsumer",
            group_id=self._group,
            partition_assignment_strategy=(self._assignor,),
            session_timeout_ms=self._session_ms,
            heartbeat_interval_ms=self._session_ms // 5,
            max_poll_interval_ms=self._session_ms + 2 * TIMEOUT_MS,
            request_timeout_ms=self._join_ms,
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )
        self._consumer.subscribe([self._place.topic])
