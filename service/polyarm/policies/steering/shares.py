"""Bounds on each arm's chance. What a capped arm gives up goes to the choice among the rest.

>>> shares = Shares({"sale": {"max": 0.5}, "new": {"min": 0.1}})
>>> def favourite_first(offer):
...     return np.eye(len(offer.arms))[0]
>>> offer = Offer(["sale", "plain", "new"], features=[{}, {}, {}])
>>> shares.bounded(offer, favourite_first(offer), favourite_first, baseline=0).round(2).tolist()
[0.5, 0.4, 0.1]
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from polyarm.numeric import Floats, compiled
from polyarm.offer import Offer
from polyarm.wire.steering import ROUNDING, Share

_MOST_ROUNDS = 8
"""Of asking the policy again. What is left after them is shared in proportion."""


class Shares:
    def __init__(self, shares: Mapping[str, Share]) -> None:
        self._shares = shares

    def of(self, arms: Sequence[str], baseline: int) -> Floats:
        """The least and the most chance of each of these arms, such that they can add up to 1.

        Caps that add up to less are raised in proportion. If all are 0, the baseline is given.
        """
        found = [self._shares.get(arm, {}) for arm in arms]
        low, high = np.array([(s.get("min", 0.0), s.get("max", 1.0)) for s in found]).T
        if not high.any():
            high[baseline] = 1.0
        if low.sum() >= 1 - ROUNDING:
            low = high = low / low.sum()
        return np.array([low, high / min(high.sum(), 1.0)])

    def bounded(
        self, offer: Offer, free: Floats, choose: Callable[[Offer], Floats], baseline: int
    ) -> Floats:
        """`free` is what `choose` gives for the whole offer."""
        low, high = self.of(offer.arms, baseline)
        found, is_fixed = high.copy(), high <= low
        for turn in range(_MOST_ROUNDS + 1):
            left = np.flatnonzero(~is_fixed)
            if not left.size:
                break
            if left.size < free.size:
                fixed = np.flatnonzero(is_fixed).tolist()
                free = choose(offer.without(fixed)) if left.size > 1 else np.ones(1)
            caps = high[left] if turn == _MOST_ROUNDS else np.ones(left.size)
            found[left] = within(free, low[left], caps, 1 - float(high[is_fixed].sum()))
            if not (is_over := found > high).any():
                break
            found, is_fixed = np.minimum(found, high), is_fixed | is_over
        return np.asarray(found)


@compiled
def within(wanted: Floats, low: Floats, high: Floats, total: float) -> Floats:
    """The chances in proportion to `wanted`, as far as the bounds allow, that have this total."""
    found, is_fixed, left = np.zeros(wanted.size), np.zeros(wanted.size, np.bool_), total
    for _ in range(wanted.size):
        weight = excess = 0.0
        for a in range(wanted.size):
            weight += 0.0 if is_fixed[a] else max(wanted[a], 1e-200)
        for a in range(wanted.size):
            if not is_fixed[a]:
                found[a] = max(left, 0.0) * (max(wanted[a], 1e-200) / weight)
                excess += found[a] - min(max(found[a], low[a]), high[a])
        is_done = True
        # The side that is broken by more stays broken (Bitran and Hax 1981).
        for a in range(wanted.size):
            is_over, is_under = found[a] > high[a], found[a] < low[a]
            if not is_fixed[a] and ((is_over and excess >= 0) or (is_under and excess <= 0)):
                found[a], is_fixed[a], is_done = high[a] if is_over else low[a], True, False
                left -= found[a]
        if is_done:
            break
    return found
