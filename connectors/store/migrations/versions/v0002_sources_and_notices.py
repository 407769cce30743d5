"""Each named source's cases by period and area, and the faults of the feeds with their notices."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# The first tables give a source's cases by area in two ways: the period had no other source, or each of the source's
# reports had an id or was a total, and so left a statement. This finds each stream's last period with neither.
_LAST_UNKNOWN = """
SELECT sources.stream, max(sources.period) FROM sources
JOIN (SELECT stream, period FROM sources GROUP BY stream, period HAVING count(*) > 1) AS shared
  ON shared.stream = sources.stream AND shared.period = sources.period
LEFT JOIN (
  SELECT stream, period, source, sum(cases) AS cases FROM statements WHERE source != '' GROUP BY stream, period, source
) AS stated ON stated.stream = sources.stream AND stated.period = sources.period AND stated.source = sources.source
WHERE sources.source != '' AND sources.cases != coalesce(stated.cases, 0)
GROUP BY sources.stream
"""
_PERIODS = """
SELECT stream, sources.period, max(source) AS source FROM sources JOIN streams ON streams.name = sources.stream
WHERE named_from IS NULL OR sources.period >= named_from
GROUP BY stream, sources.period HAVING max(source) != '' AND count(*) {}
"""
_FROM_CELLS = f"""
INSERT INTO source_cells (stream, period, area, source, cases, reports)
SELECT cells.stream, cells.period, area, known.source, sum(cases), sum(reports) FROM ({_PERIODS.format("= 1")}) AS known
JOIN cells ON cells.stream = known.stream AND cells.period = known.period
GROUP BY cells.stream, cells.period, area, known.source
"""
_FROM_STATEMENTS = f"""
INSERT INTO source_cells (stream, period, area, source, cases, reports)
SELECT stream, period, area, source, sum(cases), count(*) FROM statements
WHERE source != '' AND (stream, period) IN (SELECT stream, period FROM ({_PERIODS.format("> 1")}) AS known)
GROUP BY stream, period, area, source
"""


def upgrade() -> None:
    """Add the tables, and fill in the sources as far back as the first tables tell them exactly."""
    op.create_table(
        "faults",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("stream", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("last", sa.Integer, nullable=False),
        sa.Column("document", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "feed_notices",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=True),
        sa.Column("fault", sa.Text, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
        sqlite_autoincrement=True,
    )
    op.add_column("streams", sa.Column("named_from", sa.Integer, nullable=True))
    op.create_table(
        "source_cells",
        sa.Column("stream", sa.Text, nullable=False),
        sa.Column("period", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("area", sa.Text, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("cases", sa.BigInteger, nullable=False),
        sa.Column("reports", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("stream", "period", "area", "source"),
        sqlite_with_rowid=False,
    )
    # Periods up to the last unknown one all stay unnamed: names that came and went would look like faults.
    connection = op.get_bind()
    mark = sa.text("UPDATE streams SET named_from = :first WHERE name = :stream")
    for stream, last in connection.execute(sa.text(_LAST_UNKNOWN)).all():
        connection.execute(mark, {"first": last + 1, "stream": stream})
    connection.execute(sa.text(_FROM_CELLS))
    connection.execute(sa.text(_FROM_STATEMENTS))
