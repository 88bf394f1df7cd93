"""Models, their state, and the log of decisions and rewards."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_Id = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def _model() -> sa.Column[int]:
    owner = sa.ForeignKey("models.key", ondelete="CASCADE")
    return sa.Column("model", sa.BigInteger, owner, primary_key=True)


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in types.items()]


def upgrade() -> None:
    big = sa.BigInteger
    op.create_table(
        "models",
        sa.Column("key", big, primary_key=True, autoincrement=False),
        sa.Column("name", _Id, unique=True),
        *_required(generation=sa.Integer, position=big, snapshot_position=big, batches=sa.Integer),
        *_optional(job=big, close_after=big, trim_after=big),
        *_required(trimmed=big, created_at=big, settings=sa.Text, summary=sa.Text),
    )
    op.create_table(
        "snapshots", _model(), *_required(generation=sa.Integer, position=big, state=sa.LargeBinary)
    )
    op.create_table(
        "constraint_rows",
        _model(),
        sa.Column("id", big, primary_key=True),
        *_required(a=sa.LargeBinary, b=sa.Double),
    )
    op.create_table(
        "decision_counts",
        _model(),
        sa.Column("shard", sa.SmallInteger, primary_key=True),
        *_required(count=big),
    )
    op.create_table(
        "decisions",
        _model(),
        sa.Column("id", _Id, primary_key=True),
        *_required(created_at=big, batch=sa.Integer, state=sa.SmallInteger, arm=sa.Text),
        *_optional(probability=sa.Double, epsilon=sa.Double, ranking=sa.LargeBinary),
        *_required(all_arms=sa.Boolean, offer=sa.LargeBinary),
    )
    op.create_index("decisions_by_time", "decisions", ["model", "created_at", "id"])
    for name, column, where in [
        ("decisions_open", "created_at", sa.text("state = 0")),
        ("decisions_imported", "batch", sa.text("batch > 0")),
    ]:
        op.create_index(
            name, "decisions", ["model", column], sqlite_where=where, postgresql_where=where
        )
    op.create_table(
        "rewards",
        sa.Column("model", big, primary_key=True),
        sa.Column("decision", _Id, primary_key=True),
        *_optional(position=big, value=sa.Double, late_value=sa.Double),
        *_required(defaulted=sa.Boolean, contradiction=sa.Boolean),
        sa.ForeignKeyConstraint(
            ["model", "decision"], ["decisions.model", "decisions.id"], ondelete="CASCADE"
        ),
    )
    op.create_index("rewards_by_position", "rewards", ["model", "position"])
    if op.get_bind().dialect.name == "postgresql":
        # Doubles hardly compress, and trying is most of the cost of saving a snapshot.
        op.execute("ALTER TABLE snapshots ALTER COLUMN state SET STORAGE EXTERNAL")
        # Statistics would say that a new model has no rows, and its whole log would be scanned.
        for table in ("decisions", "rewards"):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN model SET STATISTICS 0")
