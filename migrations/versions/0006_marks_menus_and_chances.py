"""Serial numbers and marks, offers that are stored once, every arm's chance, and squares.

No decision is rewritten. Those that wait keep their state, and go on being closed one by one.
"""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_COUNT = """
UPDATE models SET unnumbered =
    (SELECT coalesce(sum(count), 0) FROM decision_counts WHERE model = models.key)
"""
_OF_A_MARK = "rewards", "counted", "defaults"
_CURSORS = "due_from", "seen_from", "closed_from", "due_by", "seen", "closed"


def upgrade() -> None:
    big = sa.BigInteger
    for name in ("unnumbered", *_CURSORS[3:]):
        op.add_column("models", sa.Column(name, big, nullable=False, server_default="0"))
    op.execute(_COUNT)
    op.drop_table("decision_counts")
    op.create_table("serials", _model(), sa.Column("latest", big, nullable=False))

    op.add_column("decisions", sa.Column("chances", sa.LargeBinary))
    op.add_column("decisions", sa.Column("squares", sa.Double))
    op.add_column("decisions", sa.Column("serial", big))
    _partial("decisions_by_serial", "decisions", "serial", "serial IS NOT NULL")
    _partial("decisions_marked", "decisions", "due", "state = 3")

    op.execute("ALTER TABLE tallies RENAME COLUMN seen TO serial")
    op.execute("UPDATE tallies SET serial = 0")

    op.create_table(
        "marks",
        _model(),
        sa.Column("position", big, primary_key=True),
        sa.Column("value", sa.Double, nullable=False),
        *(sa.Column(name, sa.Integer, nullable=False) for name in _OF_A_MARK),
        *(sa.Column(name, big, nullable=False) for name in _CURSORS),
    )
    _partial("marks_closing", "marks", "closed", "closed > closed_from")
    op.create_table(
        "menus",
        _model(),
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        sa.Column("until", big, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_index("menus_by_age", "menus", ["model", "until"])
    if op.get_bind().dialect.name == "postgresql":
        for table in ("marks", "menus"):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN model SET STATISTICS 0")


def _model() -> sa.Column[int]:
    owner = sa.ForeignKey("models.key", ondelete="CASCADE")
    return sa.Column("model", sa.BigInteger, owner, primary_key=True)


def _partial(name: str, table: str, column: str, where: str) -> None:
    only = sa.text(where)
    op.create_index(name, table, ["model", column], sqlite_where=only, postgresql_where=only)
