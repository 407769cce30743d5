"""Reading the topics of reports from the positions in the store."""

import logging
import time
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError, TopicAuthorizationFailedError

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import PATIENCE_MS, client_options
from episcan.connectors.kafka.log import Layout, LogProbe, Span, mark
from episcan.connectors.kafka.records import unpack_quickly
from episcan.connectors.messages.formats import HeldError
from episcan.connectors.store import positions, rejections
from episcan.connectors.store.database import Database
from episcan.connectors.store.positions import Mark, Position
from episcan.engine.errors import listing

BATCH_RECORDS = 20_000  # in a backlog
_SQLITE_BATCH_RECORDS = 50_000  # a commit there rewrites whole pages, so a large batch costs far less a report
_POLL_MS = 100
_QUIET_POLL_MS = 5  # the client spins for all of a poll if the broker answers empty fetches at once
_SURVEY_SECONDS = 2.0  # with the broker down a fetch just returns nothing, so the reader asks

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stretch:
    """Every record of a partition from offset `start` up to the last mark, read under one generation."""

    topic: str
    partition: int
    generation: int
    start: int
    marks: Sequence[Mark]
    values: Sequence[bytes | None]
    lag: int
    keys: Sequence[bytes | None] = ()


@dataclass
class _Cursor:
    """`last` is the record read before `offset`. It is `sure` if no other log that we know of holds that record."""

    offset: int
    generation: int
    last: Mark | None
    sure: bool

    def within(self, stored: Position) -> bool:
        """Whether the store has counted all that was read."""
        return self.generation == stored.generation and self.offset <= stored.next_offset


@dataclass(frozen=True)
class Survey:
    """One look at every partition, with the position of each in which records wait or are held back."""

    layout: Layout
    behind: dict[TopicPartition, Position]


