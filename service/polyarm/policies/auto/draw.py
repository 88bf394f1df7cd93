"""From beliefs about the arms to each one's score and its chance of being chosen.

The leader is the arm with the best optimistic score. Every other arm gets, against the leader, its
odds of being the better of the two. For two arms and no optimism that is Thompson sampling, and
unlike a sampler it knows its probabilities exactly.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from polyarm.features.standard import Rows, StandardFeatures
from polyarm.geometry.simplex import dot
from polyarm.numeric import Floats, Ints, compiled
from polyarm.policies.auto import arm_noise
from polyarm.policies.auto.belief import Belief
from polyarm.policies.auto.edges import Edges
from polyarm.policies.auto.flexible.model import Opinion
from polyarm.policies.auto.linear import kalman
from polyarm.policies.base import Appraisal

_OPTIMISM = 1.0
"""In standard errors, for an arm that is known about as well as the typical one."""

_NEGLECT = 0.7
"""How fast the square of that grows with the log of an arm's variance over the usual one, as in
MOSS (Audibert and Bubeck 2009). More gives up on fewer good arms, and tries more poor ones."""

_TEMPERATURE = 0.36
"""The share of the doubt between two arms that the draw acts on. More spreads a batch better
and makes a more useful log; less has less regret when rewards come at once. The luckiest of k arms
leads by about √log k standard errors, so it is divided by √log(k + 1)."""

_TEMPERATURE_BY_FEATURES = 0.05
"""The same as far as arms differ by their features. Offers of those vary, and that already
explores."""

_FLEXIBLE_TEMPERATURE = 0.05
"""The share of the flexible part's variance that joins in, on top of its optimism."""

_SET_REACH = 3.0
"""A membership set may move a score this many standard errors from the least-squares estimate."""

_MOST_DOUBT = 0.9
"""That the leader is the better of a pair, so that it is still tried."""

_LEAST_ODDS = 1e-9
"""No arm is ruled out, so no logged probability is 1 where there was a choice."""

# The rows of the table of arms. The variances are in units of σ², and the rest of rewards.
_MEAN, _UPPER, _ERROR, _VARIANCE, _OWN_NOISE = range(5)

_Assessed = tuple[Floats, Floats, Floats]  # that table, and `kalman.forecast`'s z and z·cov
_Optimism = tuple[Floats, Floats, float, float, float, float, float]
_Doubts = tuple[Floats, Floats, float, float, float, float]


def appraise(
    features: StandardFeatures,
    belief: Belief,
    edges: Edges,
    rows: Rows,
    doubt: float,
    ask: Callable[[Floats, Floats], Opinion] | None,
) -> Appraisal:
    """With the chance `doubt` the belief is out of date, and any arm may be the best.

    `ask` turns the linear model's means and bonuses into the flexible part's opinion.
    """
    sigma, changes, slots = belief.sigma, belief.changes, rows.slots
    linear = belief.posterior.arrays, features.pairs, rows.context[0], rows.arms, slots
    assessed = _assess(*linear, _optimism(features, belief))
    table, loadings, unfitted = assessed[0], changes.loadings, changes.unfitted
    best: Floats = table[_UPPER]
    sharpness, has_set = 1.0, edges.active and ask is None
    if ask:
        means, uppers, variances, left = ask(table[_MEAN], table[_UPPER] - table[_MEAN])
        table[_MEAN], table[_UPPER], sharpness = means, uppers, left**2
        table[_OWN_NOISE] *= sharpness
        table[_OWN_NOISE] += _FLEXIBLE_TEMPERATURE * variances / sigma**2
        loadings, unfitted = loadings * left, unfitted * [sharpness, 1.0, 1.0]
    if has_set:
        x, has_ids = features.flat(rows, edges.origin.size), edges.origin.size > len(features.pairs)
        limits = _defer_to_set(table, slots, has_ids, belief.base, edges.trust, x.dot(edges.points))
        directions, sharpness = x.dot(edges.reach), edges.sharpness
        best = edges.set.best_scores(directions, 1, -1, limits)

    def scores(top: int, include: int) -> Floats:
        if has_set and (top > 1 or best.item(include) == -math.inf):
            return edges.set.best_scores(directions, top, include, limits)
        return best

    doubts = loadings, unfitted, sigma, sharpness, belief.by_id, doubt
    return Appraisal(scores, table[_MEAN], _chances(best, assessed, slots, doubts))


def appraise_all(
    features: StandardFeatures, belief: Belief, rows: Rows, doubt: float
) -> list[Appraisal]:
    """The same arms in each of many contexts, by the linear model alone."""
    changes, linear = belief.changes, (belief.posterior.arrays, features.pairs, *rows)
    doubts = changes.loadings, changes.unfitted, belief.sigma, 1.0, belief.by_id, doubt
    found = _appraise_all(*linear, _optimism(features, belief), doubts)
    return [Appraisal(partial(_fixed, uppers), *rest) for uppers, *rest in zip(*found, strict=True)]


def _fixed(scores: Floats, top: int, include: int) -> Floats:
    return scores


def _optimism(features: StandardFeatures, belief: Belief) -> _Optimism:
    """What `_assess` needs beside the linear model."""
    usual = belief.freedom / max(belief.sums.count, 1e-9)
    own = belief.changes.loadings, belief.arm_noise.table
    return *own, belief.base, belief.sigma, usual, *belief.range


