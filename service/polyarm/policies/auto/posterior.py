"""What `auto` believes about the weights, and how large it expects each kind to be."""

import numpy as np

from polyarm.features.layout import take
from polyarm.features.standard import Reshape, Rows
from polyarm.numeric import Floats, Ints
from polyarm.policies.auto import kalman
from polyarm.state import Stateful

BIAS, CONTEXT, FEATURE, INTERACTION, ARM, ARM_CONTEXT = range(6)
FLAT = 1e6
"""The largest prior variance, in units of the noise variance. More would cost precision."""


class Posterior(Stateful):
    """The arrays of `kalman`, with one prior variance for each kind of weight."""

    saved = ("mean", "cov", "own_mean", "own_cov", "link", "own_prior", "priors")

    def __init__(self, pairs: Ints, has_arms: bool) -> None:
        self.priors: Floats = np.array([FLAT, 1.0, 1.0, 1.0, has_arms, has_arms])
        self.clear(pairs, width=1, slots=0)

    @property
    def arrays(self) -> kalman.Arrays:
        return self.mean, self.cov, self.own_mean, self.own_cov, self.link, self.own_prior

    def clear(self, pairs: Ints, width: int, slots: int) -> None:
        """Go back to the prior."""
        self.mean: Floats = np.zeros(len(pairs))
        self.cov: Floats = np.diag(self.priors[kinds(pairs)])
        self.own_prior: Floats = self.priors[own_kinds(width)]
        self.own_mean: Floats = np.zeros((slots, width))
        self.own_cov: Floats = np.tile(np.diag(self.own_prior), (slots, 1, 1))
        self.link: Floats = np.zeros((slots, width, len(pairs)))

    def remap(self, reshape: Reshape, pairs: Ints) -> None:
        """New weights start at their prior. A dropped shared weight is fixed at its mean first."""
        shared, context, slots = reshape.columns.pairs, reshape.columns.context, reshape.slots
        gone = np.setdiff1d(np.arange(self.mean.size), shared)
        self.own_mean = self.own_mean - self.link[:, :, gone] @ self.mean[gone]
        self.mean = take(self.mean, shared, 0)
        self.cov = take(take(self.cov, shared, 0), shared, 1)
        new = np.flatnonzero(shared < 0)
        self.cov[new, new] = self.priors[kinds(pairs)[new]]

        self.own_prior = self.priors[own_kinds(context.size)]
        self.own_mean = take(take(self.own_mean, slots, 0), context, 1)
        self.link = take(take(take(self.link, slots, 0), context, 1), shared, 2)
        self.own_cov = take(take(take(self.own_cov, slots, 0), context, 1), context, 2)
        slot, column = np.nonzero((slots < 0)[:, None] | (context < 0))
        self.own_cov[slot, column, column] = self.own_prior[column]

    def own_weights(self) -> Floats:
        return np.asarray(self.own_mean - self.link @ self.mean)

    def marginals(self) -> tuple[Floats, Floats]:
        """The mean and variance of every weight: the shared ones, then each arm's own."""
        link = self.link.reshape(-1, self.mean.size)
        own = self.own_cov.diagonal(axis1=1, axis2=2).ravel()
        own = own + np.einsum("ij,ij->i", link @ self.cov, link)
        variances = np.maximum(np.concatenate([self.cov.diagonal(), own]), 0.0)
        return np.concatenate([self.mean, self.own_weights().ravel()]), variances

    def all_kinds(self, pairs: Ints) -> Ints:
        slots, width = self.own_mean.shape
        return np.concatenate([kinds(pairs), np.tile(own_kinds(width), slots)])

    def fitted(self, pairs: Ints, rows: Rows) -> Floats:
        return kalman.fitted(self.mean, self.own_weights(), pairs, *rows)


def kinds(pairs: Ints) -> Ints:
    return np.asarray((pairs[:, 0] > 0) * CONTEXT + (pairs[:, 1] > 0) * FEATURE)


def own_kinds(width: int) -> Ints:
    return np.where(np.arange(width) > 0, ARM_CONTEXT, ARM)
