"""Checking that a partition's log is still the one that was counted, and finding where to resume in it."""

import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import KafkaTimeoutError, TopicAuthorizationFailedError

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import PATIENCE_MS, client_options
from episcan.connectors.store.positions import Mark, Position


def mark(record: Any) -> Mark:
    """A record's offset, and a checksum of its time and value. Stored positions hold these."""
    return record.offset, zlib.crc32(record.value or b"", record.timestamp & 0xFFFFFFFF)


@dataclass(frozen=True)
class Span:
    """The first offset in a partition's log, and the one after the last that can be read."""

    partition: TopicPartition
    begin: int
    end: int


@dataclass(frozen=True)
class Layout:
    """How many partitions each topic has, those that can be read, and for each topic why any cannot."""

    sizes: dict[str, int]
    partitions: list[TopicPartition]
    obstacles: dict[str, str]


class LogProbe:
    """Asks the broker about the topics of reports, and reads single stretches of them. No answer is from a cache."""

    def __init__(self, settings: Kafka) -> None:
        with ExitStack() as stack:
            self._admin = KafkaAdminClient(**client_options(settings), request_timeout_ms=PATIENCE_MS)
            stack.callback(self._admin.close)
            self._consumer = KafkaConsumer(
                **client_options(settings),
                enable_auto_commit=False,
                metrics_enabled=False,
                auto_offset_reset="none",
                isolation_level="read_committed",
                fetch_max_wait_ms=10,  # a prefetch that waits would hold up the next request on its connection
                max_partition_fetch_bytes=65_536,
            )
            stack.callback(self._consumer.close, timeout_ms=PATIENCE_MS)
            self._consumer.assign([TopicPartition(settings.counts_topic, 0)])  # a broker may then make it on demand
            self.close = stack.pop_all().close
        self._stops: dict[TopicPartition, int] = {}  # where each last read ended

    def layout(self, topics: Sequence[str]) -> Layout:
        """One topic or partition that is out of reach hides no other."""
        found = Layout(dict.fromkeys(topics, 0), [], {})
        for topic in sorted(self._admin.describe_topics(list(topics)), key=lambda each: each["name"]):
            name = topic["name"]
            found.sizes[name] = len(topic["partitions"])
            if topic["error_code"] == TopicAuthorizationFailedError.errno:
                found.obstacles[name] = f'Kafka denies the right to Describe topic "{name}"'
            elif not topic["partitions"]:
                found.obstacles[name] = f'topic "{name}" does not exist'
            for number, leader in sorted((each["partition_index"], each["leader_id"]) for each in topic["partitions"]):
                if leader < 0:
                    found.obstacles[name] = f'topic "{name}" partition {number} has no leader'
                else:
                    found.partitions.append(TopicPartition(name, number))
        return found

    def _offsets(self, partitions: Sequence[TopicPartition], which: int, isolation: str) -> list[int]:
        found = self._admin.list_partition_offsets(dict.fromkeys(partitions, which), isolation, PATIENCE_MS)
        return [found[each].offset for each in partitions]

    def spans(self, partitions: Sequence[TopicPartition]) -> list[Span]:
        """What each partition holds now, up to its first open transaction."""
        begins = self._offsets(partitions, OffsetSpec.EARLIEST, "read_committed")
        ends = self._offsets(partitions, OffsetSpec.LATEST, "read_committed")
        return list(map(Span, partitions, begins, ends))

    def written(self, partitions: Sequence[TopicPartition]) -> list[int]:
        """The offset after each partition's last record, open transactions included."""
        return self._offsets(partitions, OffsetSpec.LATEST, "read_uncommitted")

    def _read(self, span: Span, at_once: int) -> Iterator[Mark]:
        if self._stops.get(span.partition) == span.begin:
            # The client has fetched ahead from here, perhaps of a log that is gone. Only a seek elsewhere drops that.
            next(self._fetch(span, 1), None)
        return self._fetch(span, at_once)

    def _fetch(self, span: Span, at_once: int) -> Iterator[Mark]:
        self._consumer.assign([span.partition])
        self._consumer.seek(span.partition, span.begin)
        deadline = time.monotonic() + PATIENCE_MS / 1000
        self._stops[span.partition] = span.begin
        while self._stops[span.partition] < span.end:
            if time.monotonic() > deadline:
                raise KafkaTimeoutError("the broker did not return records that it says it has")
            records = self._consumer.poll(100, max_records=at_once).get(span.partition)
            self._stops[span.partition] = self._consumer.position(span.partition, timeout_ms=PATIENCE_MS)
            if records:
                yield from (mark(record) for record in records if record.offset < span.end)
                deadline = time.monotonic() + PATIENCE_MS / 1000

    def is_empty(self, span: Span) -> bool:
        """Whether these offsets hold no record, as those of transactions' markers and of aborted ones do not."""
        return next(self._read(span, 1), None) is None

    def _checksums(self, span: Span, marks: tuple[Mark, ...]) -> dict[int, int]:
        within = [offset for offset, _ in marks if span.begin <= offset < span.end]
        return dict(self._read(Span(span.partition, within[0], within[-1] + 1), len(within))) if within else {}

    def _changed(self, span: Span, marks: tuple[Mark, ...]) -> int | None:
        """The first of these offsets that the log has lost or rewritten. An absent one may merely be compacted."""
        found = self._checksums(span, marks)
        return next((at for at, checksum in marks if at >= span.end or found.get(at, checksum) != checksum), None)

    def has_lost(self, span: Span, counted: Mark) -> bool:
        """Whether the log now ends before this record, or has another in its place."""
        return self._changed(span, (counted,)) is not None

    def resume(self, stored: Position, span: Span) -> tuple[Position, str | None]:
        """Where to read on, and what went wrong if the log is not the one that was counted."""
        marks, former = stored.marks, stored.former
        where = f'topic "{stored.topic}" partition {stored.partition}'
        same = not self.has_lost(span, marks[-1]) if marks else span.begin >= stored.next_offset

        def moved(offset: int, marks: tuple[Mark, ...], former: tuple[Mark, ...]) -> Position:
            generation = stored.generation + 1
            return replace(stored, next_offset=offset, generation=generation, marks=marks, former=former, passed=0)

        # A broker that started without its volume, or a leader that was behind, can bring the old log back.
        behind = former and (not marks or not same or marks[-1] < former[-1])
        if behind and former[-1] in self._checksums(span, former[-1:]).items():
            offset = former[-1][0] + 1
            fault = f"{where} has its earlier records back; reading resumes after them, at offset {offset}"
            return moved(offset, former, () if same else marks), fault
        if span.begin > stored.next_offset:
            lost = span.begin - max(stored.next_offset, stored.passed)
            expired = f"{where}: up to {lost:,} reports expired before they were read; send them again"
            return moved(span.begin, marks, former), expired if lost > 0 else None
        if same:
            return stored, None
        if not marks or self.has_lost(span, marks[0]):
            fault = f"{where} was recreated; it is read from its start, so reports sent again need ids to count once"
            return moved(span.begin, (), marks or former), fault

        parted = min(self._changed(span, marks[1:]) or span.end, span.end)
        held = tuple(each for each in marks if each[0] < parted)
        fault = f"{where} lost its records from offset {parted}, which were already counted; reading resumes there. "
        if len(held) == 1 and parted > held[0][0] + 1:
            fault += "The loss may have begun earlier, and then new reports before that offset are not counted. "
        return moved(parted, held, marks), fault + "Reports sent again need ids to count once"
