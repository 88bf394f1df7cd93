"""Waiting decisions as evidence, weights for imported ones, and `auto` models to be relearned."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_Id = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")

# As an import now weighs its rows: 1/probability, scaled to each arm's effective sample size.
_INVERSE = "(CASE WHEN probability < 0.001 THEN 1000 ELSE 1 / probability END)"
_FOREIGN = "decisions.batch > 0 AND epsilon IS NULL AND probability IS NOT NULL"
_WEIGH = f"""
UPDATE decisions SET weight = {_INVERSE} * arms.scale
FROM (SELECT model, batch, arm, sum({_INVERSE}) / sum({_INVERSE} * {_INVERSE}) AS scale
      FROM decisions WHERE {_FOREIGN} GROUP BY model, batch, arm) AS arms
WHERE {_FOREIGN}
  AND decisions.model = arms.model AND decisions.batch = arms.batch AND decisions.arm = arms.arm
"""

# Imported rows with no time got one each, in file order. They are now learned as of one time,
# since that order need not be the decisions'. They lie after the model was made, close together.
_ONE_TIME = """
UPDATE decisions SET filed_at = files.first
FROM (SELECT model, batch, min(decisions.created_at) AS first
      FROM decisions JOIN models ON key = model WHERE batch > 0 AND epsilon IS NULL
      GROUP BY model, batch, models.created_at
      HAVING min(decisions.created_at) > models.created_at AND count(*) > 100
         AND count(DISTINCT decisions.created_at) = count(*)
         AND max(decisions.created_at) - min(decisions.created_at) < 500 * count(*)) AS files
WHERE decisions.model = files.model AND decisions.batch = files.batch
"""


def upgrade() -> None:
    big, connection = sa.BigInteger, op.get_bind()
    for flag in ("presumes", "outdated"):
        op.add_column(
            "models", sa.Column(flag, sa.Boolean, nullable=False, server_default=sa.false())
        )
    for time in ("heard_at", "patience"):
        op.add_column("models", sa.Column(time, big, nullable=False, server_default="0"))
    op.add_column("decisions", sa.Column("due", big, server_default="0"))
    op.add_column("decisions", sa.Column("weight", sa.Double))
    op.add_column("decisions", sa.Column("filed_at", big))
    op.add_column("rewards", sa.Column("delay", big))
    waits = sa.text("state = 0 AND due IS NOT NULL")
    op.create_index(
        "decisions_due",
        "decisions",
        ["model", "due", "created_at"],
        sqlite_where=waits,
        postgresql_where=waits,
    )
    op.create_table(
        "presumptions",
        sa.Column("model", big, primary_key=True),
        sa.Column("decision", _Id, primary_key=True),
        sa.Column("position", big, nullable=False),
        sa.Column("value", sa.Double, nullable=False),
        sa.ForeignKeyConstraint(
            ["model", "decision"], ["decisions.model", "decisions.id"], ondelete="CASCADE"
        ),
    )
    op.create_index("presumptions_by_position", "presumptions", ["model", "position"])
    if connection.dialect.name == "postgresql":
        op.execute("ALTER TABLE presumptions ALTER COLUMN model SET STATISTICS 0")

    op.execute(_WEIGH)
    op.execute(_ONE_TIME)
    mark = sa.text("UPDATE models SET outdated = true, presumes = :presumes WHERE key = :key")
    for key, stored in connection.execute(sa.text("SELECT key, settings FROM models")).all():
        settings = json.loads(stored)
        if settings["policy"] == "auto":
            presumes = settings["default_reward"] is not None
            connection.execute(mark, {"key": key, "presumes": presumes})
