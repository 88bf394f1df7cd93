"""The log of decisions and rewards.

One offer can be megabytes. So a query leaves large ones out, and they are then fetched one by one,
or until a page is full.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    Select,
    Text,
    bindparam,
    case,
    column,
    func,
    literal_column,
    or_,
    select,
    table,
    tuple_,
)

from polyarm.metrics import REWARD, Reports, Standing
from polyarm.store import marks, menus
from polyarm.store.codec import decode_ranking, decode_reports, encode_reports, lacking_menu
from polyarm.store.marks import IS_MARKED, IS_SMALL, Mark, Waiter
from polyarm.store.models import Head
from polyarm.store.session import Change, Lookup, Race, Row, Session
from polyarm.store.tables import Window, decisions, presumptions, rewards, serials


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
    chances: bytes | None = None
    squares: float | None = None
    serial: int | None = None

    @property
    def is_marked(self) -> bool:
        return self.state == Window.MARKED

    @property
    def places(self) -> list[Any]:
        """Its ranking."""
        return decode_ranking(self.ranking, self.arm, self.probability)

    @property
    def size(self) -> int:
        return len(self.offer) + len(self.ranking or b"") + len(self.chances or b"")


class RewardRow(NamedTuple):
    decision: str
    position: int | None = None
    value: float | None = None
    defaulted: bool = False
    late_value: float | None = None
    contradiction: bool = False
    delay: int | None = None
    metrics: bytes | None = None
    events: bytes | None = None
    due: int | None = None

    @property
    def reports(self) -> Reports:
        """A default is not among them."""
        if self.metrics:
            return decode_reports(self.metrics)
        standing = Standing({} if self.value is None or self.defaulted else {REWARD: self.value})
        late = {} if self.late_value is None else {REWARD: self.late_value}
        return Reports(standing, standing, late)

    def with_reports(self, reports: Reports) -> "RewardRow":
        """One reward, and one that is late, need no more than their columns."""
        first, now, late = reports
        is_plain = first == now == Standing(now.metrics) and {*now.metrics, *late} <= {REWARD}
        is_plain &= self.metrics is None  # or it may have revisions
        return self._replace(
            value=first.metrics.get(REWARD, 0.0) if first.metrics else self.value,
            late_value=late.get(REWARD, 0.0) if late else None,
            metrics=None if is_plain else encode_reports(reports),
        )


class Presumption(NamedTuple):
    position: int
    value: float


class Entry(NamedTuple):
    decision: DecisionRow
    reward: RewardRow | None = None
    presumed: Presumption | None = None


Place = tuple[int, str]
"""A place in the log's order by time: (created_at, decision id)."""

