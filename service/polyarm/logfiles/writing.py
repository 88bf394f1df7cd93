"""Decisions as CSV, JSON Lines or Parquet, in the form that `reading` reads."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from polyarm.logfiles import parquet
from polyarm.logfiles.records import EXPORTED, NESTED, PLAIN

Pages = Iterable[list[dict[str, Any]]]

_FIRST_RELEASED = EXPORTED.index("count")
"""Later columns go last, so that the earlier ones keep their places."""

_COLUMNS = (*PLAIN, *EXPORTED[:_FIRST_RELEASED], *NESTED, *EXPORTED[_FIRST_RELEASED:], "metrics")
_JSON = "json"
_KINDS = (
    dict.fromkeys(_COLUMNS, _JSON)
    | dict.fromkeys(["arm", "decision_id", "status", "unit", "slot"], "string")
    | dict.fromkeys(
        ["reward", "probability", "late_reward", "epsilon", "score", "squares"], "double"
    )
    | {"created_at": "time", "contradiction": "bool", "holdout": "bool", "count": "int64"}
)
"""In Parquet. A column has one type, and the shape of a context varies, so that is JSON text."""

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would run as a formula, or turn into a number, a date or an error; and what a
# reader would take for a byte-order mark.
_NOT_LEFT_ALONE = re.compile(
    r"[=+\-@'\uff1d\uff0b\uff0d\uff20\ufeff].*"
    r"|(?![1-9]\d{0,10}$|0$)[$(.]?\d[\d.,:/ eE+%)-]*"
    rf"|(?i:true|false|#n/a|#[a-z/0]+[!?]|\d+[ -]{_MONTH}[ -]?\d*|{_MONTH}[ -]?\d+)",
    re.DOTALL,
)


def guard(text: str) -> str:
    """A leading apostrophe keeps text as text in a spreadsheet."""
    return "'" + text if _NOT_LEFT_ALONE.fullmatch(text) else text


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _NOT_LEFT_ALONE.fullmatch(cell[1:]) else cell


def as_json_lines(pages: Pages) -> Iterator[bytes]:
    options = orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z
    for page in pages:
        yield b"".join(orjson.dumps(decision, option=options) for decision in page)


def as_csv(pages: Pages) -> Iterator[bytes]:
    yield _lines([_COLUMNS])
    for page in pages:
        yield _lines([_cell(decision[name]) for name in _COLUMNS] for decision in page)


def as_parquet(pages: Pages) -> Iterator[bytes]:
    parquet.require_library()  # so that its absence is an answer, and not a broken stream
    kinds = {name: "string" if kind == _JSON else kind for name, kind in _KINDS.items()}
    return parquet.written(kinds, map(_by_column, pages))


def _by_column(page: list[dict[str, Any]]) -> dict[str, list[Any]]:
    columns = {name: [decision[name] for decision in page] for name in _COLUMNS}
    for name, values in columns.items():
        if _KINDS[name] == _JSON:
            values[:] = [None if value is None else orjson.dumps(value) for value in values]
    return columns


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return guard(value)
    return "" if value is None else orjson.dumps(value, option=orjson.OPT_UTC_Z).decode().strip('"')


def _lines(rows: Iterable[Iterable[str]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(rows)
    return buffer.getvalue().encode()
