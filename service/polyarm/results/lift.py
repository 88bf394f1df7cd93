"""What the model has gained: over its holdout, or else over a uniform split."""

from typing import NamedTuple

import numpy as np

from polyarm.results import sums as s
from polyarm.results.evidence import Evidence
from polyarm.results.means import FEWEST, Figure, Moments, mean_of
from polyarm.results.pairs import Strata
from polyarm.results.segments import EVERYONE
from polyarm.results.study import Study
from polyarm.results.sums import ALL, FIRST_ARM, ratio

_SIDES = [s.FREE, s.FREE_UNSTATED], [s.HELD, s.HELD_UNSTATED]
_PAIRED = 0.98
"""Of the decisions, for pairs to speak for them all."""


class Gain(NamedTuple):
    """`claim` is the figure that no model enters, and `usual` what the alternative earns."""

    figure: Figure
    claim: Figure
    usual: float


def over_holdout(evidence: Evidence) -> Gain | None:
    """The two sides are compared within each stretch of time, and those weighed by their size.

    Where the holdout's share is not stated, they are weighed as Mantel and Haenszel do.
    """
    whole = evidence.columns(EVERYONE)
    free, held = (whole.each(lambda part, k=k: part[:, k]) for k in _SIDES)  # type: ignore[misc]
    either, has_both = free.w + held.w, (free.w > 1e-6) & (held.w > 1e-6)
    weights = np.column_stack([either[:, 0] / 2, ratio(free.w * held.w, either)[:, 1]]) * has_both
    if not weights.any():
        return None
    usual = ratio(free.wr + held.wr, either)
    gaps = usual - (weights * usual).sum() / weights.sum()

    def side(moments: Moments, columns: list[int]) -> Figure:
        w, ww, wr, wwr, wwrr = moments.less(gaps)
        scale, square = ratio(weights, w), ratio(weights, w) ** 2
        parts = scale * w, square * ww, scale * wr, square * wwr, square * wwrr
        effect = ratio(evidence.background.effects.rewards[columns] @ weights.sum(0), weights.sum())
        return mean_of(Moments._make(np.asarray(p.sum()) for p in parts), evidence.shape, effect)

    ours, theirs = side(free, _SIDES[0]), side(held, _SIDES[1])
    gain = ours.minus(theirs)
    return Gain(gain, gain, float(theirs.value)) if gain.size >= FEWEST else None


def over_uniform(study: Study) -> Gain | None:
    """None if the split was uniform, or the log does not say what a uniform one would have been."""
    evidence, strata = study.evidence, study.group().strata
    whole, sums = evidence.columns(EVERYONE), evidence.cells[:, EVERYONE].sum(axis=0)
    size = evidence.counts[:, ALL] @ evidence.cells[:, EVERYONE, ALL]
    is_unknown = not sums[s.GAIN, s.CHOSEN] or size[s.KNOWN] < FEWEST
    if study.is_uniform or is_unknown or study.facts[EVERYONE, s.LATER_SLOT]:
        return None
    heard = (evidence.sizes[:, EVERYONE, ALL].sum(), evidence.totals[:, EVERYONE, ALL].sum())
    earned, found = float(ratio(heard[1], heard[0])), list[Gain]()
    uniform, gain = (whole.each(lambda part, k=k: part[:, k].sum()) for k in (ALL, s.GAIN))  # type: ignore[misc]
    if uniform.covers(count := uniform.w + gain.w) and uniform.size >= FEWEST:
        other = mean_of(uniform, evidence.shape)
        # Only the part of that mean's error which the model's own does not share.
        share = ratio(gain.ww, uniform.ww) * ratio(uniform.w, count) ** 2
        value = ratio(gain.less(other.value).wr, count)
        figure = Figure(value, share * other.up, share * other.down, other.noise)
        found.append(Gain(figure, figure, earned - float(value)))
    columns = FIRST_ARM + np.flatnonzero(sums[FIRST_ARM:, s.KNOWN])
    paired = sums[np.intersect1d(columns, study.pairs.columns), s.KNOWN].sum()
    is_stated = not sums[ALL, s.IMPORTED] and study.facts[EVERYONE, s.JITTER_WEIGHT] > 0
    is_stated &= not (evidence.counts[:, ALL] @ evidence.ledger.facts[:, EVERYONE, s.OLD])
    if strata and is_stated and paired >= _PAIRED * sums[ALL, s.KNOWN]:
        plain, carried = (_by_pairs(strata, size[s.KNOWN], k) for k in (False, True))
        if claim := _by_preference(evidence):
            figure = carried.covering(plain).covering(claim)
            found.append(Gain(figure, claim, earned - float(carried.value)))
    best = max(found, key=lambda gain: float(gain.figure.size), default=None)
    return best if best and best.figure.size >= FEWEST else None


def _by_preference(evidence: Evidence) -> Figure | None:
    """The lift, were every pair's gap that between the likelier and the rarer arm of all pairs.

    The pairs' own gaps flatter a model that drops unlucky arms. This cannot, since which arm is
    the likelier is settled before the reward. It understates the gaps that are seldom tested.
    """
    whole, effects = evidence.columns(EVERYONE), evidence.background.effects.rewards
    likelier, rarer = (
        mean_of(whole.each(lambda part, k=k: part[:, k].sum()), evidence.shape, effects[k])  # type: ignore[misc]
        for k in (s.LIKELIER, s.RARER)
    )
    counts = evidence.counts[:, ALL]
    tilt = counts @ evidence.ledger.facts[:, EVERYONE, s.TILT]
    gap = likelier.minus(rarer)
    share = ratio(tilt, counts @ evidence.cells[:, EVERYONE, ALL, s.KNOWN])
    return gap.times(share)._replace(noise=gap.noise * share**2) if gap.size >= FEWEST else None


def _by_pairs(strata: Strata, size: float, carried: bool) -> Figure:
    """The sum of each pair's difference, times how much oftener the first was chosen."""
    fair, weights = strata.fair.plain / size, strata.weights(strata.fair, carried) / size
    lead = weights - weights.swapaxes(1, 2)
    sides = strata.sides.times(lead)
    # An arm's errors are the same rewards in every pair, so they add up, or cancel, in full.
    errors = np.sqrt(np.minimum(sides.down, sides.up))
    total = (np.sign(lead) * errors).sum(axis=2) ** 2
    leans = [((np.sqrt(end) - errors).sum(axis=2) + np.sqrt(total)) ** 2 for end in sides[1:3]]
    luck = (ratio(fair**2, strata.taken.plain) * strata.differences.value**2).sum()
    noise = ratio((fair * strata.sides.noise).sum(), fair.sum())
    return Figure(sides.value.sum(), leans[0].sum() + luck, leans[1].sum() + luck, noise)
