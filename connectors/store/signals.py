"""Signals, their alerts, and what people did about them."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from episcan.connectors.messages.alerts import Alert
from episcan.connectors.store.database import upsert
from episcan.connectors.store.tables import alerts, audit, signals


@dataclass(frozen=True)
class SignalRow:
    """A signal as people see it. `view` describes it as it stands now, in the form of an alert."""

    id: str
    analysis: str
    status: str
    opened_at: float
    changed_at: float
    acknowledged_at: float | None
    acknowledged_by: str | None
    silenced_until: float | None
    view: Alert


@dataclass(frozen=True)
class Action:
    """One line of the audit trail."""

    action: str
    actor: str
    text: str
    created: float


def read_signals(
    connection: sa.Connection,
    *,
    id: str | None = None,
    analyses: Collection[str] | None = None,
    status: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[SignalRow]:
    """Open signals first, then the newest first."""
    query = sa.select(*(signals.c[name] for name in SignalRow.__dataclass_fields__))
    if id is not None:
        query = query.where(signals.c.id == id)
    if analyses is not None:
        query = query.where(signals.c.analysis.in_(analyses))
    if status is not None:
        query = query.where(signals.c.status == status)
    query = query.order_by(signals.c.status != "open", signals.c.opened_at.desc(), signals.c.id)
    rows = connection.execute(query.limit(limit).offset(offset)).mappings()
    return [SignalRow(**{**row, "view": Alert.from_json(row["view"])}) for row in rows]


def open_documents(connection: sa.Connection, analysis: str) -> list[bytes]:
    """The deciding code's records of an analysis's open signals."""
    query = sa.select(signals.c.document).where(signals.c.analysis == analysis, signals.c.status == "open")
    return list(connection.scalars(query))


def newest_documents(connection: sa.Connection, analysis: str) -> list[bytes]:
    """The records of the signals that an analysis opened last, whether or not they have ended."""
    own = signals.c.analysis == analysis
    last = sa.select(sa.func.max(signals.c.opened_at)).where(own).correlate(None).scalar_subquery()
    return list(connection.scalars(sa.select(signals.c.document).where(own, signals.c.opened_at == last)))


def count_signals(connection: sa.Connection, status: str | None = None) -> dict[str, int]:
    """How many signals each analysis has."""
    query = sa.select(signals.c.analysis, sa.func.count()).group_by(signals.c.analysis)
    rows = connection.execute(query if status is None else query.where(signals.c.status == status))
    return {analysis: count for analysis, count in rows}  # noqa: C416 - `dict` would take a result for a mapping


def write_signal(
    connection: sa.Connection, status: str, document: bytes, view: Alert, evidence: bytes | None, now: float
) -> None:
    """Store a signal. With no new `evidence`, the old is kept. What people did about it is never touched."""
    changes = {"status": status, "document": document, "view": view.to_json(), "changed_at": now}
    if evidence is not None:
        changes["evidence"] = evidence
    row = {"id": view.signal, "analysis": view.analysis, "opened_at": now, "evidence": b"", **changes}
    upsert(connection, signals, [row], replace=list(changes))


def evidence(connection: sa.Connection, signal: str) -> bytes | None:
    """The last result in which the signal was significant, with the signal's own intensity. See `results.unpack`."""
    found: bytes | None = connection.scalar(sa.select(signals.c.evidence).where(signals.c.id == signal))
    return found


def add_alert(connection: sa.Connection, alert: Alert) -> None:
    """Add to a signal's history."""
    values = {"signal": alert.signal, "sequence": alert.sequence, "created": alert.created.timestamp()}
    connection.execute(alerts.insert().values(payload=alert.to_json(), **values))


def read_alerts(connection: sa.Connection, signal: str | None = None, limit: int | None = None) -> list[Alert]:
    """The alerts of one signal or of all, newest first."""
    query = sa.select(alerts.c.payload).order_by(alerts.c.created.desc(), alerts.c.sequence.desc()).limit(limit)
    found = connection.scalars(query if signal is None else query.where(alerts.c.signal == signal))
    return [Alert.from_json(payload) for payload in found]


def act(connection: sa.Connection, signal: str, action: Action, **columns: float | str | None) -> None:
    """Record an action, and the columns of the signal that it sets, unless the signal has been pruned."""
    if connection.execute(signals.update().where(signals.c.id == signal).values(id=signal, **columns)).rowcount:
        connection.execute(audit.insert().values(signal=signal, **vars(action)))


def read_actions(connection: sa.Connection, signal: str) -> list[Action]:
    """A signal's audit trail, oldest first."""
    query = sa.select(audit.c.action, audit.c.actor, audit.c.text, audit.c.created).where(audit.c.signal == signal)
    return [Action(*row) for row in connection.execute(query.order_by(audit.c.id))]
