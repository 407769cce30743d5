"""Messages that wait for delivery. One is removed only after its recipient has taken it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from episcan.connectors.store.tables import outbox

ALERTS_TOPIC = "kafka:alerts"
REJECTED_TOPIC = "kafka:rejected"
NOTICES_TOPIC = "kafka:notices"
NOTICE = "notice:"
"""How the key of a notice begins. That of an alert is a signal's id, which holds no colon."""


@dataclass(frozen=True)
class Parcel:
    """A waiting message. `caused` is when the report that led to it arrived."""

    id: int
    key: str
    payload: bytes
    caused: float
    attempts: int


@dataclass(frozen=True)
class Backlog:
    """What waits for one recipient, and the error of a failed attempt."""

    depth: int
    oldest: float
    error: str


def enqueue(connection: sa.Connection, recipient: str, messages: Iterable[tuple[str, bytes]], caused: float) -> None:
    """Add messages, each a key and a payload."""
    fixed = {"recipient": recipient, "caused": caused, "attempts": 0, "due": 0.0, "error": ""}
    if rows := [{"key": key, "payload": payload, **fixed} for key, payload in messages]:
        connection.execute(outbox.insert(), rows)


def due(connection: sa.Connection, recipient: str, now: float, limit: int) -> list[Parcel]:
    """The oldest message of each key, if it is due. So a key keeps its order, and a failing one blocks no other."""
    earlier = outbox.alias()
    blocked = sa.exists().where(
        earlier.c.recipient == recipient, earlier.c.key == outbox.c.key, earlier.c.id < outbox.c.id
    )
    query = (
        sa.select(outbox.c.id, outbox.c.key, outbox.c.payload, outbox.c.caused, outbox.c.attempts)
        .where(outbox.c.recipient == recipient, outbox.c.due <= now, ~blocked)
        .order_by(outbox.c.id)
    )
    return [Parcel(*row) for row in connection.execute(query.limit(limit))]


def delivered(connection: sa.Connection, parcels: Sequence[Parcel]) -> None:
    """Remove messages that their recipient has taken."""
    connection.execute(outbox.delete().where(outbox.c.id.in_([parcel.id for parcel in parcels])))


def postpone(connection: sa.Connection, parcels: Sequence[Parcel], until: float, error: str) -> None:
    """Record a failed attempt."""
    failed = outbox.update().where(outbox.c.id.in_([parcel.id for parcel in parcels]))
    connection.execute(failed.values(attempts=outbox.c.attempts + 1, due=until, error=error))


def backlogs(connection: sa.Connection) -> dict[str, Backlog]:
    """What waits for each recipient."""
    query = sa.select(outbox.c.recipient, sa.func.count(), sa.func.min(outbox.c.caused), sa.func.max(outbox.c.error))
    return {row[0]: Backlog(row[1], row[2], row[3]) for row in connection.execute(query.group_by(outbox.c.recipient))}
