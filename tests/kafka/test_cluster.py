"""What takes more than one broker."""

import pytest

from adapters.bus.connection import Connection
from tests.end_to_end.daemons import Daemon, Site, now
from tests.end_to_end.test_faults import EASY
from tests.kafka import provoke
from tests.kafka.three_brokers import addresses, ride_through_faults, running_cluster


@pytest.fixture(scope="module")
def three_brokers(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as nodes:
        yield nodes


def test_advice_rides_through_the_loss_of_brokers_and_daemons(three_brokers, tmp_path, prefix, bundled_case):
    gaps, updates, advisories = ride_through_faults(three_brokers, tmp_path, prefix, bundled_case)
    print(f"{updates} updates, {advisories} advisories; the longest gaps in seconds: {gaps}")
    assert max(gaps.values()) < 30


def test_partitions_with_no_leader_are_named_once_and_the_rest_is_advised(
    three_brokers, tmp_path, prefix, bundled_case
):
    servers, (first, _, last) = addresses(three_brokers), three_brokers
    with Site(servers, prefix) as site:
        topics = site.topics
        with Connection(servers).open("KafkaAdminClient", request_timeout_ms=30_000) as admin:
            placed = {
                topics.outlook: {"assignments": {0: [last.id]}},
                topics.state: {
                    "assignments": {0: [first.id], 1: [last.id]},
                    "configs": {"cleanup.policy": "compact"},
                },
            }
            admin.create_topics(placed, wait_for_metadata=True)
        site.create_topics()
        producer = Connection(servers).open("KafkaProducer")
        for partition, line in enumerate([provoke.LINE, provoke.OTHER_LINE]):
            update = b'{"equipment": "%s", "time": "%s", "status": "open"}' % (line.encode(), now().encode())
            producer.send(topics.state, update, line.encode(), partition=partition).get(60)
        producer.close()
        site.field(0.1)
        daemon = Daemon(tmp_path, servers, prefix, bundled_case, EASY)
        assert f"{topics.outlook} has a replication factor of 1 on 3" in provoke.details(
            provoke.checks_of(daemon), "warning"
        )

        last.stop()
        with daemon:
            partial = site.advisory()
            data = partial["data"]
            assert (data["starting_state"]["closed"][:2], data["state_quality"]) == ([False, True], "stale")
            assert any("state topic cannot be read" in warning for warning in data["warnings"])
            last.start()
            whole = site.advisory(
                lambda data: "cannot be read" not in " ".join(data["warnings"]), after=partial
            )
            assert whole["data"]["starting_state"]["closed"][:2] == [False, False]
    lost = [(entry["topic"], entry["partition"]) for entry in daemon.events("partition_unreadable")]
    assert sorted(lost) == [(topics.outlook, 0), (topics.state, 1)]
