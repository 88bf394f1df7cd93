"""The schema. Every key starts with the model, and no transaction touches two models' rows.

Times are microseconds since 1970. JSON is kept as text or bytes, since JSONB alters some floats.
"""

from enum import IntEnum

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    text,
)

metadata = MetaData()

_Id = Text().with_variant(Text(collation="C"), "postgresql")


class Window(IntEnum):
    """A DEFERRED decision may never be shown, so it learns nothing until it is activated."""

    OPEN = 0
    DEFERRED = 1
    CLOSED = 2


def _model() -> Column[int]:
    return Column("model", ForeignKey("models.key", ondelete="CASCADE"), primary_key=True)


def _partial(name: str, *columns: str, where: str) -> Index:
    return Index(name, *columns, sqlite_where=text(where), postgresql_where=text(where))


models = Table(
    "models",
    metadata,
    # Random, so that a model deleted and made again is a different model to every cache.
    Column("key", BigInteger, primary_key=True, autoincrement=False),
    Column("name", _Id, unique=True),  # null from deletion until the rows are purged
    Column("settings", Text, nullable=False),
    Column("generation", Integer, nullable=False),  # goes up when the state is replaced whole
    Column("position", BigInteger, nullable=False),  # of the last reward learned
    Column("snapshot_position", BigInteger, nullable=False),
    Column("batches", Integer, nullable=False),  # imports committed; later batches are invisible
    Column("job", BigInteger),  # the import or rebuild under way, or one that crashed
    Column("trimmed", BigInteger, nullable=False),
    Column("close_after", BigInteger),  # the reward window, when there is a default to learn
    Column("trim_after", BigInteger),
    Column("summary", Text, nullable=False),
    Column("created_at", BigInteger, nullable=False),
)

snapshots = Table(
    "snapshots",
    metadata,
    _model(),
    Column("generation", Integer, nullable=False),
    Column("position", BigInteger, nullable=False),
    Column("state", LargeBinary, nullable=False),
)

constraint_rows = Table(
    "constraint_rows",
    metadata,
    _model(),
    Column("id", BigInteger, primary_key=True),
    Column("a", LargeBinary, nullable=False),  # little-endian doubles
    Column("b", Double, nullable=False),
)

# Counted apart from `models`, and in shards, so that a select never waits for a reward's lock.
decision_counts = Table(
    "decision_counts",
    metadata,
    _model(),
    Column("shard", SmallInteger, primary_key=True),
    Column("count", BigInteger, nullable=False),
)

decisions = Table(
    "decisions",
    metadata,
    _model(),
    Column("id", _Id, primary_key=True),
    Column("created_at", BigInteger, nullable=False),
    Column("batch", Integer, nullable=False),  # 0 unless imported
    Column("state", SmallInteger, nullable=False),  # a Window
    Column("arm", Text, nullable=False),
    Column("probability", Double),
    Column("epsilon", Double),
    Column("all_arms", Boolean, nullable=False),  # false when only the chosen arm is known
    Column("ranking", LargeBinary),
    Column("offer", LargeBinary, nullable=False),
    Index("decisions_by_time", "model", "created_at", "id"),
    _partial("decisions_open", "model", "created_at", where="state = 0"),
    _partial("decisions_imported", "model", "batch", where="batch > 0"),
)

rewards = Table(
    "rewards",
    metadata,
    Column("model", BigInteger, primary_key=True),
    Column("decision", _Id, primary_key=True),
    # The order of learning, given under the model's lock. Null for what has not been learned.
    Column("position", BigInteger),
    Column("value", Double),
    Column("defaulted", Boolean, nullable=False),
    Column("late_value", Double),
    Column("contradiction", Boolean, nullable=False),
    ForeignKeyConstraint(
        ["model", "decision"], ["decisions.model", "decisions.id"], ondelete="CASCADE"
    ),
    Index("rewards_by_position", "model", "position"),
)
