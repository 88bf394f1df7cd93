"""Exact Bayesian updates for r = βᵀz + θₐᵀc + noise, in units of the noise variance.

z holds the products context × arm feature, and β is shared by all arms. θₐ is arm a's own, over
the context c. This is the hybrid model of Li, Chu, Langford and Schapire (2010). The posterior is
kept as β ~ N(mean, cov) and θₐ | β ~ N(own_mean[a] − link[a]·β, own_cov[a]), so a reward touches
one arm's block only and the cost does not depend on how many arms there are.

An arm with no slot (-1) has θₐ at its prior, and what it pays teaches β alone.
"""

import numpy as np

from polyarm.geometry.simplex import dot
from polyarm.numeric import Floats, Ints, compiled

Arrays = tuple[Floats, Floats, Floats, Floats, Floats, Floats]
"""mean, cov, own_mean, own_cov, link, and the prior variances of θₐ."""


@compiled
def _reduce(
    arrays: Arrays, pairs: Ints, c: Floats, f: Floats, slot: int, z: Floats, pull: Floats
) -> tuple[float, float]:
    """Integrate θₐ out. Leave the effective z, and own_cov·c; return θₐᵀc's mean and variance."""
    _, _, own_mean, own_cov, link, own_prior = arrays
    for j in range(z.size):
        z[j] = c[pairs[j, 0]] * f[pairs[j, 1]]
    if slot < 0:
        variance = 0.0
        for i in range(c.size):
            variance += own_prior[i] * c[i] * c[i]
        return 0.0, variance
    pull[:] = 0.0
    for i in range(c.size):
        value = c[i]
        if value != 0.0:
            for j in range(z.size):
                z[j] -= value * link[slot, i, j]
            for j in range(c.size):
                pull[j] += value * own_cov[slot, i, j]
    return dot(own_mean[slot], c), max(dot(pull, c), 0.0)


@compiled
def forecast(
    arrays: Arrays, pairs: Ints, c: Floats, arms: Floats, slots: Ints
) -> tuple[Floats, Floats, Floats]:
    """Two rows, each arm's mean reward and the variance of that mean; then z and z·cov.

    The means of two arms a and b have the covariance z[a]·cov·z[b].
    """
    mean, cov = arrays[0], arrays[1]
    result = np.empty((2, slots.size))
    z, pull = np.empty((slots.size, mean.size)), np.empty(c.size)
    for a in range(slots.size):
        offset, result[1, a] = _reduce(arrays, pairs, c, arms[a], slots[a], z[a], pull)
        result[0, a] = offset + dot(z[a], mean)
    pushed = z @ cov
    for a in range(slots.size):
        result[1, a] += max(dot(pushed[a], z[a]), 0.0)
    return result, z, pushed


@compiled
def predict(arrays: Arrays, pairs: Ints, c: Floats, f: Floats, slots: Ints) -> tuple[float, float]:
    """The same for a single row."""
    result = forecast(arrays, pairs, c[0], f, slots)[0]
    return result[0, 0], result[1, 0]


@compiled
def update(
    arrays: Arrays, pairs: Ints, cs: Floats, f: Floats, slots: Ints, weight: float, moment: float
) -> tuple[float, float]:
    """Learn a reward, given its weight and weight × reward. Return what `predict` gave before.

    With no weight, it adds `moment` to that of a reward which was learned before.
    """
    mean, cov, own_mean, own_cov, link, _ = arrays
    c, slot = cs[0], slots[0]
    z, push, pull = np.empty(mean.size), np.empty(mean.size), np.empty(c.size)
    offset, own_variance = _reduce(arrays, pairs, c, f[0], slot, z, pull)
    for j in range(z.size):
        push[j] = dot(cov[j], z)
    spread = 1.0 + weight * own_variance * (slot >= 0)
    foreseen, variance = offset + dot(z, mean), max(dot(push, z), 0.0)
    gain, error = 1.0 / (spread + weight * variance), moment - weight * foreseen
    for i in range(z.size):
        mean[i] += gain * error * push[i]
        push[i] *= np.sqrt(gain * weight)
    for i in range(z.size):
        value = push[i]
        for j in range(z.size):
            cov[i, j] -= value * push[j]
    if slot >= 0:
        for i in range(c.size):
            if pull[i] != 0.0:
                own_mean[slot, i] += pull[i] / spread * (moment - weight * offset)
                share = weight * pull[i] / spread
                for j in range(z.size):
                    link[slot, i, j] += share * z[j]
                for j in range(c.size):
                    own_cov[slot, i, j] -= share * pull[j]
    return foreseen, own_variance + variance


@compiled
def update_all(
    arrays: Arrays, pairs: Ints, c: Floats, f: Floats, slots: Ints, weights: Floats, targets: Floats
) -> Floats:
    """The same for each row in turn. Return two rows: the means and the variances."""
    found = np.empty((2, slots.size))
    for t in range(slots.size):
        row = c[t : t + 1], f[t : t + 1], slots[t : t + 1]
        found[0, t], found[1, t] = update(
            arrays, pairs, row[0], row[1], row[2], weights[t], weights[t] * targets[t]
        )
    return found


@compiled
def fitted(mean: Floats, own: Floats, pairs: Ints, c: Floats, f: Floats, slots: Ints) -> Floats:
    """The mean reward of many past rows, given β and every arm's θ."""
    result = np.empty(slots.size)
    for t in range(slots.size):
        total = dot(own[slots[t]], c[t]) if slots[t] >= 0 else 0.0
        for j in range(mean.size):
            total += mean[j] * c[t, pairs[j, 0]] * f[t, pairs[j, 1]]
        result[t] = total
    return result
