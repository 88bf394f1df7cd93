"""The log of decisions and rewards.

One offer can be megabytes. So a query leaves large ones out, and they are then fetched one by one,
or until a page is full.
"""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Select,
    Text,
    and_,
    bindparam,
    case,
    column,
    delete,
    exists,
    func,
    literal_column,
    or_,
    select,
    table,
    tuple_,
    update,
)

from polyarm.store.models import Head
from polyarm.store.session import Change, Lookup, Race, Row, Session
from polyarm.store.tables import Window, decision_counts, decisions, presumptions, rewards


class DecisionRow(NamedTuple):
    id: str
    created_at: int
    batch: int
    state: int
    arm: str
    probability: float | None
    epsilon: float | None
    all_arms: bool
    ranking: bytes | None
    offer: bytes
    due: int | None = None
    weight: float | None = None
    filed_at: int | None = None
    stands_for: int = 1
    unit: str | None = None
    turn: int | None = None
    claimed: bool | None = None
    holdout: bool | None = None
    slot: str | None = None
    slots: str | None = None


class RewardRow(NamedTuple):
    decision: str
    position: int | None = None
    value: float | None = None
    defaulted: bool = False
    late_value: float | None = None
    contradiction: bool = False
    delay: int | None = None


class Presumption(NamedTuple):
    position: int
    value: float


class Entry(NamedTuple):
    decision: DecisionRow
    reward: RewardRow | None = None
    presumed: Presumption | None = None


class Event(NamedTuple):
    """What a model learned at one position: the entry's presumption, or its reward."""

    position: int
    entry: Entry

    @property
    def is_reward(self) -> bool:
        return self.entry.reward is not None and self.entry.reward.position == self.position

    @property
    def value(self) -> float | None:
        row = self.entry.reward if self.is_reward else self.entry.presumed
        return row and row.value


class Choice(NamedTuple):
    arm: str
    reward: float | None
    stands_for: int
    created_at: int
    batch: int


Place = tuple[int, str]
"""A place in the log's order by time: (created_at, decision id)."""

