"""SQLite: one process, one writing connection, and commits shared between sessions.

Before version 3.51.3, two connections that write and checkpoint at once can corrupt a WAL
database. So a file lock keeps other servers out, and readers are read-only.
"""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from functools import cache, lru_cache
from itertools import chain
from pathlib import Path
from typing import cast
from weakref import WeakValueDictionary

import orjson
from filelock import FileLock, Timeout
from sqlalchemy import Connection, Engine, QueuePool, create_engine
from sqlalchemy.dialects import sqlite

from polyarm.errors import Busy, SetupError
from polyarm.store.database import LOCK_WAIT_SECONDS, Database
from polyarm.store.session import Change, Lookup, Row, Session, change_sql

_OLDEST = (3, 33, 0)  # for UPDATE ... FROM
_READERS = 24
_ROWS_AT_ONCE = 250
_MAX_GROUP = 32
_LATEST = "(SELECT latest FROM serials WHERE model = given.column1)"


class Sqlite(Database):
    def __init__(self, path: Path) -> None:
        _check_library()
        path = path.resolve()
        if not path.parent.is_dir():
            raise SetupError(f"The folder {path.parent} does not exist. Create it first.")
        self._claim = FileLock(f"{path}.lock", thread_local=False)
        try:
            self._claim.acquire(blocking=False)
        except Timeout:
            raise SetupError(
                f"Another polyarm process is using {path}. SQLite allows one: stop it, or give "
                "both a PostgreSQL database with --database postgresql://..."
            ) from None
        except OSError as error:
            raise SetupError(f"Cannot write beside {path}: {error.strerror}.") from None
        self._writing = _engine(
            path,
            "journal_mode=WAL",
            "synchronous=FULL",
            "foreign_keys=ON",
            "cache_size=-16000",
            "wal_autocheckpoint=2000",
            "journal_size_limit=67108864",
        )
        self.engine = _engine(path, "query_only=ON")
        self._writer: _Writer | None = None
        self._locks: WeakValueDictionary[object, threading.Lock] = WeakValueDictionary()
        self._guard = threading.Lock()

    @property
    def is_at_hand(self) -> bool:
        return self._writer is not None and self._writer.is_free

    def session(self) -> Session:
        return _SqliteSession(self)

    def writer(self) -> "_Writer":
        with self._guard:
            if self._writer is None:
                self._writer = _Writer(self._writing.connect())
            return self._writer

    def lock_for(self, key: object) -> threading.Lock:
        with self._guard:
            return self._locks.setdefault(key, threading.Lock())

    @contextmanager
    def job_lock(self, model: int) -> Iterator[bool]:
        lock = self.lock_for(model)
        held = lock.acquire(blocking=False)
        try:
            yield held
        finally:
            if held:
                lock.release()

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        writer = self.writer()
        writer.enter()
        try:
            yield writer.connection
        except BaseException:
            writer.leave(keep=False)
            raise
        writer.leave(keep=True)

    def close(self) -> None:
        super().close()
        if self._writer is not None:
            self._writer.connection.close()
        self._writing.dispose()
        self._claim.release()


def _check_library() -> None:
    """Python uses the system's SQLite, which can be old or built with parts left out."""
    found = f"this Python has {'.'.join(map(str, sqlite3.sqlite_version_info))}"
    remedy = "Use a Python with a newer one, or PostgreSQL with --database postgresql://..."
    needs = f"polyarm needs SQLite {_OLDEST[0]}.{_OLDEST[1]} or newer"
    if sqlite3.sqlite_version_info < _OLDEST:
        raise SetupError(f"{needs}, and {found}. {remedy}")
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT * FROM json_each('[]')")
        except sqlite3.OperationalError:
            raise SetupError(
                f"{needs} with JSON functions, and {found} without. {remedy}"
            ) from None


def _engine(path: Path, *pragmas: str) -> Engine:
    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(path, check_same_thread=False, cached_statements=512)
        try:
            for pragma in pragmas:
                connection.execute(f"PRAGMA {pragma}")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    return create_engine(
        "sqlite://",
        creator=connect,
        poolclass=QueuePool,
        pool_size=_READERS,
        pool_use_lifo=True,
        pool_reset_on_return=None,
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
    )


