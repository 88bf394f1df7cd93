"""Groups of decisions by their context: each value of a category, and each quarter of a number."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from polyarm.numeric import Ints
from polyarm.state import State, Stateful

EVERYONE = 0
JOINT = ""
"""The features with the fewest values, taken together as one."""

_MOST_FEATURES, _LONGEST = 64, 96
_MOST_VALUES, _MOST_JOINT = 40, 48
_FEW_NUMBERS = 8
"""A number with no more values than this is a category."""

_ABSENT = "\1" * (_LONGEST + 1)
_FREQUENT = 0.02
"""Of a feature with too many values, those with this share of the decisions still count."""

Plain = dict[str, str | float]


def plain(context: Mapping[str, Any], only: str | None = None, prefix: str = "") -> Plain:
    """Its single values, by their dotted names. Lists and long texts split nobody into groups."""
    found: Plain = {}
    for key, value in context.items():
        kind = type(value)
        if kind is dict:
            found |= plain(value, only, f"{prefix}{key}.")
        elif only is not None and only != prefix + key:
            continue
        elif kind is str and len(value) <= _LONGEST:
            found[prefix + key] = value
        elif kind is float or kind is int:
            found[prefix + key] = float(value)
        elif kind is bool:
            found[prefix + key] = "true" if value else "false"
        if len(found) >= _MOST_FEATURES:
            break
    found.pop(JOINT, None)
    return found


class Segments(Stateful):
    """`labels` are a feature, a value, and the serial number after which that is counted."""

    saved = ("labels", "cuts", "joined")

    def __init__(self, most_values: int = _MOST_VALUES) -> None:
        self._most_values = most_values
        self.labels: list[list[Any]] = [[JOINT, None, 0]]
        self.cuts: dict[str, list[float]] = {}
        self.joined: list[str] = []
        self._index()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._index()

    def by_feature(self) -> dict[str, list[int]]:
        return {name: list(places.values()) for name, places in self._places.items()}

    def value(self, place: int) -> str:
        return str(self.labels[place][1])

    def within(self, name: str, value: str) -> list[int]:
        """The joint segments that make up this one."""
        part, joint = self.joined.index(name), self._places.get(JOINT, {})
        return [place for values, place in joint.items() if values.split("\0")[part] == value]

    def admit(self, contexts: Sequence[Plain], room: int, now: int) -> None:
        """Begin to count the new values in these contexts. Features with few values go first."""
        names = Counter(chain(*contexts)).most_common(_MOST_FEATURES)
        counts = {name: self._count(name, _column(contexts, name)) for name, _ in names}
        order, is_first = sorted(counts, key=lambda name: len(counts[name])), not self._places
        for name in order:
            self._admit(name, counts[name], room, now)
        if is_first:
            self._join(order)
        if self.joined:
            self._admit(JOINT, Counter(self._texts(contexts, JOINT)), room, now)

    def places(self, contexts: Sequence[Plain], serials: Ints) -> Ints:
        """For each context: everyone, and then its segment of each feature, or -1."""
        names = self._places.keys() & {*chain(*contexts), JOINT}
        found = np.zeros((len(contexts), 1 + len(names)), np.int64)
        for k, name in enumerate(names, 1):
            find = self._places[name].get
            found[:, k] = [find(text, -1) for text in self._texts(contexts, name)]
        counted_from = np.array([label[2] for label in self.labels])
        return np.where(serials[:, None] > counted_from[found], found, -1)

    def _texts(self, contexts: Sequence[Plain], name: str) -> list[str]:
        """What each has for the feature, or else text that no segment has."""
        if name == JOINT:
            parts = [self._texts(contexts, part) for part in self.joined]
            return list(map("\0".join, zip(*parts, strict=True)))
        values = _column(contexts, name)
        texts = {v: _ABSENT if v is None else self._text(name, v) for v in set(values)}
        return list(map(texts.__getitem__, values))

    def _text(self, name: str, value: str | float) -> str:
        if isinstance(value, str):
            return value
        if name in self.cuts:
            return self._ranges[name][bisect_right(self.cuts[name], value)]
        return f"{value:.12g}"

    def _count(self, name: str, values: list[str | float | None]) -> Counter[str]:
        if name not in self._places and name not in self.cuts and len(self.cuts) < _MOST_FEATURES:
            numbers = [value for value in values if isinstance(value, float)]
            if len(set(numbers)) > _FEW_NUMBERS:
                self.cuts[name] = _quartiles(numbers)
                self._index()
        counts = Counter[str]()
        for value, count in Counter(values).items():
            if value is not None:
                counts[self._text(name, value)] += count
        return counts

    def _admit(self, name: str, counts: Counter[str], room: int, now: int) -> None:
        known, most = self._places.get(name, {}), self._most_values if name else _MOST_JOINT
        is_open = (
            len(known.keys() | counts.keys()) <= most and 2 * len(counts) <= counts.total() + 8
        )
        least = 1 if is_open else max(_FREQUENT * counts.total(), 5)
        new = [value for value, n in counts.most_common() if n >= least and value not in known]
        if name in self.cuts:
            new = [value for value in self._ranges[name] if value not in known]
        if new := new[: max(min(most - len(known), room - len(self.labels)), 0)]:
            self.labels += [[name, value, now] for value in new]
            self._index()

    def _join(self, order: list[str]) -> None:
        product, names = 1, list[str]()
        for name in order:
            if (size := len(self._places.get(name, ()))) > 1 and product * size <= _MOST_JOINT:
                product, names = product * size, [*names, name]
        self.joined = names if len(names) > 1 else []

    def _index(self) -> None:
        self._places: dict[str, dict[str, int]] = {}
        for place, (name, value, _) in enumerate(self.labels[1:], 1):
            self._places.setdefault(name, {})[value] = place
        self._ranges = {name: _ranges(cuts) for name, cuts in self.cuts.items()}


def _column(contexts: Sequence[Plain], name: str) -> list[str | float | None]:
    return [context.get(name) for context in contexts]


def _quartiles(numbers: list[float]) -> list[float]:
    """Rounded to what a person would write. A value that most of them have gets its own range."""
    ordered = np.sort(np.array(numbers, np.float64))
    cuts = ordered[[ordered.size * k // 4 for k in (1, 2, 3)]]
    cuts[cuts == ordered[0]] = ordered[ordered > ordered[0]].min(initial=np.inf)
    digits = 1 - int(np.floor(np.log10(np.ptp(cuts) or np.ptp(ordered) or 1.0)))
    rounded = {round(cut, digits) for cut in cuts.tolist() if cut < np.inf}
    return sorted(cut for cut in rounded if cut > ordered[0]) or [float(ordered[-1])]


def _ranges(cuts: list[float]) -> list[str]:
    edges = [f"{cut:.15g}" for cut in cuts]
    edges = edges if len(set(edges)) == len(edges) else list(map(repr, cuts))
    between = (f"{low} to under {high}" for low, high in pairwise(edges))
    return [f"under {edges[0]}", *between, f"{edges[-1]} or more"]
