"""Each model's ledger, as far into its log as it has been kept."""

from typing import NamedTuple

from sqlalchemy import bindparam, func, insert, select, update

from polyarm.store.models import DECISIONS
from polyarm.store.session import Session
from polyarm.store.tables import models, tallies


class Tally(NamedTuple):
    """It holds the decisions up to `reached`, a place in time, with rewards up to `position`.

    Imports after the first `batches` add their own. `seen` counts the decisions, trimmed ones too.
    """

    version: int = 0
    batches: int = 0
    reached_at: int = -1
    reached_id: str = ""
    position: int = 0
    seen: int = 0
    state: bytes = b""


_t, _m = tallies.c, models.c
_READ = select(*(_t[name] for name in Tally._fields)).where(_t.model == bindparam("key"))
_MINE = update(tallies).where(_t.model == bindparam("key"))
_UNCHANGED = _MINE.where(_t.version == bindparam("was"))
_DECISIONS = select(DECISIONS).where(_m.key == bindparam("key"))


def read(session: Session, key: int) -> Tally | None:
    found = session.read(_READ, key=key)
    return Tally(*found[0]) if found else None


def reach(session: Session, key: int) -> tuple[int, int]:
    """Its `reached_at` and its `position`."""
    found = session.read(select(_t.reached_at, _t.position).where(_t.model == key))
    return tuple(found[0]) if found else (-1, 0)


def create(session: Session, key: int, tally: Tally) -> None:
    session.write(insert(tallies), model=key, **tally._asdict())


def save(session: Session, key: int, tally: Tally, was: int) -> bool:
    """Only if the stored version is still what it `was`."""
    return bool(session.write(_UNCHANGED, key=key, was=was, **tally._asdict()))


def replace(session: Session, key: int, tally: Tally) -> None:
    if not session.write(_MINE, key=key, **tally._asdict()):
        create(session, key, tally)


def decisions(session: Session, key: int) -> int:
    """All that the model has ever had."""
    return sum(row[0] for row in session.read(_DECISIONS, key=key))


def lagging(session: Session, by: int) -> list[str]:
    """The models whose ledgers lack about so many decisions, or so many rewards."""
    behind = (DECISIONS - func.coalesce(_t.seen, 0) >= by) | (_m.position - _t.position >= by)
    query = select(_m.name).select_from(models.outerjoin(tallies))
    return [row[0] for row in session.read(query.where(_m.name.is_not(None), behind))]