_d, _r, _p = decisions.c, rewards.c, presumptions.c
_REWARD = len(DecisionRow._fields)
_PRESUMED = _REWARD + len(RewardRow._fields)
_SHARD = secrets.randbelow(16)
_PAGE_BYTES = 2 * 2**20
_SMALL = func.length(_d.offer) <= literal_column("8192")
_BULKY = {name: case((_SMALL, _d[name])) for name in ("ranking", "offer")}
_DECISION = [_BULKY.get(name, _d[name]) for name in DecisionRow._fields]
_COLUMNS = [*_DECISION, *(_r[name] for name in RewardRow._fields), _p.position, _p.value]
_MINE = _d.model == bindparam("key")
_IDS = _d.id.in_(bindparam("ids", expanding=True))
_ENTRIES = (
    select(*_COLUMNS).select_from(decisions.outerjoin(rewards).outerjoin(presumptions)).where(_MINE)
)
_VISIBLE = _d.batch <= bindparam("batches")
_WANTED = table("given", column("model", BigInteger), column("id", Text))
_UNITS = table(
    "given", column("model", BigInteger), column("unit", Text), column("batches", BigInteger)
)
_of_unit = decisions.alias("of_unit").c
_LATEST_ID = (
    select(_of_unit.id)
    .where(_of_unit.model == _UNITS.c.model, _of_unit.unit == _UNITS.c.unit)
    .where(_of_unit.batch <= _UNITS.c.batches)
    .order_by(_of_unit.turn.desc())
    .limit(1)
    .correlate(_UNITS)
)
_FIND, _LATEST = (
    Lookup(
        given,
        select(*_COLUMNS, _d.model, name).select_from(
            given.join(decisions, (_d.model == given.c.model) & (_d.id == which))
            .outerjoin(rewards, (_r.model == _d.model) & (_r.decision == _d.id))
            .outerjoin(presumptions, (_p.model == _d.model) & (_p.decision == _d.id))
        ),
    )
    for given, name, which in [
        (_WANTED, _d.id, _WANTED.c.id),
        (_UNITS, _d.unit, _LATEST_ID.scalar_subquery()),
    ]
)
_LEARNED, _PRESUMPTIONS = (
    select(*_COLUMNS)
    .select_from(table.join(decisions).outerjoin(other))
    .where(table.c.model == bindparam("key"))
    .where(table.c.position > bindparam("after"), table.c.position <= bindparam("upto"))
    .order_by(table.c.position)
    .limit(bindparam("limit"))
    for table, other in [(rewards, presumptions), (presumptions, rewards)]
)
_PLACE, _GIVEN = tuple_(_d.created_at, _d.id), tuple_(bindparam("time"), bindparam("id"))
_LEARNED_FOR = _LEARNED.where(or_(_PLACE <= _GIVEN, ~_VISIBLE))
_BETWEEN = (
    _ENTRIES.where(_VISIBLE, _PLACE > _GIVEN, _d.created_at < bindparam("before"))
    .order_by(_d.created_at, _d.id)
    .limit(bindparam("limit"))
)
_BULK = select(_d.ranking, _d.offer).where(_MINE, _d.id == bindparam("id"))
_COUNT = Change("add", decision_counts, ("count",))
_SET_DUE, _SET_STATE = (Change("update", decisions, (name,)) for name in ("due", "state"))
_SET_REWARD = Change("update", rewards, RewardRow._fields[1:])
# Written as literals, so that the planner can tell that the partial indexes apply.
_IS_OPEN = _d.state == literal_column(str(Window.OPEN.value))
_IS_IMPORTED = _d.batch > literal_column("0")
_OVERDUE = (
    _ENTRIES.where(_VISIBLE, _IS_OPEN, _d.created_at <= bindparam("by"))
    .order_by(_d.created_at)
    .limit(bindparam("limit"))
)
_DUE = (
    _ENTRIES.where(_VISIBLE, _IS_OPEN, _d.due.is_not(None), _d.due <= bindparam("by"))
    .order_by(_d.due, _d.created_at)
    .limit(bindparam("limit"))
)


def find(session: Session, key: int, ids: Sequence[str]) -> dict[str, Entry]:
    """Rows of an unfinished import are included, since their ids are taken.

    Each must go through `whole` before its offer is used.
    """
    found = find_all(session, [(key, decision) for decision in ids])
    return {decision: entry for (_, decision), entry in found.items()}


def find_all(session: Session, wanted: Sequence[tuple[int, str]]) -> dict[tuple[int, str], Entry]:
    """The same across models, by key and id."""
    return _look_up(session, _FIND, wanted)


def latest_of_units(
    session: Session, wanted: Sequence[tuple[Head, str]]
) -> dict[tuple[int, str], Entry]:
    """Each unit's latest decision, by its model's key and the unit."""
    return _look_up(session, _LATEST, [(head.key, unit, head.batches) for head, unit in wanted])


def _look_up(
    session: Session, lookup: Lookup, given: Sequence[Row]
) -> dict[tuple[int, str], Entry]:
    rows = session.look_up(lookup, given) if given else []
    return {row[-2:]: entry for row, entry in zip(rows, _entries(rows), strict=True)}


def whole(session: Session, key: int, entry: Entry) -> Entry:
    if entry.decision.offer:
        return entry
    found = session.read(_BULK, key=key, id=entry.decision.id)
    if not found:
        raise Race  # it was trimmed meanwhile
    return entry._replace(decision=entry.decision._replace(ranking=found[0][0], offer=found[0][1]))


def learned(session: Session, key: int, after: int, upto: int, limit: int) -> list[Entry]:
    """The rewards in (after, upto], in the order of learning. The page may be short."""
    rows = session.read(_LEARNED, key=key, after=after, upto=upto, limit=limit)
    return _page(session, key, _entries(rows))


