"""Sends rows to PostgreSQL in few round trips.

Any number of small rows go as one JSON value, so their statement is always the same, and is planned
once. That is JSON and not JSONB, so every float is read from its exact digits.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import orjson
from sqlalchemy import ColumnClause, LargeBinary
from sqlalchemy.dialects import postgresql

from polyarm.store.session import Change, Lookup, Row, change_sql

_DIALECT = postgresql.dialect()  # type: ignore[no-untyped-call]
_MOST_ROWS, _MOST_BYTES = 256, 2**16
"""Beyond these, binary rows save more than their extra round trips cost."""


def look_up(connection: Any, lookup: Lookup, given: Sequence[Row]) -> list[Row]:
    found: list[Row] = connection.execute(_lookup_sql(lookup), [_as_json(given)]).fetchall()
    return found


def is_bulky(change: Change, rows: Sequence[Row]) -> bool:
    size = sum(len(row[place] or b"") for place in _blobs(change) for row in rows)
    return size > _MOST_BYTES or (change.verb == "insert" and len(rows) > _MOST_ROWS)


def send_together(connection: Any, changes: dict[Change, list[Row]]) -> None:
    """One statement, which is atomic even outside a transaction."""
    connection.execute(_joined_sql(tuple(changes)), [*map(_as_json, changes.values())])


def send_bulky(connection: Any, change: Change, rows: Sequence[Row]) -> None:
    sql, types = _bulk_sql(change)
    with connection.cursor() as cursor:
        if change.verb != "insert":
            cursor.executemany(sql, rows)
            return
        with cursor.copy(sql) as copy:
            copy.set_types(types)
            for row in rows:
                copy.write_row(row)


def _as_json(rows: Sequence[Row]) -> str:
    objects = [dict(zip(_NAMES, row, strict=False)) for row in rows]
    return orjson.dumps(objects, _as_bytea, orjson.OPT_SERIALIZE_NUMPY).decode()


_NAMES = [f"column{place}" for place in range(1, 65)]


def _as_bytea(value: bytes) -> str:
    return "\\x" + value.hex()


def _columns(change: Change) -> list[ColumnClause[Any]]:
    return [change.table.c[name] for name in (*change.keys, *change.columns)]


def _types(columns: Iterable[ColumnClause[Any]]) -> list[str]:
    return [column.type.compile(_DIALECT).lower().split(" collate")[0] for column in columns]


def _from_json(columns: Iterable[ColumnClause[Any]]) -> str:
    shape = ", ".join(map(" ".join, zip(_NAMES, _types(columns), strict=False)))
    return f"SELECT * FROM json_to_recordset(%s) AS sent ({shape})"


@cache
def _blobs(change: Change) -> list[int]:
    return [k for k, column in enumerate(_columns(change)) if isinstance(column.type, LargeBinary)]


@cache
def _lookup_sql(lookup: Lookup) -> str:
    return lookup.sql(_DIALECT, _from_json(lookup.given.columns))


@cache
def _joined_sql(changes: tuple[Change, ...]) -> str:
    *first, last = (change_sql(change, _from_json(_columns(change))) for change in changes)
    steps = ", ".join(f"step{k} AS ({sql})" for k, sql in enumerate(first))
    return f"WITH {steps} {last}" if first else last


@cache
def _bulk_sql(change: Change) -> tuple[str, list[str]]:
    columns = _columns(change)
    types, names = _types(columns), ", ".join(column.name for column in columns)
    if change.verb == "insert":
        return f"COPY {change.table.name} ({names}) FROM STDIN (FORMAT BINARY)", types
    return change_sql(change, f"VALUES ({', '.join(f'%b::{kind}' for kind in types)})"), types
