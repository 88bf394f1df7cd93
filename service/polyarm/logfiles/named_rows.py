"""Rows whose columns or fields have names: CSV, workbooks, and JSON objects."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from polyarm.errors import Invalid
from polyarm.logfiles import cells, columns, documents, naming
from polyarm.logfiles.decoding import Text
from polyarm.logfiles.naming import LOG, Layout, matches
from polyarm.logfiles.records import NESTED, Row
from polyarm.logfiles.table import Table, plain
from polyarm.logfiles.writing import unguard
from polyarm.wire.requests import ImportOptions

_NUMERIC = ("reward", "probability", "late_reward", "epsilon", "count", "squares", "top_k")
_IDS = ("arm", "decision_id", "unit", "slot", "event_id")
_JSON = (*NESTED, "metrics", "late_metrics", "ranking", "slots")
_MAY_BE_MISSING = ("created_at", "holdout", *_JSON)
_MOST_COLUMNS = 2000


def from_table(
    text: Text,
    options: ImportOptions,
    taken_for: dict[str, str],
    notes: list[str],
    layout: Layout = LOG,
) -> Iterator[Row]:
    table, roles = _open(text, options, layout, notes)
    _record(table.header, roles, options, taken_for, notes)

    wanted = {roles.known[field]: True for field in _NUMERIC if field in roles.known}
    wanted |= dict.fromkeys(roles.metrics.values(), True)
    wanted |= dict.fromkeys(roles.others.values(), False)
    as_text = {i for i in roles.others.values() if matches(table.header[i], options.text)}
    # An export has each id as it was, whatever it looks like.
    ids = {
        roles.known[field]: columns.IdColumn(
            cells.NULLS - {"null"} if field == "arm" else None,
            is_verbatim=matches(table.header[roles.known[field]], options.text),
        )
        for field in _IDS
        if field in roles.known and not roles.is_export
    }
    counts = roles.known.get("count")
    read = columns.readers(table, wanted, as_text, options.decimal, notes, counts, ids)
    texts = {f: i for f, i in roles.known.items() if i not in read}
    parsed = {f: i for f, i in roles.known.items() if i in read}
    optional = [field for field in _MAY_BE_MISSING if field in texts]
    nested = [field for field in _JSON if field in texts]
    for line, row in table.rows():
        known: dict[str, Any] = {field: row[index] for field, index in texts.items()}
        others = {name: read[index](row[index]) for name, index in roles.others.items()}
        for field, index in parsed.items():
            known[field] = read[index](row[index])
        for field in optional:
            if cells.is_null(known[field]) if field in nested else cells.is_missing(known[field]):
                known[field] = ""
        for field in nested:
            if known[field][:1] in ("{", "["):
                known[field] = documents.parse(line, known[field])
            elif known[field] and not roles.is_export:
                others[field] = str(known.pop(field))
        if roles.metrics:
            _add_metrics(known, {name: read[i](row[i]) for name, i in roles.metrics.items()})
        if roles.is_export:
            known |= {f: unguard(known[f]) for f in _IDS if f in known}
        if None in others.values():
            others = {name: value for name, value in others.items() if value is not None}
        yield line, known, others


def _open(
    text: Text, options: ImportOptions, layout: Layout, notes: list[str]
) -> tuple[Table, naming.Roles]:
    required = layout.required_with(options)
    names = [*(naming.column_for(field, options) for field in required), *options.metric]
    table = Table(text, names, options.sheet)
    for pattern in [*options.drop, *options.text, *options.renamed]:
        if not any(matches(name, [pattern]) for name in table.header):
            raise Invalid(f"No column matches {pattern!r}. Check its spelling.")
    roles = naming.assign(table.header_line, table.header, options, layout)
    if dropped := [field for field in required if field not in roles.known]:
        raise Invalid(f"The column for {dropped[0]} is dropped, or is used for something else.")
    if dropped := [name for name in options.metric if name not in roles.metrics]:
        raise Invalid(f"The column for the metric {dropped[0]} is dropped.")
    if table.sheets:
        notes.append(f"Sheets read: {', '.join(table.sheets)}.")
    if "" in table.header:
        notes.append("A column with no name was left out.")
    if roles.others and "context" in layout.fields:
        notes.append(f"Other columns read: {', '.join(roles.others)}.")
    return table, roles


def from_objects(
    objects: documents.Objects,
    options: ImportOptions,
    taken_for: dict[str, str],
    notes: list[str],
    layout: Layout = LOG,
) -> Iterator[Row]:
    line = 0
    # Any line may leave a field out, but one that no line has was probably misspelled.
    expected = [f for f in layout.required_with(options) if f not in ("arm", "count")]
    unseen = {plain(naming.column_for(field, options)): field for field in expected}
    unseen |= {plain(name): "metric" for name in options.metric}
    unseen |= {plain(name): "rename" for name in options.renamed}

    @lru_cache(maxsize=64)
    def roles_of(keys: tuple[str, ...]) -> naming.Roles:
        names = [key.strip() for key in keys]
        roles = naming.assign(line, names, options, layout)
        for index in (*roles.known.values(), *roles.metrics.values(), *roles.others.values()):
            unseen.pop(plain(names[index]), None)
        if len(taken_for) < _MOST_COLUMNS:
            _record(names, roles, options, taken_for, notes)
        return roles

    for line, row in objects:
        roles, values = roles_of(tuple(row)), list(row.values())
        known = {field: values[i] for field, i in roles.known.items()}
        others = {name: values[i] for name, i in roles.others.items() if values[i] is not None}
        for field in _JSON:
            # Parquet and data frames often hold JSON as text.
            if type(value := known.get(field)) is str and value[:1] in ("{", "["):
                known[field] = documents.parse(line, value)
        if known.get("metrics") is not None and type(known["metrics"]) is not dict:
            others["metrics"] = known.pop("metrics")
        if roles.metrics:
            _add_metrics(known, {name: values[i] for name, i in roles.metrics.items()})
        if known.get("metrics") and not options.reward:
            unseen.pop("reward", None)
        if options.count:
            known.setdefault("count", None)
        if type(known.get("context")) is dict:
            known["context"] = naming.adjusted(known["context"], options)
        yield line, known, naming.adjusted(others, options)
    for key, option in unseen.items() if line else ():
        spelled = [*options.columns.values(), *options.metric, *options.renamed, option]
        name = next(name for name in spelled if plain(name) == key)
        cause = f"No line has the field {name!r}. Use the option {option} to name it."
        if option not in ("decision_id", "probability", "created_at"):
            raise Invalid(cause)
        notes.append(cause)


def _add_metrics(known: dict[str, Any], named: dict[str, Any]) -> None:
    given = known.get("metrics")
    known["metrics"] = (given if type(given) is dict else {}) | named


def _record(
    names: Sequence[str],
    roles: naming.Roles,
    options: ImportOptions,
    taken_for: dict[str, str],
    notes: list[str],
) -> None:
    spellings = [(names[i], new) for new, i in roles.others.items() if names[i] not in taken_for]
    asked = options.renamed.values()
    renamed = [f"{old!r} as {new!r}" for old, new in spellings if new != old and new not in asked]
    if renamed and not options.context_case:
        notes.append(f"The header looks restyled, so these were read: {', '.join(renamed)}.")
    taken_for |= dict.fromkeys(filter(None, names), "dropped")
    taken_for |= {names[index]: "context" for index in roles.others.values()}
    taken_for |= {names[index]: "metric" for index in roles.metrics.values()}
    taken_for |= {names[index]: field for field, index in roles.known.items()}
