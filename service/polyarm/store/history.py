"""The log in the order of learning: rewards, revisions, presumptions and marks."""

from bisect import bisect_left
from typing import NamedTuple

from sqlalchemy import bindparam, case, or_, select, update

from polyarm.store import log, marks, revisions
from polyarm.store.log import PAGE_BYTES, Entry
from polyarm.store.marks import Mark, Waiter
from polyarm.store.revisions import Revision
from polyarm.store.session import Session
from polyarm.store.tables import decisions, presumptions, rewards
from polyarm.store.tables import marks as marks_table
from polyarm.store.tables import revisions as revisions_table
from polyarm.store.tallies import Tally


class Event(NamedTuple):
    """What a model learned at one position: the entry's presumption, or its reward."""

    position: int
    entry: Entry

    @property
    def first(self) -> int:
        return self.position

    @property
    def is_reward(self) -> bool:
        return self.entry.reward is not None and self.entry.reward.position == self.position

    @property
    def value(self) -> float | None:
        row = self.entry.reward if self.is_reward else self.entry.presumed
        return row and row.value


class Block(NamedTuple):
    """What a model learned at one mark: rewards, and the decisions that it counted and closed."""

    mark: Mark
    rewarded: list[Entry]
    counted: list[Waiter]
    closed: list[Waiter]

    @property
    def position(self) -> int:
        return self.mark.position

    @property
    def first(self) -> int:
        return self.mark.first

    @property
    def is_whole(self) -> bool:
        """It is not once retention has trimmed some of its decisions."""
        return self.mark[2:5] == (len(self.rewarded), len(self.counted), len(self.closed))


Step = Event | Revision | Block

_d = decisions.c
_LEARNED, _PRESUMPTIONS = (
    select(*log.COLUMNS)
    .select_from(table.join(decisions).outerjoin(other))
    .where(table.c.model == bindparam("key"))
    .where(table.c.position > bindparam("after"), table.c.position <= bindparam("upto"))
    .order_by(table.c.position)
    .limit(bindparam("limit"))
    for table, other in [(rewards, presumptions), (presumptions, rewards)]
)
_CLOSED = log.ENTRIES.where(
    _d.serial > bindparam("after"), _d.serial <= bindparam("upto"), rewards.c.position.is_(None)
)
_REACHED = case(
    (_d.serial.is_(None), or_(log.PLACE <= log.GIVEN, ~log.VISIBLE)),
    else_=_d.serial <= bindparam("serial"),
)
_TALLIED, _TALLIED_REVISIONS = _LEARNED.where(_REACHED), revisions.BETWEEN.where(_REACHED)


def steps(session: Session, key: int, after: int, upto: int, limit: int) -> list[Step]:
    """All that was learned in (after, upto], for about `limit` positions. It may be short."""
    made, upto = _marks(session, key, after, upto, limit)
    most = limit + sum(mark.rewards for mark in made)
    events = _events(session, key, after, upto, most)
    if len(events) == most:
        upto = min(
            [upto, *(mark.first - 1 for mark in made if mark.position > events[-1].position)]
        )
        made = [mark for mark in made if mark.position <= upto]
        events = [event for event in events if event.position <= upto]
    blocks, ends = _blocks(session, key, made), [mark.position for mark in made]
    found: list[Step] = [*blocks]
    for event in events:
        place = bisect_left(ends, event.position)
        if place < len(blocks) and blocks[place].first <= event.position:
            blocks[place].rewarded.append(event.entry)
        else:
            found.append(event)
    page, size = list[Step](), 0
    for step in sorted(found, key=lambda step: step.position):
        page.append(step := _whole(session, key, step))
        if (size := size + _bytes(step)) > PAGE_BYTES:
            break
    return page


def learned(
    session: Session,
    key: int,
    after: int,
    upto: int,
    limit: int,
    tally: Tally | None = None,
) -> tuple[list[Entry], int]:
    """The decisions whose rewards were learned in (after, upto], defaults too, in that order.

    Return also the position up to which none is left out. With a `tally`, only the decisions that
    it holds are wanted.
    """
    made, upto = _marks(session, key, after, upto, limit)
    which = {"key": key, "after": after, "upto": upto, "limit": limit}
    if tally:
        rows = session.read(_TALLIED, **_reach_of(tally), **which)
    else:
        rows = session.read(_LEARNED, **which)
    found = log.entries(rows)
    if len(found) == limit:
        upto = _position(found[-1])
    if made := [mark for mark in made if mark.first <= upto]:
        ends = [mark.end.closed for mark in made]
        last = min(ends[-1], tally.serial) if tally else ends[-1]
        rows = session.read(_CLOSED, key=key, after=made[0].start.closed, upto=last)
        for entry in log.entries(rows):
            if entry.decision.is_marked:
                mark = made[bisect_left(ends, entry.decision.serial or 0)]
                found.append(log.closed_by(mark, entry))
    found = sorted((e for e in found if after < _position(e) <= upto), key=_position)
    page = log.page(session, key, found)
    return page, upto if len(page) == len(found) else _position(page[-1])


