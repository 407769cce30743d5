"""The store's tables. Times are Unix seconds, and periods are `Period.number`s.

A change here needs a migration, and a new table a bound in docs/store.md.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
)

metadata = MetaData()

_SERIAL = BigInteger().with_variant(Integer, "sqlite")
# Large, with small rows: SQLite keeps them in their key's own tree.
_CLUSTERED = ("arrivals", "cells", "source_cells", "statements")


def _table(name: str, key: str, optional: str = "", /, **types: Any) -> Table:
    """A table with the primary key `key`, in which only the `optional` columns may be null."""
    serial = types[key.split()[0]] is _SERIAL
    columns = [
        Column(column, kind, nullable=column in optional.split(), autoincrement=kind is _SERIAL)
        for column, kind in types.items()
    ]
    options: dict[str, Any] = {"sqlite_autoincrement": serial, "sqlite_with_rowid": name not in _CLUSTERED}
    return Table(name, metadata, *columns, PrimaryKeyConstraint(*key.split()), **options)


# `version` rises with each commit that changes the stream. Updating this row is what makes writers take turns.
# `strata` and `labels` are JSON: the names of the strata columns, and each combination of values seen.
# Periods before `named_from` have no `source_cells`, as the first format did not tell who reported their cases.
# Exports have spoken for the periods from `covered_from` to `covered_to`, though they had no case at those ends.
# `filed` is when the stream's inbox last gave it a file, or began to wait for the first.
# `id_columns` is the `fields.id` under which rows have counted, as JSON. `unkeyed` is 1 if one's id was not its key.
# `fed_by` lists, as JSON, the captured tables in which `where` has selected a row.
streams = _table(
    "streams",
    "name",
    "received pruned_before named_from covered_from covered_to filed id_columns unkeyed fed_by",
    name=Text,
    period=Text,
    strata=Text,
    labels=Text,
    version=BigInteger,
    total_cases=BigInteger,
    accepted=BigInteger,
    received=Double,
    pruned_before=Integer,
    named_from=Integer,
    covered_from=Integer,
    covered_to=Integer,
    filed=Double,
    id_columns=Text,
    unkeyed=Integer,
    fed_by=Text,
)

# Every area that was ever on a stream's map, so that cases in one that has left it are cheap to find.
stream_areas = _table("stream_areas", "stream area", stream=Text, area=Text)

# True sums, which may be negative. `reports` counts those in force, so that a stated zero differs from no statement.
cells = _table(
    "cells",
    "stream period area stratum",
    stream=Text,
    period=Integer,
    area=Text,
    stratum=Text,
    cases=BigInteger,
    controls=BigInteger,
    expected_millionths=BigInteger,
    reports=BigInteger,
    version=BigInteger,
)
Index("cells_by_version", cells.c.stream, cells.c.version)

# Each named source's part of the cells, over all strata. A change here stamps a cell of that period and area.
source_cells = _table(
    "source_cells",
    "stream period area source",
    stream=Text,
    period=Integer,
    area=Text,
    source=Text,
    cases=BigInteger,
    reports=BigInteger,
)

# The report in force for each id, each source's total of a cell, and each row of an export. See `ledger.Statement`.
statements = _table(
    "statements",
    "stream key",
    "day stamp of_case replaced_by",
    stream=Text,
    key=LargeBinary,
    revision=BigInteger,
    period=Integer,
    area=Text,
    stratum=Text,
    cases=BigInteger,
    controls=BigInteger,
    expected_millionths=BigInteger,
    source=Text,
    received=Double,
    day=Integer,
    stamp=Double,
    of_case=Integer,
    replaced_by=LargeBinary,
)

# The parts of an export wait here until the last has come.
export_parts = _table("export_parts", "export part", export=Text, part=Integer, data=LargeBinary, received=Double)

# How each cell's count changed in each period of arrival, for the reporting delay.
arrivals = _table(
    "arrivals",
    "stream period area reported",
    stream=Text,
    period=Integer,
    area=Text,
    reported=Integer,
    cases=BigInteger,
)

sources = _table(
    "sources", "stream period source", stream=Text, period=Integer, source=Text, cases=BigInteger, received=Double
)

# Reports accepted and rejected in each ten minutes. `stream` is empty for rejections that name no known stream.
activity = _table("activity", "stream start", stream=Text, start=BigInteger, accepted=BigInteger, rejected=BigInteger)
rejection_totals = _table("rejection_totals", "stream reason", stream=Text, reason=Text, total=BigInteger)

rejected = _table(
    "rejected",
    "id",
    "key",
    id=_SERIAL,
    stream=Text,
    reason=Text,
    detail=Text,
    payload=LargeBinary,
    origin=Text,
    received=Double,
    key=LargeBinary,
)

# Where reading resumes in each Kafka partition. See `positions.Position`.
positions = _table(
    "positions",
    "topic partition",
    "held held_since",
    topic=Text,
    partition=Integer,
    next_offset=BigInteger,
    generation=BigInteger,
    marks=LargeBinary,
    former=LargeBinary,
    passed=BigInteger,
    lag=BigInteger,
    held=BigInteger,
    held_since=Double,
)

# Answers to exports, and to HTTP batches that carried an Idempotency-Key. Also the rows of `backoffs.py`.
receipts = _table("receipts", "key", key=LargeBinary, digest=LargeBinary, answer=LargeBinary, received=Double)

# Faults of a topic, such as a gap, or of one `stream`'s table. Those of the feeds are below.
notices = _table("notices", "id", "stream", id=_SERIAL, kind=Text, text=Text, created=Double, stream=Text)

# The faults of each stream's feeds. `last` is the last period covered, and `document` the deciding code's own record.
faults = _table("faults", "id", id=Text, stream=Text, kind=Text, status=Text, last=Integer, document=LargeBinary)
feed_notices = _table("feed_notices", "id", id=_SERIAL, fault=Text, payload=LargeBinary)

leases = _table("leases", "name", name=Text, owner=Text, fence=BigInteger, expires=Double)

# Results are compressed JSON. `version` is the stream's version that `settled` reflects.
analyses = _table(
    "analyses",
    "name",
    "version settled settled_at provisional top_recurrence state looks",
    name=Text,
    status=Text,
    detail=Text,
    version=BigInteger,
    settled=LargeBinary,
    settled_at=Double,
    provisional=LargeBinary,
    top_recurrence=Double,
    state=LargeBinary,
    looks=LargeBinary,
)

# `document` is the deciding code's own record. `evidence` is the last result in which the signal was significant.
signals = _table(
    "signals",
    "id",
    "acknowledged_at acknowledged_by silenced_until",
    id=Text,
    analysis=Text,
    status=Text,
    opened_at=Double,
    changed_at=Double,
    document=LargeBinary,
    view=LargeBinary,
    evidence=LargeBinary,
    acknowledged_at=Double,
    acknowledged_by=Text,
    silenced_until=Double,
)
Index("signals_by_status", signals.c.status, signals.c.analysis)

alerts = _table("alerts", "signal sequence", signal=Text, sequence=Integer, created=Double, payload=LargeBinary)

audit = _table("audit", "id", id=_SERIAL, signal=Text, action=Text, actor=Text, text=Text, created=Double)
Index("audit_by_signal", audit.c.signal)

# Messages with one `recipient` and `key` are delivered in order of `id`. `caused` is when the cause arrived.
outbox = _table(
    "outbox",
    "id",
    id=_SERIAL,
    recipient=Text,
    key=Text,
    payload=LargeBinary,
    caused=Double,
    attempts=Integer,
    due=Double,
    error=Text,
)
Index("outbox_by_recipient", outbox.c.recipient, outbox.c.key, outbox.c.id)
Index("outbox_in_order", outbox.c.recipient, outbox.c.id)
