"""Stretches in which no arm paid at all, as when clicks go unreported. They say nothing.

A run of buckets with no success may be luck, a failure of its main arm, or a blackout. Each is
weighed by the successes that it leaves unexplained. So the other arms are tried, and if they are
silent too, the stretch is filled in with each arm's usual reward.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from polyarm.geometry.simplex import dot
from polyarm.numeric import Floats, Ints, compiled
from polyarm.policies.auto.levels.timeline import Timeline
from polyarm.policies.auto.linear.sums import FREEDOM, Sums

_BLACKOUT, _ONE_ARM = 0.001, 0.002
"""Their prior odds against luck."""

_CONVINCING = 20.0
"""The odds at which a blackout is filled in. That ends the search for an arm that still pays."""

_NONE = 1e-6  # of a success: less is rounding


class Scale(NamedTuple):
    """What a failure pays, less the centre, and how much more a typical success does."""

    floor: float
    success: float


def filled(sums: Sums, timeline: Timeline, scale: Scale | None) -> tuple[Sums, Timeline, Floats]:
    """As they would be with no blackouts, and what that adds by group and bucket."""
    lost, is_out = _lost(timeline, scale)
    if is_out.any():
        sums, timeline = copy(sums), copy(timeline)
        sums.shared_moments, sums.own_moments = sums.shared_moments.copy(), sums.own_moments.copy()
        sums.totals, timeline.cells = sums.totals.copy(), timeline.cells.copy()
        timeline.lift(sums, lost)
        left = sums.totals[FREEDOM] - is_out @ timeline.counts.sum(axis=0)
        sums.totals[FREEDOM] = max(left, 1.0)
    return sums, timeline, lost


def edges(timeline: Timeline, scale: Scale | None) -> Ints:
    """The last bucket before each one begins or ends."""
    return np.flatnonzero(np.diff(_lost(timeline, scale)[1] > 0))


def _lost(timeline: Timeline, scale: Scale | None) -> tuple[Floats, Floats]:
    """The expected loss of a decision by group and bucket, and 1 for each bucket in a blackout."""
    if scale is None:
        return timeline.counts * 0, timeline.paid * 0
    return _search(timeline.cells, timeline.counts.copy(), timeline.paid, *scale)


@compiled
def _search(
    cells: Floats, counts: Floats, paid: Floats, floor: float, success: float
) -> tuple[Floats, Floats]:
    groups, buckets = counts.shape
    wins, is_out = np.zeros((groups, buckets)), np.zeros(buckets)
    start, is_silent = 0, np.zeros(buckets + 1, np.bool_)
    for k in range(buckets):
        is_silent[k] = paid[k] - floor * counts[:, k].sum() <= _NONE * success
        for g in range(0 if is_silent[k] else groups):
            wins[g, k] = max(cells[g, k, 0] + cells[g, k, 1] - floor * counts[g, k], 0.0) / success
    for end in range(buckets + 1):
        if not is_silent[end]:
            is_out[start:end] = start < end and _is_blackout(counts, wins, start, end)
            start = end + 1
    lost = np.empty((groups, buckets))
    for g in range(groups):
        usual = success * wins[g].sum() / (counts[g].sum() - dot(counts[g], is_out) + 1e-9)
        for k in range(buckets):
            lost[g, k] = usual * is_out[k]
    return lost, is_out


@compiled
def _is_blackout(counts: Floats, wins: Floats, start: int, end: int) -> bool:
    by_luck = by_failure = 0.0  # −log P(no success): of all arms, and the most of any one
    for g in range(len(counts)):
        # An arm that has failed explains the whole of its own silence, which may be longer.
        since, until, whole = start, end, counts[g].sum()
        while since and wins[g, since - 1] <= _NONE:
            since -= 1
        while until < wins.shape[1] and wins[g, until] <= _NONE:
            until += 1
        inside, own, won = counts[g, start:end].sum(), counts[g, since:until].sum(), wins[g].sum()
        by_luck += won * np.log1p(inside / (whole - inside + 1))
        by_failure = max(by_failure, won * np.log1p(own / (whole - own + 1)))
    rivals = np.exp(-by_luck) + _ONE_ARM * np.exp(min(by_failure - by_luck, 50.0))
    return bool(_CONVINCING * rivals < _BLACKOUT)
