"""What orders corrections, the parts of exports that are on their way, and when each inbox last had a file."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """Earlier statements have no day and no stamp, so any report of their revision still replaces them."""
    op.add_column("statements", sa.Column("day", sa.Integer, nullable=True))
    op.add_column("statements", sa.Column("stamp", sa.Double, nullable=True))
    op.add_column("statements", sa.Column("of_case", sa.Integer, nullable=True))
    op.add_column("statements", sa.Column("replaced_by", sa.LargeBinary, nullable=True))
    op.create_table(
        "export_parts",
        sa.Column("export", sa.Text, nullable=False),
        sa.Column("part", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.Column("received", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("export", "part"),
    )
    op.add_column("streams", sa.Column("covered_from", sa.Integer, nullable=True))
    op.add_column("streams", sa.Column("covered_to", sa.Integer, nullable=True))
    op.add_column("streams", sa.Column("filed", sa.Double, nullable=True))
