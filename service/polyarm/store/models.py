"""A model's own row, its snapshot and its constraint rows."""

import secrets
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Text,
    bindparam,
    case,
    column,
    delete,
    exists,
    func,
    insert,
    literal_column,
    or_,
    select,
    table,
    update,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from polyarm.numeric import Floats, Ints
from polyarm.store.marks import IS_MARKED, Cursor
from polyarm.store.session import Change, Lookup, Row, Session
from polyarm.store.tables import constraint_rows, decisions, models, rewards, serials, snapshots


class Head(NamedTuple):
    """What a request must know of a model to trust, or to update, a cached copy."""

    key: int
    settings: str
    generation: int
    position: int
    snapshot_position: int
    batches: int
    job: int | None
    trimmed: int
    outdated: bool
    history: int
    due_by: int
    seen: int
    closed: int
    unnumbered: int
    metrics: str
    lateness: float
    latest: int
    """The serial number of its latest decision."""

    now: int | None
    """The database's time, if it has a clock of its own."""

    @property
    def decisions(self) -> int:
        """All that it has ever had."""
        return self.unnumbered + self.latest

    @property
    def cursor(self) -> Cursor:
        return Cursor(self.due_by, self.seen, self.closed)


class Listing(NamedTuple):
    name: str
    settings: str
    summary: str
    created_at: int
    trimmed: int
    key: int
    metrics: str
    lateness: float
    mismatch: str | None
    decisions: int
    lag: int


class Chore(NamedTuple):
    """A model that needs upkeep. One with no name was deleted."""

    key: int
    name: str | None
    job: int | None
    outdated: bool
    to_advance: bool
    to_trim: bool
    to_review: bool
    lag: int


class _Now(FunctionElement[int]):
    inherit_cache = True


compiles(_Now)(lambda *_, **__: "NULL")
compiles(_Now, "postgresql")(lambda *_, **__: "(date_part('epoch', clock_timestamp()) * 1e6)::int8")

_m, _rows = models.c, constraint_rows.c
_NOW = select(_Now())
_ZERO = literal_column("0", BigInteger)
LATEST = func.coalesce(
    select(serials.c.latest).where(serials.c.model == _m.key).scalar_subquery(), _ZERO
)
DECISIONS = _m.unnumbered + LATEST
_HEAD_COLUMNS = [*(_m[name] for name in Head._fields[:-2]), LATEST, _Now()]
_HEAD = select(*_HEAD_COLUMNS).where(_m.name == bindparam("name"))
_NAMES = table("given", column("name", Text))
_NAMED = select(_m.name, *_HEAD_COLUMNS).join_from(_NAMES, models, _m.name == _NAMES.c.name)
_HEADS = Lookup(_NAMES, _NAMED)
_FREE_HEADS = Lookup(_NAMES, _NAMED.with_for_update(of=models, key_share=True, skip_locked=True))
_UPDATE = update(models).where(_m.key == bindparam("model"))
_SNAPSHOT = select(snapshots.c.generation, snapshots.c.position, snapshots.c.state).where(
    snapshots.c.model == bindparam("key")
)
_SAVE_SNAPSHOT = Change("update", snapshots, ("generation", "position", "state"))
_ROW_IDS = select(_rows.id).where(_rows.model == bindparam("key"))
_DROP_ROWS = Change("delete", constraint_rows)


def _first(
    value: ColumnElement[int], order: ColumnElement[int], *which: Any, skip: int = 0
) -> ColumnElement[int]:
    """Of a model's decisions, by an index."""
    query = select(value).where(_d.model == _m.key, *which).order_by(order)
    query = query.limit(literal_column("1")).offset(literal_column(str(skip)))
    return query.correlate(models).scalar_subquery()


def _greater(one: ColumnElement[int], other: ColumnElement[int]) -> ColumnElement[int]:
    return case((one > other, one), else_=other)


_d, _now = decisions.c, bindparam("now", type_=BigInteger)
_IS_OPEN = (_d.state == _ZERO) & (_d.batch <= _m.batches)
_SILENT, _MADE_BY = _now - _m.patience, _now - _m.close_after
_HORIZON = _greater(_m.heard_at, _SILENT)
_TO_BE_DUE = _d.due, _d.due, IS_MARKED, _d.due > _m.due_by
_UNCLOSED = _d.created_at, _d.serial, _d.serial > _m.closed, _d.created_at + _ZERO <= _now
_NEXT_DUE, _NEXT_MADE = _first(*_TO_BE_DUE), _first(*_UNCLOSED)
_OPEN_DUE = _first(_d.due, _d.due, _IS_OPEN, _d.due.is_not(None))
_OPEN_MADE = _first(_d.created_at, _d.created_at, _IS_OPEN)
# For how long decisions have been waiting to be learned from. So few are a moment's work.
_FEW = 100
_LAG = func.coalesce(
    case(
        (_m.presumes, _SILENT - _first(*_TO_BE_DUE, skip=_FEW)),
        (_m.close_after > _ZERO, _MADE_BY - _first(*_UNCLOSED, skip=_FEW)),
    ),
    _ZERO,
)
_TO_CLOSE = (_NEXT_MADE <= _MADE_BY) | (_OPEN_MADE <= _MADE_BY)
_TO_COUNT = _m.presumes & ((_NEXT_DUE <= _HORIZON) | (_OPEN_DUE <= _HORIZON))
_r = rewards.c
_TO_REVISE = exists().where(_r.model == _m.key, _r.due.is_not(None), _r.due <= _now)
_TO_ADVANCE = (_m.close_after.is_not(None) & (_TO_CLOSE | _TO_COUNT)) | _TO_REVISE
FIRST_REVIEW = 5000
_REVIEW_AT = func.coalesce(_m.review_at, literal_column(str(FIRST_REVIEW), BigInteger))
_TO_REVIEW = _m.position >= _REVIEW_AT
_TO_TRIM = _m.trim_after.is_not(None) & exists().where(
    _d.model == _m.key, _d.created_at <= _now - _m.trim_after
)
_TO_DO = _m.outdated, _TO_ADVANCE, _TO_TRIM, _TO_REVIEW
_CHORES = select(_m.key, _m.name, _m.job, *_TO_DO, _LAG).where(
    or_(_m.name.is_(None), _m.job.is_not(None), *_TO_DO)
)
_LISTING = select(*(_m[name] for name in Listing._fields[:-2]), DECISIONS, _LAG)
_FINDINGS = select(_REVIEW_AT, _m.mismatch, _m.proof).where(_m.key == bindparam("key"))
_LISTED = _LISTING.where(_m.name == bindparam("name"))


