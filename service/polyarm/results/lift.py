"""What the model has gained: over its holdout, or else over a uniform split."""

from typing import NamedTuple

import numpy as np

from polyarm.results import means
from polyarm.results.evidence import Evidence
from polyarm.results.ledger import ALL, FIRST_ARM, HELD
from polyarm.results.means import FEWEST
from polyarm.results.segments import EVERYONE
from polyarm.results.study import Study
from polyarm.results.sums import FAIR, N, R, ratio


class Gain(NamedTuple):
    """`usual` is what the alternative earns, less the centre."""

    estimate: float
    variance: float
    usual: float
    lean: float = 0.0
    """How much further the interval reaches down, or up if below 0: see `Means.centres`.
    An average over many arms is less skewed than each of them."""


def over_holdout(evidence: Evidence) -> Gain | None:
    """The two groups are compared within each stretch of time, as Mantel and Haenszel do."""
    held = evidence.table[:, EVERYONE, HELD]
    free = evidence.table[:, EVERYONE, ALL] - held
    groups = np.stack([free, held], axis=1)
    counts = groups[..., N] * (groups[..., N] > 1e-6)
    weights = ratio(counts.prod(axis=1), counts.sum(axis=1))
    if weights.sum() < FEWEST:
        return None
    shares = weights / weights.sum()
    ours, theirs = (shares @ ratio(groups[..., R], counts)).tolist()
    noises = means.plain(groups[weights > 0].sum(axis=0), evidence.shape).noises
    return Gain(ours - theirs, float(shares**2 @ ratio(noises, counts).sum(axis=1)), theirs)


def over_uniform(evidence: Evidence, study: Study) -> Gain | None:
    sums = evidence.table[:, EVERYONE].sum(axis=0)
    earned = means.plain(sums[ALL], evidence.shape)
    if not (study.is_random and earned.known):
        return None
    fair = evidence.ledger.cells[:, EVERYONE, FIRST_ARM:, FAIR].sum(axis=0)
    fair, arms = fair / evidence.ledger.sizes.sum(), study.everyone
    if fair[arms.known & study.is_standardised].sum() < 0.999:
        uniform = means.weighted(sums[ALL], evidence.shape, sums[ALL, N])
        variance = max(uniform.variances - earned.variances, uniform.variances / 4)
        gain = Gain(float(earned.values - uniform.values), float(variance), float(uniform.values))
        return gain if uniform.known else None
    usual = float(fair @ arms.values)
    lean = (float(fair @ arms.centres(evidence.shape)) - usual) / np.sqrt(fair.size)
    own, chosen = means.plain(sums[FIRST_ARM:], evidence.shape), sums[FIRST_ARM:, N] / sums[ALL, N]
    shared = np.minimum(own.variances, arms.variances)
    variance = (chosen - fair) ** 2 @ shared + fair**2 @ (arms.variances - shared)
    return Gain(float(earned.values) - usual, float(variance), usual, lean)
