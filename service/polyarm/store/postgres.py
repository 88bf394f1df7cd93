"""PostgreSQL: any number of processes, ordered by row locks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Table, bindparam, create_engine, event, exc, func, select
from sqlalchemy.dialects import postgresql

from polyarm.store.database import LOCK_WAIT_SECONDS, POOL_SIZE, Database, translated
from polyarm.store.session import Session
from polyarm.store.tables import models

_MIGRATION_LOCK = 0x706F6C7961726D  # "polyarm"
_LOCK_MODEL = (
    select(models.c.key).where(models.c.name == bindparam("name")).with_for_update(key_share=True)
)
_CONNECTION_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "20000",
    "application_name": "polyarm",
    "client_encoding": "utf8",
}
_SESSION = {
    # A frozen replica must not keep a model's lock, and a commit must mean "on disk".
    "lock_timeout": f"'{LOCK_WAIT_SECONDS}s'",
    "idle_in_transaction_session_timeout": "'60s'",
    "default_transaction_isolation": "'read committed'",
    "synchronous_commit": "replace(current_setting('synchronous_commit'), 'off', 'on')",
    # Every query here is a lookup by key or a walk along an index. A plan made while a log was
    # short would scan all of it instead, and keep doing so as it grew.
    "plan_cache_mode": "'force_custom_plan'",
    **dict.fromkeys(
        ["enable_hashjoin", "enable_mergejoin", "enable_bitmapscan", "enable_sort", "jit"], "'off'"
    ),
}


class Postgres(Database):
    def __init__(self, url: URL) -> None:
        self.engine = create_engine(
            url.set(drivername="postgresql+psycopg", query={**_CONNECTION_DEFAULTS, **url.query}),
            isolation_level="AUTOCOMMIT",
            pool_size=POOL_SIZE // 2,
            max_overflow=POOL_SIZE // 2,
            pool_timeout=5,
            pool_use_lifo=True,
            hide_parameters=True,
        )
        event.listen(self.engine, "connect", _configure)

    def session(self) -> Session:
        return _PostgresSession(self.engine)

    @contextmanager
    def job_lock(self, model: int) -> Iterator[bool]:
        with translated():
            connection = self.engine.connect()
        held = False
        try:
            with translated():
                held = bool(connection.scalar(select(func.pg_try_advisory_lock(model))))
            yield held
        finally:
            if held:
                with suppress(exc.DBAPIError):
                    connection.execute(select(func.pg_advisory_unlock(model)))
            connection.close()

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            connection.execution_options(isolation_level="READ COMMITTED")
            with connection.begin():
                connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
                connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                yield connection


def _configure(connection: psycopg.Connection[Any], _: object) -> None:
    changes = ", ".join(f"set_config('{name}', {value}, false)" for name, value in _SESSION.items())
    connection.execute(f"SELECT {changes}".encode())
    connection.commit()


@cache
def _copy_plan(table: Table) -> tuple[bytes, list[str]]:
    dialect = postgresql.dialect()  # type: ignore[no-untyped-call]
    types = [column.type.compile(dialect).lower().split(" collate")[0] for column in table.columns]
    names = ", ".join(table.columns.keys())
    return f"COPY {table.name} ({names}) FROM STDIN (FORMAT BINARY)".encode(), types


class _PostgresSession(Session):
    _open = _wrote = False

    def lock_model(self, name: str) -> None:
        self._execute(self._start(), _LOCK_MODEL, {"name": name})

    def insert(self, table: Table, rows: Sequence[tuple[Any, ...]]) -> None:
        if not rows:
            return
        statement, types = _copy_plan(table)
        with self._begin().cursor() as cursor, cursor.copy(statement) as copy:
            copy.set_types(types)
            for row in rows:
                copy.write_row(row)

    def commit(self) -> None:
        if self._open:
            self._open = False
            self._reader().commit()

    def went_stale(self) -> bool:
        return self._is_dead() and not self._wrote

    def _abandon(self) -> None:
        if self._open:
            with suppress(psycopg.Error):
                self._reader().rollback()
        if self._borrowed is not None and self._is_dead():
            self._borrowed.invalidate()
            self._readers.dispose()  # the idle connections have most likely died too

    def _is_dead(self) -> bool:
        return self._borrowed is not None and bool(self._reader().closed)

    def _begin(self) -> Any:
        connection = self._start()
        self._wrote = True
        return connection

    def _start(self) -> Any:
        if not self._open:
            self._reader().execute("BEGIN")
            self._open = True
        return self._reader()
