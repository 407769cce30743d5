"""The parts of exports that are on their way, the answers to those that came, and what their sources have stated."""

from collections.abc import Collection

import msgspec
import sqlalchemy as sa

from episcan.connectors.messages.exports import Balance, Part
from episcan.connectors.store import receipts
from episcan.connectors.store.counts import packed_rows
from episcan.connectors.store.database import upsert
from episcan.connectors.store.ledger import Statement
from episcan.connectors.store.tables import export_parts, sources, statements, streams


def stage(connection: sa.Connection, part: Part, now: float) -> bytes | None:
    """Keep a part. The last to come gives the data of all. The parts of an export that was answered are dropped."""
    connection.execute(sa.select(streams.c.name).where(streams.c.name == part.stream).with_for_update())
    if read_balance(connection, part.export):
        return None
    upsert(connection, export_parts, [{"export": part.export, "part": part.part, "data": part.data, "received": now}])
    own = export_parts.c.export == part.export
    if (connection.scalar(sa.select(sa.func.count()).where(own)) or 0) < part.parts:
        return None
    data = b"".join(connection.scalars(sa.select(export_parts.c.data).where(own).order_by(export_parts.c.part)))
    connection.execute(export_parts.delete().where(own))
    return data


def keep_balance(connection: sa.Connection, export: str, balance: Balance, now: float) -> None:
    """For the sender to read."""
    receipts.claim(connection, _receipt(export), b"", now)
    receipts.keep_answer(connection, _receipt(export), msgspec.json.encode(balance))


def read_balance(connection: sa.Connection, export: str) -> Balance | None:
    """None until the last part has come."""
    answer = receipts.read_answer(connection, _receipt(export))
    return msgspec.json.decode(answer, type=Balance) if answer else None


def _receipt(export: str) -> str:
    return f"\n{export}"  # no header can hold this key


def stated_by(
    connection: sa.Connection, stream: str, names: Collection[str] | None, first: int
) -> dict[bytes, Statement]:
    """What these sources, or with None all, have in force from period `first` on."""
    named = statements.c
    key = sa.func.hex(named.key) if connection.dialect.name == "sqlite" else sa.func.encode(named.key, "hex")
    query = sa.select(key, *(named[name] for name in Statement._fields if name != "replaced_by")).where(
        named.stream == stream,
        sa.true() if names is None else named.source.in_(names),
        named.period >= first,
        named.area != "",  # neither replaced nor retracted
    )
    return {bytes.fromhex(row[0]): Statement(*row[1:]) for row in packed_rows(connection, query, in_order=False)}


def cases_from(connection: sa.Connection, stream: str, names: Collection[str], periods: range) -> int:
    """All the cases of these sources, whether or not their reports left a statement."""
    query = sa.select(sa.func.sum(sources.c.cases)).where(
        sources.c.stream == stream,
        sources.c.source.in_(names),
        sources.c.period.between(periods.start, periods.stop - 1),
    )
    return int(connection.scalar(query) or 0)


def last_filed(connection: sa.Connection, stream: str) -> float | None:
    """When the stream's inbox last gave it a file, or began to wait for the first."""
    filed: float | None = connection.scalar(sa.select(streams.c.filed).where(streams.c.name == stream))
    return filed


def note_filed(connection: sa.Connection, stream: str, now: float | None) -> None:
    """Set `last_filed`. It is None for a stream with no inbox."""
    connection.execute(streams.update().where(streams.c.name == stream).values(filed=now))
