"""What share of a decision's reward has had the time to come.

Young decisions cannot show long delays yet. So the law of delays is built up step by step, each
step from the decisions that are old enough for it, as insurers do for claims (the chain ladder).
Each arm's law is its own, shrunk towards that.
"""

import numpy as np

from polyarm.delays import BINS, EDGES, own_shares
from polyarm.numeric import Bools, Floats, Ints
from polyarm.results.sums import ratio

_MOST_BURSTS = 64
_MOSTLY = 2 / 3
"""Rewards come in batches if the longest silences are this share of the time."""

_PATIENCE = 1.5
"""In usual silences. After that a batch is overdue, and no reward is news."""

_SHRUNK_BY = 10
"""In rewards."""

_STEPS = np.linspace(1 / 32, 31 / 32, 16)


def bins(delays: Ints) -> Ints:
    return np.asarray(EDGES.searchsorted(delays).clip(max=BINS - 1))


def with_times(bursts: Ints, times: Ints) -> Ints:
    """`bursts` are the (first, last) times of arrival between the longest silences."""
    every = np.vstack([bursts, np.column_stack([times, times])])
    every = every[every[:, 0].argsort()]
    ends = np.maximum.accumulate(every[:, 1])
    gaps = every[1:, 0] - ends[:-1]
    kept = np.sort(gaps.argsort()[::-1][: min(_MOST_BURSTS, np.count_nonzero(gaps > 0))])
    return np.column_stack([every[np.append(0, kept + 1), 0], ends[np.append(kept, -1)]])


class Arrivals:
    """`delays` counts each bucket's rewards by `bins`. `bursts` begin with the first decision.

    `own` counts each column's rewards likewise.
    """

    def __init__(
        self, spans: Ints, delays: Floats, own: Floats, bursts: Ints, now: int, window: int
    ) -> None:
        self._now, self._window, self._horizon, self._head_start = now, window, now, 0.0
        gaps = (bursts[1:, 0] - bursts[:-1, 1]).astype(np.float64)
        if gaps.size and gaps.sum() > _MOSTLY * (bursts[-1, 1] - bursts[0, 0]):
            silence = gaps @ gaps / gaps.sum()
            self._horizon = max(bursts.item(-1, 1), now - round(_PATIENCE * silence))
            self._head_start = silence
        totals = delays.cumsum(axis=1)
        is_old = (self._horizon + self._head_start - spans.mean(axis=1))[:, None] >= EDGES[1:]
        before, after = (is_old * totals[:, :-1]).sum(axis=0), (is_old * totals[:, 1:]).sum(axis=0)
        steps = np.where(after > 0, before / after.clip(1e-300), 1.0)
        law = np.append(steps[::-1].cumprod()[::-1], 1.0)
        self.rewards, self.waited = own.sum(axis=1), own @ EDGES
        unlike = own_shares(own @ np.log(EDGES)[:, None] ** [0, 1, 2])
        self.is_unlike: Bools = unlike > 0.5
        shares = np.maximum(unlike, self.rewards / (self.rewards + _SHRUNK_BY))[:, None]
        self._laws = law + shares * (ratio(own.cumsum(axis=1), self.rewards[:, None]) - law)

    def ages(self, times: Ints | Floats) -> Floats:
        """For how long the rewards of decisions made at these times could have been coming."""
        return np.asarray((self._horizon + self._head_start - times) * (times <= self._horizon))

    def is_closed(self, times: Ints | Floats) -> Bools:
        return np.asarray(self._now - times > self._window)

    def heard(self, times: Ints | Floats) -> Floats:
        """With one more axis, last, for the columns."""
        places = np.interp(np.log(self.ages(times).clip(1)), np.log(EDGES), np.arange(BINS))
        below = places.astype(np.int64).clip(max=BINS - 2)
        laws, part = self._laws.T, (places - below)[..., None]
        shares = (laws[below] * (1 - part) + laws[below + 1] * part) * (times <= self._horizon)[
            ..., None
        ]
        return np.where(self.is_closed(times)[..., None], 1.0, shares)

    def heard_in(self, spans: Ints) -> Floats:
        return np.asarray(self.heard(spans[:, :1] + np.diff(spans) * _STEPS).mean(axis=1))
