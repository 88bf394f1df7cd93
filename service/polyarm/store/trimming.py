"""Deletes from the log, a few rows at a time, so that no transaction holds up the others long."""

from sqlalchemy import (
    ColumnElement,
    Table,
    and_,
    bindparam,
    case,
    delete,
    exists,
    func,
    or_,
    select,
)

from polyarm.store import log, marks
from polyarm.store.models import Head
from polyarm.store.session import Change, Session
from polyarm.store.tables import decisions, menus, presumptions, revisions, rewards
from polyarm.store.tables import marks as marks_table
from polyarm.store.tallies import Tally

_MOST_BYTES = 32 * 2**20
_MOST_MENUS = 32

_d, _r = decisions.c, rewards.c
_TIMES = select(
    *(select(end(_d.created_at)).where(log.MINE).scalar_subquery() for end in (func.min, func.max))
)
_DELETE = delete(decisions).where(log.MINE, _d.id.in_(bindparam("ids", expanding=True)))


def delete_old(
    session: Session, head: Head, tally: Tally, made_by: int, keep_open: bool, limit: int
) -> int:
    """What is not yet in the snapshot stays, since a restart needs it, and so does what is not yet
    in the ledger.

    Return how many decisions the rows stood for.
    """
    saved = min(head.snapshot_position, tally.position)
    unsaved = (
        exists().where(c.model == _d.model, c.decision == _d.id, c.position > saved)
        for c in (rewards.c, revisions.c, presumptions.c)
    )
    waits = exists().where(_r.model == _d.model, _r.decision == _d.id, _r.due.is_not(None))
    tallied = case(
        (_d.serial.is_(None), _d.created_at < tally.reached_at), else_=_d.serial <= tally.serial
    )
    old = and_(_d.created_at <= made_by, tallied, ~or_(waits, *unsaved))
    later = marks.after(session, head.key, saved, 1)
    if keep_open or later:
        closed = later[0].start.closed if later else head.closed
        old &= or_(~marks.IS_MARKED, _d.serial <= closed)
    return _delete(session, head.key, and_(old, ~log.IS_OPEN) if keep_open else old, limit)


def times(session: Session, key: int) -> tuple[int, int]:
    """Those of the oldest decision and of the newest. With none, both are far off."""
    oldest, newest = session.read(_TIMES, key=key)[0]
    return (marks.EVERY, marks.EVERY) if oldest is None else (oldest, newest)


def delete_unused(session: Session, key: int, saved: int, now: int, limit: int) -> bool:
    """The marks and menus of decisions that have gone. Return whether more may be left.

    Marks after the position `saved` stay.
    """
    first = marks.next_made(session, key, 0)
    spent = [
        (key, mark.position)
        for mark in marks.after(session, key, 0, limit)
        if mark.position <= saved and not (first and first[0] <= mark.end.seen)
    ]
    session.change(Change("delete", marks_table), spent)
    unused = menus.c.until < min(now, times(session, key)[0])
    gone = _delete_keyed(session, menus, key, _MOST_MENUS, unused)
    return len(spent) == limit or gone == _MOST_MENUS


def delete_staged(session: Session, head: Head, limit: int) -> int:
    return _delete(session, head.key, and_(log.IS_IMPORTED, _d.batch > head.batches), limit)


def delete_any(session: Session, key: int, limit: int) -> bool:
    """Return whether there was anything."""
    return bool(
        _delete(session, key, _d.model == key, limit)
        or _delete_keyed(session, marks_table, key, limit)
        or _delete_keyed(session, menus, key, _MOST_MENUS)
    )


def _delete_keyed(
    session: Session, table: Table, key: int, limit: int, *which: ColumnElement[bool]
) -> int:
    query = select(*table.primary_key).where(table.c.model == key, *which).limit(limit)
    found = session.read(query)
    session.change(Change("delete", table), found)
    return len(found)


def _delete(session: Session, key: int, which: ColumnElement[bool], limit: int) -> int:
    query = select(_d.id, _d.stands_for, func.length(_d.offer)).where(log.MINE, which).limit(limit)
    found, size = [], 0
    for row in session.read(query, key=key):
        found.append(row)
        if (size := size + row[2]) > _MOST_BYTES:
            break
    if found:
        session.write(_DELETE, key=key, ids=[row[0] for row in found])
    return sum(row[1] for row in found)
