"""Each arm's own noise.

The model has one σ, and mostly that of the arm played most. An arm that is far noisier, and was
unlucky at first, would look certain to be poor. Its surprises on the high side earn it more tries.
"""

import numpy as np

from polyarm.numeric import Floats, Ints, compiled, take
from polyarm.state import Stateful

_COUNT, _BOTH_SIDES, _FIRST, _HIGH_SIDE = range(4)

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

    def tries(self, slots: Ints) -> Floats:
        return np.asarray(np.append(self.table[:, _COUNT], 0.0)[slots])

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
        square = min(square, _MOST * max(table[slot, _BOTH_SIDES] / count, sigma * sigma))
    table[slot, _COUNT] += 1
    table[slot, _BOTH_SIDES] += square
    table[slot, _HIGH_SIDE] += square * (1.0 if count < _FEW else 2.0 * (error > 0))


@compiled
def unseen_variances(table: Floats, sigma: float) -> Floats:
    """What each arm's own noise adds to the variance of its mean, over σ².

    It counts only for an arm that is played less than most, and more as it falls behind.
    """
    gap = table[:, _FIRST].sum() / max(len(table) - 1, 1)  # the very first had no forecast
    result, usual = np.empty(len(table)), table[:, _COUNT].sum() / max(len(table), 1)
    for a in range(len(table)):
        own = (table[a, _HIGH_SIDE] + _GAPS * gap) / (table[a, _COUNT] + 1) / (sigma * sigma)
        count = max(table[a, _COUNT], 1.0)
        result[a] = max(own - _CLEARLY, 0.0) / count * np.log(max(usual / count, 1.0))
    return result
