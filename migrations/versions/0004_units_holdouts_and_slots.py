"""A decision's unit, its holdout mark and its slot."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    id_text = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.add_column("decisions", sa.Column("unit", id_text))
    op.add_column("decisions", sa.Column("turn", sa.BigInteger))
    for flag in ("claimed", "holdout"):
        op.add_column("decisions", sa.Column(flag, sa.Boolean))
    for name in ("slot", "slots"):
        op.add_column("decisions", sa.Column(name, sa.Text))
    has_unit = sa.text("unit IS NOT NULL")
    op.create_index(
        "decisions_by_unit",
        "decisions",
        ["model", "unit", "turn", "claimed"],
        unique=True,
        sqlite_where=has_unit,
        postgresql_where=has_unit,
    )
