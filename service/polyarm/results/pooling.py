"""Two ways in which groups of decisions lend each other strength."""

from typing import NamedTuple

import numpy as np

from polyarm.numeric import Floats
from polyarm.results.sums import ratio

_SPREADS = np.append(0.0, np.geomspace(1e-4, 30, 24))
"""The variances of the groups' means that are weighed, over that of one reward."""

_NO_SPREAD = 0.5
"""The prior chance that groups do not differ at all."""

_ODD_ONE = 0.1
"""The prior chance that a column's groups differ otherwise than the other columns' do."""

_PRIOR = np.append(_NO_SPREAD, np.full(_SPREADS.size - 1, (1 - _NO_SPREAD) / (_SPREADS.size - 1)))

_WARY, _WARY_OF = 3, 0.03
"""Steps along those variances, which about double the standard deviation; and the least of them."""

_LASTING = 4.0
"""A season lasts for several buckets, so their levels are shrunk less than one alone would be."""


class Levels(NamedTuple):
    """How much more every arm paid in each bucket than on average, and the doubt about that."""

    values: Floats
    covariance: Floats


def levels(counts: Floats, totals: Floats, noises: Floats, loads: Floats) -> Levels:
    """Fit mean[bucket, column] = θ[column] + loads[column] × level[bucket], with random levels."""
    weights, size = ratio(counts, noises), len(counts)
    errors = ratio(totals - counts * ratio(totals.sum(axis=0), counts.sum(axis=0)), noises) @ loads
    loaded = weights * loads
    matrix = np.diag(loaded @ loads) - ratio(loaded, weights.sum(axis=0)) @ loaded.T
    strengths, axes = np.linalg.eigh(matrix)
    strengths, scores = strengths.clip(0), errors @ axes
    spreads = _SPREADS[:, None] ** 1.5 * ratio(counts.sum(), np.sum(loaded @ loads)) * 30
    fits = scores**2 * spreads / (1 + strengths * spreads) - np.log1p(strengths * spreads)
    best = int((fits.sum(axis=1) / 2 + np.log(_PRIOR)).argmax())
    if best == 0:
        return Levels(np.zeros(size), np.zeros((size, size)))
    doubts = 1 / (strengths + 1 / (_LASTING * spreads.item(best)))
    return Levels(axes @ (doubts * scores), axes * doubts @ axes.T)


class Pooled(NamedTuple):
    """For each column, its mean over all groups and that mean's variance.

    `support` is the log Bayes factor for groups that differ, and `spread` the sd of their means.
    """

    means: Floats
    variances: Floats
    support: float
    spread: float


def pooled(
    means: Floats, precisions: Floats, shares: Floats, noise: float, wary: bool = False
) -> Pooled:
    """Average each column over the groups, by their `shares` (Fay and Herriot 1979).

    If the groups are alike, that is the plain mean. If they differ, each speaks for itself, and
    one that has no data adds doubt. `noise` is the variance of one reward.

    A bandit tries an arm least where it is worst, so a `wary` mean leans less on the other groups.
    """
    spreads, shares = _SPREADS[:, None, None] * noise, ratio(shares, shares.sum(axis=0))
    lent = 1 / (1 + precisions * spreads)
    own, weights = 1 - lent, precisions * lent
    total = weights.sum(axis=1)
    common = ratio((weights * means).sum(axis=1), total)
    gaps = means - common[:, None]
    estimates = common + (shares * own * gaps).sum(axis=1)
    borrowed = shares * lent
    variances = (shares * borrowed * spreads).sum(axis=1) + ratio(borrowed.sum(axis=1) ** 2, total)

    fits = (np.log(lent) - weights * gaps**2).sum(axis=1) - np.log(total.clip(1e-300))
    fits = (fits - fits[0]) / 2
    support = float(np.logaddexp.reduce(joint := fits.sum(axis=1) + np.log(_PRIOR)))
    of_all = np.exp(joint - support)
    odd = np.exp(fits - fits.max(axis=0)) * _PRIOR[:, None]
    usual = of_all @ np.exp(fits - fits.max(axis=0)) * (1 - _ODD_ONE)
    # Only a column with evidence of its own is the odd one, or its doubt would have no end.
    is_odd = _ODD_ONE * odd.sum(axis=0) > usual
    chances = np.where(is_odd, odd / odd.sum(axis=0), of_all[:, None])
    if wary:
        least = _SPREADS.searchsorted(_WARY_OF)
        wider = (np.arange(_SPREADS.size) + _WARY).clip(least, _SPREADS.size - 1)
        estimates, variances = estimates[wider], variances[wider]
    mean = (chances * estimates).sum(axis=0)
    variance = (chances * (variances + (estimates - mean) ** 2)).sum(axis=0)
    return Pooled(mean, variance, support, float(of_all @ np.sqrt(_SPREADS * noise)))
