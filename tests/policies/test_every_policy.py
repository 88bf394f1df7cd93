"""What must hold for each policy, with numeric lists and with named features."""

import numpy as np
import pytest

from polyarm.engine.models.chooser import make_policy
from polyarm.engine.models.offers import make_offer
from polyarm.offer import Offer, Outcome
from polyarm.policies.choice import chances, choose
from polyarm.store.codec import decode_state, encode_state
from polyarm.wire.settings import ModelSettings
from tests.support import play


class Player:
    def __init__(self, policy, named):
        self.named = named
        self.settings = ModelSettings(policy=policy, dimension=None if named else 3, **play.BOUNDS)
        self.policy = make_policy(self.settings)

    def offer(self, step):
        request, rewards = play.offer(step, self.named)
        features = [f if self.named else f.tolist() for f in request["arms"].values()]
        offer = make_offer(list(rewards), features, request.get("context"), self.settings.dimension)
        return offer, list(rewards.values())

    def play(self, steps):
        """Return each round's regret and score."""
        seen = []
        for step in steps:
            offer, rewards = self.offer(step)
            choice = choose(self.policy, offer, 1, 0.0, str(step))
            self.policy.learn(
                Outcome(offer.only(choice.ranking[0]), rewards[choice.ranking[0]], step)
            )
            seen.append((max(rewards) - rewards[choice.ranking[0]], choice.scores[0]))
        return seen

    def reload(self):
        state = decode_state(encode_state(self.policy.state()))
        self.policy = make_policy(self.settings)
        self.policy.restore(state)


@pytest.fixture(params=[(p, n) for p in play.POLICIES for n in (False, True)], ids=str)
def player(request):
    return Player(*request.param)


def test_learns(player):
    regrets = [regret for regret, _ in player.play(range(600))]
    assert np.mean(regrets[400:]) < 0.05  # choosing at random costs about 0.5


def test_a_snapshot_at_any_moment_changes_nothing(player):
    twin, seen = Player(player.settings.policy, player.named), []
    for start in range(0, 2600, 65):
        seen += twin.play(range(start, start + 65))
        twin.reload()
    assert seen == player.play(range(2600))


def test_scoring_and_reading_change_nothing(player):
    player.play(range(80))
    before = encode_state(player.policy.state())
    player.policy.scores(player.offer(500)[0], top=4)
    weights = list(player.policy.weights(0, 1000))
    assert [weight.name for weight in weights] == player.policy.names()
    assert all(weight.low <= weight.estimate <= weight.high for weight in weights)
    assert player.policy.uncertainty() > 0 and player.policy.diagnosis().reason
    assert encode_state(player.policy.state()) == before


def test_skipping_hopeless_arms_changes_no_score(player):
    player.play(range(150))
    for step in range(200, 230):
        offer, _ = player.offer(step)
        every, few = player.policy.scores(offer, top=4), player.policy.scores(offer, 1, include=2)
        assert (few[2], few.max()) == (every[2], every.max())


def test_the_probability_is_the_true_one(player):
    player.play(range(50))
    offer, _ = player.offer(99)
    choices = [choose(player.policy, offer, 1, 0.4, str(k)) for k in range(2000)]
    expected = chances(player.policy.appraise(offer), 0.4)
    assert sorted(expected) == pytest.approx([0.1, 0.1, 0.1, 0.7], abs=0.001)
    assert all(choice.probabilities == [expected[choice.ranking[0]]] for choice in choices)
    assert np.bincount([c.ranking[0] for c in choices]) / 2000 == pytest.approx(expected, abs=0.03)


def test_ties_are_even_in_every_place(player):
    offer = make_offer(list("abcde"), [None] * 5, None, player.settings.dimension)
    rankings = np.array([choose(player.policy, offer, 3, 0.0, str(k)).ranking for k in range(1000)])
    for place in rankings.T:
        assert np.bincount(place) / 1000 == pytest.approx([0.2] * 5, abs=0.05)


def test_the_estimate_has_no_optimism(player):
    player.play(range(400))
    offer, _ = player.offer(999)
    truth = np.array(list(play.offer(999)[0]["arms"].values())) @ play.THETA
    appraisal = player.policy.appraise(offer)
    assert appraisal.estimates == pytest.approx(truth, abs=0.25)
    assert (appraisal.estimates <= appraisal.scores(4, -1)).all()


@pytest.mark.parametrize("seed", range(4))
def test_extreme_numbers_give_finite_scores(player, seed):
    rng = np.random.default_rng(seed)
    values = [0.0, 1.0, -1.0, 1e18, -1e18, 1e-300, 5e-324, 1e-9, 3.7, 1e9]
    for step in range(120):
        vectors = rng.choice(values, (2, 3))
        offer = Offer(["a", "b"], vectors)
        if player.named:
            features = [{"x": x} for x in vectors[:, 0].tolist()]
            offer = Offer(["a", "b"], None, {"c": float(vectors[0, 1])}, features)
        choice = choose(player.policy, offer, 2, 0.0, str(step))
        assert np.isfinite(choice.scores).all()
        reward = float(rng.choice(values) * (rng.random() if seed % 2 else 1))
        player.policy.learn(Outcome(offer.only(choice.ranking[0]), reward, step))
    assert np.isfinite([weight[1:] for weight in player.policy.weights(0, 100)]).all()
    assert np.isfinite(
        [player.policy.uncertainty(), *player.policy.diagnosis().estimates.values()]
    ).all()
