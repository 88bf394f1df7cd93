"""How much less a column's decisions say for coming from the same units.

Units are hashed into groups, and groups are independent. The design effect is the variance of a
sum between groups, over what it would be if every decision were independent (Kish 1965).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from polyarm.numeric import Floats
from polyarm.results import sums as s
from polyarm.results.ledger import Ledger
from polyarm.results.segments import EVERYONE
from polyarm.results.sums import ratio

_TAIL = 0.005
"""Where few groups carry a column, its variance is widened to Student's at this level."""

_HOPELESS = 1e12


class DesignEffects(NamedTuple):
    """By column: for its mean reward, and for its count of decisions."""

    rewards: Floats
    counts: Floats


def design_effects(ledger: Ledger, default: float | None) -> DesignEffects:
    made, paid, totals = np.moveaxis(ledger.groups, -1, 0)
    if not ledger.has_clusters:
        return DesignEffects(*np.ones((2, made.shape[1])))
    squares, sizes = ledger.cells[:, EVERYONE, :, s.RR].sum(axis=0), paid
    if default is not None:
        silent, sizes = default - ledger.centre, np.maximum(made, paid)
        totals, squares = (
            totals + (sizes - paid) * silent,
            squares + (sizes - paid).sum(0) * silent**2,
        )
    size = sizes.sum(axis=0)
    means = ratio(totals.sum(axis=0), size)
    between = ((totals - sizes * means) ** 2).sum(axis=0)
    freedom = ratio(size**2, (sizes**2).sum(axis=0)) - 1
    widening = (stdtrit(freedom.clip(1), _TAIL) / ndtri(_TAIL)) ** 2 * (1 + 1 / freedom.clip(1))
    effects = ratio(between, squares - size * means**2) * widening
    # No cluster is worth less than one decision.
    effects = np.where(freedom < 1, _HOPELESS, effects).clip(
        1, ratio(size, freedom + 1).clip(1) * 2
    )
    everyone = made[:, s.FIRST_ARM :].sum(axis=1, keepdims=True)
    shares = ratio(made.sum(axis=0), everyone.sum())
    uneven = ((made - everyone * shares) ** 2).sum(axis=0)
    return DesignEffects(effects, ratio(uneven, everyone.sum() * shares * (1 - shares)).clip(1))
