"""The files that a model has imported."""

from typing import NamedTuple

from sqlalchemy import select

from polyarm.store.session import Session
from polyarm.store.tables import imports


class Imported(NamedTuple):
    """`content` is a digest of the file's bytes, and `reading` of the rows as they were read."""

    batch: int
    size: int
    content: str
    rows: int
    reading: str


def earlier(session: Session, key: int) -> list[Imported]:
    query = select(*(imports.c[name] for name in Imported._fields)).where(imports.c.model == key)
    return list(map(Imported._make, session.read(query)))


def add(session: Session, key: int, file: Imported) -> None:
    session.insert(imports, [(key, *file)])
