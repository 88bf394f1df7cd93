"""Sends rows to PostgreSQL in one round trip.

Any number of rows go as one JSON value, so their statement is always the same, and is planned once.
That is JSON and not JSONB, so every float is read from its exact digits. Their bytes go beside it
as one value, and a row says where its own are.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import orjson
from sqlalchemy import ColumnClause
from sqlalchemy.dialects import postgresql

from polyarm.store.session import Change, Lookup, Row, change_sql

_DIALECT = postgresql.dialect()  # type: ignore[no-untyped-call]
_NAMES = [f"column{place}" for place in range(1, 65)]
_LATEST = "((SELECT jsonb_object_agg(model, latest) FROM counted) ->> given.column1::text)::bigint"


def look_up(connection: Any, lookup: Lookup, given: Sequence[Row]) -> list[Row]:
    found: list[Row] = connection.execute(_lookup_sql(lookup), _values([given])).fetchall()
    return found


def send(connection: Any, changes: dict[Change, list[Row]]) -> None:
    """One statement, which is atomic even outside a transaction."""
    connection.execute(_joined_sql(tuple(changes)), _values(changes.values()))


def _values(tables: Iterable[Sequence[Row]]) -> dict[str, str | bytes]:
    blobs, end = list[bytes](), 1

    def place(blob: bytes) -> tuple[int, int]:
        nonlocal end
        blobs.append(blob)
        start, end = end, end + len(blob)
        return start, len(blob)

    values: dict[str, str | bytes] = {}
    for k, rows in enumerate(tables):
        objects = [dict(zip(_NAMES, row, strict=False)) for row in rows]
        values[f"rows{k}"] = orjson.dumps(objects, place, orjson.OPT_SERIALIZE_NUMPY).decode()
    return values | {"blobs": b"".join(blobs)}


def _from_json(columns: Iterable[ColumnClause[Any]], k: int) -> str:
    shape, values = [], []
    for name, column in zip(_NAMES, columns, strict=False):
        kind = column.type.compile(_DIALECT).lower().split(" collate")[0]
        is_blob = kind == "bytea"
        shape.append(f"{name} {'int[]' if is_blob else kind}")
        values.append(f"substr(%(blobs)b, {name}[1], {name}[2]) AS {name}" if is_blob else name)
    sent = f"json_to_recordset(%(rows{k})s) AS sent ({', '.join(shape)})"
    return f"SELECT {', '.join(values)} FROM {sent}"


@cache
def _lookup_sql(lookup: Lookup) -> str:
    return lookup.sql(_DIALECT, _from_json(lookup.given.columns, 0))


@cache
def _joined_sql(changes: tuple[Change, ...]) -> str:
    steps = []
    for k, change in enumerate(changes):
        columns = [change.table.c[name] for name in (*change.keys, *change.columns)]
        sql = change_sql(change, _from_json(columns, k), _LATEST)
        is_count = change.verb == "add"
        steps.append(f"counted AS ({sql} RETURNING *)" if is_count else f"step{k} AS ({sql})")
    return f"WITH {', '.join(steps)} SELECT"
