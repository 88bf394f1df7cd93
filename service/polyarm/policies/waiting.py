"""When a decision that still waits for its reward starts to count as the default.

Successes are reported and failures are not, so for a while a decision shows only if it succeeded.
To balance that, each is presumed to have earned the default at an age drawn from the delays of the
real rewards. Of the decisions of any one age, the failures that count are then the same share as
the successes that have come (Chapelle 2014; Vernade, Cappé and Perchet 2017). Each decision is
touched once, and nothing is kept for it in memory. An arm's delays are the model's, until they are
seen to be its own.

>>> delays = Delays()
>>> for second in range(100):
...     delays.note_reward("quick", decided_at=second * 10**6, delay=60 * 10**6)
...     delays.note_reward("slow", decided_at=(second - 540) * 10**6, delay=600 * 10**6)
>>> 40 < delays.wait("any decision", "quick") / 10**6 < 80 < delays.wait("any", "slow") / 10**6
True
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polyarm.delays import EDGES, SHORTEST, own_shares
from polyarm.numeric import Floats
from polyarm.policies.choice import lot_of
from polyarm.state import State, Stateful

_KEPT, _KEPT_BY_ARM = 1024, 64
"""The latest delays, exactly, since a trial may end after just seven days. Fewer follow a change
sooner, and less closely."""

_MEMORY = 2000
"""In rewards, for the share of decisions that get one."""

_MOST_ARMS = 128
"""With delays of their own. The one that has gone longest without a reward makes room."""

_SILENCES_REMEMBERED = 4.0
_PATIENCE = 1.5
"""In usual silences. Longer bears with a reporter that is late; shorter sees an outage sooner."""

_A_BATCH = 6
"""So many rewards at once were sent together, and did not happen together."""

_SCATTER = (5**0.5 - 1) / 2
_QUIET = 10**6
"""After so long with no reward, a batch has ended."""


class Reach(NamedTuple):
    """Which decisions to count: all that are due by one time, and so many of those by another."""

    all_by: int
    some_by: int = 0
    some: float = 0.0

    def takes(self, due: int, taken: int) -> bool:
        """They are asked about in the order of `due`."""
        return due <= self.all_by or (due <= self.some_by and taken + 0.5 < self.some)


class Delays(Stateful):
    """Times are in microseconds. `heard_at` is when the latest real reward came."""

    saved = (
        *("rewarded", "decided", "heard_at", "heard", "gaps", "squared_gaps"),
        *("latest", "arms", "by_arm"),
    )

    def __init__(self) -> None:
        self.latest: Floats = np.zeros(0)
        self.rewarded = self.decided = 0.0
        self.heard_at = 0
        self.heard = self.gaps = self.squared_gaps = 0.0
        self.arms: dict[str, int] = {}  # each one's row, the latest to have had a reward last
        self.by_arm: Floats = np.zeros((0, _KEPT_BY_ARM))  # 0 where there is none yet
        self._shares: list[float] = []
        self._sorted: dict[int, Floats] = {}

    def restore(self, state: State) -> None:
        super().restore(state)
        if len(counts := state.get("counts", ())):  # release 0.2.0 kept them in bins
            size = min(round(self.rewarded), _KEPT)
            ranks = (np.arange(size) * _SCATTER % 1) * counts.sum()
            self.latest = np.interp(ranks, [0, *counts.cumsum()], [SHORTEST, *EDGES])

    @property
    def silence(self) -> float:
        """The length of the gap between two rewards that a random moment falls into."""
        return self.squared_gaps / self.gaps if self.gaps else 0.0

    @property
    def patience(self) -> int:
        """Where rewards come in batches, silence is no news until the next batch is overdue."""
        return round(_PATIENCE * self.silence)

    @property
    def usual_wait(self) -> int:
        """Most rewards have come by this age."""
        return self.patience + round(2 * float(self.latest.sum()) / (self.latest.size or 1))

    @property
    def quota(self) -> float | None:
        """The decisions to count along with one reward, if rewards come in batches.

        The first reward of a batch makes all its failures due. Counted at once, they would look
        like a fall of the arm in use until the other successes had come.
        """
        if not self.gaps or self.silence * self.heard < _A_BATCH * self.gaps:
            return None
        return max(self.decided / self.rewarded - 1, 0)

    def reach(self, now: int, arrivals: Sequence[int] = ()) -> Reach:
        """What to count now, along with the rewards that came at these times."""
        overdue, heard, quota = now - self.patience, max([self.heard_at, *arrivals]), self.quota
        if quota is None or (not arrivals and now - heard > _QUIET):
            return Reach(max(overdue, heard))
        return Reach(overdue, heard, quota * len(arrivals))

    def note_decisions(self, count: int) -> None:
        self.decided += count

    def note_reward(self, arm: str, decided_at: int, delay: int) -> None:
        gap = max(decided_at + delay - (self.heard_at or decided_at), 0)
        if gap:
            fading = 1 / (1 + gap / (_SILENCES_REMEMBERED * max(self.silence, gap)))
            self.heard *= fading
            self.gaps = fading * self.gaps + gap
            self.squared_gaps = fading * self.squared_gaps + float(gap) ** 2
        self.heard += 1
        self.heard_at = max(self.heard_at, decided_at + delay)
        self.latest = np.append(self.latest[1 - _KEPT :], max(delay, 1))
        own = self._row_of(arm)
        own[1:], own[0] = own[:-1], max(delay, 1)
        self.rewarded += 1
        if self.rewarded >= _MEMORY:
            self.rewarded /= 2
            self.decided /= 2
        self._shares, self._sorted = [], {}

    def wait(self, decision_id: str, arm: str) -> int:
        """The age at which this decision is to be counted, if it has no reward by then."""
        if not self.latest.size:
            return 0
        lot, row = lot_of(decision_id), self.arms.get(arm, -1)
        if row >= 0 and lot * 1024 % 1 >= (self._shares or self._weigh())[row]:
            row = -1
        if row not in self._sorted:
            found = self.latest if row < 0 else self.by_arm[row]
            self._sorted[row] = np.sort(found[found > 0])
        # With a share q rewarded in the end and F of those in by now, one that still waits is a
        # failure to be counted with chance (1 − q)F/(1 − qF). This is that, solved for F.
        share, delays = self.rewarded / (max(self.decided, self.rewarded) + 1), self._sorted[row]
        rank = int(delays.size * lot / (1 - share + share * lot))
        # The time spent waiting for a batch to be sent is covered by `reach`. It is no part of the
        # shortest delay.
        return round(max(delays.item(min(rank, delays.size - 1)) - self.silence, delays.item(0)))

    def _weigh(self) -> list[float]:
        known = self.by_arm > 0
        logs = np.log(self.by_arm.clip(SHORTEST)) * known
        moments = np.array([known, logs, logs * logs]).sum(axis=2)
        self._shares = own_shares(moments.T).tolist()
        return list(self._shares)

    def _row_of(self, arm: str) -> Floats:
        row = self.arms.pop(arm, None)
        if row is None and len(self.arms) < _MOST_ARMS:
            row, self.by_arm = len(self.arms), np.pad(self.by_arm, ((0, 1), (0, 0)))
        elif row is None:
            row = self.arms.pop(next(iter(self.arms)))
            self.by_arm[row] = 0.0
        self.arms[arm] = row
        return np.asarray(self.by_arm[row])
