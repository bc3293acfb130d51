"""Making topics, reading their settings, and trying access rights."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from adapters.bus.cluster import RETRY_SECONDS, Cluster, address_of, error_of, timeout_seconds
from adapters.bus.connection import kafka
from adapters.bus.interface import MOST_RECORD_BYTES, AccessDeniedError, Description, Right, Topic

_protocol = kafka.protocol
_errors = kafka.errors
_REPLICAS = 3  # Kafka's own default is 1, with which one broker's loss takes a topic away
_CLUSTER_DEFAULT = -1
# Hosted clusters cap a record's size. Records are compressed, and a NOAA map fits the least of these.
_RECORD_LIMITS = (MOST_RECORD_BYTES, 8 * 2**20, 2 * 2**20)
_REFUSED_BY_POLICY = (
    _errors.PolicyViolationError.errno,
    _errors.InvalidConfigurationError.errno,
    _errors.InvalidReplicationFactorError.errno,
)
_TOPIC_RESOURCE = 2


class KafkaAdmin:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    def ensure_topics(self, topics: Sequence[Topic], *, dry_run: bool = False) -> list[str]:
        metadata = self._cluster.metadata(topic.name for topic in topics)
        # A topic on which this user has no right may exist or not. Reading or writing it names the right.
        unknown = {
            each.name
            for each in metadata.topics
            if each.error_code == _errors.UnknownTopicOrPartitionError.errno
        }
        missing = [topic for topic in topics if topic.name in unknown]
        for topic in missing:
            self._create(topic, metadata, dry_run)
        if not dry_run:
            self._await_leaders(unknown)
        return [topic.name for topic in missing]

    def describe(self, topic: str) -> Description | None:
        metadata = self._cluster.metadata([topic])
        (found,) = metadata.topics
        if found.error_code == _errors.UnknownTopicOrPartitionError.errno:
            return None
        if error := error_of(found.error_code, "Read", "topic", topic):
            raise error
        replicas = min((len(partition.replica_nodes) for partition in found.partitions), default=0)
        return Description(str(found.topic_id), replicas, len(metadata.brokers))

    def settings(self, topic: str) -> Mapping[str, str]:
        self._cluster.metadata([])
        kind = _protocol.admin.DescribeConfigsRequest
        resource = kind.DescribeConfigsResource(
            resource_type=_TOPIC_RESOURCE, resource_name=topic, configuration_keys=None
        )
        (result,) = self._cluster.call(self._cluster.responsive, kind(resources=[resource])).results
        if error := error_of(result.error_code, "DescribeConfigs", "topic", topic):
            raise error
        return {config.name: config.value for config in result.configs if config.value is not None}

    def try_right(self, right: Right, name: str) -> None:
        """A broker checks the right before the request, so each of these is a request for nothing."""
        if right == "Join":
            request = _protocol.consumer.HeartbeatRequest(group_id=name, generation_id=-1, member_id="check")
            code = self._cluster.call(self._cluster.coordinator(name), request).error_code
            error = error_of(code, "Read", "group", name)
        else:
            self._cluster.topic(name, right)
            attempt = self._read_nothing if right == "Read" else self._write_nothing
            error = error_of(attempt(name), right, "topic", name)
        if isinstance(error, AccessDeniedError):
            raise error

    def _read_nothing(self, topic: str) -> int:
        part = _protocol.consumer.FetchRequest.FetchTopic
        wanted = part(topic=topic, partitions=[part.FetchPartition(partition=0, fetch_offset=2**62)])
        request = _protocol.consumer.FetchRequest(topics=[wanted], max_version=12)
        return int(
            self._cluster.call(self._cluster.responsive, request).responses[0].partitions[0].error_code
        )

    def _write_nothing(self, topic: str) -> int:
        part = _protocol.producer.ProduceRequest.TopicProduceData
        data = part(name=topic, partition_data=[part.PartitionProduceData(index=0, records=b"")])
        request = _protocol.producer.ProduceRequest(
            acks=1, timeout_ms=1000, topic_data=[data], max_version=11
        )
        (result,) = self._cluster.call(self._cluster.responsive, request).responses
        return int(result.partition_responses[0].error_code)

    def _create(self, topic: Topic, metadata: Any, dry_run: bool) -> None:
        kind = _protocol.admin.CreateTopicsRequest
        # Under KRaft every broker passes the request on, and the "controller" is any one of them.
        controller = next(
            (address_of(b) for b in metadata.brokers if b.node_id == metadata.controller_id), None
        )
        if controller is None or self._cluster.link(controller).error:
            controller = self._cluster.responsive
        for replicas, configs in _offers(topic, len(metadata.brokers)):
            wanted = kind.CreatableTopic(
                name=topic.name,
                num_partitions=topic.partitions,
                replication_factor=replicas,
                configs=list(configs.items()),
            )
            request = kind(topics=[wanted], timeout_ms=int(1000 * timeout_seconds()), validate_only=dry_run)
            (result,) = self._cluster.call(controller, request).topics
            if result.error_code not in _REFUSED_BY_POLICY:
                break
        if result.error_code == _errors.TopicAlreadyExistsError.errno:
            return  # another instance was quicker
        if error := error_of(result.error_code, "Create", "topic", topic.name, result.error_message):
            raise type(error)(f"the topic {topic.name} is missing and cannot be created: {error}")

    def _await_leaders(self, names: set[str]) -> None:
        """Brokers learn of a new topic a moment after it is made."""
        deadline = time.monotonic() + timeout_seconds()
        while names and time.monotonic() < deadline:
            topics = self._cluster.metadata(names).topics
            if all(t.partitions and all(p.leader_id >= 0 for p in t.partitions) for t in topics):
                return
            time.sleep(RETRY_SECONDS)


def _offers(topic: Topic, brokers: int) -> Iterator[tuple[int, dict[str, str]]]:
    """Replicas and settings for a new topic, from the best to the least that a policy could object to."""
    for replicas in (min(brokers, _REPLICAS), _CLUSTER_DEFAULT):
        durable = {"min.insync.replicas": "2"} if replicas == _REPLICAS else {}
        for preferred in (topic.preferred, {}) if topic.preferred else ({},):
            for limit in _RECORD_LIMITS:
                yield replicas, {"max.message.bytes": str(limit), **durable, **preferred, **topic.configs}
            yield replicas, {**durable, **preferred, **topic.configs}
