"""What travels inward from a validated request: an offer, and later its outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from polyarm.metrics import Standing
from polyarm.numeric import Floats

Features = Mapping[str, Any]

SLOT = "slot"
"""The feature of the context that names the place on a page which a decision fills."""


class Offer(NamedTuple):
    """The arms of one decision.

    A model with a `dimension` has `vectors`, one row an arm. Any other has `context` and
    `features`, one object an arm.
    """

    arms: list[str]
    vectors: Floats | None = None
    context: Features = MappingProxyType({})
    features: Sequence[Features] = ()

    def only(self, index: int) -> "Offer":
        """The same offer with one arm left."""
        part = slice(index, index + 1)
        vectors = None if self.vectors is None else self.vectors[part]
        return Offer(self.arms[part], vectors, self.context, self.features[part])

    def without(self, places: Sequence[int]) -> "Offer":
        """The same offer with the arms at these places left out."""
        if not places:
            return self
        left = sorted(set(range(len(self.arms))).difference(places))
        arms = [self.arms[i] for i in left]
        if self.vectors is not None:
            return Offer(arms, self.vectors[left])
        return Offer(arms, None, self.context, [self.features[i] for i in left])


class Outcome(NamedTuple):
    """An offer cut down to the chosen arm, and what that arm paid.

    `decided_at` (microseconds) is when the choice was made, which is when the reward belongs. A
    `defaulted` reward is the model's default, not a reported one. `weight` corrects a biased log.
    A reward `replaces` the default, if that was learned for the same decision while it waited.
    The reward may be the mean of several `decisions`. `offered` are all the arms, if known.

    With a `standing` the reward is worked out from that, and `earlier` is the one that it revises.
    `whole` is the offer, if that is known.
    """

    played: Offer
    reward: float
    decided_at: int = 0
    defaulted: bool = False
    weight: float = 1.0
    replaces: float | None = None
    decisions: int = 1
    offered: Sequence[str] = ()
    whole: Offer | None = None
    is_imported: bool = False
    standing: Standing | None = None
    earlier: Standing | None = None


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning about a model: what is wrong, and the remedy."""

    code: str
    message: str
