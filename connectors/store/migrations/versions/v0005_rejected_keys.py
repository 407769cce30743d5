"""The Kafka key of a rejected message, which may be all that names its row."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    """Earlier rejections have none."""
    op.add_column("rejected", sa.Column("key", sa.LargeBinary, nullable=True))
