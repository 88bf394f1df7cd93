"""PostgreSQL: any number of processes, ordered by row locks, with or without a pooler."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, bindparam, create_engine, event, func, select

from polyarm.errors import Unavailable
from polyarm.store import postgres_rows, versions
from polyarm.store.database import LOCK_WAIT_SECONDS, Database, translated
from polyarm.store.session import Change, Lookup, Row, Session
from polyarm.store.tables import models

_MIGRATION_LOCK = 0x706F6C7961726D  # "polyarm"
_OWN_SCHEMA = "polyarm"
_IDLE_SECONDS = 60
"""A frozen replica, or one whose host has vanished, keeps its locks for this long."""

_PLAN_SECONDS = 1.0
"""A plan made while a log was short would scan all of it, and keep doing so as it grew. Planning
takes longer than most statements here, so a plan is kept, but only for this long."""

_MODEL = select(models.c.key).where(models.c.name == bindparam("name"))
_LOCK_MODEL = _MODEL.with_for_update(key_share=True)
_TRY_JOB = select(func.pg_try_advisory_xact_lock(bindparam("model")))
_READ_ONLY = select(func.current_setting("transaction_read_only"))
_CONNECTION_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "20000",
    "application_name": "polyarm",
    "client_encoding": "utf8",
}
_BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"
_SETTINGS = {
    "lock_timeout": f"'{LOCK_WAIT_SECONDS}s'",
    "idle_in_transaction_session_timeout": f"'{_IDLE_SECONDS}s'",
    # A commit must mean "on disk".
    "synchronous_commit": "replace(current_setting('synchronous_commit'), 'off', 'on')",
    "default_transaction_isolation": "'read committed'",
    # Every query here is a lookup by key or a walk along an index.
    "random_page_cost": "'1.1'",
    **{
        f"enable_{step}": "'off'"
        for step in ("seqscan", "hashjoin", "mergejoin", "bitmapscan", "sort", "material")
    },
    "jit": "'off'",
}


class Postgres(Database):
    """Behind a pooler, a connection is ours for one transaction only.

    So nothing is prepared there, and every read and write is in a transaction with the settings.
    """

    def __init__(self, url: URL, pool_size: int) -> None:
        self.engine = create_engine(
            url.set(drivername="postgresql+psycopg", query={**_CONNECTION_DEFAULTS, **url.query}),
            isolation_level="AUTOCOMMIT",
            pool_size=pool_size,
            max_overflow=0,
            pool_timeout=5,
            pool_use_lifo=True,
            hide_parameters=True,
        )
        self._settings = dict(_SETTINGS)
        self._job_locks = threading.Semaphore(pool_size // 2)
        self.failures = 0  # a connection that was opened before the latest is most likely no better
        event.listen(self.engine, "connect", self._configure)

    def session(self) -> "_PostgresSession":
        return _PostgresSession(self)

    def settings(self, local: bool) -> str:
        plans = "'force_custom_plan'" if local else "'auto'"
        settings = self._settings | {"plan_cache_mode": plans}
        changes = (f"set_config('{name}', {value}, {local})" for name, value in settings.items())
        return f"SELECT {', '.join(changes)}"

    @contextmanager
    def job_lock(self, model: int) -> Iterator[bool]:
        """The lock is an open transaction's, so it ends when its holder stops sending."""
        if not self._job_locks.acquire(timeout=5):
            raise Unavailable(
                "busy", "Imports and rebuilds hold half of the database connections. Try again."
            )
        try:
            with closing(self.session()) as session:
                with translated():
                    held = session.try_job(model)
                with _heartbeat(session):
                    yield held
        finally:
            self._job_locks.release()

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            connection.execution_options(isolation_level="READ COMMITTED")
            with connection.begin():
                for limit in ("statement", "lock", "idle_in_transaction_session"):
                    connection.exec_driver_sql(f"SET LOCAL {limit}_timeout = 0")
                for step in ("seqscan", "hashjoin", "sort"):  # for whole tables
                    connection.exec_driver_sql(f"SET LOCAL enable_{step} = on")
                connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                moved = self._avoid_other_tables(connection)
                yield connection
        if moved:
            self.engine.dispose()

    def _avoid_other_tables(self, connection: Connection) -> bool:
        """Use a schema of our own if another application has tables with the names of ours."""
        if not connection.scalar(select(func.to_regclass(f"{_OWN_SCHEMA}.{versions.TABLE}"))):
            if not versions.clashes(connection):
                return False
            connection.exec_driver_sql(f"CREATE SCHEMA IF NOT EXISTS {_OWN_SCHEMA}")
        connection.exec_driver_sql(f"SET LOCAL search_path = {_OWN_SCHEMA}")
        self._settings["search_path"] = f"'{_OWN_SCHEMA}'"
        return True

    def _configure(self, connection: psycopg.Connection[Any], record: Any) -> None:
        record.info["failures"] = self.failures
        # A pooler greets its clients with a process id of its own making.
        served_by = connection.execute("SELECT pg_backend_pid()").fetchall()[0][0]
        record.info["pooled"] = served_by != connection.info.backend_pid
        if record.info["pooled"]:
            connection.prepare_threshold = None
        else:
            connection.execute(self.settings(local=False).encode())
        connection.commit()


