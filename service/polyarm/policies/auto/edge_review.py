"""Picks the weights that a membership set would span, and the rewards that it is judged on."""

import numpy as np

from polyarm.features.standard import StandardFeatures
from polyarm.policies.auto.belief import Belief
from polyarm.policies.auto.edges import MAX_WEIGHTS, Edges
from polyarm.policies.auto.tails import Tails
from polyarm.policies.auto.window import Window

_FEWEST = 16
_MOST_OUTLIERS = 0.05

_CHANCE = 0.65
"""Arms' own weights look like chance while their prior leaves the rewards less than this weight."""


def review(
    edges: Edges,
    features: StandardFeatures,
    belief: Belief,
    tails: Tails,
    window: Window,
    learned: int,
) -> None:
    """The set has no levels, so it is built from the rewards since the latest jump."""
    size = _size(features, belief)
    present = window.times > belief.changes.times.max(initial=-np.inf)
    usual = present & (window.excesses == 0) & (window.counts == 1)
    few = usual.sum() < max(_FEWEST, (1 - _MOST_OUTLIERS) * present.sum())
    if tails.inflated or belief.tail_matters or not size or few:
        edges.drop()
        edges.ratio = 0.0
        return
    serials = np.arange(learned - usual.size, learned, dtype=np.float64)
    shared, own = belief.prior_variances()
    priors = np.concatenate([shared, np.tile(own, features.shape[2])])[:size]
    means = np.zeros(size)
    means[0] = -belief.centre * belief.pinned
    rows, targets = features.scaled(window.rows(usual)), window.rewards[usual] - belief.centre
    edges.review(features.flat(rows, size), targets, serials[usual], means, priors)


def _size(features: StandardFeatures, belief: Belief) -> int:
    """How many weights a set would span: all, or the shared if arm ids hardly matter."""
    size, width, slots = features.shape
    if size <= MAX_WEIGHTS and _ids_matter(features, belief):
        size += slots * width
    return size if size <= MAX_WEIGHTS else 0


def _ids_matter(features: StandardFeatures, belief: Belief) -> bool:
    """They do unless arms have features, and the arms' own weights look like chance."""
    shared, _, slots = features.shape
    if not (slots and features.layout.arm.tokens):
        return True
    priors = np.tile(belief.posterior.own_prior, slots)
    says = 1 - belief.posterior.marginals()[1][shared:] / priors
    return bool(says.max() > _CHANCE)
