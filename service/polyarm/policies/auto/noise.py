"""The size and the shape of the noise."""

import math

import numpy as np

from polyarm.numeric import Floats
from polyarm.state import Stateful

_LUMP = 0.15
_ENOUGH = 10


class Noise(Stateful):
    """Rewards are `lumpy` when one value is common: clicks, ratings, mostly-zero revenue.

    Their rare values are the signal, so they are not judged against σ. Only a value far beyond
    the other rare ones is pulled in.
    """

    saved = ("squares", "count", "centre", "lumpy", "low", "high", "lean")

    def __init__(self) -> None:
        self.squares = 0.0
        self.count = 0.0
        self.centre = 0.0  # taken off every reward, so that a large offset costs no precision
        self.lean = 0.0  # a fading sum of standardised errors
        self.lumpy = False
        self.low, self.high = -math.inf, math.inf

    @property
    def known(self) -> bool:
        return self.count > 0 and self.squares > 1e-100

    @property
    def sigma(self) -> float:
        """While all rewards are equal, any positive value ranks the arms the same."""
        if not self.known:
            return abs(self.centre) if abs(self.centre) > 1e-50 else 1.0
        return max(math.sqrt(self.squares / self.count), 1e-11 * abs(self.centre))

    @property
    def outlier_scale(self) -> float:
        """The σ to judge a surprise by; 0 when surprises are not to be judged."""
        return self.sigma if self.known and self.count >= _ENOUGH and not self.lumpy else 0.0

    def note(self, error: float, surprise: float) -> None:
        self.squares += surprise
        self.count += 1
        if self.squares > 0:
            size = math.sqrt(surprise * self.count / self.squares)
            self.lean = 0.95 * self.lean + math.copysign(size, error)

    def target(self, reward: float) -> float:
        return min(max(reward, self.low), self.high) - self.centre

    def targets(self, rewards: Floats) -> Floats:
        return np.clip(rewards, self.low, self.high) - self.centre

    def classify(self, rewards: Floats) -> None:
        values, counts = np.unique(rewards, return_counts=True)
        self.lumpy = bool(counts.max() >= max(2, _LUMP * rewards.size))
        self.low, self.high = -math.inf, math.inf
        common = float(values[counts.argmax()])
        others = np.sort(np.abs(rewards[rewards != common] - common))
        if self.lumpy and others.size >= _ENOUGH:
            recurring = np.abs(values[counts >= 2] - common).max()
            reach = float(max(10 * others[int(0.9 * (others.size - 1))], recurring))
            self.low, self.high = common - reach, common + reach
