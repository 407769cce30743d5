"""Unpacking a fetch's records in a third of kafka-python's time, which was nearly half of all that a report costs.

The library still checks each batch's checksum, decompresses it, and passes over aborted transactions and markers. To
it, a batch here looks like one record, whose value is the list of the real ones.
"""

from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from kafka.record.util import decode_varint


class Record(NamedTuple):
    """All that is used of a record."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


_record = partial(tuple.__new__, Record)  # three times as quick as its constructor


def unpack_quickly(consumer: Any) -> None:
    """From now on, the consumer's polls give `Record`s. It must have no deserializers."""
    consumer._fetcher.PartitionRecords = _PartitionRecords


class _PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _unpack_records(self, partition: Any, batches: Any, *deserializers: Any) -> Iterator[Any]:
        def next_batch() -> Any:
            batch = batches.next_batch()
            if type(batch) is DefaultRecordBatch and not batch.is_control_batch:
                batch.__class__ = _Batch
            return batch

        for found in super()._unpack_records(partition, SimpleNamespace(next_batch=next_batch), *deserializers):
            for record in found.value if type(found.value) is list else [found]:  # the older formats come singly
                self.next_fetch_offset = record.offset + 1
                yield record


class _Batch(DefaultRecordBatch):  # type: ignore[misc]
    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        self._maybe_uncompress()
        try:
            records = self._unpack()
        except (ValueError, IndexError) as error:
            raise CorruptRecordError(f"the batch at offset {self.base_offset} is malformed") from error
        return iter([DefaultRecord(len(self._buffer), records[-1].offset, 0, 0, None, records, [])] if records else [])

    def _unpack(self) -> list[Record]:
        """A record is its length, a byte, the steps in time and offset, the key, the value, and headers."""
        data, at, found = bytes(self._buffer), self._pos, []
        first_offset, first_time = self.base_offset, self.first_timestamp
        appended = self.max_timestamp if self.timestamp_type == self.LOG_APPEND_TIME else None
        for _ in range(self._num_records):
            size, at = decode_varint(data, at)
            end = at + size
            later, at = decode_varint(data, at + 1)
            further, at = decode_varint(data, at)
            key = value = None
            size, at = decode_varint(data, at)
            if size >= 0:
                key = data[at : (at := at + size)]
            size, at = decode_varint(data, at)
            if size >= 0:
                value = data[at : (at := at + size)]
            if at >= end:
                raise ValueError("a record is longer than it says")
            found.append(
                _record((first_offset + further, first_time + later if appended is None else appended, key, value))
            )
            at = end
        if at != len(data):
            raise ValueError("the records do not fill the batch")
        return found