_d, _r, _p = decisions.c, rewards.c, presumptions.c
_REWARD = len(DecisionRow._fields)
_PRESUMED = _REWARD + len(RewardRow._fields)
PAGE_BYTES = 2 * 2**20
_BULKY = {name: case((IS_SMALL, _d[name])) for name in ("ranking", "offer")}
_DECISION = [_BULKY.get(name, _d[name]) for name in DecisionRow._fields]
COLUMNS = [*_DECISION, *(_r[name] for name in RewardRow._fields), _p.position, _p.value]
MINE = _d.model == bindparam("key")
ENTRIES = (
    select(*COLUMNS).select_from(decisions.outerjoin(rewards).outerjoin(presumptions)).where(MINE)
)
VISIBLE = _d.batch <= bindparam("batches")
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
        select(*COLUMNS, _d.model, name).select_from(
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
PLACE, GIVEN = tuple_(_d.created_at, _d.id), tuple_(bindparam("time"), bindparam("id"))
_BETWEEN = (
    ENTRIES.where(VISIBLE, PLACE > GIVEN, _d.created_at < bindparam("before"))
    .order_by(_d.created_at, _d.id)
    .limit(bindparam("limit"))
)
_UNNUMBERED = _BETWEEN.where(_d.serial.is_(None))
_NUMBERED = (
    ENTRIES.where(_d.serial > bindparam("after"), _d.serial <= bindparam("upto"))
    .order_by(_d.serial)
    .limit(bindparam("limit"))
)
_BULK = select(_d.ranking, _d.offer).where(MINE, _d.id == bindparam("id"))
_COUNT = Change("add", serials, ("latest",))
_NUMBER = Change("number", decisions, DecisionRow._fields[1:])
_SET_DUE, _SET_STATE = (Change("update", decisions, (name,)) for name in ("due", "state"))
_ACTIVATE = Change("renumber", decisions, ("state", "due", "serial"))
_CONTRADICT = Change("put", rewards, ("defaulted", "contradiction"))
_PUT_REWARD = Change("put", rewards, RewardRow._fields[1:])
# Written as literals, so that the planner can tell that the partial indexes apply.
IS_OPEN = _d.state == literal_column(str(Window.OPEN.value))
IS_IMPORTED = _d.batch > literal_column("0")
_OVERDUE = (
    ENTRIES.where(VISIBLE, IS_OPEN, _d.created_at <= bindparam("by"))
    .order_by(_d.created_at)
    .limit(bindparam("limit"))
)
_DUE = (
    ENTRIES.where(VISIBLE, IS_OPEN, _d.due.is_not(None), _d.due <= bindparam("by"))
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
    return {row[-2:]: entry for row, entry in zip(rows, entries(rows), strict=True)}


def whole(session: Session, key: int, entry: Entry) -> Entry:
    decision = entry.decision
    if not decision.offer:
        ranking, offer = _bulk(session, key, decision.id)
        decision = decision._replace(ranking=ranking, offer=offer)
    if digest := lacking_menu(decision.offer):
        offer = b"%b\0%b" % (decision.offer, menus.read(session, key, digest))
        decision = decision._replace(offer=offer)
    return entry if decision is entry.decision else entry._replace(decision=decision)


def with_offer(session: Session, key: int, waiter: Waiter) -> Waiter:
    """As `whole`."""
    offer = waiter.offer or _bulk(session, key, waiter.id)[1]
    if digest := lacking_menu(offer):
        offer = b"%b\0%b" % (offer, menus.read(session, key, digest))
    return waiter if offer is waiter.offer else waiter._replace(offer=offer)


def _bulk(session: Session, key: int, decision: str) -> Row:
    found = session.read(_BULK, key=key, id=decision)
    if not found:
        raise Race  # it was trimmed meanwhile
    return found[0]


def is_defaulted(entry: Entry, closed: int) -> bool:
    """Whether a mark gave it the default, when the model's are `closed` up to that number."""
    decision, reward, _ = entry
    has_reward = reward is not None and reward.position is not None
    return decision.is_marked and (decision.serial or 0) <= closed and not has_reward


def was_closed(entry: Entry, closed: int) -> bool:
    """Whether its window is known to have ended, so that a longer one does not open it again."""
    decision, reward, _ = entry
    if reward and (reward.defaulted or reward.late_value is not None):
        return True
    return decision.is_marked and 0 < (decision.serial or 0) <= closed


def closed_by(mark: Mark, entry: Entry) -> Entry:
    """With the reward that this mark stands for."""
    decision, reward, _ = entry
    rest = reward[4:] if reward else ()
    position = mark.position_of(decision.serial or 0)
    return Entry(decision, RewardRow(decision.id, position, mark.value, True, *rest))


def with_defaults(session: Session, head: Head, found: list[Entry]) -> list[Entry]:
    """Each with its reward, if that is a default that a mark has given it."""
    closed = [entry.decision.serial or 0 for entry in found if is_defaulted(entry, head.closed)]
    by = marks.closers(session, head.key, closed)
    return [closed_by(m, e) if (m := by.get(e.decision.serial or 0)) else e for e in found]


def by_time(
    session: Session,
    head: Head,
    after: Place | None,
    limit: int,
    newest_first: bool = False,
    unlearned_only: bool = False,
) -> tuple[list[Entry], bool]:
    """A page, and whether more follow."""
    query = _in_order(ENTRIES, after, newest_first).limit(limit + 1)
    if unlearned_only:
        waits = _r.position.is_(None) & or_(~IS_MARKED, _d.serial > head.closed)
        query = query.where(or_(waits, _r.position > head.position))
    found = entries(session.read(query, key=head.key, batches=head.batches))
    taken = with_defaults(session, head, page(session, head.key, found[:limit]))
    return taken, len(found) > len(taken)


def between(session: Session, head: Head, after: Place, before: int, limit: int) -> list[Entry]:
    """By time, up to the time `before`. The page may be short."""
    bounds = {"time": after[0], "id": after[1], "before": before}
    rows = session.read(_BETWEEN, key=head.key, batches=head.batches, limit=limit, **bounds)
    return with_defaults(session, head, page(session, head.key, entries(rows)))


def unnumbered(session: Session, head: Head, after: Place, batches: int, limit: int) -> list[Entry]:
    """Likewise, those with no serial number."""
    bounds = {"time": after[0], "id": after[1], "before": marks.EVERY}
    rows = session.read(_UNNUMBERED, key=head.key, batches=batches, limit=limit, **bounds)
    return page(session, head.key, entries(rows))


def numbered(session: Session, head: Head, after: int, limit: int) -> list[Entry]:
    """By serial number, up to the head's latest. The page may be short."""
    rows = session.read(_NUMBERED, key=head.key, after=after, upto=head.latest, limit=limit)
    return with_defaults(session, head, page(session, head.key, entries(rows)))


def latest(session: Session, head: Head, limit: int) -> list[Entry]:
    """The newest first, as `find` gives them."""
    query = _in_order(ENTRIES, None, True).limit(limit)
    found = entries(session.read(query, key=head.key, batches=head.batches))
    return with_defaults(session, head, found)


def overdue(session: Session, head: Head, made_by: int, limit: int) -> list[Entry]:
    """The oldest open decisions made at or before `made_by`, as `find` gives them."""
    rows = session.read(_OVERDUE, key=head.key, batches=head.batches, by=made_by, limit=limit)
    return entries(rows)


def due(session: Session, head: Head, by: int, limit: int) -> list[Entry]:
    """The open decisions that should count as the default by now, and do not yet, likewise."""
    rows = session.read(_DUE, key=head.key, batches=head.batches, by=by, limit=limit)
    return entries(rows)


def held(session: Session, key: int, limit: int) -> list[Entry]:
    """Decisions whose reward is stored, and waits for a mark to learn it. Likewise."""
    waits = _r.model == key, _r.position.is_(None), _r.value.is_not(None), IS_MARKED
    query = select(*COLUMNS).select_from(rewards.join(decisions).outerjoin(presumptions))
    return entries(session.read(query.where(*waits).limit(limit)))


def has_at_least(session: Session, key: int, after: int, before: int, count: int) -> bool:
    """Whether so many decisions were made between these times."""
    made = _d.created_at > after, _d.created_at < before
    query = select(_d.created_at).where(MINE, *made).limit(1).offset(count - 1)
    return bool(session.read(query, key=key))


def any_presumed(session: Session, head: Head) -> bool:
    query = select(_p.position).where(_p.model == head.key).limit(1)
    return bool(head.due_by or session.read(query))


def any_staged(session: Session, head: Head) -> bool:
    query = select(_d.batch).where(MINE, IS_IMPORTED, _d.batch > head.batches).limit(1)
    return bool(session.read(query, key=head.key))


def count_staged(session: Session, head: Head) -> int:
    query = select(func.count()).where(MINE, IS_IMPORTED, _d.batch > head.batches)
    return int(session.read(query, key=head.key)[0][0])


def add_decisions(session: Session, key: int, rows: Iterable[DecisionRow]) -> None:
    session.insert(decisions, [(key, *row) for row in rows])


def add_live(session: Session, key: int, rows: Sequence[DecisionRow]) -> None:
    """Give them the model's next serial numbers. It is for once in a transaction."""
    session.change(_COUNT, [(key, len(rows))])
    session.change(_NUMBER, [(key, *row[:-1], k) for k, row in enumerate(rows, 1 - len(rows))])


def add_rewards(session: Session, key: int, rows: Iterable[RewardRow]) -> None:
    session.insert(rewards, [(key, *row) for row in rows])


def add_presumptions(session: Session, key: int, rows: Mapping[str, Presumption]) -> None:
    """By decision. Each must have no `due`, or go through `clear_due`."""
    session.insert(presumptions, [(key, decision, *row) for decision, row in rows.items()])


def clear_due(session: Session, key: int, ids: Iterable[str]) -> None:
    session.change(_SET_DUE, [(key, decision, None) for decision in ids])


def put_rewards(session: Session, key: int, rows: Iterable[RewardRow]) -> None:
    session.change(_PUT_REWARD, [(key, *row) for row in rows])


def flag_contradictions(session: Session, key: int, ids: Iterable[str]) -> None:
    """For defaults that marks gave, which need no row otherwise."""
    session.change(_CONTRADICT, [(key, decision, False, True) for decision in ids])


def activate(session: Session, key: int, dues: Mapping[str, int]) -> None:
    """Deferred decisions take the next serial numbers, as if they had only now been committed."""
    rows = enumerate(dues.items(), 1 - len(dues))
    session.change(_COUNT, [(key, len(dues))] if dues else [])
    session.change(_ACTIVATE, [(key, i, int(Window.MARKED), due, k) for k, (i, due) in rows])


def set_states(session: Session, key: int, states: Mapping[str, Window]) -> None:
    session.change(_SET_STATE, [(key, decision, int(state)) for decision, state in states.items()])


def page(session: Session, key: int, found: list[Entry]) -> list[Entry]:
    """The first of them, whole, until a page is full."""
    taken, size = [], 0
    for entry in found:
        taken.append(whole(session, key, entry))
        if (size := size + taken[-1].decision.size) > PAGE_BYTES:
            break
    return taken


def _in_order(query: Select[*tuple[Any, ...]], after: Place | None, newest_first: bool) -> Any:
    query = query.where(VISIBLE)
    if after is not None:
        query = query.where(after > PLACE if newest_first else after < PLACE)
    if newest_first:
        return query.order_by(_d.created_at.desc(), _d.id.desc())
    return query.order_by(_d.created_at, _d.id)


def entries(rows: Sequence[Any]) -> list[Entry]:
    return [
        Entry(
            DecisionRow._make(row[:_REWARD]),
            None if row[_REWARD] is None else RewardRow._make(row[_REWARD:_PRESUMED]),
            None if row[_PRESUMED] is None else Presumption(row[_PRESUMED], row[_PRESUMED + 1]),
        )
        for row in rows
    ]
