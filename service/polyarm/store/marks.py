"""Marks: what became of many decisions with no reward, written as one row.

A live decision is written once, with a serial number and the time at which it is due to count as
the default. Serial numbers follow the order of commits, so every decision up to one is there for
good, however slow another replica is. A mark moves the model's cursor, and stands for all the
decisions that it passes.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Select,
    bindparam,
    case,
    func,
    literal_column,
    select,
    union_all,
)

from polyarm.store.session import Session
from polyarm.store.tables import Window, decisions, marks, rewards


class Cursor(NamedTuple):
    """Decisions up to the serial number `closed` have had their window.

    Those up to `seen` count as the default if they were due by `due_by`.
    """

    due_by: int = 0
    seen: int = 0
    closed: int = 0

    def counts(self, serial: int, due: int) -> bool:
        return serial <= self.closed or (serial <= self.seen and due <= self.due_by)


class Mark(NamedTuple):
    """It `counted` so many decisions as `value`, and closed `defaults` with it.

    It takes the positions from `first` to `position`: first one for each of the `rewards` that
    were learned along with it, and last one for each serial number that it closes.
    """

    position: int
    value: float
    rewards: int
    counted: int
    defaults: int
    start: Cursor
    end: Cursor

    @property
    def size(self) -> int:
        return max(self.rewards + self.counted + self.end.closed - self.start.closed, 1)

    @property
    def first(self) -> int:
        return self.position - self.size + 1

    def position_of(self, serial: int) -> int:
        return self.position - self.end.closed + serial


class Waiter(NamedTuple):
    """What learning needs of a decision. It must go through `log.with_offer` before that is used.

    With a reward that was learned it has a `position`, and with one that has yet to be, `is_held`.
    One that is deferred has no `due`, and marks pass it by.
    """

    serial: int
    created_at: int
    due: int
    id: str
    arm: str
    offer: bytes
    position: int | None
    is_held: bool


_d, _r, _k = decisions.c, rewards.c, marks.c
_MARKS = select(*(_k[name] for name in marks.columns.keys()[1:])).where(
    _k.model == bindparam("key")
)
_AFTER = _MARKS.where(_k.position > bindparam("after")).order_by(_k.position)
_AFTER = _AFTER.limit(bindparam("limit"))
_CLOSERS = (
    _MARKS.where(_k.closed > _k.closed_from, _k.closed >= bindparam("serial"))
    .order_by(_k.closed)
    .limit(bindparam("limit"))
)
# Written as literals, so that the planner can tell that the partial indexes apply.
IS_MARKED = _d.state == literal_column(str(Window.MARKED.value))
IS_SMALL = func.length(_d.offer) <= literal_column("8192")
_ZERO = literal_column("0", BigInteger)


def _waiters(*which: ColumnElement[bool]) -> Select[*tuple[Any, ...]]:
    offer, is_held = case((IS_SMALL, _d.offer)), _r.value.is_not(None) & _r.position.is_(None)
    columns = _d.serial, _d.created_at, _d.due, _d.id, _d.arm, offer.label("offer"), _r.position
    query = select(*columns, is_held.label("is_held")).select_from(decisions.outerjoin(rewards))
    return query.where(_d.model == bindparam("key"), *which)


def _numbered(after: str, upto: str) -> ColumnElement[bool]:
    return (_d.serial > bindparam(after)) & (_d.serial <= bindparam(upto))


# Adding zero to a column keeps the planner off its index.
_COMMITTED_LATE = _waiters(_numbered("seen_from", "seen"), _d.due + _ZERO <= bindparam("due_from"))
_FALLEN_DUE = _waiters(
    IS_MARKED,
    _d.due > bindparam("due_from"),
    _d.due <= bindparam("due_by"),
    _d.serial + _ZERO <= bindparam("seen"),
)
_FIRST_DUE = _FALLEN_DUE.order_by(_d.due).limit(bindparam("limit")).subquery()
_DUE = union_all(_COMMITTED_LATE, select(_FIRST_DUE))
_NUMBERED = _waiters(_numbered("after", "upto")).order_by(_d.serial).limit(bindparam("limit"))
_MADE = (
    select(_d.serial, _d.created_at)
    .where(_d.model == bindparam("key"), _d.serial > bindparam("after"))
    .where(_d.created_at + _ZERO <= bindparam("by"))
    .order_by(_d.serial)
    .limit(1)
)
EVERY = 2**62


def add(session: Session, key: int, made: Iterable[Mark]) -> None:
    session.insert(marks, [(key, *mark[:-2], *mark.start, *mark.end) for mark in made])


def after(session: Session, key: int, position: int, limit: int) -> list[Mark]:
    """Those that end after this position, in order."""
    return _marks(session.read(_AFTER, key=key, after=position, limit=limit))


def closers(session: Session, key: int, serials: Sequence[int]) -> dict[int, Mark]:
    """The mark that closed each of these decisions, unless retention has taken it."""
    found, left = dict[int, Mark](), sorted(serials)
    while left and (
        page := _marks(session.read(_CLOSERS, key=key, serial=left[0], limit=len(left)))
    ):
        ends = [mark.end.closed for mark in page]
        found |= {serial: page[bisect_left(ends, serial)] for serial in left if serial <= ends[-1]}
        left = [serial for serial in left if serial > ends[-1]]
    return {serial: mark for serial, mark in found.items() if mark.start.closed < serial}


def due(session: Session, key: int, start: Cursor, end: Cursor, limit: int = EVERY) -> list[Waiter]:
    """Those that `end` counts for being due and `start` did not, by the time that they were due.

    The `limit` is on those that were due after `start`. Some may have been closed since.
    """
    bounds = {"due_from": start.due_by, "seen_from": start.seen, "due_by": end.due_by}
    rows = session.read(_DUE, key=key, seen=end.seen, limit=limit, **bounds)
    return sorted(map(Waiter._make, rows), key=lambda waiter: (waiter.due, waiter.serial))


def numbered(session: Session, key: int, after: int, upto: int, limit: int = EVERY) -> list[Waiter]:
    """Those with a serial number in (after, upto], in order."""
    rows = session.read(_NUMBERED, key=key, after=after, upto=upto, limit=limit)
    return list(map(Waiter._make, rows))


def next_made(session: Session, key: int, after: int, by: int = EVERY) -> tuple[int, int] | None:
    """The serial number and the time of the next decision that was made by this time."""
    found = session.read(_MADE, key=key, after=after, by=by)
    return (found[0][0], found[0][1]) if found else None


def _marks(rows: Iterable[Any]) -> list[Mark]:
    return [Mark._make((*row[:5], Cursor._make(row[5:8]), Cursor._make(row[8:]))) for row in rows]
