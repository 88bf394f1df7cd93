"""A file of past decisions, as a stream of records."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import IO, Any

from polyarm.errors import Invalid, Refusal
from polyarm.logfiles import cells, columns, naming
from polyarm.logfiles.decoding import Text, bad_line
from polyarm.logfiles.records import NESTED, PLAIN, Record, make_record
from polyarm.logfiles.table import Table
from polyarm.logfiles.writing import unguard
from polyarm.wire.requests import ImportOptions
from polyarm.wire.strict_json import parse_json

_Row = tuple[int, dict[str, Any], dict[str, Any]]
_NUMERIC = ("reward", "probability", "late_reward", "epsilon")


def read_records(
    file: IO[bytes], options: ImportOptions, dimension: int | None, notes: list[str]
) -> Iterator[Record]:
    """The format is told from the content. What had to be assumed is added to `notes`."""
    text = Text(file, options.encoding, notes)
    first, second = [*islice(filter(None, map(str.strip, text.lines())), 2), "", ""][:2]
    if not first:
        notes.append("The file is empty.")
        return
    if first in ("[", "{") or first.startswith("[{"):
        raise Invalid("This is one JSON document. Write JSON Lines: one whole object on each line.")
    is_json = first.startswith("{") or second.startswith('{"')
    rows = (_json_rows if is_json else _csv_rows)(text, options, notes)
    order: list[str] = []
    unrewarded = 0
    for line, known, others in rows:
        if dimension is not None and others:
            if not order:
                order += _feature_order(line, list(others), dimension)
                notes.append(f"The features are the columns {', '.join(order)}, in that order.")
            vector = list(map(others.get, order))
            if len(others) != dimension or None in vector or "features" in known:
                raise bad_line(line, f"the features must be {', '.join(order)}, and no others.")
            known["features"], others = vector, {}
        elif dimension is not None and not (known.get("features") or known.get("arms")):
            raise bad_line(line, f"this model needs {dimension} feature columns, or features.")
        record = make_record(line, known, others, options.date_order)
        unrewarded += record.reward is None
        yield record
    if unrewarded:
        notes.append(f"Rows with no reward, which teach nothing yet: {unrewarded}.")


def _feature_order(line: int, names: list[str], dimension: int) -> list[str]:
    """Columns like x1, x2... go by their numbers, and any others as they come."""
    if len(names) != dimension:
        raise bad_line(
            line,
            f"this model's dimension is {dimension}, but the other columns are "
            f"{', '.join(names[:20])}. Drop those that are not features.",
        )
    numbered = [re.fullmatch(r"(\D*)(\d+)", name) for name in names]
    parts = [(match[1], int(match[2]), match[0]) for match in numbered if match]
    if len(parts) == len(names) and len({stem for stem, _, _ in parts}) == 1:
        return [name for _, _, name in sorted(parts)]
    return names


def _csv_rows(text: Text, options: ImportOptions, notes: list[str]) -> Iterator[_Row]:
    required = [f for f in PLAIN if f in ("arm", "reward") or getattr(options, f)]
    table = Table(text, [naming.column_for(field, options) for field in required])
    for pattern in [*options.drop, *options.text]:
        if not any(naming.matches(name, [pattern]) for name in table.header):
            raise Invalid(f"No column matches {pattern!r}. Check its spelling.")
    roles = naming.assign(table.header_line, table.header, options)
    if dropped := [field for field in required if field not in roles.known]:
        raise Invalid(f"The column for {dropped[0]} is dropped, or is used for something else.")
    if "" in table.header:
        notes.append("A column with no name was left out.")
    if roles.others:
        notes.append(f"Other columns read: {', '.join(roles.others)}.")

    wanted = {roles.known[field]: True for field in _NUMERIC if field in roles.known}
    as_text = {i for i in roles.others.values() if naming.matches(table.header[i], options.text)}
    wanted |= dict.fromkeys(roles.others.values(), False)
    read = columns.readers(table, wanted, as_text, options.decimal)
    texts = {f: i for f, i in roles.known.items() if i not in read}
    numbers = {f: i for f, i in roles.known.items() if i in read}
    nested = [field for field in (*NESTED, "ranking") if field in texts]
    for line, row in table.rows():
        known: dict[str, Any] = {field: row[index] for field, index in texts.items()}
        others = {name: read[index](row[index]) for name, index in roles.others.items()}
        for field, index in numbers.items():
            known[field] = read[index](row[index])
        for field in nested:
            if known[field][:1] in ("{", "["):
                known[field] = _json(line, known[field])
            elif known[field] and not roles.is_export:
                others[field] = known.pop(field)
        if roles.is_export:
            known |= {f: unguard(known[f]) for f in ("arm", "decision_id") if f in known}
        if None in others.values():
            others = {name: value for name, value in others.items() if value is not None}
        yield line, known, others


def _json_rows(text: Text, options: ImportOptions, notes: list[str]) -> Iterator[_Row]:
    line, reward_seen, count = 0, False, 0
    quoted: dict[str, None] = {}

    @lru_cache(maxsize=64)
    def roles_of(keys: tuple[str, ...]) -> naming.Roles:
        return naming.assign(line, [key.strip() for key in keys], options)

    for line, content in enumerate(text.lines(), 1):
        if not content.strip():
            continue
        row = _json(line, content)
        if not isinstance(row, dict):
            raise bad_line(line, "each line must be one JSON object.")
        roles, values = roles_of(tuple(row)), list(row.values())
        reward_seen, count = reward_seen or "reward" in roles.known, count + 1
        others = {
            name: str(values[i])
            if options.text and naming.matches(name, options.text)
            else values[i]
            for name, i in roles.others.items()
            if values[i] is not None
        }
        for name, value in others.items():
            if type(value) is str and len(quoted) < 20 and cells.fits(value, "point"):
                quoted[name] = None
        yield line, {field: values[i] for field, i in roles.known.items()}, others
    if names := [name for name in quoted if not naming.matches(name, options.text)]:
        notes.append(f"Numbers in quotes were read as categories, in: {', '.join(names)}.")
    if count and not reward_seen:
        name = naming.column_for("reward", options)
        raise Invalid(f"No line has the field {name!r}. Use the option reward to name it.")


def _json(line: int, content: str) -> Any:
    try:
        return parse_json(content.encode())
    except Refusal as error:
        raise bad_line(line, error.detail.replace("line 1, ", "")) from None
