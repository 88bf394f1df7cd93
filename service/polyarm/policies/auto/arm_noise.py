"""Each arm's own noise.

The model has one σ, and mostly that of the arm played most. An arm that is far noisier, and was
unlucky at first, would look certain to be poor. Its surprises on the high side earn it more tries.
Those on either side make it harder to believe that it has changed.
"""

import numpy as np

from polyarm.numeric import Floats, Ints, compiled, take
from polyarm.state import Stateful

_COUNT, BOTH_SIDES, _FIRST, HIGH_SIDE = range(4)

_CLEARLY = 2.0
"""An arm's variance counts as its own beyond this many times σ². Less would follow luck."""

_MOST = 25.0
"""One error counts for at most this many of the arm's usual squares, against outliers."""

_FEW = 3
"""An arm's first errors count in full, whatever their size and side."""

_GAPS = 2.0
"""Until an arm has been tried a few times, its noise may be as large as the gaps between arms,
which their first errors show. They count as this many errors of its own."""


class ArmNoise(Stateful):
    saved = ("table",)

    def __init__(self, slots: int) -> None:
        self.table: Floats = np.zeros((slots, 4))

    def remap(self, slots: Ints) -> None:
        self.table = take(self.table, slots, 0)

    def note(self, slot: int, error: float, variance: float, sigma: float) -> None:
        """`variance` is the error's, over that of the noise."""
        _note(self.table, slot, error, variance, sigma)

    def note_all(self, slots: Ints, errors: Floats, variances: Floats, sigma: float) -> None:
        _note_all(self.table, slots, errors, variances, sigma)


@compiled
def _note_all(table: Floats, slots: Ints, errors: Floats, variances: Floats, sigma: float) -> None:
    for t in range(slots.size):
        if slots[t] >= 0:
            _note(table, slots[t], errors[t], variances[t], sigma)


@compiled
def _note(table: Floats, slot: int, error: float, variance: float, sigma: float) -> None:
    count, square = table[slot, _COUNT], error * error / variance
    if count == 0:
        table[slot, _FIRST] = error * error
    elif count >= _FEW:
        square = min(square, _MOST * max(table[slot, BOTH_SIDES] / count, sigma * sigma))
    table[slot, _COUNT] += 1
    table[slot, BOTH_SIDES] += square
    table[slot, HIGH_SIDE] += square * (1.0 if count < _FEW else 2.0 * (error > 0))


@compiled
def variances(table: Floats, side: int, sigma: float) -> Floats:
    """Over σ², and never below 1."""
    gap = table[:, _FIRST].sum() / max(len(table) - 1, 1)  # the very first had no forecast
    result = np.empty(len(table))
    for a in range(len(table)):
        own = (table[a, side] + _GAPS * gap) / (table[a, _COUNT] + 1) / (sigma * sigma)
        result[a] = 1.0 + max(own - _CLEARLY, 0.0)
    return result


@compiled
def unseen_variances(table: Floats, sigma: float) -> Floats:
    """What each arm's own noise adds to the variance of its mean, over σ².

    It counts only for an arm that is played less than most, and more as it falls behind.
    """
    result, usual = variances(table, HIGH_SIDE, sigma), table[:, _COUNT].sum() / max(len(table), 1)
    for a in range(len(table)):
        count = max(table[a, _COUNT], 1.0)
        result[a] = (result[a] - 1.0) / count * np.log(max(usual / count, 1.0))
    return result