def head(session: Session, name: str) -> Head | None:
    found = session.read(_HEAD, name=name)
    return Head(*found[0]) if found else None


def heads(session: Session, names: Collection[str]) -> dict[str, Head]:
    return _by_name(session.look_up(_HEADS, [(name,) for name in names]))


def lock_free(session: Session, names: Sequence[str]) -> dict[str, Head]:
    """Lock, and read, those that no other session has locked."""
    return _by_name(session.lock_free_models(_FREE_HEADS, names))


def _by_name(rows: list[Row]) -> dict[str, Head]:
    return {row[0]: Head._make(row[1:]) for row in rows}


def continues(session: Session, head: Head) -> bool:
    """Whether the log is still the one that `head` saw. An import renumbers it."""
    same = _m.name.is_not(None), _m.batches == head.batches, _m.position >= head.position
    return bool(session.read(select(_m.key).where(_m.key == head.key, *same)))


def now(session: Session) -> int | None:
    found: int | None = session.read(_NOW)[0][0]
    return found


def create(session: Session, name: str, now: int, state: bytes, **columns: Any) -> None:
    key = secrets.randbits(62)
    zeros = dict.fromkeys(["generation", "position", "snapshot_position", "batches", "trimmed"], 0)
    session.write(insert(models), key=key, name=name, created_at=now, **zeros, **columns)
    session.insert(snapshots, [(key, 0, 0, state)])


def change(session: Session, key: int, **columns: Any) -> None:
    session.write(_UPDATE, model=key, **columns)


def advance(session: Session, key: int, **columns: Any) -> None:
    """The same, along with other models' changes."""
    session.change(Change("update", models, tuple(columns)), [(key, *columns.values())])


def remove(session: Session, key: int) -> None:
    session.write(delete(models).where(_m.key == key))


def listing(session: Session, name: str, now: int) -> Listing | None:
    found = session.read(_LISTED, name=name, now=now)
    return Listing(*found[0]) if found else None


def listings(session: Session, after: str, limit: int, now: int) -> list[Listing]:
    query = _LISTING.where(_m.name > after).order_by(_m.name).limit(limit)
    return [Listing(*row) for row in session.read(query, now=now)]


def chores(session: Session, now: int) -> list[Chore]:
    """Models that the sweep has something to do for."""
    return [Chore(*row) for row in session.read(_CHORES, now=now)]


def findings(session: Session, key: int) -> tuple[int, str | None, str | None]:
    """Its `review_at`, its `mismatch` and its `proof`."""
    found = session.read(_FINDINGS, key=key)
    return tuple(found[0]) if found else (FIRST_REVIEW, None, None)


def snapshot(session: Session, key: int) -> tuple[int, int, bytes] | None:
    """The generation, the position and the state."""
    found = session.read(_SNAPSHOT, key=key)
    return tuple(found[0]) if found else None


def save_snapshot(session: Session, key: int, generation: int, position: int, state: bytes) -> None:
    session.change(_SAVE_SNAPSHOT, [(key, generation, position, state)])


def save_constraints(session: Session, key: int, ids: Ints, a: Floats, b: Floats) -> None:
    """Make the stored rows these. A row never changes under its id, so only the rest is written."""
    stored = {row[0] for row in session.read(_ROW_IDS, key=key)}
    session.change(_DROP_ROWS, [(key, gone) for gone in stored.difference(ids.tolist())])
    new = ~np.isin(ids, list(stored))
    add_constraints(session, key, ids[new], a[new], b[new])


def clear_constraints(session: Session, key: int) -> None:
    session.write(delete(constraint_rows).where(_rows.model == key))


def add_constraints(session: Session, key: int, ids: Ints, a: Floats, b: Floats) -> None:
    rows = [
        (key, row_id, a[i].astype("<f8").tobytes(), float(b[i]))
        for i, row_id in enumerate(ids.tolist())
    ]
    session.insert(constraint_rows, rows)


def constraints(
    session: Session, name: str
) -> tuple[str, str, Sequence[tuple[list[float], float]]] | None:
    """The settings, the summary and the rows, all from one moment."""
    query = select(_m.settings, _m.summary, _rows.a, _rows.b).select_from(
        models.outerjoin(constraint_rows)
    )
    found = session.read(query.where(_m.name == name))
    if not found:
        return None
    rows = [(np.frombuffer(a, "<f8").tolist(), b) for _, _, a, b in found if a is not None]
    return found[0][0], found[0][1], rows


def totals(session: Session, now: int) -> tuple[int, int, int]:
    """How many models there are, how many constraint rows, and the longest lag."""
    counts = select(
        select(func.count(_m.name)).scalar_subquery(),
        select(func.count()).select_from(constraint_rows).scalar_subquery(),
        select(func.coalesce(func.max(_LAG), 0)).select_from(models).scalar_subquery(),
    )
    return tuple(session.read(counts, now=now)[0])
