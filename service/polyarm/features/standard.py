"""Offers to rows with no units, for the policy that is told nothing."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polyarm.features.gaps import Gaps
from polyarm.features.layout import REVIEW_EVERY, Change, Layout, rows, sources
from polyarm.features.linear import vector_names
from polyarm.features.parts import Parts, take_apart
from polyarm.features.scaler import Scaler
from polyarm.features.shapes import Shapes
from polyarm.features.tokens import Tokens, family_of, is_number, readable
from polyarm.features.vocabulary import ARM_ID, Vocabulary
from polyarm.numeric import Floats, Ints, compiled
from polyarm.offer import Notice, Offer
from polyarm.state import State, Stateful

MAX_TOKENS = 191
MAX_SHARED = 512
MAX_ARMS = 2048
_ARM_FLOATS = 6_000_000
"""The memory for all arms' own weights. The wider the context, the fewer arms can have some."""

_CHEAP_FLOATS = 250_000
_ID = ARM_ID + "="
_HANDLED = "feature_has_many_values", "too_many_features"
"""What finds no column here is not lost."""


class Rows(NamedTuple):
    """One context row, or one for each arm; the arms' rows; and each arm's slot, or -1."""

    context: Floats
    arms: Floats
    slots: Ints


@dataclass(frozen=True, slots=True)
class Reshape:
    columns: Change
    slots: Ints


