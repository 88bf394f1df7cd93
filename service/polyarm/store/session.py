"""One unit of work against either database."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, cast

from sqlalchemy import ClauseElement, Dialect, Engine, PoolProxiedConnection, Table
from sqlalchemy.sql.compiler import SQLCompiler


class Race(Exception):
    """Another transaction got there first. Running the same work again will see its result."""


class Session(ABC):
    """Reads see what is committed. The first write or lock opens a transaction.

    A session's reads are not promised to see its own writes. SQLAlchemy writes the SQL and pools
    the connections, but statements go straight to the driver: its own execution took longer than
    the database did. So values come back as the driver gives them.
    """

    def __init__(self, readers: Engine) -> None:
        self._readers = readers
        self._borrowed: PoolProxiedConnection | None = None

    def read(self, statement: ClauseElement, **values: Any) -> list[tuple[Any, ...]]:
        rows: list[tuple[Any, ...]] = self._execute(self._reader(), statement, values).fetchall()
        return rows

    def write(self, statement: ClauseElement, **values: Any) -> int:
        """Return the number of rows changed."""
        return int(self._execute(self._begin(), statement, values).rowcount)

    def close(self) -> None:
        """Undo what was not committed, and give back the connection and any locks."""
        try:
            self.rollback()
        finally:
            borrowed, self._borrowed = self._borrowed, None
            if borrowed is not None:
                borrowed.close()

    def can_retry(self, error: Exception) -> bool:
        """Whether nothing was committed, and another connection may do better."""
        return False

    def require_writable(self) -> None:
        """Raise what a write would, if the database is read-only."""
        return

    @abstractmethod
    def lock_model(self, name: str, wait: bool = True) -> bool:
        """Keep other sessions from updating this model until `commit` or `rollback`.

        Without `wait`, return False at once if another is doing so.
        """

    @abstractmethod
    def insert(self, table: Table, rows: Sequence[tuple[Any, ...]]) -> None:
        """Add whole rows, in the table's column order, as fast as this database can."""

    @abstractmethod
    def commit(self) -> None:
        """Return once the writes are on disk."""

    @abstractmethod
    def _begin(self) -> Any:
        """The driver's connection to write through, inside a transaction."""

    @abstractmethod
    def rollback(self) -> None:
        """Undo the writes and give back the locks. The session can go on."""

    def _reader(self) -> Any:
        return self._connection()

    def _connection(self) -> Any:
        if self._borrowed is None:
            self._borrowed = self._readers.raw_connection()
        return self._borrowed.dbapi_connection

    def _execute(self, connection: Any, statement: ClauseElement, values: dict[str, Any]) -> Any:
        sizes = tuple((name, len(v) if type(v) is list else None) for name, v in values.items())
        sql, constants, order = _compile(statement, self._readers.dialect, sizes)
        given = constants | values
        for name, size in sizes:
            if size is not None:
                given.update(zip(_numbered(name, size), given.pop(name), strict=True))
        return connection.execute(sql, given if order is None else [given[name] for name in order])


@lru_cache(maxsize=512)
def _compile(
    statement: ClauseElement, dialect: Dialect, sizes: tuple[tuple[str, int | None], ...]
) -> tuple[str, dict[str, Any], Sequence[str] | None]:
    """The SQL, the values built into the statement, and their order if it goes by position.

    Statements are told apart by identity, so the frequent ones are kept in constants.
    """
    blanks = {name: None if size is None else [None] * size for name, size in sizes}
    compiler = cast(SQLCompiler, statement.compile(dialect=dialect, column_keys=list(blanks)))
    ready = compiler.construct_expanded_state(blanks)
    constants = {name: value for name, value in ready.parameters.items() if value is not None}
    return ready.statement, constants, ready.positiontup


@lru_cache(maxsize=256)
def _numbered(name: str, size: int) -> list[str]:
    """How SQLAlchemy names the items of a list in IN (...)."""
    return [f"{name}_{k}" for k in range(1, size + 1)]
