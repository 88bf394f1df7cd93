"""The coordinates of a model with named features.

A context is a row c and an arm a row f, each with a constant 1 in column 0. Every coordinate is a
product c[i]·f[j], so one list of pairs covers the bias (0, 0), context effects (i, 0), arm effects
(0, j) and their interactions. The layout changes only when a reward is learned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, repeat

import numpy as np

from polyarm.features.tokens import Tokens, readable
from polyarm.features.vocabulary import ARM_ID, DECAY, Vocabulary
from polyarm.numeric import Floats, Ints, compiled, take
from polyarm.offer import Notice
from polyarm.state import Stateful

_REVIEW_EVERY = 256
_NOWHERE = repeat(-1)


@dataclass(frozen=True, slots=True)
class Change:
    """For each new column or coordinate, the old one that it continues, or -1."""

    context: Ints
    arm: Ints
    pairs: Ints


def sources(before: Sequence[object], after: Sequence[object]) -> Ints:
    position = {key: index for index, key in enumerate(before)}
    return np.array([position.get(key, -1) for key in after], np.int64)


class Layout(Stateful):
    saved = ("context", "arm", "pairs", "together", "held", "seen")

    def __init__(self, max_tokens: int, max_pairs: int, wary: bool = False) -> None:
        self.max_pairs = max_pairs
        self.context = Vocabulary(max_tokens, wary)
        self.arm = Vocabulary(max_tokens, wary)
        self.pairs: Ints = np.zeros((1, 2), np.int64)
        self.together: Floats = np.zeros((1, 1))  # how often, of late, each pair was present
        self.held: Floats = np.ones((1, 1))  # 1 where the pair is a coordinate
        self.seen = 0

    @property
    def full(self) -> bool:
        return len(self.pairs) >= self.max_pairs

    def observe(self, context: Tokens, arm: Tokens) -> Change | None:
        """Make room for one reward's tokens. Return how the layout changed, if it did."""
        return self.observe_all([context], [arm])

    def is_reviewed_in(self, latest: int) -> bool:
        """Whether a review fell due in the latest so many rewards."""
        return self.seen % _REVIEW_EVERY < latest

    def observe_all(self, contexts: Sequence[Tokens], arms: Sequence[Tokens]) -> Change | None:
        """The same for many rewards, with one change for them all."""
        self.seen += len(contexts)
        reviewing = self.is_reviewed_in(len(contexts))
        if not (any(contexts) or any(arms) or reviewing):
            self.together[0, 0] += len(contexts)
            return None
        old_context, old_arm = ["", *self.context.tokens], ["", *self.arm.tokens]
        moved = self.context.observe(chain(*contexts)) | self.arm.observe(chain(*arms))
        if reviewing:
            moved |= self.context.review() | self.arm.review()
        old_pairs = self.pairs
        if moved:
            rows = sources(old_context, ["", *self.context.tokens])
            columns = sources(old_arm, ["", *self.arm.tokens])
            self.together = take(take(self.together, rows, 0), columns, 1)
            self.held = take(take(self.held, rows, 0), columns, 1)
        present = _columns(self.context, contexts), _columns(self.arm, arms)
        all_held = _count_pairs(self.together, self.held, *present)
        regrouped = (reviewing or not (all_held or self.full)) and self._regroup()
        if reviewing:
            self.together *= DECAY
        if not (moved or regrouped):
            return None
        if not moved:
            rows, columns = np.arange(len(old_context)), np.arange(len(old_arm))
        self.pairs = np.ascontiguousarray(np.argwhere(self.held))
        as_before = [(rows[i], columns[j]) for i, j in self.pairs.tolist()]
        return Change(rows, columns, sources(list(map(tuple, old_pairs.tolist())), as_before))

    def names(self) -> list[str]:
        """A readable name for each coordinate."""
        context = ["", *(f"context.{readable(token)}" for token in self.context.tokens)]
        arm = ["", *(_arm_name(token) for token in self.arm.tokens)]
        return [" × ".join(filter(None, (arm[j], context[i]))) or "bias" for i, j in self.pairs]

    def notices(self) -> list[Notice]:
        found = self.context.notices("context") + self.arm.notices("arm")
        if self.full and (self.together > self.held * self.together).any():
            found.append(
                Notice(
                    "too_many_interactions",
                    f"Context and arm features make more than {self.max_pairs} weights, so the "
                    "rarest combinations are not learned. Send fewer features.",
                )
            )
        return found

    def _regroup(self) -> bool:
        """Hold the most frequent pairs, main effects first. Return whether that is news."""
        merit = self.together * (1.0 + self.held) + self.held * 1e-9
        merit[0, :] *= 4
        merit[:, 0] *= 4
        merit[0, 0] = np.inf
        best = np.argsort(-merit, axis=None, kind="stable")[: self.max_pairs]
        held = np.zeros_like(merit)
        held.flat[best] = merit.flat[best] > 0
        changed, self.held = bool((held != self.held).any()), held
        return changed


def _arm_name(token: str) -> str:
    return (
        "arm" + token.removeprefix(ARM_ID)
        if token.startswith(ARM_ID + "=")
        else f"arm.{readable(token)}"
    )


def rows(vocabulary: Vocabulary, objects: Sequence[Tokens], absent: float = 0.0) -> Floats:
    """One row for each object. Tokens with no column are left out."""
    columns = vocabulary.columns
    if not columns:
        return _ones(len(objects))
    places, values = list[int](), list[float]()
    for tokens in objects:
        places += [0, *map(columns.get, tokens, _NOWHERE)]
        values += [1.0, *tokens.values()]
    shape = len(objects), 1 + len(columns)
    return _scattered(np.array(places), np.array(values, np.float64), *shape, absent)


@compiled
def _scattered(places: Ints, values: Floats, count: int, width: int, absent: float) -> Floats:
    """Each row begins with its column 0."""
    matrix, row = np.empty((count, width)), -1
    matrix[:] = absent
    for k in range(places.size):
        row += places[k] == 0
        if places[k] >= 0:
            matrix[row, places[k]] = values[k]
    return matrix


@lru_cache(maxsize=64)
def _ones(count: int) -> Floats:
    """Shared, so never written to."""
    return np.ones((count, 1))


@compiled
def _count_pairs(together: Floats, held: Floats, rows: Ints, columns: Ints) -> bool:
    """Count the pairs of each reward's rows and columns. Return whether all are coordinates."""
    all_held, first, end = True, 0, 0
    for i in rows:
        if i == 0:
            first, end = end, end + 1
            while end < columns.size and columns[end] != 0:
                end += 1
        for j in columns[first:end]:
            if i >= 0 and j >= 0:
                together[i, j] += 1.0
                all_held &= held[i, j] > 0
    return all_held


def _columns(vocabulary: Vocabulary, objects: Sequence[Tokens]) -> Ints:
    """Each object's, beginning with its column 0. A token that has none gives -1."""
    places, find = list[int](), vocabulary.columns.get
    for tokens in objects:
        places += [0, *map(find, tokens, _NOWHERE)]
    return np.array(places)
