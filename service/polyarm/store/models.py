"""A model's own row, its snapshot and its constraint rows."""

import secrets
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import (
    BigInteger,
    Text,
    bindparam,
    case,
    cast,
    column,
    delete,
    exists,
    func,
    insert,
    or_,
    select,
    table,
    update,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from polyarm.numeric import Floats, Ints
from polyarm.store.session import Change, Lookup, Row, Session
from polyarm.store.tables import constraint_rows, decision_counts, decisions, models, snapshots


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
    now: int | None
    """The database's time, if it has a clock of its own."""


class Listing(NamedTuple):
    name: str
    settings: str
    summary: str
    created_at: int
    trimmed: int
    decisions: int


class Chore(NamedTuple):
    """A model that needs upkeep. One with no name was deleted."""

    key: int
    name: str | None
    job: int | None
    outdated: bool
    to_advance: bool
    to_trim: bool


class _Now(FunctionElement[int]):
    inherit_cache = True


compiles(_Now)(lambda *_, **__: "NULL")
compiles(_Now, "postgresql")(lambda *_, **__: "(date_part('epoch', clock_timestamp()) * 1e6)::int8")

_m, _rows = models.c, constraint_rows.c
_NOW = select(_Now())
_HEAD_COLUMNS = [*(_m[name] for name in Head._fields[:-1]), _Now()]
_HEAD = select(*_HEAD_COLUMNS).where(_m.name == bindparam("name"))
_NAMES = table("given", column("name", Text))
_NAMED = select(_m.name, *_HEAD_COLUMNS).join_from(_NAMES, models, _m.name == _NAMES.c.name)
_HEADS = Lookup(_NAMES, _NAMED)
_FREE_HEADS = Lookup(_NAMES, _NAMED.with_for_update(of=models, key_share=True, skip_locked=True))
_COUNT = select(cast(func.coalesce(func.sum(decision_counts.c["count"]), 0), BigInteger)).where(
    decision_counts.c.model == _m.key
)
_LISTING = select(*(_m[name] for name in Listing._fields[:-1]), _COUNT.scalar_subquery())
_UPDATE = update(models).where(_m.key == bindparam("model"))
_SNAPSHOT = select(snapshots.c.generation, snapshots.c.position, snapshots.c.state).where(
    snapshots.c.model == bindparam("key")
)
_SAVE_SNAPSHOT = Change("update", snapshots, ("generation", "position", "state"))
_ROW_IDS = select(_rows.id).where(_rows.model == bindparam("key"))
_DROP_ROWS = Change("delete", constraint_rows)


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


def listing(session: Session, name: str) -> Listing | None:
    found = session.read(_LISTING.where(_m.name == name))
    return Listing(*found[0]) if found else None


def listings(session: Session, after: str, limit: int) -> list[Listing]:
    query = _LISTING.where(_m.name > after).order_by(_m.name).limit(limit)
    return [Listing(*row) for row in session.read(query)]


def chores(session: Session, now: int) -> list[Chore]:
    """Models with decisions to count or close, a log to trim or relearn, or a job's leftovers."""
    mine = decisions.c.model == _m.key
    visible = decisions.c.batch <= _m.batches
    is_open = decisions.c.state == bindparam("open", 0, literal_execute=True)
    to_close = exists().where(
        mine, visible, is_open, decisions.c.created_at <= now - _m.close_after
    )
    to_trim = exists().where(mine, decisions.c.created_at <= now - _m.trim_after)
    silent = now - _m.patience
    horizon = case((_m.heard_at > silent, _m.heard_at), else_=silent)
    waits = decisions.c.due.is_not(None) & (decisions.c.due <= horizon)
    to_presume = exists().where(mine, visible, is_open, waits)
    advancing = _m.close_after.is_not(None) & (to_close | (_m.presumes & to_presume))
    trimming = _m.trim_after.is_not(None) & to_trim
    due = or_(_m.name.is_(None), _m.job.is_not(None), _m.outdated, advancing, trimming)
    query = select(_m.key, _m.name, _m.job, _m.outdated, advancing, trimming).where(due)
    return [Chore(*row) for row in session.read(query)]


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


def totals(session: Session) -> tuple[int, int]:
    """How many models there are, and how many constraint rows."""
    counts = select(
        select(func.count(_m.name)).scalar_subquery(),
        select(func.count()).select_from(constraint_rows).scalar_subquery(),
    )
    return tuple(session.read(counts)[0])
