"""Stretches in which no arm paid at all, as when clicks go unreported. They say nothing.

A run of buckets with no success may be luck, a failure of its main arm, or a blackout. Each is
weighed by the successes that it leaves unexplained. So the other arms are tried, and if they are
silent too, the stretch is filled in with each arm's usual reward.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from polyarm.numeric import Floats, Ints
from polyarm.policies.auto.levels.timeline import Timeline
from polyarm.policies.auto.linear.sums import FREEDOM, Sums

_BLACKOUT, _ONE_ARM = 0.001, 0.002
"""Their prior odds against luck."""

_WORTH_FILLING = 0.1


class Scale(NamedTuple):
    """What a failure pays, less the centre, and how much more a typical success does."""

    floor: float
    success: float


def filled(sums: Sums, timeline: Timeline, scale: Scale | None) -> tuple[Sums, Timeline, Floats]:
    """As they would be with no blackouts, and what that adds by group and bucket."""
    lost, chances = _lost(timeline, scale)
    if chances.any():
        sums, timeline = copy(sums), copy(timeline)
        sums.shared_moments, sums.own_moments = sums.shared_moments.copy(), sums.own_moments.copy()
        sums.totals, timeline.cells = sums.totals.copy(), timeline.cells.copy()
        timeline.lift(sums, lost)
        left = sums.totals[FREEDOM] - chances @ timeline.counts.sum(axis=0)
        sums.totals[FREEDOM] = max(left, 1.0)
    return sums, timeline, lost


def edges(timeline: Timeline, scale: Scale | None) -> Ints:
    """The last bucket before each one begins or ends."""
    return np.flatnonzero(np.diff(_lost(timeline, scale)[1] > 0))


def _lost(timeline: Timeline, scale: Scale | None) -> tuple[Floats, Floats]:
    """The expected loss of a decision by group and bucket, and each bucket's chance of any."""
    counts, chances = timeline.counts, np.zeros(len(timeline.starts))
    if scale is None:
        return counts * 0, chances
    paid = timeline.paid - scale.floor * counts.sum(axis=0)
    is_silent = paid <= 1e-6 * scale.success
    gains = ((timeline.cells[:, :, :2].sum(axis=2) - scale.floor * counts) @ ~is_silent).clip(0)
    bounds = np.flatnonzero(np.diff(is_silent, prepend=False, append=False))
    if not bounds.size:
        return counts * 0, chances
    before = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
    inside = before[:, bounds[1::2]] - before[:, bounds[::2]]
    missing = inside * gains[:, None] / (before[:, -1:] - inside + 1) / scale.success
    total = missing.sum(axis=0)
    rivals = np.exp(-total) + _ONE_ARM * np.exp(missing.max(axis=0) - total)
    by_run = _BLACKOUT / (_BLACKOUT + rivals)
    chances[is_silent] = (by_run * (by_run > _WORTH_FILLING)).repeat(np.diff(bounds)[::2])
    return np.outer(gains / (counts @ (1 - chances) + 1e-9), chances), chances