def events(session: Session, key: int, after: int, upto: int, limit: int) -> list[Event]:
    """The rewards and presumptions in (after, upto], likewise."""
    rewarded = _entries(session.read(_LEARNED, key=key, after=after, upto=upto, limit=limit))
    found = [Event(e.reward.position or 0, e) for e in rewarded if e.reward]
    if len(found) == limit:
        upto = found[-1].position
    if len(found) < upto - after:
        rows = session.read(_PRESUMPTIONS, key=key, after=after, upto=upto, limit=limit)
        found += [Event(e.presumed.position, e) for e in _entries(rows) if e.presumed]
    found = sorted(found, key=lambda event: event.position)[:limit]
    entries = _page(session, key, [event.entry for event in found])
    return [Event(event.position, entry) for event, entry in zip(found, entries, strict=False)]


def by_time(
    session: Session,
    head: Head,
    after: Place | None,
    limit: int,
    newest_first: bool = False,
    unlearned_only: bool = False,
) -> tuple[list[Entry], bool]:
    """A page, and whether more follow."""
    query = _in_order(_ENTRIES, after, newest_first).limit(limit + 1)
    if unlearned_only:
        query = query.where(or_(_r.position.is_(None), _r.position > head.position))
    found = _entries(session.read(query, key=head.key, batches=head.batches))
    page = _page(session, head.key, found[:limit])
    return page, len(found) > len(page)


def between(
    session: Session, key: int, after: Place, before: int, batches: int, limit: int
) -> list[Entry]:
    """By time, up to the time `before`. The page may be short."""
    bounds = {"time": after[0], "id": after[1], "before": before}
    rows = session.read(_BETWEEN, key=key, batches=batches, limit=limit, **bounds)
    return _page(session, key, _entries(rows))


def learned_for(
    session: Session, key: int, after: int, upto: int, reached: Place, batches: int, limit: int
) -> tuple[list[Entry], int]:
    """As `learned`, for the decisions up to `reached` and those imported after `batches`.

    Return also the position up to which none is left out.
    """
    bounds = {"after": after, "upto": upto, "time": reached[0], "id": reached[1]}
    found = _entries(session.read(_LEARNED_FOR, key=key, batches=batches, limit=limit, **bounds))
    page = _page(session, key, found)
    last = page[-1].reward if len(page) == limit or len(page) < len(found) else None
    return page, (last and last.position) or upto


def latest_choices(session: Session, head: Head, limit: int) -> list[Choice]:
    columns = _d.arm, _r.value, _d.stands_for, _d.created_at, _d.batch
    query = select(*columns).select_from(decisions.outerjoin(rewards)).where(_MINE)
    query = _in_order(query, None, True).limit(limit)
    return [*map(Choice._make, session.read(query, key=head.key, batches=head.batches))]


def overdue(session: Session, head: Head, made_by: int, limit: int) -> list[Entry]:
    """The oldest open decisions made at or before `made_by`, as `find` gives them."""
    rows = session.read(_OVERDUE, key=head.key, batches=head.batches, by=made_by, limit=limit)
    return _entries(rows)


def due(session: Session, head: Head, by: int, limit: int) -> list[Entry]:
    """The open decisions that should count as the default by now, and do not yet, likewise."""
    rows = session.read(_DUE, key=head.key, batches=head.batches, by=by, limit=limit)
    return _entries(rows)


def any_presumed(session: Session, key: int) -> bool:
    return bool(session.read(select(_p.position).where(_p.model == key).limit(1)))


def any_staged(session: Session, head: Head) -> bool:
    query = select(_d.batch).where(_MINE, _IS_IMPORTED, _d.batch > head.batches).limit(1)
    return bool(session.read(query, key=head.key))


def count_staged(session: Session, head: Head) -> int:
    query = select(func.count()).where(_MINE, _IS_IMPORTED, _d.batch > head.batches)
    return int(session.read(query, key=head.key)[0][0])


