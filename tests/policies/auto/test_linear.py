"""The linear model, against dense algebra."""

import numpy as np
import pytest

from polyarm.features.standard import Rows
from polyarm.policies.auto.linear.posterior import Posterior, Weights
from polyarm.policies.auto.linear.sums import FREEDOM, Sums, many_terms, pooled

PAIRS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
PRIORS = Weights(np.array([5.0, 2, 1, 3]), np.array([0.5, 0.25]))
RNG = np.random.default_rng(0)
ROWS = Rows(
    *(np.column_stack([np.ones(40), RNG.normal(size=40)]) for _ in "cf"), RNG.integers(3, size=40)
)
REWARDS, WEIGHTS = RNG.normal(size=40), RNG.uniform(0.2, 1, 40)


def row(t):
    return Rows(*(part[t : t + 1] for part in ROWS))


def assert_dense(posterior, rewards):
    c, f, slots = ROWS
    own = (np.eye(3)[slots][:, :, None] * c[:, None, :]).reshape(40, 6)
    x = np.hstack([c[:, PAIRS[:, 0]] * f[:, PAIRS[:, 1]], own])
    cov = np.linalg.inv(x.T * WEIGHTS @ x + np.diag(1 / np.array([*PRIORS[0], *[0.5, 0.25] * 3])))
    mean = cov @ (x.T * WEIGHTS) @ rewards
    np.testing.assert_allclose(posterior.marginals(), [mean, cov.diagonal()])
    np.testing.assert_allclose(posterior.predict(PAIRS, row(0)), [x[0] @ mean, x[0] @ cov @ x[0]])


def test_solving_the_sums_gives_the_dense_posterior():
    sums, excesses = Sums(4, 2, 3), np.arange(40.0)
    sums.add(PAIRS, ROWS, many_terms(WEIGHTS, REWARDS, excesses))
    posterior = Posterior(sums, PRIORS)
    posterior.aim(*sums.moments(0.25))
    assert_dense(posterior, REWARDS + 0.25 * excesses)


def test_so_does_learning_each_as_a_default_and_correcting_it_later():
    posterior = Posterior(Sums(4, 2, 3), PRIORS)
    for t in range(40):
        posterior.update(PAIRS, row(t), WEIGHTS[t], 7 * WEIGHTS[t])
    assert_dense(posterior, np.full(40, 7.0))
    for t in reversed(range(40)):
        posterior.update(PAIRS, row(t), 0.0, (REWARDS[t] - 7) * WEIGHTS[t])
    assert_dense(posterior, REWARDS)


def test_a_rate_has_the_sums_of_its_clicks_and_any_other_mean_one_square():
    clicks = many_terms(np.ones(10), np.repeat([1.0, 0.0], [3, 7]) - 0.1, np.zeros(10))
    means = np.array([0.3, 0.35])
    rate, other = pooled(many_terms(np.ones(2), means - 0.1, np.zeros(2)), means, np.full(2, 10))
    assert rate == pytest.approx(clicks.sum(axis=0))
    assert (other[0], other[FREEDOM]) == (10, 1)
