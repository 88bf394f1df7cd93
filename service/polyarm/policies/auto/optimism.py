"""How far above its estimate an arm is scored."""

import numpy as np

from polyarm.features.layout import take
from polyarm.numeric import Floats, Ints, compiled
from polyarm.state import Stateful

_SET_REACH = 3.0
"""A membership set may move a score this many standard errors from the least-squares estimate."""


@compiled
def optimistic(
    forecast: Floats, centre: float, sigma: float, count: int, freedom: float, dimension: int
) -> tuple[Floats, Floats]:
    """Least-squares scores, and the limits that a set's scores must keep to.

    The bonus is α standard errors. α is 1 for an arm that is known about as well as the typical
    one, and grows with log(count) for a neglected one, as in MOSS (Audibert and Bubeck 2009). So
    varied offers are not over-explored, and no arm is given up for good.
    """
    n = forecast.shape[1]
    scores, limits = np.empty(n), np.empty((3, n))
    # Until a numeric list has been seen in every direction, any choice explores.
    ramp = (count + 1.0) ** 2 / ((count + 1.0) ** 2 + dimension**2)
    for a in range(n):
        mean, variance = forecast[0, a] + centre, forecast[1, a]
        neglect = np.log(max(count * variance / freedom, 1.0))
        alpha, error = ramp * np.sqrt(1.0 + neglect), sigma * np.sqrt(variance)
        scores[a] = mean + alpha * error
        limits[0, a] = centre
        limits[1, a] = mean - _SET_REACH * error
        limits[2, a] = mean + max(alpha, _SET_REACH) * error
    return scores, limits


class ArmNoise(Stateful):
    """Each arm's own forecast errors.

    The model has one σ, and mostly that of the arm played most. An arm that is far noisier, and
    was unlucky at first, would look certain to be poor. This earns it more tries.
    """

    saved = ("table",)

    def __init__(self) -> None:
        self.table: Floats = np.zeros((0, 3))  # the count, the sum of squares, the first square

    def remap(self, slots: Ints) -> None:
        self.table = take(self.table, slots, 0)

    def note(self, slot: int, error: float, sigma: float) -> None:
        _note(self.table, slot, error * error, sigma)

    def lift(
        self, slots: Ints, means: Floats, sigma: float, scores: Floats, limits: Floats
    ) -> None:
        """Raise the scores of rarely played arms whose errors are well beyond σ."""
        _lift(self.table, slots, means, sigma, scores, limits)


@compiled
def _note(table: Floats, slot: int, square: float, sigma: float) -> None:
    count = table[slot, 0]
    if count == 0:
        table[slot, 2] = square
    elif count >= 3:  # against outliers
        square = min(square, 25 * max(table[slot, 1] / count, sigma * sigma))
    table[slot, 0] += 1
    table[slot, 1] += square


@compiled
def _lift(
    table: Floats, slots: Ints, means: Floats, sigma: float, scores: Floats, limits: Floats
) -> None:
    # Before an arm has been tried a few times, its noise may be as large as the gaps between arms.
    usual_count, usual_gap = table[:, 0].mean(), table[:, 2].mean()
    for a in range(slots.size):
        if slots[a] < 0 or not 0 < table[slots[a], 0] < usual_count:
            continue
        count = table[slots[a], 0]
        excess = (table[slots[a], 1] + 2 * usual_gap) / (count + 1) - 2 * sigma * sigma
        if excess > 0:
            hope = means[a] + np.sqrt(2 * excess * np.log(usual_count / count) / count)
            if hope > scores[a]:
                scores[a] = limits[1, a] = hope
                limits[2, a] = max(limits[2, a], hope)
