"""Compaction, transactions, retention and odd records, as Apache Kafka really serves them."""

import json
from contextlib import closing

import pytest

from adapters.bus.connection import Connection, kafka
from adapters.bus.interface import NewRecord, Start, Topic, read_to_end
from tests.end_to_end.daemons import Site, now
from tests.end_to_end.test_faults import EASY
from tests.kafka import provoke
from tests.kafka.provoke import LINE, OTHER_LINE, ago, compact_away
from tests.waiting import wait_for


def send_updates_that_compaction_falsifies(site):
    """Two lines open. A late update, and one that is refused, then become their keys' last records."""
    site.scada(LINE, status="open")
    site.scada(OTHER_LINE, status="open")
    site.scada("branch:1-5:1", status="open")
    site.scada("branch:1-5:1", status="closed")  # compaction is right to keep this one
    site.send("state", {"equipment": LINE, "time": ago(20), "status": "closed"}, LINE)
    site.send("state", {"equipment": OTHER_LINE, "time": now(), "status": "ajar"}, OTHER_LINE)
    return [0, 1, 2]


def test_a_restart_after_compaction_has_the_same_state_and_reads_only_what_is_new(site, admin, new_daemon):
    superseded = send_updates_that_compaction_falsifies(site)
    site.bus.send(
        site.topics.state,
        *[NewRecord(b'{"equipment": "bus:1", "time": "%s", "load_mw": 108}' % now().encode(), b"bus:1")]
        * 2000,
    )
    with new_daemon(EASY) as daemon:  # with no field there is no advisory to remember anything
        daemon.wait_until("active")
    compact_away(site, admin, superseded)
    site.field(0.1)
    with daemon:
        data = site.advisory()["data"]
        assert data["starting_state"]["closed"][:3] == [False, False, True]
        assert set(data["doubtful"]) <= {"bus:3"}  # its reports were compacted while no daemon ran
        assert daemon.events("checkpoint_restored")[0]["offsets"] == {"0": 2006}
    assert [json.loads(record.value)["offset"] for record in site.records("rejected")] == [5]


def test_what_compaction_removed_unseen_is_named_as_doubtful_until_scada_reports(site, admin, new_daemon):
    compact_away(site, admin, send_updates_that_compaction_falsifies(site))
    site.field(0.1)
    with new_daemon(EASY):
        first = site.advisory()
        assert {LINE, OTHER_LINE} <= set(first["data"]["doubtful"])
        assert "branch:1-5:1" not in first["data"]["doubtful"]
        site.scada(LINE, status="open")
        data = site.advisory(lambda data: LINE not in data["doubtful"], after=first)["data"]
        assert data["starting_state"]["closed"][0] is False
        assert OTHER_LINE in data["doubtful"]


def test_the_topics_that_run_makes_are_compacted_within_hours(broker, prefix, admin):
    with Site(broker, prefix) as site:
        site.create_topics()
    settings = provoke.settings_of(admin, site.topics.state)
    assert settings["cleanup.policy"] == "compact"
    assert int(settings["segment.ms"]) + int(settings["max.compaction.lag.ms"]) < 3 * 3_600_000


def test_a_header_name_that_is_not_utf8_costs_no_record(site, broker, new_daemon):
    lines = [LINE, OTHER_LINE, "branch:2-4:1"]
    updates = [{"equipment": line, "time": now(), "status": "open"} for line in lines]
    provoke.produce_batch(broker, site.topics.state, provoke.batch_with_header_name(b"\xff\xfe\xfd", updates))
    site.field(0.1)
    with new_daemon(EASY):
        assert site.advisory()["data"]["starting_state"]["closed"].count(False) == 3


def test_transactions_and_the_empty_markers_that_cleaning_leaves(site, broker, admin, prefix, new_daemon):
    topic = site.topics.state
    provoke.abandon_a_transaction(broker, prefix, topic, {"equipment": "bus:3", "time": now(), "load_mw": 9})
    provoke.configure(admin, topic, provoke.EAGER_COMPACTION | {"delete.retention.ms": "0"})

    def has_empty_marker():
        return any(b.is_control_batch and not b.records_count for b in provoke.stored_batches(broker, topic))

    provoke.clean_until(site, has_empty_marker, "an empty control batch")
    provoke.configure(admin, topic, {"min.compaction.lag.ms": "3600000"})
    with provoke.transactional(broker, f"{prefix}-second") as write:
        write(topic, {"equipment": OTHER_LINE, "time": now(), "status": "open"}, commit=False)
        write(topic, {"equipment": LINE, "time": now(), "status": "open"})
        write(topic, {"equipment": LINE, "time": now(), "status": "closed"}, commit=False)
    site.field(0.1)
    with new_daemon(EASY):
        assert site.advisory()["data"]["starting_state"]["closed"][:2] == [False, True]


