"""The bus on Kafka, through kafka-python."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from adapters.bus.cluster import Cluster, error_of
from adapters.bus.connection import TIMEOUT_MS, Connection, cause_of, kafka
from adapters.bus.interface import MOST_RECORD_BYTES, BusError, NewRecord, Start
from adapters.bus.kafka_admin import KafkaAdmin
from adapters.bus.kafka_group import KafkaMembership
from adapters.bus.kafka_reader import KafkaReader

_DELIVERY_MS = 3 * TIMEOUT_MS  # a cluster takes 9 s to give up a broker that has gone silent


class KafkaBus(KafkaAdmin):
    def __init__(self, connection: Connection) -> None:
        super().__init__(Cluster(connection))
        self._connection = connection
        self._lock = threading.Lock()
        self._producer: Any = None
        self._written: set[str] = set()  # the topics that the producer has reached

    def send(self, topic: str, *messages: NewRecord) -> None:
        if topic not in self._written:
            self._cluster.topic(topic, "Write")  # the producer would only say that it timed out
        producer = self._connected_producer()
        try:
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
        except Exception as error:
            # An idempotent producer can stick for good on a sequence number that the broker has lost.
            self._discard(producer)
            if isinstance(error, kafka.errors.AuthorizationError):
                raise error_of(error.errno, "Write", "topic", topic) or error from None
            raise BusError(f"cannot send to {topic}: {cause_of(error)}") from None
        self._written.add(topic)

    def reader(self, starts: Mapping[str, Start]) -> KafkaReader:
        return KafkaReader(self._connection, starts)

    def membership(self, group: str, topic: str) -> KafkaMembership:
        return KafkaMembership(self._connection, group, topic)

    def close(self) -> None:
        self._cluster.close()
        if (producer := self._producer) is not None:
            self._discard(producer).join(1)

    def _connected_producer(self) -> Any:
        with self._lock:
            if self._producer is None:
                self._cluster.metadata([])
                self._producer = self._connection.open(
                    "KafkaProducer",
                    bootstrap_servers=self._cluster.responsive,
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

    def _discard(self, producer: Any) -> threading.Thread:
        """Other threads' sends end by their own deadlines first, so it is closed in the background."""
        with self._lock:
            if self._producer is producer:
                self._producer, self._written = None, set()

        def close() -> None:
            with suppress(Exception):
                producer.close(timeout=2 * _DELIVERY_MS / 1000)

        closing = threading.Thread(target=close, name="kafka producer closing", daemon=True)
        closing.start()
        return closing
