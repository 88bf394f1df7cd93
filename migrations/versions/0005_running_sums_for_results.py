"""Running sums over each model's log. Those of existing models are made in the background."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    big, owner = sa.BigInteger, sa.ForeignKey("models.key", ondelete="CASCADE")
    op.create_table(
        "tallies",
        sa.Column("model", big, owner, primary_key=True),
        sa.Column("version", big, nullable=False),
        sa.Column("batches", sa.Integer, nullable=False),
        sa.Column("reached_at", big, nullable=False),
        sa.Column("reached_id", sa.Text, nullable=False),
        sa.Column("position", big, nullable=False),
        sa.Column("seen", big, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
