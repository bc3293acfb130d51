"""Record batches that a broker's disk, rather than any producer, has made odd."""

from hypothesis import given
from hypothesis import strategies as st

from adapters.bus.batches import Cursor
from adapters.bus.connection import kafka


def batch(first, values, codec=0, headers=(), magic=2):
    builder = kafka.record.MemoryRecordsBuilder(magic, codec, 2**20, offset=0 if magic == 2 else first)
    for value in values:
        builder.append(1000, b"key", value, list(headers))
    builder.close()
    data = bytes(builder.buffer())
    return first.to_bytes(8) + data[8:] if magic == 2 else data


def read(data, offset=0):
    cursor, records = Cursor("topic", 0, offset), []
    cursor.advance(data, [], records)
    return records, cursor


class NotUtf8(str):
    def encode(self, *_):
        return b"\xff\xfe"


@given(values=st.lists(st.none() | st.binary(min_size=0, max_size=300), min_size=1), codec=st.integers(0, 4))
def test_records_are_read_whatever_their_headers_are_called(values, codec):
    odd, _ = read(batch(5, values, codec, [(NotUtf8("ab"), b"x")]), 5)
    assert odd == read(batch(5, values, codec), 5)[0]
    assert [record.value for record in odd] == values


def test_a_damaged_batch_is_reported_with_its_offsets_and_the_next_is_read():
    damaged = batch(0, [b"one", b"two"]).replace(b"two", b"twu")
    (report, after), _ = read(damaged + batch(2, [b"three"]))
    assert "offsets 0 to 1" in report.damage
    assert (report.offset, report.gap, after.value, after.gap) == (0, "deleted", b"three", None)


def test_a_gap_is_noted_once_and_a_partial_batch_is_left_for_the_next_fetch():
    records, cursor = read(batch(0, [b"a", b"b"]) + batch(7, [b"c", b"d"]) + batch(9, [b"e"])[:-1], offset=1)
    assert [(record.offset, record.gap) for record in records] == [(1, None), (7, "compacted"), (8, None)]
    assert cursor.offset == 9


def test_records_in_the_format_before_kafka_0_11_are_read():
    assert [record.value for record in read(batch(3, [b"a", b"b"], magic=1), 3)[0]] == [b"a", b"b"]
