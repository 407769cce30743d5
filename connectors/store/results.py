"""Each analysis's status and latest results."""

import zlib
from dataclasses import dataclass
from typing import Any

import msgspec
import sqlalchemy as sa

from episcan.connectors.store.database import upsert
from episcan.connectors.store.tables import analyses
from episcan.engine.result import Result


@dataclass(frozen=True)
class AnalysisState:
    """`version` is the version of the stream that the settled result reflects."""

    status: str = "starting"
    detail: str = ""
    version: int | None = None
    settled_at: float | None = None
    top_recurrence: float | None = None


def pack(result: Result) -> bytes:
    """A result as it is stored. Do this before the transaction: it can take a while."""
    return zlib.compress(msgspec.json.encode(result.to_dict()), 1)


def unpack(stored: bytes) -> dict[str, Any]:
    """The result's JSON object."""
    return msgspec.json.decode(zlib.decompress(stored), type=dict)


def write_analysis(connection: sa.Connection, name: str, status: str, detail: str = "", **columns: Any) -> None:
    """Set the status, and any other columns of the `analyses` table."""
    values = {"status": status, "detail": detail, **columns}
    upsert(connection, analyses, [{"name": name, **values}], replace=list(values))


def analysis_states(connection: sa.Connection) -> dict[str, AnalysisState]:
    """Every analysis that has run."""
    query = sa.select(analyses.c.name, *(analyses.c[name] for name in AnalysisState.__dataclass_fields__))
    return {name: AnalysisState(*values) for name, *values in connection.execute(query)}


def stored(connection: sa.Connection, name: str, column: str) -> Any:
    """One column of an analysis's row, or None before it has run."""
    return connection.scalar(sa.select(analyses.c[column]).where(analyses.c.name == name))


def latest(connection: sa.Connection, name: str, *, settled: bool) -> bytes | None:
    """The last settled result, or unless `settled`, a provisional one that is newer."""
    column = analyses.c.settled if settled else sa.func.coalesce(analyses.c.provisional, analyses.c.settled)
    found: bytes | None = connection.scalar(sa.select(column).where(analyses.c.name == name))
    return found
