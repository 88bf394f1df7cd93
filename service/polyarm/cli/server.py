"""serve, migrate and backup."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(name: str, meaning: str, *declarations: str) -> Any:
    return typer.Option(*declarations, help=f"{meaning} (POLYARM_{name})", show_default=False)


Database = Annotated[
    str | None,
    _flag("DATABASE", "sqlite:///FILE or postgresql://... Default sqlite:///polyarm.db."),
]


def serve(
    host: Annotated[
        str | None, _flag("HOST", "The address to listen on. Default 127.0.0.1.")
    ] = None,
    port: Annotated[int | None, _flag("PORT", "Default 8000.")] = None,
    database: Database = None,
    workers: Annotated[int | None, _flag("WORKERS", "Processes; over 1 needs PostgreSQL.")] = None,
    allow_no_keys: Annotated[
        bool, _flag("ALLOW_NO_KEYS", "Listen beyond loopback with no keys.", "--allow-no-keys")
    ] = False,
    allowed_hosts: Annotated[
        str | None, _flag("ALLOWED_HOSTS", "Host names to answer to when there are no keys.")
    ] = None,
    pool_size: Annotated[
        int | None, _flag("POOL_SIZE", "PostgreSQL connections for each worker. Default 10.")
    ] = None,
    cache_mb: Annotated[
        int | None, _flag("CACHE_MB", "Memory for models. Default 256, or as needed.")
    ] = None,
    max_queue: Annotated[int | None, _flag("MAX_QUEUE", "Waiting requests. Default 2048.")] = None,
    max_import_mb: Annotated[int | None, _flag("MAX_IMPORT_MB", "Default 4096.")] = None,
    log_level: Annotated[str | None, _flag("LOG_LEVEL", "debug, info, warning or error.")] = None,
) -> None:
    """Migrate the database, then serve. Set keys in POLYARM_ADMIN_KEYS and POLYARM_CLIENT_KEYS."""
    flags = {**locals(), "allow_no_keys": allow_no_keys or None}
    from polyarm.api import server
    from polyarm.api.config import ServerConfig

    server.serve(ServerConfig.load(**flags))


def migrate(database: Database = None) -> None:
    """Bring the database's schema up to date, and stop."""
    from polyarm.api.config import ServerConfig
    from polyarm.engine import runtime

    revision = runtime.migrate(ServerConfig.load(database=database).database.get_secret_value())
    print(f"The database is up to date, at schema {revision}.")


def backup(
    file: Annotated[Path, typer.Argument(dir_okay=False, help="Where to write the copy.")],
    database: Database = None,
) -> None:
    """Copy a SQLite database. It is safe while the server runs."""
    from polyarm.api.config import ServerConfig
    from polyarm.engine import runtime

    runtime.back_up(ServerConfig.load(database=database).database.get_secret_value(), file)
    print(f"Wrote {file}.")
