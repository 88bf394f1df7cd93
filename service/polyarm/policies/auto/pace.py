"""When the next review is due: after so many rewards, or sooner if they are surprising."""

import math

from polyarm.state import Stateful

_STRIDES = 4
"""Between reviews. Fewer cost more time."""

_ROUTINE = 0.25
"""What a reward counts for if it was foreseen exactly. The rest goes by its squared error."""

_LEANING = 2.5
"""In standard deviations of the sum of the errors since the last review."""

_SORTED = 4.0
"""The same for a run of errors with one sign, which is how a sorted batch looks."""

_SAVINGS, _RESERVE = 96, 48
"""The most early reviews that can come in a row, and those kept for the end of a sorted batch."""

_EARLY = 2
"""The early reviews that each regular one earns."""


class Pace(Stateful):
    saved = ("progress", "count", "lean", "run", "run_length", "credit")

    def __init__(self) -> None:
        self.restart()
        self.run, self.run_length = 0.0, 0
        self.credit = float(_SAVINGS)

    def restart(self) -> None:
        self.progress, self.count, self.lean = 0.0, 0, 0.0

    def interval(self, learned: float, stride: int) -> float:
        """A young model changes fast, so it is reviewed each time it has grown by a share."""
        return min(_STRIDES * stride, max(learned / 8, stride / 16))

    def is_due(self, error: float, learned: float, stride: int, catching_up: bool) -> bool:
        """`error` is a new reward's, in standard deviations.

        A reward is `catching_up` if it is for one of the last decisions, but not the very last.
        Until a sorted batch has caught up, its end looks like a jump, and no more rewards may come
        for a long time to put that right. So its last rewards are reviewed as they come.
        """
        self.progress += _ROUTINE + (1 - _ROUTINE) * error * error
        self.count += 1
        self.lean += error
        if error * self.run <= 0:
            self.run, self.run_length = 0.0, 0
        self.run, self.run_length = self.run + error, self.run_length + 1
        self.credit = min(self.credit + _EARLY / (_STRIDES * stride), _SAVINGS)
        if self.progress >= self.interval(learned, stride):
            return True
        leans = self.credit > _RESERVE and abs(self.lean) > _LEANING * (math.sqrt(self.count) + 1)
        ends = catching_up and self.credit >= 1 and 16 * self.count >= stride
        early = leans or (ends and abs(self.run) > _SORTED * math.sqrt(self.run_length))
        self.credit -= early
        return early
