"""One unit of work against either database."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, Literal, NamedTuple, cast

from sqlalchemy import ClauseElement, Dialect, Engine, PoolProxiedConnection, Table, TableClause
from sqlalchemy.sql.compiler import SQLCompiler

Row = tuple[Any, ...]


class Race(Exception):
    """Another transaction got there first. Running the same work again will see its result."""


class Change(NamedTuple):
    """What is done to some rows of a table. Each row is its primary key, and then `columns`.

    Three verbs insert a row if there is none. If there is, "put" sets those columns, "add" adds to
    them, and "ensure" leaves them. "number" inserts, and "renumber" updates, rows whose last column
    counts back from their model's latest serial number, as an "add" before it has left that.
    """

    verb: Literal["insert", "update", "delete", "put", "add", "ensure", "number", "renumber"]
    table: Table
    columns: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        return self.table.primary_key.columns.keys()


class Lookup(NamedTuple):
    """A query that joins the table `given`, whose rows come with each use."""

    given: TableClause
    query: ClauseElement

    def sql(self, dialect: Dialect, rows: str) -> str:
        """`rows` is the query that makes `given`."""
        query = self.query.compile(dialect=dialect, compile_kwargs={"literal_binds": True})
        return f"WITH given ({', '.join(self.given.columns.keys())}) AS ({rows}) {query}"


class Session(ABC):
    """Reads see what is committed. The first write or lock opens a transaction.

    A session's reads are not promised to see its own writes. Changes to rows wait for the next
    `write` or the commit, so that those of many models go in a few statements.

    SQLAlchemy writes the queries and pools the connections, but statements go straight to the
    driver: its own execution took longer than the database did. So values come back as the driver
    gives them.
    """

    def __init__(self, readers: Engine) -> None:
        self._readers = readers
        self._borrowed: PoolProxiedConnection | None = None
        self._changes: dict[Change, list[Row]] = {}

    def read(self, statement: ClauseElement, **values: Any) -> list[Row]:
        rows: list[Row] = self._execute(self._reader(), statement, values).fetchall()
        return rows

    def write(self, statement: ClauseElement, **values: Any) -> int:
        """Return the number of rows changed."""
        self._flush(is_last=False)
        return int(self._execute(self._begin(), statement, values).rowcount)

    def change(self, change: Change, rows: Iterable[Row]) -> None:
        """No row may be in two changes that wait together."""
        if rows := list(rows):
            self._changes.setdefault(change, []).extend(rows)

    def insert(self, table: Table, rows: Iterable[Row]) -> None:
        """Add whole rows, in the table's column order."""
        self.change(_inserting(table), rows)

    def commit(self) -> None:
        """Return once the writes are on disk."""
        self._flush(is_last=True)
        self._end(keep=True)

    def rollback(self) -> None:
        """Undo the writes and give back the locks. The session can go on."""
        self._changes = {}
        self._end(keep=False)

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
    def look_up(self, lookup: Lookup, given: Sequence[Row]) -> list[Row]:
        """`given` may hold text and whole numbers."""

    @abstractmethod
    def lock_model(self, name: str) -> None:
        """Keep other sessions from updating this model until `commit` or `rollback`."""

    @abstractmethod
    def lock_free_models(self, lookup: Lookup, names: Sequence[str]) -> list[Row]:
        """Lock those that no other session has, with a lookup by name FOR UPDATE SKIP LOCKED."""

    @abstractmethod
    def _apply(self, changes: dict[Change, list[Row]], is_last: bool) -> None:
        """The last of a transaction may be committed at once."""

    @abstractmethod
    def _begin(self) -> Any:
        """The driver's connection to write through, inside a transaction."""

    @abstractmethod
    def _end(self, keep: bool) -> None: ...

    def _flush(self, is_last: bool) -> None:
        changes, self._changes = self._changes, {}
        for change, rows in changes.items():
            if len(rows) > 1:  # so that two replicas with rows in common cannot deadlock
                rows.sort(key=itemgetter(*range(len(change.table.primary_key))))
        if changes:
            self._apply(changes, is_last)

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


def change_sql(change: Change, rows: str, latest: str) -> str:
    """`rows` is a query whose columns are named column1, column2 and so on.

    `latest` is the latest serial number of the model in `given.column1`.
    """
    table, names = change.table.name, [*change.keys, *change.columns]
    value = {name: f"given.column{place}" for place, name in enumerate(names, 1)}
    keys, same = ", ".join(change.keys), [f"{table}.{key} = {value[key]}" for key in change.keys]
    if change.verb == "delete":  # with VALUES right after IN, SQLite would scan the table
        return f"DELETE FROM {table} WHERE ({keys}) IN (SELECT * FROM ({rows}) AS given)"
    if change.verb in ("number", "renumber"):
        value[names[-1]] += f" + {latest}"
    if change.verb in ("update", "renumber"):
        settings = ", ".join(f"{name} = {value[name]}" for name in change.columns)
        return f"UPDATE {table} SET {settings} FROM ({rows}) AS given WHERE {' AND '.join(same)}"
    if change.verb == "number":
        rows = f"SELECT {', '.join(value.values())} FROM ({rows}) AS given"
    insert = f"INSERT INTO {table} ({', '.join(names)}) {rows}"
    if change.verb in ("insert", "number"):
        return insert
    if change.verb == "ensure":
        return f"{insert} ON CONFLICT ({keys}) DO NOTHING"
    old = {name: f"{table}.{name} + " * (change.verb == "add") for name in change.columns}
    settings = ", ".join(f"{name} = {old[name]}excluded.{name}" for name in change.columns)
    return f"{insert} ON CONFLICT ({keys}) DO UPDATE SET {settings}"


@lru_cache
def _inserting(table: Table) -> Change:
    return Change("insert", table, tuple(table.columns.keys()[len(table.primary_key) :]))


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
