"""What both buses promise."""

import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from adapters.bus import memory
from adapters.bus.connection import Connection
from adapters.bus.interface import MOST_RECORD_BYTES, BusError, NewRecord, Start, Topic, read_to_end
from adapters.bus.kafka_bus import KafkaBus
from tests.end_to_end.broker import wait_for

NOW = datetime.now(UTC).replace(microsecond=0)


@pytest.fixture(params=["memory", "kafka"])
def bus(request, prefix):
    if request.param == "memory":
        made = memory.MemoryBus()
    else:
        made = KafkaBus(Connection(request.getfixturevalue("broker"), failover_seconds=6))
    with closing(made):
        made.ensure_topics([Topic(prefix)])
        yield made


def test_only_missing_topics_are_created_and_a_dry_run_creates_none(bus, prefix):
    topics = [Topic(prefix), Topic(f"{prefix}.new")]
    assert bus.ensure_topics(topics, dry_run=True) == [f"{prefix}.new"]
    assert bus.ensure_topics(topics) == [f"{prefix}.new"]
    assert bus.ensure_topics(topics) == []


def test_records_come_back_whole_and_in_order(bus, prefix):
    bus.send(prefix, NewRecord(b"one", b"key", (("kind", b"x"),), NOW), NewRecord(None, b"key"))
    first, tombstone = read_to_end(bus, prefix, Start())
    assert (first.topic, first.offset, first.key, first.value) == (prefix, 0, b"key", b"one")
    assert (first.headers, first.timestamp) == ((("kind", b"x"),), NOW)
    assert (tombstone.offset, tombstone.value) == (1, None)


def test_a_reader_starts_where_it_is_told(bus, prefix):
    bus.send(prefix, *(NewRecord(b"%d" % age, timestamp=NOW - timedelta(hours=age)) for age in (4, 3, 2, 1)))
    for start, expected in [
        (Start(last=2), [b"2", b"1"]),
        (Start(last=9), [b"4", b"3", b"2", b"1"]),
        (Start(last=0), []),
        (Start(since=NOW - timedelta(hours=3)), [b"3", b"2", b"1"]),
        (Start(since=NOW), [b"1"]),
    ]:
        assert [record.value for record in read_to_end(bus, prefix, start)] == expected


def test_lag_counts_what_is_unread(bus, prefix):
    bus.send(prefix, NewRecord(b"a"), NewRecord(b"b"))
    with closing(bus.reader({prefix: Start()})) as reader:
        assert reader.behind(reader.ends()) == {prefix: 2}
        wait_for(lambda: reader.poll(0.5), "the records")
        wait_for(lambda: reader.poll(0.01) == [] and reader.behind(reader.ends()) == {prefix: 0}, "no lag")


def test_a_20_mb_message_passes_and_one_past_the_limit_is_refused(bus, prefix):
    large = b"".join(b'{"Ex": %8d, "Ey": 1.0},' % number for number in range(1000)) * 750
    assert len(large) > 20e6
    with pytest.raises(BusError, match="larger than"):
        bus.send(prefix, NewRecord(bytes(MOST_RECORD_BYTES + 1)))
    bus.send(prefix, NewRecord(large))
    assert [record.value == large for record in read_to_end(bus, prefix, Start())] == [True]


def test_the_leader_keeps_the_lead_when_another_joins_and_hands_it_over_on_leaving(bus, prefix):
    with closing(bus.membership(prefix, prefix)) as first, closing(bus.membership(prefix, prefix)) as second:
        wait_for(first.poll, "the first to lead")
        answers = []
        joining = threading.Thread(target=lambda: answers.append(second.poll()))
        joining.start()
        wait_for(lambda: first.poll() and answers, "the second to join")
        assert answers == [False]
        wait_for(lambda: first.poll() and first.confirm(), "the broker to confirm the first")
        assert not second.confirm()

        first.close()
        wait_for(second.poll, "the second to lead")
        assert (first.confirm(), second.confirm()) == (False, True)


def test_the_in_process_bus_forgets_its_oldest_records(monkeypatch):
    monkeypatch.setattr(memory, "_RETAINED_BYTES", 4000)
    bus = memory.MemoryBus()
    reader = bus.reader({"topic": Start()})
    bus.send("topic", *[NewRecord(bytes(1000))] * 10)
    assert [record.offset for record in reader.poll(0)] == [7, 8, 9]
