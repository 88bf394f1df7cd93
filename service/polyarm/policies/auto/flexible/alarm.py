"""Notices when the mixed forecast has suddenly become far worse, by Page's test."""

import math

from polyarm.state import Stateful

_MEMORY = 500
_ALLOWED, _ALARM = 2.0, 40.0
"""In usual squared errors: what each reward may have, and how much more raises the alarm."""

_MOST = 6.0
"""The most that one reward counts for, so that no outlier does it alone."""

_LEAST = 0.04
"""Of the squared span of inflated rewards. A forecast that is seldom wrong may still slip."""


class Alarm(Stateful):
    saved = ("usual", "count", "excess")

    def __init__(self) -> None:
        self.usual = self.excess = 0.0
        self.count = 0

    def rings(self, square: float, span: float) -> bool:
        """With a finite `span`, rewards are inflated, and one may be wrong by all of it."""
        self.count += 1
        self.usual += (square - self.usual) / min(self.count, _MEMORY)
        usual = max(self.usual, _LEAST * span**2 if span < math.inf else 0.0, 1e-300)
        self.excess = max(self.excess + min(square / usual, _MOST) - _ALLOWED, 0.0)
        if self.excess <= _ALARM:
            return False
        self.excess = 0.0
        return True
