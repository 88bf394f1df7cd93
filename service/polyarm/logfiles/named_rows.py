"""Rows whose columns or fields have names: CSV, and JSON objects."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from polyarm.errors import Invalid
from polyarm.logfiles import columns, documents, naming
from polyarm.logfiles.decoding import Text
from polyarm.logfiles.records import NESTED, Row
from polyarm.logfiles.table import Table
from polyarm.logfiles.writing import unguard
from polyarm.wire.requests import ImportOptions

_NUMERIC = ("reward", "probability", "late_reward", "epsilon", "count", "squares")
_GUARDED = ("arm", "decision_id", "unit", "slot")
_MOST_COLUMNS = 2000


def from_table(
    text: Text, options: ImportOptions, taken_for: dict[str, str], notes: list[str]
) -> Iterator[Row]:
    required = list(dict.fromkeys(["arm", *["reward"] * (not options.metric), *options.columns]))
    table = Table(text, [*(naming.column_for(f, options) for f in required), *options.metric])
    for pattern in [*options.drop, *options.text]:
        if not any(naming.matches(name, [pattern]) for name in table.header):
            raise Invalid(f"No column matches {pattern!r}. Check its spelling.")
    roles = naming.assign(table.header_line, table.header, options)
    if dropped := [field for field in required if field not in roles.known]:
        raise Invalid(f"The column for {dropped[0]} is dropped, or is used for something else.")
    if dropped := [name for name in options.metric if name not in roles.metrics]:
        raise Invalid(f"The column for the metric {dropped[0]} is dropped.")
    if "" in table.header:
        notes.append("A column with no name was left out.")
    if roles.others:
        notes.append(f"Other columns read: {', '.join(roles.others)}.")
    _record(table.header, roles, taken_for, notes)

    wanted = {roles.known[field]: True for field in _NUMERIC if field in roles.known}
    wanted |= dict.fromkeys(roles.metrics.values(), True)
    as_text = {i for i in roles.others.values() if naming.matches(table.header[i], options.text)}
    wanted |= dict.fromkeys(roles.others.values(), False)
    read = columns.readers(table, wanted, as_text, options.decimal, notes, roles.known.get("count"))
    texts = {f: i for f, i in roles.known.items() if i not in read}
    numbers = {f: i for f, i in roles.known.items() if i in read}
    nested = [field for field in (*NESTED, "metrics", "ranking", "slots") if field in texts]
    for line, row in table.rows():
        known: dict[str, Any] = {field: row[index] for field, index in texts.items()}
        others = {name: read[index](row[index]) for name, index in roles.others.items()}
        for field, index in numbers.items():
            known[field] = read[index](row[index])
        for field in nested:
            if known[field][:1] in ("{", "["):
                known[field] = documents.parse(line, known[field])
            elif known[field] and not roles.is_export:
                others[field] = known.pop(field)
        if roles.metrics:
            _add_metrics(known, {name: read[i](row[i]) for name, i in roles.metrics.items()})
        if roles.is_export:
            known |= {f: unguard(known[f]) for f in _GUARDED if f in known}
        if None in others.values():
            others = {name: value for name, value in others.items() if value is not None}
        yield line, known, others


def from_objects(
    objects: documents.Objects, options: ImportOptions, taken_for: dict[str, str], notes: list[str]
) -> Iterator[Row]:
    line = 0

    @lru_cache(maxsize=64)
    def roles_of(keys: tuple[str, ...]) -> naming.Roles:
        names = [key.strip() for key in keys]
        roles = naming.assign(line, names, options)
        if len(taken_for) < _MOST_COLUMNS:
            _record(names, roles, taken_for, notes)
        return roles

    unseen = dict.fromkeys(["reward", *options.columns.keys() & {"squares", "unit", "holdout"}])
    unseen_metrics = list(options.metric)
    for line, row in objects:
        roles, values = roles_of(tuple(row)), list(row.values())
        if unseen:
            unseen = {field: None for field in unseen if field not in roles.known}
        if unseen_metrics:
            unseen_metrics = [name for name in unseen_metrics if name not in roles.metrics]
        known = {field: values[i] for field, i in roles.known.items()}
        others = {name: values[i] for name, i in roles.others.items() if values[i] is not None}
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
    for name in unseen_metrics:
        raise Invalid(f"No line has the field {name!r}, which is named as a metric.")
    for field in unseen:
        name = naming.column_for(field, options)
        raise Invalid(f"No line has the field {name!r}. Use the option {field} to name it.")


def _add_metrics(known: dict[str, Any], named: dict[str, Any]) -> None:
    given = known.get("metrics")
    known["metrics"] = (given if type(given) is dict else {}) | named


def _record(
    names: Sequence[str], roles: naming.Roles, taken_for: dict[str, str], notes: list[str]
) -> None:
    spellings = [(names[i], new) for new, i in roles.others.items() if names[i] not in taken_for]
    if renamed := [f"{old!r} as {new!r}" for old, new in spellings if old != new]:
        notes.append(f"The header looks restyled, so these were read: {', '.join(renamed)}.")
    taken_for |= dict.fromkeys(filter(None, names), "dropped")
    taken_for |= {names[index]: "context" for index in roles.others.values()}
    taken_for |= {names[index]: "metric" for index in roles.metrics.values()}
    taken_for |= {names[index]: field for field, index in roles.known.items()}
