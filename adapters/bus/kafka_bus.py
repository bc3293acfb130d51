"""The bus on Kafka, through kafka-python."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

from adapters.bus.connection import TIMEOUT_MS, Connection, describe, failing_as, kafka
from adapters.bus.interface import MOST_RECORD_BYTES, BusError, Message, Start, Topic
from adapters.bus.kafka_group import KafkaMembership
from adapters.bus.kafka_reader import KafkaReader

_DELIVERY_MS = 2 * TIMEOUT_MS
_BROKER_DEFAULT = -1


class KafkaBus:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()
        self._producer: Any = None

    def ensure_topics(self, topics: Sequence[Topic], *, dry_run: bool = False) -> list[str]:
        with failing_as("list the topics"), closing(self._connection.open("KafkaAdminClient")) as admin:
            present = set(admin.list_topics())
            missing = [topic for topic in topics if topic.name not in present]
            for topic in missing:
                wanted = {
                    "num_partitions": topic.partitions,
                    "replication_factor": _BROKER_DEFAULT,
                    "configs": {"max.message.bytes": str(MOST_RECORD_BYTES), **topic.configs},
                }
                try:
                    admin.create_topics({topic.name: wanted}, TIMEOUT_MS, validate_only=dry_run)
                except kafka.errors.TopicAlreadyExistsError:
                    continue  # another instance was quicker
                except kafka.errors.KafkaError as error:
                    raise BusError(
                        f"the topic {topic.name} is missing and cannot be created: {describe(error)}"
                    ) from None
        return [topic.name for topic in missing]

    def send(self, topic: str, *messages: Message) -> None:
        producer = self._connected_producer()
        try:
            with failing_as(f"send to {topic}"):
                receipts = [
                    producer.send(
                        topic,
                        value=message.value,
                        key=message.key,
                        headers=list(message.headers),
                        timestamp_ms=message.timestamp and int(message.timestamp.timestamp() * 1000),
                    )
                    for message in messages
                ]
                for receipt in receipts:
                    receipt.get(timeout=_DELIVERY_MS / 1000 + 1)
        except BusError:
            # An idempotent producer can stick for good on a sequence number that the broker has lost, and
            # one that is kept could deliver this message long after its sender has given it up.
            self._discard(producer)
            raise

    def reader(self, starts: Mapping[str, Start]) -> KafkaReader:
        return KafkaReader(self._connection, starts)

    def membership(self, group: str, topic: str) -> KafkaMembership:
        return KafkaMembership(self._connection, group, topic)

    def close(self) -> None:
        if (producer := self._producer) is not None:
            self._discard(producer)

    def _connected_producer(self) -> Any:
        with self._lock:
            if self._producer is None:
                self._producer = self._connection.open(
                    "KafkaProducer",
                    compression_type="gzip",
                    max_request_size=MOST_RECORD_BYTES,
                    batch_size=2**18,
                    max_block_ms=TIMEOUT_MS,
                    request_timeout_ms=TIMEOUT_MS,
                    delivery_timeout_ms=_DELIVERY_MS,
                    allow_auto_create_topics=False,
                    metrics_enabled=False,
                )
            return self._producer

    def _discard(self, producer: Any) -> None:
        with self._lock:
            if self._producer is producer:
                self._producer = None
        # `close` first flushes, and gives up if that times out; forcing the sender does not.
        with suppress(Exception):
            producer._sender.force_close()
        with suppress(Exception):
            producer.close(timeout=1)
