"""Each model's ledger, as far into its log as it has been kept."""

from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select, update

from polyarm.store.marks import EVERY
from polyarm.store.models import DECISIONS, LATEST
from polyarm.store.session import Session
from polyarm.store.tables import models, tallies


class Tally(NamedTuple):
    """It holds the decisions up to `serial`, with their rewards up to `position`.

    Those with no serial number it holds up to a place in time, which is at EVERY once it has them
    all. Imports after the first `batches` have added their own.
    """

    version: int = 0
    batches: int = 0
    reached_at: int = -1
    reached_id: str = ""
    position: int = 0
    serial: int = 0
    state: bytes = b""


_t, _m = tallies.c, models.c
_READ = select(*(_t[name] for name in Tally._fields)).where(_t.model == bindparam("key"))
_MINE = update(tallies).where(_t.model == bindparam("key"))
_UNCHANGED = _MINE.where(_t.version == bindparam("was"))


def read(session: Session, key: int) -> Tally | None:
    found = session.read(_READ, key=key)
    return Tally(*found[0]) if found else None


def reach(session: Session, key: int) -> Tally:
    """With no state."""
    found = session.read(select(*(_t[name] for name in Tally._fields[:-1])).where(_t.model == key))
    return Tally(*found[0]) if found else Tally()


def create(session: Session, key: int, tally: Tally) -> None:
    session.write(insert(tallies), model=key, **tally._asdict())


def save(session: Session, key: int, tally: Tally, was: int) -> bool:
    """Only if the stored version is still what it `was`."""
    return bool(session.write(_UNCHANGED, key=key, was=was, **tally._asdict()))


def replace(session: Session, key: int, tally: Tally) -> None:
    if not session.write(_MINE, key=key, **tally._asdict()):
        create(session, key, tally)


def remove(session: Session, key: int) -> None:
    session.write(delete(tallies).where(_t.model == key))


def lagging(session: Session, by: int) -> list[str]:
    """The models whose ledgers lack about so many decisions or rewards, or are unfinished."""
    behind = (
        (LATEST - _t.serial >= by) | (_m.position - _t.position >= by) | (_t.reached_at < EVERY)
    )
    behind |= _t.model.is_(None) & (by <= DECISIONS)
    query = select(_m.name).select_from(models.outerjoin(tallies))
    return [row[0] for row in session.read(query.where(_m.name.is_not(None), behind))]
