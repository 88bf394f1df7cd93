"""Learns the rewards in the window again, now that their scales and noise are better known."""

import numpy as np

from polyarm.features.standard import Rows, StandardFeatures
from polyarm.numeric import Floats, Ints
from polyarm.policies.auto.belief import Belief
from polyarm.policies.auto.linear.sums import are_rates, many_terms, pooled
from polyarm.policies.auto.tails import Tails
from polyarm.policies.auto.window import SIZE, Window

_YOUNG = 48
"""With fewer rewards, a fit follows an outlier too closely to show it. The median does not."""


def from_window(belief: Belief, tails: Tails, features: StandardFeatures, window: Window) -> None:
    """Rebuild the belief from a window that holds every reward."""
    for scaler in features.scalers:
        scaler.recentre()
    rows, times = features.scaled(window.rows()), window.times
    belief.centre = float(np.sort(window.samples)[window.size // 2])
    belief.lowest, belief.highest = float(window.rewards.min()), float(window.rewards.max())
    if are_rates(window.rewards, window.counts).any():
        belief.widen(0.0, 1.0)
    belief.pinned = False
    if tails.inflated:
        window.excesses[:] = tails.excesses(window.rewards, window.rewards) * window.splittable
    elif window.size < _YOUNG:
        errors = window.rewards - belief.centre
        tails.rescale(errors)
        window.excesses[:] = tails.excesses(window.rewards, errors) * window.splittable
        tails.measure(errors, window.excesses)
    belief.clear()
    belief.timeline.lay_out(times, belief.stride, belief.changes.times)
    belief.add(rows, times, _terms(belief, window, slice(None), window.excesses))
    if window.size < _YOUNG:
        belief.variance = 0.0
    ahead = max(window.size / 8, 1.0)
    belief.review(ahead)
    if features.dimension and window.size < SIZE // 2 and _origin_fits(belief, rows):
        belief.pinned = True
        belief.review(ahead)


def with_new_shapes(belief: Belief, features: StandardFeatures, window: Window) -> None:
    """Give the rewards in the window the columns that `bases` has added. A review must follow."""
    terms, raw = _terms(belief, window, slice(None), window.excesses), window.rows()
    belief.add(features.scaled(window.rows()), window.times, -terms)
    window.rewrite(features.shaped(raw))
    belief.add(features.scaled(raw), window.times, terms)


def measure(belief: Belief, tails: Tails, features: StandardFeatures, window: Window) -> None:
    fitted = belief.fitted_core(features.scaled(window.rows()), window.times)
    tails.measure(window.rewards - belief.centre - fitted, window.excesses)


def resplit(belief: Belief, tails: Tails, features: StandardFeatures, window: Window) -> None:
    """An extreme may have been the first reward at a new level. Judge each by today's fit."""
    which = np.flatnonzero(window.excesses)
    if which.size:
        rows = features.scaled(window.rows(which))
        rewards, fitted = window.rewards[which], belief.fitted_core(rows, window.times[which])
        excesses = tails.excesses(rewards, rewards - belief.centre - fitted)
        _set_excesses(belief, window, which, rows, excesses * window.splittable[which])


def make_whole(belief: Belief, features: StandardFeatures, window: Window, latest: int) -> None:
    """These began a new level. With their cores alone, its jump would be placed after them."""
    which = np.flatnonzero(window.excesses)
    which = which[which >= window.size - latest]
    _set_excesses(belief, window, which, features.scaled(window.rows(which)), np.zeros(which.size))


def _set_excesses(
    belief: Belief, window: Window, which: Ints, rows: Rows, excesses: Floats
) -> None:
    before = _terms(belief, window, which, window.excesses[which])
    belief.add(rows, window.times[which], _terms(belief, window, which, excesses) - before)
    window.excesses[which] = excesses


def _terms(belief: Belief, window: Window, which: Ints | slice, excesses: Floats) -> Floats:
    cores = window.rewards[which] - belief.centre - excesses
    table = many_terms(window.weights[which], cores, excesses)
    return pooled(table, window.rewards[which], window.counts[which])


def _origin_fits(belief: Belief, rows: Rows) -> bool:
    """Whether a list of zeros may pay zero, as it does in most models of that kind."""
    # A constant feature is the caller's own bias. Pinning ours would count it as signal.
    constant = (rows.arms[:, 1:] == rows.arms[0, 1:]).all(axis=0) & (rows.arms[0, 1:] != 0)
    if constant.any() and not constant.all():
        return False
    bias, variance = belief.posterior.mean[0] + belief.centre, belief.posterior.cov[0, 0]
    allowed = 4 * (1 + 8 / belief.sums.count)  # two standard errors, and more while σ is unsure
    return not belief.variance or bool(bias**2 <= allowed * variance * belief.variance)
