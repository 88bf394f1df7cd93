"""Which column is which."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.records import EXPORTED, NESTED, PLAIN
from polyarm.logfiles.table import plain
from polyarm.wire.requests import ImportOptions

_CAMEL = re.compile("[a-z][A-Z]")


@dataclass(frozen=True, slots=True)
class Roles:
    """Positions of the fields with a meaning, and of the other columns by their feature names."""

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
    return {n: str(v) if v is not None and matches(n, options.text) else v for n, v in kept}


def assign(line: int, names: Sequence[str], options: ImportOptions) -> Roles:
    """Context keeps the spelling of its columns, as it has to match what /select is sent.

    But where `arm` and `reward` have become `Arm` and `Reward`, the whole header has been restyled,
    and context in that style goes back to lower case with underscores.
    """
    kept = {i: name for i, name in enumerate(names) if name and not matches(name, options.drop)}
    present = {plain(name) for name in kept.values()}
    is_export = {"status", "latereward", "arms"} <= present
    fields = (*PLAIN, *NESTED, "metrics", *(EXPORTED if is_export else ()))
    chosen = {plain(column_for(field, options)): field for field in reversed(fields)}
    chosen |= {plain(column): field for field, column in options.columns.items()}

    known: dict[str, int] = {}
    for index, name in kept.items():
        if (field := chosen.get(plain(name))) and known.setdefault(field, index) != index:
            raise bad_line(line, f"both {names[known[field]]!r} and {name!r} look like {field}.")
    metrics = {m: i for m in options.metric for i, name in kept.items() if plain(name) == plain(m)}
    usual = [f for f in ("arm", "reward") if f in known and not getattr(options, f)]
    restyled = bool(usual) and all(names[known[field]] != field for field in usual)
    others: dict[str, int] = {}
    for index, name in kept.items():
        if index not in known.values() and index not in metrics.values():
            feature = (
                re.sub(r"\s+", "_", name.lower()) if restyled and not _CAMEL.search(name) else name
            )
            if others.setdefault(feature, index) != index:
                raise bad_line(line, f"two columns are named {feature!r}. Rename one.")
    return Roles(known, others, metrics)
