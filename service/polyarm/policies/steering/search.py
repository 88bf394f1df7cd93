"""Splits the traffic so that the best arm is proved soonest.

The proof is done when the leader has beaten its last rival, so all rivals should fall at once. Each
then gets a share of 1/gap², and the leader the root of the sum of their squares (Glynn and Juneja
2004). A gap counts as at least its own error, which keeps the split even while little is known. The
winner is for everyone, so the context has no say.

>>> from polyarm.offer import Offer
>>> search = Search()
>>> for arm, clicks in [("a", 20), ("b", 50), ("c", 60)]:
...     search.learn([Outcome(Offer([arm]), clicks / 1000, decisions=1000)])
>>> a, b, c = search.chances(["a", "b", "c"])
>>> bool(a < 0.15 < 0.4 < min(b, c))
True
"""

from collections.abc import Iterable, Sequence

import numpy as np

from polyarm.numeric import Floats
from polyarm.offer import Outcome
from polyarm.state import Stateful

_EVENLY = 0.05
"""The share that is split evenly, so that an unlucky start is made good."""

_MOST_ARMS = 1000


class Search(Stateful):
    """`arms` has each one's decisions and their total reward, the latest to be played last."""

    saved = ("arms", "count", "mean", "squares")

    def __init__(self) -> None:
        self.arms: dict[str, list[float]] = {}
        self.count = self.mean = self.squares = 0.0

    def learn(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            arm, reward, before = outcome.played.arms[0], outcome.reward, outcome.replaces
            if before is not None and arm not in self.arms:
                continue
            own = self.arms[arm] = self.arms.pop(arm, [0.0, 0.0])
            if len(self.arms) > _MOST_ARMS:
                del self.arms[next(iter(self.arms))]
            count = outcome.decisions
            own[0] += count * (before is None)
            own[1] += count * (reward - (before or 0.0))
            self.count += count * (before is None)
            old = self.mean if before is None else before
            step = count * (reward - old) / self.count
            self.squares += count * (reward - old) * (reward + old - 2 * self.mean - step)
            self.mean += step

    def chances(self, arms: Sequence[str]) -> Floats:
        counts, totals = np.array([self.arms.get(arm, (0.0, 0.0)) for arm in arms]).T
        variance = self.squares / max(self.count, 1.0)
        # Each arm starts at the mean of all, with about one success's worth of decisions.
        prior = 1 + min(variance / max(self.mean**2, 1e-300), 1000.0)
        means, errors = (totals + prior * self.mean) / (counts + prior), 1 / (counts + prior)
        if len(arms) == 1 or variance <= 1e-12 * max(self.mean**2, 1e-200):
            return np.full(len(arms), 1 / len(arms))
        leader = int(means.argmax())
        shares = 1 / ((means[leader] - means) ** 2 / variance + errors + errors[leader])
        shares[leader] = 0.0
        shares[leader] = np.sqrt(shares @ shares)
        return np.asarray(_EVENLY / len(arms) + (1 - _EVENLY) * shares / shares.sum())
