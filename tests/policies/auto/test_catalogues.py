"""Offers that change, sales of varying size, and stretches with no rewards."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from load_tests import live
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.auto.offers import AGE, Offers
from polyarm.simulator.catalogues import Articles, Baskets, Members, world
from polyarm.simulator.reporting import Reporting
from polyarm.simulator.traffic import Clicks, Outage
from tests.policies.auto.test_live_traffic import Restarted, share_of_uniform


def short(kind, rounds):
    return replace(world("", kind, Reporting(300, 20)), rounds=rounds)


def taught(rewards):
    """The arms take turns, and the rewards come in blocks."""
    policy = Auto(None)
    outcomes = [Outcome(Offer(["ab"[k % 2]], features=[{}]), r, k) for k, r in enumerate(rewards)]
    for start in range(0, len(outcomes), 100):
        policy.learn_together(outcomes[start : start + 100])
    return policy.appraise(Offer(["a", "b"], features=[{}, {}]))


def test_who_is_offered_an_arm_is_not_its_merit():
    assert share_of_uniform(short(Members((0.04, 0.08, 0.16, 0.07)), 6000)) < 0.25


def test_an_arm_offered_at_random_is_not_marked():
    offers, rng = Offers(), np.random.default_rng(0)
    for time in range(3000):
        arms = ["a", "b"][: rng.integers(1, 3)]
        offers.note(Outcome(Offer(["a"]), float(rng.random() < 0.2), time, offered=arms))
    assert offers.marked == []


@pytest.mark.parametrize(("half_life", "height", "sign"), [(600, 6, -1), (-600, 1, 1)])
def test_it_learns_that_arms_fade_or_ripen(half_life, height, sign):
    players = []

    def player(*given):
        players.append(live.Auto(*given))
        return players[0]

    regret, uniform = live.play(short(Articles(8, 200, half_life, height), 6000), player, 0)
    offers = players[0].learner.policy.offers
    old, young = list(offers.rows)[-8], list(offers.rows)[-2]
    ages = offers.described(Offer([old, young], features=[{}, {}])).features
    (weight,) = [w for w in players[0].learner.policy.weights(0, 10) if w.name.endswith(AGE)]
    assert regret < 0.5 * uniform and ages[0][AGE] > ages[1][AGE] and sign * weight.estimate > 0


@pytest.mark.parametrize(
    "baskets",
    [Baskets((0.05, 0.07, 0.1), (50,) * 3), Baskets((0.1,) * 3, (50, 50, 120), 0.6)],
    ids=["chance", "size"],
)
def test_sales_that_differ_in_chance_or_in_size(baskets):
    assert share_of_uniform(short(baskets, 6000), seeds=3) < 0.35


def test_a_rare_large_loss_outweighs_more_sales():
    rng = np.random.default_rng(0)
    sales = 10.0 * (rng.random((4000, 2)) < [0.12, 0.1])
    sales[rng.random(4000) < 0.005, 0] = -300
    assert taught(sales.ravel().tolist()).chances[1] > 0.9


def test_an_arm_far_better_than_all_others_is_not_taken_to_have_changed():
    policy, rng, ids = Auto(None), np.random.default_rng(0), [str(arm) for arm in range(300)]
    played = [*rng.choice(ids[1:], 3000).tolist(), *["0"] * 100, *rng.choice(ids[1:], 300).tolist()]
    outcomes = [
        Outcome(Offer([arm], features=[{}]), float(rng.random() < 0.1 + 0.4 * (arm == "0")), time)
        for time, arm in enumerate(played)
    ]
    for start in range(0, len(outcomes), 100):
        policy.learn_together(outcomes[start : start + 100])
    best, *others = policy.appraise(Offer(ids, features=[{}] * 300)).estimates
    assert policy.diagnosis().estimates["changes_in_one_arm"] == 0 and best > 1.5 * np.mean(others)


def test_a_stretch_with_no_rewards_leaves_the_leader_its_lead():
    clicks = Clicks((0.05, 0.1, 0.2), unreported=range(2000, 3500))
    after = [
        live.play(clicks.world("", Reporting(batch=50), 5500), live.Auto, s, 3500) for s in range(3)
    ]
    regret, uniform = np.sum(after, axis=0)
    assert regret < 0.12 * uniform


@pytest.mark.parametrize("others", [(0.02, 0.01), (0.05, 0.02)])
def test_the_death_of_the_only_good_arm_is_no_blackout(others):
    dying = Clicks((0.3, *others), Outage(2000, 10**6)).world("", Reporting(batch=50), 8000)
    regret, uniform = np.sum([live.play(dying, live.Auto, s, 2000) for s in range(3)], axis=0)
    assert regret < 0.7 * uniform


@pytest.mark.parametrize("every", [10, 200])
def test_arms_have_ages_whatever_the_order_of_the_rewards(every):
    offers, rounds = Offers(), list(Articles(5, every).play(0, 2000))
    for time in np.random.default_rng(0).permutation(2000).tolist():
        arms = rounds[time].arms
        offers.note(Outcome(Offer(arms[:1]), 0.0, time, offered=arms))
    ages = [
        own[AGE] for own in offers.described(Offer(rounds[-1].arms, features=[{}] * 5)).features
    ]
    assert ages == sorted(set(ages), reverse=True)


def test_a_snapshot_keeps_ages_and_marks():
    restarted = partial(Restarted, every=97)
    for played in short(Articles(5, 100, 300, 6), 1200), short(Members((0.1, 0.2, 0.1)), 1200):
        assert live.play(played, restarted, 0) == live.play(played, live.Auto, 0)
