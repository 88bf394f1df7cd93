"""Notices when successes stop while decisions go on.

It is Page's cumulative sum. Each decision adds the successes that were expected of it, and each
success takes away so many that only a rate under about a tenth of the usual lets the sum grow. A
decision is counted when its reward was due, so delays are allowed for already. One that was made
before the latest success adds nothing, since a batch's failures may be counted after its successes.

>>> silence = Silence()
>>> for start in range(0, 2000, 20):
...     silence.note(decided=range(start, start + 20), succeeded=[start])
>>> silence.note(decided=range(2000, 2200), succeeded=[]); silence.has_stopped
False
>>> silence.note(decided=range(2200, 2500), succeeded=[]); silence.has_stopped
True
"""

from collections.abc import Sequence

from polyarm.state import Stateful

_WORTH, _ALARM, _CLEAR = 10.0, 18.0, 4.0
"""In expected successes: what one that comes takes away, and where the warning begins and ends."""

_ENOUGH, _MEMORY = 10, 200
"""In successes, for the usual rate."""


class Silence(Stateful):
    """`decisions` and `successes` give the usual rate. The `pending` ones, since the sum was last
    at 0, join them only once it is again."""

    saved = ("decisions", "successes", "pending", "sum", "has_stopped", "latest")

    def __init__(self) -> None:
        self.decisions = self.successes = self.sum = 0.0
        self.pending = [0, 0]
        self.has_stopped, self.latest = False, 0

    @property
    def rate(self) -> float:
        return self.successes / max(self.decisions, self.successes, 1.0)

    def note(self, decided: Sequence[int], succeeded: Sequence[int]) -> None:
        """Both are the times at which decisions were made."""
        successes, latest = len(succeeded), max([self.latest, *succeeded])
        pending = self.pending = [self.pending[0] + len(decided), self.pending[1] + successes]
        self.latest, later = latest, sum(time > latest for time in decided)
        expected = later * self.rate * (self.successes >= _ENOUGH)
        self.sum = min(max(self.sum + expected - _WORTH * successes, 0.0), _ALARM + _WORTH / 2)
        was_stopped = self.has_stopped
        self.has_stopped = self.sum > (_CLEAR if was_stopped else _ALARM)
        if not self.has_stopped and (was_stopped or not self.sum):
            fading = max(1 - pending[1] / _MEMORY, 0.0)
            if not was_stopped:
                self.decisions = fading * self.decisions + pending[0]
                self.successes = fading * self.successes + pending[1]
            self.pending = [0, 0]
