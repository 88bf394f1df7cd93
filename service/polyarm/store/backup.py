"""Copies a SQLite database while it is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from polyarm.errors import SetupError
from polyarm.store.opening import is_sqlite, parse_url

_COMPANIONS = "", "-wal", "-shm", ".lock"


def back_up(address: str, target: Path) -> None:
    """`target` is replaced only by a copy that is whole and on disk.

    SQLite's own backup starts again at every write. VACUUM INTO reads one moment's state.
    """
    url = parse_url(address)
    if not is_sqlite(url):
        raise SetupError("This copies SQLite only. For PostgreSQL, use pg_dump --format=custom.")
    source, target = Path(url.database or "").resolve(), target.resolve()
    if not source.is_file():
        raise SetupError(f"There is no database at {source}. Name it with --database.")
    if any(target == Path(f"{source}{ending}") for ending in _COMPANIONS):
        raise SetupError(f"{target} is the database itself. Name another file.")
    if Path(f"{target}-wal").exists():
        raise SetupError(f"{target} is a database that is in use. Name another file.")
    if not target.parent.is_dir():
        raise SetupError(f"The folder {target.parent} does not exist. Create it first.")
    with tempfile.TemporaryDirectory(prefix=".polyarm-backup-", dir=target.parent) as folder:
        copy = Path(folder, target.name)
        try:
            with closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as connection:
                connection.execute("SELECT key FROM models LIMIT 0")
                connection.execute("VACUUM INTO ?", [str(copy)])
        except sqlite3.Error as error:
            raise SetupError(f"Cannot copy {source} to {target}: {error}.") from None
        _flush(copy)
        copy.replace(target)
    if os.name == "posix":
        _flush(target.parent)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
