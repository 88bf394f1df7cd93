import numpy as np
import pytest

from polyarm.offer import Offer, Outcome
from polyarm.policies.oful import Oful


@pytest.mark.parametrize("noise", [(-1, 1), (0.5, 1.5)])
def test_matches_a_direct_solve_after_nearly_collinear_updates(noise):
    rng, d, count = np.random.default_rng(0), 6, 20_000
    x = np.outer(rng.normal(size=count), rng.normal(size=d)) * 10 + 1e-6 * rng.normal(
        size=(count, d)
    )
    rewards = x @ rng.uniform(-1, 1, d) + rng.uniform(*noise, count)
    policy = Oful(d, 10, noise)
    for row, reward in zip(x, rewards, strict=True):
        policy.learn(Outcome(Offer(["a"], row[None]), reward))

    v, probes = 0.1 * np.eye(d) + x.T @ x, np.vstack([rng.normal(size=(4, d)), x[0]])
    theta = np.linalg.solve(v, x.T @ (rewards - sum(noise) / 2))
    information = np.linalg.slogdet(v)[1] - d * np.log(0.1) + 2 * np.log(1 / 0.05)
    beta = (noise[1] - noise[0]) / 2 * information**0.5 + 0.1**0.5 * 10 * d**0.5
    widths = np.sqrt((probes * np.linalg.solve(v, probes.T).T).sum(axis=1))
    expected = probes @ theta + beta * widths
    assert policy.scores(Offer(list("abcde"), probes)) == pytest.approx(expected, rel=1e-6)


def test_named_features_equal_the_vectors_that_they_stand_for():
    named, numeric = Oful(None, 1, (-1, 1)), Oful(4, 1, (-1, 1))
    arms = Offer(["a", "b"], features=[{"price": 2.0}, {}])
    vectors = Offer(["a", "b"], np.array([[1.0, 1, 0, 2], [1, 0, 1, 0]]))
    for arm, reward in [(1, 0.3), (0, 1.0), (1, 0.1)]:
        named.learn(Outcome(arms.only(arm), reward))
        numeric.learn(Outcome(vectors.only(arm), reward))
    assert named.scores(arms) == pytest.approx(numeric.scores(vectors))
