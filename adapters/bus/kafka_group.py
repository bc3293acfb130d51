"""Leadership by Kafka's group membership: the member that is assigned a topic's partition 0 leads."""

import math
import threading
import time
import uuid
from contextlib import closing, suppress
from typing import Any

from adapters.bus.cluster import RETRY_SECONDS, Cluster, error_of, timeout_seconds
from adapters.bus.connection import Connection, cause_of, kafka
from adapters.bus.interface import AccessDeniedError, BusError

_protocol = kafka.protocol.consumer
_errors = kafka.errors
_ASSIGNOR = "stormswitch-leader"  # members of every release share it, so that they can be upgraded in turn
_HEARTBEATS_A_SESSION = 5
_LEAVE_SECONDS = 2.0
_EXPELLED = (_errors.UnknownMemberIdError.errno, _errors.IllegalGenerationError.errno)
_COORDINATOR_MOVING = (
    _errors.CoordinatorNotAvailableError.errno,
    _errors.CoordinatorLoadInProgressError.errno,
    _errors.NotCoordinatorError.errno,
)


class KafkaMembership:
    def __init__(self, connection: Connection, group: str, topic: str) -> None:
        self._connection, self._group, self._topic = connection, group, topic
        self._member: _Member | None = None

    def poll(self) -> bool:
        if self._member is None:
            self._member = _Member(self._connection, self._group, self._topic)
        try:
            return self._member.leads()
        except BusError:
            if not self._member.id:  # with an id it keeps its place, for when the coordinator returns
                self.close()
            raise

    def confirm(self) -> bool:
        return self._member is not None and self._member.confirm()

    def close(self) -> None:
        member, self._member = self._member, None
        if member is not None:
            member.leave()


class _RejoinError(Exception):
    """The group is choosing again."""


class _CoordinatorMovingError(BusError):
    """Another broker is taking the group over."""


