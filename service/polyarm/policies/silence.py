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

_WORTH, _ALARM, _CLEAR = 10.0, 17.0, 4.0
"""In expected successes: what one that comes takes away, and where the warning begins and ends."""

_FEWEST = 320
"""Decisions that it takes at any rate, since a high one may fall a long way and be no outage."""

_ENOUGH, _MEMORIES = 10, (200, 16)
"""In successes, for the usual rate. It is the lower of two, so that it follows a falling tide."""


class Silence(Stateful):
    """`usual` has decisions and successes for each memory. The `pending` ones, since the sum was
    last at 0, join them only once it is again."""

    saved = ("usual", "pending", "sum", "has_stopped", "latest")

    def __init__(self) -> None:
        self.usual = [[0.0, 0.0] for _ in _MEMORIES]
        self.pending, self.sum = [0, 0], 0.0
        self.has_stopped, self.latest = False, 0

    @property
    def rate(self) -> float:
        if self.usual[0][1] < _ENOUGH:
            return 0.0
        return min(_ALARM / _FEWEST, *(paid / max(made, paid, 1.0) for made, paid in self.usual))

    def note(self, decided: Sequence[int], succeeded: Sequence[int]) -> None:
        """Both are the times at which decisions were made."""
        successes, latest = len(succeeded), max([self.latest, *succeeded])
        pending = self.pending = [self.pending[0] + len(decided), self.pending[1] + successes]
        self.latest, later = latest, sum(time > latest for time in decided)
        expected = later and later * self.rate
        self.sum = min(max(self.sum + expected - _WORTH * successes, 0.0), _ALARM + _WORTH / 2)
        was_stopped = self.has_stopped
        self.has_stopped = self.sum > (_CLEAR if was_stopped else _ALARM)
        if not self.has_stopped and (was_stopped or not self.sum):
            for usual, memory in zip(self.usual, () if was_stopped else _MEMORIES, strict=False):
                fading = memory / (memory + pending[1])
                usual[:] = fading * (usual[0] + pending[0]), fading * (usual[1] + pending[1])
            self.pending = [0, 0]
