"""When the next review is due: after so many rewards, or sooner if they are surprising."""

from polyarm.state import Stateful

_STRIDES = 4
"""Between reviews. Fewer cost more time."""

_ROUTINE = 0.25
"""What a reward counts for if it was foreseen exactly. The rest goes by its squared error."""

_LEANING = 2.5
"""In standard deviations of the sum of the errors since the last review."""

_MOST_CREDIT, _EARNED = 160.0, 2.0
"""In early reviews, which come further apart as the credit is spent. An interval of foreseen
rewards earns the second. A surprise that lasts earns none, since reviews do not cure it."""


class Pace(Stateful):
    saved = ("progress", "count", "lean", "credit")

    def __init__(self) -> None:
        self.restart()
        self.credit = _MOST_CREDIT

    def restart(self) -> None:
        self.progress, self.count, self.lean = 0.0, 0, 0.0

    def interval(self, learned: float, stride: int) -> float:
        """A young model changes fast, so it is reviewed each time it has grown by a share."""
        return min(_STRIDES * stride, max(learned / 8, stride / 16))

    def is_due(self, error: float, learned: float, stride: int) -> bool:
        """`error` is a new reward's, in standard deviations."""
        self.count += 1
        self.lean += error
        self.progress += _ROUTINE + (1 - _ROUTINE) * error * error
        interval = self.interval(learned, stride)
        self.credit = min(self.credit + _EARNED / interval / max(error * error, 1.0), _MOST_CREDIT)
        if self.count >= interval:
            return True
        leans = abs(self.lean) > _LEANING * (self.count**0.5 + 1)
        soonest = interval * (1 - max(self.credit, 0.0) / _MOST_CREDIT) ** 2
        is_early = (leans or self.progress >= interval) and self.count >= soonest
        self.credit -= is_early
        return is_early
