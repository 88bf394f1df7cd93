"""When the next review is due: after so many rewards, or sooner if their errors lean one way."""

from polyarm.state import Stateful

_STRIDES = 4
"""Between reviews. Fewer cost more time."""

_LEANING = 2.5
"""In standard deviations of the sum of the errors since the last review."""

_EARLY, _BURST = 2, 96
"""A token bucket: the early reviews that each regular one earns, and the most in a row. Only
rewards that were foreseen earn them, since a surprise that lasts is one that they do not cure."""


class Pace(Stateful):
    saved = ("count", "lean", "behind", "credit")

    def __init__(self) -> None:
        self.restart()
        self.behind, self.credit = 0, float(_BURST)

    def restart(self) -> None:
        self.count, self.lean = 0, 0.0

    def interval(self, learned: float, stride: int) -> float:
        """A young model changes fast, so it is reviewed each time it has grown by a share."""
        return min(_STRIDES * stride, max(learned / 8, stride / 16))

    def is_due(self, error: float, learned: float, stride: int, behind: int) -> bool:
        """`error` is a new reward's, in standard deviations, and its decision is `behind` buckets.

        Old decisions are reviewed early only as they near the present. So the clicks of a sorted
        batch leave enough credit for its end, which would otherwise look like a jump.
        """
        self.count += 1
        self.lean += error
        earned = _EARLY / (_STRIDES * stride) / max(error * error, 1.0)
        self.credit = min(self.credit + earned, _BURST)
        is_nearer, self.behind = behind <= 1 or behind < self.behind, behind
        if self.count >= self.interval(learned, stride):
            return True
        is_leaning = abs(self.lean) > _LEANING * (self.count**0.5 + 1)
        is_early = is_leaning and is_nearer and self.credit >= 1
        self.credit -= is_early
        return is_early