@compiled
def _appraise_all(
    arrays: kalman.Arrays,
    pairs: Ints,
    contexts: Floats,
    arms: Floats,
    slots: Ints,
    optimism: _Optimism,
    doubts: _Doubts,
) -> Floats:
    """Scores, means and chances, each by context and arm."""
    found = np.empty((3, len(contexts), slots.size))
    for t in range(len(contexts)):
        assessed = _assess(arrays, pairs, contexts[t], arms, slots, optimism)
        table = assessed[0]
        chances = _chances(table[_UPPER], assessed, slots, doubts)
        for a in range(slots.size):
            found[0, t, a], found[1, t, a] = table[_UPPER, a], table[_MEAN, a]
            found[2, t, a] = chances[a]
    return found


@compiled
def _assess(
    arrays: kalman.Arrays,
    pairs: Ints,
    context: Floats,
    arms: Floats,
    slots: Ints,
    optimism: _Optimism,
) -> _Assessed:
    loadings, errors, base, sigma, usual, lowest, highest = optimism
    moments, z, pushed = kalman.forecast(arrays, pairs, context, arms, slots)
    noises, table = arm_noise.unseen_variances(errors, sigma), np.zeros((5, slots.size))
    levels, least = np.zeros(slots.size), np.inf
    for a in range(slots.size):
        if slots[a] >= 0:
            levels[a] = dot(loadings[slots[a]], loadings[slots[a]])
            least = min(least, levels[a])
            table[_OWN_NOISE, a] = noises[slots[a]]
    for a in range(slots.size):
        # What all arms share of the doubt about the present level is no reason to try one.
        variance = moments[1, a] + max(levels[a] - least, 0.0)
        neglect = np.log(max(variance / usual, 1.0))
        bonus = (_OPTIMISM**2 + _NEGLECT * neglect) * variance + 2 * table[_OWN_NOISE, a]
        table[_MEAN, a] = min(max(base + moments[0, a], lowest), highest)
        table[_VARIANCE, a], table[_ERROR, a] = moments[1, a], sigma * np.sqrt(variance)
        table[_UPPER, a] = table[_MEAN, a] + sigma * np.sqrt(bonus)
    return table, z, pushed


@compiled
def _defer_to_set(
    table: Floats, slots: Ints, has_ids: bool, base: float, trust: float, points: Floats
) -> Floats:
    """Average the set's centre into the means, and return the limits for the set's scores.

    The set does not score an arm that it has no weights for, or one with noise of its own.
    """
    limits = np.empty((3, slots.size))
    for a in range(slots.size):
        mean, upper, reach = table[_MEAN, a], table[_UPPER, a], _SET_REACH * table[_ERROR, a]
        limits[0, a] = trust * base + points[a, 0] + (1 - trust) * upper
        if (has_ids and slots[a] < 0) or table[_OWN_NOISE, a] > 0:
            limits[1, a] = limits[2, a] = upper
        else:
            limits[1, a], limits[2, a] = mean - reach, max(upper, mean + reach)
            table[_MEAN, a] = table[_UPPER, a] = trust * base + points[a, 1] + (1 - trust) * mean
    return limits


@compiled
def _beats(lead: float, variance: float) -> float:
    if variance <= 1e-300:
        return float(0.5 + 0.5 * np.sign(lead))
    return 0.5 * math.erfc(-lead / np.sqrt(2 * variance))


@compiled
def _chances(scores: Floats, assessed: _Assessed, slots: Ints, doubts: _Doubts) -> Floats:
    table, z, pushed = assessed
    loadings, unfitted, sigma, sharpness, by_id, doubt = doubts
    odds, leader = np.empty(slots.size), scores.argmax()
    by_ids = _TEMPERATURE / np.sqrt(np.log(slots.size + 1.0))
    for a in range(slots.size):
        variance = table[_VARIANCE, a] + table[_VARIANCE, leader] - 2 * dot(pushed[a], z[leader])
        variance = sharpness * max(variance, 0.0) + table[_OWN_NOISE, a] + table[_OWN_NOISE, leader]
        if slots[a] >= 0 and slots[leader] >= 0:
            for j in range(loadings.shape[1]):
                variance += (loadings[slots[a], j] - loadings[slots[leader], j]) ** 2
        gap = abs(table[_UPPER, leader] - table[_UPPER, a]) / sigma
        share = by_id * (slots[a] >= 0)
        temperature = share * by_ids + (1 - share) * _TEMPERATURE_BY_FEATURES
        usual, by_jump = _beats(-gap, temperature**2 * variance), 0.0
        # Either arm of the pair may have jumped unseen.
        lead = (table[_MEAN, a] - table[_MEAN, leader]) / sigma
        for slot, sign in ((slots[a], 1.0), (slots[leader], -1.0)):
            if slot >= 0:
                jumped = _beats(lead + sign * unfitted[slot, 1], variance + unfitted[slot, 2])
                by_jump += unfitted[slot, 0] * max(jumped - usual, 0.0)
        chance = min(usual + by_jump, _MOST_DOUBT)
        odds[a] = max(chance / (1.0 - chance), _LEAST_ODDS)
    odds[leader] = 1.0
    return odds * float((1 - doubt) / odds.sum()) + doubt / odds.size
