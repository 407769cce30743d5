"""Rejected messages, and the tallies that data-quality warnings read."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from episcan.connectors.messages.reports import MAX_MESSAGE_BYTES
from episcan.connectors.store.database import upsert
from episcan.connectors.store.tables import activity, notices, rejected, rejection_totals, sources

BUCKET_SECONDS = 600


@dataclass(frozen=True)
class Rejected:
    """A message as it came, and why it was not used. `origin` says where: `http`, or a topic, partition and offset."""

    stream: str
    reason: str
    detail: str
    payload: bytes
    origin: str
    received: float
    key: bytes | None = None

    @property
    def topic(self) -> str | None:
        """None if it came over HTTP."""
        return self.origin.partition("/")[0] if "/" in self.origin else None

    def to_dict(self) -> dict[str, Any]:
        """The message on the rejected topic. Bytes that are not UTF-8 appear as backslash escapes."""
        return {
            "schema": 1,
            "reason": self.reason,
            "detail": self.detail,
            "stream": self.stream or None,
            "origin": self.origin,
            "received": datetime.fromtimestamp(self.received, UTC).isoformat(),
            "payload": self.payload[:MAX_MESSAGE_BYTES].decode(errors="backslashreplace"),
        }


def tally(connection: sa.Connection, accepted: Mapping[str, int], refused: Mapping[str, int], now: float) -> None:
    """Count each stream's messages of both kinds. Rows go in key order, so instances cannot deadlock."""
    start = int(now // BUCKET_SECONDS * BUCKET_SECONDS)
    rows = [
        {"stream": stream, "start": start, "accepted": accepted.get(stream, 0), "rejected": refused.get(stream, 0)}
        for stream in sorted({*accepted, *refused})
    ]
    upsert(connection, activity, rows, add=["accepted", "rejected"])


def keep(connection: sa.Connection, refused: Sequence[Rejected]) -> None:
    """Store rejected messages."""
    if refused:
        _add_totals(connection, Counter((each.stream, each.reason) for each in refused))
        connection.execute(rejected.insert(), [vars(each) for each in refused])


def _add_totals(connection: sa.Connection, totals: Mapping[tuple[str, str], int]) -> None:
    rows = [{"stream": stream, "reason": reason, "total": total} for (stream, reason), total in sorted(totals.items())]
    upsert(connection, rejection_totals, rows, add=["total"])


def totals(connection: sa.Connection, stream: str) -> dict[str, int]:
    """A stream's rejections by reason, less those since reprocessed."""
    query = sa.select(rejection_totals.c.reason, rejection_totals.c.total).where(rejection_totals.c.stream == stream)
    return {reason: total for reason, total in connection.execute(query) if total}


def streams_with(connection: sa.Connection, reasons: Sequence[str]) -> set[str]:
    """Those that may have a stored rejection for one of these reasons. The empty name stands for any stream."""
    named = rejection_totals.c
    return set(connection.scalars(sa.select(named.stream).where(named.reason.in_(reasons), named.total > 0)))


def read_rejected(
    connection: sa.Connection, after: int, limit: int, reasons: Sequence[str] = ()
) -> dict[int, Rejected]:
    """Rejected messages by id, oldest first."""
    query = sa.select(rejected).where(rejected.c.id > after).order_by(rejected.c.id).limit(limit)
    if reasons:
        query = query.where(rejected.c.reason.in_(reasons))
    return {id: Rejected(*rest) for id, *rest in connection.execute(query)}


def last_id(connection: sa.Connection) -> int:
    """That of the newest rejected message, or 0."""
    return int(connection.scalar(sa.select(sa.func.max(rejected.c.id))) or 0)


def lock(connection: sa.Connection, ids: Collection[int]) -> set[int]:
    """Those of the rejected messages that are still there. No other transaction can take them."""
    query = sa.select(rejected.c.id).where(rejected.c.id.in_(ids)).order_by(rejected.c.id)
    return set(connection.scalars(query.with_for_update()))


def forget(connection: sa.Connection, used: Mapping[int, Rejected]) -> None:
    """Remove rejected messages that this transaction has counted after all."""
    connection.execute(rejected.delete().where(rejected.c.id.in_(used)))
    removed = Counter((each.stream, each.reason) for each in used.values())
    _add_totals(connection, {key: -total for key, total in removed.items()})


def recent_activity(connection: sa.Connection, since: float) -> dict[str, tuple[int, int]]:
    """Each stream's accepted and rejected reports since about that time."""
    query = (
        sa.select(activity.c.stream, sa.func.sum(activity.c.accepted), sa.func.sum(activity.c.rejected))
        .where(activity.c.start > since - BUCKET_SECONDS)
        .group_by(activity.c.stream)
    )
    return {stream: (int(good), int(bad)) for stream, good, bad in connection.execute(query)}


def source_history(connection: sa.Connection, stream: str, first: int) -> dict[str, dict[int, tuple[int, float]]]:
    """For each source and each period from `first` on: its cases, and when the last of them arrived."""
    found: dict[str, dict[int, tuple[int, float]]] = {}
    for row in connection.execute(sa.select(sources).where(sources.c.stream == stream, sources.c.period >= first)):
        found.setdefault(row.source, {})[row.period] = (row.cases, row.received)
    return found


def add_notice(connection: sa.Connection, kind: str, text: str, now: float, stream: str | None = None) -> None:
    """Record a fault that may have changed the counts of one stream, or of any."""
    connection.execute(notices.insert().values(kind=kind, text=text, created=now, stream=stream))


def recent_notices(connection: sa.Connection, since: float) -> list[tuple[str, str, str | None]]:
    """The kind, text and stream of the notices since that time: the latest few of no stream, and each stream's own."""
    query = sa.select(notices.c.kind, notices.c.text, notices.c.stream).where(notices.c.created >= since)
    shared = query.where(notices.c.stream.is_(None)).order_by(notices.c.id.desc()).limit(5)
    own = query.where(notices.c.stream.is_not(None)).distinct()
    return [(kind, text, stream) for each in (shared, own) for kind, text, stream in connection.execute(each)]
