"""The consumer group, which advises instances how to share the partitions, and shows Kafka's tools how far they are.

Counting never waits for it, as any number of readers of one partition count each record once. So its client fetches
nothing, and a reader is told only which partitions it may leave to others.
"""

import struct
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.errors import (
    CommitFailedError,
    GroupAuthorizationFailedError,
    KafkaError,
    RebalanceInProgressError,
    TopicAuthorizationFailedError,
)

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import PATIENCE_MS, client_options
from episcan.connectors.kafka.errors import ExplainedError

SESSION_MS = 15_000  # how long a dead member's partitions go unread; a needless rebalance costs little here
_POLL_MS = 250
_COPY_SECONDS = 1.0  # between copies of the positions
_JOIN_SESSIONS = 2  # a rebalance waits one session for a dead member


class _Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """One membership, for one set of partitions. Its listener runs on the client's I/O thread."""

    def __init__(self, settings: Kafka, session_ms: int, partitions: frozenset[TopicPartition]) -> None:
        self.partitions = partitions
        self.others: frozenset[TopicPartition] = frozenset()
        self.joining_since = time.monotonic() if partitions else None
        self.client = KafkaConsumer(
            **client_options(settings),
            group_id=settings.group_id,
            session_timeout_ms=session_ms,
            max_poll_interval_ms=session_ms,  # a member that is stuck holds up a rebalance for this long
            heartbeat_interval_ms=min(session_ms // 3, 3000),
            enable_auto_commit=False,
            metrics_enabled=False,
            allow_auto_create_topics=False,
        )
        if partitions:
            self.client.subscribe(sorted({each.topic for each in partitions}), listener=self)

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.others = frozenset()
        self.joining_since = self.joining_since or time.monotonic()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.client.pause(*assigned)
        self.others = self.partitions - set(assigned)
        self.joining_since = None


class Group:
    """One thread calls `step` without rest, and `close`. Another may use the rest."""

    def __init__(self, settings: Kafka) -> None:
        self._settings = settings
        self.session_ms = settings.session_timeout_ms or SESSION_MS
        self._partitions: frozenset[TopicPartition] = frozenset()
        self._member: _Member | None = None
        self._offsets: dict[TopicPartition, int] = {}
        self._noting, self._copy_at = threading.Lock(), 0.0

    def share(self, partitions: Iterable[TopicPartition]) -> None:
        """Name the partitions to share. With none, it stays out of the group."""
        self._partitions = frozenset(partitions)

    @property
    def others(self) -> frozenset[TopicPartition]:
        """The partitions that other members were given: a new object after each rebalance, and none during one."""
        member = self._member
        return member.others if member else frozenset()

    def acknowledge(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Note committed positions, for the group's copy."""
        with self._noting:
            self._offsets.update(offsets)

    def step(self) -> float:
        """Gives the seconds to rest. A member takes none, as the client drops a share that comes between two polls."""
        # kafka-python can give up half way through a rebalance that new partitions caused, and then neither leaves
        # nor rejoins. So each set of partitions gets a new client, as does a rebalance that does not end.
        if self._member and self._member.partitions != self._partitions:
            self.close()
        if not (self._partitions or self._offsets):
            return _POLL_MS / 1000
        member = self._member = self._member or _Member(self._settings, self.session_ms, self._partitions)
        try:
            self._attend(member)
        except GroupAuthorizationFailedError:
            self.close()
            raise ExplainedError(f'Kafka denies the right to Read group "{self._settings.group_id}"') from None
        except Exception:
            self.close()
            raise
        return 0 if member.partitions else _POLL_MS / 1000

    def _attend(self, member: _Member) -> None:
        if member.partitions:
            try:
                member.client.poll(_POLL_MS)
            except struct.error as error:
                raise KafkaError("the consumer group gave this member no assignment") from error
        since, now = member.joining_since, time.monotonic()
        if since is not None and now - since > _JOIN_SESSIONS * self.session_ms / 1000:
            raise KafkaError("the consumer group did not finish its rebalance")
        if since is None and now >= self._copy_at:
            self._copy(member)
            self._copy_at = now + _COPY_SECONDS

    def _copy(self, member: _Member) -> None:
        with self._noting:
            noted = dict(self._offsets)
        offsets = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in noted.items()}
        with suppress(CommitFailedError, RebalanceInProgressError):  # the group is busy, or another program's
            with suppress(TopicAuthorizationFailedError):  # the reader tells of that
                if offsets:
                    member.client.commit(offsets, timeout_ms=PATIENCE_MS)
            with self._noting:
                self._offsets = dict(self._offsets.items() - noted.items())

    def close(self) -> None:
        """Leave the group."""
        if self._member:
            member, self._member = self._member, None
            member.client.close(timeout_ms=PATIENCE_MS)

    def finish(self) -> None:
        """Copy the last positions, and leave."""
        with suppress(KafkaError):
            if self._member and self._member.joining_since is None:
                self._copy(self._member)
        self.close()
