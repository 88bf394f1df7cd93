import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from polyarm.offer import Offer, Outcome
from polyarm.policies.choice import choose
from polyarm.policies.sme_ofu import SmeOfu
from polyarm.simulator.worlds import Linear

ARMS = list("abcde")
KINDS = ["dense", "repeated", "collinear", "one-hot", "zeros"]


def features(kind, rng, d):
    """A function that draws one round's vectors."""
    pool = rng.normal(size=(max(d // 2, 2), d))
    return {
        "dense": lambda: rng.normal(size=(5, d)),
        "repeated": lambda: pool[rng.integers(len(pool), size=5)],
        "collinear": lambda: rng.normal(size=(5, 2)) @ pool[:2],
        "one-hot": lambda: np.eye(d)[rng.integers(d, size=5)],
        "zeros": lambda: (
            rng.normal(size=(5, d)) * (rng.random((5, d)) < 0.3) * (rng.random((5, 1)) < 0.7)
        ),
    }[kind]


def check_against_linprog(seed, d, kind, noise, scale):
    """The policy sees features times `scale`. HiGHS gets the same problem, well scaled."""
    rng = np.random.default_rng(seed)
    theta, draw = rng.uniform(-1, 1, d), features(kind, rng, d)
    policy = SmeOfu(d, 1, (noise[0] * scale, noise[1] * scale))
    a, b, waiting = np.empty((0, d)), np.empty(0), []
    rounds = 20 + 3 * d
    for step in range(rounds):
        vectors = draw()
        offer = Offer(ARMS, vectors * scale)
        choice = choose(policy, offer, 2, 0.0, str(step))
        if step % (rounds // 4) == 3 or step == rounds - 1:
            options = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
            truth = np.array(
                [-linprog(-x, a, b, bounds=(-1, 1), options=options).fun for x in vectors]
            )
            close = {"rel": 1e-6, "abs": 1e-8}
            assert np.array(choice.scores) / scale == pytest.approx(np.sort(truth)[:-3:-1], **close)
            assert truth[choice.ranking[0]] == pytest.approx(truth.max(), **close)
        x = vectors[choice.ranking[0]]
        waiting.append((x, offer.only(choice.ranking[0]), x @ theta + rng.uniform(*noise)))
        while waiting and rng.random() < 0.6:  # rewards come late and out of order
            x, played, reward = waiting.pop(rng.integers(len(waiting)))
            assert not policy.learn(Outcome(played, reward * scale)).contradiction
            a, b = np.vstack([a, x, -x]), np.append(b, [reward - noise[0], noise[1] - reward])
    assert (policy.set.a @ theta <= policy.set.b + 1e-9 * scale).all()


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    d=st.integers(1, 12) | st.integers(1, 50),
    noise=st.sampled_from([(-1.0, 1.0), (0.0, 0.0), (0.1, 0.4), (-0.01, 0.0)]),
    scale=st.sampled_from([1e-6, 1e-3, 1.0, 1e3, 1e6]),
)
def test_scores_equal_linprog_on_the_whole_history(kind, seed, d, noise, scale):
    check_against_linprog(seed, d, kind, noise, scale)


@pytest.mark.parametrize("noise", [(-1.0, 1.0), (0.0, 0.0)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [1, 50])
def test_the_smallest_and_largest_dimensions(d, kind, noise):
    check_against_linprog(0, d, kind, noise, 1.0)


@pytest.mark.parametrize("seed", range(10))
def test_columns_twelve_orders_of_magnitude_apart(seed):
    rng, units = np.random.default_rng(seed), 10.0 ** np.array([-6, -3, 0, 3, 6])
    theta, policy = rng.uniform(-1, 1, 5), SmeOfu(5, 1e6, (-1, 1))
    a = rng.normal(size=(60, 5))
    rewards = a @ theta + rng.uniform(-1, 1, 60)
    for x, reward in zip(a, rewards, strict=True):
        assert not policy.learn(Outcome(Offer(["a"], x[None] * units), reward)).contradiction
    box, probes = np.outer(1e6 * units, [-1, 1]), rng.normal(size=(5, 5))
    rows, limits = np.vstack([a, -a]), np.concatenate([rewards + 1, 1 - rewards])
    truth = [-linprog(-x, rows, limits, bounds=box).fun for x in probes]
    assert policy.scores(Offer(ARMS, probes * units), top=5) == pytest.approx(truth, rel=1e-6)


def trained(world, rounds, bound):
    policy = SmeOfu(6, 1, (-bound, bound))
    for now in world.play(0, rounds):
        offer = Offer(now.arms, now.vectors)
        best = int(policy.scores(offer).argmax())
        policy.learn(Outcome(offer.only(best), now.rewards[best]))
    return policy


@pytest.mark.parametrize(
    ("bound", "codes"), [(1, []), (0.5, ["bound_too_tight"]), (3, ["bound_too_loose"])]
)
@pytest.mark.parametrize("rounds", [600, 2100])
def test_warns_of_a_wrong_bound_and_only_then(bound, codes, rounds):
    notices = trained(Linear(), rounds, bound).notices()
    assert [notice.code for notice in notices] == codes
    assert all("Rebuild" in notice.message for notice in notices)


def test_pruning_keeps_the_set_small():
    assert len(trained(Linear(), 5000, 1).set.b) < 40
