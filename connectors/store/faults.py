"""The faults of each stream's feeds, and the notices that told of them."""

from collections.abc import Collection

import sqlalchemy as sa

from episcan.connectors.messages.notices import FEED_KINDS, Notice
from episcan.connectors.store.database import upsert
from episcan.connectors.store.tables import faults, feed_notices


def read_documents(connection: sa.Connection, stream: str, first: int) -> list[bytes]:
    """The faults in a stream's counts that are open or reached period `first`, oldest first."""
    query = sa.select(faults.c.document).where(
        faults.c.stream == stream, faults.c.kind.in_(FEED_KINDS), (faults.c.status == "open") | (faults.c.last >= first)
    )
    return list(connection.scalars(query.order_by(faults.c.last, faults.c.id)))


def open_documents(connection: sa.Connection, kind: str) -> list[bytes]:
    """The faults of one kind that are in force, whatever their stream."""
    return list(
        connection.scalars(sa.select(faults.c.document).where(faults.c.kind == kind, faults.c.status == "open"))
    )


def is_known(connection: sa.Connection, id: str) -> bool:
    """Whether a fault was ever stored, and has not been pruned."""
    return bool(connection.scalar(sa.select(sa.exists().where(faults.c.id == id))))


def write_fault(
    connection: sa.Connection, id: str, stream: str, kind: str, status: str, last: int, document: bytes
) -> None:
    """Add a fault, or bring it up to date."""
    row = {"id": id, "stream": stream, "kind": kind, "status": status, "last": last, "document": document}
    upsert(connection, faults, [row], replace=["status", "last", "document"])


def add_notice(connection: sa.Connection, notice: Notice) -> None:
    """Keep a notice of a stored fault."""
    connection.execute(feed_notices.insert().values(fault=notice.fault, payload=notice.to_json()))


def read_notices(
    connection: sa.Connection,
    streams: Collection[str],
    status: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[Notice]:
    """The newest first. `status` is that of the fault, so `open` gives one notice for each fault in force."""
    query = (
        sa.select(feed_notices.c.payload)
        .join(faults, faults.c.id == feed_notices.c.fault)
        .where(faults.c.stream.in_(streams), faults.c.status == status if status else sa.true())
    )
    newest_first = query.order_by(feed_notices.c.id.desc()).limit(limit).offset(offset)
    return [Notice.from_json(payload) for payload in connection.scalars(newest_first)]


def count_open(connection: sa.Connection) -> dict[tuple[str, str], int]:
    """The faults in force, by stream and kind."""
    query = sa.select(faults.c.stream, faults.c.kind, sa.func.count()).where(faults.c.status == "open")
    return {(row[0], row[1]): row[2] for row in connection.execute(query.group_by(faults.c.stream, faults.c.kind))}
