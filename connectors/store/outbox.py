"""Messages that wait for delivery. One is removed only after its recipient has taken it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import sqlalchemy as sa

from episcan.connectors.store.tables import outbox
from episcan.engine.errors import first_few

ALERTS_TOPIC = "kafka:alerts"
REJECTED_TOPIC = "kafka:rejected"
NOTICES_TOPIC = "kafka:notices"
NOTICE = "notice:"
"""How the key of a notice begins. That of an alert is a signal's id, which holds no colon."""
PERMANENT_ADVICE = "the refusal is permanent, so mend the settings and reload, or have the server mended"

_PERMANENT = " (permanent)"  # how the stored error of a permanent refusal ends
_MOST_ERRORS = 3
# Built once, as each recipient asks twice a second.
_ANY = sa.select(sa.exists().where(outbox.c.recipient == sa.bindparam("recipient")))
_EARLIER = outbox.alias()


@dataclass(frozen=True)
class Parcel:
    """A waiting message. `caused` is when the report that led to it arrived."""

    id: int
    key: str
    payload: bytes
    caused: float
    attempts: int

    @property
    def member(self) -> str:
        """Whose copy it is, where the recipient has members and the key is `KEY MEMBER`."""
        return self.key.partition(" ")[2]


@dataclass(frozen=True)
class Backlog:
    """What waits for one recipient, the errors of its failed attempts, and whether any is a `permanent` refusal."""

    depth: int
    oldest: float
    error: str
    permanent: bool = False


def enqueue(connection: sa.Connection, recipient: str, messages: Iterable[tuple[str, bytes]], caused: float) -> None:
    """Add messages, each a key and a payload."""
    fixed = {"recipient": recipient, "caused": caused, "attempts": 0, "due": 0.0, "error": ""}
    if rows := [{"key": key, "payload": payload, **fixed} for key, payload in messages]:
        connection.execute(outbox.insert(), rows)


def waiting(connection: sa.Connection, recipient: str) -> bool:
    """Whether the recipient has any message."""
    return bool(connection.scalar(_ANY, {"recipient": recipient}))


def due(
    connection: sa.Connection, recipient: str, now: float, limit: int, held: Sequence[str] = (), *, retries: bool = True
) -> list[Parcel]:
    """The oldest message of each key, if it is due. So a key keeps its order, and a failing one blocks no other.

    New messages come first. With none, and `retries`, those that failed least do. Those of `held` members never come.
    """
    earlier, key = _EARLIER, outbox.c.key
    blocked = sa.exists().where(earlier.c.recipient == recipient, earlier.c.key == key, earlier.c.id < outbox.c.id)
    free = (sa.func.substr(key, sa.func.length(key) - len(member)) != f" {member}" for member in held)
    query = (
        sa.select(outbox.c.id, key, outbox.c.payload, outbox.c.caused, outbox.c.attempts)
        .where(outbox.c.recipient == recipient, outbox.c.due <= now, *free, ~blocked)
        .limit(limit)
    )
    rows = connection.execute(query.where(outbox.c.attempts == 0).order_by(outbox.c.id)).all()
    if retries and not rows:
        rows = connection.execute(query.order_by(outbox.c.attempts, outbox.c.id)).all()
    return [Parcel(*row) for row in rows]


def delivered(connection: sa.Connection, parcels: Sequence[Parcel]) -> None:
    """Remove messages that their recipient has taken."""
    connection.execute(outbox.delete().where(outbox.c.id.in_([parcel.id for parcel in parcels])))


def postpone(
    connection: sa.Connection, parcels: Sequence[Parcel], until: float, error: str, permanent: bool = False
) -> None:
    """Record a failed attempt."""
    failed = outbox.update().where(outbox.c.id.in_([parcel.id for parcel in parcels]))
    connection.execute(failed.values(attempts=outbox.c.attempts + 1, due=until, error=error + _PERMANENT * permanent))


def explain(connection: sa.Connection, recipient: str, first: Parcel, error: str, permanent: bool) -> None:
    """Say why a whole recipient waits: on its `first` message, and in place of the last such reason on others."""
    told = (outbox.c.id == first.id) | ((outbox.c.error != "") & (outbox.c.due == 0))
    text = error + _PERMANENT * permanent
    connection.execute(outbox.update().where(outbox.c.recipient == recipient, told).values(error=text))


def postponed(connection: sa.Connection, recipient: str, now: float) -> bool:
    """Whether any message is not yet due."""
    return bool(connection.scalar(sa.select(sa.exists().where(outbox.c.recipient == recipient, outbox.c.due > now))))


def hasten(connection: sa.Connection, recipient: str, now: float) -> None:
    """Make every message due."""
    connection.execute(outbox.update().where(outbox.c.recipient == recipient, outbox.c.due > now).values(due=now))


def backlogs(connection: sa.Connection) -> dict[str, Backlog]:
    """What waits for each recipient."""
    by = (outbox.c.recipient, outbox.c.error)
    query = sa.select(*by, sa.func.count().label("depth"), sa.func.min(outbox.c.caused).label("oldest"))
    found = {}
    for recipient, group in groupby(connection.execute(query.group_by(*by).order_by(*by)), lambda row: row.recipient):
        rows = list(group)
        errors = [row.error.removesuffix(_PERMANENT) for row in rows if row.error]
        found[recipient] = Backlog(
            depth=sum(row.depth for row in rows),
            oldest=min(row.oldest for row in rows),
            error=first_few(errors, _MOST_ERRORS, "; "),
            permanent=any(row.error.endswith(_PERMANENT) for row in rows),
        )
    return found
