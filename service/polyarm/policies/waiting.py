"""When a decision that still waits for its reward starts to count as the default.

Successes are reported and failures are not, so for a while a decision shows only if it succeeded.
To balance that, each is presumed to have earned the default at an age drawn from the delays of the
real rewards. Of the decisions of any one age, the failures that count are then the same share as
the successes that have come (Chapelle 2014; Vernade, Cappé and Perchet 2017). Each decision is
touched once, and nothing is kept for it in memory.

>>> delays = Delays()
>>> for second in range(100):
...     delays.note_reward(decided_at=second * 10**6, delay=60 * 10**6)
>>> 40 < delays.wait("any decision") / 10**6 < 80
True
"""

import math

import numpy as np

from polyarm.numeric import Floats
from polyarm.policies.choice import lot_of
from polyarm.state import Stateful

_SHORTEST = 1000  # microseconds
_BINS_PER_DOUBLING = 3
_BINS = 40 * _BINS_PER_DOUBLING

_MEMORY = 2000
"""In rewards. Fewer follow a change in the delays sooner, and less exactly."""

_SILENCES_REMEMBERED = 4.0
_PATIENCE = 1.5
"""In usual silences. Longer bears with a reporter that is late; shorter sees an outage sooner."""

A_BATCH = 6
"""So many rewards at once were sent together, and did not happen together."""


class Delays(Stateful):
    """Times are in microseconds. `heard_at` is when the latest real reward came."""

    saved = ("counts", "rewarded", "decided", "heard_at", "heard", "gaps", "squared_gaps")

    def __init__(self) -> None:
        self.counts: Floats = np.zeros(0)
        self.rewarded = self.decided = 0.0
        self.heard_at = 0
        self.heard = self.gaps = self.squared_gaps = 0.0

    @property
    def silence(self) -> float:
        """The length of the gap between two rewards that a random moment falls into."""
        return self.squared_gaps / self.gaps if self.gaps else 0.0

    @property
    def patience(self) -> int:
        """Where rewards come in batches, silence is no news until the next batch is overdue."""
        return round(_PATIENCE * self.silence)

    @property
    def quota(self) -> float:
        """The most decisions to count along with one reward.

        The first reward of a batch makes all its failures due. Counted at once, they would look
        like a fall of the arm in use until the other successes had come.
        """
        if not self.gaps or self.silence * self.heard < A_BATCH * self.gaps:
            return math.inf
        return max(round(self.decided / self.rewarded) - 1, 0)

    def horizon(self, now: int) -> int:
        """Decisions whose wait ends by this time are to be counted."""
        return max(self.heard_at, now - self.patience)

    def note_decision(self) -> None:
        self.decided += 1

    def note_reward(self, decided_at: int, delay: int) -> None:
        gap = max(decided_at + delay - (self.heard_at or decided_at), 0)
        if gap:
            fading = 1 / (1 + gap / (_SILENCES_REMEMBERED * max(self.silence, gap)))
            self.heard *= fading
            self.gaps = fading * self.gaps + gap
            self.squared_gaps = fading * self.squared_gaps + float(gap) ** 2
        self.heard += 1
        self.heard_at = max(self.heard_at, decided_at + delay)
        if not self.counts.size:
            self.counts = np.zeros(_BINS)
        doublings = math.log2(max(delay, _SHORTEST) / _SHORTEST)
        self.counts[min(int(_BINS_PER_DOUBLING * doublings), _BINS - 1)] += 1.0
        self.rewarded += 1
        if self.rewarded >= _MEMORY:
            self.counts /= 2
            self.rewarded /= 2
            self.decided /= 2

    def wait(self, decision_id: str) -> int:
        """The age at which this decision is to be counted, if it has no reward by then."""
        if not self.rewarded:
            return 0
        lot = lot_of(decision_id)
        # With a share q rewarded in the end and F of those in by now, one that still waits is a
        # failure to be counted with chance (1 − q)F/(1 − qF). This is that, solved for F.
        share = self.rewarded / (max(self.decided, self.rewarded) + 1)
        rank = self.rewarded * lot / (1 - share + share * lot)
        totals = self.counts.cumsum()
        found = min(int(totals.searchsorted(rank, "right")), _BINS - 1)
        place = found + 1 - (totals.item(found) - rank) / (self.counts.item(found) or 1.0)
        # The time spent waiting for a batch to be sent is covered by `horizon`.
        return max(round(_SHORTEST * 2 ** (place / _BINS_PER_DOUBLING) - self.silence), 0)
