"""What `auto` believes about the weights: solved from the sums, then updated reward by reward."""

from typing import NamedTuple

import numpy as np

from polyarm.features.standard import Reshape, Rows
from polyarm.numeric import Floats, Ints, regularised_inverse, take
from polyarm.policies.auto.linear import kalman
from polyarm.policies.auto.linear.sums import Sums
from polyarm.state import Stateful


class Weights(NamedTuple):
    """One figure for each shared weight, and for each of an arm's own."""

    shared: Floats
    own: Floats


class Posterior(Stateful):
    """The arrays of `kalman`."""

    saved = ("mean", "cov", "own_mean", "own_cov", "link", "own_prior")

    def __init__(self, sums: Sums, priors: Weights) -> None:
        """The covariances that these sums and prior variances give. The means wait for `aim`."""
        self.own_prior = priors.own
        self.own_cov = regularised_inverse(sums.own, priors.own)
        self.link: Floats = self.own_cov @ sums.cross
        flat = -1, priors.shared.size
        reduced = sums.shared - sums.cross.reshape(flat).T @ self.link.reshape(flat)
        self.cov = regularised_inverse(reduced, priors.shared)
        self.mean: Floats = np.zeros(priors.shared.size)
        self.own_mean: Floats = np.zeros(sums.own.shape[:2])

    @property
    def arrays(self) -> kalman.Arrays:
        return self.mean, self.cov, self.own_mean, self.own_cov, self.link, self.own_prior

    def aim(self, shared_moments: Floats, own_moments: Floats) -> float:
        """Take the means for these Σzr and Σcr. Return how much of Σr² they explain."""
        self.mean, self.own_mean, reduced = self._solve(shared_moments, own_moments)
        return float(self.mean @ reduced + np.vdot(self.own_mean, own_moments))

    def weights_for(self, shared_moments: Floats, own_moments: Floats) -> Weights:
        """The means that other rewards would give, for the same choices."""
        mean, own_mean, _ = self._solve(shared_moments, own_moments)
        return Weights(mean, own_mean - self.link @ mean)

    def predict(self, pairs: Ints, row: Rows) -> tuple[float, float]:
        """One choice's mean reward, and the variance of that mean."""
        return kalman.predict(self.arrays, pairs, *row)

    def update(self, pairs: Ints, row: Rows, weight: float, moment: float) -> None:
        kalman.update(self.arrays, pairs, *row, weight, moment)

    def update_all(self, pairs: Ints, rows: Rows, weights: Floats, targets: Floats) -> Floats:
        """Return what `predict` gave for each, just before it was learned."""
        return kalman.update_all(self.arrays, pairs, *rows, weights, targets)

    def remap(self, reshape: Reshape, priors: Weights) -> None:
        """New weights start at their prior. A dropped shared weight is fixed at its mean first."""
        shared, context, slots = reshape.columns.pairs, reshape.columns.context, reshape.slots
        gone = np.setdiff1d(np.arange(self.mean.size), shared)
        self.own_mean = self.own_mean - self.link[:, :, gone] @ self.mean[gone]
        self.mean = take(self.mean, shared, 0)
        self.cov = take(take(self.cov, shared, 0), shared, 1)
        new = np.flatnonzero(shared < 0)
        self.cov[new, new] = priors.shared[new]

        self.own_prior = priors.own
        self.own_mean = take(take(self.own_mean, slots, 0), context, 1)
        self.link = take(take(take(self.link, slots, 0), context, 1), shared, 2)
        self.own_cov = take(take(take(self.own_cov, slots, 0), context, 1), context, 2)
        slot, column = np.nonzero((slots < 0)[:, None] | (context < 0))
        self.own_cov[slot, column, column] = self.own_prior[column]

    def means(self) -> Weights:
        return Weights(self.mean, self.own_mean - self.link @ self.mean)

    def marginals(self) -> tuple[Floats, Floats]:
        """The mean and variance of every weight: the shared ones, then each arm's own."""
        link = self.link.reshape(-1, self.mean.size)
        own = self.own_cov.diagonal(axis1=1, axis2=2).ravel()
        own = own + np.einsum("ij,ij->i", link @ self.cov, link)
        variances = np.maximum(np.concatenate([self.cov.diagonal(), own]), 0.0)
        return np.concatenate([self.mean, self.means().own.ravel()]), variances

    def fitted(self, pairs: Ints, rows: Rows) -> Floats:
        shared, own = self.means()
        return kalman.fitted(shared, own, pairs, *rows)

    def log_shrinkage(self, priors: Weights) -> float:
        """The log of the prior's volume over the posterior's: the price of the fit."""
        prior = np.log(priors.shared).sum() + len(self.own_cov) * np.log(priors.own).sum()
        now = np.linalg.slogdet(self.cov)[1] + np.linalg.slogdet(self.own_cov)[1].sum()
        return float(prior - now) / 2

    def _solve(self, shared_moments: Floats, own_moments: Floats) -> tuple[Floats, Floats, Floats]:
        reduced = shared_moments - own_moments.ravel() @ self.link.reshape(-1, self.mean.size)
        return self.cov @ reduced, (self.own_cov @ own_moments[:, :, None])[:, :, 0], reduced
