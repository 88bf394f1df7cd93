"""Notices when rewards come sorted by their value, as a file or a batch may be.

Whatever repeats the latest reward then forecasts the next very well, and knows nothing.
"""

import math

from polyarm.state import Stateful

_SHORTEST, _BEYOND_LUCK = 8, 5.0
"""Of a run that never turns: its length, and its distance from the mean in standard errors."""


class Order(Stateful):
    saved = ("count", "mean", "squares", "last", "direction", "length", "total")

    def __init__(self) -> None:
        self.count = self.direction = self.length = 0
        self.mean = self.squares = self.last = self.total = 0.0

    @property
    def has_turned(self) -> bool:
        return self.length == 1

    @property
    def is_sorted(self) -> bool:
        luck = math.sqrt(self.length * self.squares / max(self.count, 1))
        return self.length >= _SHORTEST and abs(self.total) > _BEYOND_LUCK * luck

    def note(self, reward: float) -> None:
        step, away = (reward > self.last) - (reward < self.last), reward - self.mean
        if step * self.direction < 0 or (away * self.total < 0 and not self.is_sorted):
            self.direction, self.length, self.total = 0, 0, 0.0
        else:
            self.direction = step or self.direction
        self.last = reward
        self.length += 1
        self.total += away * (self.count > 0)
        self.count += 1
        self.mean += away / self.count
        self.squares += away * (reward - self.mean)
