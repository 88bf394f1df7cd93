"""Which column is which."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from polyarm.logfiles import cells
from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.records import EXPORTED, NESTED, PLAIN
from polyarm.logfiles.table import plain
from polyarm.wire.requests import ImportOptions

_CAMEL = re.compile("[a-z][A-Z]")
_MOST_NAMED = 20


class Layout(NamedTuple):
    """The fields that have a meaning in one kind of file, and those that it must have."""

    fields: tuple[str, ...]
    required: tuple[str, ...]

    def required_with(self, options: ImportOptions) -> list[str]:
        """Metrics can take the reward's place."""
        own = [field for field in self.required if field != "reward" or not options.metric]
        return list(dict.fromkeys([*own, *options.columns]))


LOG = Layout((*PLAIN, *NESTED, "metrics"), ("arm", "reward"))


@dataclass(frozen=True, slots=True)
class Roles:
    """Positions of the fields with a meaning, of the other columns by feature, and of metrics."""

    known: dict[str, int]
    others: dict[str, int]
    metrics: dict[str, int]

    @property
    def is_export(self) -> bool:
        return "status" in self.known


def column_for(field: str, options: ImportOptions) -> str:
    return options.columns.get(field, field)


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(
        plain(name) == plain(pattern) or fnmatchcase(name.casefold(), pattern.casefold())
        for pattern in patterns
    )


def adjusted(features: dict[str, Any], options: ImportOptions) -> dict[str, Any]:
    """Without those to `drop`, and with those for `text` as text."""
    if not (options.drop or options.text):
        return features
    kept = ((name, value) for name, value in features.items() if not matches(name, options.drop))
    return {
        name: str(cells.whole(value))
        if value is not None and matches(name, options.text)
        else value
        for name, value in kept
    }


def assign(line: int, names: Sequence[str], options: ImportOptions, layout: Layout) -> Roles:
    kept = {i: name for i, name in enumerate(names) if name and not matches(name, options.drop)}
    present = {plain(name) for name in kept.values()}
    is_export = layout is LOG and {"status", "latereward", "arms"} <= present
    fields = (*layout.fields, *(EXPORTED if is_export else ()))
    chosen = {plain(column_for(field, options)): field for field in reversed(fields)}
    chosen |= {plain(column): field for field, column in options.columns.items()}

    known: dict[str, int] = {}
    for index, name in kept.items():
        if (field := chosen.get(plain(name))) and known.setdefault(field, index) != index:
            raise bad_line(line, f"both {names[known[field]]!r} and {name!r} look like {field}.")
    metrics = {m: i for m in options.metric for i, name in kept.items() if plain(name) == plain(m)}
    lowers = _lowers({field: names[index] for field, index in known.items()}, options)
    others: dict[str, int] = {}
    for index, name in kept.items():
        if index not in known.values() and index not in metrics.values():
            feature = _feature(name, lowers, options)
            if others.setdefault(feature, index) != index:
                raise bad_line(line, f"two columns are named {feature!r}. Rename one.")
    return Roles(known, others, metrics)


def spelling_notes(
    columns: Mapping[str, str], options: ImportOptions, sent: Collection[str]
) -> Iterator[str]:
    """Where the context of a file would not match /select's.

    `columns` says what each was taken for, and `sent` has the names in the model's recent contexts.
    """
    lowers = _lowers({role: name for name, role in columns.items()}, options)
    read = {n: _feature(n, lowers, options) for n, role in columns.items() if role == "context"}
    spellings: dict[str, set[str]] = {}
    for name in sent:
        spellings.setdefault(plain(name), set()).add(name)
    missed = {
        column: min(others)
        for column, feature in read.items()
        if (others := spellings.get(plain(feature), set()) - set(read.values()))
    }
    if missed:
        shown = list(missed.items())[:_MOST_NAMED]
        remedy = " and ".join(f"rename={column}={name}" for column, name in shown)
        if all(name == column for column, name in missed.items()):
            remedy = "context_case=keep"
        elif all(name == _lowered(column) for column, name in missed.items()):
            remedy = "context_case=lower"
        pairs = ", ".join(f"{read[column]!r} against {name!r}" for column, name in shown)
        yield (
            f"The file's context is spelled otherwise than what the model is sent: {pairs}. Each "
            f"is learned as a feature of its own. To match them, set {remedy}."
        )
    elif options.context_case is None and (
        capitals := [c for c, name in read.items() if c == name and c.isupper() and c not in sent]
    ):
        yield (
            f"Context keeps its capitals: {', '.join(capitals[:_MOST_NAMED])}. If /select is sent "
            "these names in lower case, set context_case=lower."
        )


def _lowers(columns: Mapping[str, str], options: ImportOptions) -> bool:
    """Context keeps the spelling of its columns, as it has to match what /select is sent.

    But where `arm` and `reward` have become `Arm` and `Reward`, the whole header has been restyled,
    and context in that style goes back to lower case with underscores.
    """
    if options.context_case:
        return options.context_case == "lower"
    usual = [f for f in ("arm", "reward") if f in columns and not getattr(options, f)]
    return bool(usual) and all(columns[field] != field for field in usual)


def _feature(column: str, lowers: bool, options: ImportOptions) -> str:
    for old, new in options.renamed.items():
        if plain(old) == plain(column):
            return new
    return (
        _lowered(column)
        if lowers and (options.context_case or not _CAMEL.search(column))
        else column
    )


def _lowered(column: str) -> str:
    return re.sub(r"\s+", "_", column.lower())
