"""The evidence for every step that a level could have taken.

A step (g, k) is one more regressor beside the linear model's: 1 for the rewards of group g in
buckets up to k, and 0 for the rest. It says how the past differed, so it is 0 for the present. The
groups are the slots and, last, all arms together. The linear model's weights are integrated out,
so a step gets no credit for what a feature can explain.
"""

from typing import NamedTuple

import numpy as np

from polyarm.numeric import Floats, Ints, regularised_inverse
from polyarm.policies.auto.levels.timeline import Timeline
from polyarm.policies.auto.linear.posterior import Posterior

ALL = -1


class Fit(NamedTuple):
    """Some steps fitted together: their sizes and covariance, and what is left for every step."""

    groups: Ints
    buckets: Ints
    sizes: Floats
    cov: Floats
    products: Floats
    """[g, k, fitted step]."""
    scores: Floats
    precisions: Floats


class Steps:
    """`scores` are each step's product with the residuals, and `counts` its rewards."""

    def __init__(self, timeline: Timeline, static: Posterior, kept: float) -> None:
        """`static` is the posterior of a world that never changes."""
        cores, excesses, c, z = timeline.split(timeline.cells.cumsum(axis=1))
        counts, scores, c, z = z[:, :, 0].copy(), cores + kept * excesses, c[:-1], z.copy()
        z[:-1] -= c @ static.link
        scores[:-1] -= (c @ static.own_mean[:, :, None])[:, :, 0]
        scores -= z @ static.mean
        order = np.arange(counts.shape[1])
        own = counts[:, np.minimum(order[:, None], order)]
        own[:-1] -= c @ static.own_cov @ c.transpose(0, 2, 1)
        for table in (z, scores, own, counts):
            table[ALL] = table.sum(axis=0)
        self.counts, self.scores, self._z, self._own = counts, scores, z, own
        self._pushed = z @ static.cov
        self.with_all: Floats = own - self._pushed @ z[ALL].T
        self._squares = own.diagonal(axis1=1, axis2=2) - (self._pushed * z).sum(axis=2)

    def fit(self, groups: Ints, buckets: Ints, variances: Floats) -> Fit:
        products = self.with_all[:, :, buckets]
        for n in np.flatnonzero(groups != ALL):
            group, bucket = groups[n], buckets[n]
            products[:, :, n] = -self._pushed @ self._z[group, bucket]
            products[[group, ALL], :, n] += self._own[group, :, bucket]
        cov = regularised_inverse(products[groups, buckets], variances)
        sizes = cov @ self.scores[groups, buckets]
        precisions = self._squares - (products @ cov * products).sum(axis=2)
        scores = self.scores - products @ sizes
        return Fit(groups, buckets, sizes, cov, products, scores, np.maximum(precisions, 1e-12))

    def offsets(self, fit: Fit) -> Floats:
        """As `Timeline` keeps them."""
        steps = np.zeros_like(self.scores)
        np.add.at(steps, (fit.groups, fit.buckets), fit.sizes)
        steps[:ALL] += steps[ALL]
        return steps[:, ::-1].cumsum(axis=1)[:, ::-1].copy()

    def influence(self, fit: Fit) -> tuple[Floats, Floats]:
        """How far a step of size 1 lowers an arm's present mean, in its usual context.

        First for each arm and fitted step. Then for each arm's own steps, where it is the arm's
        lead over the others that falls.
        """
        arms = np.arange(len(self.counts) - 1)
        totals = np.maximum(self.counts[:ALL, -1:], 1e-9)
        covered = (fit.groups == ALL) | (fit.groups == arms[:, None])
        loadings = (self.counts[:ALL, fit.buckets] * covered - fit.products[:ALL, -1]) / totals
        usual = self._z[:ALL, -1] / totals
        lead = (self.counts[:ALL] - self._own[:ALL, :, -1]) / totals
        lead += (self._pushed[:ALL] @ _less_the_others(usual)[:, :, None])[:, :, 0]
        lead -= (fit.products[:ALL] @ (_less_the_others(loadings) @ fit.cov)[:, :, None])[:, :, 0]
        return loadings, lead


def _less_the_others(table: Floats) -> Floats:
    return np.asarray(table - (table.sum(axis=0) - table) / max(len(table) - 1, 1))
