"""What a producer's open transaction holds back in each partition."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    """Nothing counts as held back until a reader has looked."""
    op.add_column("positions", sa.Column("held", sa.BigInteger, nullable=True))
    op.add_column("positions", sa.Column("held_since", sa.Double, nullable=True))
