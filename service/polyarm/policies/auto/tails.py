"""Splits each reward into a core and an excess, and says how much of the excess to learn.

Where one value is common, as 0 is among sales, a reward is a chance times a size. Its core is the
typical size, or nothing. Otherwise the core is the reward pulled to within a few
standard deviations of its forecast (Huber 1964). Either way the excess is noisy, and often the same
for all choices. So the model learns core + kept × excess, where `kept` is the reliability of the
excess: how much of what it seems to say about the choices is signal. The rest is pooled.
"""

import math
from collections.abc import Callable

import numpy as np

from polyarm.numeric import Floats
from polyarm.offer import Outcome
from polyarm.policies.auto.linear.sums import EXCESS_EXCESS, Sums
from polyarm.state import Stateful

REACH = 3.0
"""In standard deviations. Less resists outliers better, and wastes more of normal noise."""

_SIGNALS = 2.0 ** np.arange(-1, 16)
"""The excess's possible ratios of signal to noise, for each weight, if it has any signal."""

_PRIOR_ODDS, _ONE_WAY = 0.1, 8.0
"""That it has. They grow with extremes that go one way, since those move a mean."""

_ODDS_OF_A_SALE = 10.0
"""The same for a sale's size, and for its chance. More is better where only the sizes differ."""

_COMMON = 0.15
"""Rewards are inflated when one value has this share of them."""

_FEWEST = 4
"""The errors that it takes to call another an extreme."""

RUN = 3
"""So many extremes in a row are a new level sooner than they are outliers."""

_MEDIAN_SQUARE = 0.455  # of a standard normal


def can_split(outcome: Outcome) -> bool:
    """A default stays whole, so that the real reward can take its place exactly. So does a mean."""
    return not outcome.defaulted and outcome.decisions == 1


def _reliability(shown: float, weights: float, freedom: float, prior_odds: float) -> float:
    logs = (freedom + weights) * np.log((freedom + shown) / (freedom + shown / (1 + _SIGNALS)))
    odds = np.exp(((logs - weights * np.log1p(_SIGNALS)) / 2).clip(max=50))
    odds *= prior_odds / _SIGNALS.size
    return float(odds @ (_SIGNALS / (1 + _SIGNALS)) / (1 + odds.sum()))


class Tails(Stateful):
    """Rewards are `inflated` at a `common` value, or not. `sizes` are the steps down and up."""

    saved = ("squares", "count", "inflated", "common", "sizes", "run", "largest", "wildest")
    formerly = (("inflated", "lumpy"),)

    def __init__(self, shrinks: bool = True) -> None:
        self._shrinks = shrinks
        self.squares = self.count = 0.0  # of the cores' errors
        self.inflated, self.common, self.sizes = False, 0.0, [0.0, 0.0]
        self.run = 0  # extremes in a row, with their sign
        self.largest = self.wildest = 0.0  # of the recent cores' errors, and excesses

    def reliability(
        self, sums: Sums, explained: Callable[[float, float], float], freedom: float
    ) -> float:
        """`explained(a, b)` is the sum of squares that the weights explain of a·core + b·excess.

        Over the noise, that is (1 + signal) × χ², or Student's like of it with few extremes.
        """
        count, core, total, cc, ce, ee = sums.totals[: EXCESS_EXCESS + 1].tolist()
        if ee <= 1e-12 * cc or not ee:
            return 0.0
        if not self._shrinks:
            return 1.0
        one_way = 0.0 if self.inflated else max(total**2 / ee - 1, 0.0)
        cc, ce, ee = cc - core**2 / count, ce - core * total / count, ee - total**2 / count
        slope = max(ce / cc, -0.99) if self.inflated and cc > 0 else 0.0  # the typical size is off
        if (squares := ee - slope * ce) <= 1e-9 * ee:
            return 1.0
        few, weights = max(squares / (self.wildest**2 or squares), 1.0), max(freedom - 1, 0.5)
        odds = (
            _ODDS_OF_A_SALE if self.inflated else _PRIOR_ODDS + _ONE_WAY * (one_way / weights) ** 2
        )
        kept = _reliability(explained(-slope, 1) * count / squares, weights, few, odds)
        if self.inflated and cc > 0:  # the core is shrunk too, by the weights' priors
            kept = min(kept / _reliability(explained(1, 0) * count / cc, weights, count, odds), 1.0)
        return kept / (1 + slope * (1 - kept))

    def split(self, reward: float, error: float, variance: float) -> float:
        """The excess of a new reward, whose error has `variance` times that of the noise."""
        if self.inflated:
            away = reward - self.common
            size = self.sizes[away > 0]
            excess = away - size if away and size else 0.0
            self.wildest = max(self.wildest, abs(excess))
            return excess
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
        self.largest = 0.0 if self.inflated else float(np.abs(errors - excesses).max())

    def excesses(self, rewards: Floats, errors: Floats) -> Floats:
        """The same for rewards that are in the fit."""
        if self.inflated:
            away = rewards - self.common
            sizes = np.where(away > 0, self.sizes[1], self.sizes[0])
            excesses = np.where(away * sizes != 0, away - sizes, 0.0)
            self.wildest = max(self.wildest, np.abs(excesses).max(initial=0).item())
            return excesses
        return np.asarray(errors - errors.clip(-self._limit(), self._limit()))

    def rescale(self, errors: Floats) -> None:
        """Huber's σ, started from the median so that a few wild rewards cannot set it."""
        squares = errors**2 * (errors.size / max(errors.size - 1, 0.5))
        variance = float(np.median(squares)) / _MEDIAN_SQUARE
        for _ in range(8):
            variance = float(np.minimum(squares, REACH**2 * variance).mean())
        self.count = errors.size - 1.0
        self.squares = variance * self.count

    def classify(self, rewards: Floats, are_all: bool) -> None:
        """A size stays once rewards that were split by it have left, or it would seem to jump."""
        values, counts = np.unique(rewards, return_counts=True)
        self.inflated = bool(counts.max() >= max(2, _COMMON * rewards.size))
        common = float(values[counts.argmax()])
        if are_all or common != self.common:
            self.common, self.sizes = common, [0.0, 0.0]
        for side, away in enumerate([values[values < common], values[values > common]]):
            if away.size and not self.sizes[side]:
                mean = away[0] if away.size == 1 else rewards[np.isin(rewards, away)].mean()
                self.sizes[side] = float(mean - common)

    def _limit(self) -> float:
        known = self.count >= _FEWEST and self.squares > 1e-100
        return REACH * math.sqrt(self.squares / self.count) if known else math.inf
