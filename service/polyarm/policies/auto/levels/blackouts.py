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

_CONVINCING = 20.0
"""The odds at which a blackout is filled in. That ends the search for an arm that still pays."""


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
    counts, is_out = timeline.counts, np.zeros(len(timeline.starts))
    if scale is None:
        return counts * 0, is_out
    paid = timeline.paid - scale.floor * counts.sum(axis=0)
    is_silent = paid <= 1e-6 * scale.success
    bounds = np.flatnonzero(np.diff(is_silent, prepend=False, append=False))
    if not bounds.size:
        return counts * 0, is_out
    gains = ((timeline.cells[:, :, :2].sum(axis=2) - scale.floor * counts) * ~is_silent).clip(0)
    starts, ends, successes = bounds[::2], bounds[1::2], gains.sum(axis=1) / scale.success
    before = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
    # An arm that has failed explains the whole of its own silence, which may be longer.
    has_paid, whole = gains > 1e-6 * scale.success, before[:, -1:]
    since = np.maximum.accumulate(before[:, 1:] * has_paid, axis=1)[:, starts]
    until = np.minimum.accumulate(np.where(has_paid, before[:, :-1], whole)[:, ::-1], axis=1)
    shown = np.array([before[:, ends] - before[:, starts], until[:, ::-1][:, starts] - since])
    in_run, own = successes[:, None] * np.log1p(shown / (whole - shown + 1))  # −log P(no success)
    total = in_run.sum(axis=0)
    rivals = np.exp(-total) + _ONE_ARM * np.exp((own.max(axis=0) - total).clip(max=50))
    is_out[is_silent] = (_CONVINCING * rivals < _BLACKOUT).repeat(ends - starts)
    return np.outer(gains.sum(axis=1) / (counts @ (1 - is_out) + 1e-9), is_out), is_out
