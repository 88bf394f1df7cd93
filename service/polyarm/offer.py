"""What travels inward from a validated request: an offer, and later its outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from polyarm.numeric import Floats

Features = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Offer:
    """The arms of one decision.

    A model with a `dimension` has `vectors`, one row an arm. Any other has `context` and
    `features`, one object an arm.
    """

    arms: list[str]
    vectors: Floats | None = None
    context: Features = field(default_factory=dict)
    features: list[Features] = field(default_factory=list)

    def only(self, index: int) -> "Offer":
        """The same offer with one arm left."""
        part = slice(index, index + 1)
        vectors = None if self.vectors is None else self.vectors[part]
        return Offer(self.arms[part], vectors, self.context, self.features[part])


@dataclass(frozen=True, slots=True)
class Outcome:
    """An offer cut down to the chosen arm, and what that arm paid.

    A `defaulted` reward was learned when its window closed, so later than its neighbours;
    `decided_at` (microseconds) restores the order in which things happened.
    """

    played: Offer
    reward: float
    decided_at: int = 0
    defaulted: bool = False


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning about a model: what is wrong, and the remedy."""

    code: str
    message: str
