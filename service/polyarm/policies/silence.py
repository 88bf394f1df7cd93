"""Notices when successes stop while decisions go on.

It is Page's cumulative sum. Each decision adds the successes that were expected of it, and each
success takes away so many that only a rate under about a tenth of the usual lets the sum grow. A
decision is counted when its reward was due, so delays and batches are allowed for already.

>>> silence = Silence()
>>> for _ in range(100):
...     silence.note(decisions=20, successes=1)
>>> silence.note(decisions=200, successes=0); silence.has_stopped
False
>>> silence.note(decisions=300, successes=0); silence.has_stopped
True
"""

from polyarm.state import Stateful

_WORTH, _ALARM, _CLEAR = 10.0, 18.0, 4.0
"""In expected successes: what one that comes takes away, and where the warning begins and ends."""

_ENOUGH, _MEMORY = 10, 200
"""In successes, for the usual rate."""


class Silence(Stateful):
    """`decisions` and `successes` give the usual rate. The `pending` ones, since the sum was last
    at 0, join them only once it is again."""

    saved = ("decisions", "successes", "pending", "sum", "has_stopped")

    def __init__(self) -> None:
        self.decisions = self.successes = self.sum = 0.0
        self.pending = [0, 0]
        self.has_stopped = False

    @property
    def rate(self) -> float:
        return self.successes / max(self.decisions, self.successes, 1.0)

    def note(self, decisions: int, successes: int) -> None:
        pending = self.pending = [self.pending[0] + decisions, self.pending[1] + successes]
        expected = decisions * self.rate * (self.successes >= _ENOUGH)
        self.sum = min(max(self.sum + expected - _WORTH * successes, 0.0), _ALARM + _WORTH / 2)
        was_stopped = self.has_stopped
        self.has_stopped = self.sum > (_CLEAR if was_stopped else _ALARM)
        if not self.has_stopped and (was_stopped or not self.sum):
            fading = max(1 - pending[1] / _MEMORY, 0.0)
            if not was_stopped:
                self.decisions = fading * self.decisions + pending[0]
                self.successes = fading * self.successes + pending[1]
            self.pending = [0, 0]
