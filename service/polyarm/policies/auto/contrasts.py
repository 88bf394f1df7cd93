"""The weights, restated so that each can be told from the others.

As they are learned, any amount can move from the bias to every arm, or to every value of a
category, so each alone is unknown. Here an arm's weights are against the average arm, and a value's
against the average of its feature. No forecast changes.
"""

from typing import NamedTuple

import numpy as np

from polyarm.features.standard import StandardFeatures
from polyarm.features.tokens import is_number, name_of
from polyarm.numeric import Floats
from polyarm.policies.auto.belief import Belief

_ALWAYS = 0.98
"""A category that is present this often has no baseline of its own."""


class Contrasts(NamedTuple):
    """The shared weights, then each arm's own. `spreads` are the sds of what they multiply."""

    means: Floats
    variances: Floats
    spreads: Floats


def contrasts(features: StandardFeatures, belief: Belief) -> Contrasts:
    posterior, sums, (first, second) = belief.posterior, belief.sums, features.pairs.T
    count, arms = max(sums.count, 1e-300), len(posterior.own_mean)
    usual, squares = sums.shared[0] / count, sums.shared.diagonal() / count
    spreads = np.sqrt((squares - usual**2).clip(0))
    if features.dimension:
        return Contrasts(*posterior.marginals(), spreads)

    context_means, arm_means = (np.zeros(scaler.gain.size) for scaler in features.scalers)
    context_means[first[second == 0]] = usual[second == 0]
    arm_means[second[first == 0]] = usual[first == 0]
    by_context = _centring(features.layout.context.tokens, context_means)
    by_arm = _centring(features.layout.arm.tokens, arm_means)
    shared = by_context[np.ix_(first, first)] * by_arm[np.ix_(second, second)]
    own, own_mean = -(by_context @ posterior.link), posterior.own_mean @ by_context.T
    own_noise = ((by_context @ posterior.own_cov) * by_context).sum(axis=2)
    shared_mean, shared_noise = np.zeros(first.size), np.zeros(first.size)
    if arms:
        main, common = second == 0, own_noise.sum(axis=0) / arms**2
        shared[main] += own.mean(axis=0)[first[main]]
        shared_mean[main] = own_mean.mean(axis=0)[first[main]]
        shared_noise[main] = common[first[main]]
        own, own_mean = own - own.mean(axis=0), own_mean - own_mean.mean(axis=0)
        own_noise = own_noise * (1 - 2 / arms) + common

    links = np.vstack([shared, own.reshape(-1, first.size)])
    means = links @ posterior.mean + np.append(shared_mean, own_mean)
    variances = ((links @ posterior.cov) * links).sum(axis=1) + np.append(shared_noise, own_noise)
    own_spreads = np.ones(context_means.size)
    own_spreads[first[second == 0]] = spreads[second == 0]
    own_spreads[0] = 1.0
    own_spreads = np.tile(own_spreads, arms) / max(arms, 1) ** 0.5
    return Contrasts(means, variances.clip(0), np.append(spreads, own_spreads))


def _centring(tokens: list[str], shares: Floats) -> Floats:
    """The matrix that moves each category's average weight into column 0, the constant."""
    matrix, families = np.eye(shares.size), dict[str, list[int]]()
    for column, token in enumerate(tokens, 1):
        if not is_number(token) and "=%" not in token:
            families.setdefault(name_of(token), []).append(column)
    for columns in families.values():
        if _ALWAYS < (total := shares[columns].sum()) < 2 - _ALWAYS:
            matrix[np.ix_(columns, columns)] -= shares[columns] / total
            matrix[0, columns] += shares[columns] / total
    return matrix
