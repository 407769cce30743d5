"""How long each failing recipient is left alone. It is stored so that it outlasts a restart, and binds every instance.

A back-off is the receipt of a failed delivery, and is deleted with the other receipts if no success clears it.
"""

from collections.abc import Collection

import msgspec
import sqlalchemy as sa

from episcan.connectors.store.database import upsert
from episcan.connectors.store.tables import receipts

_PREFIX = b"backoff:"


class Backoff(msgspec.Struct, frozen=True):
    """After `failures` in a row, nothing is tried before `until`. The last was of a message with `key`."""

    failures: int = 0
    until: float = 0.0
    error: str = ""
    permanent: bool = False
    key: str = ""


def read(connection: sa.Connection, names: Collection[str]) -> dict[str, Backoff]:
    """Those of these names that are stored."""
    query = sa.select(receipts.c.key, receipts.c.answer).where(receipts.c.key.in_([*map(_key, names)]))
    rows = connection.execute(query)
    return {key.removeprefix(_PREFIX).decode(): msgspec.json.decode(answer, type=Backoff) for key, answer in rows}


def lock(connection: sa.Connection, name: str, now: float) -> None:
    """Make others who lock this name wait until the transaction ends."""
    upsert(connection, receipts, [_row(name, Backoff(), now)], replace=["received"])


def keep(connection: sa.Connection, name: str, backoff: Backoff, now: float) -> None:
    """Store one, in place of any of that name."""
    upsert(connection, receipts, [_row(name, backoff, now)], replace=["answer", "received"])


def clear(connection: sa.Connection, names: Collection[str]) -> None:
    """Forget the failures."""
    if names:
        connection.execute(receipts.delete().where(receipts.c.key.in_([*map(_key, names)])))


def _key(name: str) -> bytes:
    return _PREFIX + name.encode()


def _row(name: str, backoff: Backoff, now: float) -> dict[str, object]:
    return {"key": _key(name), "digest": b"", "answer": msgspec.json.encode(backoff), "received": now}