class _Writer:
    """Sessions take turns, each in a savepoint. The last in line commits for them all."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.raw = cast(sqlite3.Connection, connection.connection.driver_connection)
        self._turn = threading.Lock()
        self._waiting: list[None] = []
        self._group: Future[None] | None = None
        self._members = 0

    @property
    def is_free(self) -> bool:
        return not self._turn.locked()

    def enter(self) -> None:
        self._waiting.append(None)
        self._turn.acquire()
        self._waiting.pop()
        try:
            if self._group is None:
                self._group, self._members = Future(), 0
                self.raw.execute("BEGIN IMMEDIATE")
            else:
                self.raw.execute("SAVEPOINT member")
            self._members += 1
        except sqlite3.Error as error:
            self._fail(error)
            self._turn.release()
            raise

    def leave(self, keep: bool) -> None:
        group = self._group
        assert group is not None
        try:
            if self._members == 1 and not keep:
                self.raw.rollback()
            elif self._members > 1:
                # These fail if a full disk has made SQLite roll the whole transaction back.
                if not keep:
                    self.raw.execute("ROLLBACK TO member")
                self.raw.execute("RELEASE member")
            if not (self._waiting and self.raw.in_transaction and self._members < _MAX_GROUP):
                self.raw.commit()
                self._group = None
                group.set_result(None)
        except sqlite3.Error as error:
            self._fail(error)
        finally:
            self._turn.release()
        if keep:
            group.result()

    def _fail(self, error: sqlite3.Error) -> None:
        with suppress(sqlite3.Error):
            self.raw.rollback()
        if self._group is not None:
            self._group.set_exception(sqlite3.OperationalError(str(error)))
        self._group = None


class _SqliteSession(Session):
    def __init__(self, database: Sqlite) -> None:
        super().__init__(database.engine)
        self._database = database
        self._writer: _Writer | None = None
        self._locks: list[threading.Lock] = []

    def look_up(self, lookup: Lookup, given: Sequence[Row]) -> list[Row]:
        cursor = self._reader().execute(_lookup_sql(lookup), [orjson.dumps(given).decode()])
        return list(cursor)

    def lock_model(self, name: str) -> None:
        if not self._lock(name, LOCK_WAIT_SECONDS):
            raise Busy(name)

    def lock_free_models(self, lookup: Lookup, names: Sequence[str]) -> list[Row]:
        return self.look_up(lookup, [(name,) for name in names if self._lock(name, 0)])

    def _lock(self, name: str, seconds: float) -> bool:
        lock = self._database.lock_for(name)
        if lock not in self._locks and lock.acquire(timeout=seconds):
            self._locks.append(lock)
        return lock in self._locks

    def _apply(self, changes: dict[Change, list[Row]], is_last: bool) -> None:
        # Few large statements: executemany would give up the GIL, and wait for it, on every row.
        for change, rows in changes.items():
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                part = rows[start : start + _ROWS_AT_ONCE]
                self._begin().execute(_change_sql(change, len(part)), [*chain.from_iterable(part)])

    def _begin(self) -> sqlite3.Connection:
        if self._writer is None:
            writer = self._database.writer()
            writer.enter()
            self._writer = writer
        return self._writer.raw

    def _end(self, keep: bool) -> None:
        writer, locks, self._writer, self._locks = self._writer, self._locks, None, []
        try:
            if writer is not None:
                writer.leave(keep)
        finally:
            for lock in locks:
                lock.release()


@cache
def _lookup_sql(lookup: Lookup) -> str:
    values = (f"json_extract(value, '$[{place}]')" for place in range(len(lookup.given.columns)))
    return lookup.sql(sqlite.dialect(), f"SELECT {', '.join(values)} FROM json_each(?)")


@lru_cache(maxsize=512)
def _change_sql(change: Change, count: int) -> str:
    marks = f"({', '.join('?' * (len(change.keys) + len(change.columns)))})"
    return change_sql(change, f"VALUES {', '.join([marks] * count)}", _LATEST)
