"""Tests whether the weights themselves have changed, so that older rewards only mislead.

A new level is no such change, and costs nothing that is known. But when only the favourites are
played, new weights look just like a new level. So a jump raises a doubt, the draw explores while
it lasts, and a model fitted to the rewards since then is weighed against the standing one.
"""

import math
from collections.abc import Callable

import numpy as np

from polyarm.features.standard import StandardFeatures
from polyarm.numeric import Bools, Floats
from polyarm.policies.auto.belief import Belief
from polyarm.policies.auto.linear.posterior import Posterior
from polyarm.policies.auto.linear.priors import FLAT
from polyarm.policies.auto.linear.sums import Sums, many_terms
from polyarm.policies.auto.window import Window
from polyarm.state import Stateful

_PRIOR = 1.0
"""The log odds of new weights, given a jump. Higher explores more after each shift in level."""

_UNPROMPTED = -6.0
"""The same when nothing has jumped."""

_CONVINCING = 4.0
_CLEARED = -15.0
"""The log odds at which the older rewards are dropped, and at which the doubt is."""

_FADED = -3.0
"""Below these log odds, a doubt gives way to a newer one."""

_FEWEST = 8
"""The rewards that a test needs. Until then the draw explores on the prior odds."""

_SHUFFLED = 0.25
"""Rewards count as out of order when this share came before that of an earlier decision."""


class Drift(Stateful):
    """`since` is the last time before the change that is suspected, if `log_odds` is finite."""

    saved = ("since", "log_odds", "next_test")

    def __init__(self) -> None:
        self.since, self.log_odds = 0.0, -math.inf
        self.next_test = 0

    @property
    def doubting(self) -> bool:
        return self.log_odds > -math.inf

    @property
    def doubt(self) -> float:
        return 1 / (1 + math.exp(-self.log_odds)) if self.doubting else 0.0

    def suspect(self, since: float, learned: int) -> None:
        if self.log_odds < _FADED:
            self.since, self.log_odds, self.next_test = since, _PRIOR, learned + _FEWEST

    def clear(self) -> None:
        self.log_odds = -math.inf

    def test(self, times: Floats, evidence: Callable[[Bools], float], learned: int) -> Bools | None:
        """Which rewards came after the change, once that is certain."""
        after = times > self.since
        count = int(after.sum())
        self.next_test = learned + max(count // 4, 2)
        if count < _FEWEST:
            self.log_odds = self.log_odds if count else -math.inf
            return None
        log_odds = _PRIOR + evidence(after)
        settled = not _CLEARED < log_odds < _CONVINCING or count == times.size
        self.log_odds = -math.inf if settled else log_odds
        return after if log_odds >= _CONVINCING else None

    def search(self, times: Floats, evidence: Callable[[Bools], float]) -> Bools | None:
        """The same for a change too gradual to have raised a doubt."""
        after = times > np.median(times)
        convinced = after.sum() >= _FEWEST and _UNPROMPTED + evidence(after) > _CONVINCING
        return after if convinced else None


def evidence(
    features: StandardFeatures, belief: Belief, window: Window, inflated: bool, after: Bools
) -> float:
    """The log Bayes factor of fresh weights over the belief's, with a new level, for these rewards.

    The belief's differences may also have been scaled, if the rewards are inflated or out of order.
    Seasons do that to clicks, and so does any batch of rewards that is sorted and only half in.
    """
    rows, times = features.scaled(window.rows(after)), window.times[after]
    weights, timeline = (window.weights * window.counts)[after], belief.timeline
    held = timeline.counts[:, timeline.find(times.min()) + 1 :].sum()
    if (inflated or window.defaulted.any()) and held > weights.sum() + 1:
        return -math.inf  # some have left the window, and what is left may be the clicks alone
    targets = belief.targets(window.rewards, window.excesses)[after]
    fitted, pairs, priors = belief.fitted(rows, times), features.pairs, belief.priors.variances
    count = weights.sum()
    targets, fitted = (v - weights @ v / count for v in (targets, fitted))
    slope = 1.0
    if inflated or np.mean(np.diff(times) < 0) > _SHUFFLED:
        slope = max(weights @ (targets * fitted) / (weights @ fitted**2 + 1e-300), 0.0)
    standing = weights @ (targets - slope * fitted) ** 2

    slots = np.unique(rows.slots[rows.slots >= 0])
    rows = rows._replace(slots=np.where(rows.slots < 0, -1, np.searchsorted(slots, rows.slots)))
    sums = Sums(len(pairs), rows.context.shape[1], slots.size)
    sums.add(pairs, rows, many_terms(weights, targets, np.zeros_like(targets)))
    posterior = Posterior(sums, priors)
    fresh = max(sums.squares(0.0) - posterior.aim(*sums.moments(0.0)), 0.0)
    price = posterior.log_shrinkage(priors) - math.log1p(count * FLAT) / 2
    known = _FEWEST * belief.sigma**2  # the noise may have changed too, so σ is only a prior
    freedom = window.weights[after].sum() + _FEWEST
    return float(freedom / 2 * math.log((standing + known) / (fresh + known)) - price)
