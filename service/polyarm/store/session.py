"""One unit of work against either database."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, CursorResult, Engine, Executable, Table


class Race(Exception):
    """Another transaction got there first. Running the same work again will see its result."""


class Session(ABC):
    """Reads see what is committed. The first write or lock opens a transaction.

    A session's reads are not promised to see its own writes.
    """

    def __init__(self, readers: Engine) -> None:
        self._readers = readers
        self._connection: Connection | None = None
        self.wrote = False

    @property
    def connection(self) -> Connection:
        if self._connection is None:
            self._connection = self._readers.connect()
        return self._connection

    def read(self, statement: Executable, **values: Any) -> Sequence[Any]:
        return self.connection.execute(statement, values).fetchall()

    def write(self, statement: Executable, **values: Any) -> CursorResult[Any]:
        return self._begin().execute(statement, values)

    def close(self) -> None:
        """Undo what was not committed, and give back the connection and any locks."""
        try:
            self._abandon()
        finally:
            if self._connection is not None:
                self._connection.close()

    @abstractmethod
    def lock_model(self, name: str) -> None:
        """Wait until no other session is updating this model, and keep it so until `commit`."""

    @abstractmethod
    def insert(self, table: Table, rows: Sequence[tuple[Any, ...]]) -> None:
        """Add whole rows, in the table's column order, as fast as this database can."""

    @abstractmethod
    def commit(self) -> None:
        """Return once the writes are on disk."""

    @abstractmethod
    def _begin(self) -> Connection: ...

    @abstractmethod
    def _abandon(self) -> None: ...
