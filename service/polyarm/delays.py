"""How long rewards take to come: their bins, and whether an arm's delays are its own.

An arm is either like the rest, or its mean log delay lies anywhere. Even like arms differ somewhat,
since one that has only begun to be played cannot have shown its long delays yet.

>>> logs = [np.log([40, 90, 55, 20]), np.log([30, 75, 60, 45]), np.log([1000, 1000])]
>>> own_shares(np.array([[x.size, x.sum(), x @ x] for x in logs])).round(1).tolist()[-1]
1.0
"""

import numpy as np

from polyarm.numeric import Floats

SHORTEST, PER_DOUBLING = 1000, 3  # microseconds
BINS = 40 * PER_DOUBLING
EDGES = SHORTEST * 2 ** (np.arange(1, BINS + 1) / PER_DOUBLING)
"""Where each bin ends."""

_PRIOR_ODDS = 0.25
_ALIKE = 0.25
"""The variance between like arms' mean log delays, as a share of that within an arm."""

_UNLIKE = 9.0
"""The same between unlike arms, outright: they may well differ twenty times over."""

_LEAST_VARIANCE, _UNKNOWN_VARIANCE = 0.05, 1.0
"""Within an arm: the least that is believed, and one delay's worth of prior."""


def own_shares(moments: Floats) -> Floats:
    """The chance that each arm's delays are its own, from their count, Σlog and Σlog²."""
    sizes, sums, squares = moments.T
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
