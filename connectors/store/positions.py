"""Where reading resumes in each Kafka partition. These rows, not the group's offsets, are the truth."""

import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import sqlalchemy as sa

from episcan.connectors.store.database import upsert
from episcan.connectors.store.tables import positions

RECENT_MARKS = 2048

Mark = tuple[int, int]
"""A record's offset and checksum."""


@dataclass(frozen=True)
class Position:
    """One partition's progress.

    Attributes:
        next_offset: Every record before it is counted.
        generation: Rises when the position is moved for a log that changed, which voids batches read before.
        marks: The first record ever counted, then the latest ones. They show whether the log is still the same.
        former: The marks of the log before it last changed, in case that one comes back.
        passed: The offsets from `next_offset` up to this hold no record, so they are neither lag nor loss.
        lag: The records that were waiting at the last look, and could be read.
        held: Those after them, which a producer's open transaction held back.
        held_since: When reading was first seen to have come up to that transaction.
    """

    topic: str
    partition: int
    next_offset: int
    generation: int = 0
    marks: tuple[Mark, ...] = ()
    former: tuple[Mark, ...] = ()
    passed: int = 0
    lag: int = 0
    held: int | None = None
    held_since: float | None = None

    def behind(self, end: int) -> int:
        """The lag in a log that ends at this offset."""
        return max(end - max(self.next_offset, self.passed), 0)


@dataclass(frozen=True)
class Lag:
    """What waits in one partition, as its readers last saw. The attributes are those of `Position`."""

    topic: str
    partition: int
    lag: int
    held: int
    held_since: float | None


def _row(position: Position) -> dict[str, object]:
    packed = {name: getattr(position, name) for name in ("marks", "former")}
    return vars(position) | {name: struct.pack(f"<{2 * len(each)}q", *chain(*each)) for name, each in packed.items()}


def read_position(connection: sa.Connection, topic: str, partition: int, *, lock: bool = False) -> Position | None:
    """The stored position. With `lock`, no other instance can move it until the transaction ends."""
    query = sa.select(positions).where(positions.c.topic == topic, positions.c.partition == partition)
    row = connection.execute(query.with_for_update() if lock else query).mappings().one_or_none()
    if row is None:
        return None
    return Position(**{**row, **{name: tuple(struct.iter_unpack("<2q", row[name])) for name in ("marks", "former")}})


def start_position(connection: sa.Connection, topic: str, partition: int, offset: int) -> None:
    """Record a partition that was never read, unless another instance just has."""
    upsert(connection, positions, [_row(Position(topic, partition, offset))])


def write_position(connection: sa.Connection, position: Position) -> None:
    """Replace a position that this transaction has locked."""
    row = _row(position)
    upsert(connection, positions, [row], replace=[name for name in row if name not in ("topic", "partition")])


def advance(connection: sa.Connection, locked: Position, counted: Sequence[Mark], lag: int) -> None:
    """Move past records that this transaction counts."""
    marks = (*locked.marks, *counted)
    kept = marks[:1] + marks[1:][-RECENT_MARKS:]
    write_position(connection, replace(locked, next_offset=counted[-1][0] + 1, marks=kept, lag=lag, held_since=None))


def clear_lag(connection: sa.Connection, topic: str, partitions: int) -> None:
    """Nothing waits in partitions beyond those that the topic has now."""
    gone = positions.update().where(positions.c.topic == topic, positions.c.partition >= partitions)
    connection.execute(gone.values(lag=0, held=None, held_since=None))


def lags(connection: sa.Connection, topics: Collection[str]) -> list[Lag]:
    """Of each partition in which something waits, in order."""
    columns, held = positions.c, sa.func.coalesce(positions.c.held, 0)
    query = sa.select(columns.topic, columns.partition, columns.lag, held, columns.held_since)
    query = query.where(columns.topic.in_(topics), columns.lag + held > 0).order_by(columns.topic, columns.partition)
    return [Lag(*row) for row in connection.execute(query)]