@contextmanager
def _heartbeat(session: "_PostgresSession") -> Iterator[None]:
    """If the lock is lost after all, the job finds that out from its mark on the model."""
    done = threading.Event()

    def beat() -> None:
        with suppress(psycopg.Error):
            while not done.wait(_IDLE_SECONDS / 6):
                session.read(_READ_ONLY)

    thread = threading.Thread(target=beat, name="job-lock")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class _PostgresSession(Session):
    _open = _wrote = _read_only = False

    def __init__(self, database: Postgres) -> None:
        super().__init__(database.engine)
        self._database = database

    def look_up(self, lookup: Lookup, given: Sequence[Row]) -> list[Row]:
        return postgres_rows.look_up(self._reader(), lookup, given)

    def lock_model(self, name: str) -> None:
        self._execute(self._start(), _LOCK_MODEL, {"name": name})

    def lock_free_models(self, lookup: Lookup, names: Sequence[str]) -> list[Row]:
        return postgres_rows.look_up(self._start(), lookup, [(name,) for name in names])

    def try_job(self, model: int) -> bool:
        try:
            return bool(self._execute(self._start(), _TRY_JOB, {"model": model}).fetchone()[0])
        except psycopg.OperationalError:
            if not self._is_dead():
                raise
        self.close()
        return bool(self._execute(self._start(), _TRY_JOB, {"model": model}).fetchone()[0])

    def require_writable(self) -> None:
        if self.read(_READ_ONLY)[0][0] == "on":
            raise psycopg.errors.ReadOnlySqlTransaction("the database is read-only")

    def can_retry(self, error: Exception) -> bool:
        # The server that this connection reached may have been demoted, or be writable again.
        self._read_only = isinstance(error, psycopg.errors.ReadOnlySqlTransaction)
        return self._read_only or (self._is_dead() and not self._wrote)

    def close(self) -> None:
        self.rollback()
        if self._borrowed is not None and (self._read_only or self._is_dead()):
            self._borrowed.invalidate()
            self._database.failures += 1
        super().close()

    def _apply(self, changes: dict[Change, list[Row]], is_last: bool) -> None:
        connection = self._reader() if is_last else self._start()
        self._wrote = True
        if is_last and self._open and any(change.verb == "add" for change in changes):
            # Other replicas' selects wait for this commit, so it must not wait for this process.
            with connection.pipeline():
                postgres_rows.send(connection, changes)
                connection.execute("COMMIT")
            self._open = False
        else:
            postgres_rows.send(connection, changes)

    def _end(self, keep: bool) -> None:
        was_open, self._open = self._open, False
        if was_open and keep:
            self._connection().commit()
        elif was_open:
            with suppress(psycopg.Error):
                self._connection().rollback()

    def _connection(self) -> Any:
        if self._borrowed is None:
            failures, borrowed = self._database.failures, self._readers.raw_connection()
            while borrowed.info["failures"] < failures:
                borrowed.invalidate()
                borrowed = self._readers.raw_connection()
            self._borrowed, facts, now = borrowed, borrowed.info, time.monotonic()
            if not facts["pooled"] and now - facts.get("planned_at", 0.0) > _PLAN_SECONDS:
                facts["planned_at"] = now
                super()._connection().execute("DISCARD PLANS", prepare=False)
        return self._borrowed.dbapi_connection

    def _is_dead(self) -> bool:
        return self._borrowed is not None and bool(self._connection().closed)

    def _reader(self) -> Any:
        connection = self._connection()
        return self._start() if self._is_pooled() else connection

    def _is_pooled(self) -> bool:
        return self._borrowed is not None and bool(self._borrowed.info["pooled"])

    def _begin(self) -> Any:
        connection = self._start()
        self._wrote = True
        return connection

    def _start(self) -> Any:
        connection = self._connection()
        if not self._open:
            settings = f"; {self._database.settings(local=True)}" if self._is_pooled() else ""
            self._open = True
            connection.execute(_BEGIN + settings)
        return connection
