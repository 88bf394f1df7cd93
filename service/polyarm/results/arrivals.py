"""What share of a decision's reward has had the time to come.

Young decisions cannot show long delays yet. So the law of delays is built up step by step, each
step from the decisions that are old enough for it, as insurers do for claims (the chain ladder).
"""

import numpy as np

from polyarm.numeric import Floats, Ints

_SHORTEST, _PER_DOUBLING = 1000, 3  # microseconds
BINS = 40 * _PER_DOUBLING
_EDGES = _SHORTEST * 2 ** (np.arange(1, BINS + 1) / _PER_DOUBLING)

_MOST_BURSTS = 64
_MOSTLY = 2 / 3
"""Rewards come in batches if the longest silences are this share of the time."""

_PATIENCE = 1.5
"""In usual silences. After that a batch is overdue, and no reward is news."""

_STEPS = np.linspace(1 / 32, 31 / 32, 16)


def bins(delays: Ints) -> Ints:
    return np.asarray(_EDGES.searchsorted(delays).clip(max=BINS - 1))


def with_times(bursts: Ints, times: Ints) -> Ints:
    """`bursts` are the (first, last) times of arrival between the longest silences."""
    every = np.vstack([bursts, np.column_stack([times, times])])
    every = every[every[:, 0].argsort()]
    ends = np.maximum.accumulate(every[:, 1])
    gaps = every[1:, 0] - ends[:-1]
    kept = np.sort(gaps.argsort()[::-1][: min(_MOST_BURSTS, np.count_nonzero(gaps > 0))])
    return np.column_stack([every[np.append(0, kept + 1), 0], ends[np.append(kept, -1)]])


class Arrivals:
    """`delays` counts each bucket's rewards by `bins`. `bursts` begin with the first decision."""

    def __init__(self, spans: Ints, delays: Floats, bursts: Ints, now: int, window: int) -> None:
        self._now, self._window, self._horizon, self._head_start = now, window, now, 0.0
        gaps = (bursts[1:, 0] - bursts[:-1, 1]).astype(np.float64)
        if gaps.size and gaps.sum() > _MOSTLY * (bursts[-1, 1] - bursts[0, 0]):
            silence = gaps @ gaps / gaps.sum()
            self._horizon = max(bursts.item(-1, 1), now - round(_PATIENCE * silence))
            self._head_start = silence
        totals = delays.cumsum(axis=1)
        is_old = (self._horizon + self._head_start - spans.mean(axis=1))[:, None] >= _EDGES[1:]
        before, after = (is_old * totals[:, :-1]).sum(axis=0), (is_old * totals[:, 1:]).sum(axis=0)
        steps = np.where(after > 0, before / after.clip(1e-300), 1.0)
        self._law = np.append(steps[::-1].cumprod()[::-1], 1.0)

    def heard(self, times: Ints | Floats) -> Floats:
        ages = self._horizon + self._head_start - times
        shares = np.interp(np.log(ages.clip(1)), np.log(_EDGES), self._law)
        return np.where(self._now - times > self._window, 1.0, shares * (times <= self._horizon))

    def heard_in(self, spans: Ints) -> Floats:
        times = spans[:, :1] + np.diff(spans) * _STEPS
        return np.asarray(self.heard(times).mean(axis=1))
