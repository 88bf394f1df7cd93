"""A digest of each model's history, rows that stand for many decisions, and imported files."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    big, owner = sa.BigInteger, sa.ForeignKey("models.key", ondelete="CASCADE")
    op.add_column("models", sa.Column("history", big, nullable=False, server_default="0"))
    op.add_column("decisions", sa.Column("stands_for", big, nullable=False, server_default="1"))
    op.create_table(
        "imports",
        sa.Column("model", big, owner, primary_key=True),
        sa.Column("batch", sa.Integer, primary_key=True),
        sa.Column("size", big, nullable=False),
        sa.Column("content", sa.Text, nullable=False),
        sa.Column("rows", big, nullable=False),
        sa.Column("reading", sa.Text, nullable=False),
    )
