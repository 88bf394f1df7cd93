"""Which tokens have a column. Columns are few, and go to the tokens seen most of late."""

from collections import Counter
from collections.abc import Iterable

from polyarm.features.tokens import is_number, name_of, readable
from polyarm.offer import Notice
from polyarm.state import State, Stateful

MAX_VALUES = 64
"""The most values of one feature that have a column at one time."""

ARM_ID = "%id"
"""The feature name that stands for an arm's id. It may have any number of values."""

DECAY = 0.9
_RARE = 2.5
_MAX_WAITING = 2048
_MAX_NAMED = 10
_STRAY = 0.005
_ONE_OFFS = 12
"""A feature whose first so many values all differ may be an id that never returns."""


class Vocabulary(Stateful):
    """A new token gets a column at once while there is room; otherwise it waits for `review`.

    One that is `wary` gives no column to a value that may never come again.
    """

    saved = ("tokens", "counts", "endless", "mixed", "turned_away")

    def __init__(self, capacity: int, wary: bool = False) -> None:
        self.capacity, self._wary = capacity, wary
        self.tokens: list[str] = []
        self.counts: dict[str, float] = {}
        self.endless: list[str] = []
        self.mixed: list[str] = []
        self.turned_away: str | None = None
        self._index()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._index()

    def observe(self, tokens: Iterable[str], at_once: bool = True) -> bool:
        """Count the tokens of one reward. Return whether any got a column.

        Unless `at_once`, a token has to come twice.
        """
        before, counts = len(self.tokens), self.counts
        for token in tokens:
            counts[token] = counts.get(token, 0.0) + 1.0
            if token in self.columns:
                continue
            if counts[token] > 1 or (at_once and not (self._wary and self._is_one_off(token))):
                self._consider(token)
        return len(self.tokens) > before

    def review(self) -> bool:
        """Give the columns to the most frequent tokens. Return whether anything changed.

        A holder counts double, so that tokens of equal frequency do not keep swapping.
        """
        counts, crowded = self.counts, self.turned_away is not None
        ranked = sorted(counts, key=lambda t: (-counts[t] * (1 + (t in self.columns)), t))
        if self._wary:
            waiting_values = Counter(name_of(t) for t in counts if t not in self.columns)
            many = [n for n, size in waiting_values.items() if size > MAX_VALUES]
            self.endless = list(dict.fromkeys([*self.endless, *many]))[-self.capacity :]
        chosen: dict[str, None] = {}
        values: Counter[str] = Counter()
        for token in ranked:
            name = name_of(token)
            if counts[token] < _RARE and (
                token not in self.columns or name in self.endless or crowded
            ):
                continue
            if len(chosen) < self.capacity and (values[name] < MAX_VALUES or name == ARM_ID):
                chosen[token] = None
                values[name] += 1
        waiting = [t for t in ranked if t not in chosen and counts[t] > 0.1][:_MAX_WAITING]
        self.counts = {token: counts[token] * DECAY for token in [*chosen, *waiting]}
        tokens = [t for t in self.tokens if t in chosen]
        tokens += [t for t in chosen if t not in self.columns]
        self.mixed = self._mixed()
        if not waiting:
            self.turned_away = None
        changed, self.tokens = tokens != self.tokens, tokens
        self._index()
        return changed

    def has_room_for(self, token: str) -> bool:
        name = name_of(token)
        return len(self.tokens) < self.capacity and name not in self.endless

    def notices(self, where: str) -> list[Notice]:
        found = [
            Notice(
                "feature_has_many_values",
                f"The {where} feature {readable(name)!r} has more than {MAX_VALUES} values, like "
                "an id. Only its most frequent values are learned. Leave it out, or group them.",
            )
            for name in self.endless[:_MAX_NAMED]
        ]
        found += [
            Notice(
                "feature_changed_type",
                f"The {where} feature {readable(name)!r} has come both as a number and as text. "
                "The two are learned as separate features. Send one type.",
            )
            for name in self.mixed
        ]
        if self.turned_away is not None and name_of(self.turned_away) != ARM_ID:
            found.append(
                Notice(
                    "too_many_features",
                    f"There are more than {self.capacity} {where} features and values, so the "
                    f"rarest are not learned (one is {readable(self.turned_away)!r}). Send fewer.",
                )
            )
        return found

    def _mixed(self) -> list[str]:
        """The features that have lately had both types, each in a share that matters."""
        texts = dict.fromkeys(filter(is_number, self.counts), 0.0)
        for token, count in self.counts.items():
            if not is_number(token) and "=%" not in token and name_of(token) in texts:
                texts[name_of(token)] += count
        shares = {name: count / (count + self.counts[name] + 1e-9) for name, count in texts.items()}
        return [name for name in shares if _STRAY < shares[name] < 1 - _STRAY][:_MAX_NAMED]

    def _is_one_off(self, token: str) -> bool:
        name = name_of(token)
        if is_number(token) or self._values[name] < _ONE_OFFS:
            return False
        return all(self.counts[t] <= 1 for t in self.tokens if t.startswith(name + "="))

    def _consider(self, token: str) -> None:
        name = name_of(token)
        other_type = self._values[name] > 0 if is_number(token) else name in self.columns
        if other_type and "=%" not in token and name not in self.mixed:
            self.mixed = [*self.mixed, name][:_MAX_NAMED]
        if self._values[name] >= MAX_VALUES and name != ARM_ID and name not in self.endless:
            self.endless = [*self.endless, name][-self.capacity :]
        if self.has_room_for(token):
            self.tokens.append(token)
            self._enter(token)
        elif name not in self.endless:
            self.turned_away = token

    def _enter(self, token: str) -> None:
        self.columns[token] = len(self.columns) + 1
        if not is_number(token) and "=%" not in token:
            self._values[name_of(token)] += 1

    def _index(self) -> None:
        self.columns: dict[str, int] = {}  # column 0 is the constant 1
        self._values: Counter[str] = Counter()
        for token in self.tokens:
            self._enter(token)
