"""Making a real broker do what it does only now and then, and looking at what it stores."""

import json
import socket
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

from adapters.bus.cluster import Cluster
from adapters.bus.connection import Connection, kafka
from daemon.config.load import load_config
from daemon.service.preflight import preflight
from tests.waiting import wait_for

# The log cleaner takes each segment as soon as the next begins.
EAGER_COMPACTION = {
    "cleanup.policy": "compact",
    "min.compaction.lag.ms": "0",
    "segment.ms": "100",
    "min.cleanable.dirty.ratio": "0.0",
}
LINE, OTHER_LINE = "branch:1-2:1", "branch:1-3:1"  # the first two rows of the bundled grid


def ago(seconds):
    return (datetime.now(UTC) - timedelta(seconds=seconds)).isoformat()


def configure(admin, topic, settings):
    resource = kafka.admin.ConfigResource(kafka.admin.ConfigResourceType.TOPIC, topic, settings)
    admin.alter_configs([resource])
    wait_for(lambda: settings.items() <= settings_of(admin, topic).items(), "the new settings")


def settings_of(admin, topic):
    resource = kafka.admin.ConfigResource(kafka.admin.ConfigResourceType.TOPIC, topic)
    configs = admin.describe_configs([resource], config_filter="all")["topic"][topic]
    return {key: config["value"] for key, config in configs.items()}


def clean_until(site, condition, what):
    """Only new records end a segment, so SCADA goes on meanwhile."""

    def cleaned():
        site.scada("bus:3", load_mw=180, load_mvar=37)
        return condition()

    wait_for(cleaned, what, every=0.3)


def compact_away(site, admin, offsets):
    """Runs the broker's log cleaner on the state topic until these offsets are gone."""
    configure(admin, site.topics.state, EAGER_COMPACTION)

    def gone():
        return {record.offset for record in site.records("state")}.isdisjoint(offsets)

    clean_until(site, gone, "compaction")


def stored_batches(address, topic):
    """Partition 0 as the broker holds it, markers and aborted records included."""
    kind = kafka.protocol.consumer.FetchRequest
    batches, offset = [], 0
    with closing(Cluster(Connection(address))) as cluster:
        while True:
            part = kind.FetchTopic.FetchPartition(partition=0, fetch_offset=offset, partition_max_bytes=2**24)
            request = kind(topics=[kind.FetchTopic(topic=topic, partitions=[part])], max_version=12)
            data = cluster.call(address, request).responses[0].partitions[0].records
            if not (more := list(kafka.record.MemoryRecords(bytes(data or b"")))):
                return batches
            batches += more
            offset = more[-1].next_offset


def batch_with_header_name(name, values):
    """No client's own interface would write this. The second record has the header."""
    placeholder = "#" * len(name)
    builder = kafka.record.MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=2**20)
    for number, value in enumerate(values):
        headers = [(placeholder, b"x")] if number == 1 else []
        builder.append(
            int(1000 * time.time()), value["equipment"].encode(), json.dumps(value).encode(), headers
        )
    builder.close()
    batch = bytearray(bytes(builder.buffer()).replace(placeholder.encode(), name))
    batch[17:21] = kafka.record.util.calc_crc32c(bytes(batch[21:])).to_bytes(4)
    return bytes(batch)


def produce_batch(address, topic, batch):
    kind = kafka.protocol.producer.ProduceRequest
    part = kind.TopicProduceData
    data = part(name=topic, partition_data=[part.PartitionProduceData(index=0, records=batch)])
    with closing(Cluster(Connection(address))) as cluster:
        response = cluster.call(address, kind(acks=1, timeout_ms=5000, topic_data=[data], max_version=11))
    assert response.responses[0].partition_responses[0].error_code == 0


@contextmanager
def transactional(address, name):
    """Gives `write(topic, value, commit=True)`, which makes one transaction of one state update."""
    options = {"transactional_id": name, "max_block_ms": 60_000}
    with closing(Connection(address).open("KafkaProducer", **options)) as producer:
        producer.init_transactions()

        def write(topic, value, commit=True):
            producer.begin_transaction()
            producer.send(topic, json.dumps(value).encode(), value.get("equipment", "key").encode()).get(60)
            (producer.commit_transaction if commit else producer.abort_transaction)()

        yield write


def abandon_a_transaction(address, name, topic, value):
    """As a bridge does that dies and comes back. The marker that aborts it belongs to no other record."""
    options = {"transactional_id": name, "max_block_ms": 60_000}
    first = Connection(address).open("KafkaProducer", **options)
    first.init_transactions()
    first.begin_transaction()
    first.send(topic, json.dumps(value).encode(), value["equipment"].encode()).get(60)
    with transactional(address, name):
        first.close(timeout=0)


@contextmanager
def silent_server():
    """It accepts connections and says nothing."""
    with socket.create_server(("127.0.0.1", 0), backlog=128) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def checks_of(daemon, **environment):
    """What `stormswitch check` finds, without starting a process for it."""
    config = load_config(daemon.config, environment)
    return preflight(config, config.grid.load())


def details(checks, result):
    return "\n".join(check.detail for check in checks if check.result == result)