def untallied(
    session: Session, key: int, tally: Tally, upto: int, limit: int
) -> tuple[list[Entry], list[Revision], int]:
    """The next rewards and revisions of a tally's decisions, and the position that they reach."""
    which = {"key": key, "after": tally.position, "upto": upto, "limit": limit}
    revised = revisions.read(session.read(_TALLIED_REVISIONS, **_reach_of(tally), **which))
    whole = log.page(session, key, [revision.entry for revision in revised])
    if len(whole) == limit or len(whole) < len(revised):
        upto = revised[len(whole) - 1].position
    revised = [r._replace(entry=entry) for r, entry in zip(revised, whole, strict=False)]
    found, upto = learned(session, key, tally.position, upto, limit, tally)
    return found, [revision for revision in revised if revision.position <= upto], upto


def _reach_of(tally: Tally) -> dict[str, int | str]:
    place: dict[str, int | str] = {"time": tally.reached_at, "id": tally.reached_id}
    return place | {"batches": tally.batches, "serial": tally.serial}


def shift_positions(session: Session, key: int, after: int, upto: int, by: int) -> None:
    for table in (rewards, revisions_table, presumptions, marks_table):
        position = table.c.position
        moved = update(table).where(table.c.model == key, position > after, position <= upto)
        session.write(moved.values(position=position + by))


def _position(entry: Entry) -> int:
    return (entry.reward and entry.reward.position) or 0


def _marks(session: Session, key: int, after: int, upto: int, limit: int) -> tuple[list[Mark], int]:
    """The next marks, for about `limit` positions, and up to where there is no other."""
    made, size = list[Mark](), 0
    for mark in marks.after(session, key, after, min(limit, 256)):
        if mark.first > upto:
            return made, upto
        made.append(mark)
        if (size := size + mark.size) >= limit or len(made) == 256:
            return made, min(mark.position, upto)
    return made, upto


def _events(
    session: Session, key: int, after: int, upto: int, limit: int
) -> list[Event | Revision]:
    rewarded = log.entries(session.read(_LEARNED, key=key, after=after, upto=upto, limit=limit))
    found: list[Event | Revision] = [Event(_position(entry), entry) for entry in rewarded]
    if len(found) == limit:
        upto = found[-1].position
    if len(found) < upto - after:
        rows = session.read(_PRESUMPTIONS, key=key, after=after, upto=upto, limit=limit)
        found += [Event(e.presumed.position, e) for e in log.entries(rows) if e.presumed]
        rows = session.read(revisions.BETWEEN, key=key, after=after, upto=upto, limit=limit)
        found += revisions.read(rows)
    return sorted(found, key=lambda event: event.position)[:limit]


def _blocks(session: Session, key: int, made: list[Mark]) -> list[Block]:
    """For marks that follow one another, with no rewards yet."""
    if not made:
        return []
    start, end = made[0].start, made[-1].end
    blocks = [Block(mark, [], [], []) for mark in made]
    dues, seen, closed = zip(*(mark.end for mark in made), strict=True)
    if any(mark.counted for mark in made):
        for waiter in marks.due(session, key, start, end):
            block = blocks[max(bisect_left(dues, waiter.due), bisect_left(seen, waiter.serial))]
            if waiter.serial > block.mark.end.closed and _waited(waiter, block):
                block.counted.append(waiter)
    if any(mark.defaults for mark in made):
        for waiter in marks.numbered(session, key, start.closed, end.closed):
            if _waited(waiter, block := blocks[bisect_left(closed, waiter.serial)]):
                block.closed.append(waiter)
    return blocks


def _waited(waiter: Waiter, block: Block) -> bool:
    is_unlearned = waiter.position is None or waiter.position > block.position
    return is_unlearned and waiter.due is not None


def _whole(session: Session, key: int, step: Step) -> Step:
    if not isinstance(step, Block):
        return step._replace(entry=log.whole(session, key, step.entry))
    return Block(
        step.mark,
        [log.whole(session, key, entry) for entry in step.rewarded],
        [log.with_offer(session, key, waiter) for waiter in step.counted],
        [log.with_offer(session, key, waiter) for waiter in step.closed],
    )


def _bytes(step: Step) -> int:
    if not isinstance(step, Block):
        return step.entry.decision.size
    waiting = sum(len(waiter.offer) for waiter in step.counted + step.closed)
    return waiting + sum(entry.decision.size for entry in step.rewarded)
