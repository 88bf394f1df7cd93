"""A file of past decisions, in any format, as a stream of records."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import IO, Any

from polyarm.logfiles import cells, documents, dsjson, named_rows, naming, vowpal
from polyarm.logfiles.decoding import Text, bad_line
from polyarm.logfiles.moments import Moments
from polyarm.logfiles.records import Record, Row, make_record
from polyarm.logfiles.suspects import Suspects
from polyarm.logfiles.table import plain
from polyarm.wire.requests import ImportOptions


@dataclass(slots=True)
class Findings:
    """What each column was taken for, and what had to be assumed."""

    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_records(
    file: IO[bytes], options: ImportOptions, dimension: int | None, findings: Findings
) -> Iterator[Record]:
    """The format is told from the content."""
    notes, suspects = findings.notes, Suspects(options)
    text = Text(file, options.encoding, notes)
    rows, typed = _rows(text, options, findings)

    def all_times() -> Iterator[tuple[int, object]]:
        for line, known, _ in _rows(text, options, Findings())[0]:
            yield line, known.get("created_at")

    times = Moments(options.date_order, all_times, notes)
    count = rewarded = unrewarded = only_metrics = 0
    fixed, has_rates = options.fixed_probability, False
    for line, known, others in rows if dimension is None else _as_lists(rows, dimension, findings):
        known |= {"probability": fixed} if fixed else {}
        if options.count:
            _percentages_by_header(known, findings.columns)
        record = make_record(line, known, others, times)
        if options.count and not has_rates:
            outcomes = known.get("reward"), *(known.get("metrics") or {}).values()
            has_rates = any(map(cells.is_percentage, outcomes))
        count += 1
        if record.stands_for:
            rewarded += record.reward is not None
            only_metrics += record.reward is None and bool(record.metrics)
            unrewarded += record.reward is None and not record.metrics
            suspects.see(record, typed)
            yield record
    notes += suspects.notes()
    if has_rates:
        notes.append("A percentage was read as a rate, so its row's total is that times its count.")
    elif suspects.totals_look_like_rates:
        notes.append(
            "Each reward was read as its row's total, but all are between 0 and 1. If they are "
            "rates, write them as percentages."
        )
    if unrewarded:
        notes.append(f"Rows with no reward, which stay open: {unrewarded}.")
    if rewarded and only_metrics:
        notes.append(f"Rows with metrics but no reward, unlike the others: {only_metrics}.")
    if not count:
        notes.append("The file is empty of decisions: it has no rows to import.")


def _percentages_by_header(known: dict[str, Any], columns: Mapping[str, str]) -> None:
    """Under a header such as `CTR (%)`, 3.8 is 3.8%."""
    for name, role in columns.items():
        if "%" in name and role in ("reward", "metric"):
            holder = known if role == "reward" else known.get("metrics") or {}
            for key, value in holder.items():
                is_own = key == role if role == "reward" else plain(key) == plain(name)
                if is_own and type(value) in (int, float):
                    holder[key] = f"{value!r}%"


def _rows(text: Text, options: ImportOptions, findings: Findings) -> tuple[Iterator[Row], bool]:
    """The rows, and whether their format tells numbers from text."""
    objects = documents.in_file(text)
    if objects is None and vowpal.recognises(text):
        findings.columns |= vowpal.ROLES
        return _adjusted(vowpal.rows(text, findings.notes), options, findings.notes), False
    if objects is None:
        return named_rows.from_table(text, options, findings.columns, findings.notes), False

    start = next(objects, None)
    if start is None:
        return iter(()), True
    objects = chain([start], objects)
    if dsjson.recognises(start[1]):
        findings.columns |= dsjson.ROLES
        if options.columns:
            findings.notes.append("DSJSON has its own fields, so options that name one are unused.")
        return _adjusted(dsjson.rows(objects, findings.notes), options, findings.notes), True
    return named_rows.from_objects(objects, options, findings.columns, findings.notes), True


def _adjusted(rows: Iterator[Row], options: ImportOptions, notes: list[str]) -> Iterator[Row]:
    """In a format with no columns, `drop` and `text` name features."""
    by_place = 0
    for line, known, others in rows:
        arms = [arm for arm in known.get("arms", ()) if type(arm) is dict]
        for holder, key in [(known, "context"), *((arm, "features") for arm in arms)]:
            holder[key] = naming.adjusted(holder.get(key, {}), options)
        by_place += bool(arms) and all(arm["id"] == str(k) for k, arm in enumerate(arms, 1))
        yield line, known, others
    if by_place:
        notes.append(f"Decisions whose arms are named by their place, from 1: {by_place}.")


def _as_lists(rows: Iterator[Row], dimension: int, findings: Findings) -> Iterator[Row]:
    """For a model with a dimension, the other columns are the arm's features."""
    order: list[str] = []
    for line, known, others in rows:
        if others:
            if not order:
                order = _feature_order(line, list(others), dimension)
                findings.notes.append(
                    f"The features are the columns {', '.join(order)}, in that order."
                )
                findings.columns |= {
                    n: "features" for n, r in findings.columns.items() if r == "context"
                }
            vector = list(map(others.get, order))
            if len(others) != dimension or None in vector or "features" in known:
                raise bad_line(line, f"the features must be {', '.join(order)}, and no others.")
            known["features"] = vector
        elif not (known.get("features") or known.get("arms")):
            raise bad_line(line, f"this model needs {dimension} feature columns, or features.")
        yield line, known, {}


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
