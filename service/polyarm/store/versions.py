"""Which schema a database has. The version has a table of its own, as others use Alembic too."""

from sqlalchemy import Connection, inspect, text

from polyarm.store.tables import metadata

TABLE = "polyarm_version"

_SHARED_TABLE = "alembic_version"
_FIRST = "0001"
_FIRST_TABLES = "models", "snapshots", "constraint_rows", "decision_counts", "decisions", "rewards"


def clashes(connection: Connection) -> list[str]:
    """The tables of another application that have the names of ours."""
    has = inspect(connection).has_table
    if has(TABLE) or all(map(has, _FIRST_TABLES)):
        return []
    return sorted(filter(has, {*metadata.tables, *_FIRST_TABLES}))


def adopt_first_release(connection: Connection) -> None:
    """Release 0.1.0 kept its version in Alembic's usual table. Any other row there is not ours."""
    has = inspect(connection).has_table
    if has(TABLE) or not all(map(has, _FIRST_TABLES)):
        return
    connection.execute(text(f"CREATE TABLE {TABLE} (version_num VARCHAR(32) PRIMARY KEY)"))
    connection.execute(text(f"INSERT INTO {TABLE} VALUES ('{_FIRST}')"))
    if has(_SHARED_TABLE):
        found = connection.scalars(text(f"SELECT version_num FROM {_SHARED_TABLE}")).all()
        if found == [_FIRST]:
            connection.execute(text(f"DROP TABLE {_SHARED_TABLE}"))
        else:
            connection.execute(text(f"DELETE FROM {_SHARED_TABLE} WHERE version_num = '{_FIRST}'"))
