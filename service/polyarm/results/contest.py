"""Which arm is best: each one's chance, and a test that holds however often it is looked at."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from polyarm.numeric import Bools, Floats
from polyarm.results.evidence import Shape
from polyarm.results.means import Means
from polyarm.results.sums import ratio

_ALPHA = 0.05
_PRIOR_SIZE = 30.0
"""In decisions. The test is valid at any number, and is sharpest at about ten times this,
which is what a bandit leaves a poor arm with."""

_QUANTILES = np.linspace(-4, 4, 33)
_MASSES = np.exp(-(_QUANTILES**2) / 2) / np.exp(-(_QUANTILES**2) / 2).sum()
_MOST_RIVALS = 50


class Contest(NamedTuple):
    """Among the `entered` arms. One whose mean is unknown has no chance given, and bars a win."""

    means: Means
    shape: Shape
    entered: Bools

    @property
    def order(self) -> list[int]:
        """The arms with a known mean, the most convincing first."""
        known = np.flatnonzero(self.entered & self.means.known)
        cautious = self.means.values - np.sqrt(self.means.variances)
        return list(known[np.argsort(-cautious[known], kind="stable")].tolist())

    def chances(self) -> Floats:
        chances = np.where(self.entered & self.means.known, 0.0, np.nan)
        centres, errors = self.means.values, np.sqrt(self.means.variances).clip(1e-150)
        arms = np.array(self.order, np.int64)
        arms = arms[np.argsort(-(centres + 2 * errors)[arms])[:_MOST_RIVALS]]
        if arms.size < 2:
            return np.full(chances.size, np.nan)
        centres, errors = centres[arms], errors[arms]
        heights = centres[:, None] + errors[:, None] * _QUANTILES
        below = log_ndtr(((heights[:, :, None] - centres) / errors).clip(-30, 30))
        found = np.exp(below.sum(axis=2) - log_ndtr(_QUANTILES)) @ _MASSES
        chances[arms] = found / found.sum()
        return chances

    def leads(self, arm: int) -> Floats:
        """Its lead over each arm, in standard errors."""
        means, centres = self.means, self.means.centres(self.shape)
        lead = np.minimum(means.values[arm] - means.values, centres[arm] - centres)
        errors = np.sqrt(means.variances + means.variances[arm])
        return np.asarray(ratio(lead, errors) * (means.known & means.known[arm]))

    def beats(self, arm: int, tests: int = 1) -> Bools:
        """The arms that it is clearly better than, by Robbins's normal mixture (1970)."""
        means = self.means
        growth = 1 + np.minimum(means.sizes, means.sizes[arm]).clip(1e-9) / _PRIOR_SIZE
        boundary = growth / (growth - 1) * (np.log(growth) + 2 * np.log(tests / _ALPHA))
        return np.asarray(self.leads(arm) > np.sqrt(boundary))

    def winner(self) -> int | None:
        order, rivals = self.order, np.count_nonzero(self.entered) - 1
        beaten = np.count_nonzero(self.beats(order[0]) & self.entered) if order else 0
        return order[0] if beaten == rivals > 0 else None
