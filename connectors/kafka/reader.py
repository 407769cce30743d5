"""Reading partitions of the counts topic from the positions in the store."""

import logging
import struct
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import PATIENCE_MS, client_options
from episcan.connectors.kafka.log import METADATA_MS, LogProbe, Span, mark
from episcan.connectors.store import positions, rejections
from episcan.connectors.store.database import Database
from episcan.connectors.store.positions import Mark, Position

BATCH_RECORDS = 20_000  # in a backlog; a batch must be stored well within SESSION_MS
_SQLITE_BATCH_RECORDS = 50_000  # a commit there rewrites whole pages, so a large batch costs far less a report
SESSION_MS = 15_000  # how long a dead member's partitions go unread; a needless rebalance costs little here
_POLL_MS = 100
_QUIET_POLL_MS = 5  # the client spins for all of a poll if the broker answers empty fetches at once
_NEGLECT = 1.5  # sessions: by then a working group has replaced a dead member
_SURVEY_SECONDS = 2.0  # with the broker down `poll` just returns nothing, so the reader asks
_NO_TOPIC_SECONDS = 1.0  # between looks for a topic that does not exist yet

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


class _Cursors(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, where slow work would block heartbeats. So it only forgets."""

    def __init__(self, *, joining: bool) -> None:
        self.of: dict[TopicPartition, _Cursor] = {}
        self.rebalances, self.joining = 0, joining

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.of, self.joining = {}, True

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.of, self.rebalances, self.joining = {}, self.rebalances + 1, False


class Reader:
    """Any error leaves the store right: close the reader, or call `rewind`, and go on.

    It shares the partitions with its consumer group, or reads them all if it is `alone`. The group only saves work:
    any number of readers of one partition count each record once.
    """

    def __init__(self, settings: Kafka, database: Database, *, alone: bool) -> None:
        self._database, self._topic, self._alone = database, settings.counts_topic, alone
        self._cursors = _Cursors(joining=not alone)
        self._survey_at, self._quiet = 0.0, False
        self._partitions: list[TopicPartition] | None = None
        self._waiting: dict[TopicPartition, tuple[int, float]] = {}  # since when an offset has been next, with a lag
        session = settings.session_timeout_ms or SESSION_MS
        self._neglect_seconds = _NEGLECT * session / 1000
        self.neglected = False
        """Whether reports wait in a partition that the group should long since have had someone read."""
        with ExitStack() as stack:
            self._probe = LogProbe(settings)
            stack.callback(self._probe.close)
            self._consumer = KafkaConsumer(
                **client_options(settings),
                group_id=settings.group_id,
                session_timeout_ms=session,
                max_poll_interval_ms=session,  # a member that is stuck holds up a rebalance for this long
                heartbeat_interval_ms=min(session // 3, 3000),
                enable_auto_commit=False,
                auto_offset_reset="earliest",  # shows as a jump in offsets, which `poll` then looks into
                isolation_level="read_committed",
                fetch_max_wait_ms=200,  # a seek waits for the fetch in flight
                fetch_max_bytes=8 * 2**20,
                max_partition_fetch_bytes=4 * 2**20,
                metadata_max_age_ms=METADATA_MS,
            )
            stack.callback(self._consumer.close, timeout_ms=PATIENCE_MS)
            if not alone:
                self._consumer.subscribe([self._topic], listener=self._cursors)
            self.close = stack.pop_all().close

    def poll(self) -> list[Stretch]:
        """The next records, once the last are committed. It takes a moment when there are none."""
        if time.monotonic() >= self._survey_at:
            self._survey()
            self._quiet = False  # now and then, a slow broker gets the time for any other request of the client's
        self._place(self._cursors.of)
        fetched = self._fetch()
        cursors, stretches = self._cursors.of, []
        self._quiet = bool(cursors) and not fetched
        for span in self._probe.spans(list(fetched)) if fetched else ():
            partition, records = span.partition, fetched[span.partition]
            if (cursor := cursors.get(partition)) is None:
                continue  # a rebalance came during the poll
            if not self._continues(span, cursor, records[0].offset):
                del cursors[partition]
                continue
            end = records[-1].offset + 1
            lag = max((self._consumer.highwater(partition) or end) - end, 0)
            marks, values = list(map(mark, records)), [record.value for record in records]
            keys = [record.key for record in records]
            stretches.append(
                Stretch(self._topic, partition.partition, cursor.generation, cursor.offset, marks, values, lag, keys)
            )
            cursor.offset, cursor.last, cursor.sure = end, marks[-1], True
        return stretches

    @property
    def positioned(self) -> bool:
        """Whether the lag of every partition has been noted, whoever reads it."""
        return self._partitions is not None

    @property
    def rebalances(self) -> int:
        """How often the group has shared the partitions out."""
        return self._cursors.rebalances

    @property
    def joining(self) -> bool:
        """Whether it waits for its share. Then `poll` without rest: the client drops a share that comes in between."""
        return self._cursors.joining

    def rewind(self) -> None:
        """Read on from the store's positions, after stretches that were not committed."""
        self._cursors.of = {}

    def acknowledge(self, stretches: Sequence[Stretch]) -> None:
        """Copy committed positions to the group, for Kafka's own monitoring tools. Nothing depends on it."""
        offsets = {
            TopicPartition(each.topic, each.partition): OffsetAndMetadata(each.marks[-1][0] + 1, "", -1)
            for each in stretches
        }
        with suppress(KafkaError):
            self._consumer.commit_async(offsets)

    def _fetch(self) -> dict[TopicPartition, list[Any]]:
        most = _SQLITE_BATCH_RECORDS if self._database.file else BATCH_RECORDS
        try:
            return dict(self._consumer.poll(_QUIET_POLL_MS if self._quiet else _POLL_MS, max_records=most))
        except struct.error as error:
            if not self.joining:
                raise
            # The client now takes itself for a member, and would never ask again.
            raise KafkaError("the consumer group gave this member no assignment") from error

    def _place(self, cursors: dict[TopicPartition, _Cursor]) -> None:
        for partition in self._consumer.assignment() - cursors.keys():
            cursor = self._locate(partition)
            with suppress(ValueError, KeyError):  # a rebalance took the partition meanwhile
                self._consumer.seek(partition, cursor.offset)
                cursors[partition] = cursor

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

    def _survey(self) -> None:
        """Drop cursors that no longer hold, and note every partition's lag, so that an unread one holds alerts back."""
        partitions, cursors = self._probe.partitions(), self._cursors.of
        if partitions != self._partitions:
            if not partitions:
                log.warning('topic "%s" does not exist; it will be read once it does', self._topic)
            elif self._alone:
                self._consumer.assign(partitions)
                cursors.clear()
            with self._database.writing() as connection:
                positions.clear_lag(connection, self._topic, len(partitions))
        waiting, now = {}, time.monotonic()
        for span in self._probe.spans(partitions) if partitions else ():
            noted = self._note_lag(span)
            if noted.lag and span.partition not in self._consumer.assignment():
                offset, since = self._waiting.get(span.partition, (-1, now))
                waiting[span.partition] = noted.next_offset, since if offset == noted.next_offset else now
            # The store is behind a cursor when a failover has lost its last commits.
            cursor = cursors.get(span.partition)
            if cursor and not (cursor.within(noted) and self._fits(span, cursor)):
                del cursors[span.partition]
        self._partitions, self._waiting = partitions, waiting
        self.neglected = any(now - since >= self._neglect_seconds for _, since in waiting.values())
        self._survey_at = time.monotonic() + (_SURVEY_SECONDS if partitions else _NO_TOPIC_SECONDS)

    def _note_lag(self, span: Span) -> Position:
        with self._database.reading() as connection:
            stored = positions.read_position(connection, *span.partition)
        if stored is None:
            with self._database.writing() as connection:
                positions.start_position(connection, span.partition.topic, span.partition.partition, span.begin)
            return self._note_lag(span)
        noted = replace(stored, lag=stored.behind(span.end))
        unread = replace(span, begin=max(stored.next_offset, stored.passed))
        if noted.lag and span.begin <= unread.begin and self._probe.is_empty(unread):
            noted = replace(stored, passed=span.end, lag=0)
        if noted != stored:
            with self._database.writing() as connection:
                if positions.read_position(connection, *span.partition, lock=True) == stored:
                    positions.write_position(connection, noted)
        return noted
