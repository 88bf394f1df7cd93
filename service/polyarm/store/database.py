"""What the two databases have in common: running work, with errors translated."""

import logging
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import TypeVar

import psycopg
from sqlalchemy import Connection, Engine, exc

from polyarm.errors import Unavailable
from polyarm.store.session import Race, Session

T = TypeVar("T")
log = logging.getLogger("polyarm.store")

LOCK_WAIT_SECONDS = 20
_ATTEMPTS = 4

_RACES = (sqlite3.IntegrityError, psycopg.IntegrityError, psycopg.errors.DeadlockDetected)
_OUTAGES = (
    *(exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError),
    *(psycopg.OperationalError, psycopg.InterfaceError, psycopg.InternalError),
    sqlite3.OperationalError,
)
_STATES = {"full": "out of disk space", "No space": "out of disk space", "read-only": "read-only"}


class Database(ABC):
    engine: Engine

    def run(self, work: Callable[[Session], T]) -> T:
        """Run `work` and commit. It is run again after a lost race or a stale connection."""
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                with translated(), closing(self.session()) as session:
                    return _commit_after(work, session, attempts_left > 0)
            except Race:
                continue
        raise Unavailable("busy", "The request kept colliding with others. Send it again.")

    @property
    def is_at_hand(self) -> bool:
        """Whether a transaction now would wait for no network, and for no other transaction."""
        return False

    def close(self) -> None:
        self.engine.dispose()

    @abstractmethod
    def session(self) -> Session: ...

    @abstractmethod
    def job_lock(self, model: int) -> AbstractContextManager[bool]:
        """Try to be the model's only import or rebuild. A crash gives the lock back."""

    @abstractmethod
    def migrating(self) -> AbstractContextManager[Connection]:
        """A transaction that no other process is migrating in."""


def _commit_after(work: Callable[[Session], T], session: Session, may_retry: bool) -> T:
    try:
        result = work(session)
        session.commit()
    except _OUTAGES as error:
        if session.can_retry(error) and may_retry:
            raise Race from error
        raise
    return result


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except _RACES as error:
        raise Race from error
    except _OUTAGES as error:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        log.warning("database unavailable", extra={"fields": {"cause": cause}})
        state = next((state for sign, state in _STATES.items() if sign in cause), "not available")
        raise Unavailable(
            "database_unavailable", f"The database is {state}. It is safe to send this again."
        ) from error
