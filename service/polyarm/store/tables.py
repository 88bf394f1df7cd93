"""The schema. Every key starts with the model, and nothing relates one model's rows to another's.

Times are microseconds since 1970. JSON is kept as text or bytes, since JSONB alters some floats.
"""

from enum import IntEnum
from typing import Any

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
    false,
    text,
)

metadata = MetaData()

_Id = Text().with_variant(Text(collation="C"), "postgresql")
_CURSOR = "due_by", "seen", "closed"


class Window(IntEnum):
    """A live decision is MARKED for good: its reward, or the model's marks, say how it ended.

    One that was imported, or made by an earlier release, is OPEN and then CLOSED. A DEFERRED one
    may never be shown, so it learns nothing until it is activated.
    """

    OPEN = 0
    DEFERRED = 1
    CLOSED = 2
    MARKED = 3


def _model() -> Column[int]:
    return Column("model", ForeignKey("models.key", ondelete="CASCADE"), primary_key=True)


def _partial(name: str, *columns: str, where: str, unique: bool = False) -> Index:
    only = text(where)
    return Index(name, *columns, unique=unique, sqlite_where=only, postgresql_where=only)


models = Table(
    "models",
    metadata,
    # Random, so that a model deleted and made again is a different model to every cache.
    Column("key", BigInteger, primary_key=True, autoincrement=False),
    Column("name", _Id, unique=True),  # null from deletion until the rows are purged
    Column("settings", Text, nullable=False),
    Column("generation", Integer, nullable=False),  # goes up when the state is replaced whole
    Column("position", BigInteger, nullable=False),  # of the last thing that it learned
    Column("snapshot_position", BigInteger, nullable=False),
    Column("batches", Integer, nullable=False),  # imports committed; later batches are invisible
    Column("job", BigInteger),  # the import or rebuild under way, or one that crashed
    Column("trimmed", BigInteger, nullable=False),
    Column("close_after", BigInteger),  # the reward window, when there is a default to learn
    Column("trim_after", BigInteger),
    Column("summary", Text, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    # Whether waiting decisions count as the default, and the two times in `Delays.reach`.
    Column("presumes", Boolean, nullable=False, server_default=false()),
    Column("heard_at", BigInteger, nullable=False, server_default="0"),
    Column("patience", BigInteger, nullable=False, server_default="0"),
    Column("outdated", Boolean, nullable=False, server_default=false()),  # upkeep is to relearn it
    # A digest of what was learned, since a database that went back in time reuses positions.
    Column("history", BigInteger, nullable=False, server_default="0"),
    Column("unnumbered", BigInteger, nullable=False, server_default="0"),  # decisions, no `serial`
    # Where its latest mark ends: a `marks.Cursor`.
    *(Column(name, BigInteger, nullable=False, server_default="0") for name in _CURSOR),
    Column("metrics", Text, nullable=False, server_default="[]"),  # the names reported, as JSON
    Column("lateness", Double, nullable=False, server_default="0"),  # a share of recent reports
    Column("review_at", BigInteger),  # the position from which upkeep is to read its results
    Column("mismatch", Text),  # the warning that those last gave
    Column("proof", Text),  # the winner that ended a search, and the arms that it beat, as JSON
)

changes = Table(
    "changes",
    metadata,
    _model(),
    Column("number", BigInteger, primary_key=True),
    Column("made_at", BigInteger, nullable=False),
    Column("made_by", Text, nullable=False),
    Column("changes", Text, nullable=False),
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

# Apart from `models`, so that a select never waits for a reward's lock.
serials = Table("serials", metadata, _model(), Column("latest", BigInteger, nullable=False))

imports = Table(
    "imports",
    metadata,
    _model(),
    Column("batch", Integer, primary_key=True),
    Column("size", BigInteger, nullable=False),
    Column("content", Text, nullable=False),
    Column("rows", BigInteger, nullable=False),
    Column("reading", Text, nullable=False),
)

tallies = Table(
    "tallies",
    metadata,
    _model(),
    Column("version", BigInteger, nullable=False),
    Column("batches", Integer, nullable=False),
    Column("reached_at", BigInteger, nullable=False),
    Column("reached_id", Text, nullable=False),
    Column("position", BigInteger, nullable=False),
    Column("serial", BigInteger, nullable=False),
    Column("state", LargeBinary, nullable=False),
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
    # When it starts to count as the default, if there is one. Null once it has a presumption.
    Column("due", BigInteger, server_default="0"),
    Column("weight", Double),  # null for 1
    Column("filed_at", BigInteger),  # the time that it is learned under, if not `created_at`
    Column("stands_for", BigInteger, nullable=False, server_default="1"),  # its reward is a total
    Column("unit", _Id),
    # The order of a unit's decisions: imported ones below 0, by time, and live ones from 0. Those
    # are `claimed`, so that of two replicas which take the same turn, only one commits.
    Column("turn", BigInteger),
    Column("claimed", Boolean),
    Column("holdout", Boolean),  # null for false
    Column("slot", Text),
    Column("slots", Text),  # the names of all the slots of its page, as JSON
    Column("chances", LargeBinary),  # of every arm: see `codec.encode_chances`
    Column("squares", Double),  # of the rewards that it `stands_for`, if the file said
    Column("serial", BigInteger),  # from 1, for live decisions, in the order of their commits
    _partial(
        "decisions_by_unit",
        "model",
        "unit",
        "turn",
        "claimed",
        where="unit IS NOT NULL",
        unique=True,
    ),
    Index("decisions_by_time", "model", "created_at", "id"),
    _partial("decisions_open", "model", "created_at", where="state = 0"),
    _partial("decisions_due", "model", "due", "created_at", where="state = 0 AND due IS NOT NULL"),
    _partial("decisions_imported", "model", "batch", where="batch > 0"),
    _partial("decisions_by_serial", "model", "serial", where="serial IS NOT NULL"),
    _partial("decisions_marked", "model", "due", where="state = 3"),
)

marks = Table(
    "marks",
    metadata,
    _model(),
    Column("position", BigInteger, primary_key=True),
    Column("value", Double, nullable=False),
    *(Column(name, Integer, nullable=False) for name in ("rewards", "counted", "defaults")),
    *(
        Column(name, BigInteger, nullable=False)
        for name in ("due_from", "seen_from", "closed_from", *_CURSOR)
    ),
    _partial("marks_closing", "model", "closed", where="closed > closed_from"),
)

menus = Table(
    "menus",
    metadata,
    _model(),
    Column("digest", LargeBinary, primary_key=True),
    Column("until", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
    Index("menus_by_age", "model", "until"),
)


def _of_a_decision(name: str, *columns: Column[Any] | Index) -> Table:
    return Table(
        name,
        metadata,
        Column("model", BigInteger, primary_key=True),
        Column("decision", _Id, primary_key=True),
        *columns,
        ForeignKeyConstraint(
            ["model", "decision"], ["decisions.model", "decisions.id"], ondelete="CASCADE"
        ),
    )


rewards = _of_a_decision(
    "rewards",
    # The order of learning, given under the model's lock. Null for what has not been learned.
    Column("position", BigInteger),
    Column("value", Double),
    Column("defaulted", Boolean, nullable=False),
    Column("late_value", Double),
    Column("contradiction", Boolean, nullable=False),
    Column("delay", BigInteger),  # from the decision, for a reward that was reported live
    # With these, `value` is the metric called reward as first learned, or 0.
    Column("metrics", LargeBinary),  # see `codec.encode_reports`
    Column("events", LargeBinary),  # a digest of each report: see `traffic.combining`
    Column("due", BigInteger),  # when its metrics are next to be revised, with no report
    Index("rewards_by_position", "model", "position"),
    _partial("rewards_due", "model", "due", where="due IS NOT NULL"),
)

revisions = _of_a_decision(
    "revisions",
    Column("position", BigInteger, primary_key=True),
    Column("before", LargeBinary, nullable=False),  # see `codec.encode_standing`
    Column("after", LargeBinary, nullable=False),
    Column("delay", BigInteger),
    Index("revisions_by_position", "model", "position"),
)

# So that a report which is sent again finds its decision, though the unit has had another since.
unit_events = _of_a_decision(
    "unit_events",
    Column("event", _Id, primary_key=True),
    Column("unit", _Id, nullable=False),
    Index("unit_events_by_unit", "model", "unit", "event"),
)

# An OPEN decision that was counted as the default. Its position is in the rewards' sequence.
presumptions = _of_a_decision(
    "presumptions",
    Column("position", BigInteger, nullable=False),
    Column("value", Double, nullable=False),
    Index("presumptions_by_position", "model", "position"),
)
