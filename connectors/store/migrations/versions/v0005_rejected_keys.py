"""For pipelines: a rejected message's Kafka key, what names a stream's rows, and the stream of a notice."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    """Earlier rows have none of these."""
    op.add_column("rejected", sa.Column("key", sa.LargeBinary, nullable=True))
    op.add_column("streams", sa.Column("id_columns", sa.Text, nullable=True))
    op.add_column("streams", sa.Column("unkeyed", sa.Integer, nullable=True))
    op.add_column("streams", sa.Column("fed_by", sa.Text, nullable=True))
    op.add_column("notices", sa.Column("stream", sa.Text, nullable=True))
