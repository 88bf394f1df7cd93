"""The history of a model's settings."""

from typing import Any, NamedTuple

import orjson
from sqlalchemy import func, select

from polyarm.store.session import Session
from polyarm.store.tables import changes

_c = changes.c


class Changed(NamedTuple):
    number: int
    at: int
    by: str
    changes: dict[str, Any]


def add(session: Session, key: int, at: int, by: str, made: dict[str, Any]) -> None:
    """The session must hold the model's lock."""
    latest = session.read(select(func.max(_c.number)).where(_c.model == key))[0][0] or 0
    session.insert(changes, [(key, latest + 1, at, by, orjson.dumps(made).decode())])


def after(session: Session, key: int, number: int, limit: int) -> list[Changed]:
    query = select(_c.number, _c.made_at, _c.made_by, _c.changes).order_by(_c.number)
    rows = session.read(query.where(_c.model == key, _c.number > number).limit(limit))
    return [Changed(number, at, by, orjson.loads(made)) for number, at, by, made in rows]
