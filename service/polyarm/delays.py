"""How long rewards take to come: their bins, and whether an arm's delays are its own.

An arm is either like the rest, or its mean log delay lies anywhere. Even like arms differ somewhat,
since one that has only begun to be played cannot have shown its long delays yet.

>>> counts = np.zeros((3, BINS))
>>> counts[:2, 20:30], counts[2, 45] = 5, 3
>>> own_shares(counts).round(1).tolist()
[0.0, 0.0, 1.0]
"""

import numpy as np

from polyarm.numeric import Floats

SHORTEST, PER_DOUBLING = 1000, 3  # microseconds
BINS = 40 * PER_DOUBLING
EDGES = SHORTEST * 2 ** (np.arange(1, BINS + 1) / PER_DOUBLING)
"""Where each bin ends."""

_LOGS = np.log(EDGES)
_PRIOR_ODDS = 0.25
_ALIKE = 0.25
"""The variance between like arms' mean log delays, as a share of that within an arm."""

_UNLIKE = 9.0
"""The same between unlike arms, outright: they may well differ twenty times over."""

_LEAST_VARIANCE, _UNKNOWN_VARIANCE = 0.05, 1.0
"""Within an arm: that of a bin or so, and one delay's worth of prior."""


def own_shares(counts: Floats) -> Floats:
    """For each arm, whose delays are a row of counts by bin, the chance that they are its own."""
    sizes, sums, squares = counts.sum(axis=1), counts @ _LOGS, counts @ _LOGS**2
    others = sizes.sum() - sizes
    known = (sizes > 0) & (others > 1e-9)
    n, m = np.where(known, sizes, 1.0), np.where(known, others, 1.0)
    spread = (squares - sums**2 / n)[known].sum() + _UNKNOWN_VARIANCE
    within = max(spread / max(sizes.sum() - known.sum() + 1, 1.0), _LEAST_VARIANCE)
    alike = within * (1 / n + 1 / m + _ALIKE)
    unlike = alike + _UNLIKE
    gaps = sums / n - (sums.sum() - sums) / m
    log_odds = (
        np.log(_PRIOR_ODDS) + (np.log(alike / unlike) + gaps**2 * (1 / alike - 1 / unlike)) / 2
    )
    return np.asarray(known / (1 + np.exp(-log_odds.clip(-50, 50))))
