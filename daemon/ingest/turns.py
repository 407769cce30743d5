"""Which partitions this instance reads, and how long reports have waited in them."""

import logging
from collections.abc import Iterable, Mapping

from kafka import TopicPartition

_NEGLECT = 1.5  # sessions: by then a working group has replaced a dead member
_PAUSE_SECONDS = 2.0  # before a partition that was held is tried again

log = logging.getLogger(__name__)


class Turns:
    """It leaves partitions to the group's other members only for as long as they read them. Times are monotonic."""

    def __init__(self, session_seconds: float, now: float) -> None:
        self._made_at: float | None = now
        self._neglect_seconds = _NEGLECT * session_seconds
        self._advice: frozenset[TopicPartition] = frozenset()
        self._left: set[TopicPartition] = set()
        self._paused: dict[TopicPartition, float] = {}
        self._waiting: dict[TopicPartition, tuple[int, float]] = {}  # since when an offset has been next, with a lag

    def advise(self, others: frozenset[TopicPartition], now: float) -> None:
        """Follow the group's latest share."""
        if others is not self._advice:
            self.restart(self._left - others, now)
            self._advice, self._left = others, set(others)

    def note(self, waiting: Mapping[TopicPartition, int], now: float) -> None:
        """Take in the next offset of each partition that has a lag, and take over those that nobody reads."""
        found = {}
        first_seen, self._made_at = self._made_at or now, None  # what waits at the first look may have waited all along
        for partition, offset in waiting.items():
            earlier, since = self._waiting.get(partition, (offset, first_seen))
            found[partition] = offset, since if earlier == offset else now
        self._waiting = found  # whole, as the watchdog's thread reads it
        overdue = {each for each, (_, since) in self._waiting.items() if now - since >= self._neglect_seconds}
        if neglected := overdue & self._left:
            log.warning("the consumer group leaves reports unread, so this instance reads their partitions for now")
            self._left -= neglected
            self.restart(neglected, now)

    def excuse(self, now: float) -> None:
        """The reader is working off a backlog, in which a partition can wait long for its turn."""
        self.restart(self._waiting.keys() - self._left, now)

    def restart(self, partitions: Iterable[TopicPartition], now: float) -> None:
        """These have just moved, or have come to wait for another cause."""
        for partition in self._waiting.keys() & set(partitions):
            self._waiting[partition] = self._waiting[partition][0], now

    def pause(self, partition: TopicPartition, now: float) -> None:
        """Let the others go on without this one for a moment."""
        self._paused[partition] = now + _PAUSE_SECONDS
        self.restart([partition], now)

    def leaving(self, now: float) -> set[TopicPartition]:
        """The partitions not to read now."""
        self._paused = {partition: until for partition, until in self._paused.items() if until > now}
        return self._left | self._paused.keys()

    def waiting(self) -> dict[TopicPartition, float]:
        """Since when each of this instance's partitions has had a lag, and no progress."""
        return {partition: since for partition, (_, since) in self._waiting.items() if partition not in self._left}
