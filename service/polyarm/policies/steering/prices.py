"""The prices at which a sample of offers would keep its limits.

An arm's worth is its merit less each price times its optimistic use of that limit, and its chance
grows as the exponential of that. The mean use falls as a price rises, so each is found by
bisection, in turns: coordinate descent on the dual of the constrained choice.
"""

from typing import NamedTuple

import numpy as np

from polyarm.numeric import Floats, Ints, compiled
from polyarm.policies.steering.shares import within

MERIT, OWN, LOW, HIGH, HELD, USES = range(6)
"""The rows of an offer's table, whose columns are its arms. OWN are the chances with no price, and
HELD those that the holdout adds. Each bound then has two rows: the use expected, and the least."""

CHEAPEST, DEAREST = 1e-5, 1e5
"""Prices are in units of the spread of the merits, for that of the uses."""

_HALVINGS, _TURNS = 18, 4
_LEAST_ODDS = 1e-9


class Sample(NamedTuple):
    """Offers' tables side by side, where each starts, and what share of the traffic each is."""

    table: Floats
    starts: Ints
    weights: Floats
    epsilon: float
    temperature: float


@compiled
def priced(table: Floats, prices: Floats, temperature: float) -> Floats:
    """One offer's chances, before epsilon, the shares and the holdout."""
    if not prices.any():
        own: Floats = table[OWN].copy()
        return own
    worth = table[MERIT].copy()
    for k in range(prices.size):
        worth -= prices[k] * table[USES + 2 * k + 1]
    odds: Floats = np.maximum(np.exp((worth - worth.max()) / temperature), _LEAST_ODDS)
    return odds / float(odds.sum())


@compiled
def all_priced(sample: Sample, prices: Floats) -> Floats:
    found = np.zeros(sample.table.shape[1])
    for t in range(sample.weights.size):
        start, stop = sample.starts[t], sample.starts[t + 1]
        found[start:stop] = priced(sample.table[:, start:stop], prices, sample.temperature)
    return found


@compiled
def mean_uses(sample: Sample, prices: Floats) -> Floats:
    found, epsilon = np.zeros(prices.size), sample.epsilon
    for t in range(sample.weights.size):
        table = sample.table[:, sample.starts[t] : sample.starts[t + 1]]
        chances = (1 - epsilon) * priced(table, prices, sample.temperature)
        chances += epsilon / chances.size
        if table[LOW].max() > 0 or table[HIGH].min() < 1:
            chances = within(chances, table[LOW].copy(), table[HIGH].copy(), 1.0)
        free = 1 - table[HELD].sum()
        for a in range(chances.size):
            for k in range(prices.size):
                chance = free * chances[a] + table[HELD, a]
                found[k] += sample.weights[t] * chance * table[USES + 2 * k, a]
    return found


def solve(
    sample: Sample, units: Floats, targets: Floats, start: Floats, twins: list[int]
) -> Floats:
    """A target that cannot be met gets the dearest price, in its `units`.

    A metric's min and max are `twins`. Their prices would cancel, so only one of them has any.
    """
    prices = np.zeros(targets.size)
    if (mean_uses(sample, prices) <= targets).all():
        return prices
    prices = np.clip(start, CHEAPEST * units, DEAREST * units)
    for _ in range(_TURNS if targets.size > 1 else 1):
        for k, twin in enumerate(twins):
            low, high, other = CHEAPEST * units[k], DEAREST * units[k], prices[twin]
            prices[twin], prices[k] = CHEAPEST * units[twin], low
            if mean_uses(sample, prices)[k] <= targets[k]:
                prices[twin], prices[k] = other, low
                continue
            for _ in range(_HALVINGS):
                prices[k] = (low * high) ** 0.5
                is_over = mean_uses(sample, prices)[k] > targets[k]
                low, high = (prices[k], high) if is_over else (low, prices[k])
            prices[k] = high
    return prices