class Reader:
    """Any error leaves the store right: close the reader, or call `rewind`, and go on.

    It belongs to no group, and finds the partitions itself. Any number of readers of one count each record once.
    """

    def __init__(self, settings: Kafka, topics: Sequence[str], database: Database) -> None:
        self.topics, self._database = topics, database
        self._cursors: dict[TopicPartition, _Cursor] = {}
        self._survey: Survey | None = None
        self._survey_at, self._quiet = 0.0, False
        with ExitStack() as stack:
            self._probe = LogProbe(settings)
            stack.callback(self._probe.close)
            self._consumer = KafkaConsumer(
                **client_options(settings),
                enable_auto_commit=False,
                metrics_enabled=False,
                allow_auto_create_topics=False,
                auto_offset_reset="earliest",  # shows as a jump in offsets, which `poll` then looks into
                isolation_level="read_committed",
                fetch_max_wait_ms=200,  # a seek waits for the fetch in flight
                fetch_max_bytes=16 * 2**20,  # more would make commits cheaper, but a slow link must carry it in time
                max_partition_fetch_bytes=8 * 2**20,
            )
            stack.callback(self._consumer.close, timeout_ms=PATIENCE_MS)
            unpack_quickly(self._consumer)
            self.close = stack.pop_all().close

    def poll(self, leaving: Collection[TopicPartition] = ()) -> list[Stretch]:
        """The next records of all other partitions, once the last are committed. With none, it takes a moment.

        Raises:
            HeldError: For the partitions of a topic that it may not read. Leave them, and the others go on.
        """
        partitions = [each for each in self.survey().layout.partitions if each not in leaving]
        try:
            return self._fetch() if self._place(partitions) else []
        except TopicAuthorizationFailedError as error:
            self.rewind()
            denied = frozenset(each for each in partitions if each.topic in error.args[0])
            raise HeldError(f"Kafka denies the right to Read topic {listing(error.args[0])}", denied) from None

    def _fetch(self) -> list[Stretch]:
        most = _SQLITE_BATCH_RECORDS if self._database.file else BATCH_RECORDS
        fetched = self._consumer.poll(_QUIET_POLL_MS if self._quiet else _POLL_MS, max_records=most)
        self._quiet, stretches = not fetched, []
        for span in self._probe.spans(list(fetched)) if fetched else ():
            records, cursor = fetched[span.partition], self._cursors[span.partition]
            if not self._continues(span, cursor, records[0].offset):
                self.rewind([span.partition])
                continue
            marks, end = list(map(mark, records)), records[-1].offset + 1
            values, keys = [record.value for record in records], [record.key for record in records]
            topic, number = span.partition
            lag = max(span.end - end, 0)
            stretches.append(Stretch(topic, number, cursor.generation, cursor.offset, marks, values, lag, keys))
            cursor.offset, cursor.last, cursor.sure = end, marks[-1], True
        return stretches

    def rewind(self, partitions: Collection[TopicPartition] | None = None) -> None:
        """Read on from the store's positions, after stretches that were not committed: in all partitions, or some."""
        for partition in list(self._cursors) if partitions is None else partitions:
            self._cursors.pop(partition, None)

    def _place(self, partitions: list[TopicPartition]) -> bool:
        """Fetch from just these partitions, each at its cursor. False if there are none."""
        self.rewind(self._cursors.keys() - set(partitions))
        if partitions and self._consumer.assignment() != set(partitions):
            self._consumer.assign(partitions)
        for partition in partitions:
            if partition not in self._cursors:
                cursor = self._locate(partition)
                self._consumer.seek(partition, cursor.offset)
                self._cursors[partition] = cursor
        return bool(partitions)

    def _fits(self, span: Span, cursor: _Cursor) -> bool:
        """Whether the log reaches the cursor, and has not replaced the record before it."""
        return span.begin <= cursor.offset <= span.end and not (cursor.last and self._probe.has_lost(span, cursor.last))

    def _continues(self, span: Span, cursor: _Cursor, first: int) -> bool:
        """Whether the record at offset `first` is the next of the log that was counted.

        Offsets cannot tell, as a topic can be recreated and refilled between any two fetches. So the log is asked,
        after the fetch.
        """
        if first == cursor.offset and cursor.sure and self._fits(span, cursor):
            return True
        located = self._locate(span.partition)
        if (located.offset, located.generation) != (cursor.offset, cursor.generation) or first < cursor.offset:
            return False
        return first == cursor.offset or self._probe.is_empty(replace(span, begin=cursor.offset, end=first))

    def _locate(self, partition: TopicPartition) -> _Cursor:
        """Check the stored position against the log, and move it if the log has changed."""
        while True:
            with self._database.reading() as connection:
                stored = positions.read_position(connection, *partition)
            [span] = self._probe.spans([partition])
            resumed, fault = self._probe.resume(stored, span) if stored else (None, None)
            with self._database.writing() as connection:
                if resumed is None:
                    positions.start_position(connection, partition.topic, partition.partition, span.begin)
                    continue
                if positions.read_position(connection, *partition, lock=True) != stored:
                    continue  # the partition's last reader has just committed
                positions.write_position(connection, replace(resumed, lag=resumed.behind(span.end)))
                if fault:
                    rejections.add_notice(connection, "topic_changed", fault, time.time())
            if fault:
                log.error(fault)
            # A log that was cut short shares its last record with the whole one, which may come back at any moment.
            last = resumed.marks[-1] if resumed.marks else None
            return _Cursor(resumed.next_offset, resumed.generation, last, sure=bool(last) and not resumed.former)

    def survey(self) -> Survey:
        """The latest look, or a new one if that is due.

        It drops cursors that no longer hold, and notes every partition's lag, so that an unread one holds alerts back.
        """
        if self._survey and time.monotonic() < self._survey_at:
            return self._survey
        layout, behind = self._probe.layout(self.topics), {}
        if not self._survey or layout != self._survey.layout:
            for obstacle in layout.obstacles.values():
                log.warning("%s; it will be read once that is mended", obstacle)
            with self._database.writing() as connection:
                for topic, size in layout.sizes.items():
                    positions.clear_lag(connection, topic, size)
        written = self._probe.written(layout.partitions)  # first, or a record that came meanwhile would seem held
        for span, end in zip(self._probe.spans(layout.partitions), written, strict=True):
            noted = self._note_lag(span, held=max(end - span.end, 0))
            if noted.lag or noted.held:
                behind[span.partition] = noted
            # The store is behind a cursor when a failover has lost its last commits.
            cursor = self._cursors.get(span.partition)
            if cursor and not (cursor.within(noted) and self._fits(span, cursor)):
                self.rewind([span.partition])
        self._survey, self._survey_at = Survey(layout, behind), time.monotonic() + _SURVEY_SECONDS
        self._quiet = False  # now and then, a slow broker gets the time for any other request of the client's
        return self._survey

    def _note_lag(self, span: Span, held: int) -> Position:
        with self._database.reading() as connection:
            stored = positions.read_position(connection, *span.partition)
        if stored is None:
            with self._database.writing() as connection:
                positions.start_position(connection, span.partition.topic, span.partition.partition, span.begin)
            return self._note_lag(span, held)
        noted = replace(stored, lag=stored.behind(span.end), held=held or None, held_since=None)
        unread = replace(span, begin=max(stored.next_offset, stored.passed))
        if noted.lag and span.begin <= unread.begin and self._holds_nothing(unread):
            noted = replace(noted, passed=span.end, lag=0)
        if held and not noted.lag:
            same_transaction = stored.held_since is not None and noted.passed == stored.passed
            noted = replace(noted, held_since=stored.held_since if same_transaction else time.time())
        if noted != stored:
            with self._database.writing() as connection:
                if positions.read_position(connection, *span.partition, lock=True) == stored:
                    positions.write_position(connection, noted)
        return noted

    def _holds_nothing(self, span: Span) -> bool:
        """Records that the broker will not hand over are lag all the same. Fetching them gives the cause."""
        try:
            return self._probe.is_empty(span)
        except KafkaError:
            return False
