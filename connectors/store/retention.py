"""Deleting what is too old to matter. Open signals never are, nor alerts that a recipient could still take."""

import time
from collections.abc import Collection

import sqlalchemy as sa

from episcan.connectors.store import tables
from episcan.connectors.store.outbox import NOTICES_TOPIC, REJECTED_TOPIC
from episcan.connectors.store.strays import stray_periods

DAY = 86_400
RECEIPT_DAYS = 7
STRANDED_DAYS = 7
NOTICE_DAYS = 7  # for which a notice waits for its topic, which may never be created
STRANDED = f"it is no longer in the settings, so its messages are dropped unless it is back within {STRANDED_DAYS} days"


def prune_stream(connection: sa.Connection, stream: str, before: int) -> None:
    """Delete a stream's counts of the periods before `before`, and the faults that ended in them."""
    streams, cells = tables.streams, tables.cells
    connection.execute(sa.select(streams.c.name).where(streams.c.name == stream).with_for_update())
    faults = tables.faults
    ended = (faults.c.stream == stream) & (faults.c.status != "open") & (faults.c.last < before)
    told = tables.feed_notices.c.fault.in_(sa.select(faults.c.id).where(ended))
    connection.execute(tables.feed_notices.delete().where(told))
    connection.execute(faults.delete().where(ended))
    old = (cells.c.stream == stream) & (cells.c.period < before)
    cases = connection.scalar(sa.select(sa.func.sum(cells.c.cases)).where(old))
    if cases is None:
        return
    # To prune strays alone would mark the whole gap after them as known.
    if (strays := stray_periods(connection, stream, time.time())) and not connection.scalar(
        sa.select(sa.exists().where(old, cells.c.period > strays[-1], cells.c.reports > 0))
    ):
        return
    for table in (cells, tables.source_cells, tables.statements, tables.arrivals, tables.sources):
        connection.execute(table.delete().where(table.c.stream == stream, table.c.period < before))
    mark = sa.case((streams.c.pruned_before > before, streams.c.pruned_before), else_=before)
    values = {"total_cases": streams.c.total_cases - int(cases), "pruned_before": mark}
    connection.execute(streams.update().where(streams.c.name == stream).values(values))


def prune_records(connection: sa.Connection, now: float, days: int, rejected_rows: int) -> None:
    """Delete closed signals and notices older than `days`, and all but the latest rejected messages."""
    horizon, signals = now - days * DAY, tables.signals
    closed = (signals.c.status != "open") & (signals.c.changed_at < horizon)
    for table in (tables.alerts, tables.audit):
        connection.execute(table.delete().where(table.c.signal.in_(sa.select(signals.c.id).where(closed))))
    connection.execute(signals.delete().where(closed))
    connection.execute(tables.notices.delete().where(tables.notices.c.created < horizon))
    connection.execute(tables.rejected.delete().where(tables.rejected.c.received < horizon))
    connection.execute(tables.activity.delete().where(tables.activity.c.start < now - DAY))
    for table in (tables.receipts, tables.export_parts):
        connection.execute(table.delete().where(table.c.received < now - RECEIPT_DAYS * DAY))
    for table, which in ((tables.rejected, sa.true()), (tables.outbox, tables.outbox.c.recipient == REJECTED_TOPIC)):
        newest_first = sa.select(table.c.id).where(which).order_by(table.c.id.desc())
        if (last := connection.scalar(newest_first.offset(rejected_rows).limit(1))) is not None:
            connection.execute(table.delete().where(which, table.c.id <= last))


def mark_stranded(connection: sa.Connection, recipients: Collection[str], now: float) -> dict[str, int]:
    """Start the last wait of the messages for anyone but `recipients`. Gives how many were found for each.

    The wait counts from now and not from the message, so a recipient that was down for long can still be renamed back.
    """
    outbox = tables.outbox
    known, marked = outbox.c.recipient.in_(recipients), outbox.c.error == STRANDED
    if _depths(connection, known & marked):
        connection.execute(outbox.update().where(known, marked).values(error=""))
    if found := _depths(connection, ~known & ~marked):
        connection.execute(outbox.update().where(~known, ~marked).values(error=STRANDED, due=now))
    return found


def drop_stranded(connection: sa.Connection, now: float) -> dict[str, int]:
    """Delete the messages whose last wait is over. Gives how many for each recipient."""
    outbox = tables.outbox
    over = (outbox.c.error == STRANDED) & (outbox.c.due < now - STRANDED_DAYS * DAY)
    if found := _depths(connection, over):
        connection.execute(outbox.delete().where(over))
    return found


def drop_unpublished_notices(connection: sa.Connection, now: float) -> int:
    """Delete the notices that their topic has not taken in time, and say how many. The API still has them."""
    outbox = tables.outbox
    over = (outbox.c.recipient == NOTICES_TOPIC) & (outbox.c.caused < now - NOTICE_DAYS * DAY)
    return connection.execute(outbox.delete().where(over)).rowcount


def _depths(connection: sa.Connection, which: sa.ColumnElement[bool]) -> dict[str, int]:
    recipient = tables.outbox.c.recipient
    query = sa.select(recipient, sa.func.count()).where(which).group_by(recipient)
    return {row[0]: row[1] for row in connection.execute(query)}