def test_check_finds_the_last_records_behind_transaction_markers(site, broker, prefix, new_daemon):
    with provoke.transactional(broker, prefix) as write:
        write(site.topics.state, {"equipment": LINE, "time": now(), "status": "open"})
        write(site.topics.field, {"time": now(), "north_v_per_km": 0, "east_v_per_km": 1})
        write(site.topics.field, {"time": "rubbish"}, commit=False)
    wait_for(lambda: provoke.stored_batches(broker, site.topics.field)[-1].next_offset == 4, "the markers")
    checks = provoke.checks_of(new_daemon())
    assert [check for check in checks if check.name != "grid" and check.result != "ok"] == []
    assert "the newest is dated" in provoke.details(checks, "ok")


@pytest.mark.parametrize("loss", ["retention", "deletion"])
def test_the_sequence_rises_though_the_advisories_are_lost(site, broker, prefix, admin, new_daemon, loss):
    site.field(0.1)
    with new_daemon(EASY) as daemon:
        first = site.advisory()
    if loss == "retention":
        admin.delete_topics([site.topics.checkpoint])
        admin.delete_records({kafka.TopicPartition(site.topics.advisories, 0): -1})
    else:
        admin.delete_topics([site.topics.advisories])
        wait_for(lambda: site.bus.describe(site.topics.advisories) is None, "the topic to go")
    with daemon, Site(broker, prefix) as later:
        second = later.advisory()
    assert second["data"]["supersedes"] is None
    assert second["data"]["sequence"] > first["data"]["sequence"] == 1
    assert second["id"] != first["id"]  # though it was made from the same inputs


def test_a_reader_follows_a_topic_that_is_made_afresh(site, admin, prefix):
    site.bus.ensure_topics([Topic(prefix)])
    site.bus.send(prefix, NewRecord(b"old"))
    with closing(site.bus.reader({prefix: Start()})) as reader:
        assert [record.value for record in wait_for(lambda: reader.poll(0.5), "a record")] == [b"old"]
        admin.delete_topics([prefix])
        wait_for(lambda: reader.poll(0.1) == [] and (prefix, -1) in reader.faults(), "it to be missed")
        site.bus.ensure_topics([Topic(prefix)])
        site.bus.send(prefix, NewRecord(b"new"), NewRecord(b"newer"))
        assert wait_for(lambda: reader.poll(0.5), "the new records")[0].value == b"new"


def test_topics_are_made_within_a_hosted_clusters_policy(broker, admin, prefix):
    with Site(broker, f"capped-{prefix}") as site:
        site.create_topics()
        site.bus.send(site.topics.field, NewRecord(b" " * 20_000_000))  # the limit is on compressed bytes
        assert len(read_to_end(site.bus, site.topics.field, Start())) == 1
    settings = provoke.settings_of(admin, site.topics.state)
    assert (settings["cleanup.policy"], settings["max.message.bytes"]) == ("compact", str(8 * 2**20))


def test_check_refuses_the_state_topic_that_a_bridge_makes_and_its_remedy_works(apache, prefix, new_daemon):
    with closing(Connection(apache.address).open("KafkaProducer")) as bridge:
        update = {"equipment": LINE, "time": now(), "status": "open"}
        bridge.send(f"{prefix}.state", json.dumps(update).encode(), LINE.encode()).get(60)
    daemon = new_daemon()
    failure = provoke.details(provoke.checks_of(daemon), "failed")
    assert f"{prefix}.state has cleanup.policy=delete" in failure
    apache.shell(failure.split("`")[1] + " --bootstrap-server localhost:9092")
    wait_for(
        lambda: not provoke.details(provoke.checks_of(daemon), "failed"), "the remedy to work", every=0.5
    )
    assert "segment.ms=604800000" in provoke.details(provoke.checks_of(daemon), "warning")
