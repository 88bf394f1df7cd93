"""Faults that users of other bandit tools have reported."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polyarm.client import ConflictError
from tests.support import play

every_policy = pytest.mark.parametrize("policy", play.POLICIES)


def round_of(client, arms, pays, **request):
    decision = client.select("m", arms, **request)
    client.reward("m", decision.decision_id, pays(decision.arm))
    return decision


@every_policy
@pytest.mark.parametrize("named", [False, True])
def test_saving_changes_nothing(database, policy, named):
    with play.served(database) as client:
        for model in ("steady", "restarted"):
            play.create(client, model, policy, named, seed=7, epsilon=0.2)
        steady = play.play(client, range(50), "steady", named)
        restarted = play.play(client, range(25), "restarted", named)
    with play.served(database) as client:
        assert restarted + play.play(client, range(25, 50), "restarted", named) == steady


def test_load_does_not_corrupt_the_model(stored):
    rewards = {}
    for model in ("parallel", "serial"):
        play.create(stored, model, seed=1)
        for step in range(32):
            request, pays = play.offer(step)
            rewards[f"d{step}"] = pays[stored.select(model, **request).arm]
    for item in rewards.items():
        stored.reward("serial", *item)
    with ThreadPoolExecutor(32) as pool:
        receipts = list(
            pool.map(lambda i: stored.reward("parallel", *i), sorted([*rewards.items()] * 2))
        )
    assert Counter(receipt.status for receipt in receipts) == {"applied": 32, "duplicate": 32}
    assert stored.get_model("parallel").rewards == 32
    assert stored.get_constraints("parallel") == stored.get_constraints("serial")


@every_policy
def test_ties_are_broken_uniformly(client, policy):
    play.create(client, policy=policy, seed=0)
    arms = dict.fromkeys("abc", (0.5, -1, 2))
    decisions = [client.select("m", arms, decision_id=str(k)) for k in range(300)]
    counts = Counter(decision.arm for decision in decisions)
    assert all(75 <= counts[arm] <= 125 for arm in "abc")
    assert {decision.probability for decision in decisions} == {1 / 3}


@every_policy
def test_a_second_reward_is_refused_and_the_first_stands(client, policy):
    play.create(client, policy=policy)
    decision = round_of(client, {"a": [1, 0, 0]}, lambda _: 1)
    with pytest.raises(ConflictError):
        client.reward("m", decision.decision_id, 0)
    assert client.get_decision("m", decision.decision_id).reward == 1
    assert client.get_model("m").mean_reward == 1


@every_policy
@pytest.mark.parametrize(
    ("named", "arms"),
    [(False, dict.fromkeys("ab", (0, 0, 0))), (False, ["a", "b"]), (True, ["a", "b"])],
)
def test_arms_without_features(client, policy, named, arms):
    play.create(client, policy=policy, named=named)
    for _ in range(3):
        decision = client.select("m", arms, top_k=2)
        assert np.isfinite([item.score for item in decision.ranking]).all()
        assert client.reward("m", decision.decision_id, 1).status == "applied"


@pytest.mark.parametrize("seed", range(3))
def test_learns_the_best_arm_with_no_context(client, seed):
    client.create_model("m", seed=seed)
    rng, rates = np.random.default_rng(seed), {"a": 0.2, "b": 0.2, "c": 0.8}
    arms = [
        round_of(client, list(rates), lambda arm: rng.random() < rates[arm], decision_id=str(k)).arm
        for k in range(500)
    ]
    assert arms[400:].count("c") >= 90


def test_the_context_is_used(client):
    client.create_model("m", seed=0)
    right = {"a": [], "b": []}
    for step in range(300):
        fruit, best = [("orange", "a"), ("apple", "b")][step % 2]
        decision = round_of(
            client, ["a", "b"], best.__eq__, context={"fruit": fruit}, decision_id=str(step)
        )
        right[best].append(decision.arm == best)
    assert min(np.mean(hits[100:]) for hits in right.values()) >= 0.95


@every_policy
def test_a_subset_and_a_new_arm(client, policy):
    play.create(client, policy=policy, named=True, seed=0, noise_bound=0.1)
    rng, means, ids = (
        np.random.default_rng(0),
        {"1": 0.1, "2": 0.3, "3": 0.8, "4": 0.2},
        iter(range(999)),
    )

    def chosen(arms, count):
        pays = lambda arm: means[arm] + rng.uniform(-0.1, 0.1)  # noqa: E731
        return [round_of(client, arms, pays, decision_id=str(next(ids))).arm for _ in range(count)]

    assert chosen(["1", "2", "3"], 100)[-20:].count("3") >= 18
    assert set(chosen(["1", "2"], 20)) <= {"1", "2"}
    assert "4" in chosen(["1", "2", "3", "4"], 10)


@every_policy
def test_all_arms_can_be_ranked(client, policy):
    play.create(client, policy=policy)
    play.play(client, range(10))
    ranked = play.scores(client)
    assert sorted(ranked) == list("abcd")
    assert list(ranked.values()) == sorted(ranked.values(), reverse=True)


@every_policy
def test_little_data_gives_finite_scores(client, policy):
    play.create(client, policy=policy, named=True)
    for arm in "abc":
        round_of(client, [arm], lambda _: 0.5, context={"constant": 3})
    decision = client.select("m", list("abc"), context={"constant": 3}, top_k=3)
    assert np.isfinite([item.score for item in decision.ranking]).all()
