"""Offers to plain vectors, in the caller's own units, for the policies that are given bounds."""

import numpy as np

from polyarm.features.layout import Layout, rows
from polyarm.features.tokens import Tokens, tokenize
from polyarm.features.vocabulary import ARM_ID, Vocabulary
from polyarm.numeric import Floats, Ints
from polyarm.offer import Notice, Offer
from polyarm.state import Stateful

MAX_WEIGHTS = 128


class LinearFeatures(Stateful):
    """Numeric lists pass through. Named features become every product of context and arm."""

    saved = ("layout",)

    def __init__(self, dimension: int | None) -> None:
        self._dimension = dimension
        self.layout = Layout(MAX_WEIGHTS, MAX_WEIGHTS)

    @property
    def dimension(self) -> int:
        return self._dimension or len(self.layout.pairs)

    def encode(self, offer: Offer, power: int) -> tuple[Floats, Floats | None]:
        """The arms' vectors, and Σ|x|^power over the coordinates that a reward would create.

        Nothing is known about those yet, so they add to an arm's optimism.
        """
        if offer.vectors is not None:
            return offer.vectors, None
        context, arms = tokenize(offer.context), _arm_tokens(offer)
        vectors = self._vectors(context, arms)
        if self.layout.full:
            return vectors, None
        masses = np.array([_mass(self.layout.arm, tokens, power) for tokens in arms])
        whole = _mass(self.layout.context, context, power) * masses
        unseen = whole - (np.abs(vectors) ** power).sum(axis=1)
        return vectors, np.where(unseen > 1e-12 * whole, unseen, 0.0)

    def observe(self, played: Offer) -> tuple[Floats, Ints | None]:
        """The played arm's vector and, if it changed the coordinates, where each came from."""
        if played.vectors is not None:
            return played.vectors[0], None
        context, arms = tokenize(played.context), _arm_tokens(played)
        change = self.layout.observe(context, arms[0])
        return self._vectors(context, arms)[0], change.pairs if change else None

    def names(self) -> list[str]:
        return vector_names(self._dimension) if self._dimension else self.layout.names()

    def notices(self) -> list[Notice]:
        return self.layout.notices()

    def _vectors(self, context: Tokens, arms: list[Tokens]) -> Floats:
        first, second = self.layout.pairs.T
        c, f = rows(self.layout.context, [context]), rows(self.layout.arm, arms)
        return np.ascontiguousarray(c[:, first] * f[:, second])


def vector_names(dimension: int) -> list[str]:
    return [f"x{j}" for j in range(dimension)]


def _arm_tokens(offer: Offer) -> list[Tokens]:
    return [
        {f"{ARM_ID}={arm}": 1.0, **tokenize(features)}
        for arm, features in zip(offer.arms, offer.features, strict=True)
    ]


def _mass(vocabulary: Vocabulary, tokens: Tokens, power: int) -> float:
    return 1.0 + sum(
        abs(value) ** power
        for token, value in tokens.items()
        if token in vocabulary.columns or vocabulary.has_room_for(token)
    )
