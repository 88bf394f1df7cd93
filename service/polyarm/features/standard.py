"""Offers to rows with no units, for the policy that is told nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polyarm.features.gaps import Gaps
from polyarm.features.layout import Change, Layout, rows, sources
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

    def row(self, t: int) -> "Rows":
        """Where each arm has its own context."""
        return Rows(self.context[t : t + 1], self.arms[t : t + 1], self.slots[t : t + 1])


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
        return self._rows([self._context.mark(parts.context.tokens)], arms, offer.arms), parts

    def read_alike(self, offers: Sequence[Offer]) -> Rows | None:
        """A context row for each of these offers of the same arms, if the arms' rows are alike."""
        first, parts = self.read(offers[0])
        if parts is None or any(arm.lists for arm in parts.arms) or parts.context.lists:
            return None
        sides = [
            take_apart(Offer([], None, offer.context), self.layout).context for offer in offers
        ]
        if any(side.lists for side in sides):
            return None
        contexts = rows(self.layout.context, [self._context.mark(s.tokens) for s in sides], np.nan)
        self.context_shapes.fill(contexts)
        return first._replace(context=contexts)

    def scaled(self, raw: Rows) -> Rows:
        return Rows(self.context_scaler.apply(raw.context), self.arm_scaler.apply(raw.arms), raw[2])

    def observe(
        self, played: Sequence[Offer]
    ) -> tuple[Rows, Sequence[Parts | None], Reshape | None]:
        """As `read`, with a row for each played arm and, if they changed the columns, how."""
        if self.dimension:
            lists = [offer.vectors for offer in played if offer.vectors is not None]
            arms, slots = _with_constant(lists[0] if len(lists) == 1 else np.concatenate(lists))
            self.arm_scaler.observe(arms)
            return (
                Rows(rows(self.layout.context, [{}] * len(lists)), arms, slots),
                [None] * len(lists),
                None,
            )
        late, ids = self.layout.seen > 0, [offer.arms[0] for offer in played]
        parts = [take_apart(offer, self.layout) for offer in played]
        contexts = [self._context.mark_new(each.context.tokens, late) for each in parts]
        own = [self._arm.mark_new(each.arms[0].tokens, late) for each in parts]
        reshape, raw = self._grow(contexts, own, ids), self._rows(contexts, own, ids)
        self.context_scaler.observe(raw.context)
        self.arm_scaler.observe(raw.arms)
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

    def _grow(self, contexts: list[Tokens], arms: list[Tokens], ids: list[str]) -> Reshape | None:
        if made := self.context_shapes.tokens:
            contexts = [context | made for context in contexts]
        if made := self.arm_shapes.tokens:
            arms = [arm | made for arm in arms]
        change = self.layout.observe_all(contexts, arms)
        if change:
            self._index()
            self.context_scaler.remap(change.context, _numeric(self.layout.context))
            self.arm_scaler.remap(change.arm, _numeric(self.layout.arm))
        before, count = self.ids.tokens, len(self.ids.tokens)
        # Each new slot copies all the others, so ids that never return must not get many.
        floats = (count + len(set(ids)) - 1) * self.context_scaler.gain.size * len(self.pairs)
        moved = self.ids.observe([_ID + arm for arm in ids], at_once=floats < _CHEAP_FLOATS)
        if self.layout.is_reviewed_in(len(ids)) or count > self.ids.capacity:
            moved |= self.ids.review()
        if not (change or moved):
            return None
        if change is None:
            sizes = self.context_scaler.gain.size, self.arm_scaler.gain.size, len(self.pairs)
            change = Change(*map(np.arange, sizes))
        return Reshape(change, sources(before[:count], self.ids.tokens))

    def _rows(self, contexts: list[Tokens], arms: list[Tokens], ids: list[str]) -> Rows:
        """One item in `arms` stands for them all."""
        columns, found = self.ids.columns, rows(self.layout.arm, arms, np.nan)
        raw = Rows(
            rows(self.layout.context, contexts, np.nan),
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
