"""Opens a database by its URL, and brings its schema up to date."""

import re
import sqlite3
import time
from functools import cache
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL, exc, false, make_url, select, text

from polyarm.errors import SetupError, Unavailable
from polyarm.store import versions
from polyarm.store.database import Database, log
from polyarm.store.postgres import Postgres
from polyarm.store.session import Session
from polyarm.store.sqlite import Sqlite
from polyarm.store.tables import metadata

_WILL_NOT_PASS = re.compile("password|authentication|does not exist|pg_hba|permission")
_VERSION = text(f"SELECT version_num FROM {versions.TABLE}")
_EVERY_COLUMN = [select(table).where(false()) for table in metadata.tables.values()]
_HALF_RESTORED = (
    "The database lacks some tables or columns of its schema, as after a restore over a newer one. "
    "Restore the backup into an empty database."
)
_FORMS = "Use sqlite:///path/to/file.db or postgresql://user:password@host/database."


def parse_url(address: str) -> URL:
    """An error never repeats the URL, which may hold a password."""
    try:
        url = make_url(address)
    except (exc.ArgumentError, ValueError):
        url = _as_libpq_reads(address)
    if url.get_backend_name() not in ("sqlite", "postgres", "postgresql"):
        raise SetupError(f"Only SQLite and PostgreSQL are supported. {_FORMS}")
    if "@" in f"{url.host}{url.query.get('host')}":
        raise SetupError("The database URL has two '@'. Write the one in the password as %40.")
    if is_sqlite(url) and url.database in (None, "", ":memory:"):
        raise SetupError(f"An in-memory database would lose every reward. {_FORMS}")
    hosts = url.query.get("host") or url.host or ""
    if isinstance(hosts, tuple) or "," in hosts:
        return url.set(query={"target_session_attrs": "read-write", **url.query})
    return url


def _as_libpq_reads(address: str) -> URL:
    """For a URL with several hosts and ports, which SQLAlchemy takes only in the query."""
    try:
        given = conninfo_to_dict(re.sub(r"^(\w+)\+\w+:", r"\1:", address))
    except psycopg.Error:
        given = {}
    parts = {name: str(value) for name, value in given.items()}
    if "://" not in address or not parts or not re.fullmatch(r"[\d,]*", parts.get("port", "")):
        raise SetupError(f"The database URL cannot be read. {_FORMS}")
    if "port" in parts:
        parts["port"] = ",".join(port or "5432" for port in parts["port"].split(","))
    user, password, name = (parts.pop(key, None) for key in ("user", "password", "dbname"))
    return URL.create("postgresql", user, password, database=name, query=parts)


def is_sqlite(url: URL) -> bool:
    return url.get_backend_name() == "sqlite"


def open_database(address: str, patience: float = 0.0, pool_size: int = 2) -> Database:
    """Any number of processes may do this at once, on an empty database too.

    A PostgreSQL that is down or starting is waited for, for up to `patience` seconds.
    """
    url = parse_url(address)
    database = Sqlite(Path(url.database or "")) if is_sqlite(url) else Postgres(url, pool_size)
    try:
        _wait_and_migrate(database, time.monotonic() + patience * (not is_sqlite(url)))
        if not database.run(_has_our_schema):
            raise SetupError(_HALF_RESTORED)
    except BaseException as error:
        database.close()
        if isinstance(error, exc.DBAPIError | sqlite3.Error):
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            place = url.set(query={}).render_as_string(hide_password=True)
            raise SetupError(f"Cannot use the database {place}: {cause}") from None
        raise
    return database


def check_ready(session: Session) -> None:
    if not _has_our_schema(session):
        raise Unavailable(
            "schema_mismatch",
            "The database's schema is not this version's. Restart with the newest polyarm.",
        )
    session.require_writable()


def _has_our_schema(session: Session) -> bool:
    try:
        found = session.read(_VERSION)
        for every_column in _EVERY_COLUMN:
            session.read(every_column)
    except (psycopg.errors.UndefinedTable, psycopg.errors.UndefinedColumn):
        return False
    except sqlite3.OperationalError as error:
        if "no such" not in str(error):
            raise
        return False
    return [row[0] for row in found] == [revisions()[0]]


@cache
def revisions() -> list[str]:
    """Every schema version that this code knows, newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _config() -> Config:
    checkout = Path(__file__).parents[3] / "migrations"
    folder = (
        checkout if (checkout.parent / "service").is_dir() else Path(__file__).parent / "alembic"
    )
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def _wait_and_migrate(database: Database, deadline: float) -> None:
    while True:
        try:
            return _migrate(database)
        except exc.OperationalError as error:
            cause = str(error.orig).partition("\n")[0]
            if time.monotonic() > deadline or _WILL_NOT_PASS.search(cause):
                raise
            log.warning("waiting for the database", extra={"fields": {"cause": cause}})
            time.sleep(1)


def _migrate(database: Database) -> None:
    with database.migrating() as connection:
        if taken := versions.clashes(connection):
            raise SetupError(
                f"The database has another application's tables named {', '.join(taken)}. Give "
                "polyarm a database of its own with --database."
            )
        versions.adopt_first_release(connection)
        options = {"version_table": versions.TABLE}
        current = MigrationContext.configure(connection, opts=options).get_current_revision()
        if current is not None and current not in revisions():
            raise SetupError(
                f"The database has schema {current}, which is newer than this polyarm knows "
                f"({revisions()[0]}). Upgrade polyarm, or restore a backup made before the upgrade."
            )
        if current != revisions()[0]:
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
