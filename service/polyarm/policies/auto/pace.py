"""When the next review is due: after so many rewards, or sooner if they are surprising."""

import math

from polyarm.state import Stateful

_STRIDES = 4
"""Between reviews. Fewer cost more time."""

_ROUTINE = 0.25
"""What a reward counts for if it was foreseen exactly. The rest goes by its squared error."""

_LEANING = 2.5
"""In standard deviations of the sum of the errors since the last review."""

_SORTED, _SHORTEST_RUN = 4.0, 3
"""The same for a run of errors with one sign, which is how a sorted batch looks."""

_NEAR_THE_END = 3
"""In buckets of time."""

_SAVINGS, _RESERVE = 96, 48
"""The most early reviews that can come in a row, and those kept for the end of a sorted batch."""

_EARLY = 2
"""The early reviews that each regular one earns."""

_ADVANCE = 32.0
"""By how many intervals in all surprises may bring the regular reviews forward. Only rewards that
were foreseen earn that back, or early reviews: a surprise that lasts is one that they do not cure.
"""


class Pace(Stateful):
    saved = ("progress", "count", "lean", "run", "run_length", "behind", "credit", "advance")
    formerly = (("advance", "haste"),)

    def __init__(self) -> None:
        self.restart()
        self.run, self.run_length = 0.0, 0
        self.behind = 0
        self.credit, self.advance = float(_SAVINGS), _ADVANCE

    def restart(self) -> None:
        self.progress, self.count, self.lean = 0.0, 0, 0.0

    def interval(self, learned: float, stride: int) -> float:
        """A young model changes fast, so it is reviewed each time it has grown by a share."""
        return min(_STRIDES * stride, max(learned / 8, stride / 16))

    def is_due(self, error: float, learned: float, stride: int, behind: int) -> bool:
        """`error` is a new reward's, in standard deviations, and its decision is `behind` buckets.

        Until a sorted batch has caught up, its end looks like a jump, and no more rewards may come
        for a long time to put that right. So it is reviewed more often as it nears the end.
        """
        if error * self.run <= 0:
            self.run, self.run_length = 0.0, 0
        self.run, self.run_length = self.run + error, self.run_length + 1
        is_sorted = behind and self.run_length >= _SHORTEST_RUN
        is_sorted = is_sorted and abs(self.run) > _SORTED * math.sqrt(self.run_length)
        self.progress += 1.0 if is_sorted else _ROUTINE + (1 - _ROUTINE) * error * error
        self.count += 1
        self.lean += error
        interval, foreseen = self.interval(learned, stride), 1 / max(error * error, 1.0)
        self.credit = min(self.credit + foreseen * _EARLY / (_STRIDES * stride), _SAVINGS)
        self.advance = min(self.advance + foreseen / interval, _ADVANCE)
        has_advanced, self.behind = behind < self.behind, behind
        forward = max(1 - self.count / interval, 0.0)
        if self.progress >= interval and forward <= self.advance:
            self.advance -= forward
            return True
        if is_sorted and behind <= _NEAR_THE_END:
            early = self.credit >= 1 and 16 * self.count >= stride
        elif is_sorted:
            early = self.credit > _RESERVE and has_advanced
        else:
            early = self.credit > _RESERVE and abs(self.lean) > _LEANING * (self.count**0.5 + 1)
        self.credit -= early
        return early
