"""Each flexible forecast's mixture weight, earned by forecasting rewards before it saw them.

The shares are those that would have made the squared error least (Breiman's stacking). A forecast
gets none until its gain over the linear model is beyond luck. A level that moves slowly is left out
of the judgement, so that following a season earns nothing. `order` guards against sorted rewards.
"""

import numpy as np

from polyarm.numeric import Floats, compiled
from polyarm.state import Stateful

_LEAVES = 0.5
"""In standard errors."""

_SHORTEST_MEMORY, _LONGEST_MEMORY = 100, 20_000
"""In rewards. In between it is those seen, which counts late ones more, as the learners improve."""

_LEVEL = 1 / 32
"""How fast a common level is followed, and so left out."""

_NOTED = 1024
_GAINS, _LUCK, _SHARES, _TRUSTED, _GRAM = range(5)


class Stack(Stateful):
    """With d the forecasts less the linear one, and e its error, the table has Σde and Σddᵀ."""

    saved = ("table", "marked", "usual", "count", "noted", "next_note")

    def __init__(self, bars: Floats) -> None:
        """`bars` are the standard errors by which each must gain, to get a share."""
        self._bars, size = bars, bars.size
        self.table: Floats = np.zeros((_GRAM + size, size))
        self.marked: Floats = self.table.copy()
        self.usual: Floats = np.zeros(size + 1)
        self.noted: Floats = np.zeros((0, 1 + size))
        self.count = self.next_note = 0

    @property
    def has_weight(self) -> bool:
        return any(self.table[_SHARES].tolist())

    @property
    def shares(self) -> Floats:
        return np.asarray(self.table[_SHARES])

    def mark(self) -> None:
        self.marked = self.table.copy()

    def go_back(self) -> None:
        """To the mark, since what came after it was no fair test."""
        self.table = self.marked.copy()

    def note(
        self, differences: Floats, error: float, noise: float, presumed_at: float | None = None
    ) -> None:
        """`noise` is the error's usual variance. A reward that may be corrected gives its time."""
        self.count += 1
        self.usual += max(_LEVEL, 1 / self.count) * (np.append(differences, error) - self.usual)
        centred = differences - self.usual[:-1]
        kept = 1 - 1 / min(max(self.count, _SHORTEST_MEMORY), _LONGEST_MEMORY)
        _add(self.table, self._bars, centred, error - self.usual.item(-1), noise, kept, 1.0)
        if presumed_at is not None:
            if not len(self.noted):
                self.noted = np.full((_NOTED, self.noted.shape[1]), -1.0)
            self.noted[self.next_note] = presumed_at, *centred
            self.next_note = (self.next_note + 1) % _NOTED

    def correct(self, time: float, differences: Floats, change: float) -> None:
        """Forecasts made now have seen the presumed reward, so those noted then are better."""
        rows = np.flatnonzero(self.noted[:, 0] == time)
        centred = self.noted[rows.item(), 1:] if rows.size == 1 else differences - self.usual[:-1]
        self.usual[-1] += _LEVEL * change
        _add(self.table, self._bars, centred, change, 0.0, 1.0, 0.0)

    def forget(self, which: slice) -> None:
        for table in (self.table, self.marked):
            table[:, which] = table[_GRAM:][which] = 0.0


@compiled
def _add(
    table: Floats,
    bars: Floats,
    centred: Floats,
    error: float,
    noise: float,
    kept: float,
    weight: float,
) -> None:
    gains, luck, shares, trusted = table[_GAINS], table[_LUCK], table[_SHARES], table[_TRUSTED]
    gram, size = table[_GRAM:], bars.size
    for i in range(size):
        gains[i] = kept * gains[i] + centred[i] * error
        luck[i] = kept * kept * luck[i] + centred[i] ** 2 * (error * error + noise) / 2
        for j in range(size):
            gram[i, j] = kept * gram[i, j] + weight * centred[i] * centred[j]
        bar = _LEAVES if trusted[i] else bars[i]
        trusted[i] = gains[i] > bar * np.sqrt(luck[i]) > 0
        shares[i] *= trusted[i]
    # A few steps from the last answer. Each moves a share from another forecast, or the linear one.
    for i in range(size):
        for j in range(size + 1 if trusted[i] else 0):
            slope, curve, left = gains[i], gram[i, i], 1.0
            for k in range(size):
                slope -= gram[i, k] * shares[k]
                left -= shares[k]
            if j < size:
                slope, left = slope - gains[j], shares[j]
                curve = curve + gram[j, j] - 2 * gram[i, j]
                for k in range(size):
                    slope += gram[j, k] * shares[k]
            if j != i and curve > 0 and (j == size or trusted[j]):
                step = min(max(slope / curve, -shares[i]), max(left, 0.0))
                shares[i] += step
                if j < size:
                    shares[j] -= step
