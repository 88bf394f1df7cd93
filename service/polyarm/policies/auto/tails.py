"""Splits each reward into a core and an excess, and decides how much of the excess counts.

The core is the reward pulled to within a few standard deviations of its forecast (Huber 1964).
Extremes that strike all choices alike tell them apart by nothing, and only add noise. Timeouts on
one route or sales on one offer are a part of its mean. So the model learns core + kept × excess,
where `kept` is the chance that extremes depend on the choice, and pools the rest.
"""

import math

import numpy as np

from polyarm.numeric import Floats
from polyarm.offer import Outcome
from polyarm.policies.auto.linear.sums import EXCESS, EXCESS_EXCESS, WEIGHT, Sums
from polyarm.state import Stateful

REACH = 3.0
"""In standard deviations. Less resists outliers better, and wastes more of normal noise."""

_FEW_WEIGHTS = 3.5
"""With fewer weights than this, a few extremes can already tell the choices apart. Larger acts on
the first timeout sooner, and on the first outlier too."""

_UNSEEN = 16.0
"""Differences between choices of up to this many squared standard errors may not have shown yet."""

_PRIOR_RANGE = -6.0, 6.0
_EVIDENCE_RANGE = -3.0, 12.0
"""In log odds. Never so sure that a few more extremes could not turn it."""

_STAKE, _MOST_STAKED = 0.6, 0.9
"""Of the odds, on one typical extreme. More decides sooner, and is wrong more often."""

_LUMP = 0.15
"""Rewards are lumpy when one value has this share of them."""

_FEWEST = 4
"""The errors that it takes to call another an extreme."""

RUN = 3
"""So many extremes in a row are a new level sooner than they are outliers."""

_ENOUGH, _FAR_BEYOND = 10, 10.0
"""Once there are enough rare values, one this many times their ninth decile has an excess."""

_MEDIAN_SQUARE = 0.455  # of a standard normal


def can_split(outcome: Outcome) -> bool:
    """A default stays whole, so that the real reward can take its place exactly. So does a mean."""
    return not outcome.defaulted and outcome.decisions == 1


class Tails(Stateful):
    """Rewards are `lumpy` when one value is common: clicks, ratings, mostly-zero revenue.

    Their rare values are the signal, so they are not judged against σ. Only a value far beyond
    the other rare ones has an excess.
    """

    saved = (
        "squares",
        "count",
        "lumpy",
        "low",
        "high",
        "run",
        "evidence",
        "extremes",
        "mass",
        "largest",
        "wildest",
    )

    def __init__(self) -> None:
        self.squares = self.count = 0.0  # of the cores' errors
        self.lumpy = False
        self.low, self.high = -math.inf, math.inf
        self.run = 0  # extremes in a row, with their sign
        self.evidence = 0.0  # the log Bayes factor of extremes that depend on the choice
        self.extremes = self.mass = 0.0  # how many there were, and the sum of their squares
        self.largest = self.wildest = 0.0  # of the recent cores' errors, and excesses

    def share_to_keep(self, sums: Sums, signal: float, freedom: float) -> float:
        """`signal` is the variance of the choices' means, and `freedom` the weights behind them.

        Extremes can change which choice is best if their mean is large beside those differences,
        and is more than luck. Those that cancel out are left to the evidence.
        """
        count, total, squares = sums.totals[[WEIGHT, EXCESS, EXCESS_EXCESS]].tolist()
        signal += _UNSEEN * self.squares / max(self.count, 1.0) / count + 1e-300
        relevance = (total / count) ** 2 / signal * total**2 / squares if squares > 0 else 0.0
        odds = relevance * (_FEW_WEIGHTS / min(freedom, 2 * _FEW_WEIGHTS)) ** 2
        prior = min(max(math.log(odds + 1e-300), _PRIOR_RANGE[0]), _PRIOR_RANGE[1])
        return 1 / (1 + math.exp(-prior - self.evidence))

    def split(self, reward: float, error: float, variance: float) -> float:
        """The excess of a new reward, whose error has `variance` times that of the noise."""
        if self.lumpy:
            return reward - min(max(reward, self.low), self.high)
        limit = self._limit() * math.sqrt(variance)
        core = min(max(error, -limit), limit)
        self.squares += core * core / variance
        self.count += 1
        sign = int(error > core) - int(error < core)
        self.run = self.run + sign if self.run * sign > 0 else sign
        excess = error - core if abs(self.run) < RUN else 0.0
        self.largest = max(self.largest, abs(core) / math.sqrt(variance))
        self.wildest = max(self.wildest, abs(excess))
        return excess

    def measure(self, errors: Floats, excesses: Floats) -> None:
        self.wildest = float(np.abs(excesses).max())
        self.largest = 0.0 if self.lumpy else float(np.abs(errors - excesses).max())

    def excesses(self, rewards: Floats, errors: Floats) -> Floats:
        """The same for rewards that are in the fit."""
        if self.lumpy:
            return np.asarray(rewards - rewards.clip(self.low, self.high))
        return np.asarray(errors - errors.clip(-self._limit(), self._limit()))

    def rescale(self, errors: Floats, freedom: float) -> None:
        """Huber's σ, started from the median so that a few wild rewards cannot set it."""
        squares = errors**2 * (errors.size / max(errors.size - freedom, 0.5))
        variance = float(np.median(squares)) / _MEDIAN_SQUARE
        for _ in range(8):
            variance = float(np.minimum(squares, REACH**2 * variance).mean())
        self.count = max(errors.size - freedom, 0.0)
        self.squares = variance * self.count

    def classify(self, rewards: Floats) -> None:
        values, counts = np.unique(rewards, return_counts=True)
        self.lumpy = bool(counts.max() >= max(2, _LUMP * rewards.size))
        self.low, self.high = -math.inf, math.inf
        common = float(values[counts.argmax()])
        others = np.sort(np.abs(rewards[rewards != common] - common))
        if self.lumpy and others.size >= _ENOUGH:
            recurring = np.abs(values[counts >= 2] - common).max()
            reach = float(max(_FAR_BEYOND * others[int(0.9 * (others.size - 1))], recurring))
            self.low, self.high = common - reach, common + reach

    def bet(self, excess: float, foreseen: Floats) -> None:
        """Weigh a new extreme, given the excess that was forecast for recent choices, its own last.

        If extremes strike at random, its choice is any of them, and the bet is fair.
        """
        hopes = (np.sign(excess) * (foreseen - foreseen.mean())).clip(0)
        self.extremes += 1
        self.mass += excess * excess
        if hopes.mean() > 1e-9 * abs(excess):
            stake = min(_STAKE * abs(excess) * math.sqrt(self.extremes / self.mass), _MOST_STAKED)
            self.evidence += math.log1p(stake * (hopes[-1] / hopes.mean() - 1))
            self.evidence = min(max(self.evidence, _EVIDENCE_RANGE[0]), _EVIDENCE_RANGE[1])

    def _limit(self) -> float:
        known = self.count >= _FEWEST and self.squares > 1e-100
        return REACH * math.sqrt(self.squares / self.count) if known else math.inf