class _Member:
    """Keeps its place from a thread of its own, so that a slow send does not cost it the lead.

    The coordinator ends a silent member's session. Not every broker does, so the members keep watch too:
    the leader commits a token that changes each time, and a member that sees no change for longer than a
    session removes the others. Any that were alive join again.
    """

    def __init__(self, connection: Connection, group: str, topic: str) -> None:
        self._connection, self._group, self._topic = connection, group, topic
        self._cluster = Cluster(connection)
        self._session_seconds = connection.failover_seconds
        self._heartbeat_seconds = self._session_seconds / _HEARTBEATS_A_SESSION
        self._patience_seconds = self._session_seconds + self._heartbeat_seconds
        self.id = ""
        self._generation = self._led_in = -1
        self._coordinator: str | None = None
        self._joined = self._leads = False
        self._error: BusError | None = None
        self._token: object = None
        self._heard = self._token_changed = time.monotonic()
        self._tried, self._left = threading.Event(), threading.Event()
        threading.Thread(target=self._keep_place, name=f"kafka group {group}", daemon=True).start()

    def leads(self) -> bool:
        """A member rides out the loss of its coordinator. `confirm` is what guards each publication."""
        self._tried.wait(2 * timeout_seconds())
        lost = not self.id or time.monotonic() - self._heard > 2 * self._session_seconds
        if (error := self._error) and (lost or isinstance(error, AccessDeniedError)):
            raise type(error)(*error.args)
        return self._leads

    def confirm(self) -> bool:
        """The coordinator accepts a commit only from a member of the group's present generation."""
        deadline = time.monotonic() + self._patience_seconds + timeout_seconds()
        while self._leads:
            try:
                if self._joined:
                    generation = self._generation
                    self._commit_token(generation)
                    if generation == self._led_in:
                        return True
            except _RejoinError:
                pass
            except BusError as error:
                if isinstance(error, AccessDeniedError) or time.monotonic() > deadline:
                    raise
            if time.monotonic() > deadline:
                break
            time.sleep(RETRY_SECONDS)
        return False

    def leave(self) -> None:
        coordinator = self._coordinator
        self._left.set()
        self._cluster.close()  # ends a request that is waiting, so the last needs a connection of its own
        if self.id and coordinator:
            with suppress(BusError), closing(Cluster(self._connection)) as cluster:
                cluster.call(coordinator, self._leave_request([self.id]), _LEAVE_SECONDS)

    def _keep_place(self) -> None:
        pause, choosing_since = 0.0, math.inf
        while not self._left.wait(pause):
            try:
                if time.monotonic() - choosing_since > 2 * self._patience_seconds:
                    choosing_since = math.inf
                    self._remove_the_others()  # the member that makes the choice has frozen
                if not self._joined:
                    self._join()
                self._heartbeat()
                choosing_since = math.inf
                self._error, self._heard, pause = None, time.monotonic(), self._heartbeat_seconds
                self._tried.set()
            except _RejoinError:
                self._joined, pause = False, RETRY_SECONDS / 10
                choosing_since = min(choosing_since, time.monotonic())
            except Exception as error:  # another member's claim may be anything
                self._error = error if isinstance(error, BusError) else BusError(cause_of(error))
                self._token_changed, pause, choosing_since = time.monotonic(), RETRY_SECONDS, math.inf
                if not isinstance(error, _CoordinatorMovingError):
                    self._tried.set()
        self._cluster.close()

    def _call(self, request: Any, seconds: float | None = None) -> Any:
        address = self._coordinator = self._coordinator or self._cluster.coordinator(self._group)
        try:
            return self._cluster.call(address, request, seconds, slow=seconds is not None)
        except BusError as error:
            self._coordinator = None
            raise BusError(f"the coordinator of the group {self._group}, {error}") from None

    def _check(self, code: int) -> None:
        if code in _EXPELLED or code == _errors.RebalanceInProgressError.errno:
            raise _RejoinError
        if code in _COORDINATOR_MOVING:
            self._coordinator = None
            raise _CoordinatorMovingError(f"the group {self._group} has no coordinator")
        of_topic = code == _errors.TopicAuthorizationFailedError.errno
        resource = ("topic", self._topic) if of_topic else ("group", self._group)
        if error := error_of(code, "Read", *resource):
            raise error

    def _join(self) -> None:
        claim = self._led_in.to_bytes(4, "big", signed=True)
        subscription = _protocol.ConsumerProtocolSubscription(0, [self._topic], claim).encode()
        request = _protocol.JoinGroupRequest(
            group_id=self._group,
            session_timeout_ms=int(1000 * self._session_seconds),
            rebalance_timeout_ms=int(2000 * self._patience_seconds),
            member_id=self.id,
            protocol_type=_protocol.ConsumerProtocolType,
            protocols=[(_ASSIGNOR, subscription)],
        )
        asked = time.monotonic()
        try:
            joined = self._call(request, self._patience_seconds)
        except BusError:
            if time.monotonic() - asked >= self._patience_seconds:
                self._remove_the_others()
            raise
        if joined.error_code == _errors.MemberIdRequiredError.errno:
            self.id = joined.member_id
            raise _RejoinError
        if joined.error_code == _errors.UnknownMemberIdError.errno:
            self.id, self._leads = "", False
        self._check(joined.error_code)
        self.id, self._generation = joined.member_id, joined.generation_id
        request = _protocol.SyncGroupRequest(
            group_id=self._group,
            generation_id=self._generation,
            member_id=self.id,
            assignments=self._assignments(joined.members) if joined.leader == self.id else [],
            max_version=3,
        )
        synced = self._call(request, self._patience_seconds)
        self._check(synced.error_code)
        self._leads = bool(_protocol.ConsumerProtocolAssignment.decode(synced.assignment).partitions())
        self._led_in = self._generation if self._leads else -1
        self._joined, self._token_changed = True, time.monotonic()

    def _assignments(self, members: list[Any]) -> list[tuple[str, bytes]]:
        """The member that led most recently leads again, so a standby that joins interrupts no solve."""

        def claim(member: Any) -> tuple[int, str]:
            led_in = _protocol.ConsumerProtocolSubscription.decode(member.metadata).user_data
            return int.from_bytes(led_in or b"", "big", signed=True), member.member_id

        leader = max(members, key=claim)
        shares = {each.member_id: [(self._topic, [0])] if each is leader else [] for each in members}
        return [
            (member, _protocol.ConsumerProtocolAssignment(0, share, b"").encode())
            for member, share in shares.items()
        ]

    def _heartbeat(self) -> None:
        request = _protocol.HeartbeatRequest(
            group_id=self._group, generation_id=self._generation, member_id=self.id
        )
        self._check(self._call(request).error_code)
        if self._leads:
            self._commit_token(self._generation)
        else:
            self._watch_token()

    def _commit_token(self, generation: int) -> None:
        part = _protocol.OffsetCommitRequest.OffsetCommitRequestTopic
        token = part.OffsetCommitRequestPartition(partition_index=0, committed_metadata=uuid.uuid4().hex)
        request = _protocol.OffsetCommitRequest(
            group_id=self._group,
            generation_id_or_member_epoch=generation,
            member_id=self.id,
            topics=[part(name=self._topic, partitions=[token])],
            max_version=8,
        )
        self._check(self._call(request).topics[0].partitions[0].error_code)

    def _watch_token(self) -> None:
        topic = _protocol.OffsetFetchRequest.OffsetFetchRequestTopic(name=self._topic, partition_indexes=[0])
        response = self._call(
            _protocol.OffsetFetchRequest(group_id=self._group, topics=[topic], max_version=5)
        )
        self._check(response.error_code)
        token = [partition.metadata for found in response.topics for partition in found.partitions]
        if token != self._token:
            self._token, self._token_changed = token, time.monotonic()
        elif time.monotonic() - self._token_changed > self._patience_seconds:
            self._remove_the_others()
            raise _RejoinError

    def _remove_the_others(self) -> None:
        (group,) = self._call(kafka.protocol.admin.DescribeGroupsRequest(groups=[self._group])).groups
        if others := [member.member_id for member in group.members if member.member_id != self.id]:
            self._call(self._leave_request(others))

    def _leave_request(self, members: list[str]) -> Any:
        identities = [_protocol.LeaveGroupRequest.MemberIdentity(member_id=member) for member in members]
        return _protocol.LeaveGroupRequest(group_id=self._group, member_id=members[0], members=identities)
