"""What happens to a decision's metrics after its first report has been learned.

Each later report is a revision, with a position of its own in the model's log. So is the end of an
allowance, and the closing of a window that a reward was put off for.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Text, bindparam, column, select, table, update

from polyarm.metrics import Standing
from polyarm.store import log
from polyarm.store.codec import decode_standing, encode_standing
from polyarm.store.log import Entry
from polyarm.store.session import Change, Lookup, Session
from polyarm.store.tables import decisions, presumptions, revisions, rewards, unit_events


class Revision(NamedTuple):
    """`delay` is from the decision to the report, if it was one."""

    position: int
    entry: Entry
    before: Standing
    after: Standing
    delay: int | None = None

    @property
    def first(self) -> int:
        return self.position


_r, _v, _u = rewards.c, revisions.c, unit_events.c
_OWN = _v.position, _v.before, _v.after, _v.delay
BETWEEN = (
    select(*log.COLUMNS, *_OWN)
    .select_from(revisions.join(decisions).outerjoin(rewards).outerjoin(presumptions))
    .where(_v.model == bindparam("key"))
    .where(_v.position > bindparam("after"), _v.position <= bindparam("upto"))
    .order_by(_v.position)
    .limit(bindparam("limit"))
)
_DUE = (
    select(*log.COLUMNS)
    .select_from(rewards.join(decisions).outerjoin(presumptions))
    .where(_r.model == bindparam("key"), _r.due.is_not(None), _r.due <= bindparam("by"))
    .order_by(_r.due)
    .limit(bindparam("limit"))
)
_AS_OF = table("given", column("model", BigInteger), column("id", Text), column("upto", BigInteger))
_LATER = Lookup(
    _AS_OF,
    select(_v.decision, _v.position, _v.before)
    .select_from(
        _AS_OF.join(revisions, (_v.model == _AS_OF.c.model) & (_v.decision == _AS_OF.c.id))
    )
    .where(_v.position > _AS_OF.c.upto),
)
_EVENTS = table("given", column("model", BigInteger), column("unit", Text), column("event", Text))
_OF_UNITS = Lookup(
    _EVENTS,
    select(_u.model, _u.unit, _u.event, _u.decision).join_from(
        _EVENTS,
        unit_events,
        (_u.model == _EVENTS.c.model) & (_u.unit == _EVENTS.c.unit) & (_u.event == _EVENTS.c.event),
    ),
)
_ADD_EVENT = Change("ensure", unit_events, ("unit",))


def add(session: Session, key: int, made: Iterable[Revision]) -> None:
    rows = [
        (key, r.entry.decision.id, r.position, *map(encode_standing, (r.before, r.after)), r.delay)
        for r in made
    ]
    session.insert(revisions, rows)


def read(rows: Sequence[tuple[object, ...]]) -> list[Revision]:
    """From rows of `BETWEEN`. Each entry must go through `log.whole` before its offer is used."""
    return [_revision(entry, *row[-4:]) for row, entry in zip(rows, log.entries(rows), strict=True)]


def _revision(entry: Entry, *own: Any) -> Revision:
    position, before, after, delay = own
    return Revision(position, entry, decode_standing(before), decode_standing(after), delay)


def as_of(session: Session, key: int, entries: list[Entry], upto: int) -> list[Entry]:
    """Each with its metrics as they stood at this position."""
    revised = [(key, e.decision.id, upto) for e in entries if e.reward and e.reward.metrics]
    if not revised:
        return entries
    later = sorted(session.look_up(_LATER, revised), reverse=True)
    then = {decision: before for decision, _, before in later}
    return [
        standing_at(e, decode_standing(then[e.decision.id])) if e.decision.id in then else e
        for e in entries
    ]


def standing_at(entry: Entry, standing: Standing) -> Entry:
    row = entry.reward
    assert row is not None
    return entry._replace(reward=row.with_reports(row.reports._replace(now=standing)))


def due(session: Session, key: int, by: int, limit: int) -> list[Entry]:
    """Decisions with an allowance to end, or a reward that was put off. Not yet `log.whole`."""
    return log.entries(session.read(_DUE, key=key, by=by, limit=limit))


def hasten(session: Session, key: int) -> None:
    """Make them all due, so that each is looked at again."""
    session.write(update(rewards).where(_r.model == key, _r.due > 0).values(due=0))


def add_events(session: Session, key: int, events: Iterable[tuple[str, str, str]]) -> None:
    """Each is a unit, an event's id, and the decision that it was for."""
    session.change(_ADD_EVENT, [(key, decision, event, unit) for unit, event, decision in events])


def find_events(
    session: Session, wanted: Sequence[tuple[int, str, str]]
) -> dict[tuple[int, str, str], list[str]]:
    """The decisions that have had these events, by the model's key, the unit and the event's id."""
    found: dict[tuple[int, str, str], list[str]] = {}
    for key, unit, event, decision in sorted(session.look_up(_OF_UNITS, wanted) if wanted else ()):
        found.setdefault((key, unit, event), []).append(decision)
    return found
