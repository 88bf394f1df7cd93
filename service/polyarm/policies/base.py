"""What every policy offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from polyarm.geometry.polytope import Polytope
from polyarm.numeric import Floats
from polyarm.offer import Notice, Offer, Outcome
from polyarm.state import Stateful


class Lesson(NamedTuple):
    cuts: int = 0
    contradiction: bool = False


class Weight(NamedTuple):
    name: str
    estimate: float
    low: float
    high: float
    spread: float = 1.0
    """The standard deviation of the feature that it multiplies, if that is known."""


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """How a policy is choosing, why, and the figures behind that."""

    mode: str
    reason: str
    estimates: dict[str, float] = field(default_factory=dict)


class Shadow(NamedTuple):
    """A membership set aθ ≤ b, |θ| ≤ bound, whose weights are `origin + axes @ θ`."""

    a: Floats
    b: Floats
    bound: float
    origin: Floats
    axes: Floats


class Appraisal(NamedTuple):
    """What a policy makes of an offer."""

    scores: Callable[[int, int], Floats]
    """Each arm's optimistic value in reward units, given `top` and `include`. It is exact for the
    `top` best arms, for those tied with them, and for arm `include`. Any other may be -inf."""

    estimates: Floats
    """Each arm's expected reward, with no optimism."""

    chances: Floats | None = None
    """Each arm's probability. With none, the best score wins."""


class Policy(Stateful, ABC):
    """A deterministic function of the outcomes learned, in order. Scoring changes nothing.

    The store relies on that: a snapshot plus the rewards after it must give the same policy.
    """

    @abstractmethod
    def appraise(self, offer: Offer) -> Appraisal: ...

    def appraise_alike(self, offers: Sequence[Offer]) -> list[Appraisal] | None:
        """For offers that differ only in their context, if it is quicker than one by one."""
        return None

    def scores(self, offer: Offer, top: int = 1, include: int = -1) -> Floats:
        return self.appraise(offer).scores(top, include)

    @abstractmethod
    def learn(self, outcome: Outcome) -> Lesson: ...

    def learn_together(self, outcomes: Sequence[Outcome]) -> list[Lesson]:
        """No choice is made between them, so a policy may put off its own upkeep to the end."""
        return [self.learn(outcome) for outcome in outcomes]

    @abstractmethod
    def names(self) -> list[str]:
        """The name of each weight."""

    @abstractmethod
    def weights(self, start: int, stop: int) -> Iterable[Weight]:
        """The weights as they are now. Slow work may be left until they are iterated over."""

    @abstractmethod
    def uncertainty(self) -> float:
        """The median width of the weights' intervals. Cheap, and it may lag."""

    @abstractmethod
    def diagnosis(self) -> Diagnosis: ...

    @abstractmethod
    def notices(self) -> list[Notice]: ...

    def constraints(self) -> Polytope | None:
        """The set of weights in the caller's units, if the policy is defined by one."""
        return None

    def shadow(self) -> Shadow | None:
        """The membership set now in use, if there is one."""
        return None
