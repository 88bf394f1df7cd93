"""Short forms of the traffic benchmark, and their neighbours."""

from functools import partial

import numpy as np
import pytest

from load_tests import live
from load_tests.corners import gaussian_arms, with_noise
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.choice import choose
from polyarm.simulator.reporting import Reporting
from polyarm.simulator.scenarios import SCENARIOS
from polyarm.simulator.traffic import TRAFFIC, Clicks, DayAndNight, Outage, SlowArm, riser, swap
from polyarm.simulator.worlds import Round, World
from polyarm.store.codec import decode_state, encode_state

RATES = (0.05, 0.1, 0.2)


class Restarted(live.Auto):
    """It goes on from a snapshot `every` so many decisions."""

    def __init__(self, world, seed, every):
        super().__init__(world, seed)
        self.world, self.every = world, every

    def choose(self, time, now):
        if time % self.every == 0:
            state = decode_state(encode_state(self.learner.state()))
            self.learner = live.Auto(self.world, self.seed).learner
            self.learner.restore(state)
        return super().choose(time, now)


def share_of_uniform(world, seeds=2):
    regret, uniform = np.sum([live.play(world, live.Auto, seed) for seed in range(seeds)], axis=0)
    return regret / uniform


@pytest.mark.parametrize(
    "reporting",
    [
        Reporting(100, 10),
        Reporting(10**6, 10),
        Reporting(2000, 300),
        Reporting(batch=300, clicks_last=True),
        Reporting(10**6, batch=300),
    ],
    ids=str,
)
def test_however_the_clicks_are_reported(reporting):
    assert share_of_uniform(Clicks(RATES).world("", reporting, 4000)) < 0.2


def test_frequent_batches_of_clicks_do_not_look_like_a_fall():
    world = Clicks((0.37, 0.25, 0.17, 0.25)).world("", Reporting(5000, 10, batch=50), 8000)
    assert share_of_uniform(world) < 0.1


@pytest.mark.parametrize(
    ("course", "most"), [(DayAndNight(500), 0.12), (swap, 0.3), (riser, 0.3), (Outage(), 0.3)]
)
def test_a_world_that_moves(course, most):
    """How soon a riser is found varies tenfold by luck, so it takes more runs to tell."""
    world = Clicks(RATES, course).world("", Reporting(10**6, 10), 5000)
    assert share_of_uniform(world, seeds=10 if course is riser else 2) < most


@pytest.mark.parametrize(("name", "most"), [("timeouts", 0.2), ("profit", 0.45)])
def test_rare_large_rewards_are_part_of_the_mean(name, most):
    assert share_of_uniform(TRAFFIC[name], seeds=4) < most


def test_context_that_means_nothing_costs_little():
    assert share_of_uniform(Clicks(RATES, context=True).world("", None, 4000)) < 0.15


@pytest.mark.parametrize(
    "world", [World("", gaussian_arms), SCENARIOS["gaussian"][0]], ids=["ids", "lists"]
)
@pytest.mark.parametrize(
    "extra",
    [
        lambda _, time: -2.0 * (time > 1500),
        lambda _, time: 100.0 * (time // 1000 % 2),
        lambda _, time: 2 * np.sin(time / 150),
        lambda rng, _: rng.uniform(-20, 20) * (rng.random() < 0.01),
    ],
    ids=["shift", "huge shifts", "tide", "outliers"],
)
def test_what_strikes_all_arms_alike_does_little_harm(world, extra):
    assert share_of_uniform(with_noise(world, extra)) < 0.06


def test_a_huge_shift_is_placed_exactly_whenever_it_comes():
    """A refit is due at the 114th reward."""
    for start in range(100, 116):
        policy, rng = Auto(None), np.random.default_rng(start)
        for time in range(start + 30):
            reward = rng.normal(time % 2, 0.5) + 100 * (time >= start)
            policy.learn(Outcome(Offer(["ab"[time % 2]], features=[{}]), reward, time))
        assert policy.belief.changes.times.tolist() == [start - 1]


def test_a_new_arm_is_judged_fairly_while_its_clicks_are_late():
    def play(seed, rounds):
        rng = np.random.default_rng(seed)
        for time in range(rounds):
            means = np.array([0.2, 0.1, 0.02, 0.35][: 2 if time < 3000 else 4])
            yield Round(list("abcd")[: means.size], means, 1.0 * (rng.random() < means))

    assert share_of_uniform(World("", play, reporting=Reporting(10**6, 200), rounds=6000)) < 0.25


@pytest.mark.parametrize("rates", [(0.1, 0.2), (0.2, 0.1)], ids=["better", "worse"])
def test_an_arm_whose_rewards_come_far_later_is_judged_fairly(rates):
    world = SlowArm(rates, (10, 400)).world("", Reporting(10**6), 5000)
    assert share_of_uniform(world, seeds=4) < 0.3


def test_a_block_teaches_what_its_rewards_do_one_by_one():
    rounds = list(Clicks((0.1, 0.3, 0.5), context=True, by_device=True).play(0, 3000))
    offers = [Offer(now.arms, None, now.context, [{}] * 3) for now in rounds]
    outcomes = [
        Outcome(offer.only(k % 3), now.rewards.item(k % 3), k)
        for k, (offer, now) in enumerate(zip(offers, rounds, strict=True))
    ]
    together, apart = Auto(None), Auto(None)
    for start in range(0, 3000, 500):
        together.learn_together(outcomes[start : start + 500])
    for outcome in outcomes:
        apart.learn(outcome)
    assert together.belief.sums.count == apart.belief.sums.count == 3000
    for offer, gathered in zip(offers[:50], together.appraise_alike(offers[:50]), strict=True):
        alone = together.appraise(offer)
        assert gathered.chances == pytest.approx(alone.chances)
        assert gathered.scores(3, -1) == pytest.approx(alone.scores(3, -1))
        assert alone.estimates == pytest.approx(apart.appraise(offer).estimates, abs=0.02)


def test_a_snapshot_changes_nothing_while_levels_move_and_decisions_wait():
    world = Clicks((0.2, 0.5, 0.8), Outage(), context=True).world("", Reporting(200, 20), 2600)
    assert live.play(world, partial(Restarted, every=37), 0) == live.play(world, live.Auto, 0)


def test_the_stated_probabilities_are_the_observed_shares():
    policy, offer = Auto(None), Offer(list("abcd"), features=[{}] * 4)
    for step in range(400):
        policy.learn(Outcome(offer.only(step % 4), float(step // 4 < [20, 21, 22, 12][step % 4])))
    choices = [choose(policy, offer, 4, 0.0, str(k)) for k in range(6000)]
    stated = np.array(choices[0].probabilities)[np.argsort(choices[0].ranking)]
    shares = np.bincount([choice.ranking[0] for choice in choices], minlength=4) / 6000
    assert stated.sum() == pytest.approx(1) and np.sort(stated)[-3] > 0.05
    assert all(choice.probabilities[0] == stated[choice.ranking[0]] for choice in choices)
    assert (np.abs(shares - stated) <= 4 * np.sqrt(stated / 6000)).all()