class StandardFeatures(Stateful):
    """Arm ids are kept apart from arm features: a frequent id gets a slot for its own weights."""

    saved = ("layout", "ids", "context_scaler", "arm_scaler", "context_shapes", "arm_shapes")

    def __init__(self, dimension: int | None) -> None:
        self.dimension = dimension
        self.layout = Layout(MAX_TOKENS, MAX_SHARED, wary=True)
        self.context_shapes, self.arm_shapes = Shapes(), Shapes()
        self.ids = Vocabulary(MAX_ARMS)
        self.context_scaler = Scaler(1)
        self.arm_scaler = Scaler(1 + (dimension or 0), shared_units=dimension is not None)
        self.scalers = [self.arm_scaler] if dimension else [self.context_scaler, self.arm_scaler]
        self._index()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._index()

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of shared weights, of context columns and of slots."""
        return len(self.pairs), 1 + len(self.layout.context.tokens), len(self.ids.tokens)

    def read(self, offer: Offer) -> tuple[Rows, Parts | None]:
        """The raw rows, and all that the offer holds. Numeric lists hold nothing more."""
        if offer.vectors is not None:
            return Rows(_CONSTANT, *_with_constant(offer.vectors)), None
        parts = take_apart(offer, self.layout)
        arms = [self._arm.mark(arm.tokens) for arm in parts.arms]
        return self._rows(self._context.mark(parts.context.tokens), arms, offer.arms), parts

    def scaled(self, raw: Rows) -> Rows:
        return Rows(self.context_scaler.apply(raw.context), self.arm_scaler.apply(raw.arms), raw[2])

    def observe(self, played: Offer) -> tuple[Rows, Parts | None, Reshape | None]:
        """As `read` for the played arm and, if it changed the columns, how."""
        if self.dimension:
            (raw, parts), reshape = self.read(played), None
        else:
            late, parts = self.layout.seen > 0, take_apart(played, self.layout)
            context = self._context.mark_new(parts.context.tokens, late)
            arm = self._arm.mark_new(parts.arms[0].tokens, late)
            with_shapes = context | self.context_shapes.tokens, arm | self.arm_shapes.tokens
            reshape = self._grow(*with_shapes, played.arms[0])
            raw = self._rows(context, [arm], played.arms)
            self.context_scaler.observe(raw.context[0])
        self.arm_scaler.observe(raw.arms[0])
        return raw, parts, reshape

    def shaped(self, raw: Rows) -> Rows:
        """With the curves and products filled in, in place."""
        self.context_shapes.fill(raw.context)
        self.arm_shapes.fill(raw.arms)
        return raw

    def flat(self, rows: Rows, size: int) -> Floats:
        """The rows as plain vectors over the shared weights or, for a larger size, over all."""
        if self.dimension:
            return rows.arms
        first, second = self.pairs.T
        shared = rows.context[:, first] * rows.arms[:, second]
        if size == first.size:
            return shared
        chosen = rows.slots[:, None] == np.arange(len(self.ids.tokens))
        own = chosen[:, :, None] * rows.context[:, None, :]
        return np.hstack([shared, own.reshape(len(shared), -1)])

    def rescale(self) -> tuple[Floats, Floats] | None:
        """Follow numbers that have begun to vary, or have outgrown their scale.

        If any has outgrown it, return the factors by which the context and the pairs changed.
        """
        context, arm = self.context_scaler.follow(), self.arm_scaler.follow()
        if (context == 1).all() and (arm == 1).all():
            return None
        return context, context[self.pairs[:, 0]] * arm[self.pairs[:, 1]]

    def column_names(self) -> tuple[list[str], list[str]]:
        """The feature that each column of the context and of an arm belongs to."""
        if self.dimension:
            return [""], [""] * (1 + self.dimension)
        context, arm = self.layout.context.tokens, self.layout.arm.tokens
        return ["", *map(family_of, context)], ["", *map(family_of, arm)]

    def names(self) -> list[str]:
        """The shared weights, then each arm's own."""
        if self.dimension:
            return ["bias", *vector_names(self.dimension)]
        context = ["", *(f" × context.{readable(token)}" for token in self.layout.context.tokens)]
        arms = [token.replace(ARM_ID, "arm", 1) for token in self.ids.tokens]
        return self.layout.names() + [arm + suffix for arm in arms for suffix in context]

    def gains(self) -> Floats:
        """What turns each weight into one per unit of the caller's features."""
        context, arm = self.context_scaler.gain, self.arm_scaler.gain
        shared = context[self.pairs[:, 0]] * arm[self.pairs[:, 1]]
        return np.concatenate([shared, np.tile(context, len(self.ids.tokens))])

    def notices(self) -> list[Notice]:
        found = [notice for notice in self.layout.notices() if notice.code not in _HANDLED]
        if self.ids.turned_away is not None:
            found.append(
                Notice(
                    "too_many_arms",
                    f"There are more than {self.ids.capacity} arm ids, so the rarest are judged by "
                    "their features alone. Give arms features, or send a smaller context.",
                )
            )
        return found

    def _grow(self, context: Tokens, arm: Tokens, arm_id: str) -> Reshape | None:
        change = self.layout.observe(context, arm)
        if change:
            self._index()
            self.context_scaler.remap(change.context, _numeric(self.layout.context))
            self.arm_scaler.remap(change.arm, _numeric(self.layout.arm))
        before, count = self.ids.tokens, len(self.ids.tokens)
        # Each new slot copies all the others, so ids that never return must not get many.
        cheap = count * self.context_scaler.gain.size * len(self.pairs) < _CHEAP_FLOATS
        moved = self.ids.observe([_ID + arm_id], at_once=cheap)
        if self.layout.seen % REVIEW_EVERY == 0 or count > self.ids.capacity:
            moved |= self.ids.review()
        if not (change or moved):
            return None
        if change is None:
            sizes = self.context_scaler.gain.size, self.arm_scaler.gain.size, len(self.pairs)
            change = Change(*map(np.arange, sizes))
        return Reshape(change, sources(before[:count], self.ids.tokens))

    def _rows(self, context: Tokens, arms: list[Tokens], ids: list[str]) -> Rows:
        """One item in `arms` stands for them all."""
        columns, found = self.ids.columns, rows(self.layout.arm, arms, np.nan)
        raw = Rows(
            rows(self.layout.context, [context], np.nan),
            found if len(arms) == len(ids) else found.repeat(len(ids), axis=0),
            np.array([columns.get(_ID + arm, 0) - 1 for arm in ids]),
        )
        return self.shaped(raw)

    def _index(self) -> None:
        self.pairs: Ints = self.layout.pairs
        if self.dimension:
            self.pairs = np.array([(0, j) for j in range(1 + self.dimension)])
        width = 1 + len(self.layout.context.tokens)
        self.ids.capacity = min(MAX_ARMS, _ARM_FLOATS // (width * (width + len(self.pairs))))
        self._context, self._arm = Gaps(self.layout.context), Gaps(self.layout.arm)
        self.context_shapes.index(self.layout.context)
        self.arm_shapes.index(self.layout.arm)
        sizes = width, 1 + (self.dimension or len(self.layout.arm.tokens))
        made = self.context_shapes.columns, self.arm_shapes.columns
        context, arm = (np.delete(np.arange(n), [0, *m]) for n, m in zip(sizes, made, strict=True))
        self.plain_columns = context, arm  # neither the constant nor a shape


def _numeric(vocabulary: Vocabulary) -> Floats:
    return np.array([0.0, *map(is_number, vocabulary.tokens)])


@compiled
def _with_constant(vectors: Floats) -> tuple[Floats, Ints]:
    n, d = vectors.shape
    arms = np.ones((n, d + 1))
    for i in range(n):
        for j in range(d):
            arms[i, j + 1] = vectors[i, j]
    return arms, np.full(n, -1)


_CONSTANT = np.ones((1, 1))