def add_decisions(session: Session, key: int, rows: Iterable[DecisionRow]) -> None:
    session.insert(decisions, [(key, *row) for row in rows])


def count_decisions(session: Session, key: int, count: int) -> None:
    session.change(_COUNT, [(key, _SHARD, count)])


def add_rewards(session: Session, key: int, rows: Iterable[RewardRow]) -> None:
    session.insert(rewards, [(key, *row) for row in rows])


def add_presumptions(session: Session, key: int, rows: Mapping[str, Presumption]) -> None:
    """By decision. Each must have no `due`, or go through `clear_due`."""
    session.insert(presumptions, [(key, decision, *row) for decision, row in rows.items()])


def clear_due(session: Session, key: int, ids: Iterable[str]) -> None:
    session.change(_SET_DUE, [(key, decision, None) for decision in ids])


def change_rewards(session: Session, key: int, rows: Iterable[RewardRow]) -> None:
    session.change(_SET_REWARD, [(key, *row) for row in rows])


def set_states(session: Session, key: int, states: Mapping[str, Window]) -> None:
    session.change(_SET_STATE, [(key, decision, int(state)) for decision, state in states.items()])


def shift_positions(session: Session, key: int, after: int, upto: int, by: int) -> None:
    for learned in (rewards, presumptions):
        position = learned.c.position
        moved = update(learned).where(learned.c.model == key, position > after, position <= upto)
        session.write(moved.values(position=position + by))


def delete_old(session: Session, head: Head, made_by: int, keep_open: bool, limit: int) -> int:
    """What is not in the snapshot yet stays, since a restart needs it."""
    unsaved = (
        exists().where(
            c.model == _d.model, c.decision == _d.id, c.position > head.snapshot_position
        )
        for c in (_r, _p)
    )
    old = and_(_d.created_at <= made_by, ~or_(*unsaved))
    return _delete(session, head.key, and_(old, ~_IS_OPEN) if keep_open else old, limit)


def delete_staged(session: Session, head: Head, limit: int) -> int:
    return _delete(session, head.key, and_(_IS_IMPORTED, _d.batch > head.batches), limit)


def delete_any(session: Session, key: int, limit: int) -> int:
    return _delete(session, key, _d.model == key, limit)


def _delete(session: Session, key: int, which: ColumnElement[bool], limit: int) -> int:
    """A few rows at a time, so that no transaction holds up the others for long.

    Return how many decisions they stood for.
    """
    query = select(_d.id, _d.stands_for, func.length(_d.offer)).where(_MINE, which).limit(limit)
    found, size = [], 0
    for row in session.read(query, key=key):
        found.append(row)
        if (size := size + row[2]) > 16 * _PAGE_BYTES:
            break
    if found:
        session.write(delete(decisions).where(_MINE, _IDS), key=key, ids=[row[0] for row in found])
    return sum(row[1] for row in found)


def _page(session: Session, key: int, entries: list[Entry]) -> list[Entry]:
    page, size = [], 0
    for entry in entries:
        page.append(whole(session, key, entry))
        size += len(page[-1].decision.offer) + len(page[-1].decision.ranking or b"")
        if size > _PAGE_BYTES:
            break
    return page


def _in_order(query: Select[*tuple[Any, ...]], after: Place | None, newest_first: bool) -> Any:
    query = query.where(_VISIBLE)
    if after is not None:
        query = query.where(after > _PLACE if newest_first else after < _PLACE)
    if newest_first:
        return query.order_by(_d.created_at.desc(), _d.id.desc())
    return query.order_by(_d.created_at, _d.id)


def _entries(rows: Sequence[Any]) -> list[Entry]:
    return [
        Entry(
            DecisionRow._make(row[:_REWARD]),
            None if row[_REWARD] is None else RewardRow._make(row[_REWARD:_PRESUMED]),
            None if row[_PRESUMED] is None else Presumption(row[_PRESUMED], row[_PRESUMED + 1]),
        )
        for row in rows
    ]
