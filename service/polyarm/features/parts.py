"""An offer taken apart: the tokens that may have columns, and what is too large for that."""

from collections.abc import Sequence
from typing import NamedTuple

from polyarm.features.layout import Layout
from polyarm.features.tokens import Aside, Tokens, tokenize
from polyarm.features.vocabulary import Vocabulary
from polyarm.numeric import Floats
from polyarm.offer import Features, Offer

_FITS = 128
"""The longest list that gets a column for each number, unless the other side has its match."""

_MOST_MATCHES = 4
_NO_LISTS, _NO_TEXTS = Aside({}, [])


class Side(NamedTuple):
    """The context, or one arm."""

    tokens: Tokens
    lists: dict[str, Floats]
    texts: list[tuple[str, str]]


class Parts(NamedTuple):
    """If no arm has features, one item in `arms` stands for them all."""

    context: Side
    arms: list[Side]


def take_apart(offer: Offer, layout: Layout) -> Parts:
    """An arm gets one more number for each of its lists that is as long as one of the context's.

    That is their dot product, since two embeddings of one length are mostly of one space.
    """
    (context,) = _sides([offer.context])
    arms = _sides(offer.features) if any(offer.features) else [Side({}, _NO_LISTS, _NO_TEXTS)]
    matched: set[int] = set()
    for arm in arms:
        if arm.lists:
            pairs = matches(context, arm)
            for (ours, theirs), _ in pairs:
                dot = context.lists[ours] @ arm.lists[theirs]
                arm.tokens[f"{theirs} · context.{ours}"] = float(dot)
            _unfold(arm, layout.arm, own := {size for _, size in pairs})
            matched |= own
    if context.lists:
        _unfold(context, layout.context, matched)
    return Parts(context, arms)


def matches(context: Side, arm: Side) -> list[tuple[tuple[str, str], int]]:
    """The names of the context's list and the arm's, and their length."""
    pairs = ((c, a) for c in context.lists for a in arm.lists)
    sizes = [(pair, context.lists[pair[0]].size) for pair in pairs]
    return [(pair, size) for pair, size in sizes if arm.lists[pair[1]].size == size][:_MOST_MATCHES]


def _sides(objects: Sequence[Features]) -> list[Side]:
    found, aside = [], Aside({}, [])
    for features in objects:
        tokens = tokenize(features, aside)
        if aside.lists or aside.texts:
            found.append(Side(tokens, *aside))
            aside = Aside({}, [])
        else:
            found.append(Side(tokens, _NO_LISTS, _NO_TEXTS))
    return found


def _unfold(side: Side, vocabulary: Vocabulary, matched: set[int]) -> None:
    """A list that has columns keeps them."""
    for name, values in list(side.lists.items()):
        fits = values.size <= _FITS and values.size not in matched
        if fits or f"{name}[0]" in vocabulary.columns:
            side.tokens.update({f"{name}[{k}]": x for k, x in enumerate(values.tolist())})
        if fits:
            del side.lists[name]
