"""The quick unpacking of records, against kafka-python's own."""

import struct
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords, MemoryRecordsBuilder
from kafka.record.util import calc_crc32c

from episcan.connectors.kafka.records import unpack_quickly

texts = st.none() | st.binary(max_size=5) | st.sampled_from([b"x" * 200, b"y" * 20_000])
headers = st.lists(st.tuples(st.text(max_size=3), texts), max_size=2)
records = st.lists(st.tuples(st.integers(0, 2**41), texts, texts, headers), min_size=1, max_size=70)
batches = st.lists(st.tuples(records, st.integers(0, 4), st.booleans()), min_size=1, max_size=3)


def resealed(data):
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return data


def packed(records, codec=0, stamped_by_broker=False, offset=0, magic=2):
    builder = MemoryRecordsBuilder(magic=magic, compression_type=codec, batch_size=2**30)
    for record in records:
        builder.append(*record)
    builder.close()
    data = bytearray(builder.buffer())
    if magic < 2:
        return data
    struct.pack_into(">q", data, 0, offset)
    data[22] |= 8 * stamped_by_broker
    return resealed(data)


def quick():
    consumer = SimpleNamespace(_fetcher=SimpleNamespace())
    unpack_quickly(consumer)
    return consumer._fetcher.PartitionRecords


def polls(kind, data, offset=0, most=1000):
    """The records of each poll, and where the next fetch would begin."""
    fetched, found = kind(offset, TopicPartition("t", 0), MemoryRecords(bytes(data))), []
    while fetched:
        taken = [(each.offset, each.timestamp, each.key, each.value) for each in fetched.take(most)]
        found.append((taken, fetched.next_fetch_offset))
    return found


@given(batches, st.integers(0, 80), st.integers(1, 100))
def test_it_gives_the_same_records_and_positions(batches, offset, most):
    data = b"".join(packed(*batch, offset=75 * number) for number, batch in enumerate(batches))
    assert polls(quick(), data, offset, most) == polls(Fetcher.PartitionRecords, data, offset, most)


def test_the_format_before_kafka_0_11_is_still_read():
    assert polls(quick(), packed([(5, b"k", b"a"), (6, None, b"b")], magic=1)) == [
        ([(0, 5, b"k", b"a"), (1, 6, None, b"b")], 2)
    ]


@pytest.mark.parametrize("at, byte, seal", [(-2, 0, False), (60, 1, True), (60, 3, True), (61, 4, True)])
def test_a_batch_with_a_wrong_checksum_count_or_length_gives_no_record(at, byte, seal):
    data = packed([(5, None, b"first"), (6, None, b"second")])
    data[at] = byte
    with pytest.raises(CorruptRecordError):
        polls(quick(), resealed(data) if seal else data)
