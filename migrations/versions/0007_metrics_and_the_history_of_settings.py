"""Named metrics, their revisions and events, the history of settings, and what warnings rest on.

No row is rewritten.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_Id = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_BIG = sa.BigInteger


def upgrade() -> None:
    added: list[tuple[str, sa.Column[Any]]] = [
        ("models", sa.Column("metrics", sa.Text, nullable=False, server_default="[]")),
        ("models", sa.Column("lateness", sa.Double, nullable=False, server_default="0")),
        ("models", sa.Column("review_at", _BIG)),
        ("models", sa.Column("mismatch", sa.Text)),
        ("models", sa.Column("proof", sa.Text)),
        ("rewards", sa.Column("metrics", sa.LargeBinary)),
        ("rewards", sa.Column("events", sa.LargeBinary)),
        ("rewards", sa.Column("due", _BIG)),
    ]
    for table, column in added:
        op.add_column(table, column)
    only = sa.text("due IS NOT NULL")
    op.create_index(
        "rewards_due", "rewards", ["model", "due"], sqlite_where=only, postgresql_where=only
    )
    _of_a_decision(
        "revisions",
        sa.Column("position", _BIG, primary_key=True),
        sa.Column("before", sa.LargeBinary, nullable=False),
        sa.Column("after", sa.LargeBinary, nullable=False),
        sa.Column("delay", _BIG),
    )
    op.create_index("revisions_by_position", "revisions", ["model", "position"])
    _of_a_decision(
        "unit_events",
        sa.Column("event", _Id, primary_key=True),
        sa.Column("unit", _Id, nullable=False),
    )
    op.create_index("unit_events_by_unit", "unit_events", ["model", "unit", "event"])
    op.create_table(
        "changes",
        sa.Column("model", _BIG, sa.ForeignKey("models.key", ondelete="CASCADE"), primary_key=True),
        sa.Column("number", _BIG, primary_key=True),
        sa.Column("made_at", _BIG, nullable=False),
        sa.Column("made_by", sa.Text, nullable=False),
        sa.Column("changes", sa.Text, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        for table in ("revisions", "unit_events"):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN model SET STATISTICS 0")


def _of_a_decision(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("model", _BIG, primary_key=True),
        sa.Column("decision", _Id, primary_key=True),
        *columns,
        sa.ForeignKeyConstraint(
            ["model", "decision"], ["decisions.model", "decisions.id"], ondelete="CASCADE"
        ),
    )
